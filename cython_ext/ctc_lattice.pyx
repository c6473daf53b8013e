"""Viterbi alignment of a whole lattice with a CTC network's scores, forwards and backwards.

Each arc is a chain of states with self-loops, and a state reads one column of the costs. A node
stands at any boundary between frames within its own window. Arcs are sorted by source and lead to
higher nodes.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t
from libcpp.vector cimport vector

import numpy as np


cdef class LatticeTrellis:
    cdef const float[:, ::1] costs  # frames x columns
    cdef const int32_t[::1] offsets  # chain c has the states from offsets[c] to offsets[c + 1]
    cdef const int32_t[::1] columns  # by state
    cdef const uint8_t[::1] is_optional  # by state
    cdef const int32_t[::1] lows, highs  # by node: its first and last boundary, from 0 to frames
    cdef vector[double] states

    def __init__(self, costs, offsets, columns, is_optional, lows, highs):
        self.costs, self.lows, self.highs = costs, lows, highs
        self.offsets, self.columns, self.is_optional = offsets, columns, is_optional

    cdef int cross(
        self, int32_t chain, int32_t start, int32_t end, bint is_forward, double* into, double* out
    ) except -1 nogil:
        """Lower the costs `out` of the node `end` by those `into` the node `start`, via a chain."""
        cdef int32_t step = 1 if is_forward else -1
        cdef int32_t n_states = self.offsets[chain + 1] - self.offsets[chain]
        cdef int32_t first = self.offsets[chain] if is_forward else self.offsets[chain + 1] - 1
        cdef int32_t boundary = self.lows[start] if is_forward else self.highs[start]
        cdef int32_t last = self.highs[end] if is_forward else self.lows[end]
        cdef int32_t place, state, frame
        cdef double arriving, staying, best
        self.states.assign(n_states, INFINITY)
        while (last - boundary) * step >= 0:
            arriving, frame = INFINITY, boundary if is_forward else boundary - 1
            if self.lows[start] <= boundary <= self.highs[start]:
                arriving = into[boundary - self.lows[start]]
            for place in range(n_states):
                state, staying = first + step * place, self.states[place]
                best = min(arriving, staying)
                if boundary != last:
                    self.states[place] = best + self.costs[frame, self.columns[state]]
                arriving = best if self.is_optional[state] else staying
            if self.lows[end] <= boundary <= self.highs[end]:
                out[boundary - self.lows[end]] = min(out[boundary - self.lows[end]], arriving)
            boundary += step
        return 0

    def best_through(
        self, const int32_t[::1] sources, const int32_t[::1] targets, const int32_t[::1] chains
    ):
        """For each arc, the cost of the best alignment of any whole path through it.

        The windows of the first node and the last must each be one boundary.
        """
        cdef int64_t[::1] at = np.append(0, np.cumsum(np.subtract(self.highs, self.lows) + 1))
        cdef vector[double] to = vector[double](at[at.shape[0] - 1], INFINITY), rest = to, via
        cdef double[::1] best = np.full(sources.shape[0], np.inf)
        cdef Py_ssize_t arc, place
        cdef int32_t source, target
        with nogil:
            to[0] = rest[rest.size() - 1] = 0
            for arc in range(sources.shape[0]):
                source, target = sources[arc], targets[arc]
                self.cross(chains[arc], source, target, True, &to[at[source]], &to[at[target]])
            for arc in range(sources.shape[0] - 1, -1, -1):
                source, target = sources[arc], targets[arc]
                via.assign(at[source + 1] - at[source], INFINITY)
                self.cross(chains[arc], target, source, False, &rest[at[target]], via.data())
                for place in range(<Py_ssize_t>via.size()):
                    best[arc] = min(best[arc], to[at[source] + place] + via[place])
                    rest[at[source] + place] = min(rest[at[source] + place], via[place])
        return best.base
