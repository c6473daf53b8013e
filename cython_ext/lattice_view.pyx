"""Checking a lattice and reading a path out of it.

Most lattices are so small that numpy would spend far longer on its calls than on their work.
"""

cimport cython
from libc.math cimport isfinite, rint
from libc.stdint cimport int32_t, uint8_t
from libcpp.vector cimport vector

cdef enum:  # the columns of `segments`
    PHONE = 0
    POSITION = 1
    START = 2


cdef inline double seconds(int32_t frame, double start, double shift) noexcept:
    return rint((start + frame * shift) * 1e4) / 1e4


@cython.final
cdef class LatticeView:
    """Arrays of the wrong type or shape raise ValueError."""

    cdef const int32_t[:] node_frames, sources, targets, words, offsets
    cdef const int32_t[:, :] segments
    cdef const float[:, :] costs
    cdef object schema

    def __init__(self, lattice):
        self.node_frames, self.words = lattice.node_frames, lattice.words
        self.sources, self.targets = lattice.sources, lattice.targets
        self.offsets, self.segments = lattice.segment_offsets, lattice.segments
        self.costs, self.schema = lattice.costs, lattice.schema

    cdef bint shapes_agree(self) except -1:
        cdef Py_ssize_t arc, n_arcs = self.words.shape[0]
        if not (
            self.sources.shape[0] == self.targets.shape[0] == self.costs.shape[0] == n_arcs > 0
            and self.costs.shape[1] == len(self.schema.weights)
            and self.segments.shape[1] == START + 1
            and self.offsets.shape[0] == n_arcs + 1
            and self.offsets[0] == 0
            and self.offsets[n_arcs] == self.segments.shape[0]
        ):
            return False
        for arc in range(n_arcs):
            if self.offsets[arc] > self.offsets[arc + 1]:
                return False
        return True

    cdef bint is_connected(self) except -1:
        cdef Py_ssize_t arc, n_nodes = self.node_frames.shape[0], n_reached = 1
        cdef vector[uint8_t] reached = vector[uint8_t](n_nodes)
        cdef int32_t last = -1, source, target
        for arc in range(self.sources.shape[0]):
            source, target = self.sources[arc], self.targets[arc]
            if not (max(last, 0) <= source <= last + 1 and source < target < n_nodes):
                return False
            n_reached += not reached[target]
            reached[target], last = True, source
        return last == n_nodes - 2 and n_reached == n_nodes

    def flaw(self, int32_t n_positions):
        """Which of the invariants that the other kernels rely on is broken, if any."""
        cdef Py_ssize_t arc, row, column
        cdef int32_t start, end
        cdef int32_t n_words = len(self.schema.words), n_phones = len(self.schema.phones)
        if not self.shapes_agree():
            return "its arrays disagree"
        if not self.is_connected():
            return "it has a cycle or a dead end"
        for arc in range(self.words.shape[0]):
            start, end = self.node_frames[self.sources[arc]], self.node_frames[self.targets[arc]]
            for row in range(self.offsets[arc + 1] - 1, self.offsets[arc] - 1, -1):
                if not 0 <= self.segments[row, PHONE] < n_phones:
                    return "a phone is out of range"
                if not 0 <= self.segments[row, POSITION] < n_positions:
                    return "a position is out of range"
                if self.segments[row, START] >= end:
                    return "its times run backwards"
                end = self.segments[row, START]
            if end < start or self.node_frames[0] != 0:
                return "its times run backwards"
            if not 0 <= self.words[arc] < n_words:
                return "a word is out of range"
            for column in range(self.costs.shape[1]):
                if not isfinite(self.costs[arc, column]):
                    return "a cost is not finite"
        return None

    def read(self, list path, double start_seconds, make_word, make_phone):
        """The timed words along a path of arcs, and each column's total.

        With None for `make_phone`, the words have no phones.
        """
        cdef vector[double] totals = vector[double](self.costs.shape[1])
        cdef double shift = self.schema.frame_shift
        cdef Py_ssize_t arc, row, column
        word_names, phone_names, words = self.schema.words, self.schema.phones, []
        for arc in path:
            if not 0 <= arc < self.words.shape[0]:
                raise IndexError(arc)
            for column in range(self.costs.shape[1]):
                totals[column] += self.costs[arc, column]
            if not self.words[arc]:
                continue
            start = seconds(self.node_frames[self.sources[arc]], start_seconds, shift)
            end = until = seconds(self.node_frames[self.targets[arc]], start_seconds, shift)
            phones = []
            for row in range(self.offsets[arc + 1] - 1, self.offsets[arc] - 1, -1):
                if make_phone is None:
                    break
                since = seconds(self.segments[row, START], start_seconds, shift)
                phones.append(make_phone(phone_names[self.segments[row, PHONE]], since, until))
                until = since
            words.append(make_word(word_names[self.words[arc]], start, end, tuple(phones[::-1])))
        return tuple(words), totals
