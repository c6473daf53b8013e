# The search's record of how each token was reached. Included by search.pyx.
#
# Every arc that passes the beam appends one link. The links into one state at one frame form a
# chain, and the index of its newest link, the head, names that token. A token is complete before
# it is expanded, so descending index is a reverse topological order, and a backward sweep
# touches only the few tokens that lead somewhere.
#
# Pruning is such a sweep from the active tokens. Almost all that it drops is recent, so it usually
# stops at a floor. The links under the floor are swept again only once their number has doubled.

cdef enum:
    RECENT_FRAMES = 40  # after a pruning, the floor is this far back
    FEW_LINKS = 32768  # not worth sweeping again
    LAG = 16  # a sweep keeps so many links in the time that a prefetch takes


cdef union Note:
    float slack  # until the token is swept: how much worse than the best its best path is
    uint32_t bits  # of the slack, which is not negative, so that they are in the same order
    int32_t rank  # afterwards: its index in `kept`


cdef struct Kept:
    int32_t frame
    int32_t begin  # its links are kept_links[begin:end]
    int32_t end


cdef struct KeptLink:
    int32_t source
    int32_t arc
    float cost
    int32_t number  # its place in the links


cdef inline void mark_token(uint64_t* marks, Note* notes, int32_t head, float slack) noexcept nogil:
    """Lower the token's slack to this. Until it is marked, its note is left over."""
    cdef Note note
    cdef uint32_t if_unmarked = (marks[head >> 6] >> (head & 63) & 1) - 1
    note.slack = slack
    notes[head].bits = min(notes[head].bits | if_unmarked, note.bits)
    marks[head >> 6] |= <uint64_t>1 << (head & 63)


cdef inline void prefetch_sequels(
    const Link* links, const Note* notes, const Link* link
) noexcept nogil:
    """Fetch what a sweep reads after this link. It is a frame early, as these miss the cache."""
    __builtin_prefetch(links + link.sibling)
    __builtin_prefetch(notes + link.source)


cdef inline int32_t best_link(const Link* links, int32_t head) noexcept nogil:
    cdef int32_t link = links[head].sibling, winner = head
    while link >= 0:
        if links[link].cost <= links[winner].cost:  # as in Kaldi, the earliest wins a tie
            winner = link
        link = links[link].sibling
    return winner


@cython.final
cdef class History:
    cdef Cells space
    cdef Buffer[Link] links
    cdef int32_t n_links
    cdef vector[int32_t] frame_begin  # the first link into a token that has read that many frames

    # Links that outlived a pruning are settled: their acoustic costs are copied out, and the
    # score rows up to then are dropped.
    cdef vector[float] settled_acoustic
    cdef int32_t settled_frames
    cdef Buffer[float] rows
    cdef int32_t floor_frame  # the floor is this frame's first link
    cdef int32_t highest_floor  # past this, the next pruning sweeps all the links

    cdef vector[uint64_t] marks
    cdef Buffer[Note] notes
    cdef Buffer[Kept] kept  # the last sweep's tokens, latest first
    cdef Buffer[KeptLink] kept_links
    cdef int32_t n_kept, n_kept_links
    cdef vector[float] kept_acoustic

    def __init__(self, Cells space):
        self.space = space

    cdef int reset(self) except -1 nogil:
        self.links.reserve(1)[0] = Link(-1, -1, 0, -1)
        self.n_links, self.settled_frames = 1, 0
        self.floor_frame, self.highest_floor = 0, FEW_LINKS
        self.frame_begin.assign(1, 0)
        self.settled_acoustic.assign(1, 0)
        return 0

    cdef inline int32_t n_frames(self) noexcept nogil:
        return self.frame_begin.size() - 1

    cdef float* next_row(self) except NULL nogil:
        """Room for the log scores of the frame that is read next."""
        cdef size_t width = self.space.n_units, row = self.n_frames() - self.settled_frames
        return self.rows.reserve((row + 1) * width) + row * width

    cdef bint needs_pruning(self, size_t interval, size_t max_links) noexcept nogil:
        # A pruning sweeps some settled links again. Waiting until as much is new keeps that linear.
        cdef size_t settled = self.settled_acoustic.size()
        cdef size_t frames = self.n_frames() - self.settled_frames
        cdef size_t fresh = self.n_links - settled
        if fresh + frames * self.space.n_units // 4 < settled - self.frame_begin[self.floor_frame]:
            return False
        return frames >= interval or fresh >= max_links

    cdef inline void mark(self, int32_t head, float slack) noexcept nogil:
        mark_token(self.marks.data(), self.notes.data, head, slack)

    cdef int begin_sweep(self) except -1 nogil:
        self.marks.assign((self.n_links + 63) >> 6, 0)
        self.notes.reserve(self.n_links)
        self.kept.reserve(self.n_links)
        self.kept_links.reserve(<size_t>self.n_links + 1)
        return 0

    cdef int sweep(self, float beam, int32_t floor) except -1 nogil:
        """Keep the links within `beam` of a marked token's best path; at 0, one link a token.

        Tokens under the floor, which is some frame's first link, are only marked.
        """
        cdef const Link* links = self.links.data
        cdef const int32_t* frame_begin = self.frame_begin.data()
        cdef uint64_t* marks = self.marks.data()
        cdef Note* notes = self.notes.data
        cdef Kept* kept = self.kept.data
        cdef KeptLink* kept_links = self.kept_links.data
        cdef int32_t word, bit, head, begin, number, frame = self.n_frames(), n_kept = 0, n = 0
        cdef float best, slack, own_slack
        cdef Link link
        cdef const Link* head_link
        for word in range(<int32_t>self.marks.size() - 1, (floor >> 6) - 1, -1):
            while marks[word]:
                bit = 63 - __builtin_clzll(marks[word])
                marks[word] ^= <uint64_t>1 << bit
                head = (word << 6) + bit
                if head < floor:
                    break
                while head < frame_begin[frame]:
                    frame -= 1
                begin, own_slack, number = n, notes[head].slack, best_link(links, head)
                best = links[number].cost
                number = number if beam == 0 else head
                while number >= 0:
                    link = links[number]
                    slack = own_slack + (link.cost - best)
                    if not slack > beam:  # so the best link is kept even if costs overflow
                        kept_links[n] = KeptLink(link.source, link.arc, link.cost, number)
                        n += 1
                        if link.source >= 0:
                            __builtin_prefetch(links + link.source)
                            mark_token(marks, notes, link.source, slack)
                        if n > 2 * LAG:
                            head_link = links + max(kept_links[n - LAG].source, 0)
                            prefetch_sequels(links, notes, head_link)
                            head_link = links + max(kept_links[n - 2 * LAG].source, 0)
                            prefetch_sequels(links, notes, links + max(head_link.sibling, 0))
                    number = -1 if beam == 0 else link.sibling
                notes[head].rank, kept[n_kept] = n_kept, Kept(frame, begin, n)
                n_kept += 1
        self.n_kept, self.n_kept_links = n_kept, n
        return self.copy_acoustic_costs()

    cdef int copy_acoustic_costs(self) except -1 nogil:
        """Of the kept links. In a loop of its own, their cache misses overlap."""
        self.kept_acoustic.resize(self.n_kept_links)
        cdef const Cell* cells = self.space.cells.data
        cdef const KeptLink* links = self.kept_links.data
        cdef const Kept* token = self.kept.data
        cdef float* costs = self.kept_acoustic.data()
        cdef Py_ssize_t k, unit, width = self.space.n_units, first = self.settled_frames + 1
        cdef Py_ssize_t n_settled = self.settled_acoustic.size()
        for k in range(self.n_kept_links):
            token += k == token.end  # every kept token has a link
            if k + LAG < self.n_kept_links:
                __builtin_prefetch(cells + links[k + LAG].arc)
            if links[k].number < n_settled:
                costs[k] = self.settled_acoustic[links[k].number]
            else:
                unit = cells[links[k].arc].unit
                costs[k] = 0 if unit < 0 else -self.rows.data[(token.frame - first) * width + unit]
        return 0

    cdef inline int32_t new_head(self, int32_t head, int32_t floor) noexcept nogil:
        if head < floor:  # or the root's source
            return head
        return floor + self.n_kept_links - 1 - self.kept.data[self.notes.data[head].rank].begin

    cdef inline int32_t token_index(self, int32_t head) noexcept nogil:
        return self.n_kept - 1 - self.notes.data[head].rank

    cdef int prune(self, Token* tokens, int32_t n_tokens, float beam) except -1 nogil:
        """Drop links that no future can bring within `beam`, and rename the active tokens."""
        if self.frame_begin[self.floor_frame] > self.highest_floor:
            self.floor_frame = 0
        cdef int32_t i, floor = self.frame_begin[self.floor_frame]
        self.begin_sweep()
        for i in range(n_tokens):
            self.mark(tokens[i].head, 0)
        self.sweep(beam, floor)
        self.settle(floor)
        for i in range(n_tokens):
            tokens[i].head = self.new_head(tokens[i].head, floor)
        self.floor_frame = max(self.floor_frame, self.n_frames() - RECENT_FRAMES)
        if not floor:
            self.highest_floor = 2 * self.frame_begin[self.floor_frame] + FEW_LINKS
        return 0

    cdef int settle(self, int32_t floor) except -1 nogil:
        """Replace the links from the floor on with those that were kept."""
        self.n_links, self.settled_frames = floor + self.n_kept_links, self.n_frames()
        self.settled_acoustic.resize(self.n_links)
        cdef const KeptLink* kept_links = self.kept_links.data
        cdef const Kept* token = self.kept.data
        cdef Link* links = self.links.data
        cdef int32_t k, n, source
        for k in range(self.n_kept_links):
            token += k == token.end
            if k + LAG < self.n_kept_links:
                __builtin_prefetch(self.notes.data + kept_links[k + LAG].source)
            n, source = self.n_links - 1 - k, self.new_head(kept_links[k].source, floor)
            links[n] = Link(source, kept_links[k].arc, kept_links[k].cost, n - 1)
            links[n].sibling |= -<int32_t>(k + 1 == token.end)
            self.settled_acoustic[n], self.frame_begin[token.frame] = self.kept_acoustic[k], n
        return 0

    cdef tuple export(self):
        """The last sweep as arrays, tokens in topological order and links sorted by target."""
        cdef Py_ssize_t n_tokens = self.n_kept, n_links = self.n_kept_links - 1
        cdef int32_t[::1] frames = np.zeros(n_tokens, np.int32)
        cdef int32_t[:, ::1] table = np.empty((3, n_links), np.int32)
        cdef float[::1] costs = np.empty(n_links, np.float32)
        cdef int32_t t, k, n = 0
        cdef Kept token
        with nogil:
            for t in range(1, n_tokens):  # token 0 holds only the root
                token = self.kept.data[n_tokens - 1 - t]
                frames[t] = token.frame
                for k in range(token.begin, token.end):
                    table[0, n] = self.token_index(self.kept_links.data[k].source)
                    table[1, n] = t
                    table[2, n] = self.kept_links.data[k].arc
                    costs[n] = self.kept_acoustic[k]
                    n += 1
        return (frames.base, *table.base, costs.base)
