"""The scorer of a hybrid model: a network's state posteriors, divided by their priors."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from wfstfeat.acoustics.features.tdnn import Tdnn
from wfstfeat.acoustics.scorers.detectors import TRANSITION_COST
from wfstfeat.arrays import Floats, Ints, floats, in_range, log_softmax
from wfstfeat.formats.storage.container import Record, require


@dataclass(frozen=True, eq=False)
class NetworkScorer:
    """A TDNN's output layer, or Windheuser et al.'s equation 13 on log detector posteriors."""

    kind: ClassVar[str] = "network"
    network: Tdnn  # reads one frame, without context
    log_priors: Floats
    weight_factor: float = 1.0
    # These units all get one score: the sum of their posteriors over the sum of their priors.
    pooled_units: Ints | None = None

    def __post_init__(self) -> None:
        require(self.network.reach == (0, 0), "its network reads other frames")
        require(self.log_priors.shape == (self.n_units,), "bad priors")
        require(np.isfinite(self.log_priors).all(), "bad priors")
        require(0 < self.weight_factor < np.inf, "bad acoustic weight")
        if (pooled := self.pooled_units) is not None:
            is_list = pooled.ndim == 1 and pooled.dtype.kind == "i" and len(pooled)
            require(is_list and in_range(pooled, 0, self.n_units), "bad pooled states")

    @property
    def n_units(self) -> int:
        return self.network.output_dims

    @property
    def dims(self) -> int:
        return self.network.input_dims

    def log_scores(self, features: Floats, units: Ints | None = None) -> Floats:
        log_posteriors = log_softmax(self.network(features))
        scores = log_posteriors + (TRANSITION_COST - self.log_priors)
        if (pooled := self.pooled_units) is not None:
            log_total = np.logaddexp.reduce(log_posteriors[:, pooled], axis=1, keepdims=True)
            log_prior = np.logaddexp.reduce(self.log_priors[pooled])
            scores[:, pooled] = log_total + (TRANSITION_COST - log_prior)
        return floats(scores if units is None else scores[:, units])

    def summary(self) -> dict[str, object]:
        return {"parameters": self.network.size}

    def to_record(self) -> Record:
        record = vars(self) | {"network": self.network.to_record()}
        if self.pooled_units is None:  # Without the field, earlier releases can read the scorer.
            del record["pooled_units"]
        return record

    @classmethod
    def from_record(cls, record: Record) -> Self:
        return cls(Tdnn.from_record(record.pop("network")), **record)
