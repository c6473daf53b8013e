"""Scores that are products of detector posteriors, divided by a prior.

With every feature and the product of their priors, this is the last term of Rose and Momayyez's
equation 4. With phones' priors, it is Windheuser, Bimbot and Haffner's equation 8 or 10.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from wfstfeat.arrays import Floats, Ints, floats, in_range
from wfstfeat.formats.storage.container import StoredAsFields, require

UNLABELLED = -1
# A self-loop and a forward transition cost the same, and the scores cancel that cost. So a path's
# cost is exactly the term in the equation.
LOOP_PROBABILITY = 0.5
TRANSITION_COST = np.float32(-np.log(LOOP_PROBABILITY))
_POSTERIOR_FLOOR = 1e-6


@dataclass(frozen=True, eq=False)
class DetectorScorer(StoredAsFields):
    kind: ClassVar[str] = "detectors"
    weight_factor: ClassVar[float] = 1.0
    # units x features: the column of the unit's value of each feature, or UNLABELLED to skip it
    columns: Ints
    log_priors: Floats  # by unit
    dims: int

    def __post_init__(self) -> None:
        require(self.columns.ndim == 2 and in_range(self.columns, -1, self.dims), "bad values")
        require(self.log_priors.shape == (self.n_units,), "bad priors")
        require(np.isfinite(self.log_priors).all(), "bad priors")

    @property
    def n_units(self) -> int:
        return len(self.columns)

    @cached_property
    def _counted(self) -> Floats:
        return floats((self.columns[:, :, None] == np.arange(self.dims)).any(axis=1))

    def log_scores(self, features: Floats, units: Ints | None = None) -> Floats:
        wanted = slice(None) if units is None else units
        products = np.log(np.maximum(features, _POSTERIOR_FLOOR)) @ self._counted[wanted].T
        return floats(products + (TRANSITION_COST - self.log_priors[wanted]))

    def summary(self) -> dict[str, object]:
        counts = (self.columns != UNLABELLED).sum(axis=1)
        mean = float(counts.sum() / max(np.count_nonzero(counts), 1))
        return {"features_a_state": round(mean, 1), "parameters": 0}
