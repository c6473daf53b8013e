# The automata over words that the search composes with its graph: a language model and the boosted
# phrases. Included by search.pyx.

cdef extern from "language_model.h" nogil:
    const char* LM_READER_CAPSULE

    cdef struct LmStep:
        float cost
        int32_t state

    cdef struct LmSuccessors:
        const int32_t* words
        const float* costs
        int32_t count

    cdef cppclass LmReader:
        LmStep start() except +
        LmStep step(int32_t, int32_t) except +
        float end_cost(int32_t) except +
        void forget() except +
        bint lists_successors()
        LmSuccessors successors(int32_t) except +
        LmStep back_off(int32_t) except +


cdef struct Context:  # all that the words so far mean for the words to come
    int32_t lm_state
    int32_t phrase_state


cdef struct WordStep:  # where a word leads, and its unscaled costs
    Context context
    float lm_cost
    float boost_cost


cdef struct RecalledStep:
    int32_t lm_state
    int32_t lm_word
    LmStep step


cdef enum:
    RECENT_BITS = 13  # a table of recent answers has this many bits of hash, and stays in cache


cdef inline uint32_t recent_place(uint32_t a, uint32_t b) noexcept nogil:
    return (a * 0x9E3779B1U + b * 0x85EBCA77U) >> (32 - RECENT_BITS)


@cython.final
cdef class WordModels:
    """Either model may be absent. Words have the graph's numbers, of which 0 is no word."""

    cdef object capsule  # owns the reader
    cdef LmReader* reader
    cdef const int32_t[::1] lm_words  # by word: its number in the language model
    cdef int32_t lm_unknown  # the number of <unk>, or -1 if the model lacks it
    cdef float unknown_cost  # the unigram cost of <unk>, which stands in if the model lacks it
    cdef LmStep opening
    cdef vector[RecalledStep] recent  # one word often has several arcs

    cdef bint has_phrases
    cdef const int32_t[::1] phrase_failures, phrase_targets
    cdef const float[::1] phrase_credits, phrase_gains
    cdef TripleMap phrase_arcs  # from a state and a word to one more than the arc's number

    def __init__(self, vocabulary, phrases):
        if vocabulary is not None and vocabulary.model is not None:
            self.capsule = vocabulary.model.reader()
            self.reader = <LmReader*>PyCapsule_GetPointer(self.capsule, LM_READER_CAPSULE)
            self.lm_words, self.lm_unknown = vocabulary.lm_words, vocabulary.lm_unknown
            self.unknown_cost = vocabulary.unknown_cost
        self.has_phrases = phrases is not None
        if self.has_phrases:
            self.phrase_failures, self.phrase_credits = phrases.failures, phrases.credits
            self.phrase_targets, self.phrase_gains = phrases.targets, phrases.gains
            for arc, (state, word) in enumerate(phrases.arcs):
                self.phrase_arcs.at(state, word, 0)[0] = arc + 1
        self.forget()

    cdef int forget(self) except -1 nogil:
        """Let the language model free its states. No context may be used afterwards."""
        if self.reader:
            self.reader.forget()
            self.recent.assign(1 << RECENT_BITS, RecalledStep(-1, 0, LmStep(0, 0)))
            self.opening = self.reader.start()
        return 0

    cdef inline Context start(self) noexcept nogil:
        return Context(self.opening.state, 0)

    cdef int read(self, Context context, int32_t word, WordStep* step) except -1 nogil:
        """Fill in the step. A negative word is one that neither model knows."""
        cdef int32_t lm_word
        cdef LmStep found
        cdef RecalledStep* recalled
        step[0] = WordStep(context, 0, 0)
        if self.reader:
            lm_word = self.lm_words[word] if word > 0 else self.lm_unknown
            recalled = &self.recent[recent_place(context.lm_state, lm_word)]
            if recalled.lm_state != context.lm_state or recalled.lm_word != lm_word:
                found = self.reader.step(context.lm_state, lm_word)
                recalled[0] = RecalledStep(context.lm_state, lm_word, found)
            found = recalled.step
            step.context.lm_state = found.state
            step.lm_cost = found.cost + (self.unknown_cost if lm_word < 0 else 0)
        if self.has_phrases:
            self.follow_phrases(word, step)
        return 0

    cdef void follow_phrases(self, int32_t word, WordStep* step) noexcept nogil:
        cdef int32_t arc, state = step.context.phrase_state
        step.context.phrase_state, step.boost_cost = 0, self.phrase_credits[state]
        while state >= 0:
            arc = self.phrase_arcs.get(state, word, 0) - 1
            if arc >= 0:
                step.context.phrase_state = self.phrase_targets[arc]
                step.boost_cost -= self.phrase_gains[arc]
                return
            state = self.phrase_failures[state]

    cdef int end(self, Context context, WordStep* step) except -1 nogil:
        """Fill in the costs of ending the sentence. An unfinished phrase pays its credit back."""
        step[0] = WordStep(context, 0, 0)
        if self.reader:
            step.lm_cost = self.opening.cost + self.reader.end_cost(context.lm_state)
        if self.has_phrases:
            step.boost_cost = self.phrase_credits[context.phrase_state]
        return 0
