"""Lattice-free MMI (Povey et al., 2016): a network's loss over whole sequences of states."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wfstfeat.acoustics.features.adaptation import ACOUSTIC_WEIGHT, StateBigram
from wfstfeat.acoustics.features.heads import Heads
from wfstfeat.arrays import Floats, Indices, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LEAK = np.float32(1e-7)  # the probability of a transition that training never saw
_LOWEST_LOG = -25  # of a likelihood, against the frame's best; lower ones would become subnormal


class Criterion(NamedTuple):
    stride: int  # The network and the bigram step over this many frames.
    acoustic_weight: float  # of one step's scores
    tolerance: int  # steps by which a state may leave its place in the alignment
    cross_entropy_weight: float  # Every head keeps a little of it, as regularisation.


EVERY_FRAME = Criterion(1, ACOUSTIC_WEIGHT, 4, 0.1)
EVERY_THIRD_FRAME = Criterion(3, 0.5, 1, 0.15)


def _likelihoods(logs: Floats, axis: int) -> Floats:
    logs = logs - logs.max(axis=axis, keepdims=True)
    return np.asarray(np.exp(np.maximum(logs, _LOWEST_LOG, out=logs), out=logs))


@dataclass(frozen=True, eq=False)
class SequenceHeads(Heads):
    """Heads whose loss is LF-MMI. The first head's outputs are the states.

    The numerator has the paths near the labels, and the denominator has all paths of a state
    bigram. In both, any state may start or end a chunk.
    """

    bigram: StateBigram = field(kw_only=True)
    log_priors: Floats = field(kw_only=True)
    criterion: Criterion = field(kw_only=True, default=EVERY_FRAME)

    @cached_property
    def _matrices(self) -> tuple["csr_array", "csr_array", Floats]:
        """The transitions by source, the same by target, and all of them with the leak."""
        from scipy.sparse import csr_array

        parts = (self.bigram.factors, self.bigram.targets, self.bigram.offsets)
        by_source = csr_array(parts, shape=(len(self.log_priors),) * 2)
        return by_source, by_source.T.tocsr(), by_source.toarray() + _LEAK

    def _denominator(self, scores: Floats) -> Floats:
        """Return the states' posteriors. The chunks run together, as the columns of a matrix."""
        by_source, by_target, _ = self._matrices
        likelihoods = np.ascontiguousarray(_likelihoods(scores, 2).swapaxes(1, 2))
        ones, posteriors = np.ones(len(self.log_priors), np.float32), likelihoods.copy()
        for time, alphas in enumerate(posteriors):
            if time:
                alphas *= by_target @ posteriors[time - 1] + _LEAK
            alphas /= ones @ alphas
        ahead = likelihoods[-1]
        for time in range(len(scores) - 2, -1, -1):
            betas = by_source @ (ahead / (ones @ ahead)) + _LEAK
            posteriors[time] *= betas
            ahead = betas * likelihoods[time]
        posteriors /= (ones @ posteriors)[:, None]
        return posteriors.swapaxes(1, 2)

    def _numerator(self, scores: Floats, states: Ints) -> tuple[Indices, Floats]:
        """Return the states near each label and their posteriors, as time x chunks x places."""
        reach = self.criterion.tolerance
        window = np.arange(len(states))[:, None] + np.arange(-reach, reach + 1)
        near = states.take(window, axis=0, mode="clip").swapaxes(1, 2)
        near = np.sort(np.where(near < 0, np.maximum(states, 0)[:, :, None], near))
        likelihoods = _likelihoods(np.take_along_axis(scores, near, axis=2), 2)
        likelihoods *= np.diff(near, prepend=-1) != 0  # A state counts once.
        moves = self._matrices[2][near[:-1, :, :, None], near[1:, :, None, :]]
        moves[(states[:-1] < 0) | (states[1:] < 0)] = 1
        moves *= likelihoods[1:, :, None, :]
        posteriors, betas = likelihoods, np.ones_like(likelihoods[0])
        for time, move in enumerate(moves):
            alphas = np.einsum("ci,cij->cj", posteriors[time], move)
            posteriors[time + 1] = alphas / alphas.sum(axis=1, keepdims=True)
        for time in range(len(moves) - 1, -1, -1):
            betas = np.einsum("cij,cj->ci", moves[time], betas)
            betas /= betas.max(axis=1, keepdims=True)
            posteriors[time] *= betas
        return near, posteriors / posteriors.sum(axis=2, keepdims=True)

    def gradients(self, outputs: Floats, labels: Ints) -> Floats:
        gradients = super().gradients(outputs, labels)
        gradients *= self.criterion.cross_entropy_weight
        states, n_units = labels[:, :, 0], len(self.log_priors)
        is_known = (states >= 0)[:, :, None]
        scores = outputs[:, :, :n_units] - self.log_priors
        scores *= np.float32(self.criterion.acoustic_weight) * is_known
        near, wanted = self._numerator(scores, states)
        # Adding 1e-12 keeps the products of the backward pass clear of subnormal numbers.
        gradients[:, :, :n_units] += (self._denominator(scores) + np.float32(1e-12)) * is_known
        times, chunks = np.indices(states.shape)[:, :, :, None]
        np.subtract.at(gradients, (times, chunks, near), wanted * is_known)
        return gradients
