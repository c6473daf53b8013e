"""Viterbi search along a transcript, which may leave out any stretch of speech or of text.

Scores are margins: a unit's log score less that of a garbage model for the same frame. A path that
waits in garbage therefore keeps its score, and one number for each gap between words, `waits[g]`,
stands for all such paths at no cost in time. A word can start from the wait before it or, by
skipping words, from any earlier wait. A Fenwick tree gives the best of those.

There is no global beam. A token is dropped only when it falls `beam` below the best wait from
which its own word could start. A false match far ahead thus never prunes the true path behind it.
The search is exact but for that beam, and for what `allow` and `keep_near` rule out.

Only the words that hold tokens are laid out, and the traceback is compacted as it grows.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t
from libcpp.map cimport map as ordered_map
from libcpp.vector cimport vector
from cython.operator cimport dereference, preincrement

import numpy as np

cdef enum:
    NO_LINK = -1
    NO_LABEL = -1
    WAIT_LABEL = -2
    ENDED = 0  # the port of paths whose last word ended as it would before a pause
    FRESH = 1  # the port of paths that come from a wait
    FEWEST_TO_COMPACT = 65536

WAIT = WAIT_LABEL

cdef struct Token:
    double score
    int32_t link
    int32_t arc  # by which it entered its state in this frame, or -1

cdef struct Link:  # the start of a phone, a pause or a wait
    double score  # of the path, just after it paid to get here
    float cost  # what it paid
    float gain  # what the path gained between the previous link and this one
    int32_t previous
    int32_t frame
    int32_t word
    int32_t label

cdef struct Arc:
    int32_t target
    int32_t label
    float cost

cdef struct State:
    int32_t unit
    float entry_cost
    float loop_cost

cdef struct Exit:
    int32_t node
    int32_t port  # of the next word

cdef cppclass Word:
    # The nodes are the ports, which read nothing, and then the states.
    int32_t n_ports
    bint is_allowed
    bint has_tokens
    vector[State] states
    vector[int32_t] offsets  # node n has arcs[offsets[n]:offsets[n + 1]]
    vector[Arc] arcs
    vector[Exit] exits
    vector[Token] tokens

cdef struct Wait:
    double score
    int32_t gap

ctypedef ordered_map[int32_t, Word].iterator WordIterator

cdef Token NO_TOKEN = Token(-INFINITY, NO_LINK, -1)


@cython.final
cdef class TranscriptSearch:
    """Gap g lies before word g. The last gap has a network too, which holds only a pause.

    `network_of(g)` returns the number of ports, the states as (unit, entry cost, loop cost), the
    arcs as (source, target, label, cost) in order of source, and the exits as (node, port).
    A wait in gap g costs `wait_costs[g]`. Skipping n words adds `skip_cost + n * word_cost`.
    """

    cdef object network_of
    cdef const double[::1] wait_costs
    cdef double skip_cost, word_cost, beam, floor
    cdef int32_t last_gap, frame
    cdef size_t compact_at
    cdef ordered_map[int32_t, Word] words
    cdef vector[Token] waits, scratch
    cdef vector[Wait] tree  # over waits[g].score + g * word_cost
    cdef vector[Link] links
    cdef Token ending  # the best path that has just read the whole transcript

    def __init__(self, network_of, wait_costs, skip_cost, word_cost, beam, floor):
        if not len(wait_costs):
            raise ValueError("a transcript has at least one gap")
        self.network_of, self.wait_costs = network_of, wait_costs
        self.skip_cost, self.word_cost, self.beam, self.floor = skip_cost, word_cost, beam, floor
        self.last_gap, self.compact_at = len(wait_costs) - 1, FEWEST_TO_COMPACT
        self.waits.assign(self.last_gap + 1, NO_TOKEN)
        self.tree.assign(self.last_gap + 2, Wait(-INFINITY, 0))
        cdef Token start = Token(0, NO_LINK, -1)
        cdef Word* first = self.word_at(0)
        first.tokens[ENDED] = first.tokens[FRESH] = start
        first.has_tokens = True
        self.ending = NO_TOKEN
        self.begin_wait(0, start)

    cdef int lay_out(self, int32_t gap) except -1:
        cdef Word word
        cdef int32_t source, target, label, node, port, unit, n_nodes
        cdef float cost, loop_cost
        word.n_ports, states, arcs, exits = self.network_of(gap)
        n_nodes = word.n_ports + len(states)
        for unit, cost, loop_cost in states:
            word.states.push_back(State(unit, cost, loop_cost))
        for source, target, label, cost in arcs:
            if not (
                <int32_t>word.offsets.size() - 1 <= source < n_nodes
                and 0 <= source
                and word.n_ports <= target < n_nodes
            ):
                raise ValueError("an arc is out of order, or out of range")
            word.offsets.resize(source + 1, word.arcs.size())
            word.arcs.push_back(Arc(target, label, cost))
        word.offsets.resize(n_nodes + 1, word.arcs.size())
        for node, port in exits:
            if not (word.n_ports <= node < n_nodes and port >= 0):
                raise ValueError("an exit is out of range")
            word.exits.push_back(Exit(node, port))
        if word.n_ports <= FRESH:
            raise ValueError("a word has too few ports")
        word.tokens.assign(n_nodes, NO_TOKEN)
        word.is_allowed = word.has_tokens = False
        self.words[gap] = word
        return 0

    cdef Word* word_at(self, int32_t gap) except NULL nogil:
        if not self.words.count(gap):
            with gil:
                self.lay_out(gap)
        return &self.words[gap]

    cdef int32_t link_after(
        self, Token token, double cost, int32_t word, int32_t label
    ) except -1 nogil:
        cdef double since = 0 if token.link == NO_LINK else self.links[token.link].score
        self.links.push_back(
            Link(token.score - cost, cost, token.score - since, token.link, self.frame, word, label)
        )
        return self.links.size() - 1

    cdef int begin_wait(self, int32_t gap, Token token) except -1 nogil:
        cdef double score = token.score - self.wait_costs[gap]
        cdef int32_t node = gap + 1
        if score <= self.waits[gap].score:
            return 0
        self.waits[gap].link = self.link_after(token, self.wait_costs[gap], gap, WAIT_LABEL)
        self.waits[gap].score = score
        score += gap * self.word_cost
        while node <= self.last_gap + 1 and score > self.tree[node].score:
            self.tree[node] = Wait(score, gap)
            node += node & -node
        return 0

    cdef Token best_start(self, int32_t gap) noexcept nogil:
        """The best wait from which the word after `gap` can start, less the cost of the skip."""
        cdef Wait best = Wait(-INFINITY, 0)
        cdef int32_t node = gap
        while node:
            if self.tree[node].score > best.score:
                best = self.tree[node]
            node -= node & -node
        best.score -= self.skip_cost + gap * self.word_cost
        if best.score > self.waits[gap].score:
            return Token(best.score, self.waits[best.gap].link, -1)
        return self.waits[gap]

    cdef int step(self, int32_t gap, Word* word, const float* margins) except -1 nogil:
        """Move the tokens of one word on by a frame."""
        cdef Token start = self.best_start(gap)
        cdef double threshold = start.score - self.beam, score, margin
        cdef int32_t node, arc, n_nodes = word.tokens.size(), n_ports = word.n_ports
        cdef Token* old = word.tokens.data()
        cdef Arc* arcs = word.arcs.data()
        cdef State* states = word.states.data() - n_ports
        cdef Token token
        if word.is_allowed and start.score > old[FRESH].score:
            old[FRESH] = start
        self.scratch.assign(n_nodes, NO_TOKEN)
        cdef Token* new = self.scratch.data()
        for node in range(n_nodes):
            token = old[node]
            if token.score == -INFINITY:
                continue
            if node >= n_ports and token.score - states[node].loop_cost > new[node].score:
                new[node] = Token(token.score - states[node].loop_cost, token.link, -1)
            for arc in range(word.offsets[node], word.offsets[node + 1]):
                score = token.score - arcs[arc].cost - states[arcs[arc].target].entry_cost
                if score > new[arcs[arc].target].score:
                    new[arcs[arc].target] = Token(score, token.link, arc)
        word.has_tokens = False
        for node in range(n_nodes):
            token = new[node]
            old[node] = NO_TOKEN
            if token.score == -INFINITY:
                continue
            margin = max(margins[states[node].unit], self.floor)
            score = token.score + margin
            if score < threshold:
                continue
            if token.arc >= 0 and arcs[token.arc].label != NO_LABEL:
                token.score += arcs[token.arc].cost + states[node].entry_cost
                token.link = self.link_after(
                    token, arcs[token.arc].cost, gap, arcs[token.arc].label
                )
            old[node] = Token(score, token.link, -1)
            word.has_tokens = True
        return 0

    cdef int leave(self, int32_t gap, Word* word) except -1 nogil:
        """Pass the tokens that end a word to the next word's ports, and to the next wait."""
        cdef Word* following = NULL
        cdef Token token
        cdef Exit way_out
        for way_out in word.exits:
            token = word.tokens[way_out.node]
            if token.score == -INFINITY:
                continue
            if way_out.port == ENDED and gap >= self.last_gap - 1:
                if token.score > self.ending.score:
                    self.ending = token
            if gap == self.last_gap:
                continue
            if following == NULL:
                following = self.word_at(gap + 1)
            if way_out.port < following.n_ports:
                if token.score > following.tokens[way_out.port].score:
                    following.tokens[way_out.port] = token
                    following.has_tokens = True
        if following != NULL and following.tokens[ENDED].score != -INFINITY:
            self.begin_wait(gap + 1, following.tokens[ENDED])
        return 0

    cdef int read(self, const float* margins) except -1 nogil:
        cdef WordIterator at = self.words.begin()
        cdef Word* word
        while at != self.words.end():
            word = &dereference(at).second
            if word.has_tokens or word.is_allowed:
                self.step(dereference(at).first, word, margins)
            preincrement(at)
        self.frame += 1
        self.ending = NO_TOKEN
        at = self.words.begin()
        while at != self.words.end():
            if dereference(at).second.has_tokens:
                self.leave(dereference(at).first, &dereference(at).second)
            preincrement(at)
        if self.links.size() > self.compact_at:
            self.compact()
        return 0

    cdef int compact(self) except -1 nogil:
        """Keep only the links that a token or a wait leads back to."""
        cdef vector[Token*] holders
        cdef vector[int32_t] places = vector[int32_t](self.links.size(), NO_LINK)
        cdef WordIterator at = self.words.begin()
        cdef Token* token
        cdef size_t index
        cdef int32_t link, n_kept = 0
        holders.push_back(&self.ending)
        for index in range(self.waits.size()):
            holders.push_back(&self.waits[index])
        while at != self.words.end():
            for index in range(dereference(at).second.tokens.size()):
                holders.push_back(&dereference(at).second.tokens[index])
            preincrement(at)
        for token in holders:
            link = token.link
            while link != NO_LINK and places[link] == NO_LINK:
                places[link] = 0
                link = self.links[link].previous
        for index in range(self.links.size()):
            if places[index] != NO_LINK:
                places[index], link = n_kept, self.links[index].previous
                self.links[n_kept] = self.links[index]
                self.links[n_kept].previous = NO_LINK if link == NO_LINK else places[link]
                n_kept += 1
        for token in holders:
            if token.link != NO_LINK:
                token.link = places[token.link]
        self.links.resize(n_kept)
        self.compact_at = 2 * <size_t>n_kept + FEWEST_TO_COMPACT
        return 0

    def leader(self, double toll):
        """The gap with the best wait, if each word before it is charged `toll`."""
        cdef int32_t gap, best = 0
        for gap in range(self.last_gap + 1):
            if self.waits[gap].score - toll * (gap - best) > self.waits[best].score:
                best = gap
        return best

    def allow(self, gaps):
        """Let only the words after these gaps start from a wait, and forget the idle others."""
        cdef WordIterator at = self.words.begin()
        cdef int32_t gap
        while at != self.words.end():
            dereference(at).second.is_allowed = False
            preincrement(at)
        for gap in gaps:
            if 0 <= gap < self.last_gap:
                self.word_at(gap).is_allowed = True
        at = self.words.begin()
        while at != self.words.end():
            if dereference(at).second.is_allowed or dereference(at).second.has_tokens:
                preincrement(at)
            else:
                at = self.words.erase(at)

    def keep_near(self, leaders, int32_t reach):
        """Drop the words that are not allowed, and lie beyond `reach` of every leading gap."""
        cdef WordIterator at = self.words.begin()
        cdef int32_t gap
        while at != self.words.end():
            gap = dereference(at).first
            distance = min([abs(gap - leader) for leader in leaders])
            if dereference(at).second.is_allowed or distance <= reach:
                preincrement(at)
            else:
                at = self.words.erase(at)

    def advance(self, const float[:, ::1] margins):
        """Read frames x units. The caller makes sure that every state's unit is a column."""
        cdef Py_ssize_t row
        with nogil:
            for row in range(margins.shape[0]):
                self.read(&margins[row, 0])

    def best_path(self):
        """The score; and by phone, pause or wait, (start frame, gap, label) and (cost, gain)."""
        cdef Token last = self.best_start(self.last_gap)
        if self.ending.score >= last.score:
            last = self.ending
        cdef int32_t link = last.link, count = 0
        while link != NO_LINK:
            count, link = count + 1, self.links[link].previous
        cdef int32_t[:, ::1] rows = np.empty((count, 3), np.int32)
        cdef float[:, ::1] amounts = np.zeros((count, 2), np.float32)
        cdef float gain = last.score - self.links[last.link].score if count else 0
        cdef Link one
        link = last.link
        while link != NO_LINK:
            count, one = count - 1, self.links[link]
            rows[count, 0], rows[count, 1], rows[count, 2] = one.frame, one.word, one.label
            if one.label != WAIT_LABEL:
                amounts[count, 0], amounts[count, 1] = one.cost, gain
            gain, link = one.gain, one.previous
        return last.score, rows.base, amounts.base
