"""Token passing over a weighted graph.

Whether an arc passes the beam, or finds its target empty, is close to a coin toss, and a
mispredicted branch costs more than the arc. So the hot loops write every result and then advance
their count by a comparison. A frame is a few such passes: select, expand, merge, close, gather.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memcpy, memset
from libcpp.vector cimport vector

import numpy as np


cdef extern from * nogil:
    int __builtin_clzll(uint64_t)
    int __builtin_ctzll(uint64_t)
    void __builtin_prefetch(const void*)

cdef extern from "buffer.h" nogil:
    cdef cppclass Buffer[T]:
        T* data
        T* reserve(size_t) except +

cdef enum:
    MAX_FRESH_LINKS = 4000000  # 64 MB: prune early past this
    HISTOGRAM_BINS = 256

include "network.pxi"
include "history.pxi"


# Under max-active, arcs are admitted this much past the last cutoff, so that it can widen again.
cdef float BEAM_GROWTH = 0.5


cdef struct Slot:  # a state's token in the frame being built
    float cost
    int32_t head  # -1 while there is none


cdef struct Candidate:
    int32_t source
    int32_t arc
    float cost
    int32_t target


@cython.final
cdef class Search:
    """One utterance at a time, on one thread. Costs and beams are weighted."""

    cdef Network network
    cdef History history
    cdef float acoustic_weight, beam, lattice_beam
    cdef int32_t min_active, max_active, prune_interval

    cdef Buffer[Token] tokens  # the last frame's, not yet pruned
    cdef int32_t n_tokens
    cdef float best, worst  # of their costs
    cdef float arc_beam  # the beam for the frame being built: `beam`, bent by the active limits
    cdef readonly bint stalled  # no arc could read a frame, so the rest are ignored

    cdef vector[float] unit_costs  # this frame's weighted acoustic costs, less `best`
    cdef vector[Slot] slot_storage
    cdef Slot* slots  # by state, all empty between frames; slots[-1] takes rejected writes
    cdef Buffer[int32_t] reached  # the states whose slots are filled
    cdef int32_t n_reached
    cdef Buffer[Candidate] candidates
    cdef Buffer[int32_t] shortlist
    cdef vector[uint64_t] waiting, waiting_words  # a two-level bit set of states yet to be closed

    def __init__(
        self,
        Network network not None,
        float acoustic_weight,
        float beam,
        float lattice_beam,
        int32_t min_active,
        int32_t max_active,
        int32_t prune_interval,
    ):
        if not (acoustic_weight > 0 and beam > 0 and lattice_beam >= 0 and max_active > 0):
            raise ValueError("the acoustic weight, the beams and max_active must be positive")
        self.network, self.history = network, History(network)
        self.acoustic_weight, self.beam, self.lattice_beam = acoustic_weight, beam, lattice_beam
        self.min_active, self.max_active = min(min_active, max_active), max_active
        self.prune_interval = prune_interval
        self.unit_costs.resize(network.n_units)
        self.slot_storage.assign(network.n_states + 1, Slot(INFINITY, -1))
        self.slots = self.slot_storage.data() + 1
        self.waiting.resize((network.n_epsilon_states >> 6) + 1)
        self.waiting_words.resize((network.n_epsilon_states >> 12) + 1)
        self.start()

    def start(self):
        self.history.reset()
        self.stalled = False
        self.slots[self.network.start] = Slot(0, 0)
        self.reached.reserve(1)[0] = self.network.start
        self.n_reached = 1
        self.close(INFINITY)
        self.gather()

    def advance(self, const float[:, ::1] log_scores, const int32_t[::1] units=None):
        """Read frames x units log scores. With `units`, column j scores units[j]."""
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
                    self.history.prune(self.tokens.data, self.n_tokens, self.lattice_beam)
                row = self.history.next_row()
                if is_subset:
                    for j in range(width):
                        row[units[j]] = log_scores[t, j]
                        self.weigh(row, units[j], units[j] + 1)
                else:
                    memcpy(row, &log_scores[t, 0], width * sizeof(float))
                    self.weigh(row, 0, width)
                self.read_frame()

    def units_within(self, int32_t n_frames):
        """The units that the next `n_frames` frames can read, sorted."""
        cdef const State* state
        cdef const Arc* arcs = self.network.arcs.data
        cdef unsigned char[::1] needed = np.zeros(self.network.n_units, np.uint8)
        cdef vector[int32_t] depth = vector[int32_t](self.network.n_states, n_frames)
        cdef vector[int32_t] queue
        cdef size_t i
        cdef int32_t s, a, next_depth
        for i in range(<size_t>self.n_tokens):
            queue.push_back(self.tokens.data[i].state)
            depth[queue.back()] = 0
        i = 0
        while i < queue.size():
            s = queue[i]
            i += 1
            state = self.network.states.data + s
            for a in range(state.step_arc - (state.loop_cost < INFINITY), state.epsilon_end):
                next_depth = depth[s]
                if arcs[a].unit >= 0:
                    needed[arcs[a].unit] = 1
                    next_depth += 1
                if next_depth < depth[arcs[a].target]:
                    depth[arcs[a].target] = next_depth
                    queue.push_back(arcs[a].target)
        return np.flatnonzero(needed).astype(np.int32)

    def trellis(self, bint use_final_costs):
        """The paths within the lattice beam, in the fields of decoding.trellis.Trellis.

        If no token is in a final state, any token may end a path. The search can go on afterwards.
        """
        cdef const Token* tokens = self.tokens.data
        cdef vector[float] totals = vector[float](self.n_tokens)
        cdef vector[int32_t] ends
        cdef float best = INFINITY
        cdef int32_t i
        cdef bint complete
        with nogil:
            for i in range(self.n_tokens):
                totals[i] = tokens[i].cost + self.network.final_costs[tokens[i].state]
                best = min(best, totals[i])
            complete = use_final_costs and best < INFINITY and not self.stalled
            if not complete:
                best = self.best
                for i in range(self.n_tokens):
                    totals[i] = tokens[i].cost
            self.history.begin_sweep()
            for i in range(self.n_tokens):
                if totals[i] < INFINITY and totals[i] - best <= self.lattice_beam:
                    self.history.mark(tokens[i].head, totals[i] - best)
                    ends.push_back(i)
                    if self.lattice_beam == 0:
                        break
            self.history.sweep(self.lattice_beam)
        end_tokens = np.array([self.history.token_index(tokens[i].head) for i in ends], np.int32)
        end_states = np.array([tokens[i].state for i in ends], np.int32)
        return (*self.history.export(), end_tokens, end_states, complete)

    cdef inline void weigh(self, const float* row, int32_t begin, int32_t end) noexcept nogil:
        # Taking `best` off every frame keeps costs near zero, where float32 is precise.
        cdef float* costs = self.unit_costs.data()
        cdef float weight = -self.acoustic_weight, best = self.best
        cdef int32_t unit
        for unit in range(begin, end):
            costs[unit] = weight * row[unit] - best

    cdef int read_frame(self) except -1 nogil:
        self.history.frame_begin.push_back(self.history.n_links)
        cdef float cutoff = self.expand()
        if self.n_reached == 0:
            self.history.frame_begin.pop_back()
            self.stalled = True
            return 0
        self.close(cutoff)
        return self.gather()

    cdef int select(self) except -1 nogil:
        """Drop the tokens outside the beam and the active limits, and put the best one first."""
        cdef Token* tokens = self.tokens.data
        cdef const State* states = self.network.states.data
        cdef float best = self.best, cutoff = self.best + self.beam
        cdef int32_t i, n = 0, best_index = 0
        cdef Token token
        for i in range(self.n_tokens):
            n += tokens[i].cost <= cutoff
        self.arc_beam = self.beam
        if not self.min_active <= n <= self.max_active:
            if n < self.min_active:
                cutoff = self.cost_of_rank(self.min_active, INFINITY)
            else:
                cutoff = self.cost_of_rank(self.max_active, cutoff)
            self.arc_beam = cutoff - best + BEAM_GROWTH
        n = 0
        for i in range(self.n_tokens):
            token = tokens[i]
            tokens[n] = token
            __builtin_prefetch(states + token.state)
            if token.cost == best:
                best_index = n
            n += token.cost <= cutoff
        self.n_tokens = n
        tokens[0], tokens[best_index] = tokens[best_index], tokens[0]
        return 0

    cdef float cost_of_rank(self, int32_t rank, float ceiling) noexcept nogil:
        """The cost under which `rank` tokens lie, rounded up to a histogram bin; or `ceiling`."""
        cdef const Token* tokens = self.tokens.data
        cdef int32_t[HISTOGRAM_BINS + 1] counts
        cdef float best = self.best, last = HISTOGRAM_BINS
        cdef float scale = (HISTOGRAM_BINS - 1) / max(min(self.worst, ceiling) - best, 1e-6)
        cdef int32_t i, total = 0
        if self.n_tokens <= rank:
            return ceiling
        memset(counts, 0, sizeof(counts))
        for i in range(self.n_tokens):
            counts[<int32_t>min((tokens[i].cost - best) * scale, last)] += 1
        for i in range(HISTOGRAM_BINS):
            total += counts[i]
            if total >= rank:
                return best + (i + 1) / scale
        return ceiling

    cdef float first_cutoff(self) noexcept nogil:
        """A bound on the next frame's cutoff, from the best token's arcs alone."""
        cdef Token token = self.tokens.data[0]
        cdef const State* state = self.network.states.data + token.state
        cdef const Arc* arcs = self.network.arcs.data
        cdef float lowest = state.loop_cost + self.unit_costs[state.loop_unit]
        cdef int32_t a
        for a in range(state.step_arc, state.emitting_end):
            lowest = min(lowest, arcs[a].cost + self.unit_costs[arcs[a].unit])
        return token.cost + lowest + self.arc_beam

    cdef float expand(self) except? -1 nogil:
        """Follow the emitting arcs into the slots, and return the new frame's cutoff."""
        cdef int32_t n_tokens = self.n_tokens, first_link = self.history.n_links
        cdef const Token* tokens = self.tokens.data
        cdef const State* states = self.network.states.data
        cdef const float* unit_costs = self.unit_costs.data()
        cdef Slot* slots = self.slots
        cdef Link* links = self.history.links.reserve(first_link + n_tokens) + first_link
        cdef int32_t* reached = self.reached.reserve(n_tokens)
        cdef Candidate* candidates = self.candidates.reserve(n_tokens)
        cdef int32_t* branching = self.shortlist.reserve(n_tokens)
        cdef float beam = self.arc_beam, cutoff = self.first_cutoff(), cost, step_cost
        cdef Py_ssize_t i, n_loops = 0, n_candidates = 0, n_branching = 0
        cdef int32_t passes
        cdef const State* state
        cdef Token token
        for i in range(n_tokens):
            token = tokens[i]
            state = states + token.state
            cost = token.cost + state.loop_cost + unit_costs[state.loop_unit]
            step_cost = token.cost + state.step_cost + unit_costs[state.step_unit]
            # Self-loops come before all other arcs, so their slots are known to be empty.
            passes = cost < cutoff
            links[n_loops] = Link(token.head, state.step_arc - 1, cost, -1)
            slots[token.state | (passes - 1)] = Slot(cost, first_link + n_loops)
            reached[n_loops] = token.state
            n_loops += passes
            candidates[n_candidates] = Candidate(
                token.head, state.step_arc, step_cost, state.step_target
            )
            n_candidates += step_cost < cutoff
            branching[n_branching] = i
            n_branching += state.step_arc + 1 < state.emitting_end
            cutoff = min(cutoff, min(cost, step_cost) + beam)
        self.history.n_links += n_loops
        self.n_reached = n_loops
        self.merge(self.fan_out(n_branching, n_candidates, &cutoff))
        return cutoff

    cdef Py_ssize_t fan_out(
        self, Py_ssize_t n_branching, Py_ssize_t n, float* frame_cutoff
    ) except -1 nogil:
        """Add to the `n` candidates those arcs that state records do not hold; return the count."""
        cdef const Arc* arcs = self.network.arcs.data
        cdef const float* unit_costs = self.unit_costs.data()
        cdef float cutoff = frame_cutoff[0], cost, lowest
        cdef const State* state
        cdef Candidate* candidates
        cdef Token token
        cdef Py_ssize_t i, a, end
        for i in range(n_branching):
            token = self.tokens.data[self.shortlist.data[i]]
            state = self.network.states.data + token.state
            end = state.emitting_end
            candidates = self.candidates.reserve(n + end - state.step_arc)
            lowest = INFINITY
            for a in range(state.step_arc + 1, end):
                cost = token.cost + arcs[a].cost + unit_costs[arcs[a].unit]
                candidates[n] = Candidate(token.head, a, cost, arcs[a].target)
                n += cost < cutoff
                lowest = min(lowest, cost)
            cutoff = min(cutoff, lowest + self.arc_beam)
        frame_cutoff[0] = cutoff
        return n

    cdef int merge(self, Py_ssize_t n_candidates) except -1 nogil:
        """Chain each candidate to its target's token, and keep the lowest cost there."""
        cdef Py_ssize_t i, first_link = self.history.n_links, n_reached = self.n_reached
        cdef Link* links = self.history.links.reserve(first_link + n_candidates) + first_link
        cdef int32_t* reached = self.reached.reserve(n_reached + n_candidates)
        cdef const Candidate* candidates = self.candidates.data
        cdef Slot* slots = self.slots
        cdef Candidate candidate
        cdef Slot slot
        for i in range(n_candidates):
            candidate = candidates[i]
            slot = slots[candidate.target]
            links[i] = Link(candidate.source, candidate.arc, candidate.cost, slot.head)
            slots[candidate.target] = Slot(min(slot.cost, candidate.cost), first_link + i)
            reached[n_reached] = candidate.target
            n_reached += slot.head < 0
        self.history.n_links += n_candidates
        self.n_reached = n_reached
        return 0

    cdef inline void wait(self, int32_t state) noexcept nogil:
        self.waiting[state >> 6] |= <uint64_t>1 << (state & 63)
        self.waiting_words[state >> 12] |= <uint64_t>1 << ((state >> 6) & 63)

    cdef int close(self, float cutoff) except -1 nogil:
        """Follow epsilon arcs. They all lead to higher states, so each state is visited once."""
        cdef int32_t* shortlist = self.shortlist.reserve(self.n_reached)
        cdef const int32_t* reached = self.reached.data
        cdef int32_t limit = self.network.n_epsilon_states, state
        cdef Py_ssize_t i, word, n = 0
        for i in range(self.n_reached):
            state = reached[i]
            shortlist[n] = state
            n += state < limit
        for i in range(n):
            self.wait(shortlist[i])
        for i in range(<Py_ssize_t>self.waiting_words.size()):
            while self.waiting_words[i]:
                word = (i << 6) + __builtin_ctzll(self.waiting_words[i])
                while self.waiting[word]:
                    state = (word << 6) + __builtin_ctzll(self.waiting[word])
                    self.waiting[word] &= self.waiting[word] - 1
                    self.follow_epsilons(state, cutoff)
                self.waiting_words[i] &= self.waiting_words[i] - 1
        return 0

    cdef inline int follow_epsilons(self, int32_t source, float cutoff) except -1 nogil:
        cdef const State* state = self.network.states.data + source
        cdef const Arc* arc
        cdef Slot token = self.slots[source], slot
        cdef int32_t a, n = self.history.n_links, n_arcs = state.epsilon_end - state.emitting_end
        cdef Link* links = self.history.links.reserve(n + n_arcs)
        cdef int32_t* reached = self.reached.reserve(self.n_reached + n_arcs)
        cdef float cost
        for a in range(state.emitting_end, state.epsilon_end):
            arc = self.network.arcs.data + a
            cost = token.cost + arc.cost
            if not cost < cutoff:
                continue
            slot = self.slots[arc.target]
            links[n] = Link(token.head, a, cost, slot.head)
            self.slots[arc.target] = Slot(min(slot.cost, cost), n)
            n += 1
            reached[self.n_reached] = arc.target
            self.n_reached += slot.head < 0
            if arc.target < self.network.n_epsilon_states:
                self.wait(arc.target)
        self.history.n_links = n
        return 0

    cdef int gather(self) except -1 nogil:
        """Move the slots into the token list, leaving them empty."""
        cdef Token* tokens = self.tokens.reserve(self.n_reached)
        cdef const int32_t* reached = self.reached.data
        cdef Slot* slots = self.slots
        cdef float best = INFINITY, worst = -INFINITY
        cdef Slot slot
        cdef Py_ssize_t i
        for i in range(self.n_reached):
            slot = slots[reached[i]]
            slots[reached[i]] = Slot(INFINITY, -1)
            tokens[i] = Token(reached[i], slot.cost, slot.head)
            best, worst = min(best, slot.cost), max(worst, slot.cost)
        self.n_tokens, self.best, self.worst = self.n_reached, best, worst
        return 0
