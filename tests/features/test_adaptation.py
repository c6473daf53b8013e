from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize

from wfstfeat._ext.adaptation import state_posteriors
from wfstfeat.acoustics.features.adaptation import Adaptation, evenly_enough
from wfstfeat.acoustics.features.chain import Branch, Branches
from wfstfeat.acoustics.features.fmllr import Statistics
from wfstfeat.acoustics.features.front_end import FrontEnd
from wfstfeat.acoustics.features.mfcc import Mfcc
from wfstfeat.acoustics.scorers.gmm import Gmm
from wfstfeat.arrays import floats, ints
from wfstfeat.training.gaussian.adaptation import _mllt_step, state_bigram

DIMS, UNITS = 3, 8


def voice(seed=0):
    random = np.random.default_rng(seed)
    means, variances = random.normal(0, 4, (UNITS, DIMS)), random.uniform(0.3, 1, (UNITS, DIMS))
    return Gmm(ints(np.arange(UNITS + 1)), floats(np.ones(UNITS)), floats(means), floats(variances))


def speech(gmm, n_frames, seed=1):
    random = np.random.default_rng(seed)
    units = ints(random.integers(UNITS, size=n_frames // 5).repeat(5))
    return floats(random.normal(gmm.means[units], np.sqrt(gmm.variances[units]))), units


def distorted(frames):
    return floats(frames @ [[1.1, 0.2, 0], [-0.2, 0.9, 0.1], [0, 0.2, 1.2]] + [0.5, -1, 0])


def adaptation(gmm):
    bigram = state_bigram([speech(gmm, 5000)[1]], UNITS)
    return Adaptation(gmm, gmm, bigram, floats(np.ones(UNITS)))


@pytest.mark.parametrize("seed", range(5))
def test_state_posteriors_equal_enumeration(seed):
    random = np.random.default_rng(seed)
    likelihoods, leak = floats(random.uniform(0.01, 1, (5, 3))), 0.01
    dense = random.random((3, 3)) * [[1, 1, 0], [0, 0, 0], [1, 0, 1]]
    wanted = np.zeros((5, 3))
    for path in product(range(3), repeat=5):
        weight = likelihoods[range(5), path].prod() * (dense[path[:-1], path[1:]] + leak).prod()
        wanted[range(5), path] += weight
    arcs = (ints([0, 2, 2, 4]), ints([0, 1, 0, 2]), floats(dense[dense > 0]))
    found = state_posteriors(likelihoods, *arcs, leak)
    assert found == pytest.approx(wanted / wanted[0].sum(), abs=1e-5)


def test_the_transform_is_the_maximum_that_a_general_optimizer_finds():
    gmm = voice()
    clean, units = speech(gmm, 300)
    frames, weights = distorted(clean), floats(np.linspace(0.2, 1, 300))

    def cost(point):
        matrix, offset = point[:-DIMS].reshape(DIMS, DIMS), point[-DIMS:]
        errors = (frames @ matrix + offset - gmm.means[units]) ** 2 / gmm.variances[units]
        return weights @ (errors.sum(axis=1) / 2 - np.linalg.slogdet(matrix)[1])

    best = minimize(cost, np.append(np.eye(DIMS), np.zeros(DIMS))).x
    found = Statistics.of(gmm, frames, frames, units, weights).transform()
    assert np.append(found.matrix, found.offset) == pytest.approx(best, abs=1e-3)


def test_the_prior_alone_gives_the_identity():
    found = Statistics.expected(voice(), 100).transform()
    assert np.vstack([found.matrix, found.offset]) == pytest.approx(np.eye(4, 3), abs=1e-4)


def test_a_distortion_is_undone_without_a_transcript_and_little_speech_is_left_alone():
    step = adaptation(gmm := voice())
    clean, _ = speech(gmm, 8000, seed=2)
    frames = distorted(clean)
    assert abs(step.transform([frames])(frames) - clean).mean() < abs(frames - clean).mean() / 10
    assert np.array_equal(step.transform([frames[:40]])(frames), frames)
    assert abs(step.transform([frames[:80]])(frames) - clean).mean() < abs(frames - clean).mean()
    assert np.isfinite(step.transform([0 * frames])(frames)).all()


def test_copies_of_an_adaptation_in_branches_share_one_transform():
    step = adaptation(gmm := voice())
    frames, twin = distorted(speech(gmm, 1000)[0]), Adaptation.from_record(step.to_record())
    branches = Branches((Branch(0, DIMS, (step,)), Branch(0, DIMS, ()), Branch(0, DIMS, (twin,))))
    front_end = FrontEnd(Mfcc(cepstra=DIMS), steps=(branches,))
    transforms = front_end.transforms_for([frames])
    assert len(transforms) == 1
    mapped = step.transform([frames])(frames)
    found = front_end.adapted(transforms).apply_steps(frames)
    assert np.array_equal(found, np.hstack([mapped, frames, mapped]))


def test_enough_speech_comes_from_all_of_it():
    taken = list(evenly_enough(range(100), lambda _: 1200, 120_000, enough=12_000))
    assert taken == list(range(0, 100, 10))
    assert list(evenly_enough(range(5), lambda _: 1200, 6000)) == list(range(5))


def test_mllt_finds_axes_in_which_every_class_is_diagonal():
    clean, units = speech(voice(), 40_000)
    frames = [distorted(clean[units == unit]) for unit in range(UNITS)]

    def worst_correlation():
        return max(abs(np.corrcoef(x.T) - np.eye(DIMS)).max() for x in frames)

    assert worst_correlation() > 0.25
    for _ in range(30):
        moments = (floats([f(x, axis=0) for x in frames]) for f in (np.mean, np.var))
        step = _mllt_step(Gmm(voice().offsets, voice().weights, *moments), frames)
        frames = [x @ step for x in frames]
    assert worst_correlation() < 0.06
