# The part of a graph that one search has reached, laid out for it. Included by search.pyx.
#
# States are copied in as they are first reached. So a graph is ready as soon as it is mapped, under
# any weights, and its indices are checked just before they are followed. Nothing depends on the
# order of the copies.
#
# This is also where the graph is composed with a language model and with boosted phrases. A state
# is then a state of the graph in a context. The graph has unigram costs, so a word's arc adds the
# language model's cost less the word's unigram cost.

cdef enum:
    FETCHED_ARCS = 8  # of a state that is about to be laid out


cdef struct Composed:  # what composition adds to an arc; in a state's own cell, the state's context
    Context context  # that the arc leads to
    float look_ahead  # the part of the `lm` cost so far that the next word's arc will take back
    float lm_cost
    float boost_cost


cdef struct Saved:
    Cell cell
    int32_t arc
    Composed composed


@cython.final
cdef class Network(Cells):
    cdef const int32_t[::1] offsets, targets, outputs, level_ends, label_units
    cdef const float[:, ::1] costs
    cdef const float[::1] factors  # the weights of the columns of `costs`
    cdef float word_weight, lm_weight, boost_weight
    cdef int32_t start, n_states, n_words

    cdef bint is_composed
    cdef const float[::1] unigram_costs  # by word: what the graph charges for it
    cdef int32_t n_spans  # an output label of -1 - k says that the words below lie in span k
    cdef LookAhead look_ahead  # None unless the language model lists its successors
    cdef Buffer[Composed] composed  # by cell, if `is_composed`

    cdef int32_t listing  # for the look-ahead, of the state that is being laid out

    cdef int32_t[::1] copies  # by the graph's state: its cell in the empty context
    cdef TripleMap copies_in_context

    def __init__(self, graph, weights, phrases, tree=None):
        """With a `LexiconTree`, the graph is that tree's, and its language model is composed."""
        super().__init__(graph, WordModels(tree and tree.vocabulary, phrases))
        self.offsets, self.targets, self.costs = graph.offsets, graph.targets, graph.costs
        self.outputs, self.level_ends = graph.outputs, graph.level_ends
        self.label_units = graph.label_units
        self.factors = np.array([weights[name] for name in graph.stored_columns], np.float32)
        self.word_weight, self.lm_weight = weights["words"], weights.get("lm", 0)
        self.boost_weight = weights.get("boost", 0)
        self.start, self.n_states, self.n_words = graph.start, graph.n_states, len(graph.words)
        self.is_composed = tree is not None or phrases is not None
        if tree is not None:
            self.unigram_costs, self.n_spans = tree.unigram_costs, len(tree.spans)
            if self.models.reader.lists_successors():
                self.look_ahead = LookAhead(tree, self.models)
        self.copies, self.n_cells = np.zeros(graph.n_states, np.int32), 1
        self.cells.reserve(1)

    cdef int32_t start_state(self) except -1 nogil:
        if self.models.reader and self.look_ahead is None:
            self.drop_cells()
            self.models.forget()  # the reader may be numbering its own states
        elif self.n_cells > self.max_cells:
            self.drop_cells()
        return self.copy_of(self.start, self.models.start(), 0)

    cdef int drop_cells(self) except -1 nogil:
        memset(&self.copies[0], 0, self.n_states * sizeof(int32_t))
        self.copies_in_context.clear()
        self.n_cells = 1
        if self.look_ahead is not None and self.look_ahead.is_full():
            self.look_ahead.forget()
        return 0

    cdef int collect(
        self, Link* links, int32_t n_links, Token* tokens, int32_t n_tokens
    ) except -1 nogil:
        """The links keep copies of their arcs' cells, and the tokens' states are laid out anew."""
        cdef vector[Saved] saved
        cdef int32_t i, cell
        if not self.models.reader or self.n_cells <= self.max_cells:  # a static graph is finite
            return 0
        for i in range(1, n_links + n_tokens):  # link 0 is the root, which has no arc
            cell = links[i].arc if i < n_links else tokens[i - n_links].state
            saved.push_back(
                Saved(self.cells.data[cell], self.graph_arcs.data[cell], self.composed.data[cell])
            )
        self.drop_cells()
        self.cells.reserve(n_links)
        self.graph_arcs.reserve(n_links)
        self.composed.reserve(n_links)
        for i in range(1, n_links):
            self.cells.data[i], self.graph_arcs.data[i] = saved[i - 1].cell, saved[i - 1].arc
            self.composed.data[i], links[i].arc = saved[i - 1].composed, i
        self.n_cells = n_links
        for i in range(n_tokens):
            cell = n_links - 1 + i
            tokens[i].state = self.copy_of(
                self.graph_state(saved[cell].arc),
                saved[cell].composed.context,
                saved[cell].composed.look_ahead,
            )
        return 0

    cdef inline int32_t graph_state(self, int32_t own_arc) noexcept nogil:
        """From the entry in `graph_arcs` of a state's own cell."""
        return self.targets[own_arc] if own_arc >= 0 else -1 - own_arc

    cdef int32_t end_in(self, int32_t state, WordStep* step) except -1 nogil:
        step[0] = WordStep(Context(0, 0), 0, 0)
        if self.is_composed:
            self.models.end(self.composed.data[state].context, step)
        return self.graph_state(self.graph_arcs.data[state])

    def describe(self, const int32_t[::1] cells):
        """Return the graph's row and the word for each of these cells, and costs by column name."""
        cdef int32_t[:, ::1] labels = np.empty((2, cells.shape[0]), np.int32)
        cdef float[:, ::1] costs = np.empty((2 * self.is_composed, cells.shape[0]), np.float32)
        cdef Py_ssize_t i
        with nogil:
            for i in range(cells.shape[0]):
                labels[0, i] = self.row_of(self.graph_arcs.data[cells[i]])
                labels[1, i] = max(self.outputs[labels[0, i]], 0)
                if self.is_composed:
                    costs[0, i] = self.composed.data[cells[i]].lm_cost
                    costs[1, i] = self.composed.data[cells[i]].boost_cost
        return (*labels.base, dict(zip(("lm", "boost"), costs.base)))

    cdef inline int32_t level(self, int32_t state) noexcept nogil:
        cdef const int32_t* ends = &self.level_ends[0]
        return upper_bound(ends, ends + self.level_ends.shape[0], state) - ends

    cdef inline int32_t target_of(self, int32_t arc) except -1 nogil:
        """Return the cell of an arc's target. Laying out a new target may move all the cells."""
        cdef int32_t target = self.cells.data[arc].target
        cdef Composed source = Composed(Context(0, 0), 0, 0, 0)
        if target < 0:
            if self.is_composed:
                source = self.composed.data[arc]
            target = self.copy_of(-1 - target, source.context, source.look_ahead)
            self.cells.data[arc].target = target
        return target

    cdef int32_t copy_of(self, int32_t state, Context context, float look_ahead) except -1 nogil:
        cdef int32_t* copy = &self.copies[state]
        if context.lm_state or context.phrase_state:
            copy = self.copies_in_context.at(state, context.lm_state, context.phrase_state)
        if copy[0] == UNSEEN:
            copy[0] = self.lay_out(state, Composed(context, look_ahead, 0, 0))
        return copy[0]

    cdef int lay_out_targets(self, Link* steps, int32_t* listed, Py_ssize_t count) except -1 nogil:
        """Replace the listed steps' siblings, which are unseen targets, with their cells.

        Nearly every read of the graph misses the cache. So each loop but the last only prefetches,
        by what the one before it fetched.
        """
        cdef Py_ssize_t i, n_arcs = self.targets.shape[0]
        cdef Py_ssize_t state, arc, row
        cdef Context context
        for i in range(count):
            state = -1 - steps[listed[i]].sibling
            __builtin_prefetch(&self.copies[state])
            __builtin_prefetch(&self.offsets[state])
            if self.is_composed:
                __builtin_prefetch(self.composed.data + steps[listed[i]].arc)
        for i in range(count):
            state = -1 - steps[listed[i]].sibling
            arc = self.offsets[state]
            if self.is_composed:
                context = self.composed.data[steps[listed[i]].arc].context
                self.copies_in_context.prefetch(state, context.lm_state, context.phrase_state)
            if 0 <= arc < n_arcs:
                __builtin_prefetch(&self.targets[arc])
                if self.arc_rows is not None:
                    __builtin_prefetch(&self.arc_rows[arc])
        for i in range(count):
            state = -1 - steps[listed[i]].sibling
            arc = max(self.offsets[state], 0)
            # The first arc is usually a loop, and loops have few rows.
            for arc in range(arc + 1, min(self.offsets[state + 1], n_arcs, arc + FETCHED_ARCS)):
                row = self.row_of(arc)
                if 0 <= row < self.inputs.shape[0]:
                    __builtin_prefetch(&self.inputs[row])
                    __builtin_prefetch(&self.outputs[row])
                    __builtin_prefetch(&self.costs[row, 0])
        for i in range(count):
            steps[listed[i]].sibling = self.target_of(steps[listed[i]].arc)
        return 0

    cdef inline int32_t checked_row(self, int32_t arc) except -1 nogil:
        cdef int32_t row = self.row_of(arc)
        if not 0 <= row < self.inputs.shape[0]:
            raise ValueError(f"arc {arc} points outside the graph")
        return row

    cdef int32_t lay_out(self, int32_t state, Composed source) except -1 nogil:
        cdef int32_t arc = self.offsets[state], end = self.offsets[state + 1], own = self.n_cells
        cdef int32_t level, first_epsilon, row
        if not 0 <= arc <= end <= self.targets.shape[0]:
            raise ValueError(f"the arcs of state {state} are out of range")
        cdef Cell* cells = self.cells.reserve(<size_t>own + 2 + end - arc)
        self.graph_arcs.reserve(<size_t>own + 2 + end - arc)
        if self.is_composed:
            self.composed.reserve(<size_t>own + 2 + end - arc)[own] = source
            self.listing = -1
        row = self.checked_row(arc) if arc < end else 0
        if arc < end and self.targets[arc] == state and self.inputs[row] and not self.outputs[row]:
            self.append(arc, &source)
            arc += 1
        else:
            self.append_nothing(state)
        while arc < end and self.inputs[self.checked_row(arc)]:
            self.append(arc, &source)
            arc += 1
        if self.n_cells == own + 1:
            self.append_nothing(state)
        self.sort_from(own + 1)
        cells[own].next.epsilons = self.n_cells - own if arc < end else 0
        if arc < end:
            level, first_epsilon = self.level(state), self.n_cells
            for arc in range(arc, end):
                self.append(arc, &source)
                if self.inputs[self.row_of(arc)] or self.level(self.targets[arc]) <= level:
                    raise ValueError(f"the epsilon arcs of state {state} are out of order")
                cells[self.n_cells - 1].unit = -1 - level
            self.sort_from(first_epsilon)
        return own

    cdef inline void sort_from(self, int32_t first) noexcept nogil:
        """Sort by cost. Insertion is stable, and quick, as graphs are stored almost in order."""
        cdef Cell* cells = self.cells.data
        cdef int32_t unsorted, i
        for unsorted in range(first + 1, self.n_cells):
            for i in range(unsorted, first, -1):
                if cells[i - 1].cost <= cells[i].cost:
                    break
                swap(cells[i - 1], cells[i])
                swap(self.graph_arcs.data[i - 1], self.graph_arcs.data[i])
                if self.is_composed:
                    swap(self.composed.data[i - 1], self.composed.data[i])
        for i in range(first, self.n_cells):
            cells[i].next.cost = cells[i + 1].cost if i + 1 < self.n_cells else INFINITY

    cdef inline void append_cell(
        self, int32_t target, int32_t unit, float cost, int32_t arc
    ) noexcept nogil:
        cdef Cell* cell = self.cells.data + self.n_cells
        cell.target, cell.unit, cell.cost = -1 - target, unit, cost
        self.graph_arcs.data[self.n_cells] = arc
        self.n_cells += 1

    cdef inline void append_nothing(self, int32_t state) noexcept nogil:
        self.append_cell(state, 0, INFINITY, -1 - state)

    cdef inline int append(self, int32_t arc, const Composed* source) except -1 nogil:
        cdef Py_ssize_t column, n_columns = self.costs.shape[1]
        cdef int32_t row = self.checked_row(arc)
        cdef int32_t label = self.inputs[row], word = self.outputs[row]
        cdef Composed* added
        cdef float cost = self.word_weight * (word > 0)
        if not (
            0 <= self.targets[arc] < self.n_states
            and 0 <= label < self.label_units.shape[0]
            and -self.n_spans <= word < self.n_words
        ):
            raise ValueError(f"arc {arc} points outside the graph")
        for column in range(n_columns):
            cost += self.factors[column] * self.costs[row, column]
        if self.is_composed:
            added = self.composed.data + self.n_cells
            added[0] = source[0]
            if word > 0:
                self.read_word(word, added)
            elif word < 0 and source.context.lm_state and self.look_ahead is not None:
                self.narrow_to(-1 - word, added)
            cost += self.lm_weight * added.lm_cost
            cost += self.boost_weight * added.boost_cost
        if not cost > -INFINITY:
            raise ValueError(f"arc {arc} costs {cost}")
        self.append_cell(self.targets[arc], self.label_units[label], cost, arc)
        return 0

    cdef int read_word(self, int32_t word, Composed* arc) except -1 nogil:
        """Change `arc` from a copy of its source's record into that of a word's arc."""
        cdef WordStep step
        self.models.read(arc.context, word, &step)
        arc.context, arc.boost_cost = step.context, step.boost_cost
        if self.models.reader:
            arc.lm_cost = step.lm_cost - self.unigram_costs[word] - arc.look_ahead
            arc.look_ahead = 0
        return 0

    cdef int narrow_to(self, int32_t span, Composed* arc) except -1 nogil:
        """Change `arc` likewise, for an arc below which all words lie in this span."""
        cdef Outlook outlook
        if self.listing < 0:
            self.listing = self.look_ahead.listing_of(arc.context.lm_state, 0)
        # The boundary states before one phone differ only in their left contexts.
        if span < self.look_ahead.n_boundary_spans:
            span %= self.look_ahead.n_phones
        outlook = self.look_ahead.look(self.listing, span)
        arc.lm_cost = outlook.paid + outlook.cost - arc.look_ahead
        arc.context.lm_state, arc.look_ahead = outlook.lm_state, outlook.cost
        return 0
