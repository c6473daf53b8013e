"""A lattice's expected edit distance from a word sequence, and where its arcs fall on it.

This is the recursion of Xu, Povey, Mangu and Zhu (2011), whose result is an upper bound. Arcs are
sorted by source and lead to higher nodes. Word 0 is no word.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint8_t
from libcpp.vector cimport vector

import numpy as np

include "to_array.pxi"

cdef enum:
    PAIR
    ARC_ALONE
    PLACE_ALONE

cdef double BETWEEN_PLACES = 1e-5  # so that an extra word takes an empty place if it can
cdef double NEGLIGIBLE = 1e-7


@cython.final
cdef class Recursion:
    """At node n, from lows[n] to highs[n] places are done. Neither falls along an arc."""

    cdef const int32_t[::1] sources, targets, words, lows, highs, places
    cdef const double[::1] shares
    cdef vector[Py_ssize_t] origins  # where each node's cell for no places would be
    cdef vector[double] distances, masses, row
    cdef vector[uint8_t] moves
    cdef vector[int32_t] pairs
    cdef vector[double] pair_masses

    cdef inline void extend(self, int32_t arc) noexcept nogil:
        """Fill `row` and `moves` for the paths that end with this arc."""
        cdef int32_t source = self.sources[arc], word = self.words[arc], done
        cdef int32_t low = self.lows[source], high = self.highs[source]
        cdef Py_ssize_t origin = self.origins[source]
        cdef double cost, other, alone = 1 + BETWEEN_PLACES if word else 0
        cdef uint8_t move
        for done in range(low, self.highs[self.targets[arc]] + 1):
            cost, move = INFINITY, PAIR
            if low < done <= high + 1:
                cost = self.distances[origin + done - 1] + (word != self.places[done - 1])
            if done <= high and self.distances[origin + done] + alone < cost:
                cost, move = self.distances[origin + done] + alone, ARC_ALONE
            if done > low:
                other = self.row[done - 1] + (self.places[done - 1] != 0)
                if other < cost:
                    cost, move = other, PLACE_ALONE
            self.row[done], self.moves[done] = cost, move

    cdef void forward(self) noexcept nogil:
        cdef int32_t arc, done, target
        for done in range(self.highs[0]):
            self.distances[done + 1] = self.distances[done] + (self.places[done] != 0)
        for arc in range(self.sources.shape[0]):
            self.extend(arc)
            target = self.targets[arc]
            for done in range(self.lows[target], self.highs[target] + 1):
                self.distances[self.origins[target] + done] += self.shares[arc] * self.row[done]

    cdef int backward(self) except -1 nogil:
        cdef int32_t arc, done, source, target
        cdef double mass
        self.masses[self.masses.size() - 1] = 1
        for arc in range(self.sources.shape[0] - 1, -1, -1):
            self.extend(arc)
            source, target, mass = self.sources[arc], self.targets[arc], 0
            for done in range(self.highs[target], self.lows[source] - 1, -1):
                if done >= self.lows[target]:
                    mass += self.shares[arc] * self.masses[self.origins[target] + done]
                if self.moves[done] == PLACE_ALONE:
                    continue
                self.masses[self.origins[source] + done - (self.moves[done] == PAIR)] += mass
                if self.moves[done] == PAIR and self.words[arc] and mass > NEGLIGIBLE:
                    self.pairs.push_back(done - 1)
                    self.pairs.push_back(arc)
                    self.pair_masses.push_back(mass)
                mass = 0
        return 0


def align_arcs(sources, targets, words, shares, lows, highs, places):
    """Rows of (place, word arc), the probability of each, and the expected distance.

    `shares` are the arcs' probabilities given their targets. `lows` starts with 0, and `highs` ends
    with the number of places.
    """
    cdef Recursion r = Recursion()
    cdef Py_ssize_t node, n_cells = 0
    r.sources, r.targets, r.words, r.shares = sources, targets, words, shares
    r.lows, r.highs, r.places = lows, highs, places
    with nogil:
        for node in range(r.lows.shape[0]):
            r.origins.push_back(n_cells - r.lows[node])
            n_cells += r.highs[node] - r.lows[node] + 1
        r.distances.resize(n_cells)
        r.masses.resize(n_cells)
        r.row.resize(r.places.shape[0] + 1)
        r.moves.resize(r.places.shape[0] + 1)
        r.forward()
        r.backward()
    return (
        to_array(r.pairs.data(), r.pairs.size(), np.int32).reshape(-1, 2),
        to_array(r.pair_masses.data(), r.pair_masses.size(), np.float64),
        r.distances.back(),
    )
