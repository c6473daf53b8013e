"""Word error rates."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass

from rapidfuzz.distance import Levenshtein

from wfstfeat.evaluation.comparison import Comparison


@dataclass(frozen=True)
class ErrorCounts:
    words: int = 0  # in the reference
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0
    utterances: int = 0
    wrong_utterances: int = 0

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def percent(self) -> float:
        return 100 * self.errors / max(self.words, 1)

    def __add__(self, other: "ErrorCounts") -> "ErrorCounts":
        return ErrorCounts(*map(sum, zip(astuple(self), astuple(other), strict=True)))


def count_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> ErrorCounts:
    edits = Counter(edit.tag for edit in Levenshtein.editops(reference, hypothesis))
    kinds = (edits["replace"], edits["delete"], edits["insert"])
    return ErrorCounts(len(reference), *kinds, 1, int(any(kinds)))


def score(
    references: Mapping[str, Sequence[str]],
    hypotheses: Mapping[str, Sequence[str]],
    comparison: Comparison,
) -> ErrorCounts:
    """Over all the references. One without a hypothesis is wholly deleted."""
    pairs = ((words, hypotheses.get(key, ())) for key, words in references.items())
    return sum((count_errors(*map(comparison.forms, pair)) for pair in pairs), ErrorCounts())
