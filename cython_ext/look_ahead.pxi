# Sparse n-gram look-ahead in a lexicon tree, after Nolden, Ney and Schlüter (2011). Included by
# search.pyx.
#
# The tree's pronunciations are sorted, so those below a state lie in one span. The tree's own costs
# are a unigram look-ahead. This adds the log ratio of the span's unigram probability to its
# probability after a history, which needs only the few words that the history lists.
#
# If the history lists no word of the span, every word below would back off. The search then backs
# off at once. That is exact, and it lets hypotheses with different histories recombine early, as
# they do in a static graph.

cdef struct Successor:
    int32_t position  # of one of the word's pronunciations
    float sum  # the probability of the history's earlier successors


cdef struct Listing:  # a history's successors, sorted by position
    int32_t begin
    int32_t end
    int32_t phone_starts  # in a long listing: where its index by first phone begins; else -1
    int32_t lower  # the listing of the history that it backs off to, or 0 for the empty history
    int32_t lm_state
    float back_off_cost
    float back_off_probability
    bint lists_added_word


cdef struct Span:
    int32_t low
    int32_t high  # the position after its last
    int32_t phone  # the first phone of all its pronunciations
    float rarity  # one over the unigram probability of its words


cdef enum:
    LONG_LISTING = 24
    MOST_SUCCESSORS = 4000000  # 32 MB. Past this, the listings are made afresh


cdef struct Outlook:
    int32_t lm_state  # the shortest history that matters within the span
    float paid  # the back-off costs on the way to that history
    float gain  # how many times likelier the span is after that history than after none
    float cost  # the look-ahead: minus the log of the gain


cdef struct Recalled:
    int32_t listing
    int32_t span
    Outlook outlook


cdef inline bint by_position(const Successor& a, const Successor& b) noexcept nogil:
    return a.position < b.position


@cython.final
cdef class LookAhead:
    cdef LmReader* reader
    cdef vector[Span] spans
    cdef int32_t n_phones  # the first spans are those of the phones
    cdef int32_t n_boundary_spans  # these come first, and added words begin within them
    cdef const int32_t[::1] position_offsets, positions  # by the language model's word
    cdef const uint8_t[::1] is_added  # by the language model's word

    cdef TripleMap listing_numbers
    cdef vector[Listing] listings
    cdef vector[Successor] successors
    cdef vector[int32_t] phone_starts
    cdef vector[Recalled] recent  # by a hash. Many states ask about one span after one history

    def __init__(self, tree, WordModels models not None):
        cdef const int32_t[:, ::1] spans = tree.spans
        cdef const float[::1] costs = tree.span_costs
        cdef Py_ssize_t i
        self.reader, self.n_phones = models.reader, len(tree.graph.phones)
        self.n_boundary_spans, self.is_added = tree.n_boundaries, tree.added_lm_words
        self.position_offsets, self.positions = tree.position_offsets, tree.positions
        ends = tree.spans[: self.n_phones - 1, 1]
        cdef const Py_ssize_t[::1] phones = np.searchsorted(ends, tree.spans[:, 0], "right")
        for i in range(spans.shape[0]):
            self.spans.push_back(Span(spans[i, 0], spans[i, 1], phones[i], expf(costs[i])))
        self.forget()

    cdef int forget(self) except -1 nogil:
        self.listing_numbers.clear()
        self.listings.resize(1)
        self.successors.clear()
        self.phone_starts.clear()
        self.recent.assign(1 << RECENT_BITS, Recalled(0, 0, Outlook(0, 0, 1, 0)))
        return 0

    cdef inline bint is_full(self) noexcept nogil:
        return self.successors.size() + 8 * self.listings.size() > MOST_SUCCESSORS

    cdef int32_t listing_of(self, int32_t lm_state, int depth) except -1 nogil:
        if lm_state == 0:
            return 0
        cdef int32_t number = self.listing_numbers.get(lm_state, 0, 0)
        if number:
            return number
        if depth > 1000:
            raise ValueError("the language model's back-off does not end")
        cdef LmStep lower = self.reader.back_off(lm_state)
        cdef Listing listing = Listing(0, 0, -1, 0, lm_state, lower.cost, expf(-lower.cost), False)
        listing.lower = self.listing_of(lower.state, depth + 1)
        self.list_successors(&listing)
        self.listings.push_back(listing)
        self.listing_numbers.at(lm_state, 0, 0)[0] = self.listings.size() - 1
        return self.listings.size() - 1

    cdef int list_successors(self, Listing* listing) except -1 nogil:
        cdef LmSuccessors found = self.reader.successors(listing.lm_state)
        cdef int32_t i, k, word
        cdef double total = 0
        listing.begin = self.successors.size()
        for i in range(found.count):
            word = found.words[i]
            if not 0 <= word < self.is_added.shape[0]:
                raise ValueError("a word of the language model is out of range")
            listing.lists_added_word |= self.is_added[word]
            for k in range(self.position_offsets[word], self.position_offsets[word + 1]):
                self.successors.push_back(Successor(self.positions[k], expf(-found.costs[i])))
        listing.end = self.successors.size()
        sort(self.successors.begin() + listing.begin, self.successors.end(), by_position)
        self.successors.push_back(Successor(INT32_MAX, 0))
        for i in range(listing.begin, listing.end + 1):
            total, self.successors[i].sum = total + self.successors[i].sum, total
        if listing.end - listing.begin > LONG_LISTING:
            listing.phone_starts, k = self.phone_starts.size(), listing.begin
            for i in range(self.n_phones):
                k = self.first_from(k, listing.end, self.spans[i].low)
                self.phone_starts.push_back(k)
            self.phone_starts.push_back(listing.end)
        return 0

    cdef inline int32_t first_from(
        self, int32_t begin, int32_t end, int32_t position
    ) noexcept nogil:
        """The first of successors[begin:end] that is not before the position, or `end`."""
        cdef const Successor* successors = self.successors.data()
        cdef int32_t half, count = end - begin + 1
        while count > 1:
            half = count >> 1
            begin += half & -<int32_t>(successors[begin + half - 1].position < position)
            count -= half
        return begin

    cdef inline Outlook look(self, int32_t number, int32_t span) noexcept nogil:
        """The outlook on a span from the history whose listing has this number."""
        cdef Recalled* recalled = &self.recent[recent_place(number, span)]
        if not number:
            return Outlook(0, 0, 1, 0)
        if recalled.listing != number or recalled.span != span:
            recalled[0] = Recalled(number, span, self.computed(number, span))
        return recalled.outlook

    cdef Outlook computed(self, int32_t number, int32_t span_number) noexcept nogil:
        cdef Span span = self.spans[span_number]
        cdef const Listing* listing = &self.listings[number]
        cdef bint is_hit, is_boundary = span_number < self.n_boundary_spans
        cdef int32_t first = listing.begin, last = listing.end
        if span.low == span.high and not is_boundary:  # no look-ahead, and the whole history
            return Outlook(listing.lm_state, 0, 1, 0)
        if listing.phone_starts >= 0:
            first = self.phone_starts[listing.phone_starts + span.phone]
            last = self.phone_starts[listing.phone_starts + span.phone + 1]
        if listing.phone_starts < 0 or not is_boundary or span.low == span.high:
            first = self.first_from(first, last, span.low)
            is_hit = self.successors[first].position < span.high
            last = self.first_from(first + 1, last, span.high) if is_hit else first
        cdef Outlook lower = self.look(listing.lower, span_number)
        if first == last and not (listing.lists_added_word and is_boundary):
            lower.paid += listing.back_off_cost
            return lower
        cdef float gain = (self.successors[last].sum - self.successors[first].sum) * span.rarity
        gain += listing.back_off_probability * lower.gain * (expf(-lower.paid) if lower.paid else 1)
        if not 1e-30 < gain < 1e30:  # any finite look-ahead leaves the paths exact
            gain = 1
        return Outlook(listing.lm_state, 0, gain, -logf(gain))
