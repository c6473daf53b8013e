"""Token passing: the beam search that all decoding and alignment use.

This file has what every search shares: pruning, and the reading out of paths. The states and arcs
that a search has reached are laid out as cells, either from a graph (network.pxi) or from the
spellings of words (spelling.pxi). Each layout has its own way to read a frame.
"""

cimport cython
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, expf, logf, nextafterf
from libc.stdint cimport INT32_MAX, int32_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset
from libcpp.algorithm cimport nth_element, sort, swap
from libcpp.vector cimport vector

from collections import namedtuple

import numpy as np

# search.pyi describes the fields.
Paths = namedtuple("Paths", "token_frames sources targets cells acoustic_costs end_tokens endings")


cdef extern from * nogil:
    int __builtin_clzll(uint64_t)
    void __builtin_prefetch(const void*)

cdef extern from "<algorithm>" namespace "std" nogil:
    const int32_t* upper_bound(const int32_t*, const int32_t*, int32_t)

cdef extern from "buffer.h" nogil:
    cdef cppclass Buffer[T]:
        T* data
        T* reserve(size_t) except +
        void swap(Buffer[T]&)

cdef extern from "triple_map.h" nogil:
    cdef cppclass TripleMap:
        int32_t* at(int32_t, int32_t, int32_t) except +
        int32_t get(int32_t, int32_t, int32_t)
        void prefetch(int32_t, int32_t, int32_t)
        void clear()

cdef enum:
    HISTOGRAM_BINS = 256
    SURELY_ENOUGH = 4  # times min_active
    MARGIN = 96  # items past a list's end that a pass may touch: at least 2 * AHEAD in passes.h

cdef float ROUNDING = 1e-3

include "word_models.pxi"
include "cells.pxi"
include "look_ahead.pxi"
include "network.pxi"
include "letters.pxi"
include "token_model.pxi"
include "spelling.pxi"
include "history.pxi"
include "gaussians.pxi"
include "mixtures.pxi"


# Under max-active, arcs are admitted this much past the last cutoff, so that it can widen again.
cdef float BEAM_GROWTH = 0.5
cdef float WIDEST_HISTOGRAM = 30  # past this, its bins follow the tokens and not the beam


cdef inline int32_t arrive(
    Cell* own, int32_t state, Token* tokens, int32_t n_tokens, Link* link, int32_t number
) noexcept nogil:
    """Chain a link to the state's token, which may be new, and return whether it is.

    The token list and the states' places in it are a sparse set, so no place is ever cleared.
    """
    tokens[n_tokens] = Token(state, INFINITY, -1, 0)
    cdef int32_t place = min(<uint32_t>own.target, <uint32_t>n_tokens)
    place += (n_tokens - place) & -<int32_t>(tokens[place].state != state)
    link.sibling, own.target = tokens[place].head, place
    tokens[place].cost, tokens[place].head = min(tokens[place].cost, link.cost), number
    return place == n_tokens


cdef class Search:
    """One utterance at a time, on one thread. Costs and beams are weighted."""

    cdef Cells space
    cdef History history
    cdef float acoustic_weight, beam, lattice_beam
    cdef int32_t min_active, max_active, prune_interval, max_links

    cdef Buffer[Token] tokens, active  # the last frame's; and those of them that go on
    cdef int32_t n_tokens, n_active
    cdef float best  # of their costs
    cdef float least_unit_cost
    cdef float entry  # active tokens at or above this cost are dropped as they are expanded
    cdef float arc_beam  # the beam for the frame being built: `beam`, bent by the active limits
    cdef readonly bint stalled  # no arc could read a frame, so the rest are ignored

    cdef vector[float] unit_costs  # this frame's weighted acoustic costs, less `best`

    def __init__(self, Cells space not None, float acoustic_weight, options):
        self.space, self.history, self.acoustic_weight = space, History(space), acoustic_weight
        self.beam, self.lattice_beam = options.beam, options.lattice_beam
        self.max_active = min(options.max_active, INT32_MAX)
        self.min_active = min(options.min_active, self.max_active)
        self.prune_interval, space.max_cells = options.prune_interval, options.max_cells
        self.max_links = options.max_links
        if not (acoustic_weight > 0 < self.beam and self.lattice_beam >= 0 < self.max_active):
            raise ValueError("the acoustic weight, the beams and max_active must be positive")
        self.unit_costs.resize(space.n_units)
        self.start()

    def start(self):
        cdef int32_t state = self.space.start_state()
        self.history.reset()
        self.stalled, self.best = False, 0
        self.tokens.reserve(1)[0], self.n_tokens = Token(state, 0, 0, 0), 1
        self.space.cells.data[state].target = 0
        self.begin(state)

    cdef int begin(self, int32_t state) except -1 nogil:
        """Do what must come between the first token and the first frame."""
        return 0

    cdef int read_frame(self) except -1 nogil:
        """Make the next frame's tokens from the active ones and `unit_costs`."""
        raise NotImplementedError

    cdef int prepare_endings(self) except -1 nogil:
        """Add any tokens that exist only if the utterance ends here."""
        return 0

    cdef int resume(self) except -1 nogil:
        """Take back what `prepare_endings` added."""
        return 0

    def advance(
        self, const float[:, ::1] log_scores, const float[::1] peaks, const int32_t[::1] units
    ):
        """Read frames x units log scores, given each frame's highest.

        With `units`, column j scores units[j].
        """
        cdef Py_ssize_t t, j, width = log_scores.shape[1]
        cdef bint is_subset = units is not None
        cdef const int32_t* columns = &units[0] if is_subset else NULL
        if width != (units.shape[0] if is_subset else self.space.n_units):
            raise ValueError(f"the scores have the wrong number of columns: {width}")
        for j in range(width if is_subset else 0):
            if not 0 <= units[j] < self.space.n_units:
                raise ValueError(f"unit {units[j]} is out of range")
        with nogil:
            self.resume()
            for t in range(log_scores.shape[0]):
                self.read_scores(&log_scores[t, 0], peaks[t], columns, width)

    @cython.final
    cdef int read_scores(
        self, const float* log_scores, float peak, const int32_t* units, int32_t width
    ) except -1 nogil:
        """One frame of `advance`. `units` may be NULL."""
        cdef Buffer[Link]* links = &self.history.links
        cdef int32_t j
        if self.stalled:
            return 0
        self.select()
        if self.history.needs_pruning(self.prune_interval, self.max_links):
            self.history.prune(self.active.data, self.n_active, self.lattice_beam)
            self.space.collect(links.data, self.history.n_links, self.active.data, self.n_active)
        cdef float* row = self.history.next_row()
        if units:
            for j in range(width):
                row[units[j]] = log_scores[j]
                self.weigh(row, units[j], units[j] + 1)
        else:
            memcpy(row, log_scores, width * sizeof(float))
            self.weigh(row, 0, width)
        self.least_unit_cost = -self.acoustic_weight * peak - self.best - ROUNDING
        return self.read_frame()

    def endings(self):
        """Return each token's state in the graph, and by column name what ending there adds."""
        cdef int32_t i
        cdef WordStep step
        self.prepare_endings()
        cdef int32_t[::1] states = np.empty(self.n_tokens, np.int32)
        cdef float[:, ::1] costs = np.empty((2, self.n_tokens), np.float32)
        with nogil:
            for i in range(self.n_tokens):
                states[i] = self.space.end_in(self.tokens.data[i].state, &step)
                costs[0, i], costs[1, i] = step.lm_cost, step.boost_cost
        return states.base, dict(zip(("lm", "boost"), costs.base))

    def last_phones(self, Py_ssize_t count):
        """For each phone of the best path, latest first: its first arc's row, and frames since."""
        cdef int32_t i, arc, head = 0, frames = 0
        cdef Link link
        for i in range(self.n_tokens - 1, -1, -1):
            if self.tokens.data[i].cost == self.best:
                head = self.tokens.data[i].head
        steps = []
        while head > 0 and len(steps) < count:
            link = self.history.links.data[best_link(self.history.links.data, head)]
            frames += self.space.cells.data[link.arc].unit >= 0
            arc = self.space.row_of(self.space.graph_arcs.data[link.arc])
            if self.space.label_phones[self.space.inputs[arc]] >= 0:
                steps.append((arc, frames))
            head = link.source
        return np.array(steps, np.int32).reshape(-1, 2)

    def trellis(self, const float[::1] final_costs, float beam):
        """Return the paths within the beam, given a final cost for each token of `endings`.

        Some final cost must be finite. The search can go on afterwards.
        """
        cdef const Token* tokens = self.tokens.data
        cdef vector[int32_t] ends
        cdef float best = INFINITY, slack
        cdef int32_t i
        if final_costs.shape[0] != self.n_tokens:
            raise ValueError("each token needs a final cost")
        with nogil:
            for i in range(self.n_tokens):
                best = min(best, tokens[i].cost + final_costs[i])
            self.history.begin_sweep()
            for i in range(self.n_tokens):
                slack = tokens[i].cost + final_costs[i] - best
                if slack <= beam and slack < INFINITY:
                    self.history.mark(tokens[i].head, slack)
                    ends.push_back(i)
                    if beam == 0:
                        break
            self.history.sweep(beam, 0)
        end_tokens = np.array([self.history.token_index(tokens[i].head) for i in ends], np.int32)
        return Paths(*self.history.export(), end_tokens, np.array(ends, np.int32))

    @cython.final
    cdef inline void weigh(self, const float* row, int32_t begin, int32_t end) noexcept nogil:
        # Taking `best` off every frame keeps costs near zero, where float32 is precise.
        cdef float* costs = self.unit_costs.data()
        cdef float weight = -self.acoustic_weight, best = self.best
        cdef int32_t unit
        for unit in range(begin, end):
            costs[unit] = weight * row[unit] - best

    cdef int select(self) except -1 nogil:
        """Keep the tokens within the beam and the active limits, and put the best one first."""
        cdef float usual = self.best + self.beam
        cdef float cutoff = self.cost_of_rank(self.max_active, usual)
        if cutoff == usual and self.n_tokens > SURELY_ENOUGH * self.min_active:
            self.keep_all()
        elif self.keep_under(cutoff) < self.min_active:
            cutoff = self.cost_of_rank(self.min_active, INFINITY)
            self.keep_under(cutoff)
        self.entry = cutoff + ROUNDING
        self.arc_beam = self.beam if cutoff == usual else cutoff - self.best + BEAM_GROWTH
        return 0

    cdef int keep_all(self) except -1 nogil:
        """Few of them are outside the beam, so a pass to drop those would not pay."""
        cdef Py_ssize_t best_index = 0
        self.active.swap(self.tokens)
        cdef Token* active = self.active.reserve(self.n_tokens + MARGIN)
        self.n_active = self.n_tokens
        while best_index + 1 < self.n_active and active[best_index].cost != self.best:
            best_index += 1
        swap(active[0], active[best_index])
        return 0

    cdef int32_t keep_under(self, float cutoff) except -1 nogil:
        cdef const Token* tokens = self.tokens.data
        cdef Token* active = self.active.reserve(self.n_tokens + MARGIN)
        cdef float best = self.best
        cdef Py_ssize_t i, n = 0, best_index = 0
        cdef Token token
        for i in range(self.n_tokens):
            active[n] = token = tokens[i]
            if token.cost == best:
                best_index = n
            n += token.cost <= cutoff
        active[0], active[best_index] = active[best_index], active[0]
        self.n_active = n
        return n

    cdef float cost_of_rank(self, int32_t rank, float ceiling) noexcept nogil:
        """The cost under which `rank` tokens lie, rounded up to a histogram bin; or `ceiling`."""
        cdef const Token* tokens = self.tokens.data
        cdef int32_t[HISTOGRAM_BINS + 1] counts
        cdef float best = self.best, last = HISTOGRAM_BINS, top = ceiling
        cdef int32_t i, total = 0
        if self.n_tokens <= rank:
            return ceiling
        if ceiling - best > WIDEST_HISTOGRAM:
            top = best
            for i in range(self.n_tokens):
                top = max(top, min(tokens[i].cost, ceiling))
        cdef float scale = (HISTOGRAM_BINS - 1) / max(top - best, 1e-6)
        memset(counts, 0, sizeof(counts))
        for i in range(self.n_tokens):
            counts[<int32_t>min((tokens[i].cost - best) * scale, last)] += 1
        for i in range(HISTOGRAM_BINS):
            total += counts[i]
            if total >= rank:
                return min(best + (i + 1) / scale, ceiling)
        return ceiling


include "graph_search.pxi"
include "spelling_search.pxi"
