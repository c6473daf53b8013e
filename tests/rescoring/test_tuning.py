from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from tests.oracles import random_lattice
from wfstfeat.arrays import floats
from wfstfeat.evaluation.comparison import Comparison, WordCodes
from wfstfeat.evaluation.word_errors import count_errors
from wfstfeat.formats.transcripts.hypotheses import Origin
from wfstfeat.rescoring.line_search import DevSet
from wfstfeat.rescoring.tuning import tune

START = {"am": 1.0, "lm": 1.0, "words": 0.0, "noise": 0.0, "flat": 0.25}
TRUTH = {"am": 0.02, "lm": 1.0, "words": -1.0, "noise": 0.0, "flat": 0.0}


def planted(seed, count, disturbance):
    """Lattices whose references are the best paths under TRUTH, give or take a disturbance."""
    random, lattices, references = np.random.default_rng(seed), [], {}
    for key in map(str, range(count)):
        lattice = random_lattice(random, 12, 40)
        extra = [random.normal(0, 9, lattice.n_arcs), 3 * lattice.arc_frames()]
        costs = floats(np.column_stack([lattice.costs * [50, 1, 1], *extra]))
        schema = replace(lattice.schema, weights=START)
        lattices.append(replace(lattice, schema=schema, origin=Origin(key), costs=costs))
        disturbed = floats(
            costs + np.outer(random.normal(0, disturbance, len(costs)), [0, 1, 0, 0, 0])
        )
        references[key] = replace(lattices[-1], costs=disturbed).best(TRUTH).text.split()
    return lattices, references, DevSet(lattices, references, WordCodes(Comparison(), schema.words))


def slow_errors(lattices, references, weights):
    named = dict(zip(START, weights, strict=True))
    pairs = ((references[one.origin.utterance], one.best(named).text.split()) for one in lattices)
    return sum(count_errors(*pair, Comparison()).errors for pair in pairs)


@pytest.mark.parametrize("seed", range(8))
def test_the_error_curve_is_exact_all_along_the_line(seed):
    lattices, references, dev = planted(seed, 4, 1)
    random = np.random.default_rng(seed)
    weights, direction = random.normal(0, 1, (2, 5)) * [0.02, 1, 1, 0.1, 1]
    curve = dev.along(weights, direction, -2, 3)
    assert len(curve.errors) > 3
    steps = np.concatenate(
        [curve.corners[:-1] + 1e-4, curve.corners[1:] - 1e-4, random.uniform(-2, 3, 40)]
    )
    for step in steps:
        expected = slow_errors(lattices, references, weights + step * direction)
        assert curve.errors[np.searchsorted(curve.corners, step) - 1] == expected


def test_planted_weights_are_found_and_a_constant_column_is_left_alone():
    lattices, references, dev = planted(0, 60, 0)
    tuned = tune(dev, START, 2, 0)
    assert slow_errors(lattices, references, START.values()) > 30
    assert slow_errors(lattices, references, tuned.values()) == 0
    assert tuned == pytest.approx(TRUTH | {"flat": 0.25}, rel=0.25, abs=0.02)
    assert tuned == tune(dev, START, 2, 0)


@pytest.mark.parametrize("seed", range(3))
def test_it_ends_no_worse_than_a_grid(seed):
    _, _, dev = planted(seed, 40, 1)
    grid = product(np.geomspace(0.005, 0.08, 7), [1], np.linspace(-3, 1, 5), [0, 0.03, 0.1], [0])
    tuned = tune(dev, START, 4, 0)
    assert dev.errors(np.array([*tuned.values()])) <= min(dev.errors(np.array(w)) for w in grid)
    assert min(tuned["am"], tuned["lm"], tuned["noise"]) >= 0


@pytest.mark.parametrize("seed", range(3))
def test_columns_that_only_count_the_words_keep_their_weights_and_the_scale(seed):
    lattices, references, _ = planted(seed, 30, 0)
    start, truth = START | {"am": 0.1, "noise": 1.0}, TRUTH | {"words": -3.0}
    for place, lattice in enumerate(lattices):
        counted = (lattice.words > 0)[:, None] * [2.3, 1, 0.7]  # as lm, words and noise
        costs = floats(np.column_stack([lattice.costs[:, 0], counted, lattice.costs[:, -1]]))
        lattices[place] = replace(lattice, costs=costs)
        references[lattice.origin.utterance] = lattices[place].best(truth).text.split()
    dev = DevSet(lattices, references, WordCodes(Comparison(), lattices[0].schema.words))
    tuned = tune(dev, start, 1, seed)
    assert dev.errors(dev.vector(tuned)) == 0 < dev.errors(dev.vector(start))
    assert (tuned["lm"], tuned["noise"]) == (1, 1)
    assert start["am"] / 3 < tuned["am"] < start["am"] * 3
