from types import SimpleNamespace

import numpy as np
import pytest

from wfstfeat.acoustics.scorers.combination import Combination
from wfstfeat.arrays import floats, ints

# Normalised, these likelihoods are 0.5, 0.3, 0.2 and 0.1, 0.6, 0.3.
FRAME = floats([np.log([5e-30, 3e-30, 2e-30, 100, 600, 300])])
AS_THEY_ARE = SimpleNamespace(n_units=3, dims=3, log_scores=lambda features: features)


@pytest.mark.parametrize(
    ("rule", "weights", "wanted"),
    [
        ("product", (1, 1), np.sqrt([0.05, 0.18, 0.06])),
        ("sum", (1, 1), [0.3, 0.45, 0.25]),
        ("max", (1, 1), [0.5, 0.6, 0.3]),
        ("min", (1, 1), [0.1, 0.3, 0.2]),
        ("product", (3, 1), np.array([0.0125, 0.0162, 0.0024]) ** 0.25),
        ("sum", (3, 1), [0.4, 0.375, 0.225]),
        ("max", (3, 1), np.sqrt([0.125, 0.6, 0.3])),
        ("min", (3, 1), np.sqrt([0.1, 0.027, 0.008])),
    ],
)
def test_each_rule_on_a_case_worked_out_apart(rule, weights, wanted):
    scorer = Combination((AS_THEY_ARE, AS_THEY_ARE), rule, dict(zip("ab", weights, strict=True)))
    shares = np.array(wanted) / sum(wanted)
    assert np.exp(scorer.log_scores(FRAME)[0]) == pytest.approx(shares, rel=1e-4)
    assert np.exp(scorer.log_scores(FRAME, ints([2]))[0]) == pytest.approx(shares[2:], rel=1e-4)
