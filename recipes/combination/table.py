"""One condition's table: table.py OUT CONDITION DEV_REFERENCE TEST_REFERENCE SYSTEM…

The intervals resample whole utterances. The noisy copies of an utterance share their mistakes, so
they are drawn together.
"""

import sys
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import wfstfeat
from wfstfeat.arrays import Indices
from wfstfeat.evaluation.significance import bootstrap_interval
from wfstfeat.formats.transcripts.tables import read_transcripts

BASELINES = ("mfcc", "product")


class Counts(NamedTuple):
    """By clean utterance."""

    words: Indices
    errors: Indices


def counted(reference: Path, hypothesis: Path, clean_ids: set[str]) -> Counts:
    words, errors = Counter[str](), Counter[str]()
    for one in wfstfeat.score(reference, hypothesis).alignments:
        key = one["id"] if one["id"] in clean_ids else one["id"].rpartition("-")[0]
        words[key] += len(one["edits"]) - one["edits"].count("I")
        errors[key] += len(one["edits"]) - one["edits"].count("C")
    return Counts(*(np.array([table[key] for key in sorted(words)]) for table in (words, errors)))


def rate(words: Indices, errors: Indices, sign: str = "") -> str:
    low, high = bootstrap_interval(words, errors, seed=0)
    return f"{100 * errors.sum() / words.sum():{sign}.2f} ({low:{sign}.1f} to {high:{sign}.1f})"


def chosen_share(ranks: Path) -> str:
    ending = ranks.read_text().split()[1].rpartition("-")[2] if ranks.exists() else ""
    return ending if ending.isdigit() else ""


def print_row(cells: Iterable[str]) -> None:
    print(f"| {' | '.join(cells)} |")


def main(out: Path, condition: str, dev: Path, test: Path, systems: list[str]) -> None:
    clean_ids = set(read_transcripts(out / "data" / "test" / "text"))
    counts = {
        name: counted(test, out / name / f"test{condition}.txt", clean_ids) for name in systems
    }
    baselines = [name for name in BASELINES if name in systems]
    header = ["system", "MFCC share, %", "dev WER %", "test WER % (95% interval)"]
    header += [f"change from {name}" for name in baselines]
    print(f"## test{condition}: {counts[systems[0]].words.sum()} words\n")
    print_row(header)
    print_row(["---"] * len(header))
    for name, (words, errors) in counts.items():
        on_dev = wfstfeat.score(dev, out / name / f"dev{condition}.txt").wer
        changes = [
            rate(words, errors - counts[other].errors, "+") if other != name else ""
            for other in baselines
        ]
        share = chosen_share(out / name / f"dev{condition}.ranks")
        print_row([name, share, f"{on_dev:.2f}", rate(words, errors), *changes])
    print()


if __name__ == "__main__":
    out, condition, dev, test, *systems = sys.argv[1:]
    main(Path(out), condition, Path(dev), Path(test), systems)
