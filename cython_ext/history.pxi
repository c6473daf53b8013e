# The search's record of how each token was reached. Included by search.pyx.
#
# Every arc that passes the beam appends one link. The links into one state at one frame form a
# chain, and the index of its newest link, the head, names that token. A token is complete before
# it is expanded, so descending index is a reverse topological order, and a backward sweep
# touches only the few tokens that lead somewhere.

cdef union Note:
    float slack  # until the token is swept: how much worse than the best its best path is
    int32_t rank  # afterwards: its index in `kept`


cdef struct Kept:
    int32_t frame
    int32_t begin  # its links are kept_links[begin:end]
    int32_t end


cdef struct KeptLink:
    Link link
    float acoustic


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

    cdef vector[uint64_t] marks
    cdef Buffer[Note] notes
    cdef vector[Kept] kept  # the last sweep's tokens, latest first
    cdef vector[KeptLink] kept_links

    def __init__(self, Cells space):
        self.space = space

    cdef int reset(self) except -1 nogil:
        self.links.reserve(1)[0] = Link(-1, -1, 0, -1)
        self.n_links, self.settled_frames = 1, 0
        self.frame_begin.assign(1, 0)
        self.settled_acoustic.assign(1, 0)
        return 0

    cdef inline int32_t n_frames(self) noexcept nogil:
        return self.frame_begin.size() - 1

    cdef float* next_row(self) except NULL nogil:
        """Room for the log scores of the frame that is read next."""
        cdef size_t width = self.space.n_units, row = self.n_frames() - self.settled_frames
        return self.rows.reserve((row + 1) * width) + row * width

    cdef bint needs_pruning(self, int32_t interval) noexcept nogil:
        # A pruning sweeps the settled links again. Waiting until as much is new keeps that linear.
        cdef size_t settled = self.settled_acoustic.size()
        cdef size_t frames = self.n_frames() - self.settled_frames
        cdef size_t fresh = self.n_links - settled
        if fresh + frames * self.space.n_units // 4 < settled:
            return False
        return frames >= <size_t>interval or fresh >= MAX_FRESH_LINKS

    cdef inline float acoustic_cost(self, int32_t link, int32_t frame) noexcept nogil:
        if <size_t>link < self.settled_acoustic.size():
            return self.settled_acoustic[link]
        cdef int32_t unit = self.space.cells.data[self.links.data[link].arc].unit
        if unit < 0:
            return 0
        cdef size_t row = frame - 1 - self.settled_frames
        return -self.rows.data[row * self.space.n_units + unit]

    cdef inline void mark(self, int32_t head, float slack) noexcept nogil:
        cdef uint64_t bit = <uint64_t>1 << (head & 63)
        if not self.marks[head >> 6] & bit or slack < self.notes.data[head].slack:
            self.notes.data[head].slack = slack
        self.marks[head >> 6] |= bit

    cdef int begin_sweep(self) except -1 nogil:
        self.marks.assign((self.n_links + 63) >> 6, 0)
        self.notes.reserve(self.n_links)
        self.kept.clear()
        self.kept_links.clear()
        return 0

    cdef int sweep(self, float beam) except -1 nogil:
        """Keep the links within `beam` of a marked token's best path; at 0, one link a token."""
        cdef int32_t word, bit, head, frame = self.n_frames()
        for word in range(<int32_t>self.marks.size() - 1, -1, -1):
            while self.marks[word]:
                bit = 63 - __builtin_clzll(self.marks[word])
                self.marks[word] ^= <uint64_t>1 << bit
                head = (word << 6) + bit
                while head < self.frame_begin[frame]:
                    frame -= 1
                self.keep_token(head, frame, beam)
        return 0

    cdef inline int32_t best_link(self, int32_t head) noexcept nogil:
        cdef const Link* links = self.links.data
        cdef int32_t link = links[head].sibling, winner = head
        while link >= 0:
            if links[link].cost <= links[winner].cost:  # as in Kaldi, the earliest wins a tie
                winner = link
            link = links[link].sibling
        return winner

    cdef inline int keep_token(self, int32_t head, int32_t frame, float beam) except -1 nogil:
        cdef const Link* links = self.links.data
        cdef int32_t link, winner = self.best_link(head), begin = self.kept_links.size()
        cdef float best = links[winner].cost, slack
        link = winner if beam == 0 else head
        while link >= 0:
            slack = self.notes.data[head].slack + (links[link].cost - best)
            if slack <= beam:
                self.kept_links.push_back(KeptLink(links[link], self.acoustic_cost(link, frame)))
                if links[link].source >= 0:
                    self.mark(links[link].source, slack)
                if beam == 0:
                    break
            link = links[link].sibling
        self.notes.data[head].rank = self.kept.size()
        self.kept.push_back(Kept(frame, begin, self.kept_links.size()))
        return 0

    cdef inline int32_t new_head(self, int32_t head) noexcept nogil:
        return self.kept_links.size() - 1 - self.kept[self.notes.data[head].rank].begin

    cdef inline int32_t token_index(self, int32_t head) noexcept nogil:
        return self.kept.size() - 1 - self.notes.data[head].rank

    cdef int prune(self, Token* tokens, int32_t n_tokens, float beam) except -1 nogil:
        """Drop the links that no future can bring within `beam`, and rename the active tokens."""
        cdef int32_t i, k, n = 0
        cdef Kept token
        cdef Link* link
        self.begin_sweep()
        for i in range(n_tokens):
            self.mark(tokens[i].head, 0)
        self.sweep(beam)
        self.settled_acoustic.resize(self.kept_links.size())
        self.settled_frames = self.n_frames()
        self.frame_begin.clear()
        for i in range(<int32_t>self.kept.size() - 1, -1, -1):
            token = self.kept[i]
            if <size_t>token.frame == self.frame_begin.size():
                self.frame_begin.push_back(n)
            for k in range(token.end - 1, token.begin - 1, -1):
                link = self.links.data + n
                link[0] = self.kept_links[k].link
                if link.source >= 0:
                    link.source = self.new_head(link.source)
                link.sibling = n - 1 if k < token.end - 1 else -1
                self.settled_acoustic[n] = self.kept_links[k].acoustic
                n += 1
        self.n_links = n
        for i in range(n_tokens):
            tokens[i].head = self.new_head(tokens[i].head)
        return 0

    cdef tuple export(self):
        """The last sweep as arrays, tokens in topological order and links sorted by target."""
        cdef Py_ssize_t n_tokens = self.kept.size(), n_links = self.kept_links.size() - 1
        cdef int32_t[::1] frames = np.zeros(n_tokens, np.int32)
        cdef int32_t[:, ::1] table = np.empty((3, n_links), np.int32)
        cdef float[::1] costs = np.empty(n_links, np.float32)
        cdef int32_t t, k, n = 0
        cdef Kept token
        with nogil:
            for t in range(1, n_tokens):  # token 0 holds only the root
                token = self.kept[n_tokens - 1 - t]
                frames[t] = token.frame
                for k in range(token.begin, token.end):
                    table[0, n] = self.token_index(self.kept_links[k].link.source)
                    table[1, n] = t
                    table[2, n] = self.kept_links[k].link.arc
                    costs[n] = self.kept_links[k].acoustic
                    n += 1
        return (frames.base, *table.base, costs.base)
