import itertools

import numpy as np
import pytest

from wfstfeat.evaluation.calibration import normalized_cross_entropy
from wfstfeat.evaluation.significance import bootstrap_interval, paired_p_value
from wfstfeat.formats.storage.calibration import Calibration
from wfstfeat.training.calibration import fit_calibration


@pytest.mark.parametrize("seed", range(6))
def test_the_paired_test_equals_enumeration(seed):
    differences = np.random.default_rng(seed).integers(-2, 1 + seed, 11)
    totals = np.array(list(itertools.product([-1, 1], repeat=11))) @ differences
    assert paired_p_value(differences) == pytest.approx(
        np.mean(abs(totals) >= abs(differences.sum()))
    )


def test_the_interval_is_that_of_plain_resampling():
    random = np.random.default_rng(0)
    words = random.integers(1, 20, 300)
    errors = random.binomial(words, random.beta(1, 5, 300))
    draws = random.integers(300, size=(5000, 300))
    plain = np.percentile(100 * errors[draws].sum(1) / words[draws].sum(1), [2.5, 97.5])
    assert bootstrap_interval(words, errors, 0) == pytest.approx(plain, abs=0.25)


def test_calibration_recovers_the_true_chances():
    random = np.random.default_rng(0)
    claimed, truth = random.uniform(size=20000), Calibration(0.4, 1.5)
    correct = random.random(20000) < truth(claimed)
    fitted = fit_calibration(claimed, correct)
    assert fitted == pytest.approx(truth, abs=0.05)
    assert normalized_cross_entropy(claimed, correct) < 0
    assert normalized_cross_entropy(fitted(claimed), correct) > 0.03


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("claimed", "expected"),
    [([1, 1, 1, 1], [0.683] * 4), ([0.5] * 4, [0.683] * 4), ([1, 1, 1, 0], [0.8, 0.8, 0.8, 1 / 3])],
)
def test_equal_or_separable_confidences_are_calibrated_to_platts_targets(claimed, expected):
    claimed = np.array(claimed, float)
    fitted = fit_calibration(claimed, np.array([True, True, True, False]))
    assert fitted(claimed) == pytest.approx(expected, abs=0.002)
