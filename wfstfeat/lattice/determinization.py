"""Keeping one path for each word sequence, as Kaldi's tools expect of a lattice."""

from typing import NamedTuple

import numpy as np

from wfstfeat._ext import sweeps
from wfstfeat._ext.determinization import determinize
from wfstfeat.arrays import Ints, ints
from wfstfeat.lattice.lattice import Lattice

# The limits, as multiples of the lattice's arcs. A small lattice counts as one of _LEAST_ARCS.
_MAX_GROWTH, _MAX_WORK = 10, 100
_LEAST_ARCS = 2000


class Determinized(NamedTuple):
    """Copies of a lattice's arcs between new nodes, in the order of a `Lattice`."""

    arcs: Ints
    sources: Ints
    targets: Ints
    beam: float  # No word sequence this close to the best is lost. It is infinite if none is.


def determinized(lattice: Lattice, labels: Ints) -> Determinized:
    """Keep the best path of each sequence of `labels`, which has an entry for each arc.

    Each copy keeps its arc's times, so two arcs from a node can have one label and different ends.
    That is the form that Kaldi's lattice-align-words gives to a determinized lattice.
    """
    size, last = max(lattice.n_arcs, _LEAST_ARCS), lattice.n_nodes - 1
    given = (lattice.n_nodes, lattice.sources, lattice.targets, labels, lattice.weighted_costs())
    nodes, copies, beam = determinize(*given, _MAX_GROWTH * size, _MAX_WORK * size)
    # The members are numbered in the order of their nodes, and all the ends become one.
    numbers = np.empty(len(nodes), np.int32)
    numbers[np.argsort(nodes, kind="stable")] = np.arange(len(nodes))
    end = np.count_nonzero(nodes < last)
    numbers = np.minimum(numbers, np.int32(end))
    copies = copies[np.lexsort((copies[:, 0], numbers[copies[:, 1]]))]
    arcs, sources, targets = copies[:, 0], numbers[copies[:, 1]], numbers[copies[:, 2]]
    slacks, _ = sweeps.arc_slacks(int(end) + 1, sources, targets, np.zeros(len(arcs)), False)
    kept = slacks < np.inf
    _, ends = np.unique([sources[kept], targets[kept]], return_inverse=True)
    sources, targets = ints(ends).reshape(2, -1)
    return Determinized(arcs[kept], sources, targets, beam)
