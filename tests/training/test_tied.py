from types import SimpleNamespace

import numpy as np
import pytest

from wfstfeat.acoustics.scorers.tied import Codebook, TiedMixture
from wfstfeat.arrays import floats, ints
from wfstfeat.decoding.alignment import Alignment
from wfstfeat.hmm.inventory import Inventory
from wfstfeat.training.corpus import Aligned
from wfstfeat.training.gaussian.gmm_hmm import _states_by_mean
from wfstfeat.training.papers.elimination import eliminations, separation
from wfstfeat.training.papers.observations import discriminants
from wfstfeat.training.papers.tied import CodebookOptions, LabelledFrames, TiedTrainer

INVENTORY = Inventory.monophone(("SIL", "SPN", "a", "b"), ints([2, 1, 3, 3]))


def trained(labelled, options):
    trainer = TiedTrainer(labelled, INVENTORY, options, np.random.default_rng(0), 1)
    trainer.learn_codebook(labelled)
    return trainer.scorer(labelled)


def planted(noise_dims):
    """Eight dimensions, of which the noisy ones are loud and say nothing about the state."""
    random = np.random.default_rng(0)
    units, means = ints(np.arange(6000) % 9), random.normal(0, 1.5, (9, 8))
    frames = means[units] + random.normal(0, 1, (6000, 8))
    frames[:, noise_dims] = random.normal(0, 20, (6000, len(noise_dims)))
    return LabelledFrames(floats(frames), units)


def test_training_finds_correlated_gaussians_and_each_states_weights():
    random = np.random.default_rng(0)
    units, shares = ints(np.arange(27000) % 9), np.linspace(0.1, 0.9, 9)
    is_second = random.random(len(units)) < shares[units]
    covariances = np.array([[[1, 0.8], [0.8, 1]], [[2, -1], [-1, 1]]])
    noise = np.linalg.cholesky(covariances)[ints(is_second)] @ random.normal(
        0, 1, (len(units), 2, 1)
    )
    frames = floats(noise[:, :, 0] + 5 * is_second[:, None])
    model = trained(LabelledFrames(frames, units), CodebookOptions(2))
    order = model.codebook.means[:, 0].argsort()
    assert model.codebook.means[order] == pytest.approx(np.array([[0, 0], [5, 5]]), abs=0.15)
    assert model.codebook.covariances[order] == pytest.approx(covariances, abs=0.2)
    assert model.weights[order[1]] == pytest.approx(shares, abs=0.03)


def test_the_criterion_grows_as_the_right_state_stands_out():
    scores = floats([[-1, -4, -6], [-9, -2, -3]])
    assert separation(scores, ints([0, 1])) == pytest.approx((4 + 4) / 2)
    assert separation(scores, ints([2, 0])) == pytest.approx((-3.5 - 6.5) / 2)


def test_planted_noise_goes_first_and_each_step_is_a_model_without_the_dimension():
    labelled = planted([1, 4, 6])
    model, sample = trained(labelled, CodebookOptions(18, is_full=False)), labelled.sample(900)
    steps, left = list(eliminations(model, sample)), list(range(8))
    assert {gone for gone, _ in steps[:3]} == {1, 4, 6}
    for gone, found in steps:
        left.remove(gone)
        parts = (floats(part[:, left]) for part in model.codebook.to_record().values())
        smaller = TiedMixture(Codebook(*parts), model.weights, model.top)
        scores = smaller.log_scores(floats(sample.frames[:, left]))
        assert found == pytest.approx(separation(scores, sample.units), abs=0.01)


def test_lda_whitens_the_states_and_passes_over_loud_noise():
    labelled = planted([1, 4, 6])
    corpus = SimpleNamespace(features=[labelled.frames], require_aligned=lambda _: None)
    inventory = Inventory.monophone(("SIL",), ints([9]))
    start = Aligned(inventory, [SimpleNamespace(units=labelled.units)])
    projection = discriminants(corpus, start, 3)
    assert (20 * abs(projection.matrix[[1, 4, 6]])).max() < 0.1
    classes = [projection(labelled.frames[labelled.units == unit]) for unit in range(9)]
    assert np.mean([np.cov(c.T) for c in classes], axis=0) == pytest.approx(np.eye(3), abs=0.01)
    between = np.cov(np.array([c.mean(axis=0) for c in classes]).T)
    assert between == pytest.approx(np.diag(sorted(between.diagonal(), reverse=True)), abs=0.02)


def test_states_follow_each_phones_mean_duration():
    phones, durations = ints([0, 2, 2, 2, 3, 4]), [50, 6, 6, 33, 3, 90]
    starts = ints(np.cumsum([0, *durations[:-1]]))
    found = Alignment.of_phones(ints(np.zeros(sum(durations))), starts, phones, 0 * phones)
    assert _states_by_mean([found, None], 6, 3).tolist() == [3, 3, 5, 2, 8, 3]
