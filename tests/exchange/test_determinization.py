from dataclasses import replace

import numpy as np
import pytest

from tests.oracles import paths, random_lattice
from wfstfeat.arrays import floats, ints
from wfstfeat.lattice import determinization
from wfstfeat.lattice.determinization import determinized


def all_paths(lattice, made=None):
    """Each path's cost, words and original arcs, cheapest first."""
    found, costs = paths(lattice), lattice.weighted_costs()
    if made:
        frames = np.zeros(made.targets.max() + 1, np.int32)
        frames[made.targets] = lattice.node_frames[lattice.targets[made.arcs]]
        copy = lattice.rewired(made.arcs, made.sources, made.targets, frames)
        copy.check()
        found = [made.arcs[list(path)] for path in paths(copy)]
    rows = (
        (costs[list(p)].sum(), tuple(filter(None, lattice.words[list(p)])), tuple(p)) for p in found
    )
    return sorted(rows)


def best_of_each(rows):
    return sorted({words: (cost, words, arcs) for cost, words, arcs in reversed(rows)}.values())


@pytest.mark.parametrize("seed", range(30))
def test_each_word_sequence_keeps_just_its_best_path(seed):
    lattice = random_lattice(np.random.default_rng(seed), 8, 22)
    made = determinized(lattice, lattice.words)
    assert made.beam == np.inf
    assert all_paths(lattice, made) == best_of_each(all_paths(lattice))


@pytest.mark.parametrize("seed", range(10))
def test_at_the_limit_the_best_sequences_are_kept(seed, monkeypatch):
    monkeypatch.setattr(determinization, "_LEAST_ARCS", 1)
    monkeypatch.setattr(determinization, "_MAX_GROWTH", 1)
    lattice = random_lattice(np.random.default_rng(seed), 9, 28)
    made, expected = determinized(lattice, lattice.words), best_of_each(all_paths(lattice))
    near = [row for row in expected if row[0] < expected[0][0] + made.beam - 1e-6]
    assert 0 < len(near) <= len(found := all_paths(lattice, made)) < len(expected)
    assert found[: len(near)] == near
    assert set(found) <= set(expected)


def test_a_lattice_whose_subsets_never_repeat_is_bounded():
    """Any word can last one frame or two, and all paths tie, so no beam could bound the work."""
    n_nodes, lattice = 400, random_lattice(np.random.default_rng(0))
    random = np.random.default_rng(0)
    rows = [
        (n, n + d, w)
        for n in range(n_nodes)
        for d in (1, 2)
        for w in random.choice(3, 2, False) + 1
    ]
    sources, targets, words = (
        ints(c) for c in zip(*(r for r in rows if r[1] < n_nodes), strict=True)
    )
    frames, costs = ints(range(n_nodes)), floats(np.zeros((len(words), 3)))
    lattice = replace(
        lattice, node_frames=frames, sources=sources, targets=targets, words=words, costs=costs
    )
    made = determinized(lattice, words)
    assert made.beam == 0
    assert n_nodes / 2 <= len(made.arcs) < 50 * len(words)
