"""Measuring confidences by normalised cross entropy (NCE)."""

import numpy as np

from wfstfeat.arrays import Bools, Doubles

_NEAREST = 1e-7  # to certainty, as in sclite


def _cross_entropy(confidences: Doubles | float, correct: Bools) -> float:
    chances = np.clip(np.where(correct, confidences, 1 - confidences), _NEAREST, 1)
    return float(-np.log(chances).sum())


def normalized_cross_entropy(confidences: Doubles, correct: Bools) -> float | None:
    """1 is perfect, and 0 is as good as a constant. It is None if all words are right, or none."""
    if correct.all() or not correct.any():
        return None
    baseline = _cross_entropy(float(correct.mean()), correct)
    return 1 - _cross_entropy(confidences, correct) / baseline
