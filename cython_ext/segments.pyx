"""Viterbi alignment of left-to-right HMMs to stretches of frames with fixed ends."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t
from libcpp.vector cimport vector

import numpy as np

cpdef enum:
    BLOCK_FRAMES = 24  # scores are asked for by block; this is one tile of the Gaussian kernel


@cython.final
cdef class SegmentAligner:
    """Segments are sorted by HMM, start and end, so one pass serves all the ends of a start.

    HMM h passes through units[offsets[h]:offsets[h + 1]]. A segment with fewer frames than that
    spends one frame in each of some evenly spaced states.
    """

    cdef const int32_t[::1] hmms, starts, ends, offsets, units
    cdef const float[::1] loop_costs, exit_costs
    cdef int32_t n_frames

    # The score of unit u at frame t of block b is scores[places[b, u] + t * widths[b]].
    cdef const float[::1] scores
    cdef const int64_t[:, ::1] places
    cdef const int32_t[::1] widths
    cdef vector[double] table  # frames x states: the cost to there, that state's exit included

    def __init__(self, hmms, starts, ends, offsets, units, loop_costs, exit_costs, n_frames):
        self.hmms, self.starts, self.ends, self.offsets = hmms, starts, ends, offsets
        self.units, self.loop_costs, self.exit_costs = units, loop_costs, exit_costs
        self.n_frames = n_frames

    def needed_units(self):
        """blocks x units: which scores the segments read."""
        cdef Py_ssize_t n_blocks = (self.n_frames + BLOCK_FRAMES - 1) // BLOCK_FRAMES, i
        cdef unsigned char[:, ::1] needed = np.zeros((n_blocks, self.loop_costs.shape[0]), np.uint8)
        cdef int32_t block, place, hmm
        with nogil:
            for i in range(self.hmms.shape[0]):
                hmm = self.hmms[i]
                for block in range(
                    self.starts[i] // BLOCK_FRAMES, (self.ends[i] - 1) // BLOCK_FRAMES + 1
                ):
                    for place in range(self.offsets[hmm], self.offsets[hmm + 1]):
                        needed[block, self.units[place]] = 1
        return needed.base.view(bool)

    def set_scores(self, scores, places, widths):
        self.scores, self.places, self.widths = scores, places, widths

    cdef inline float score(self, int32_t frame, int32_t unit) noexcept nogil:
        cdef int32_t block = frame // BLOCK_FRAMES
        return self.scores[self.places[block, unit] + frame % BLOCK_FRAMES * self.widths[block]]

    cdef Py_ssize_t fill_table(self, Py_ssize_t first) except -1 nogil:
        """Fill it for the segments with the HMM and start of `first`; return where they end."""
        cdef int32_t hmm = self.hmms[first], start = self.starts[first], t, s
        cdef int32_t n_states = self.offsets[hmm + 1] - self.offsets[hmm]
        cdef const int32_t* units = &self.units[self.offsets[hmm]]
        cdef Py_ssize_t end = first + 1
        cdef double entering, stayed
        cdef double* row
        while end < self.hmms.shape[0] and self.hmms[end] == hmm and self.starts[end] == start:
            end += 1
        self.table.resize((self.ends[end - 1] - start + 1) * n_states)
        row = self.table.data()
        for s in range(n_states):
            row[s] = INFINITY
        for t in range(start, self.ends[end - 1]):
            entering = 0 if t == start else INFINITY
            for s in range(n_states):
                stayed = row[s] + self.loop_costs[units[s]]
                row[n_states + s] = (
                    min(stayed, entering + self.exit_costs[units[s]]) - self.score(t, units[s])
                )
                entering = row[s]
            row += n_states
        return end

    cdef int trace(self, Py_ssize_t segment, vector[int32_t]& path) except -1 nogil:
        """The unit at each of a segment's frames. The table must be filled for it."""
        cdef int32_t hmm = self.hmms[segment], length = self.ends[segment] - self.starts[segment]
        cdef int32_t n_states = self.offsets[hmm + 1] - self.offsets[hmm], t, s = n_states - 1
        cdef const int32_t* units = &self.units[self.offsets[hmm]]
        cdef const double* before
        path.resize(length)
        for t in range(length - 1, -1, -1):
            if length < n_states:
                path[t] = units[(2 * t + 1) * n_states // (2 * length)]
                continue
            path[t], before = units[s], &self.table[t * n_states]
            if s and (
                before[s - 1] + self.exit_costs[units[s]] <= before[s] + self.loop_costs[units[s]]
            ):
                s -= 1
        return 0

    def costs(self):
        """Each segment's acoustic and transition costs on its best path."""
        cdef double[::1] costs = np.zeros(self.hmms.shape[0])
        cdef vector[int32_t] path
        cdef Py_ssize_t i, run_end = 0
        cdef int32_t t, length, n_states
        with nogil:
            for i in range(self.hmms.shape[0]):
                if i == run_end:
                    run_end = self.fill_table(i)
                length = self.ends[i] - self.starts[i]
                n_states = self.offsets[self.hmms[i] + 1] - self.offsets[self.hmms[i]]
                if length >= n_states:
                    costs[i] = self.table[(length + 1) * n_states - 1]
                    continue
                self.trace(i, path)
                for t in range(length):
                    costs[i] += self.exit_costs[path[t]] - self.score(self.starts[i] + t, path[t])
        return costs.base

    def paths(self):
        """The unit at each frame of each segment, end to end."""
        cdef int32_t[::1] units = np.zeros(np.subtract(self.ends, self.starts).sum(), np.int32)
        cdef vector[int32_t] path
        cdef Py_ssize_t i, t, run_end = 0, size = 0
        with nogil:
            for i in range(self.hmms.shape[0]):
                if i == run_end:
                    run_end = self.fill_table(i)
                self.trace(i, path)
                for t in range(<Py_ssize_t>path.size()):
                    units[size + t] = path[t]
                size += path.size()
        return units.base

    def occupancies(self, const double[::1] weights):
        """frames x units: the summed weights of the segments whose best paths pass there."""
        cdef float[:, ::1] sums = np.zeros((self.n_frames, self.loop_costs.shape[0]), np.float32)
        cdef vector[int32_t] path
        cdef Py_ssize_t i, t, run_end = 0
        with nogil:
            for i in range(self.hmms.shape[0]):
                if i == run_end:
                    run_end = self.fill_table(i)
                self.trace(i, path)
                for t in range(<Py_ssize_t>path.size()):
                    sums[self.starts[i] + t, path[t]] += weights[i]
        return sums.base
