"""Composition of a lattice with a weighted acceptor, visiting only the pairs of states it needs."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint8_t
from libcpp.algorithm cimport lower_bound
from libcpp.vector cimport vector

import numpy as np

include "ngram_capsule.pxi"
include "to_array.pxi"


cdef struct Reached:
    int32_t state
    double cost


cdef struct Pair:  # a node of the result
    int32_t state
    int32_t number  # in order of creation


cdef bint relax(vector[Reached]& frontier, int32_t state, double cost) except -1 nogil:
    cdef size_t i
    for i in range(frontier.size()):
        if frontier[i].state == state:
            if cost >= frontier[i].cost - 1e-9:  # or rounding could gain round a cycle for ever
                return False
            frontier[i].cost = cost
            return True
    frontier.push_back(Reached(state, cost))
    return True


cdef class Acceptor:
    """What composition asks of a model. As it stands, it accepts nothing."""

    cdef int32_t start

    cdef int close(self, vector[Reached]& frontier) except -1 nogil:
        """Add the states that epsilons lead to."""
        return 0

    cdef int read(self, Reached at, int32_t label, vector[Reached]& frontier) except -1 nogil:
        """Add the states that the label leads to."""
        return 0

    cdef double final_cost(self, int32_t state) except? -1 nogil:
        return INFINITY

    cdef int finish(self, vector[Reached]& frontier) except -1 nogil:
        """Replace the frontier by its cheapest way to end, as state -1, or by nothing."""
        cdef double best = INFINITY
        cdef size_t i
        self.close(frontier)
        for i in range(frontier.size()):
            best = min(best, frontier[i].cost + self.final_cost(frontier[i].state))
        frontier.assign(best < INFINITY, Reached(-1, best))
        return 0


@cython.final
cdef class NgramAcceptor(Acceptor):
    """For one thread. A label is a word id plus 1, or else -1 for a word outside the model."""

    cdef object capsule
    cdef LmReader* reader
    cdef double start_cost, outside_cost

    def __cinit__(self, capsule, double outside_cost):
        self.capsule, self.reader, self.outside_cost = capsule, reader_in(capsule), outside_cost
        cdef LmStep start = self.reader.start()
        self.start, self.start_cost = start.state, start.cost

    cdef int read(self, Reached at, int32_t label, vector[Reached]& frontier) except -1 nogil:
        cdef LmStep step = self.reader.step(at.state, label - 1 if label > 0 else -1)
        cdef double cost = at.cost + step.cost + (0 if label > 0 else self.outside_cost)
        if cost < INFINITY:
            relax(frontier, step.state, cost)
        return 0

    cdef double final_cost(self, int32_t state) except? -1 nogil:
        return self.start_cost + self.reader.end_cost(state)


@cython.final
cdef class FstAcceptor(Acceptor):
    """A state's arcs are sorted by label, and label 0 is epsilon. No epsilon cycle is negative."""

    cdef const int32_t[::1] offsets, labels, targets
    cdef const double[::1] costs, final_costs

    def __init__(self, start, offsets, labels, targets, costs, final_costs):
        self.start, self.offsets, self.labels, self.targets = start, offsets, labels, targets
        self.costs, self.final_costs = costs, final_costs

    def __reduce__(self):
        arcs = (self.offsets.base, self.labels.base, self.targets.base, self.costs.base)
        return FstAcceptor, (self.start, *arcs, self.final_costs.base)

    cdef int close(self, vector[Reached]& frontier) except -1 nogil:
        cdef bint changed = True
        cdef size_t i
        cdef int32_t arc, state
        cdef double cost
        while changed:
            changed = False
            for i in range(frontier.size()):
                state = frontier[i].state
                for arc in range(self.offsets[state], self.offsets[state + 1]):
                    if self.labels[arc]:
                        break
                    cost = frontier[i].cost + self.costs[arc]
                    changed |= relax(frontier, self.targets[arc], cost)
        return 0

    cdef int read(self, Reached at, int32_t label, vector[Reached]& frontier) except -1 nogil:
        cdef int32_t* labels = <int32_t*>&self.labels[0]
        cdef int32_t begin = self.offsets[at.state], end = self.offsets[at.state + 1]
        cdef int32_t arc = lower_bound(labels + begin, labels + end, label) - labels
        while arc < end and labels[arc] == label:
            relax(frontier, self.targets[arc], at.cost + self.costs[arc])
            arc += 1
        return 0

    cdef double final_cost(self, int32_t state) except? -1 nogil:
        return self.final_costs[state]


@cython.final
cdef class Composer:
    cdef Acceptor acceptor
    cdef const int32_t[::1] sources, targets, label_offsets, labels
    cdef vector[vector[Pair]] pairs  # by lattice node, sorted by state
    cdef int32_t n_pairs
    cdef vector[Reached] frontier, previous
    cdef vector[int32_t] table  # rows of lattice arc, source pair and target pair
    cdef vector[double] costs

    cdef int32_t pair_at(self, int32_t node, int32_t state) except -1 nogil:
        cdef vector[Pair]* pairs = &self.pairs[node]
        cdef size_t low = 0, high = pairs.size(), middle
        while low < high:
            middle = (low + high) // 2
            if pairs[0][middle].state < state:
                low = middle + 1
            else:
                high = middle
        if low == pairs.size() or pairs[0][low].state != state:
            pairs.insert(pairs.begin() + low, Pair(state, self.n_pairs))
            self.n_pairs += 1
        return pairs[0][low].number

    cdef int follow(self, Pair source, int32_t arc) except -1 nogil:
        cdef int32_t place
        cdef size_t i
        self.frontier.assign(1, Reached(source.state, 0))
        for place in range(self.label_offsets[arc], self.label_offsets[arc + 1]):
            self.acceptor.close(self.frontier)
            self.previous.swap(self.frontier)
            self.frontier.clear()
            for i in range(self.previous.size()):
                self.acceptor.read(self.previous[i], self.labels[place], self.frontier)
        if <size_t>self.targets[arc] == self.pairs.size() - 1:
            self.acceptor.finish(self.frontier)
        for i in range(self.frontier.size()):
            self.table.push_back(arc)
            self.table.push_back(source.number)
            self.table.push_back(self.pair_at(self.targets[arc], self.frontier[i].state))
            self.costs.push_back(self.frontier[i].cost)
        return 0

    cdef int run(self) except -1 nogil:
        cdef int32_t arc, node, begin = 0, end = 0
        cdef size_t i
        self.pair_at(0, self.acceptor.start)
        for node in range(<int32_t>self.pairs.size()):
            while end < self.sources.shape[0] and self.sources[end] == node:
                end += 1
            for i in range(self.pairs[node].size()):
                for arc in range(begin, end):
                    self.follow(self.pairs[node][i], arc)
            begin = end
        return 0

    cdef int renumber(self, int32_t[::1] nodes, uint8_t[::1] is_useful) except -1 nogil:
        """Number the pairs in topological order, and mark the arcs that lead to the end."""
        cdef vector[int32_t] numbers = vector[int32_t](self.n_pairs)
        cdef vector[uint8_t] reaches_end = vector[uint8_t](self.n_pairs)
        cdef int32_t node, number = 0
        cdef Py_ssize_t i
        cdef int32_t* row
        for node in range(<int32_t>self.pairs.size()):
            for i in range(<Py_ssize_t>self.pairs[node].size()):
                numbers[self.pairs[node][i].number], nodes[number] = number, node
                number += 1
        reaches_end[number - 1] = not self.pairs.back().empty()
        for i in range(<Py_ssize_t>self.costs.size() - 1, -1, -1):
            row = &self.table[3 * i]
            row[1], row[2] = numbers[row[1]], numbers[row[2]]
            is_useful[i] = reaches_end[row[2]]
            reaches_end[row[1]] |= is_useful[i]
        return 0


def compose(int32_t n_nodes, sources, targets, label_offsets, labels, Acceptor acceptor not None):
    """Return (arcs, sources, targets, costs, nodes); there are no arcs if no path is accepted.

    Lattice arc a reads labels[label_offsets[a]:label_offsets[a + 1]]. `arcs` and `nodes` say which
    of the lattice's each new one copies, and `costs` are the acceptor's.
    """
    cdef Composer composer = Composer()
    composer.acceptor, composer.sources, composer.targets = acceptor, sources, targets
    composer.label_offsets, composer.labels = label_offsets, labels
    composer.pairs.resize(n_nodes)
    with nogil:
        composer.run()
    nodes, is_useful = np.empty(composer.n_pairs, np.int32), np.empty(composer.costs.size(), bool)
    composer.renumber(nodes, is_useful.view(np.uint8))
    table = to_array(composer.table.data(), composer.table.size(), np.int32).reshape(-1, 3)
    costs = to_array(composer.costs.data(), composer.costs.size(), np.float64)
    return (*table[is_useful].T, costs[is_useful], nodes)
