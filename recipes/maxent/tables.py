"""Van Horn's Tables 2 and 3, from the recipe's files: tables.py OUT 'DELTAS…' 'FOLDS…'"""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.scorers.maxent import Maxent
from wfstfeat.arrays import Doubles
from wfstfeat.evaluation.significance import bootstrap_interval, paired_p_value
from wfstfeat.formats.language.lexicon import read_lexicon
from wfstfeat.formats.speech.data_dir import read_transcribed
from wfstfeat.formats.transcripts.tables import read_transcripts
from wfstfeat.lattice.archive import LatticeArchive
from wfstfeat.lattice.operations import n_best
from wfstfeat.training.corpus import Corpus
from wfstfeat.training.papers.maxent import Sequences, log_masses

HMM_SHARES = np.linspace(0, 1, 11)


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


def training_alignments(task: Path) -> Sequences:
    data, model = task / "train", Model.load(task / "hmm.model")
    corpus = Corpus.extract(data, *read_transcribed(data), model.require_front_end(), 1)
    return Sequences.of(corpus, model, read_lexicon(task / "lexicon"), 1)


def enumerated(sequences: Sequences, model: Model) -> tuple[list[Trial], float]:
    """The paper's protocol, and the log-likelihood a frame.

    The candidates for a training utterance are the training alignments of its length.
    """
    maxent, front_end = model.scorer, model.require_front_end()
    sequences = sequences.with_deltas(*front_end.steps, front_end.raw_dims)
    hmm = Maxent.of_hmm(maxent.hmm, maxent.windows)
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


def held_out(out: Path, tasks: Sequence[str], deltas: str, part: str) -> Iterator[Trial]:
    for task in tasks:
        truth = read_transcripts(out / task / part / "text")
        for lattice in LatticeArchive(out / task / deltas / f"{part}.lat"):
            found = n_best(lattice, 100)
            hmm, maxent = (
                -np.array([one.costs[name] for one in found]) for name in ("am", "maxent")
            )
            words = [" ".join(word.word for word in one.words) for one in found]
            yield Trial(hmm, maxent, words, " ".join(truth[lattice.origin.utterance]))


def best_share(trials: Sequence[Trial]) -> float:
    """The HMM's share with the fewest errors. Of equals, the middle one is the safest."""
    errors = np.array([sum(trial.outcome(share)[0] for trial in trials) for share in HMM_SHARES])
    equals = HMM_SHARES[errors == errors.min()]
    return float(equals[len(equals) // 2])


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    print(f"\n## {title}\n")
    for cells in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, cells)), "|")


def print_errors(title: str, trials: dict[str, list[Trial]], shares: dict[str, float]) -> None:
    """`trials` and the HMM's `shares` of the interpolation are by the definition of derivatives."""
    rows = []
    for deltas, found in trials.items():
        both = f"both, with {shares[deltas]:.1f} for the HMM"
        outcomes = {
            name: np.array([trial.outcome(share) for trial in found]).T
            for name, share in (("HMM", 1), ("maxent", 0), (both, shares[deltas]))
        }
        for name, (errors, logs) in outcomes.items():
            changes = (errors - outcomes["HMM"][0]).astype(int)
            low, high = bootstrap_interval(np.ones_like(changes), changes, seed=0) or (0, 0)
            tests = [f"{low:+.1f}…{high:+.1f}", f"{paired_p_value(changes):.2g}"]
            figures = [f"{errors.sum():.0f}", f"{100 * errors.mean():.2f}", f"{logs.mean():.3f}"]
            rows.append([deltas, name, *figures, *(["", ""] if name == "HMM" else tests)])
    header = [
        "δ",
        "model",
        f"errors in {len(found)}",
        "%",
        "mean log posterior",
        "95% interval of the change, in points",
        "p against the HMM",
    ]
    print_table(title, header, rows)


def print_the_papers_tables(task: Path, title: str, definitions: Sequence[str]) -> None:
    sequences = training_alignments(task)
    paper = {
        deltas: enumerated(sequences, Model.load(task / deltas / "maxent.model"))
        for deltas in definitions
    }
    base = paper[definitions[0]][1]
    rows = [
        [name, f"{mean:.3f}", f"{np.exp(mean - base):.1f}"] for name, (_, mean) in paper.items()
    ]
    print_table(f"Table 2, {title}: likelihood a frame", ["δ", "log", "relative"], rows)
    print_errors(
        f"Table 3, {title}, by the paper's protocol: tested on the training set and its alignments",
        {deltas: trials for deltas, (trials, _) in paper.items()},
        dict.fromkeys(definitions, 0.5),
    )


def print_held_out(out: Path, title: str, tasks: Sequence[str], definitions: Sequence[str]) -> None:
    shares = {name: best_share(list(held_out(out, tasks, name, "dev"))) for name in definitions}
    trials = {name: list(held_out(out, tasks, name, "test")) for name in definitions}
    print_errors(f"{title}, with the shares tuned on dev", trials, shares)


def main(out: Path, definitions: Sequence[str], folds: Sequence[str]) -> None:
    for task, title in (("takes", "digits"), ("letters", "letters")):
        print_the_papers_tables(out / task, title, definitions)
    print_held_out(out, "Letters of held-out speakers", ["letters"], definitions)
    print_held_out(out, "Held-out takes of digits", ["takes"], definitions)
    print_held_out(out, "Digits of held-out speakers", folds, definitions)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2].split(), sys.argv[3].split())
