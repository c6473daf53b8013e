"""Fitting the rows and columns of a CTC network's scores to the tokens that the search reads."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wfstfeat.arrays import Floats

log = logging.getLogger(__name__)

LOWEST = -1e4  # stands in for the log of 0, at which every path could end

_FEWEST_TO_JUDGE = 64  # frames
_MOST_SPARE = 4  # columns for added tokens, such as <s> and </s>


def without_trailing_nans(matrix: NDArray[Any]) -> NDArray[Any]:
    """Padding of minus infinity becomes NaN in a log-softmax."""
    if len(matrix) and np.isnan(matrix[-1]).all():
        real = np.flatnonzero(~np.isnan(matrix).all(axis=1))
        return matrix[: real[-1] + 1] if len(real) else matrix
    return matrix


class CtcColumns:
    """A token that adds nothing to the text, such as <s> or <unk>, counts as a blank.

    So it does not matter which of them the network was trained to use as its blank.
    """

    def __init__(self, n_tokens: int, blank: int, unread: Mapping[int, str], name: str) -> None:
        """`unread` names those tokens by column. `name` is the file of the tokens."""
        self._n_tokens, self._blank, self._unread, self._name = n_tokens, blank, unread, name
        self._silent = np.array([blank, *unread])
        self._has_warned = False

    def _has_spare(self, matrix: NDArray[Any]) -> bool:
        """Networks have columns past the listed tokens: for added tokens, or for a round size."""
        width, n_tokens = matrix.shape[1], self._n_tokens
        step = 128 if n_tokens > 256 else 8
        if width > n_tokens + _MOST_SPARE and (width % 8 or width >= n_tokens + step):
            return False
        best = matrix.argmax(axis=1)[matrix.max(axis=1) > matrix.min(axis=1)]
        is_blank_last = width == n_tokens + 1 and np.sum(best == self._blank) <= 0.02 * len(best)
        return bool(is_blank_last or np.sum(best >= n_tokens) <= 0.02 * len(best))

    def fits(self, matrix: NDArray[Any]) -> bool:
        """Whether a matrix of another width can be read, as it differs only in silent tokens."""
        width = matrix.shape[1]
        if width > self._n_tokens:
            return self._has_spare(matrix)
        if not width or not set(range(width, self._n_tokens)) <= set(self._silent.tolist()):
            return False
        # Without a column for the blank, another silent token must do its work.
        return self._blank < width or bool(np.isin(matrix.argmax(axis=1), self._silent).any())

    def fitted(self, scores: Floats, source: str) -> Floats:
        """From log probabilities, which may be changed, to those of the listed tokens."""
        n_tokens, width = self._n_tokens, scores.shape[1]
        maybe_flat = np.flatnonzero(scores[:, 0] == scores[:, -1])
        padding = maybe_flat[np.ptp(scores[maybe_flat], axis=1) == 0] if len(maybe_flat) else None
        if width < n_tokens:
            scores = np.pad(scores, ((0, 0), (0, n_tokens - width)), constant_values=LOWEST)
        if len(scores) >= _FEWEST_TO_JUDGE and not self._has_warned:
            self._check_blank(scores, source)
        if width > n_tokens:
            spare, scores = scores[:, n_tokens:], scores[:, :n_tokens].copy()
            scores[:, self._blank] = np.maximum(scores[:, self._blank], spare.max(axis=1))
        if self._unread:
            scores[:, self._blank] = scores.T[self._silent].max(axis=0)
        if padding is not None:  # A row whose scores are all the same is the padding of a batch.
            scores[padding] = LOWEST
            scores[padding, self._blank] = 0
        return scores

    def _check_blank(self, scores: Floats, source: str) -> None:
        """The blank wins about half of a CTC network's frames, or more. No other token does."""
        n_blanks = np.count_nonzero(scores[:, self._blank] > -0.5)
        if n_blanks > 0.2 * len(scores):
            return
        wins = (scores > -0.5).sum(axis=0)
        if wins[column := int(wins.argmax())] < max(0.4 * len(scores), 3 * n_blanks):
            return
        self._has_warned = True
        if column in self._unread or column >= self._n_tokens:
            name = self._unread.get(column, f"column {column}")
            log.warning(
                f"{source}: {name} wins most of its frames, so it is read as the blank; if the "
                f"words are wrong, check the order of {self._name}"
            )
        else:
            log.warning(
                f"{source}: the blank of {self._name} wins few of its frames, and column {column} "
                f"wins many; if that is the blank, give --blank {column} with the tokens"
            )
