"""Acoustic streams, against a Viterbi search written out for each phone of each path."""

from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest

from tests.oracles import paths, random_lattice
from wfstfeat.acoustics.scorers.gmm import Gmm
from wfstfeat.arrays import floats, gather_runs, ints, offsets_of
from wfstfeat.hmm.inventory import LEAF, Context, Inventory, question_width
from wfstfeat.rescoring.acoustic import LatticeSegments

PHONES = ("SIL", "SPN", "X", "Y")


def random_model(random):
    """Each state asks one question, about a neighbour or its position."""
    counts = ints([3, 1, 2, 3])
    n_roots = counts.sum()
    nodes = [
        (root % Context.PHONE, root, n_roots + 2 * root, n_roots + 2 * root + 1)
        for root in range(n_roots)
    ]
    nodes += [(LEAF, unit, 0, 0) for unit in range(2 * n_roots)]
    questions = random.random((n_roots, question_width(len(PHONES)))) < 0.5
    loops = floats(random.uniform(0.2, 0.8, 2 * n_roots))
    means = floats(random.normal(0, 1, (2 * n_roots, 2)))
    ones = np.ones_like(means)
    gmm = Gmm(ints(np.arange(2 * n_roots + 1)), floats(ones[:, 0]), means, ones)
    return Inventory(PHONES, counts, ints(nodes), questions, loops), gmm


def with_empty_arcs(lattice):
    """Each arc is followed by one that has no phones and takes no time."""
    n, order = lattice.n_arcs, np.arange(lattice.n_arcs)
    frames = lattice.node_frames
    doubled = replace(
        lattice,
        words=ints(np.append(lattice.words, 0 * order)),
        costs=np.vstack([lattice.costs, 0 * lattice.costs]),
        segment_offsets=offsets_of(np.append(np.diff(lattice.segment_offsets), 0 * order)),
    )
    between = lattice.targets * (n + 1) - 1 - order
    node_frames = frames[-(-np.arange((len(frames) - 1) * (n + 1) + 1) // (n + 1))]
    sources = np.append(lattice.sources * (n + 1), between)
    targets = np.append(between, lattice.targets * (n + 1))
    return doubled.rewired(np.arange(2 * n), sources, targets, node_frames)


def best_states(inventory, scores, units):
    """The cost of one phone, and its unit at each frame, by trying every way to share them."""
    n = len(scores)
    if n < len(units):
        chosen = [units[int((t + 0.5) / n * len(units))] for t in range(n)]
        return sum(inventory.exit_costs[u] - scores[t, u] for t, u in enumerate(chosen)), chosen
    ways = []
    for cuts in combinations(range(1, n), len(units) - 1):
        lengths = np.diff([0, *cuts, n])
        chosen = np.repeat(units, lengths)
        moves = inventory.exit_costs[units] + (lengths - 1) * inventory.loop_costs[units]
        ways.append((moves.sum() - scores[np.arange(n), chosen].sum(), chosen.tolist()))
    return min(ways)


def slow_alignment(lattice, path, inventory, scores):
    rows = lattice.segments[gather_runs(lattice.segment_offsets, ints(path))[0]]
    phones, cost, states = [0, *rows[:, 0], 0], 0, []
    for i, (start, end) in enumerate(pairwise([*rows[:, 2], len(scores)])):
        _, units = inventory.hmms(ints([[phones[i], phones[i + 2], rows[i, 1], phones[i + 1]]]))
        phone_cost, chosen = best_states(inventory, scores[start:end], units)
        cost, states = cost + phone_cost, states + list(chosen)
    return cost, states


@pytest.mark.parametrize("seed", range(12))
def test_costs_and_occupancies_of_every_path(seed):
    random = np.random.default_rng(seed)
    lattice, (inventory, gmm) = random_lattice(random, 5, 9), random_model(random)
    lattice = with_empty_arcs(lattice) if seed % 2 else lattice
    lattice.check()
    features = floats(random.normal(0, 1, (lattice.n_frames, 2)))
    segments = LatticeSegments(lattice, inventory, ints(range(len(PHONES))))
    expanded, aligner = segments.lattice, segments.aligner(gmm, features)
    expanded.check()
    assert sorted(repr(expanded.hypothesis(np.array(p))) for p in paths(expanded)) == sorted(
        repr(lattice.hypothesis(np.array(p))) for p in paths(lattice)
    )

    costs, shares = segments.arc_costs(aligner), np.zeros(expanded.n_arcs)
    expected = np.zeros((lattice.n_frames, gmm.n_units))
    for path in paths(expanded):
        cost, states = slow_alignment(expanded, path, inventory, gmm.log_scores(features))
        assert costs[list(path)].sum() == pytest.approx(cost, abs=1e-3)
        shares[list(path)] += (share := random.random())
        expected[np.arange(len(states)), states] += share
    assert segments.occupancies(aligner, shares) == pytest.approx(expected, abs=1e-4)
