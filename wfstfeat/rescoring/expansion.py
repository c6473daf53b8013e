"""Expanding the best part of a lattice, so that each arc has one history for a neural model.

A neural language model depends on all the words before, so an exact expansion is a tree of every
path. Here paths merge again once their last few words agree, and go on with the history of the
better one (Xu and others, "A pruned RNNLM lattice-rescoring algorithm", 2018). The best path is
taken first, and then the detours from what is there, best first. The work grows with the number of
detours, and the paths, which may combine any of them, grow exponentially.
"""

import heapq
from typing import NamedTuple

import numpy as np

from wfstfeat.arrays import Ints, ints
from wfstfeat.lattice.lattice import Lattice

MERGED_AFTER_WORDS = 3


class Prefixes:
    """A tree of word sequences. Prefix 0 is empty, and a parent comes before its children."""

    def __init__(self) -> None:
        self.parents, self.words = [0], [0]
        self._children: dict[tuple[int, int], int] = {}

    def extended(self, prefix: int, word: int) -> int:
        child = self._children.setdefault((prefix, word), len(self.words))
        if child == len(self.words):
            self.parents.append(prefix)
            self.words.append(word)
        return child


class Expansion(NamedTuple):
    lattice: Lattice
    prefixes: Prefixes
    arc_prefixes: Ints  # by arc: its history, followed by its own word if it has one


class _State(NamedTuple):
    node: int
    recent_words: tuple[int, ...]
    prefix: int


def _arcs_by_slack(lattice: Lattice) -> list[list[tuple[float, int]]]:
    """For each node, its arcs with what each adds to the best way to the end, best first."""
    rest = [0.0] * lattice.n_nodes
    ways: list[list[tuple[float, int]]] = [[] for _ in rest]
    sources, targets = lattice.sources.tolist(), lattice.targets.tolist()
    for arc, cost in reversed(list(enumerate(lattice.weighted_costs().tolist()))):
        source, total = sources[arc], cost + rest[targets[arc]]
        rest[source] = min(rest[source], total) if ways[source] else total
        ways[source].append((total, arc))
    return [
        [(total - best, arc) for total, arc in sorted(w)]
        for w, best in zip(ways, rest, strict=True)
    ]


def expanded(lattice: Lattice, n_paths: int, merged_after: int = MERGED_AFTER_WORDS) -> Expansion:
    """Take the best path and `n_paths` - 1 detours. One that needs no new prefix is free."""
    ways, targets, words = _arcs_by_slack(lattice), lattice.targets.tolist(), lattice.words.tolist()
    prefixes, end = Prefixes(), lattice.n_nodes - 1
    states = [_State(0, (), 0)]
    numbers: dict[tuple[int, tuple[int, ...]], int] = {}  # of states, by node and recent words
    arcs: list[tuple[int, int, int, int]] = []  # source, target, the lattice's arc, and prefix
    detours = [(slack, 0, arc) for slack, arc in ways[0]]
    while detours and n_paths:
        (slack, source, arc), n_prefixes = heapq.heappop(detours), len(prefixes.words)
        while True:
            node, (_, recent, prefix) = targets[arc], states[source]
            if word := words[arc]:
                recent, prefix = (*recent, word)[-merged_after:], prefixes.extended(prefix, word)
            target = numbers.setdefault((node, recent if node < end else ()), len(states))
            arcs.append((source, target, arc, prefix))
            if target < len(states):
                break
            states.append(_State(node, recent, prefix))
            if node == end:
                break
            for added, other in ways[node][1:]:
                heapq.heappush(detours, (slack + added, target, other))
            source, arc = target, ways[node][0][1]
        n_paths -= len(prefixes.words) > n_prefixes
    nodes = ints([state.node for state in states])
    order = np.argsort(nodes, kind="stable")
    places = np.argsort(order)
    arcs.sort(key=lambda arc: places[arc[0]])
    sources, ends, old_arcs, arc_prefixes = ints(arcs).T
    frames = lattice.node_frames[nodes[order]]
    lattice = lattice.rewired(old_arcs, places[sources], places[ends], frames)
    return Expansion(lattice, prefixes, ints(arc_prefixes))
