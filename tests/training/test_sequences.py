from itertools import product

import numpy as np
import pytest

from wfstfeat.arrays import floats, ints
from wfstfeat.training.gaussian.adaptation import state_bigram
from wfstfeat.training.neural import sequences


def test_the_errors_are_the_slope_of_mmi_by_enumeration():
    criterion = sequences.Criterion(1, acoustic_weight=0.5, tolerance=1, cross_entropy_weight=0)
    random, states = np.random.default_rng(0), ints([0, 0, 1, 1, 2])
    bigram, priors = state_bigram([random.integers(3, size=50)], 3), floats([-1, -2, -0.5])
    factors = np.asarray(bigram.factors).reshape(3, 3)
    paths = np.array(list(product(range(3), repeat=5)))
    is_near = [all(s in states[max(t - 1, 0) : t + 2] for t, s in enumerate(p)) for p in paths]

    def loss(outputs):
        scores = 0.5 * (outputs - priors)[range(5), paths].sum(axis=1)
        weights = np.exp(scores) * factors[paths[:, :-1], paths[:, 1:]].prod(axis=1)
        return np.log(weights.sum() / weights[is_near].sum()) / 0.5

    outputs = random.normal(0, 3, (5, 3))
    slopes = [(loss(outputs + 1e-6 * e.reshape(5, 3)) - loss(outputs)) / 1e-6 for e in np.eye(15)]
    heads = sequences.SequenceHeads(
        ints([0, 3]), bigram=bigram, log_priors=priors, criterion=criterion
    )
    chunks = np.stack([random.normal(0, 3, (5, 3)), outputs], axis=1)
    found = heads.gradients(floats(chunks), np.stack([states[::-1], states], axis=1)[:, :, None])
    assert found[:, 1].ravel() == pytest.approx(slopes, abs=1e-4)
    assert not heads.gradients(floats(outputs[:, None]), -ints(np.ones((5, 1, 1)))).any()
