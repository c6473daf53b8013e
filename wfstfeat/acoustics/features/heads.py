"""Softmax heads, which turn a network's outputs into the posteriors of several variables."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from wfstfeat.arrays import Floats, Ints

_LONG_RUN = 64


@dataclass(frozen=True, eq=False)
class Heads:
    """Head h has the columns offsets[h] to offsets[h + 1], one for each value of its variable."""

    offsets: Ints
    are_binary: bool = False  # if so, each head has one output: the log odds of its first value
    # each head's weight in the training loss; empty if all are 1
    loss_weights: tuple[float, ...] = ()

    @property
    def n_outputs(self) -> int:
        return len(self.offsets) - 1 if self.are_binary else int(self.offsets[-1])

    def outputs_of(self, columns: Floats) -> Floats:
        """Select the columns that correspond to the network's outputs."""
        return np.ascontiguousarray(columns[:, ::2]) if self.are_binary else columns

    def posteriors(self, outputs: Floats) -> Floats:
        if self.are_binary:
            odds = np.exp(np.clip(outputs, -40, 40))
            second = 1 / (1 + odds)
            return np.stack([odds * second, second], axis=-1).reshape(len(outputs), -1)
        posteriors = np.empty_like(outputs)
        for begin, end in pairwise(self.offsets.tolist()):
            # NumPy is slow to reduce a short last axis, so short heads are transposed.
            is_short = end - begin < _LONG_RUN
            run = np.array(outputs[:, begin:end], order="F" if is_short else "C")
            run -= run.max(axis=1, keepdims=True)
            # The floor avoids subnormal numbers, which are slow.
            np.exp(np.maximum(run, -40, out=run), out=run)
            np.multiply(run, 1 / run.sum(axis=1, keepdims=True), out=posteriors[:, begin:end])
        return posteriors

    def gradients(self, outputs: Floats, labels: Ints) -> Floats:
        """Return the gradient of the cross entropy with respect to the outputs.

        `outputs` is time x chunks x outputs, and `labels` is time x chunks x heads. A negative
        label is ignored.
        """
        gradients = self.posteriors(outputs.reshape(-1, outputs.shape[-1]))
        labels = labels.reshape(len(gradients), -1)
        for head, (begin, end) in enumerate(pairwise(self.offsets.tolist())):
            known = np.flatnonzero(labels[:, head] >= 0)
            gradients[known, labels[known, head]] -= 1
            gradients[labels[:, head] < 0, begin:end] = 0
            if self.loss_weights and self.loss_weights[head] != 1:
                gradients[:, begin:end] *= self.loss_weights[head]
        return self.outputs_of(gradients).reshape(outputs.shape)
