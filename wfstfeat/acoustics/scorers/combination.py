"""State-level combination: the rules of Kirchhoff, Fink and Sagerer's section 3."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, Literal, Self, get_args

import numpy as np

from wfstfeat.acoustics.scorers.scorer import Scorer
from wfstfeat.arrays import Floats, Ints, floats, log_softmax, offsets_of
from wfstfeat.formats.storage.container import Record, require

Rule = Literal["product", "sum", "max", "min"]


@dataclass(frozen=True, eq=False)
class Combination:
    """Combines the scores of several models that have the same states.

    The input is the members' features, concatenated. The output is a log-softmax over the units.
    The product rule's exponents sum to 1, so that the result has the scale of one model's scores.
    Equal weights give the paper's rule, up to a factor that the acoustic weight absorbs.
    """

    kind: ClassVar[str] = "combination"
    members: tuple[Scorer, ...]
    rule: Rule
    weights: dict[str, float]  # by the members' names. Only their ratios count

    def __post_init__(self) -> None:
        require(self.rule in get_args(Rule), "its rule is unknown")
        require(len({member.n_units for member in self.members}) == 1, "its states disagree")
        require(len(self.weights) == len(self.members), "its weights disagree")
        require(all(0 < weight < np.inf for weight in self.weights.values()), "bad weights")

    @property
    def n_units(self) -> int:
        return self.members[0].n_units

    @property
    def dims(self) -> int:
        return int(self._offsets[-1])

    @property
    def weight_factor(self) -> float:
        factors = [member.weight_factor for member in self.members]
        return float(np.average(factors, weights=list(self.weights.values())))

    @cached_property
    def _offsets(self) -> Ints:
        return offsets_of([member.dims for member in self.members])

    def _combined(self, scores: Floats) -> Floats:
        """Reduce members x frames x units of log scores to frames x units."""
        weights = floats(list(self.weights.values()))[:, None, None] / sum(self.weights.values())
        if self.rule == "product":  # The members' normalisers cancel in the final log-softmax.
            return np.asarray((scores * weights).sum(axis=0))
        if self.rule == "sum":
            terms = log_softmax(scores) + np.log(weights)
            peaks = terms.max(axis=0)
            return np.asarray(peaks + np.log(np.exp(np.maximum(terms - peaks, -40)).sum(axis=0)))
        powers = log_softmax(scores) * (weights * len(weights))
        return np.asarray(powers.max(axis=0) if self.rule == "max" else powers.min(axis=0))

    def log_scores(self, features: Floats, units: Ints | None = None) -> Floats:
        parts = (floats(features[:, begin:end]) for begin, end in pairwise(self._offsets))
        member_scores = [
            member.log_scores(part) for member, part in zip(self.members, parts, strict=True)
        ]
        scores = log_softmax(self._combined(np.stack(member_scores)))
        return floats(scores if units is None else scores[:, units])

    def summary(self) -> dict[str, object]:
        kinds = ", ".join(member.kind for member in self.members)
        return {"rule": self.rule, "members": kinds, "weights": self.weights}

    def to_record(self) -> Record:
        return {"members": self.members, "rule": self.rule, "weights": list(self.weights.items())}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        return cls(record["members"], record["rule"], dict(record["weights"]))
