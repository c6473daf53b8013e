# How the search reads a frame in a graph's Network. Included by search.pyx.
#
# Whether an arc passes the beam, or finds its target empty, is close to a coin toss, and a
# mispredicted branch costs more than the arc. So the hot loops write every result and then advance
# their count by a comparison. A frame is a few such passes: expand, fan out, merge, close.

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


cdef inline void try_arc(Pass* p, int32_t arc, float cost, int32_t head) noexcept nogil:
    cdef Cell cell = p.cells[arc]
    cdef float total = cost + cell.cost + p.unit_costs[cell.unit]
    p.steps[p.n_steps] = Link(head, arc, total, cell.target)
    p.n_steps += total < p.cutoff
    p.branching[p.n_branching] = Token(arc + 1, cost, head, 0)
    p.n_branching += cost + cell.next.cost < p.hopeless
    p.best = min(p.best, total)


@cython.final
cdef class GraphSearch(Search):
    cdef Network network
    cdef bint is_wide  # whether to use AVX-512

    cdef Buffer[Token] branching
    cdef Buffer[Link] steps
    cdef Buffer[int32_t] unseen  # arcs whose targets are yet to be laid out
    cdef Buffer[int32_t] open_states  # new tokens' states that have epsilon arcs
    cdef int32_t n_open
    cdef vector[vector[int32_t]] waiting  # the same, by level

    def __init__(self, Network network not None, float acoustic_weight, options, bint is_wide):
        self.network, self.is_wide = network, is_wide
        self.waiting.resize(network.level_ends.shape[0] + 1)
        super().__init__(network, acoustic_weight, options)

    cdef int begin(self, int32_t state) except -1 nogil:
        self.open_states.reserve(1)[0] = state
        self.n_open = self.network.cells.data[state].next.epsilons != 0
        return self.close(INFINITY)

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
