"""From a network's outputs to the posteriors of several variables."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from wfstfeat.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Heads:
    """Variable h has the columns offsets[h] to offsets[h + 1], one for each of its values."""

    offsets: Ints
    are_binary: bool = False  # each then has one output: the log odds of its first value

    @property
    def n_outputs(self) -> int:
        return len(self.offsets) - 1 if self.are_binary else int(self.offsets[-1])

    def outputs_of(self, columns: Floats) -> Floats:
        """The columns that have an output of their own."""
        return np.ascontiguousarray(columns[:, ::2]) if self.are_binary else columns

    def posteriors(self, outputs: Floats) -> Floats:
        if self.are_binary:
            odds = np.exp(np.clip(outputs, -40, 40))
            second = 1 / (1 + odds)
            return np.stack([odds * second, second], axis=-1).reshape(len(outputs), -1)
        values = np.array(outputs.T, order="C")  # short runs reduce slowly along the last axis
        for begin, end in pairwise(self.offsets.tolist()):
            run = values[begin:end]
            run -= run.max(axis=0)
            np.exp(np.maximum(run, -40, out=run), out=run)  # no subnormal numbers, which are slow
            run /= run.sum(axis=0)
        return np.ascontiguousarray(values.T)
