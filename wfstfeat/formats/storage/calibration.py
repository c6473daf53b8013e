"""Confidence calibration: a linear map of log odds, stored as two lines of TOML."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfstfeat.arrays import Doubles
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.weights import read_weights, write_weights

_MARGIN = 1e-3  # Confidences stay this far from 0 and 1, which a CTM's three decimals can show.


def log_odds(confidences: Doubles) -> Doubles:
    probabilities = np.clip(confidences, _MARGIN, 1 - _MARGIN)
    return np.asarray(np.log(probabilities / (1 - probabilities)))


class Calibration(NamedTuple):
    slope: float = 1.0
    offset: float = 0.0

    def __call__(self, confidences: Doubles) -> Doubles:
        probabilities = (1 + np.tanh((self.slope * log_odds(confidences) + self.offset) / 2)) / 2
        return np.asarray(np.clip(probabilities, _MARGIN, 1 - _MARGIN))

    @classmethod
    def read(cls, path: Path | None) -> "Calibration":
        """Read a calibration. With no path, return one that only clips the confidences."""
        table = read_weights(path) if path else cls()._asdict()
        if table.keys() != set(cls._fields):
            raise WfstfeatError(
                f"{path}: should give slope and offset alone; make it with `wfstfeat calibrate`"
            )
        return cls(**table)

    def write(self, path: Path | None) -> None:
        write_weights(path, self._asdict())
