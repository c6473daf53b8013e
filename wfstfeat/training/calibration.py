"""Fitting confidences to how often words are right, by Platt scaling."""

import numpy as np

from wfstfeat.arrays import Bools, Doubles
from wfstfeat.formats.storage.calibration import Calibration, log_odds

_RIDGE = 1e-3  # on the offset too, so that equal confidences have one solution


def fit_calibration(confidences: Doubles, correct: Bools) -> Calibration:
    """Logistic regression on the log odds.

    Platt's softened targets keep it finite when a threshold separates right from wrong. Each word
    therefore counts twice: as right with its target's weight, and as wrong with the rest.
    """
    from sklearn.linear_model import LogisticRegression

    n_right, n_wrong = int(correct.sum()), int((~correct).sum())
    targets = np.where(correct, (n_right + 1) / (n_right + 2), 1 / (n_wrong + 2))
    inputs = np.column_stack([log_odds(confidences), np.ones(len(correct))])
    model = LogisticRegression(
        C=1 / _RIDGE, fit_intercept=False, solver="newton-cholesky", tol=1e-8
    )
    model.fit(
        np.vstack([inputs, inputs]),
        np.repeat([True, False], len(correct)),
        sample_weight=np.concatenate([targets, 1 - targets]),
    )
    return Calibration(*(round(weight, 4) for weight in model.coef_[0].tolist()))
