from dataclasses import replace

import numpy as np
import pytest

from tests.oracles import paths, random_lattice
from wfstfeat._ext import sweeps
from wfstfeat.lattice.operations import Density, n_best, pruned


def costs_of_paths(lattice):
    costs = lattice.weighted_costs()
    return {path: costs[list(path)].sum() for path in paths(lattice)}


@pytest.mark.parametrize("seed", range(20))
def test_n_best_pruning_and_posteriors_match_enumeration(seed):
    lattice = random_lattice(np.random.default_rng(seed))
    costs = costs_of_paths(lattice)
    best = {}
    for path in sorted(costs, key=costs.get):
        found = lattice.hypothesis(np.array(path))
        best.setdefault(found.text, found)
    assert n_best(lattice, 5) == list(best.values())[:5]
    assert n_best(lattice, 10_000) == list(best.values())

    for beam in (0, 3):
        kept = {arc for path in costs if costs[path] <= min(costs.values()) + beam for arc in path}
        smaller = pruned(lattice, beam)
        smaller.check()
        assert np.array_equal(smaller.costs, lattice.costs[sorted(kept)])

    posteriors, shares = np.zeros(lattice.n_arcs), np.exp(-np.array([*costs.values()]))
    for path, probability in zip(costs, shares / shares.sum(), strict=True):
        posteriors[list(path)] += probability
    arcs = (lattice.n_nodes, lattice.sources, lattice.targets, lattice.weighted_costs())
    slacks, total = sweeps.arc_slacks(*arcs, True)
    assert np.exp(-slacks) == pytest.approx(posteriors)
    assert np.exp(-total) == pytest.approx(shares.sum())


@pytest.mark.parametrize("seed", range(20))
def test_pruning_keeps_the_best_path_among_huge_costs(seed):
    random = np.random.default_rng(seed)
    lattice = random_lattice(random, n_nodes=60, n_arcs=70)
    scales = np.float32(10) ** random.integers(14, size=lattice.costs.shape, dtype=np.int8)
    lattice = replace(lattice, costs=lattice.costs * scales)
    (smaller := pruned(lattice, 0)).check()
    assert smaller.best() == lattice.best()


def test_a_single_path_has_density_one():
    lattice = pruned(random_lattice(np.random.default_rng(1), n_arcs=6), 0)
    figures = Density.of([lattice, lattice]).figures()
    assert figures == {"arcs": 2 * lattice.n_arcs, "arcs_across_a_frame": 1, "arcs_per_word": 1}
