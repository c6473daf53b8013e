import numpy as np
import pytest

from wfstfeat._ext.gaussians import PATHS
from wfstfeat.acoustics.scorers.gmm import Gmm
from wfstfeat.arrays import floats, ints, offsets_of
from wfstfeat.errors import WfstfeatError


def random_gmm(random, sizes, dims):
    weights = np.concatenate([random.dirichlet(np.ones(size)) for size in sizes])
    shape = (sum(sizes), dims)
    parameters = (weights, random.normal(0, 1, shape), random.uniform(0.3, 3, shape))
    return Gmm(offsets_of(sizes), *map(floats, parameters))


def slow_scores(gmm, frames):
    distances = (frames[:, None].astype(float) - gmm.means) ** 2 / gmm.variances
    densities = np.log(gmm.weights) - (distances + np.log(2 * np.pi * gmm.variances)).sum(-1) / 2
    return np.logaddexp.reduceat(densities, gmm.offsets[:-1], axis=1)


@pytest.fixture(params=["portable", "avx2", "avx512", "neon"])
def path(request, monkeypatch):
    if request.param not in PATHS:
        pytest.skip(f"this processor has no {request.param}")
    monkeypatch.setenv("WFSTFEAT_SIMD", request.param)


@pytest.mark.usefixtures("path")
@pytest.mark.parametrize("dims", [1, 13, 39])
def test_every_tile_shape_matches_the_formula(dims):
    random = np.random.default_rng(dims)
    gmm = random_gmm(random, [1, 2, 3, 150, 1, 7, 47, 48, 49, 5], dims)
    frames = floats(random.normal(0, 2, (100, dims)))
    frames[3] *= 300  # so far out that every density underflows
    expected = slow_scores(gmm, frames)
    for count in range(len(frames) + 1):
        np.testing.assert_allclose(gmm.log_scores(frames[:count]), expected[:count], 1e-5, 1e-4)


@pytest.mark.usefixtures("path")
def test_a_score_does_not_depend_on_its_block_or_on_the_other_units():
    random = np.random.default_rng(0)
    gmm, frames = random_gmm(random, [3, 9, 1, 20], 5), floats(random.normal(0, 1, (60, 5)))
    units = ints([3, 0])
    assert np.array_equal(gmm.log_scores(frames[7:20], units), gmm.log_scores(frames)[7:20, units])


def test_bad_arguments_never_reach_the_kernel(monkeypatch):
    gmm = random_gmm(np.random.default_rng(0), [2, 2], 3)
    with pytest.raises(ValueError, match="dimension"):
        gmm.log_scores(np.zeros((1, 4)))
    with pytest.raises(ValueError, match="out of range"):
        gmm.log_scores(np.zeros((1, 3)), ints([2]))
    monkeypatch.setenv("WFSTFEAT_SIMD", "mmx")
    with pytest.raises(WfstfeatError, match="portable"):
        gmm.log_scores(np.zeros((1, 3)))
