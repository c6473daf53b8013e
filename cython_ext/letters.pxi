# The letters of a vocabulary's words: as a prefix tree, and as an n-gram model that gives a cost to
# the spelling of any other word. Included by search.pyx.

cdef enum:
    LETTER_ORDER = 5
    WORD_EDGE = -1  # the letter before a word's first, and after its last

cdef float LETTER_DISCOUNT = 0.85


cdef struct KeyRange:
    int32_t begin
    int32_t end


@cython.final
cdef class Keys:
    """Sorted strings, which serve as a prefix tree: those with one prefix lie in one range."""

    cdef const int32_t[::1] offsets, letters, words
    cdef const float[::1] costs
    cdef const double[::1] sums  # the probability of the earlier strings
    cdef int32_t count

    def __init__(self, offsets, letters, words, costs, probabilities):
        self.offsets, self.letters, self.words, self.costs = offsets, letters, words, costs
        self.sums = np.append(0.0, np.cumsum(probabilities, dtype=np.float64))
        self.count = len(words)

    def __len__(self):
        return self.count

    cdef inline int32_t length(self, int32_t key) noexcept nogil:
        return self.offsets[key + 1] - self.offsets[key]

    cdef inline int32_t letter_at(self, int32_t key, int32_t depth) noexcept nogil:
        return self.letters[self.offsets[key] + depth] if depth < self.length(key) else WORD_EDGE

    cdef int32_t first_from(
        self, int32_t begin, int32_t end, int32_t depth, int32_t letter
    ) noexcept nogil:
        """The first key of the range whose letter at this depth is not before `letter`."""
        cdef int32_t half, count = end - begin + 1
        while count > 1:
            half = count >> 1
            begin += half & -<int32_t>(self.letter_at(begin + half - 1, depth) < letter)
            count -= half
        return begin

    cdef inline float range_cost(self, KeyRange keys) noexcept nogil:
        return -logf(max(self.sums[keys.end] - self.sums[keys.begin], 1e-15))


@cython.final
cdef class LetterModel:
    """An n-gram model of the letters of a vocabulary's words, with absolute discounting."""

    cdef float scale
    cdef TripleMap longer  # from a history and the letter before it to the longer history
    cdef TripleMap counts  # by history and next letter
    cdef vector[int32_t] totals, kinds  # by history: the letters after it, and the distinct ones

    def __init__(self, Keys keys not None, int32_t step, float scale):
        """Estimate it from every `step`-th key. Its costs are multiplied by `scale`."""
        cdef int32_t[LETTER_ORDER] recent
        cdef int32_t key = 0, i, k, letter
        self.scale = scale
        with nogil:
            self.totals.push_back(0)
            self.kinds.push_back(0)
            while key < keys.count:
                for k in range(LETTER_ORDER):
                    recent[k] = WORD_EDGE
                for i in range(keys.length(key) + 1):
                    letter = WORD_EDGE
                    if i < keys.length(key):
                        letter = keys.letters[keys.offsets[key] + i]
                    self.count(recent, letter)
                    for k in range(LETTER_ORDER - 1, 0, -1):
                        recent[k] = recent[k - 1]
                    recent[0] = letter
                key += step

    cdef int count(self, const int32_t* recent, int32_t letter) except -1 nogil:
        cdef int32_t k, history = 0
        cdef int32_t* slot
        for k in range(LETTER_ORDER):
            slot = self.counts.at(history, letter, 0)
            self.kinds[history] += slot[0] == 0
            self.totals[history] += 1
            slot[0] += 1
            if k == LETTER_ORDER - 1 or (k and recent[k - 1] == WORD_EDGE):
                break
            slot = self.longer.at(history, recent[k], 0)
            if not slot[0]:
                slot[0] = self.totals.size()
                self.totals.push_back(0)
                self.kinds.push_back(0)
            history = slot[0]
        return 0

    cdef float cost(self, const int32_t* recent, int32_t letter) noexcept nogil:
        """Of a letter after the recent ones, of which the latest comes first."""
        cdef float kept, probability = 1.0 / max(self.kinds[0] + 1, 30)
        cdef int32_t k, history = 0
        for k in range(LETTER_ORDER if self.totals[0] else 0):
            kept = max(self.counts.get(history, letter, 0) - LETTER_DISCOUNT, 0)
            probability *= LETTER_DISCOUNT * self.kinds[history]
            probability = (probability + kept) / self.totals[history]
            history = self.longer.get(history, recent[k], 0)
            if not history:
                break
        return -self.scale * logf(probability)

    def word_cost(self, const int32_t[::1] letters):
        cdef int32_t[LETTER_ORDER] recent
        cdef Py_ssize_t i, k
        cdef float total = 0
        for i in range(letters.shape[0] + 1):
            for k in range(LETTER_ORDER):
                recent[k] = letters[i - 1 - k] if k < i else WORD_EDGE
            total += self.cost(recent, letters[i] if i < letters.shape[0] else WORD_EDGE)
        return total
