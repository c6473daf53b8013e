# The search space for CTC tokens, a vocabulary and a language model. Included by search.pyx.
#
# A state is the text of the word so far, the context of the words before it, and the token that was
# read last. States are made as the search reaches them. The text may leave the vocabulary, so any
# word can be spelt, and two spellings never recombine before their words end. The text is a string
# of characters, so every way to cut a word into pieces leads to the same word.
#
# A state has two cells: its self-loop, and then the arc on which other states enter it. A word ends
# on an epsilon arc, which carries all the word's costs but the acoustic ones.
#
# With a language model of tokens, a word's cost depends on its context and on how it was cut. Each
# prefix is then a copy of the plain one, for one context and one sequence of tokens. It holds their
# cost as its look-ahead, until the word's last arc pays it.

cdef enum:
    DEAD = -1  # as a prefix: no word begins so

cdef enum:  # the prefixes that have no letters
    BETWEEN_WORDS = 1
    WORD_ENDED = 2  # the next token must be a separator or begin a word

cpdef enum Role:  # what a token can do. A token with no role is never read
    CONTINUES = 1
    BEGINS = 2
    SEPARATES = 4
    UNSPACED = 8  # it is of a script without spaces, in which an unknown word is a single token
    ATTACHES = 16  # it is the rest of a character, so it stays with the token before it

cpdef enum TokenArc:  # each token has one arc of each kind in the graph of tokens, after arc 0
    REPEAT = 0
    FIRST_IN_WORD = 1
    LATER_IN_WORD = 2
    PAUSE = 3
    N_KINDS = 4


cdef struct Prefix:  # the first letters of a word
    int32_t parent
    int32_t letter
    int32_t length
    KeyRange known  # the vocabulary's keys that begin so
    KeyRange boosted
    float spelling_cost  # so far, if the word turns out to be unknown
    float look_ahead  # weighted: about what the cheapest word that begins so will cost
    bint is_bounded  # its last letter needs no boundary after it


cdef struct ScoredPrefix:  # by prefix, with a model of tokens
    int32_t plain  # the prefix that has the same letters
    LmStep path


cdef struct SpelledState:  # by the state's own cell
    int32_t prefix
    Context context
    int32_t after_blank  # the state that a blank leads to, once it has been made
    int32_t first_ending  # the cells of the arcs on which its word ends, once they have been made
    int32_t n_endings


cdef struct Ending:  # by the cell of a word's last arc
    int32_t word  # or minus its prefix, if it is outside the vocabulary
    float lm_cost
    float pron_cost
    float spelling_cost
    float boost_cost
    bint is_unknown


cdef union CellNote:
    SpelledState state
    Ending ending


@cython.final
cdef class SpellingNetwork(Cells):
    cdef Keys known, boosted
    cdef object written  # turns a key into a word
    cdef LetterModel letter_model
    cdef float flat_cost  # the part of every spelling's cost that does not depend on its letters
    cdef const int32_t[::1] token_offsets, token_letters
    cdef const uint8_t[::1] roles
    cdef int32_t blank, n_known_words
    cdef bint is_open  # whether words outside the vocabulary may be spelt
    cdef bint marks_boundaries  # if the tokens do not, an unknown word is a single token
    cdef bint has_bytes  # whether the letters are the bytes of UTF-8
    cdef const int32_t[::1] bounded_edges  # where each range of such last letters begins and ends
    cdef uint8_t opening_roles  # a token with none of these cannot be the first after a word
    cdef TokenModel token_model
    cdef float lm_weight, pron_weight, spelling_weight, unknown_weight, word_weight, boost_weight

    cdef vector[Prefix] prefixes
    cdef vector[ScoredPrefix] scored
    cdef TripleMap children  # from a prefix and a letter to the longer prefix
    cdef TripleMap contexts  # from both states of a context to its number
    cdef int32_t n_contexts
    cdef TripleMap states  # from a prefix, a context's number and a token to the state
    cdef Buffer[CellNote] notes  # by cell

    def __init__(self, speller, weights, phrases, Keys boosted not None):
        super().__init__(speller.graph, WordModels(speller.vocabulary, phrases))
        self.boosted, self.written = boosted, speller.written
        self.known = speller.keys
        if costs := speller.spelling_costs:
            self.letter_model, self.flat_cost = costs.letters, costs.flat
        self.token_offsets, self.token_letters = speller.token_offsets, speller.token_letters
        self.roles, self.blank = speller.roles, speller.graph.blank
        self.n_known_words = speller.vocabulary.n_known
        self.is_open, self.marks_boundaries = speller.is_open, speller.marks_boundaries
        self.has_bytes, self.bounded_edges = speller.has_bytes, speller.bounded_edges
        self.opening_roles = BEGINS | SEPARATES | (CONTINUES if len(self.bounded_edges) else 0)
        if speller.token_model:
            self.token_model = TokenModel(speller.token_model)
        self.lm_weight, self.pron_weight = weights.get("lm", 0), weights.get("pron", 0)
        self.spelling_weight = weights.get("spelling", 0)
        self.unknown_weight = weights.get("unknown", 0)
        self.word_weight, self.boost_weight = weights["words"], weights.get("boost", 0)
        self.forget()

    cdef int forget(self) except -1 nogil:
        cdef KeyRange known = KeyRange(0, self.known.count)
        cdef KeyRange boosted = KeyRange(0, self.boosted.count)
        cdef Prefix empty = Prefix(0, WORD_EDGE, 0, known, boosted, self.flat_cost, 0, False)
        if self.token_model is not None:
            self.token_model.symbols.forget()
            self.prefixes.clear()
        # Plain prefixes do not depend on the context, so they serve for longer than states do.
        if not 0 < self.prefixes.size() <= 2 * <size_t>self.max_cells:
            self.prefixes.assign(WORD_ENDED + 1, empty)
            self.children.clear()
        self.contexts.clear()
        self.states.clear()
        self.models.forget()
        self.n_cells, self.n_contexts = 1, 0
        return 0

    cdef int32_t start_state(self) except -1 nogil:
        if self.n_cells > self.max_cells:
            self.forget()
        if self.token_model is not None:
            return self.state_of(BETWEEN_WORDS, Context(SENTENCE_START, 0), -1)
        return self.state_of(BETWEEN_WORDS, self.models.start(), -1)

    cdef inline int32_t new_cells(self, int32_t count) except -1 nogil:
        self.cells.reserve(<size_t>self.n_cells + count)
        self.graph_arcs.reserve(<size_t>self.n_cells + count)
        self.notes.reserve(<size_t>self.n_cells + count)
        self.n_cells += count
        return self.n_cells - count

    cdef inline int32_t phrase_context(self, Context context) except? -1 nogil:
        """One number for both states. It is negative within a phrase."""
        cdef int32_t* number
        if not context.phrase_state:
            return context.lm_state
        number = self.contexts.at(context.lm_state, context.phrase_state, 0)
        if not number[0]:
            self.n_contexts += 1
            number[0] = self.n_contexts
        return -1 - number[0]

    cdef int32_t state_of(self, int32_t prefix, Context context, int32_t token) except -1 nogil:
        """The state's own cell. The token is -1 before any has been read."""
        cdef int32_t* slot = self.states.at(prefix, self.phrase_context(context), token)
        if slot[0]:
            return slot[0]
        cdef int32_t kind = LATER_IN_WORD, own = self.new_cells(2)
        cdef Cell* cells = self.cells.data + own
        cells[0].target, cells[0].unit, cells[1].unit = 0, token, token
        if token >= 0:
            if token == self.blank or self.roles[token] & SEPARATES:
                kind = PAUSE
            elif self.prefixes[prefix].length == self.token_length(token):
                kind = FIRST_IN_WORD
        self.graph_arcs.data[own] = 1 + token * N_KINDS + REPEAT
        self.graph_arcs.data[own + 1] = 1 + token * N_KINDS + kind
        self.notes.data[own].state = SpelledState(prefix, context, 0, 0, 0)
        slot[0] = own
        return own

    cdef inline int32_t after_blank(self, int32_t state) except -1 nogil:
        cdef SpelledState note = self.notes.data[state].state
        if not note.after_blank:
            note.after_blank = self.state_of(note.prefix, note.context, self.blank)
            self.notes.data[state].state.after_blank = note.after_blank
        return note.after_blank

    cdef inline int32_t token_length(self, int32_t token) noexcept nogil:
        return self.token_offsets[token + 1] - self.token_offsets[token]

    cdef inline int32_t after_token(
        self, int32_t prefix, int32_t lm_state, int32_t token, float limit
    ) except -2 nogil:
        """The prefix that a token other than the blank leads to, or DEAD.

        It may also be DEAD if its look-ahead would pass the limit.
        """
        cdef uint8_t role = self.roles[token]
        if prefix == BETWEEN_WORDS:
            if role & ATTACHES:
                return DEAD
        elif not role & ((BEGINS | SEPARATES) if prefix == WORD_ENDED else CONTINUES):
            return DEAD
        prefix = BETWEEN_WORDS if prefix == WORD_ENDED else prefix
        if self.token_model is None or role & SEPARATES:
            return self.with_letters(prefix, token, limit)
        return self.with_scored_token(prefix, lm_state, token)

    cdef inline int32_t with_letters(
        self, int32_t shorter, int32_t token, float limit
    ) except -2 nogil:
        cdef int32_t i, longer, prefix = shorter
        for i in range(self.token_offsets[token], self.token_offsets[token + 1]):
            longer = self.children.get(prefix, self.token_letters[i], 0)
            prefix = longer if longer else self.new_prefix(prefix, self.token_letters[i], limit)
            if prefix == DEAD:
                return DEAD
        if shorter == BETWEEN_WORDS or self.roles[token] & ATTACHES:
            return prefix
        # Where no boundary would show its end, an unknown word does not go on.
        if not self.marks_boundaries or (
            self.roles[token] & UNSPACED or self.prefixes[shorter].is_bounded
        ):
            return prefix if self.has_keys(&self.prefixes[prefix]) else DEAD
        return prefix

    cdef int32_t with_scored_token(
        self, int32_t shorter, int32_t lm_state, int32_t token
    ) except -2 nogil:
        cdef bint is_first = shorter == BETWEEN_WORDS
        cdef int32_t number = self.children.get(shorter, -1 - token, lm_state)
        if number:
            return number
        cdef ScoredPrefix scored = ScoredPrefix(BETWEEN_WORDS, LmStep(0, lm_state))
        if not is_first:
            scored = self.scored[shorter]
        number = scored.plain = self.with_letters(scored.plain, token, INFINITY)
        cdef Prefix prefix
        if number != DEAD:
            self.token_model.read(&scored.path, token, is_first)
            prefix, number = self.prefixes[scored.plain], self.prefixes.size()
            prefix.look_ahead += self.lm_weight * scored.path.cost
            self.prefixes.push_back(prefix)
            self.scored.resize(number)
            self.scored.push_back(scored)
        self.children.at(shorter, -1 - token, lm_state)[0] = number
        return number

    cdef int32_t last_character(self, const Prefix* prefix) noexcept nogil:
        """Its code point, or -1 if the bytes end within a character."""
        cdef int32_t point = 0, n_later = 0
        if not self.has_bytes:
            return prefix.letter
        while prefix.letter >> 6 == 2 and n_later < 3:
            point |= (prefix.letter & 0x3F) << 6 * n_later
            prefix, n_later = &self.prefixes[prefix.parent], n_later + 1
        if not n_later:
            return prefix.letter if prefix.letter < 0x80 else -1
        # The first byte begins with a 1 for each byte of the character, and then a 0.
        if prefix.letter >> (6 - n_later) != (1 << (n_later + 2)) - 2:
            return -1
        return point | (prefix.letter & (0x3F >> n_later)) << 6 * n_later

    cdef inline bint is_bounded(self, const Prefix* prefix) noexcept nogil:
        if not self.bounded_edges.shape[0]:
            return False
        cdef const int32_t* edges = &self.bounded_edges[0]
        cdef const int32_t* end = edges + self.bounded_edges.shape[0]
        return (upper_bound(edges, end, self.last_character(prefix)) - edges) & 1

    cdef inline bint has_keys(self, const Prefix* prefix) noexcept nogil:
        return prefix.known.begin < prefix.known.end or prefix.boosted.begin < prefix.boosted.end

    cdef inline KeyRange narrowed(
        self, Keys keys, KeyRange wide, int32_t depth, int32_t letter
    ) noexcept nogil:
        cdef int32_t begin = keys.first_from(wide.begin, wide.end, depth, letter)
        if begin == wide.end or keys.letter_at(begin, depth) != letter:
            return KeyRange(begin, begin)
        return KeyRange(begin, keys.first_from(begin + 1, wide.end, depth, letter + 1))

    cdef float letter_cost(self, int32_t prefix, int32_t letter) noexcept nogil:
        cdef int32_t[LETTER_ORDER] recent
        cdef int32_t k
        if self.letter_model is None:
            return 0
        for k in range(LETTER_ORDER):
            recent[k], prefix = self.prefixes[prefix].letter, self.prefixes[prefix].parent
        return self.letter_model.cost(recent, letter)

    cdef inline float unknown_look_ahead(self, float spelling_cost) noexcept nogil:
        cdef float flat = self.lm_weight * self.models.unknown_cost + self.unknown_weight
        return flat + self.spelling_weight * spelling_cost

    cdef int32_t new_prefix(self, int32_t parent, int32_t letter, float limit) except -2 nogil:
        cdef Prefix prefix = self.prefixes[parent]
        cdef float cost = INFINITY
        prefix.known = self.narrowed(self.known, prefix.known, prefix.length, letter)
        prefix.boosted = self.narrowed(self.boosted, prefix.boosted, prefix.length, letter)
        if not (self.is_open or self.has_keys(&prefix)):
            self.children.at(parent, letter, 0)[0] = DEAD
            return DEAD
        prefix.parent, prefix.letter, prefix.length = parent, letter, prefix.length + 1
        # Most new prefixes are misspellings, which can be refused without the letter model.
        if not self.has_keys(&prefix) and self.spelling_weight >= 0:
            if self.unknown_look_ahead(prefix.spelling_cost) > limit + ROUNDING:
                return DEAD
        prefix.spelling_cost += self.letter_cost(parent, letter)
        if self.is_open:
            cost = self.unknown_look_ahead(prefix.spelling_cost)
        if prefix.known.begin < prefix.known.end:
            cost = min(cost, self.lm_weight * self.known.range_cost(prefix.known))
        if prefix.boosted.begin < prefix.boosted.end:
            cost = min(cost, max(self.boosted.range_cost(prefix.boosted), 0))
        prefix.look_ahead, prefix.is_bounded = cost, self.is_bounded(&prefix)
        self.prefixes.push_back(prefix)
        self.children.at(parent, letter, 0)[0] = self.prefixes.size() - 1
        return self.prefixes.size() - 1

    cdef int list_endings(self, int32_t state) except -1 nogil:
        """Make an arc for each word that is spelt as the state's prefix is."""
        cdef int32_t key, number = self.notes.data[state].state.prefix, first = self.n_cells
        cdef Prefix prefix = self.prefixes[number]
        cdef Ending ending
        for key in range(prefix.known.begin, prefix.known.end):
            if self.known.length(key) > prefix.length:
                break
            self.add_ending(state, Ending(self.known.words[key], 0, self.known.costs[key], 0, 0, 0))
        for key in range(prefix.boosted.begin, prefix.boosted.end):
            if self.boosted.length(key) > prefix.length:
                break
            if self.boosted.words[key] >= self.n_known_words:
                ending = Ending(self.boosted.words[key], 0, 0, self.spelling_cost(number), 0, True)
                ending.spelling_cost = min(ending.spelling_cost, self.boosted.costs[key])
                self.add_ending(state, ending)
        if self.n_cells == first and self.is_open:
            self.add_ending(state, Ending(-number, 0, 0, self.spelling_cost(number), 0, True))
        self.notes.data[state].state.first_ending = first
        self.notes.data[state].state.n_endings = self.n_cells - first
        return 0

    cdef inline float spelling_cost(self, int32_t prefix) noexcept nogil:
        return self.prefixes[prefix].spelling_cost + self.letter_cost(prefix, WORD_EDGE)

    cdef int add_ending(self, int32_t state, Ending ending) except -1 nogil:
        """The arc's target is made only when the arc is taken. Its context waits in the cell."""
        cdef SpelledState source = self.notes.data[state].state
        cdef WordStep step
        self.models.read(source.context, ending.word, &step)
        if self.token_model is not None:
            step.lm_cost = self.scored[source.prefix].path.cost
            step.context.lm_state = self.scored[source.prefix].path.state
        ending.lm_cost, ending.boost_cost = step.lm_cost, step.boost_cost
        cdef int32_t arc = self.new_cells(1)
        cdef Cell* cell = self.cells.data + arc
        cell.unit, cell.target = -1, -1 - step.context.lm_state
        cell.next.epsilons = step.context.phrase_state
        cell.cost = (
            self.lm_weight * ending.lm_cost
            + self.pron_weight * ending.pron_cost
            + self.spelling_weight * ending.spelling_cost
            + self.unknown_weight * ending.is_unknown
            + self.boost_weight * ending.boost_cost
            + self.word_weight
            - self.prefixes[source.prefix].look_ahead
        )
        if not cell.cost > -INFINITY:
            raise ValueError(f"a word costs {cell.cost}")
        self.graph_arcs.data[arc], self.notes.data[arc].ending = 0, ending
        return 0

    cdef inline int32_t after_ending(self, int32_t state, int32_t arc) except -1 nogil:
        cdef Cell cell = self.cells.data[arc]
        cdef Context context
        cdef int32_t prefix = WORD_ENDED
        if cell.target < 0:
            if self.prefixes[self.notes.data[state].state.prefix].is_bounded:
                prefix = BETWEEN_WORDS
            context = Context(-1 - cell.target, cell.next.epsilons)
            cell.target = self.state_of(prefix, context, self.cells.data[state].unit)
            self.cells.data[arc].target = cell.target
        return cell.target

    cdef int32_t end_in(self, int32_t state, WordStep* step) except -1 nogil:
        """The graph of tokens has state 0 between words, and state 1 within a word."""
        self.models.end(self.notes.data[state].state.context, step)
        if self.token_model is not None:
            step.lm_cost = self.token_model.end_cost(self.notes.data[state].state.context.lm_state)
        return self.notes.data[state].state.prefix > WORD_ENDED

    def describe(self, const int32_t[::1] arcs):
        """Return the graph's arc and the word for each of these cells, and costs by column name.

        A word outside the vocabulary has a negative number, which `spelling` takes.
        """
        cdef int32_t[:, ::1] labels = np.zeros((2, arcs.shape[0]), np.int32)
        cdef float[:, ::1] costs = np.zeros((5, arcs.shape[0]), np.float32)
        cdef Py_ssize_t i
        cdef Ending ending
        for i in range(arcs.shape[0]):
            labels[0, i] = self.graph_arcs.data[arcs[i]]
            if labels[0, i] == 0:
                ending = self.notes.data[arcs[i]].ending
                labels[1, i] = ending.word
                costs[0, i], costs[1, i] = ending.lm_cost, ending.pron_cost
                costs[2, i], costs[3, i] = ending.spelling_cost, ending.is_unknown
                costs[4, i] = ending.boost_cost
        names = ("lm", "pron", "spelling", "unknown", "boost")
        return (*labels.base, dict(zip(names, costs.base)))

    def spelling(self, int32_t word):
        cdef int32_t prefix = -word
        letters = []
        while WORD_ENDED < prefix < <int32_t>self.prefixes.size():
            letters.append(chr(self.prefixes[prefix].letter))
            prefix = self.prefixes[prefix].parent
        return self.written("".join(reversed(letters)))
