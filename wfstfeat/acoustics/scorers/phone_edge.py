"""Hidden features with an edge from the phone to the observation: Livescu et al.'s equation 3."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from wfstfeat.acoustics.scorers.hidden import HiddenFeatures
from wfstfeat.acoustics.scorers.scorer import Scorer
from wfstfeat.arrays import Floats, Ints, floats, in_range, ints
from wfstfeat.formats.storage.container import Record, require


class Exponents(NamedTuple):
    phone: float = 0.5  # w_p
    observation: float = 1.0  # w_o
    feature: float = 1.0  # w_a
    transition: float = 1.0  # w_s

    def are_valid(self) -> bool:
        return (
            0 <= self.phone <= 1
            and self.feature >= 0
            and min(self.observation, self.transition) > 0
        )


@dataclass(frozen=True, eq=False)
class PhoneEdge:
    """Combines a phone model with a hidden-feature model, whose features are concatenated.

    A graph applies one weight to both transitions and acoustic scores. So the scores are divided by
    w_s here, and the acoustic weight is multiplied by w_s.
    """

    kind: ClassVar[str] = "phone-edge"
    phones: Scorer
    hidden: HiddenFeatures
    roots: Ints  # by unit: its state of the hidden model
    exponents: Exponents

    def __post_init__(self) -> None:
        require(isinstance(self.hidden, HiddenFeatures) and self.exponents.are_valid(), "bad parts")
        require(self.roots.shape == (self.n_units,), "its states disagree")
        require(in_range(self.roots, 0, self.hidden.n_units), "its states disagree")

    @property
    def weight_factor(self) -> float:
        return self.phones.weight_factor * self.exponents.transition

    @property
    def n_units(self) -> int:
        return self.phones.n_units

    @property
    def dims(self) -> int:
        return self.phones.dims + self.hidden.dims

    def log_scores(self, features: Floats, units: Ints | None = None) -> Floats:
        w_p, w_o, w_a, w_s = self.exponents
        phone_features, hidden_features = map(
            floats, np.split(features, [self.phones.dims], axis=1)
        )
        roots, places = np.unique(
            self.roots if units is None else self.roots[units], return_inverse=True
        )
        hidden = self.hidden.log_scores(hidden_features, ints(roots), (1 - w_p) * w_o, w_a)
        return floats(
            (w_p * w_o * self.phones.log_scores(phone_features, units) + hidden[:, places]) / w_s
        )

    def summary(self) -> dict[str, object]:
        return {"exponents": self.exponents._asdict()} | self.hidden.summary()

    def to_record(self) -> Record:
        members = (self.phones, self.hidden)
        return {"members": members, "roots": self.roots, "exponents": self.exponents._asdict()}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        phones, hidden = record["members"]
        return cls(phones, hidden, record["roots"], Exponents(**record["exponents"]))
