"""From a network's outputs to the posteriors of several variables."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from wfstfeat.arrays import Floats, Ints

_LONG_RUN = 64


@dataclass(frozen=True, eq=False)
class Heads:
    """Variable h has the columns offsets[h] to offsets[h + 1], one for each of its values."""

    offsets: Ints
    are_binary: bool = False  # each then has one output: the log odds of its first value
    loss_weights: tuple[float, ...] = ()  # in training, by head, unless they are all alike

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
        posteriors = np.empty_like(outputs)
        for begin, end in pairwise(self.offsets.tolist()):
            # Short runs reduce slowly along the last axis.
            is_short = end - begin < _LONG_RUN
            run = np.array(outputs[:, begin:end], order="F" if is_short else "C")
            run -= run.max(axis=1, keepdims=True)
            np.exp(np.maximum(run, -40, out=run), out=run)  # no subnormal numbers, which are slow
            np.multiply(run, 1 / run.sum(axis=1, keepdims=True), out=posteriors[:, begin:end])
        return posteriors

    def errors(self, outputs: Floats, labels: Ints) -> Floats:
        """The slope of the cross entropy. Both are time x chunks x …; a negative label is none."""
        errors = self.posteriors(outputs.reshape(-1, outputs.shape[-1]))
        labels = labels.reshape(len(errors), -1)
        for head, (begin, end) in enumerate(pairwise(self.offsets.tolist())):
            known = np.flatnonzero(labels[:, head] >= 0)
            errors[known, labels[known, head]] -= 1
            errors[labels[:, head] < 0, begin:end] = 0
            if self.loss_weights and self.loss_weights[head] != 1:
                errors[:, begin:end] *= self.loss_weights[head]
        return self.outputs_of(errors).reshape(outputs.shape)
