"""Expanding and cutting lattices for the streams that read sentences."""

from dataclasses import replace

import numpy as np
import pytest

from tests.oracles import paths, random_lattice
from wfstfeat.lattice.lattice import end_to_end
from wfstfeat.lattice.operations import cut_at_pauses, n_best
from wfstfeat.rescoring.expansion import expanded


def described(lattice):
    """Every path, as its words, times and cost."""
    costs, ends = lattice.weighted_costs(), lattice.node_frames[lattice.targets]
    arcs = map(list, paths(lattice))
    return sorted((*lattice.words[p], *ends[p], round(costs[p].sum(), 4)) for p in arcs)


def words_of(prefixes, prefix):
    return [*words_of(prefixes, prefixes.parents[prefix]), prefixes.words[prefix]] if prefix else []


@pytest.mark.parametrize("merged_after", [1, 2, 99])
@pytest.mark.parametrize("seed", range(15))
def test_all_paths_are_kept_and_each_history_ends_with_the_paths_own_words(seed, merged_after):
    lattice = random_lattice(np.random.default_rng(seed))
    result, prefixes, arc_prefixes = expanded(lattice, 10**6, merged_after)
    result.check()
    assert described(result) == described(lattice)
    best = tuple(result.best_arcs())
    for path in paths(result):
        said, n_exact = [], 99 if path == best else merged_after + 1
        for arc in path:
            if result.words[arc]:
                said.append(result.words[arc])
                assert words_of(prefixes, arc_prefixes[arc])[-n_exact:] == said[-n_exact:]


@pytest.mark.parametrize("seed", range(15))
def test_a_budget_keeps_the_best_sentences(seed):
    lattice = random_lattice(np.random.default_rng(seed), 9, 24)
    sizes = []
    for n_paths in (1, 3, 10):
        result, prefixes, _ = expanded(lattice, n_paths)
        result.check()
        assert set(described(result)) <= set(described(lattice))
        assert result.best() == lattice.best()
        assert len(set(range(len(prefixes.words))) - set(prefixes.parents)) <= n_paths
        sizes.append(len(n_best(result, 10**4)))
    assert sizes[0] < sizes[1] < sizes[2]


@pytest.mark.parametrize("seed", range(15))
def test_a_long_lattice_is_cut_and_joined_again(seed):
    random = np.random.default_rng(seed)
    whole = end_to_end([random_lattice(random) for _ in range(12)])
    pieces = cut_at_pauses(whole, 1.0)
    assert len(pieces) > 3
    assert all(piece.seconds <= 1.0 for piece in pieces)
    for piece in pieces:
        piece.check()
    assert [w for piece in pieces for w in piece.best().words] == list(whole.best().words)
    for name in ("node_frames", "sources", "targets", "words", "costs", "segments"):
        assert np.array_equal(getattr(end_to_end(pieces), name), getattr(whole, name))


def test_a_lattice_with_no_shared_node_stays_whole():
    lattice = random_lattice(np.random.default_rng(0))
    targets = lattice.targets.copy()
    targets[1] = lattice.n_nodes - 1
    assert lattice.sources[1] == 0
    assert len(cut_at_pauses(replace(lattice, targets=targets), 0.05)) == 1
