"""Measuring confidences by normalised cross entropy (NCE), and fitting them by Platt scaling."""

import numpy as np

from wfstfeat.arrays import Bools, Doubles
from wfstfeat.formats.storage.calibration import Calibration, log_odds

_NEAREST = 1e-7  # to certainty, as in sclite
_RIDGE = 1e-3


def _cross_entropy(confidences: Doubles | float, correct: Bools) -> float:
    chances = np.clip(np.where(correct, confidences, 1 - confidences), _NEAREST, 1)
    return float(-np.log(chances).sum())


def normalized_cross_entropy(confidences: Doubles, correct: Bools) -> float | None:
    """1 is perfect, and 0 is as good as a constant. It is None if all words are right, or none."""
    if correct.all() or not correct.any():
        return None
    baseline = _cross_entropy(float(correct.mean()), correct)
    return 1 - _cross_entropy(confidences, correct) / baseline


def fit_calibration(confidences: Doubles, correct: Bools) -> Calibration:
    """Logistic regression on the log odds, by Newton's method.

    Platt's softened targets keep it finite when a threshold separates right from wrong.
    """
    n_right, n_wrong = int(correct.sum()), int((~correct).sum())
    targets = np.where(correct, (n_right + 1) / (n_right + 2), 1 / (n_wrong + 2))
    inputs = np.column_stack([log_odds(confidences), np.ones(len(correct))])
    weights = np.zeros(2)
    for _ in range(50):
        chances = 1 / (1 + np.exp(-inputs @ weights))
        curvature = (inputs.T * (chances * (1 - chances))) @ inputs + _RIDGE * np.eye(2)
        weights += np.linalg.solve(curvature, inputs.T @ (targets - chances) - _RIDGE * weights)
    return Calibration(*(round(weight, 4) for weight in weights.tolist()))
