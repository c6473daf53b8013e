"""Token passing over a weighted graph.

Whether an arc passes the beam, or finds its target empty, is close to a coin toss, and a
mispredicted branch costs more than the arc. So the hot loops write every result and then advance
their count by a comparison. A frame is a few such passes: select, expand, fan out, merge, close.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset
from libcpp.algorithm cimport swap
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

import numpy as np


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

cdef enum:
    MAX_FRESH_LINKS = 4000000  # 64 MB: prune early past this
    HISTOGRAM_BINS = 256
    SURELY_ENOUGH = 4  # times min_active
    AHEAD = 16  # how many items ahead a pass prefetches
    MARGIN = 48  # how many items past a list's end a pass may read or write

include "network.pxi"
include "history.pxi"


cdef extern from "wide_passes.h" nogil:
    ctypedef struct Pass:  # what the passes over a frame read, and the lists that they add to
        Cell* cells
        const float* unit_costs
        float entry  # tokens must cost less to be expanded
        float cutoff  # and arcs must end under this
        float hopeless  # an arc that starts from here cannot, whatever it reads
        float best
        int32_t first_link
        Link* loops  # one for each of the first tokens
        Link* steps  # their siblings are their targets until they are merged
        Token* tokens
        Token* branching  # tokens with arcs yet to try; `state` is the next of those
        int32_t* shortlist
        Py_ssize_t n_tokens, n_steps, n_branching, n_listed

    Py_ssize_t expand_wide(Pass*, const Token* active, Py_ssize_t count)
    Py_ssize_t fan_out_wide(Pass*, Py_ssize_t count)
    Py_ssize_t sift_wide(Pass*, const Link* steps, Py_ssize_t count)


# Under max-active, arcs are admitted this much past the last cutoff, so that it can widen again.
cdef float BEAM_GROWTH = 0.5
cdef float ROUNDING = 1e-3
cdef float WIDEST_HISTOGRAM = 30  # past this, its bins follow the tokens and not the beam


cdef inline void try_arc(Pass* p, int32_t arc, float cost, int32_t head) noexcept nogil:
    cdef Cell cell = p.cells[arc]
    cdef float total = cost + cell.cost + p.unit_costs[cell.unit]
    p.steps[p.n_steps] = Link(head, arc, total, cell.target)
    p.n_steps += total < p.cutoff
    p.branching[p.n_branching] = Token(arc + 1, cost, head, 0)
    p.n_branching += cost + cell.next.cost < p.hopeless
    p.best = min(p.best, total)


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


@cython.final
cdef class Search:
    """One utterance at a time, on one thread. Costs and beams are weighted."""

    cdef Network network
    cdef History history
    cdef float acoustic_weight, beam, lattice_beam
    cdef int32_t min_active, max_active, prune_interval
    cdef bint is_wide  # whether to use AVX-512

    cdef Buffer[Token] tokens, active  # the last frame's; and those of them that go on
    cdef int32_t n_tokens, n_active
    cdef float best  # of their costs
    cdef float least_unit_cost
    cdef float entry  # active tokens at or above this cost are dropped as they are expanded
    cdef float arc_beam  # the beam for the frame being built: `beam`, bent by the active limits
    cdef readonly bint stalled  # no arc could read a frame, so the rest are ignored

    cdef vector[float] unit_costs  # this frame's weighted acoustic costs, less `best`
    cdef Buffer[Token] branching
    cdef Buffer[Link] steps
    cdef Buffer[int32_t] unseen  # arcs whose targets are yet to be laid out
    cdef Buffer[int32_t] open_states  # new tokens' states that have epsilon arcs
    cdef int32_t n_open
    cdef vector[vector[int32_t]] waiting  # the same, by level

    def __init__(
        self,
        Network network not None,
        float acoustic_weight,
        float beam,
        float lattice_beam,
        int32_t min_active,
        int32_t max_active,
        int32_t prune_interval,
        bint is_wide,
    ):
        if not (acoustic_weight > 0 and beam > 0 and lattice_beam >= 0 and max_active > 0):
            raise ValueError("the acoustic weight, the beams and max_active must be positive")
        self.network, self.history = network, History(network)
        self.acoustic_weight, self.beam, self.lattice_beam = acoustic_weight, beam, lattice_beam
        self.min_active, self.max_active = min(min_active, max_active), max_active
        self.prune_interval, self.is_wide = prune_interval, is_wide
        self.unit_costs.resize(network.n_units)
        self.waiting.resize(network.level_ends.shape[0] + 1)
        self.start()

    def start(self):
        cdef int32_t state = self.network.copy_of(self.network.start, 0)
        self.history.reset()
        self.stalled, self.best = False, 0
        self.tokens.reserve(1)[0], self.n_tokens = Token(state, 0, 0, 0), 1
        self.network.cells.data[state].target = 0
        self.open_states.reserve(1)[0] = state
        self.n_open = self.network.cells.data[state].next.epsilons != 0
        self.close(INFINITY)

    def advance(
        self, const float[:, ::1] log_scores, const float[::1] peaks, const int32_t[::1] units
    ):
        """Read frames x units log scores, given each frame's highest.

        With `units`, column j scores units[j].
        """
        cdef Py_ssize_t t, j, width = log_scores.shape[1]
        cdef float* row
        cdef bint is_subset = units is not None
        if width != (units.shape[0] if is_subset else self.network.n_units):
            raise ValueError(f"the scores have the wrong number of columns: {width}")
        for j in range(width if is_subset else 0):
            if not 0 <= units[j] < self.network.n_units:
                raise ValueError(f"unit {units[j]} is out of range")
        with nogil:
            for t in range(log_scores.shape[0]):
                if self.stalled:
                    break
                self.select()
                if self.history.needs_pruning(self.prune_interval):
                    self.history.prune(self.active.data, self.n_active, self.lattice_beam)
                row = self.history.next_row()
                if is_subset:
                    for j in range(width):
                        row[units[j]] = log_scores[t, j]
                        self.weigh(row, units[j], units[j] + 1)
                else:
                    memcpy(row, &log_scores[t, 0], width * sizeof(float))
                    self.weigh(row, 0, width)
                self.least_unit_cost = -self.acoustic_weight * peaks[t] - self.best - ROUNDING
                self.read_frame()

    def units_within(self, int32_t n_frames):
        """The units that the next `n_frames` frames can read, sorted."""
        cdef unsigned char[::1] needed = np.zeros(self.network.n_units, np.uint8)
        cdef vector[int32_t] depth = vector[int32_t](self.network.n_cells, n_frames), queue
        cdef size_t i = 0
        cdef int32_t token, state, arc, target, next_depth, epsilons
        cdef Cell cell
        with nogil:
            for token in range(self.n_tokens):
                queue.push_back(self.tokens.data[token].state)
                depth[queue.back()] = 0
            while i < queue.size():
                state, i = queue[i], i + 1
                arc, cell = state, self.network.cells.data[state]
                needed[cell.unit] |= cell.cost < INFINITY
                epsilons = state + cell.next.epsilons
                while arc == state or cell.next.cost < INFINITY or arc < epsilons:
                    arc += 1
                    cell = self.network.cells.data[arc]
                    if cell.cost == INFINITY:
                        continue
                    if cell.unit >= 0:
                        needed[cell.unit] = 1
                    target = self.network.target_of(arc)
                    next_depth = depth[state] + (cell.unit >= 0)
                    depth.resize(self.network.n_cells, n_frames)
                    if next_depth < depth[target]:
                        depth[target] = next_depth
                        queue.push_back(target)
        return np.flatnonzero(needed).astype(np.int32)

    def states(self):
        """Of the tokens: the graph's, and the phrases'."""
        cdef int32_t[:, ::1] states = np.zeros((2, self.n_tokens), np.int32)
        cdef int32_t i
        with nogil:
            for i in range(self.n_tokens):
                states[0, i] = self.network.graph_state(self.tokens.data[i].state)
                if self.network.has_phrases():
                    states[1, i] = self.network.boosts.data[self.tokens.data[i].state].phrase_state
        return states.base

    def last_phones(self, Py_ssize_t count):
        """For each phone of the best path, latest first: its first arc, and the frames since."""
        cdef int32_t i, arc, head = 0, frames = 0
        cdef Link link
        for i in range(self.n_tokens - 1, -1, -1):
            if self.tokens.data[i].cost == self.best:
                head = self.tokens.data[i].head
        steps = []
        while head > 0 and len(steps) < count:
            link = self.history.links.data[self.history.best_link(head)]
            frames += self.network.cells.data[link.arc].unit >= 0
            arc = self.network.graph_arcs.data[link.arc]
            if self.network.label_phones[self.network.inputs[arc]] >= 0:
                steps.append((arc, frames))
            head = link.source
        return np.array(steps, np.int32).reshape(-1, 2)

    def trellis(self, const float[::1] final_costs, float beam):
        """The paths within the beam, as the first fields of decoding.trellis.Trellis.

        The last is which tokens end them. Some token must have a finite final cost. The search can
        go on afterwards.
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
            self.history.sweep(beam)
        end_tokens = np.array([self.history.token_index(tokens[i].head) for i in ends], np.int32)
        return (*self.history.export(), end_tokens, np.array(ends, np.int32))

    cdef inline void weigh(self, const float* row, int32_t begin, int32_t end) noexcept nogil:
        # Taking `best` off every frame keeps costs near zero, where float32 is precise.
        cdef float* costs = self.unit_costs.data()
        cdef float weight = -self.acoustic_weight, best = self.best
        cdef int32_t unit
        for unit in range(begin, end):
            costs[unit] = weight * row[unit] - best

    cdef int read_frame(self) except -1 nogil:
        cdef int32_t first_link = self.history.n_links
        self.history.frame_begin.push_back(first_link)
        cdef float cutoff = self.expand()
        if self.n_tokens:
            return self.close(cutoff)
        self.history.frame_begin.pop_back()
        self.history.n_links, self.n_tokens, self.stalled = first_link, self.n_active, True
        memcpy(self.tokens.data, self.active.data, self.n_active * sizeof(Token))
        self.best = self.active.data[0].cost
        return 0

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

    cdef float first_bound(self) noexcept nogil:
        """On the next frame's best cost, from the best token's arcs alone."""
        cdef Token token = self.active.data[0]
        cdef const Cell* arc = self.network.cells.data + token.state
        cdef float lowest = token.cost + arc.cost + self.unit_costs[arc.unit]
        while True:
            arc += 1
            lowest = min(lowest, token.cost + arc.cost + self.unit_costs[arc.unit])
            if arc.next.cost == INFINITY:
                return lowest

    cdef float expand(self) except? -1 nogil:
        """Follow the emitting arcs into a new list of tokens, and return its cutoff.

        Self-loops take the first links, and make tokens at once. The other arcs wait in `steps`.
        """
        cdef Py_ssize_t i, room = self.n_active + MARGIN
        cdef const Token* active = self.active.data
        cdef Pass p = self.new_pass(self.first_bound() + self.arc_beam)
        cdef float cost
        cdef Cell* own
        cdef Token token
        p.loops = self.history.links.reserve(p.first_link + room) + p.first_link
        p.tokens, p.branching = self.tokens.reserve(room), self.branching.reserve(room)
        p.steps, p.shortlist = self.steps.reserve(room), self.open_states.reserve(room)
        cdef Py_ssize_t done = expand_wide(&p, active, self.n_active) if self.is_wide else 0
        cdef Pass q = p  # no pointer to this one has escaped, so it can live in registers
        for i in range(done, self.n_active):
            __builtin_prefetch(q.cells + active[i + AHEAD].state + 1)
            token = active[i]
            token.cost = token.cost if token.cost < q.entry else INFINITY
            own = q.cells + token.state
            cost = token.cost + own.cost + q.unit_costs[own.unit]
            q.loops[q.n_tokens] = Link(token.head, token.state, cost, -1)
            q.tokens[q.n_tokens] = Token(token.state, cost, q.first_link + q.n_tokens, 0)
            own.target, q.shortlist[q.n_listed] = q.n_tokens, token.state
            q.n_tokens += cost < q.cutoff
            q.n_listed += (cost < q.cutoff) & (own.next.epsilons != 0)
            q.best = min(q.best, cost)
            try_arc(&q, token.state + 1, token.cost, token.head)
        self.n_tokens, self.n_open, self.best = q.n_tokens, q.n_listed, q.best
        self.history.n_links += q.n_tokens
        i = self.fan_out(q)
        cdef float cutoff = self.best + self.arc_beam
        self.merge(i, cutoff)
        return cutoff

    cdef inline Pass new_pass(self, float cutoff) noexcept nogil:
        cdef Pass p
        memset(&p, 0, sizeof(p))
        p.cells, p.unit_costs = self.network.cells.data, self.unit_costs.data()
        p.entry, p.cutoff, p.hopeless = self.entry, cutoff, cutoff - self.least_unit_cost
        p.best, p.first_link = INFINITY, self.history.n_links
        return p

    cdef Py_ssize_t fan_out(self, Pass p) except -1 nogil:
        """Try the next arc of each branching token, while any can pass. Return the steps' count."""
        cdef Py_ssize_t i, count, done
        cdef Pass q
        while p.n_branching:
            count, p.n_branching = p.n_branching, 0
            p.steps = self.steps.reserve(p.n_steps + count + MARGIN)
            p.cutoff = p.best + self.arc_beam
            p.hopeless = p.cutoff - self.least_unit_cost
            done = fan_out_wide(&p, count) if self.is_wide else 0
            q = p
            for i in range(done, count):
                try_arc(&q, q.branching[i].state, q.branching[i].cost, q.branching[i].head)
            p = q
        self.best = p.best
        return p.n_steps

    cdef Py_ssize_t sift(self, Py_ssize_t count, float cutoff) except -1 nogil:
        """Make links of the steps under the cutoff, and lay out their targets. Return how many."""
        cdef const Link* steps = self.steps.data
        cdef Pass p = self.new_pass(cutoff)
        p.steps = self.history.links.reserve(p.first_link + count + MARGIN) + p.first_link
        p.shortlist = self.unseen.reserve(count + MARGIN)
        cdef Py_ssize_t i, stage, done = sift_wide(&p, steps, count) if self.is_wide else 0
        cdef Pass q = p
        for i in range(done, count):
            q.steps[q.n_steps], q.shortlist[q.n_listed] = steps[i], q.n_steps
            q.n_listed += (steps[i].cost < cutoff) & (steps[i].sibling == UNSEEN)
            q.n_steps += steps[i].cost < cutoff
        for stage in range(3):
            for i in range(q.n_listed):
                self.network.prefetch(q.steps[q.shortlist[i]].arc, stage)
        for i in range(q.n_listed):
            q.steps[q.shortlist[i]].sibling = self.network.target_of(q.steps[q.shortlist[i]].arc)
        return q.n_steps

    cdef int merge(self, Py_ssize_t count, float cutoff) except -1 nogil:
        """Chain each step to its target's token."""
        cdef Py_ssize_t i, first_link = self.history.n_links, n_open = self.n_open
        cdef Py_ssize_t n_steps = self.sift(count, cutoff)
        cdef Link* steps = self.history.links.data + first_link
        cdef Cell* cells = self.network.cells.data
        cdef Token* tokens = self.tokens.reserve(self.n_tokens + n_steps)
        cdef int32_t* open_states = self.open_states.reserve(n_open + n_steps)
        cdef int32_t state, is_new, n = self.n_tokens
        for i in range(n_steps):
            __builtin_prefetch(cells + steps[i + AHEAD].sibling)
            state = steps[i].sibling
            is_new = arrive(cells + state, state, tokens, n, steps + i, first_link + i)
            n += is_new
            open_states[n_open] = state
            n_open += is_new & (cells[state].next.epsilons != 0)
        self.history.n_links += n_steps
        self.n_tokens, self.n_open = n, n_open
        return 0

    cdef int close(self, float cutoff) except -1 nogil:
        """Follow epsilon arcs. They all lead to higher levels, so each state is visited once."""
        cdef const Cell* cells
        cdef size_t level
        cdef int32_t i, state
        for level in range(self.waiting.size()):
            cells = self.network.cells.data
            for i in range(self.n_open):
                state = self.open_states.data[i]
                self.waiting[-1 - cells[state + cells[state].next.epsilons].unit].push_back(state)
            self.n_open = 0
            if not self.waiting[level].empty():
                self.merge(self.follow_epsilons(self.waiting[level], cutoff), cutoff)
                self.waiting[level].clear()
        return 0

    cdef Py_ssize_t follow_epsilons(self, vector[int32_t]& states, float cutoff) except -1 nogil:
        """Into `steps`; return their count."""
        cdef const Cell* cells = self.network.cells.data
        cdef Py_ssize_t n_steps = 0
        cdef float best = self.best, cost
        cdef int32_t state, arc
        cdef Link* steps
        cdef Token token
        for state in states:
            token, arc = self.tokens.data[cells[state].target], state + cells[state].next.epsilons
            while True:
                cost = token.cost + cells[arc].cost
                steps = self.steps.reserve(n_steps + 1)
                steps[n_steps] = Link(token.head, arc, cost, cells[arc].target)
                n_steps += cost < cutoff
                best = min(best, cost)
                if not token.cost + cells[arc].next.cost < cutoff:
                    break
                arc += 1
        self.best = best
        return n_steps
