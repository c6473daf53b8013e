from dataclasses import replace

import numpy as np
import pytest

from wfstfeat.acoustics.features.steps import Deltas
from wfstfeat.acoustics.scorers.gmm import Gmm
from wfstfeat.acoustics.scorers.maxent import Maxent
from wfstfeat.arrays import floats, ints
from wfstfeat.training.papers.maxent import (
    Likelihood,
    Sequences,
    effective_language_model,
    train_maxent,
)

DIMS = 2


def random_model(name, random, offsets=(0, 1, 2, 3)):
    deltas, size = Deltas.named(name), offsets[-1]
    shape = (size, deltas.output_dims(DIMS))
    weights = np.repeat(1 / np.diff(offsets), np.diff(offsets))
    means, variances = random.normal(0, 1, shape), random.uniform(0.2, 2, shape)
    return deltas, Maxent.of_hmm(
        Gmm(ints(offsets), *map(floats, (weights, means, variances))), deltas.windows
    )


def dense_gaussians(deltas, model, path):
    """For each dimension: P and b, with the derivatives' matrices read off the front end."""
    matrices = np.split(
        deltas(np.eye(len(path), dtype=np.float32)).astype(float), deltas.order + 1, 1
    )
    for dim in range(DIMS):
        precisions, pulls = model.precisions[path, :, dim].T, model.pulls[path, :, dim].T
        yield (
            sum(d.T * p @ d for d, p in zip(matrices, precisions, strict=True)),
            sum(p @ d for d, p in zip(matrices, pulls, strict=True)),
        )


def dense_log_normalizer(deltas, model, path):
    return sum(
        (b @ np.linalg.solve(p, b) - np.linalg.slogdet(p / (2 * np.pi))[1]) / 2
        for p, b in dense_gaussians(deltas, model, path)
    )


@pytest.mark.parametrize(
    ("name", "slope"),
    [("1", (64 - 8) / 2), ("2", (64 - 8 + 2 * 124) / 10), ("L", 27 - 8), ("R", 64 - 27)],
)
def test_the_four_definitions_on_a_cubic(name, slope):
    cubic = floats(np.arange(-7, 9) ** 3)[:, None]
    assert Deltas.named(name)(cubic)[10] == pytest.approx([27, slope, 18], abs=1e-3)


@pytest.mark.parametrize("n_frames", [1, 2, 5, 23])
@pytest.mark.parametrize("name", ["1", "2", "L", "R", "none"])
def test_the_normaliser_and_the_density_equal_dense_ones(name, n_frames):
    random = np.random.default_rng(n_frames)
    (deltas, model), path = random_model(name, random), ints(random.integers(0, 3, n_frames))
    [found] = model.log_normalizers(path, ints([0, n_frames]))
    assert found == pytest.approx(dense_log_normalizer(deltas, model, path), abs=1e-4)
    cepstra, wanted = floats(random.normal(0, 1, (n_frames, DIMS))), 0
    for x, (p, b) in zip(cepstra.T, dense_gaussians(deltas, model, path), strict=True):
        offset = x - np.linalg.solve(p, b)
        wanted += (np.linalg.slogdet(p / (2 * np.pi))[1] - offset @ p @ offset) / 2
    assert model.path_log_scores(deltas(cepstra), path[None]) == pytest.approx([wanted], abs=1e-3)


def test_without_derivatives_it_is_the_hmm_with_its_best_gaussians():
    random = np.random.default_rng(0)
    _, model = random_model("none", random, offsets=(0, 1, 4, 6))
    frames, paths, hmm = (
        floats(random.normal(0, 1, (9, DIMS))),
        ints(random.integers(0, 3, (4, 9))),
        model.hmm,
    )
    logs = (
        -(np.log(2 * np.pi * hmm.variances) + (frames[:, None] - hmm.means) ** 2 / hmm.variances)
        / 2
    )
    best = np.maximum.reduceat(logs.sum(axis=2) + np.log(hmm.weights), hmm.offsets[:-1], axis=1)
    wanted = best[np.arange(9), paths].sum(axis=1)
    assert model.path_log_scores(frames, paths) == pytest.approx(wanted, abs=1e-4)


def sampled(deltas, model, random, count):
    paths = [ints(np.sort(random.integers(0, 3, random.integers(3, 14)))) for _ in range(count)]
    features = []
    for path in paths:
        pairs = ((np.linalg.inv(p), b) for p, b in dense_gaussians(deltas, model, path))
        features.append(deltas(floats([random.multivariate_normal(c @ b, c) for c, b in pairs]).T))
    return Sequences(["ab"[number % 2] for number in range(count)], features, paths)


@pytest.mark.parametrize("name", ["1", "2", "L", "R"])
def test_gradients_equal_finite_differences(name):
    random = np.random.default_rng(0)
    deltas, model = random_model(name, random)
    likelihood = Likelihood(sampled(deltas, model, random, 11), model.pulls.shape)
    for field, slopes in zip(("precisions", "pulls"), likelihood(model)[1:], strict=True):
        for index in np.ndindex(slopes.shape):
            step = np.zeros(slopes.shape)
            step[index] = 1e-5
            up, down = (replace(model, **{field: getattr(model, field) + s}) for s in (step, -step))
            difference = (likelihood(up)[0] - likelihood(down)[0]) / 2e-5
            assert slopes[index] == pytest.approx(difference, abs=1e-5)


def test_training_reaches_the_likelihood_of_the_true_model_on_any_threads():
    random = np.random.default_rng(0)
    (deltas, truth), (_, start) = random_model("L", random), random_model("L", random)
    sequences = sampled(deltas, truth, random, 400)
    found, twin = (train_maxent(start, sequences, 200, jobs) for jobs in (1, 2))
    likelihood = Likelihood(sequences, truth.pulls.shape)
    assert likelihood(start)[0] + 1000 < likelihood(truth)[0] < likelihood(found)[0] + 20
    assert np.array_equal(found.pulls, twin.pulls)


def test_training_stays_normalisable_where_the_data_ask_for_a_negative_precision():
    random = np.random.default_rng(0)
    deltas, start = random_model("L", random)
    zigzags = [(-1) ** np.arange(12)[:, None] * random.normal(0, 3, DIMS) for _ in range(50)]
    features = [deltas(floats(x + random.normal(0, 0.3, x.shape))) for x in zigzags]
    found = train_maxent(start, Sequences([], features, [ints(np.arange(12) // 4)] * 50), 100)
    assert found.precisions.min() == pytest.approx(0, abs=1e-9)
    unseen = ints(random.integers(0, 3, 500))
    assert np.isfinite(found.log_normalizers(unseen, ints([0, 1, 3, 500]))).all()


@pytest.mark.parametrize("name", ["2", "none"])
def test_the_effective_language_model_is_the_mean_mass_of_each_words_alignments(name):
    random = np.random.default_rng(0)
    deltas, model = random_model(name, random)
    sequences, hmm, masses = sampled(deltas, model, random, 6), model.hmm, {"a": [], "b": []}
    for word, path in zip(sequences.transcripts, sequences.substates, strict=True):
        at_zero = hmm.log_scores(np.zeros((1, hmm.dims), np.float32))[0, path].sum(dtype=float)
        masses[word].append(np.exp(at_zero + dense_log_normalizer(deltas, model, path)))
    found = effective_language_model(model, sequences)
    wanted = np.log10(np.mean(masses["a"]) / np.mean(masses["b"]))
    assert found["a"] - found["b"] == pytest.approx(wanted, abs=1e-3)
    assert (abs(wanted) < 1e-3) == (name == "none")
