from dataclasses import replace
from itertools import product
from math import prod
from pathlib import Path

import numpy as np
import pytest

from wfstfeat.acoustics.scorers.gmm import Gmm
from wfstfeat.acoustics.scorers.phone_edge import Exponents, PhoneEdge
from wfstfeat.arrays import floats, ints, offsets_of
from wfstfeat.formats.language.feature_table import FeatureTable
from wfstfeat.hmm.inventory import Inventory
from wfstfeat.training.feature_labels import FeatureLabels
from wfstfeat.training.papers import hidden
from wfstfeat.training.papers.hidden_structure import (
    AlignedStates,
    cluster_features,
    mutual_information,
)

# Each feature moves one dimension. Before n, the last state of a is nasal most of the time.
ROWS = {
    "sil": "- - -",
    "a": "oral open low",
    "i": "oral open high",
    "n": "nasal shut high",
    "d": "oral shut high",
}
FEATURES = ("velum", "mouth", "tongue")
VALUES = {
    f: tuple(sorted({row.split()[n] for row in ROWS.values()})) for n, f in enumerate(FEATURES)
}
TABLE = FeatureTable(
    Path(), VALUES, {p: tuple((v,) for v in row.split()) for p, row in ROWS.items()}
)
INVENTORY = Inventory.monophone(("SIL", "SPN", "a", "i", "n", "d"), ints([1, 1, 2, 1, 1, 1]))
MEANS = np.array([[-9, -9, -9], [0, 0, 0], [0, 0, 0], [0, 0, 0], [0, 0, 4], [4, 4, 4], [0, 4, 4]])


@pytest.fixture(scope="module")
def states():
    random = np.random.default_rng(0)
    order = [0, 6, 2, 2, 3, 5, 4, 6, 4, 0]
    paths = [ints(np.repeat(order, random.integers(2, 7, len(order)))) for _ in range(60)]
    units = np.concatenate(paths)
    frames = floats(MEANS[units] + random.normal(0, 0.7, (len(units), 3)))
    frames[(units == 3) & (random.random(len(units)) < 0.6), 0] += 4
    by_state = [frames[units == state] if state != 1 else frames for state in range(7)]
    speech = hidden.Speech(frames, units, offsets_of(list(map(len, paths))))
    return AlignedStates(FeatureLabels(TABLE, INVENTORY, []), paths, by_state), speech


def first_model(states, structure, gaussians=1):
    clusters = [[0, 1, 2]] if structure == "c" else [[0], [1, 2]]
    model = states.deterministic(clusters, gaussians, np.random.default_rng(0))
    if structure == "c":
        return states.with_free_features(model, 2)
    return model if structure == "d" else states.with_inertia(model, structure == "a")


def density(model, frame, values):
    """Of the mixture that stands for these feature values, by the textbook's formula."""
    [mixture] = np.flatnonzero((model.meanings.mixtures == values).all(axis=1))
    gmm, own = model.gmm, slice(*model.gmm.offsets[mixture : mixture + 2])
    terms = np.exp(-((frame - gmm.means[own]) ** 2.0) / gmm.variances[own].astype(float) / 2)
    return gmm.weights[own] @ (terms / np.sqrt(2 * np.pi * gmm.variances[own])).prod(axis=1)


FRAMES = floats(np.random.default_rng(1).normal(2, 1.5, (4, 3)))


def test_mutual_information_and_the_clusters_that_follow_from_it():
    rows, weights = ints([[0, 0, 0, 0], [0, 1, 0, 1], [1, 0, 1, 0], [1, 1, 1, 0]]), np.ones(4)
    assert mutual_information(rows[:, 0], rows[:, 2], weights) == pytest.approx(np.log(2))
    assert mutual_information(rows[:, 0], rows[:, 1], weights) == pytest.approx(0)
    assert cluster_features(rows, weights, 3) == [[0, 2], [1], [3]]
    weights[[0, 2]] = 3, 9  # now the last feature follows the second more than the others
    assert cluster_features(rows, weights, 2) == [[0, 2], [1, 3]]


def test_model_d_multiplies_its_clusters_and_silence_has_its_own(states):
    model = first_model(states[0], "d", gaussians=16)
    found = model.log_scores(FRAMES)
    for state, (velum, mouth, tongue) in list(enumerate(model.meanings.canonical))[2:]:
        factors = [
            [density(model, x, v) for v in ([velum, -1, -1], [-1, mouth, tongue])] for x in FRAMES
        ]
        assert found[:, state] == pytest.approx(np.log(factors).mean(axis=1), abs=1e-3)
    assert found[:, 0] == pytest.approx(model.gmm.log_scores(FRAMES)[:, 0])


@pytest.mark.parametrize("exponents", [Exponents(0, 1, 1, 1), Exponents(0.3, 0.8, 2, 1.5)])
def test_model_c_under_equation_3_equals_a_sum_over_all_feature_values(states, exponents):
    model = hidden.two_steps(first_model(states[0], "c"), states[1], 1)
    phones = Gmm(ints(np.arange(8)), floats(np.ones(7)), floats(MEANS), floats(np.ones((7, 3))))
    edge = PhoneEdge(phones, model, ints(np.arange(7)), exponents)
    w_p, w_o, w_a, w_s = exponents
    for state in range(2, 7):
        values = model.meanings.mixtures[model.supports[0, state]]
        tables = [np.bincount(column, model.tables[0, state], 9) for column in values.T]
        possible = list(product(*map(np.flatnonzero, tables)))
        assert len(possible) == 4
        [found] = edge.log_scores(np.hstack([FRAMES, FRAMES]), ints([state])).T
        for frame, score, own in zip(
            FRAMES, found, phones.log_scores(FRAMES)[:, state], strict=True
        ):
            total = sum(
                prod(table[value] ** w_a for table, value in zip(tables, row, strict=True))
                * density(model, frame, row) ** ((1 - w_p) * w_o)
                for row in possible
            )
            assert score * w_s == pytest.approx(np.log(total) + w_p * w_o * own, abs=1e-3)
    assert edge.weight_factor == w_s


@pytest.mark.parametrize("structure", ["a", "b"])
def test_chains_equal_a_sum_over_all_trajectories(states, structure):
    model, path = (
        hidden.two_steps(first_model(states[0], structure), states[1], 1),
        ints([6, 2, 3, 5]),
    )
    densities, totals = np.exp(model.frames.gmm.log_scores(FRAMES).astype(float)), []
    found = hidden.posteriors(model, hidden.Speech(FRAMES, path, ints([0, 4])))
    for cluster, (tables, supports) in enumerate(
        zip(model.transitions, model.frames.supports, strict=True)
    ):
        size, moves = tables.shape[1], np.zeros(tables.shape)
        occupancies = np.zeros((4, size))
        for first, *values in product(range(size), repeat=5):
            steps = (path, [first, *values[:-1]], values)
            weight = (
                tables[steps].prod(dtype=float)
                * densities[range(4), supports[path, values]].prod()
                / size
            )
            occupancies[range(4), values] += weight
            moves[steps] += weight
        totals.append(occupancies[0].sum())
        assert found.occupancies[cluster] == pytest.approx(occupancies / totals[-1], abs=1e-5)
        assert found.transition_counts[cluster] == pytest.approx(moves / totals[-1], abs=1e-5)
    exact, pruned = (model.path_log_scores(FRAMES, path[None], beam)[0] for beam in (300, 0.5))
    assert exact == pytest.approx(np.log(totals).mean(), abs=1e-4)
    assert pruned < exact


def test_sparse_chains_only_stay_or_go_to_the_canonical_value(states):
    sparse, dense = (hidden.two_steps(first_model(states[0], s), states[1], 1) for s in "ba")
    assert np.count_nonzero(sparse.transitions[1, 2:], axis=-1).max() == 2
    assert dense.transitions[1].all()


@pytest.mark.parametrize("structure", ["a", "b", "c"])
def test_em_never_lowers_the_likelihood(states, structure):
    model, speech, scores = first_model(states[0], structure, gaussians=14), states[1], []
    for update in [hidden.with_new_tables] * 6 + [
        hidden.with_new_gaussians,
        hidden.with_new_tables,
    ] * 6:
        found = hidden.posteriors(model, speech)
        scores.append(found.log_likelihood)
        model = update(model, speech, found)
    assert np.diff(scores).min() > -0.01  # single precision, over 2,400 frames
    assert scores[-1] > scores[6] > scores[0] + 10


def test_the_tables_learn_the_planted_nasalisation_and_nothing_else(states):
    aligned, speech = states
    without_it = replace(
        aligned, frames=[*aligned.frames[:3], aligned.frames[2], *aligned.frames[4:]]
    )
    model = without_it.deterministic([[0, 1, 2]], 1, np.random.default_rng(0))
    [line] = hidden.two_steps(aligned.with_free_features(model, 2), speech, 1).summary()["learned"]
    assert line.startswith("a 2/2: velum=nasal ")
    assert float(line.split()[-1]) == pytest.approx(0.6, abs=0.1)
