# How the search reads a frame of CTC scores in a SpellingNetwork. Included by search.pyx.
#
# A CTC network is sure of most frames, so that only a token or two can pass the beam. This search
# therefore lists those tokens first, and asks each hypothesis for only their arcs. It ends words,
# and so consults the language model, only before a frame in which a word boundary is likely.
# Pruning, the history and the lattice are those of any other search.

cdef struct Candidate:
    float cost
    int32_t unit


cdef bint by_cost(const Candidate& a, const Candidate& b) noexcept nogil:
    return a.cost < b.cost if a.cost != b.cost else a.unit < b.unit


# A word can cost this much less than its look-ahead, if its history makes it likely.
cdef float ENDING_GAIN = 2
cdef size_t CROWDED = 3  # times max-active


@cython.final
cdef class SpellingSearch(Search):
    cdef SpellingNetwork spelling
    cdef vector[Candidate] candidates  # the frame's units other than the blank, cheapest first
    cdef float cutoff  # for the frame being built. It falls as better tokens are found
    cdef size_t crowd  # with more tokens than this, the cutoff is lowered
    cdef vector[float] token_costs
    cdef int32_t n_open_tokens, n_open_links  # the counts before `prepare_endings` added its own

    def __init__(self, SpellingNetwork network not None, float acoustic_weight, options):
        self.spelling = network
        super().__init__(network, acoustic_weight, options)

    cdef int begin(self, int32_t state) except -1 nogil:
        self.n_open_tokens = 0
        return 0

    cdef int prepare_endings(self) except -1 nogil:
        """Add the tokens that end their words, until the next frame is read."""
        cdef int32_t i
        if not self.n_open_tokens:
            self.n_open_tokens, self.n_open_links = self.n_tokens, self.history.n_links
            for i in range(self.n_open_tokens):
                self.end_word(self.tokens.data[i], INFINITY)
        return 0

    cdef int resume(self) except -1 nogil:
        if self.n_open_tokens:
            self.n_tokens, self.history.n_links = self.n_open_tokens, self.n_open_links
            self.n_open_tokens = 0
        return 0

    cdef inline int link(
        self, int32_t head, int32_t arc, int32_t state, float cost
    ) except -1 nogil:
        cdef int32_t number = self.history.n_links
        cdef Link* link = self.history.links.reserve(<size_t>number + 1) + number
        cdef Token* tokens = self.tokens.reserve(self.n_tokens + 1)
        link[0] = Link(head, arc, cost, -1)
        self.history.n_links += 1
        self.n_tokens += arrive(
            self.spelling.cells.data + state, state, tokens, self.n_tokens, link, number
        )
        return 0

    cdef inline int emit(
        self, int32_t head, int32_t arc, int32_t state, float cost
    ) except -1 nogil:
        self.best = min(self.best, cost)
        self.cutoff = min(self.cutoff, cost + self.arc_beam)
        return self.link(head, arc, state, cost)

    cdef inline SpelledState* with_endings(self, int32_t state) except NULL nogil:
        cdef const SpelledState* note = &self.spelling.notes.data[state].state
        if note.prefix > WORD_ENDED and not note.first_ending:
            self.spelling.list_endings(state)
        return &self.spelling.notes.data[state].state

    cdef int end_word(self, Token token, float cutoff) except -1 nogil:
        cdef SpelledState note = self.with_endings(token.state)[0]
        cdef int32_t arc
        cdef float cost
        for arc in range(note.first_ending, note.first_ending + note.n_endings):
            cost = token.cost + self.spelling.cells.data[arc].cost
            if cost < cutoff:
                self.link(token.head, arc, self.spelling.after_ending(token.state, arc), cost)
        return 0

    cdef float step_cost(self, int32_t prefix, int32_t lm_state, int32_t unit) except? -1 nogil:
        """What reading a token adds to the look-ahead, or infinity if it cannot be read."""
        cdef int32_t longer = self.spelling.after_token(prefix, lm_state, unit, INFINITY)
        if longer == DEAD:
            return INFINITY
        return self.spelling.prefixes[longer].look_ahead - self.spelling.prefixes[prefix].look_ahead

    cdef float cheapest_step(self, Token token, int32_t unit) except? -1 nogil:
        """The cost of a token after it has read a unit, whether or not its word ends first."""
        cdef SpelledState note = self.spelling.notes.data[token.state].state
        cdef int32_t arc, lm_state = note.context.lm_state, after = WORD_ENDED
        cdef float cost = token.cost + self.unit_costs[unit], ending = INFINITY
        if unit == self.spelling.cells.data[token.state].unit:
            return cost
        if self.spelling.roles[unit] & self.spelling.opening_roles:
            note = self.with_endings(token.state)[0]
            for arc in range(note.first_ending, note.first_ending + note.n_endings):
                ending = min(ending, self.spelling.cells.data[arc].cost)
            # A large bonus would lower the cutoff so far that this unit could not pass it.
            ending = max(ending, -ENDING_GAIN)
            if self.spelling.prefixes[note.prefix].is_bounded:
                after = BETWEEN_WORDS
            if self.spelling.token_model is not None and note.n_endings:
                lm_state = self.spelling.scored[note.prefix].path.state
            ending += self.step_cost(after, lm_state, unit)
        return cost + min(ending, self.step_cost(note.prefix, note.context.lm_state, unit))

    cdef int list_candidates(self) except -1 nogil:
        """Set the frame's first cutoff from the best token, and list the units that can pass."""
        cdef const float* costs = self.unit_costs.data()
        cdef const uint8_t* roles = &self.spelling.roles[0]
        cdef Token best = self.active.data[0]
        cdef int32_t unit, likeliest = self.spelling.blank
        cdef float bound = best.cost + costs[likeliest]
        if costs[likeliest] > self.least_unit_cost + 2 * ROUNDING:
            for unit in range(self.spelling.n_units):
                if costs[unit] < costs[likeliest] and roles[unit]:
                    likeliest = unit
            if likeliest != self.spelling.blank:
                bound = min(bound, self.cheapest_step(best, likeliest))
        self.cutoff = bound + self.arc_beam
        bound = self.cutoff - best.cost + ENDING_GAIN
        self.candidates.clear()
        for unit in range(self.spelling.n_units):
            if costs[unit] < bound and roles[unit]:
                self.candidates.push_back(Candidate(costs[unit], unit))
        sort(self.candidates.begin(), self.candidates.end(), by_cost)
        if self.candidates.size() > CROWDED * <size_t>self.max_active:
            self.candidates.resize(CROWDED * <size_t>self.max_active)
        return 0

    cdef int thin_out(self) except -1 nogil:
        """Lower the cutoff to just under the cost of the last token that max-active will keep.

        A beam alone does not bound a frame's work where the scores are flat, or tie.
        """
        cdef int32_t i
        self.token_costs.clear()
        for i in range(self.n_tokens):
            self.token_costs.push_back(self.tokens.data[i].cost)
        cdef float* costs = self.token_costs.data()
        nth_element(costs, costs + self.max_active, costs + self.n_tokens)
        self.cutoff = min(self.cutoff, nextafterf(costs[self.max_active], -INFINITY))
        self.crowd = self.n_tokens + <size_t>self.max_active
        return 0

    cdef int end_words(self) except -1 nogil:
        """Add the tokens whose words have ended to the active ones, if a boundary may come next."""
        cdef float cutoff = -INFINITY
        cdef int32_t i
        cdef Token token
        for i in range(<int32_t>self.candidates.size()):
            if self.spelling.roles[self.candidates[i].unit] & self.spelling.opening_roles:
                cutoff = self.cutoff - self.candidates[i].cost
                break
        self.n_tokens = 0
        for i in range(self.n_active if cutoff > -INFINITY else 0):
            token = self.active.data[i]
            if token.cost < min(self.entry, cutoff + ENDING_GAIN):
                self.end_word(token, cutoff)
        memcpy(
            self.active.reserve(self.n_active + self.n_tokens) + self.n_active,
            self.tokens.data,
            self.n_tokens * sizeof(Token),
        )
        return self.n_tokens

    cdef inline int stay(self, Token token) except -1 nogil:
        """Read the last unit again, or a blank. Neither changes the word so far."""
        cdef int32_t state, last = self.spelling.cells.data[token.state].unit
        cdef float cost = token.cost + self.unit_costs[last] if last >= 0 else INFINITY
        if cost <= self.cutoff:
            self.emit(token.head, token.state, token.state, cost)
        cost = token.cost + self.unit_costs[self.spelling.blank]
        if last != self.spelling.blank and cost <= self.cutoff:
            state = self.spelling.after_blank(token.state)
            self.emit(token.head, state + 1, state, cost)
        return 0

    cdef inline int read_candidates(self, Token token) except -1 nogil:
        cdef SpelledState note = self.spelling.notes.data[token.state].state
        cdef int32_t state, prefix, last = self.spelling.cells.data[token.state].unit
        cdef float cost, paid = self.spelling.prefixes[note.prefix].look_ahead
        cdef Candidate candidate
        if <size_t>self.n_tokens > self.crowd:
            self.thin_out()
        for candidate in self.candidates:
            cost = token.cost + candidate.cost
            if cost > self.cutoff:
                break
            if candidate.unit == last:
                continue
            prefix = self.spelling.after_token(
                note.prefix, note.context.lm_state, candidate.unit, self.cutoff - cost + paid
            )
            if prefix != DEAD:
                cost += self.spelling.prefixes[prefix].look_ahead - paid
                if cost <= self.cutoff:
                    state = self.spelling.state_of(prefix, note.context, candidate.unit)
                    self.emit(token.head, state + 1, state, cost)
        return 0

    cdef int read_frame(self) except -1 nogil:
        cdef int32_t i
        cdef Token token
        self.list_candidates()
        cdef int32_t n_ended = self.end_words()
        self.history.frame_begin.push_back(self.history.n_links)
        self.n_tokens, self.best, self.crowd = 0, INFINITY, CROWDED * <size_t>self.max_active
        for i in range(self.n_active, self.n_active + n_ended):
            self.read_candidates(self.active.data[i])
        for i in range(self.n_active):
            token = self.active.data[i]
            if token.cost < self.entry:
                self.stay(token)
                if not self.candidates.empty():
                    self.read_candidates(token)
        if not self.n_tokens:  # rounding has cut off even the best token's arcs
            self.cutoff = INFINITY
            self.stay(self.active.data[0])
        return 0
