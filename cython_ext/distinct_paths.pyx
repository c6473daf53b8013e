"""N-best lists: the best path of each word sequence of a lattice, in order of cost.

The search is A* with exact costs to the end, and extends only the first arrival at a node with
given words. A node's arcs are sorted by their slack, and an arc is queued only once the one before
it has been taken. So the queue holds at most one entry for each step that has been taken.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t
from libcpp.pair cimport pair
from libcpp.queue cimport priority_queue
from libcpp.vector cimport vector

import numpy as np


cdef extern from "triple_map.h" nogil:
    cdef cppclass TripleMap:
        int32_t* at(int32_t, int32_t, int32_t) except +


cdef struct Step:  # the last arc of a path from the start
    int32_t place  # of the arc, in `by_slack`
    int32_t previous
    int32_t prefix  # the number of the word sequence before the arc


# The negated slack of a path, and its last step. The newest step wins a tie, so ties go deep.
ctypedef pair[double, int32_t] Entry


cdef class DistinctPaths:
    """Yields each path as an array of arcs. Arcs are sorted by source, and lead to higher nodes."""

    cdef const int32_t[::1] sources, targets, words, by_slack
    cdef double[::1] slacks  # how much an arc adds to the best path through its source
    cdef vector[int32_t] first_arc
    cdef vector[Step] steps
    cdef priority_queue[Entry] queue
    cdef TripleMap prefixes  # from a prefix and a word to the longer prefix
    cdef vector[int32_t] first_nodes  # by prefix: the node at which it was first extended
    cdef TripleMap extended  # a prefix's other nodes; most prefixes have none
    cdef int32_t end

    def __init__(
        self,
        int32_t n_nodes,
        const int32_t[::1] sources,
        const int32_t[::1] targets,
        const int32_t[::1] words,
        const double[::1] costs,
    ):
        cdef vector[double] rest = vector[double](n_nodes, INFINITY)
        cdef int32_t arc, node, n_arcs = sources.shape[0]
        self.sources, self.targets, self.words, self.end = sources, targets, words, n_nodes - 1
        self.first_arc.assign(n_nodes, n_arcs)
        self.slacks = np.empty(n_arcs)
        rest[self.end] = 0
        for arc in range(n_arcs - 1, -1, -1):
            node = sources[arc]
            rest[node], self.first_arc[node] = min(rest[node], costs[arc] + rest[targets[arc]]), arc
        for arc in range(n_arcs):  # It is exactly 0 on a node's best arc.
            self.slacks[arc] = costs[arc] + rest[targets[arc]] - rest[sources[arc]]
        self.by_slack = np.lexsort((self.slacks, sources)).astype(np.int32)
        self.first_nodes.push_back(-1)
        self._push(0, Step(-1, -1, 0))

    cdef int _push(self, double gain, Step step) except -1 nogil:
        self.queue.push(Entry(gain, self.steps.size()))
        self.steps.push_back(step)
        return 0

    cdef int _push_next_arc(self, double gain, Step step) except -1 nogil:
        """Queue the next best arc in the place of a step's own."""
        cdef int32_t arc = self.by_slack[step.place], other
        step.place += 1
        if step.place < self.sources.shape[0] and self.sources[step.place] == self.sources[arc]:
            other = self.by_slack[step.place]
            self._push(gain - (self.slacks[other] - self.slacks[arc]), step)
        return 0

    cdef int32_t _followed_by(self, int32_t prefix, int32_t word) except -1 nogil:
        cdef int32_t* longer = self.prefixes.at(prefix, word, 0)
        if not longer[0]:
            longer[0] = self.first_nodes.size()
            self.first_nodes.push_back(-1)
        return longer[0]

    cdef bint _is_first_arrival(self, int32_t prefix, int32_t node) except -1 nogil:
        if self.first_nodes[prefix] < 0:
            self.first_nodes[prefix] = node
            return True
        if self.first_nodes[prefix] == node:
            return False
        cdef int32_t* seen = self.extended.at(prefix, node, 0)
        cdef bint is_new = not seen[0]
        seen[0] = True
        return is_new

    cdef int32_t _next_end(self) except -2 nogil:
        """Return the last step of the next path, or -1 if there is none."""
        cdef int32_t number, arc, node, prefix
        cdef int64_t n_popped = 0
        cdef double gain
        cdef Step step
        while not self.queue.empty():
            gain, number = self.queue.top().first, self.queue.top().second
            self.queue.pop()
            n_popped += 1
            if n_popped % 65536 == 0:
                with gil:
                    PyErr_CheckSignals()
            step = self.steps[number]
            node, prefix = 0, step.prefix
            if number:
                self._push_next_arc(gain, step)
                arc = self.by_slack[step.place]
                node = self.targets[arc]
                if self.words[arc]:
                    prefix = self._followed_by(prefix, self.words[arc])
            if not self._is_first_arrival(prefix, node):
                continue
            if node == self.end:
                return number
            if self.first_arc[node] < self.sources.shape[0]:
                self._push(gain, Step(self.first_arc[node], number, prefix))
        return -1

    def __iter__(self):
        return self

    def __next__(self):
        cdef int32_t step
        with nogil:
            step = self._next_end()
        if step < 0:
            raise StopIteration
        path = []
        while step:
            path.append(self.by_slack[self.steps[step].place])
            step = self.steps[step].previous
        return np.array(path[::-1], np.int32)
