import re

import numpy as np
import pytest

from tests.support import attempt, refusal, run
from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.scorers.gmm import Gmm
from wfstfeat.arrays import floats, ints
from wfstfeat.training.gaussian.mixtures import accumulate
from wfstfeat.training.gaussian.mmi import extended_baum_welch


def test_one_update_by_the_formula():
    gmm = Gmm(ints([0, 1]), floats([1]), floats([[1]]), floats([[2]]))
    numerator, denominator = np.array([[45.0, 140, 30]]), np.array([[10.0, 70, 20]])
    updated, d = extended_baum_welch(gmm, numerator, denominator), 2 * 20 + 100
    mean = (45 - 10 + d * 1) / (30 - 20 + d)
    assert updated.means[0, 0] == pytest.approx(mean)
    assert updated.variances[0, 0] == pytest.approx((140 - 70 + d * (2 + 1)) / (10 + d) - mean**2)


def test_variances_stay_positive_however_strong_the_rivals():
    gmm = Gmm(ints([0, 1]), floats([1]), floats([[0]]), floats([[1]]))
    assert extended_baum_welch(gmm, np.zeros((1, 3)), np.array([[5e3, 6e4, 500]])).variances > 0


def test_each_update_raises_the_posterior_of_the_true_class():
    random = np.random.default_rng(0)
    frames = floats(np.vstack([random.exponential(1, (2000, 2)), random.uniform(0, 4, (2000, 2))]))
    truth = np.repeat(np.eye(2, dtype="f"), 2000, axis=0)
    means = floats([[0.5, 1], [1.5, 1], [2, 1], [2, 3]])
    gmm, objectives = Gmm(ints([0, 2, 4]), floats([0.5] * 4), means, np.ones_like(means)), []
    for _ in range(6):
        scores = gmm.log_scores(frames)
        logs = scores - np.logaddexp.reduce(scores, axis=1, keepdims=True)
        objectives.append((logs * truth).sum())
        sums = (accumulate(gmm, [frames] * 2, list(w.T)).sums for w in (truth, np.exp(logs)))
        gmm = extended_baum_welch(gmm, *sums)
    assert (np.diff(objectives) > 0).all()
    assert gmm.weights.sum() == pytest.approx(2)


@pytest.mark.parametrize("kind", ["cepstra", "detectors"])
def test_the_command_sharpens_either_kind_of_model(kind, tones, streams, tmp_path):
    model = tones.model if kind == "cepstra" else streams.features
    weak = ("--weights=am=0.001", "--lattices", tmp_path / "lat")
    run(*tones.decode, tones.train, *weak)
    inputs = ("--model", model, "--lexicon", tones.lexicon, "--rivals", tmp_path / "lat")
    result = attempt("train", "mmi", tones.train, *inputs, "--iterations=4", "-o", tmp_path / "mmi")
    objectives = [float(figure) for figure in re.findall(r"objective (\S+)", result.stderr)]
    assert len(objectives) == 4
    assert (np.diff(objectives) > 0).all()
    assert Model.load(tmp_path / "mmi").fingerprint == Model.load(model).fingerprint
    assert "frames" in attempt("train", "mmi", tones.test, *inputs, "-o", tmp_path / "x").stderr
    inputs = ("--model", streams.detectors, *inputs[2:], "-o", tmp_path / "x")
    assert "has no Gaussians" in refusal("train", "mmi", tones.train, *inputs)
