"""Dynamic programming over lattices.

Arcs are sorted by source and lead to higher nodes. Node 0 is the start and the last is the end.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t
from libcpp.vector cimport vector

import numpy as np


def best_arcs(
    int32_t n_nodes,
    const int32_t[::1] sources,
    const int32_t[::1] targets,
    const int32_t[::1] words,
    const double[::1] costs,
):
    """The arcs of the cheapest path, in order. Between homophones that tie, the lower word wins."""
    cdef vector[double] best = vector[double](n_nodes, INFINITY)
    cdef vector[int32_t] last_arc = vector[int32_t](n_nodes, -1)
    cdef vector[int32_t] path
    cdef int32_t arc, target, node = n_nodes - 1
    cdef double cost
    with nogil:
        best[0] = 0
        for arc in range(sources.shape[0]):
            target, cost = targets[arc], best[sources[arc]] + costs[arc]
            if cost < best[target] or (
                cost == best[target] < INFINITY and words[arc] < words[last_arc[target]]
            ):
                best[target], last_arc[target] = cost, arc
        while last_arc[node] >= 0:
            path.push_back(last_arc[node])
            node = sources[last_arc[node]]
    return np.array(path, np.int32)[::-1]


cdef inline void add_deletions(int32_t* row, int32_t length) noexcept nogil:
    cdef int32_t j
    for j in range(length):
        row[j + 1] = min(row[j + 1], row[j] + 1)


def edit_distances(
    int32_t n_nodes,
    const int32_t[::1] sources,
    const int32_t[::1] targets,
    const int32_t[::1] words,
    const int32_t[::1] reference,
):
    """table[n, j]: the fewest edits between reference[:j] and a path to node n. Word 0 is free."""
    cdef int32_t length = reference.shape[0], word, j
    cdef int32_t[:, ::1] table = np.full((n_nodes, length + 1), 1 << 30, np.int32)
    cdef int32_t* before
    cdef int32_t* after
    cdef Py_ssize_t arc
    with nogil:
        table[0, 0] = 0
        for arc in range(sources.shape[0]):
            before, after, word = &table[sources[arc], 0], &table[targets[arc], 0], words[arc]
            if arc == 0 or sources[arc] != sources[arc - 1]:
                add_deletions(before, length)
            for j in range(length + 1):
                after[j] = min(after[j], before[j] + (word != 0))
            for j in range(length if word else 0):
                after[j + 1] = min(after[j + 1], before[j] + (word != reference[j]))
        add_deletions(&table[n_nodes - 1, 0], length)
    return table.base
