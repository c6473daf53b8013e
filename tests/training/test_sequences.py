from itertools import product

import numpy as np
import pytest

from wfstfeat.acoustics.features import adaptation
from wfstfeat.acoustics.features.front_end import FrontEnd
from wfstfeat.arrays import floats, ints
from wfstfeat.training.gaussian.adaptation import state_bigram
from wfstfeat.training.neural import sequences
from wfstfeat.training.neural.augmentation import NoiseGate
from wfstfeat.training.neural.tdnn_hybrid import tdnn_inputs


def test_the_errors_are_the_slope_of_mmi_by_enumeration(monkeypatch):
    monkeypatch.setattr(sequences, "_TOLERANCE", 1)
    monkeypatch.setattr(sequences, "_CROSS_ENTROPY_WEIGHT", 0)
    random, states = np.random.default_rng(0), ints([0, 0, 1, 1, 2])
    bigram, priors = state_bigram(ints(random.integers(3, size=50)), 3), floats([-1, -2, -0.5])
    factors = np.asarray(bigram.factors).reshape(3, 3)
    paths = np.array(list(product(range(3), repeat=5)))
    is_near = [all(s in states[max(t - 1, 0) : t + 2] for t, s in enumerate(p)) for p in paths]

    def loss(outputs):
        scores = adaptation.ACOUSTIC_WEIGHT * (outputs - priors)[range(5), paths].sum(axis=1)
        weights = np.exp(scores) * factors[paths[:, :-1], paths[:, 1:]].prod(axis=1)
        return np.log(weights.sum() / weights[is_near].sum()) / adaptation.ACOUSTIC_WEIGHT

    outputs = random.normal(0, 3, (5, 3))
    slopes = [(loss(outputs + 1e-6 * e.reshape(5, 3)) - loss(outputs)) / 1e-6 for e in np.eye(15)]
    heads = sequences.SequenceHeads(ints([0, 3]), bigram=bigram, log_priors=priors)
    found = heads.gradients(floats(outputs[:, None]), states[:, None, None])
    assert found.ravel() == pytest.approx(slopes, abs=1e-4)
    assert not heads.gradients(floats(outputs[:, None]), -ints(np.ones((5, 1, 1)))).any()


def test_a_gate_lowers_only_pauses_and_never_below_digital_silence():
    mfcc, random = tdnn_inputs(FrontEnd(), None).mfcc, np.random.default_rng(0)
    features, silence = (mfcc(floats(random.normal(0, level, 16000))) for level in (20, 0))
    is_pause, gate = np.arange(len(features)) < 50, NoiseGate(mfcc)
    gated = np.array([gate(features, is_pause, random) for _ in range(30)])
    assert (gated[:, 50:] == features[50:]).all()
    levels = gated[:, :50, 0].mean(axis=1)
    assert levels.min() == pytest.approx(silence[:, 0].mean(), abs=1)
    assert levels.min() + 20 < levels.max() < features[:50, 0].mean() + 0.1
