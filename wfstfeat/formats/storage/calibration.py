"""A mapping of confidences: a straight line in log odds, stored as two lines of TOML."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfstfeat.arrays import Doubles
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.weights import read_weights, write_weights

_NEAREST = 1e-3  # to certainty: what a CTM's three decimals can tell from it


def log_odds(confidences: Doubles) -> Doubles:
    chances = np.clip(confidences, _NEAREST, 1 - _NEAREST)
    return np.asarray(np.log(chances / (1 - chances)))


class Calibration(NamedTuple):
    slope: float = 1.0
    offset: float = 0.0

    def __call__(self, confidences: Doubles) -> Doubles:
        chances = (1 + np.tanh((self.slope * log_odds(confidences) + self.offset) / 2)) / 2
        return np.asarray(np.clip(chances, _NEAREST, 1 - _NEAREST))

    @classmethod
    def read(cls, path: Path | None) -> "Calibration":
        """Without a file, it only keeps confidences short of certainty."""
        table = read_weights(path) if path else cls()._asdict()
        if table.keys() != set(cls._fields):
            raise WfstfeatError(
                f"{path}: should give slope and offset alone; make it with `wfstfeat calibrate`"
            )
        return cls(**table)

    def write(self, path: Path | None) -> None:
        write_weights(path, self._asdict())
