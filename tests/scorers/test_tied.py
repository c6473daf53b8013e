import numpy as np
import pytest

from wfstfeat._ext.tied import best_columns
from wfstfeat.acoustics.scorers.tied import Codebook, TiedMixture
from wfstfeat.arrays import floats, ints


def random_mixture(random, is_full, top, size=12, dims=5, n_units=7):
    roots = random.normal(0, 1, (size, dims, 3 * dims))
    covariances = roots @ roots.swapaxes(1, 2) / (3 * dims)
    # Far from the origin, where a careless expansion of the square would cancel.
    means = random.normal(200 if is_full else 3, 1, (size, dims))
    codebook = Codebook(
        floats(means), floats(covariances if is_full else covariances.diagonal(0, 1, 2))
    )
    return TiedMixture(codebook, floats(random.dirichlet(np.ones(size), n_units).T), top)


def slow_density(frame, mean, covariance):
    covariance = (covariance if covariance.ndim == 2 else np.diag(covariance)).astype(float)
    offset = frame.astype(float) - mean
    exponent = -offset @ np.linalg.solve(covariance, offset) / 2
    return np.exp(exponent) / np.sqrt(np.linalg.det(2 * np.pi * covariance))


@pytest.mark.parametrize("top", [1, 4, 100])
@pytest.mark.parametrize("is_full", [True, False])
def test_scores_are_weighted_sums_of_the_best_densities(is_full, top):
    random = np.random.default_rng(0)
    model = random_mixture(random, is_full, top)
    means, covariances = model.codebook.means, model.codebook.covariances
    frames = floats(means.mean(axis=0) + random.normal(0, 1.5, (300, model.dims)))
    densities = np.array(
        [[slow_density(x, *pair) for pair in zip(means, covariances, strict=True)] for x in frames]
    )
    densities[densities < np.sort(densities)[:, -min(top, len(means)), None]] = 0
    expected = np.log(densities @ model.weights)
    assert model.log_scores(frames) == pytest.approx(expected, abs=2e-3)
    assert model.log_scores(frames, ints([5, 0])) == pytest.approx(expected[:, [5, 0]], abs=2e-3)
    assert model.log_scores(frames[:0]).shape == (0, model.n_units)


def test_the_best_columns_are_found_among_ties():
    scores = floats(np.random.default_rng(0).integers(0, 6, (200, 20)))
    columns, found = best_columns(scores, 7)
    assert np.array_equal(columns, np.argsort(-scores, kind="stable")[:, :7])
    assert np.array_equal(found, np.take_along_axis(scores, columns, 1))
