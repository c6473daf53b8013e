"""Dynamic programming over lattices.

Arcs are sorted by source and lead to higher nodes. Node 0 is the start and the last is the end.
"""

from libc.math cimport INFINITY, exp, log1p
from libc.stdint cimport int32_t, int64_t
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


cdef inline double log_add(double a, double b) noexcept nogil:
    """The cost of two alternatives together."""
    cdef double low = min(a, b), gap = max(a, b) - low
    return low - log1p(exp(-gap)) if gap < 30 else low


def arc_slacks(
    int32_t n_nodes,
    const int32_t[::1] sources,
    const int32_t[::1] targets,
    const double[::1] costs,
    bint sum_paths,
):
    """For each arc, how much worse the best path through it is than the best of all; and its cost.

    With `sum_paths`, paths add up instead, and a slack is the negative log of the arc's posterior.
    """
    cdef vector[double] to = vector[double](n_nodes, INFINITY), rest = to
    cdef double[::1] slacks = np.empty(sources.shape[0])
    cdef Py_ssize_t arc
    cdef double cost
    cdef double* best
    with nogil:
        to[0] = rest[n_nodes - 1] = 0
        for arc in range(sources.shape[0]):
            best, cost = &to[targets[arc]], to[sources[arc]] + costs[arc]
            best[0] = log_add(best[0], cost) if sum_paths else min(best[0], cost)
        for arc in range(sources.shape[0] - 1, -1, -1):
            best, cost = &rest[sources[arc]], costs[arc] + rest[targets[arc]]
            best[0] = log_add(best[0], cost) if sum_paths else min(best[0], cost)
            slacks[arc] = to[sources[arc]] + cost - to[n_nodes - 1]
    return slacks.base, to[n_nodes - 1]


def longest_paths(
    int32_t n_nodes,
    const int32_t[::1] sources,
    const int32_t[::1] targets,
    const int32_t[::1] lengths,
):
    """By node, the length of the longest path into it; or None if there is a cycle.

    Unlike the others, it takes arcs and nodes in any order. A node that no arc enters has 0.
    """
    cdef vector[int32_t] n_waiting = vector[int32_t](n_nodes), ready
    cdef vector[int32_t] last_arc = vector[int32_t](n_nodes, -1)
    cdef vector[int32_t] earlier_arc = vector[int32_t](sources.shape[0])
    cdef int64_t[::1] longest = np.full(n_nodes, -(1 << 62), np.int64)
    cdef int32_t arc, node, target, n_done = 0
    with nogil:
        for arc in range(sources.shape[0]):
            earlier_arc[arc], last_arc[sources[arc]] = last_arc[sources[arc]], arc
            n_waiting[targets[arc]] += 1
        for node in range(n_nodes):
            if not n_waiting[node]:
                longest[node] = 0
                ready.push_back(node)
        while not ready.empty():
            node, n_done = ready.back(), n_done + 1
            ready.pop_back()
            arc = last_arc[node]
            while arc >= 0:
                target = targets[arc]
                longest[target] = max(longest[target], longest[node] + lengths[arc])
                n_waiting[target] -= 1
                if not n_waiting[target]:
                    ready.push_back(target)
                arc = earlier_arc[arc]
    return longest.base if n_done == n_nodes else None
