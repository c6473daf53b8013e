"""Lattice-free MMI (Povey et al., 2016): a network's loss over whole sequences of states."""

from dataclasses import dataclass, field

import numpy as np

from wfstfeat.acoustics.features.adaptation import StateBigram
from wfstfeat.acoustics.features.heads import Heads
from wfstfeat.arrays import Floats, Ints

_TOLERANCE = 4  # frames by which a state may leave its place in the alignment
_CROSS_ENTROPY_WEIGHT = 0.1
_OUTSIDE = np.float32(-1e4)


@dataclass(frozen=True, eq=False)
class SequenceHeads(Heads):
    """Heads whose loss is LF-MMI. The first head's outputs are the states.

    The numerator has the paths near the labels, and the denominator has all paths of a state
    bigram. Every head keeps a little of its cross entropy, as regularisation.
    """

    bigram: StateBigram = field(kw_only=True)
    log_priors: Floats = field(kw_only=True)

    def gradients(self, outputs: Floats, labels: Ints) -> Floats:
        gradients = super().gradients(outputs, labels)
        gradients *= _CROSS_ENTROPY_WEIGHT
        n_frames, n_units = len(outputs), len(self.log_priors)
        times = np.arange(n_frames)[:, None]
        window = times + np.arange(-_TOLERANCE, _TOLERANCE + 1)
        for chunk, states in enumerate(labels[:, :, 0].T):
            is_known = (states >= 0)[:, None]
            scores = (outputs[:, chunk, :n_units] - self.log_priors) * is_known
            near = states.take(window, mode="clip")
            near = np.where(near < 0, states[:, None], near)
            allowed = np.where(is_known, _OUTSIDE, scores)
            allowed[times, near] = scores[times, near]
            difference = self.bigram.posteriors(scores) - self.bigram.posteriors(allowed)
            gradients[:, chunk, :n_units] += (
                np.where(abs(difference) > 1e-12, difference, 0) * is_known
            )
        return gradients
