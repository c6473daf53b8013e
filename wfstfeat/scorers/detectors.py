"""Detector posteriors as scores: the last term of Rose and Momayyez's equation 4."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from wfstfeat.arrays import Floats, Ints, floats, in_range
from wfstfeat.formats.container import StoredAsFields, require

UNLABELLED = -1
# Staying and leaving cost the same, and the scores give that cost back. So a path's cost is the
# equation's term alone.
LOOP_PROBABILITY = 0.5
_POSTERIOR_FLOOR = 1e-6


@dataclass(frozen=True, eq=False)
class DetectorScorer(StoredAsFields):
    """A unit's score sums, over the features, the log of its value's posterior over its prior."""

    kind: ClassVar[str] = "detectors"
    columns: Ints  # units x features: where its value's posterior is, or UNLABELLED
    priors: Floats

    def __post_init__(self) -> None:
        require(self.columns.ndim == 2 and in_range(self.columns, -1, self.dims), "bad values")
        require(((self.priors > 0) & (self.priors <= 1)).all(), "bad priors")

    @property
    def n_units(self) -> int:
        return len(self.columns)

    @property
    def dims(self) -> int:
        return len(self.priors)

    @cached_property
    def _counted(self) -> Floats:
        return floats((self.columns[:, :, None] == np.arange(self.dims)).any(axis=1))

    def log_scores(self, features: Floats, units: Ints | None = None) -> Floats:
        ratios = np.log(np.maximum(features, _POSTERIOR_FLOOR) / self.priors)
        counted = self._counted if units is None else self._counted[units]
        return floats(ratios @ counted.T - np.float32(np.log(LOOP_PROBABILITY)))

    def summary(self) -> dict[str, object]:
        return {}
