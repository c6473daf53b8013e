"""Van Horn's Tables 2 and 3, from the recipe's files: tables.py OUT 'DELTAS…' 'FOLDS…'"""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfstfeat.arrays import Doubles
from wfstfeat.evaluation.significance import paired_p_value
from wfstfeat.formats.data_dir import read_transcribed
from wfstfeat.formats.lexicon import read_lexicon
from wfstfeat.formats.tables import read_transcripts
from wfstfeat.lattice.archive import LatticeArchive
from wfstfeat.lattice.operations import n_best
from wfstfeat.model import Model
from wfstfeat.training.corpus import Corpus
from wfstfeat.training.maxent import Sequences, as_maxent, log_masses


class Trial(NamedTuple):
    """The log-likelihoods of an utterance's candidates."""

    hmm: Doubles
    maxent: Doubles
    words: Sequence[str]
    truth: str

    def outcome(self, hmm_share: float) -> tuple[bool, float]:
        """Whether the likeliest word is wrong, and the log posterior of the true one."""
        scores, words = hmm_share * self.hmm + (1 - hmm_share) * self.maxent, np.array(self.words)
        totals = {word: np.logaddexp.reduce(scores[words == word]) for word in set(self.words)}
        right = totals.get(self.truth, -np.inf)
        return right < max(totals.values()), right - np.logaddexp.reduce(scores)


def enumerated(out: Path, deltas: str) -> tuple[list[Trial], float]:
    """The paper's protocol, and the log-likelihood a frame.

    The candidates for a training utterance are the training alignments of its length.
    """
    data, folder = out / "takes" / "train", out / "takes" / deltas
    model, maxent = Model.load(folder / "hmm.model"), Model.load(folder / "maxent.model").scorer
    corpus = Corpus.extract(data, *read_transcribed(data), model.front_end, 1)
    sequences, hmm = Sequences.of(corpus, model, read_lexicon(out / "lexicon"), 1), as_maxent(model)
    constants = log_masses(hmm, sequences) - sequences.log_normalizers(hmm)
    normalizers = sequences.log_normalizers(maxent)
    words, lengths = np.array(sequences.transcripts), np.array(list(map(len, sequences.features)))
    priors = -np.log([np.count_nonzero(words == word) for word in words])
    trials, total = [], 0.0
    for index, features in enumerate(sequences.features):
        rivals = np.flatnonzero(lengths == len(features))
        paths = np.array([sequences.substates[rival] for rival in rivals])
        naive = hmm.exponents(features, paths) + constants[rivals]
        exact = maxent.exponents(features, paths) - normalizers[rivals]
        trials.append(
            Trial(naive + priors[rivals], exact + priors[rivals], words[rivals], words[index])
        )
        total += exact[rivals == index].item()
    return trials, total / lengths.sum()


def held_out(out: Path, tasks: Sequence[str], deltas: str) -> Iterator[Trial]:
    for task in tasks:
        truth = read_transcripts(out / task / "test" / "text")
        for lattice in LatticeArchive(out / task / deltas / "test.lat"):
            found = n_best(lattice, 100)
            hmm, maxent = (
                -np.array([one.costs[name] for one in found]) for name in ("am", "maxent")
            )
            words = [" ".join(word.word for word in one.words) for one in found]
            yield Trial(hmm, maxent, words, " ".join(truth[lattice.origin.utterance]))


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    print(f"\n## {title}\n")
    for cells in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, cells)), "|")


def print_errors(title: str, trials: dict[str, list[Trial]]) -> None:
    rows = []
    for deltas, found in trials.items():
        outcomes = {
            name: np.array([trial.outcome(share) for trial in found]).T
            for name, share in (("HMM", 1), ("maxent", 0), ("both, equally", 0.5))
        }
        for name, (errors, logs) in outcomes.items():
            p_value = paired_p_value((errors - outcomes["HMM"][0]).astype(int))
            figures = [f"{errors.sum():.0f}", f"{100 * errors.mean():.2f}", f"{logs.mean():.3f}"]
            rows.append([deltas, name, *figures, "" if name == "HMM" else f"{p_value:.2g}"])
    header = [
        "δ",
        "model",
        f"errors in {len(found)}",
        "%",
        "mean log posterior",
        "p against the HMM",
    ]
    print_table(title, header, rows)


def main(out: Path, definitions: Sequence[str], folds: Sequence[str]) -> None:
    paper = {deltas: enumerated(out, deltas) for deltas in definitions}
    base = paper[definitions[0]][1]
    rows = [
        [name, f"{mean:.3f}", f"{np.exp(mean - base):.1f}"] for name, (_, mean) in paper.items()
    ]
    print_table("Table 2: likelihood a frame", ["δ", "log", "relative"], rows)
    print_errors(
        "Table 3, by the paper's protocol: tested on the training set, with its own alignments",
        {deltas: trials for deltas, (trials, _) in paper.items()},
    )
    for title, tasks in (("Held-out takes", ["takes"]), ("Held-out speakers", folds)):
        print_errors(title, {deltas: list(held_out(out, tasks, deltas)) for deltas in definitions})


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2].split(), sys.argv[3].split())
