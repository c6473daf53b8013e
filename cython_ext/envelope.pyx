"""Every best path of a lattice whose arcs cost base + step * slope, for steps in an interval.

A path's cost is a line in the step, and the best paths form the lower envelope of those lines.
Given the best paths at an interval's ends, the search looks where their lines cross: either
nothing beats them there, and that is a corner, or the interval splits in two.

Each split drops the arcs that cannot be on the envelope. The best cost through an arc is concave,
so it lies above its chord, while the envelope lies below the two lines. An arc whose chord is
above the lines at both ends and at the crossing is therefore of no use anywhere between.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t
from libcpp.vector cimport vector

import numpy as np

include "to_array.pxi"

cdef double TIE = 1e-7  # costs this close are equal


cdef struct Arc:
    int32_t source
    int32_t target
    int32_t word
    float slack_low  # at the interval's low end: the best path through it, less the best path
    float slack_high
    float slack  # at the step that was last solved
    double base
    double slope


cdef struct Path:
    double base
    double slope
    int32_t begin  # its words, last first, are words[begin:end]
    int32_t end


cdef inline double cost_at(Path path, double step) noexcept nogil:
    return path.base + step * path.slope


@cython.final
cdef class Envelope:
    cdef vector[Arc] arcs  # a stack: each interval's arcs are above those of the one around it
    cdef vector[double] to, rest
    cdef vector[int32_t] last_arc, words, spans
    cdef vector[double] corners

    cdef int solve(self, size_t begin, double step, Path* path) except -1 nogil:
        """Find the best path over the arcs from `begin` up, and set their `slack`."""
        cdef Arc* arcs = self.arcs.data()
        cdef Arc* arc
        cdef double* to = self.to.data()
        cdef double* rest = self.rest.data()
        cdef Py_ssize_t i, end = self.arcs.size(), node = self.to.size() - 1
        cdef double cost, best
        for i in range(<Py_ssize_t>begin, end):
            arc = arcs + i
            to[arc.source] = to[arc.target] = rest[arc.source] = rest[arc.target] = INFINITY
        to[0] = rest[node] = 0
        for i in range(<Py_ssize_t>begin, end):
            arc = arcs + i
            cost = to[arc.source] + (arc.base + step * arc.slope)
            to[arc.target] = min(to[arc.target], cost)
        best = to[node]
        for i in range(end - 1, <Py_ssize_t>begin - 1, -1):
            arc = arcs + i
            cost = (arc.base + step * arc.slope) + rest[arc.target]
            rest[arc.source] = min(rest[arc.source], cost)
            arc.slack = to[arc.source] + cost - best
        self.trace(begin, step, path)
        return 0

    cdef int trace(self, size_t begin, double step, Path* path) except -1 nogil:
        """As in sweeps.best_arcs, the lower word wins a tie."""
        cdef vector[int32_t] tight
        cdef const Arc* arc
        cdef size_t i
        cdef int32_t node = self.to.size() - 1
        cdef int32_t* last
        cdef double excess
        for i in range(begin, self.arcs.size()):
            if self.arcs[i].slack < 1e-4:
                tight.push_back(i)
                self.last_arc[self.arcs[i].target] = -1
        for i in range(tight.size()):
            arc = &self.arcs[tight[i]]
            last = &self.last_arc[arc.target]
            excess = self.to[arc.source] + (arc.base + step * arc.slope) - self.to[arc.target]
            if excess < 1e-9 and (last[0] < 0 or arc.word < self.arcs[last[0]].word):
                last[0] = tight[i]
        path[0] = Path(0, 0, self.words.size(), 0)
        while node:
            arc = &self.arcs[self.last_arc[node]]
            path.base, path.slope, node = path.base + arc.base, path.slope + arc.slope, arc.source
            if arc.word:
                self.words.push_back(arc.word)
        path.end = self.words.size()
        return 0

    cdef int add(self, double step, Path path) except -1 nogil:
        self.corners.push_back(step)
        self.spans.push_back(path.begin)
        self.spans.push_back(path.end)
        return 0

    cdef int split(
        self, size_t begin, size_t end, bint is_left, double low, Path left, double high, Path right
    ) except -1 nogil:
        """Add the corners between `low` and `high`.

        The interval is the left or the right part of the one with arcs[begin:end], whose `slack`
        is for the end that is new.
        """
        if cost_at(right, low) - cost_at(left, low) <= TIE:
            return self.add(low, right)
        if cost_at(left, high) - cost_at(right, high) <= TIE:
            return self.add(high, right)
        cdef double step = (right.base - left.base) / (left.slope - right.slope)
        cdef double share = (step - low) / (high - low)
        cdef double margin = (
            cost_at(left, step) - (1 - share) * cost_at(left, low) - share * cost_at(right, high)
        )
        cdef float limit = margin * 1.0001 + 1e-4, low_share = 1 - share, high_share = share
        cdef size_t i, top = self.arcs.size()
        cdef Arc arc
        cdef Path middle
        for i in range(begin, end):
            arc = self.arcs[i]
            if is_left:
                arc.slack_high = arc.slack
            else:
                arc.slack_low = arc.slack
            if (
                min(arc.slack_low, arc.slack_high) <= 1e-4
                or low_share * arc.slack_low + high_share * arc.slack_high <= limit
            ):
                self.arcs.push_back(arc)
        self.solve(top, step, &middle)
        if cost_at(middle, step) >= cost_at(left, step) - TIE:
            self.add(step, right)
        else:
            end = self.arcs.size()
            self.split(top, end, True, low, left, step, middle)
            self.split(top, end, False, step, middle, high, right)
        self.arcs.resize(top)
        return 0


def lower_envelope(
    int32_t n_nodes,
    const int32_t[::1] sources,
    const int32_t[::1] targets,
    const int32_t[::1] words,
    const double[::1] bases,
    const double[::1] slopes,
    double low,
    double high,
):
    """Return (corners, words, spans), with a corner and a span for each path.

    A path is the best from its corner on, and words[begin:end] are its words, last first.
    """
    cdef Envelope envelope = Envelope()
    cdef Py_ssize_t i, n_arcs = sources.shape[0]
    cdef Path left, right
    with nogil:
        envelope.to.resize(n_nodes)
        envelope.rest.resize(n_nodes)
        envelope.last_arc.resize(n_nodes)
        envelope.arcs.reserve(3 * n_arcs)
        for i in range(n_arcs):
            envelope.arcs.push_back(
                Arc(sources[i], targets[i], words[i], 0, 0, 0, bases[i], slopes[i])
            )
        envelope.solve(0, low, &left)
        for i in range(n_arcs):
            envelope.arcs[i].slack_low = envelope.arcs[i].slack
        envelope.solve(0, high, &right)
        envelope.add(low, left)
        envelope.split(0, n_arcs, True, low, left, high, right)
    spoken = to_array(envelope.words.data(), envelope.words.size(), np.int32)
    spans = to_array(envelope.spans.data(), envelope.spans.size(), np.int32).reshape(-1, 2)
    corners = to_array(envelope.corners.data(), envelope.corners.size(), np.float64)
    return corners, spoken, spans
