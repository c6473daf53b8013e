"""Another program's scores, made fit for the search."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wfstfeat.arrays import Floats, floats, log_softmax
from wfstfeat.errors import WfstfeatError

_LOWEST = -1e4  # in place of the log of 0, at which every path could end


class OutsideScores(NamedTuple):
    n_units: int
    blank: int  # or -1 for HMM states, whose scores are taken as they are

    def __call__(self, matrix: NDArray[Any], source: object) -> Floats:
        """For CTC: log probabilities, from those, from logits or from probabilities."""
        if matrix.shape[1] != self.n_units:
            hint = "give --model if these are features, or else the graph for these scores"
            hint = "transpose it" if len(matrix) == self.n_units else hint
            raise WfstfeatError(
                f"{source}: has {matrix.shape[1]} columns, not the graph's {self.n_units}; {hint}"
            )
        if not (abs(np.maximum(scores := floats(matrix), _LOWEST)) < 1e15).all():
            raise WfstfeatError(f"{source}: has scores that are NaN or infinite; compute it again")
        scores = np.maximum(scores, _LOWEST)
        if self.blank < 0:
            return scores
        are_shares = (scores.min(axis=1) >= 0) & (abs(scores.sum(axis=1) - 1) < 0.01)
        scores[are_shares] = np.log(np.maximum(scores[are_shares], 1e-37))
        return log_softmax(scores)
