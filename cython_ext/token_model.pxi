# A language model of letters or word pieces, for spelling.pxi. Included by search.pyx.
#
# The model reads one or more symbols for each token. It reads the boundary between two words only
# with the second word's first token, so repeated separators cost nothing. Some models were trained
# with a boundary at the ends of each sentence and some without, so there the cheaper way is taken.

cdef enum:
    SENTENCE_START = 0x7FFFFFFF  # as a state. The model's own may also occur within a sentence


@cython.final
cdef class TokenModel:
    cdef WordModels symbols
    cdef const int32_t[::1] offsets, token_symbols  # by token
    cdef const uint8_t[::1] follows_boundary  # by token: whether one is read if it begins a word
    cdef int32_t boundary  # its symbol, or 0 if the model has none

    def __init__(self, model):
        self.symbols = WordModels(model.symbols, None)
        self.offsets, self.token_symbols = model.offsets, model.token_symbols
        self.follows_boundary, self.boundary = model.follows_boundary, model.boundary

    cdef inline int read_symbol(self, LmStep* path, int32_t symbol) except -1 nogil:
        cdef WordStep step
        self.symbols.read(Context(path.state, 0), symbol, &step)
        path[0] = LmStep(path.cost + step.lm_cost, step.context.lm_state)
        return 0

    cdef int read_symbols(self, LmStep* path, int32_t token) except -1 nogil:
        cdef int32_t i
        for i in range(self.offsets[token], self.offsets[token + 1]):
            self.read_symbol(path, self.token_symbols[i])
        return 0

    cdef int read(self, LmStep* path, int32_t token, bint begins_word) except -1 nogil:
        """Add a token to the path's cost, and move its state on."""
        cdef LmStep plain = LmStep(INFINITY, 0)
        if path.state == SENTENCE_START:
            path.state = self.symbols.start().lm_state
            plain = path[0]
            self.read_symbols(&plain, token)
        if begins_word and self.boundary and self.follows_boundary[token]:
            self.read_symbol(path, self.boundary)
        self.read_symbols(path, token)
        if plain.cost < path.cost:
            path[0] = plain
        return 0

    cdef float end_cost(self, int32_t state) except? -1 nogil:
        cdef LmStep path = LmStep(0, state)
        cdef WordStep plain, bounded
        if state == SENTENCE_START:
            self.symbols.end(self.symbols.start(), &plain)
            return plain.lm_cost
        self.symbols.end(Context(state, 0), &plain)
        if not self.boundary:
            return plain.lm_cost
        self.read_symbol(&path, self.boundary)
        self.symbols.end(Context(path.state, 0), &bounded)
        return min(plain.lm_cost, path.cost + bounded.lm_cost)
