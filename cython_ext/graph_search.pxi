# How the search reads a frame in a graph's Network. Included by search.pyx.
#
# A frame is a few passes over flat lists: expand, fan out, sift, merge, close. Their hot loops are
# in passes.h.

cdef extern from "passes.h" nogil:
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

    void expand_pass "passes::expand"(int path, Pass*, const Token* active, Py_ssize_t count)
    void fan_out_pass "passes::fan_out"(int path, Pass*, const Token* branching, Py_ssize_t count)
    void sift_pass "passes::sift"(int path, Pass*, const Link* steps, Py_ssize_t count)
    void merge_pass "passes::merge"(Pass*)


@cython.final
cdef class GraphSearch(Search):
    cdef Network network
    cdef int path  # of simd.h
    cdef int32_t n_stayed  # the first tokens came by their self-loops

    cdef Buffer[Token] branching
    cdef Buffer[Link] steps
    cdef Buffer[int32_t] unseen  # arcs whose targets are yet to be laid out
    cdef Buffer[int32_t] open_states  # new tokens' states that have epsilon arcs
    cdef int32_t n_open
    cdef vector[vector[int32_t]] waiting  # the same, by level

    def __init__(self, Network network not None, float acoustic_weight, options, int path):
        if not 0 <= path < n_paths():
            raise ValueError(f"this processor has no path {path}")
        self.network, self.path = network, path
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

    def advance_lazily(self, const float[:, ::1] frames, LazyScores scores not None):
        """Read frames of features. Stop and return False if a score is NaN or infinite."""
        cdef Py_ssize_t first = 0
        cdef int32_t t, count, n_known
        cdef const float* row
        cdef bint are_finite = True
        if (scores.n_units, scores.rows.shape[1]) != (self.space.n_units, 2 * frames.shape[1] + 1):
            raise ValueError("the mixtures do not fit the graph and the frames")
        with nogil:
            while are_finite and first < frames.shape[0]:
                count = scores.start_window(&frames[first, 0], frames.shape[0] - first)
                for t in range(count):
                    n_known = self.n_stayed if t and not self.stalled else 0
                    scores.list_units(
                        self.network.cells.data, self.tokens.data + n_known, self.n_tokens - n_known
                    )
                    row = scores.row(t)
                    are_finite = scores.scorer.peak(t) < INFINITY
                    if not are_finite:
                        break
                    self.read_scores(row, scores.scorer.peak(t), NULL, scores.n_units)
                first += count
        return are_finite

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
        cdef Py_ssize_t room = self.n_active + MARGIN
        cdef Pass p = self.new_pass(self.first_bound() + self.arc_beam)
        p.loops = self.history.links.reserve(p.first_link + room) + p.first_link
        p.tokens, p.branching = self.tokens.reserve(room), self.branching.reserve(room)
        p.steps, p.shortlist = self.steps.reserve(room), self.open_states.reserve(room)
        expand_pass(self.path, &p, self.active.data, self.n_active)
        self.n_stayed = self.n_tokens = p.n_tokens
        self.n_open = p.n_listed
        self.history.n_links += p.n_tokens
        self.fan_out(&p)
        self.best = p.best
        cdef float cutoff = p.best + self.arc_beam
        self.merge(p.n_steps, cutoff)
        return cutoff

    cdef inline Pass new_pass(self, float cutoff) noexcept nogil:
        cdef Pass p
        memset(&p, 0, sizeof(p))
        p.cells, p.unit_costs = self.network.cells.data, self.unit_costs.data()
        p.entry, p.cutoff, p.hopeless = self.entry, cutoff, cutoff - self.least_unit_cost
        p.best, p.first_link = INFINITY, self.history.n_links
        return p

    cdef int fan_out(self, Pass* p) except -1 nogil:
        """Try the next arc of each branching token, while any can pass."""
        cdef Py_ssize_t count
        while p.n_branching:
            count, p.n_branching = p.n_branching, 0
            p.steps = self.steps.reserve(p.n_steps + count + MARGIN)
            p.cutoff = p.best + self.arc_beam
            p.hopeless = p.cutoff - self.least_unit_cost
            fan_out_pass(self.path, p, p.branching, count)
        return 0

    cdef Py_ssize_t sift(self, Py_ssize_t count, float cutoff) except -1 nogil:
        """Make links of the steps under the cutoff, and lay out their targets. Return how many."""
        cdef Pass p = self.new_pass(cutoff)
        p.steps = self.history.links.reserve(p.first_link + count + MARGIN) + p.first_link
        p.shortlist = self.unseen.reserve(count + MARGIN)
        sift_pass(self.path, &p, self.steps.data, count)
        self.network.lay_out_targets(p.steps, p.shortlist, p.n_listed)
        return p.n_steps

    cdef int merge(self, Py_ssize_t count, float cutoff) except -1 nogil:
        """Chain each step to its target's token."""
        cdef Py_ssize_t n_steps = self.sift(count, cutoff)
        cdef Pass p = self.new_pass(cutoff)
        p.steps, p.n_steps = self.history.links.data + p.first_link, n_steps
        p.tokens, p.n_tokens = self.tokens.reserve(self.n_tokens + n_steps), self.n_tokens
        p.shortlist, p.n_listed = self.open_states.reserve(self.n_open + n_steps), self.n_open
        merge_pass(&p)
        self.history.n_links += n_steps
        self.n_tokens, self.n_open = p.n_tokens, p.n_listed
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
                __builtin_prefetch(cells + state + cells[state].next.epsilons)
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
