# The part of a graph that one search has reached, laid out for it. Included by search.pyx.
#
# States are copied in as they are first reached. So a graph is ready as soon as it is mapped, under
# any weights; its indices are checked just before they are followed; and a state here can be a pair
# of a graph's state and a state of the boosted phrases. Nothing depends on the order of the copies.

cdef enum:
    UNSEEN = 0  # as a target. Cell 0 is no state


cdef extern from "wide_passes.h":
    ctypedef union Sequel:
        float cost  # on an arc: that of the next one of its kind, or infinity
        int32_t epsilons  # in a state's own cell: how far on its epsilon arcs are, or 0

    # A state is a run of cells: its own, which is also its self-loop; its other emitting arcs, of
    # which there is at least one; and its epsilon arcs. Arcs of a kind are sorted by cost. What a
    # state lacks costs infinity. Most states take two cells, or half a cache line.
    ctypedef struct Cell:
        int32_t target  # in a state's own cell: its place in the token list, if it is there
        int32_t unit  # the score column that it reads; on an epsilon arc, -1 less its state's level
        float cost
        Sequel next


cdef struct Boosted:
    int32_t phrase_state  # the one that the arc leads to, or the state's own
    float cost


@cython.final
cdef class Network:
    cdef const int32_t[::1] offsets, targets, inputs, outputs, level_ends
    cdef const int32_t[::1] label_units, label_phones
    cdef const float[:, ::1] costs
    cdef const float[::1] factors  # of the columns of `costs`, then of words, then of boosts
    cdef int32_t start, n_states, n_units, n_words

    cdef const int32_t[::1] phrase_failures, phrase_targets
    cdef const float[::1] phrase_credits, phrase_gains
    cdef unordered_map[int64_t, int32_t] phrase_arcs

    cdef Buffer[Cell] cells
    cdef int32_t n_cells
    cdef Buffer[int32_t] graph_arcs  # by cell; for a state without a loop, -1 less its number
    cdef Buffer[Boosted] boosts  # by cell, if there are phrases
    cdef int32_t[::1] copies  # by the graph's state: its cell, outside any phrase
    cdef unordered_map[int64_t, int32_t] copies_in_phrases

    def __init__(self, graph, factors, phrases):
        self.offsets, self.targets, self.costs = graph.offsets, graph.targets, graph.costs
        self.inputs, self.outputs, self.level_ends = graph.inputs, graph.outputs, graph.level_ends
        self.label_units, self.label_phones = np.ascontiguousarray(graph.labels.T[:2])
        self.factors = factors
        self.start, self.n_states, self.n_units = graph.start, graph.n_states, graph.n_units
        self.n_words, self.copies = len(graph.words), np.zeros(graph.n_states, np.int32)
        self.n_cells = 1
        self.cells.reserve(1)
        if phrases is not None:
            self.phrase_failures, self.phrase_credits = phrases.failures, phrases.credits
            self.phrase_targets, self.phrase_gains = phrases.targets, phrases.gains
            for arc, (state, word) in enumerate(phrases.arcs):
                self.phrase_arcs[state << 32 | word] = arc

    cdef inline bint has_phrases(self) noexcept nogil:
        return not self.phrase_arcs.empty()

    cdef Boosted after_word(self, int32_t state, int32_t word) noexcept nogil:
        cdef float credit = self.phrase_credits[state]
        cdef int32_t arc
        if not word:
            return Boosted(state, 0)
        while state >= 0:
            if self.phrase_arcs.count(<int64_t>state << 32 | word):
                arc = self.phrase_arcs[<int64_t>state << 32 | word]
                return Boosted(self.phrase_targets[arc], credit - self.phrase_gains[arc])
            state = self.phrase_failures[state]
        return Boosted(0, credit)

    cdef inline int32_t level(self, int32_t state) noexcept nogil:
        cdef const int32_t* ends = &self.level_ends[0]
        return upper_bound(ends, ends + self.level_ends.shape[0], state) - ends

    cdef inline int32_t graph_state(self, int32_t state) noexcept nogil:
        cdef int32_t arc = self.graph_arcs.data[state]
        return self.targets[arc] if arc >= 0 else -1 - arc

    cdef inline int32_t target_of(self, int32_t arc) except -1 nogil:
        """It may move the cells."""
        cdef int32_t target = self.cells.data[arc].target
        if target == UNSEEN:
            target = self.copy_of(
                self.targets[self.graph_arcs.data[arc]],
                self.boosts.data[arc].phrase_state if self.has_phrases() else 0,
            )
            self.cells.data[arc].target = target
        return target

    cdef int32_t copy_of(self, int32_t state, int32_t phrase_state) except -1 nogil:
        cdef int32_t* copy = &self.copies[state]
        if phrase_state:
            copy = &self.copies_in_phrases[<int64_t>phrase_state << 32 | state]
        if copy[0] == UNSEEN:
            copy[0] = self.lay_out(state, phrase_state)
        return copy[0]

    cdef inline void prefetch(self, int32_t arc, int stage) noexcept nogil:
        """Fetch what `target_of` will need. Each stage reads what the one before it fetched."""
        cdef int32_t index = self.graph_arcs.data[arc]
        if stage == 0:
            __builtin_prefetch(&self.targets[index])
            return
        index = self.targets[index]
        if stage == 1:
            __builtin_prefetch(&self.copies[index])
            __builtin_prefetch(&self.offsets[index])
        elif self.copies[index] == UNSEEN and 0 <= self.offsets[index] < self.targets.shape[0]:
            index = self.offsets[index]
            __builtin_prefetch(&self.targets[index])
            __builtin_prefetch(&self.inputs[index])
            __builtin_prefetch(&self.outputs[index])
            __builtin_prefetch(&self.costs[index, 0])

    cdef int32_t lay_out(self, int32_t state, int32_t phrase_state) except -1 nogil:
        cdef int32_t arc = self.offsets[state], end = self.offsets[state + 1], own = self.n_cells
        cdef int32_t level, first_epsilon
        if not 0 <= arc <= end <= self.targets.shape[0]:
            raise ValueError(f"the arcs of state {state} are out of range")
        cdef Cell* cells = self.cells.reserve(<size_t>own + 2 + end - arc)
        self.graph_arcs.reserve(<size_t>own + 2 + end - arc)
        if self.has_phrases():
            self.boosts.reserve(<size_t>own + 2 + end - arc)[own] = Boosted(phrase_state, 0)
        if arc < end and self.targets[arc] == state and self.inputs[arc] and not self.outputs[arc]:
            self.append(arc, phrase_state)
            arc += 1
        else:
            self.append_nothing(state)
        while arc < end and self.inputs[arc]:
            self.append(arc, phrase_state)
            arc += 1
        if self.n_cells == own + 1:
            self.append_nothing(state)
        self.sort_from(own + 1)
        cells[own].next.epsilons = self.n_cells - own if arc < end else 0
        if arc < end:
            level, first_epsilon = self.level(state), self.n_cells
            for arc in range(arc, end):
                self.append(arc, phrase_state)
                if self.inputs[arc] or self.level(self.targets[arc]) <= level:
                    raise ValueError(f"the epsilon arcs of state {state} are out of order")
                cells[self.n_cells - 1].unit = -1 - level
            self.sort_from(first_epsilon)
        return own

    cdef inline void sort_from(self, int32_t first) noexcept nogil:
        """By insertion, which is stable, and quick as graphs are stored almost in this order."""
        cdef Cell* cells = self.cells.data
        cdef int32_t unsorted, i
        for unsorted in range(first + 1, self.n_cells):
            for i in range(unsorted, first, -1):
                if cells[i - 1].cost <= cells[i].cost:
                    break
                swap(cells[i - 1], cells[i])
                swap(self.graph_arcs.data[i - 1], self.graph_arcs.data[i])
                if self.has_phrases():
                    swap(self.boosts.data[i - 1], self.boosts.data[i])
        for i in range(first, self.n_cells):
            cells[i].next.cost = cells[i + 1].cost if i + 1 < self.n_cells else INFINITY

    cdef inline void append_cell(self, int32_t unit, float cost, int32_t arc) noexcept nogil:
        cdef Cell* cell = self.cells.data + self.n_cells
        cell.target, cell.unit, cell.cost = UNSEEN, unit, cost
        self.graph_arcs.data[self.n_cells] = arc
        self.n_cells += 1

    cdef inline void append_nothing(self, int32_t state) noexcept nogil:
        self.append_cell(0, INFINITY, -1 - state)

    cdef inline int append(self, int32_t arc, int32_t phrase_state) except -1 nogil:
        cdef Py_ssize_t column, n_columns = self.costs.shape[1]
        cdef int32_t label = self.inputs[arc], word = self.outputs[arc]
        cdef float cost = self.factors[n_columns] * (word != 0)
        if not (
            0 <= self.targets[arc] < self.n_states
            and 0 <= label < self.label_units.shape[0]
            and 0 <= word < self.n_words
        ):
            raise ValueError(f"arc {arc} points outside the graph")
        for column in range(n_columns):
            cost += self.factors[column] * self.costs[arc, column]
        if not cost > -INFINITY:
            raise ValueError(f"arc {arc} costs {cost}")
        if self.has_phrases():
            self.boosts.data[self.n_cells] = self.after_word(phrase_state, word)
            cost += self.factors[n_columns + 1] * self.boosts.data[self.n_cells].cost
        self.append_cell(self.label_units[label], cost, arc)
        return 0
