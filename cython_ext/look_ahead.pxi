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
    int32_t lower  # the listing of the history that it backs off to, or 0 for the empty history
    int32_t lm_state
    float back_off_cost
    bint lists_added_word


cdef struct Outlook:
    int32_t lm_state  # the shortest history that matters within the span
    float paid  # the back-off costs on the way to that history
    float cost  # the look-ahead from that history


cdef bint by_position(const Successor& a, const Successor& b) noexcept nogil:
    return a.position < b.position


@cython.final
cdef class LookAhead:
    cdef LmReader* reader
    cdef const int32_t[:, ::1] spans  # each is a first position, and the position after the last
    cdef const float[::1] span_costs  # their unigram costs
    cdef int32_t n_boundary_spans  # these come first, and added words begin within them
    cdef const int32_t[::1] position_offsets, positions  # by the language model's word
    cdef const uint8_t[::1] is_added  # by the language model's word

    cdef TripleMap listing_numbers
    cdef vector[Listing] listings
    cdef vector[Successor] successors

    def __init__(self, tree, WordModels models not None):
        self.reader, self.spans, self.span_costs = models.reader, tree.spans, tree.span_costs
        self.n_boundary_spans, self.is_added = tree.n_boundaries, tree.added_lm_words
        self.position_offsets, self.positions = tree.position_offsets, tree.positions
        self.forget()

    cdef int forget(self) except -1 nogil:
        self.listing_numbers.clear()
        self.listings.resize(1)
        self.successors.clear()
        return 0

    cdef int32_t listing_of(self, int32_t lm_state, int depth) except -1 nogil:
        if lm_state == 0:
            return 0
        cdef int32_t number = self.listing_numbers.get(lm_state, 0, 0)
        if number:
            return number
        if depth > 1000:
            raise ValueError("the language model's back-off does not end")
        cdef LmStep lower = self.reader.back_off(lm_state)
        cdef Listing listing = Listing(0, 0, 0, lm_state, lower.cost, False)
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
        return 0

    cdef inline int32_t first_from(
        self, int32_t begin, int32_t end, int32_t position
    ) noexcept nogil:
        """The first of successors[begin:end] that is not before the position, or `end`."""
        cdef const Successor* successors = self.successors.data()
        cdef int32_t half, count = end - begin + 1
        while count > 1:
            half = count >> 1
            begin += half if successors[begin + half - 1].position < position else 0
            count -= half
        return begin

    cdef int look(self, int32_t listing_number, int32_t span, Outlook* outlook) except -1 nogil:
        """Fill in the outlook on a span from the history that has this listing."""
        cdef int32_t low = self.spans[span, 0], high = self.spans[span, 1], first, last
        cdef double listed = 0, back_off = 0
        cdef const Listing* listing
        if low == high and span >= self.n_boundary_spans:  # no look-ahead, and the whole history
            outlook[0] = Outlook(self.listings[listing_number].lm_state, 0, 0)
            return 0
        outlook[0] = Outlook(0, 0, 0)
        while listing_number:
            listing = &self.listings[listing_number]
            first = last = self.first_from(listing.begin, listing.end, low)
            if self.successors[first].position < high:
                last = self.first_from(first + 1, listing.end, high)
            if not outlook.lm_state and (
                first < last or (listing.lists_added_word and span < self.n_boundary_spans)
            ):
                outlook.lm_state = listing.lm_state
            if first < last:
                listed += expf(-back_off) * (self.successors[last].sum - self.successors[first].sum)
            if outlook.lm_state:
                back_off += listing.back_off_cost
            else:
                outlook.paid += listing.back_off_cost
            listing_number = listing.lower
        if outlook.lm_state:
            outlook.cost = -logf(min(listed * expf(self.span_costs[span]) + expf(-back_off), 1e30))
            if not -100 < outlook.cost < 100:  # any finite look-ahead leaves the paths exact
                outlook.cost = 0
        return 0
