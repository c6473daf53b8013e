"""From a trellis of HMM states to a lattice of words with true boundaries.

Determinization moves a word's label away from its phones, but never past another label: the k-th
label on a path belongs to the k-th stretch that starts with a word-initial phone. So paths are cut
at such phones, and labels that came early are carried over the cut. A path whose label is late is
cut at the next chance, and split afterwards.

Most trellis paths differ only in where a boundary falls. Of the paths u -a-> v -b-> token that
share u and the words a and b, only the best is followed. That is exact: each word sequence keeps
its best path. Paths multiply only while labels are many words from their phones.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t
from libcpp.algorithm cimport reverse, rotate, sort
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

import numpy as np

include "to_array.pxi"


cpdef enum Boundary:  # what begins with a link
    INSIDE = 0
    WORD = 1
    PAUSE = 2
    GAP = 3  # a CTC blank or separator, which begins a pause only if its word has no more tokens

cdef double ROUNDING = 1e-4  # added to the beam, which the search applied in float32
cdef size_t MOST_PATHS = 1 << 26  # 2 GB
cdef size_t MOST_LABEL_SEQUENCES = 1 << 22


cdef struct Labels:  # a node of the trie of label sequences; node 0 is the empty one
    int32_t parent
    int32_t word
    int32_t length


cdef struct Path:  # the best way from a cut to a token, with given labels
    double cost  # from the start of the utterance
    int32_t cut
    int32_t labels  # those carried over the cut, then those seen since
    int32_t words_begun  # since the cut
    int32_t spoken  # the cut's, copied for sorting
    int32_t link  # its last link, or -1 at the cut itself
    int32_t previous  # the path that `link` extends


cdef struct Cut:  # a boundary at one token, after one word
    double cost  # of its best arrival
    int32_t node  # in the lattice: cuts that differ only in `spoken` share one
    int32_t spoken  # the labels of the stretch that ends here
    int32_t carried
    int32_t begin  # arrivals[begin:end]
    int32_t end


cdef struct Arrival:  # a path that ends at a cut
    double excess  # over the cut's cost
    int32_t origin  # the cut that it left
    int32_t path


cdef struct Stretch:  # an arrival that belongs in the lattice
    double cost  # between its nodes
    int32_t source
    int32_t target
    int32_t spoken
    int32_t path


cdef struct Arc:
    int32_t source
    int32_t target
    int32_t word
    int32_t number  # in order of writing, which is that of `arc_columns`
    int32_t begin  # phone_links[begin:end]
    int32_t end


cdef struct Span:
    int32_t begin
    int32_t end


cdef inline bint same_words(const Path* a, const Path* b) noexcept nogil:
    return a.spoken == b.spoken and a.labels == b.labels


cdef bint by_words_then_cost(const Path& a, const Path& b) noexcept nogil:
    if a.spoken != b.spoken:
        return a.spoken < b.spoken
    return a.labels < b.labels if a.labels != b.labels else a.cost < b.cost


cdef bint by_nodes_then_cost(const Stretch& a, const Stretch& b) noexcept nogil:
    if a.source != b.source:
        return a.source < b.source
    if a.target != b.target:
        return a.target < b.target
    return a.spoken < b.spoken if a.spoken != b.spoken else a.cost < b.cost


cdef bint by_source(const Arc& a, const Arc& b) noexcept nogil:
    return a.source < b.source if a.source != b.source else a.number < b.number


@cython.final
cdef class Builder:
    cdef const int32_t[::1] token_frames, sources, targets, words, phone_starts
    cdef const uint8_t[::1] boundaries
    cdef const double[::1] costs
    cdef const float[:, ::1] columns

    cdef vector[double] ceiling  # by token: the highest cost that can still end within the beam
    cdef double limit
    cdef vector[Labels] trie
    cdef unordered_map[int64_t, int32_t] trie_children
    cdef vector[Path] paths, contenders
    cdef vector[Span] open_paths  # by token: the paths that reach it
    cdef vector[Span] cut_paths  # by token: the paths that go on from it over a boundary
    cdef vector[Cut] cuts
    cdef vector[Arrival] arrivals
    cdef vector[double] best_from  # by cut, within one group of contenders
    cdef vector[int64_t] best_from_group
    cdef int64_t group

    cdef vector[int32_t] node_tokens, phone_links
    cdef vector[Arc] arcs
    cdef vector[float] arc_columns

    cdef inline bint is_boundary(self, int32_t link) noexcept nogil:
        return self.boundaries[link] == WORD or self.boundaries[link] == PAUSE

    cdef int32_t extended(self, int32_t labels, int32_t word) except -1 nogil:
        cdef int32_t* child = &self.trie_children[<int64_t>labels << 32 | word]
        if child[0] == 0:
            child[0] = self.trie.size()
            self.trie.push_back(Labels(labels, word, self.trie[labels].length + 1))
        return child[0]

    cdef int32_t prefix(self, int32_t labels, int32_t length) noexcept nogil:
        while self.trie[labels].length > length:
            labels = self.trie[labels].parent
        return labels

    cdef int32_t suffix(self, int32_t labels, int32_t skipped) except -1 nogil:
        if self.trie[labels].length <= skipped:
            return 0
        cdef Labels last = self.trie[labels]
        return self.extended(self.suffix(last.parent, skipped), last.word)

    cdef int set_ceilings(self, double beam) except -1 nogil:
        cdef Py_ssize_t link, token, n_tokens = self.token_frames.shape[0]
        cdef double* rest
        self.ceiling.assign(n_tokens, INFINITY)
        rest = self.ceiling.data()
        rest[n_tokens - 1] = 0
        for link in range(self.sources.shape[0] - 1, -1, -1):
            token = self.sources[link]
            rest[token] = min(rest[token], self.costs[link] + rest[self.targets[link]])
        self.limit = rest[0] + beam + ROUNDING
        for token in range(n_tokens):
            rest[token] = self.limit - rest[token]
        return 0

    cdef int follow_links(self) except -1 nogil:
        cdef int32_t token, begin, link = 0
        cdef int32_t n_tokens = self.token_frames.shape[0], n_links = self.sources.shape[0]
        cdef vector[uint8_t] before_boundary = vector[uint8_t](n_tokens)
        for begin in range(n_links):
            before_boundary[self.sources[begin]] |= self.is_boundary(begin)
        before_boundary[n_tokens - 1] = True
        self.trie.push_back(Labels(0, 0, 0))
        self.node_tokens.push_back(0)
        self.arrivals.push_back(Arrival(0, 0, -1))
        self.cuts.push_back(Cut(0, 0, -1, 0, 0, 1))
        self.paths.push_back(Path(0, 0, 0, 0, -1, -1, -1))
        self.open_paths.assign(n_tokens, Span(0, 1))
        self.cut_paths.assign(n_tokens, Span(0, 1))
        for token in range(1, n_tokens):
            begin = link
            while link < n_links and self.targets[link] == token:
                link += 1
            self.open_paths[token].begin = self.paths.size()
            if link == begin + 1:
                self.extend(begin, self.paths)
            else:
                self.recombine(token, begin, link)
            self.open_paths[token].end = self.paths.size()
            if before_boundary[token]:
                self.cut_at(token)
        return 0

    cdef int extend(self, int32_t link, vector[Path]& out) except -1 nogil:
        cdef int32_t p, source = self.sources[link]
        cdef Span span = self.open_paths[source]
        cdef Path path
        cdef size_t n_paths = max(self.paths.size(), out.size())
        if n_paths > MOST_PATHS or self.trie.size() > MOST_LABEL_SEQUENCES:
            raise OverflowError
        if self.is_boundary(link):
            span = self.cut_paths[source]
        for p in range(span.begin, span.end):
            path = self.paths[p]
            path.cost += self.costs[link]
            if path.cost <= self.ceiling[self.targets[link]]:
                path.link, path.previous = link, p
                path.words_begun += self.boundaries[link] == WORD
                if self.words[link]:
                    path.labels = self.extended(path.labels, self.words[link])
                out.push_back(path)
        return 0

    cdef int recombine(self, int32_t token, int32_t begin, int32_t end) except -1 nogil:
        """Keep the paths into `token` that are the best from some cut two boundaries back."""
        cdef int32_t link
        cdef size_t i
        cdef const Path* path
        self.contenders.clear()
        for link in range(begin, end):
            self.extend(link, self.contenders)
        sort(self.contenders.begin(), self.contenders.end(), by_words_then_cost)
        self.best_from.resize(self.cuts.size())
        self.best_from_group.resize(self.cuts.size())
        for i in range(self.contenders.size()):
            path = self.contenders.data() + i
            if i == 0 or not same_words(path, path - 1):
                self.group += 1
            if self.improves_on_group(path, self.ceiling[token]):
                self.paths.push_back(path[0])
        return 0

    cdef inline bint improves_on_group(self, const Path* path, double ceiling) noexcept nogil:
        cdef bint improves = False
        cdef int32_t i, origin
        cdef double cost
        for i in range(self.cuts[path.cut].begin, self.cuts[path.cut].end):
            origin, cost = self.arrivals[i].origin, path.cost + self.arrivals[i].excess
            if cost <= ceiling and (
                self.best_from_group[origin] != self.group or cost < self.best_from[origin]
            ):
                self.best_from_group[origin], self.best_from[origin] = self.group, cost
                improves = True
        return improves

    cdef int cut_at(self, int32_t token) except -1 nogil:
        cdef bint is_end = token == self.token_frames.shape[0] - 1
        cdef size_t i, begin = 0, first_cut = self.cuts.size()
        cdef int32_t p
        cdef Path path
        self.contenders.clear()
        self.cut_paths[token].begin = self.paths.size()
        for p in range(self.open_paths[token].begin, self.open_paths[token].end):
            path = self.paths[p]
            if not is_end and (
                self.trie[path.labels].length < path.words_begun
                or self.token_frames[token] == 0 == path.words_begun
            ):
                self.paths.push_back(path)  # its label is late, or nothing lies behind it
            else:
                path.spoken, path.previous = self.prefix(path.labels, path.words_begun), p
                path.labels = 0 if is_end else self.suffix(path.labels, path.words_begun)
                self.contenders.push_back(path)
        sort(self.contenders.begin(), self.contenders.end(), by_words_then_cost)
        for i in range(1, self.contenders.size() + 1):
            if i == self.contenders.size() or not same_words(
                &self.contenders[i], &self.contenders[begin]
            ):
                self.add_cut(token, begin, i, first_cut)
                begin = i
        self.cut_paths[token].end = self.paths.size()
        return 0

    cdef int add_cut(self, int32_t token, size_t begin, size_t end, size_t first) except -1 nogil:
        """End contenders[begin:end] at a new cut. The token's other cuts start at `first`."""
        cdef Path best = self.contenders[begin], path
        cdef size_t i
        cdef int32_t node = self.node_tokens.size(), first_arrival = self.arrivals.size()
        for i in range(first, self.cuts.size()):
            if self.cuts[i].carried == best.labels:
                node = self.cuts[i].node
        if <size_t>node == self.node_tokens.size():
            self.node_tokens.push_back(token)
        for i in range(begin, end):
            path = self.contenders[i]
            self.arrivals.push_back(Arrival(path.cost - best.cost, path.cut, path.previous))
        self.paths.push_back(Path(best.cost, self.cuts.size(), best.labels, 0, best.spoken, -1, -1))
        self.cuts.push_back(
            Cut(best.cost, node, best.spoken, best.labels, first_arrival, self.arrivals.size())
        )
        return 0

    cdef int write_arcs(self) except -1 nogil:
        """Walk back from the end, and write the stretches that lie on a path within the beam."""
        cdef vector[double] rest = vector[double](self.cuts.size(), INFINITY)
        cdef vector[Stretch] stretches
        cdef int32_t c, i, end_node = self.node_tokens.size() - 1
        cdef Arrival arrival
        cdef Cut cut
        cdef double cost
        for c in range(<int32_t>self.cuts.size() - 1, 0, -1):
            cut = self.cuts[c]
            if cut.node == end_node:
                rest[c] = 0
            for i in range(cut.begin, cut.end if rest[c] < INFINITY else 0):
                arrival = self.arrivals[i]
                if cut.cost + arrival.excess + rest[c] <= self.limit:
                    cost = cut.cost + arrival.excess - self.cuts[arrival.origin].cost
                    rest[arrival.origin] = min(rest[arrival.origin], cost + rest[c])
                    stretches.push_back(
                        Stretch(
                            cost, self.cuts[arrival.origin].node, cut.node, cut.spoken, arrival.path
                        )
                    )
        sort(stretches.begin(), stretches.end(), by_nodes_then_cost)
        for i in range(<int32_t>stretches.size()):
            if (
                i == 0
                or stretches[i].source != stretches[i - 1].source
                or stretches[i].target != stretches[i - 1].target
                or stretches[i].spoken != stretches[i - 1].spoken
            ):
                self.write_stretch(stretches[i])
        return 0

    cdef int write_stretch(self, Stretch stretch) except -1 nogil:
        """Write one arc for each word or pause in the stretch."""
        cdef vector[int32_t] links
        cdef int32_t link, word = 0, n_words = 0, p = stretch.path, source = stretch.source
        cdef size_t i, begin = 0
        cdef bint seen_boundary = False
        while self.paths[p].link >= 0:
            links.push_back(self.paths[p].link)
            p = self.paths[p].previous
        reverse(links.begin(), links.end())
        self.settle_gaps(links)
        for i in range(links.size()):
            link = links[i]
            if link < 0 or self.boundaries[link] == INSIDE:
                continue
            if seen_boundary:
                self.node_tokens.push_back(self.sources[link])
                self.write_arc(source, self.node_tokens.size() - 1, word, &links[begin], i - begin)
                source, begin = self.node_tokens.size() - 1, i
            seen_boundary, word = True, 0
            # An unfinished utterance can end in a word whose label has not come.
            if self.boundaries[link] == WORD and n_words < self.trie[stretch.spoken].length:
                n_words += 1
                word = self.trie[self.prefix(stretch.spoken, n_words)].word
        return self.write_arc(source, stretch.target, word, &links[begin], links.size() - begin)

    cdef void settle_gaps(self, vector[int32_t]& links) noexcept nogil:
        """Complement the links of all gaps but the first after each word, which begins its pause.

        A word's label comes in that pause, on a link that reads no frame, and is moved before it.
        """
        cdef Py_ssize_t i, pause = -1
        cdef int32_t link
        for i in range(<Py_ssize_t>links.size()):
            link = links[i]
            if self.boundaries[link] == GAP:
                if pause < 0:
                    pause = i
                else:
                    links[i] = ~link
            elif pause >= 0 and self.phone_starts[link]:
                if not self.is_boundary(link):
                    links[pause] = ~links[pause]
                pause = -1
            elif pause >= 0 and self.words[link]:
                rotate(links.begin() + pause, links.begin() + i, links.begin() + i + 1)
                pause += 1

    cdef int write_arc(
        self, int32_t source, int32_t target, int32_t word, const int32_t* links, size_t n_links
    ) except -1 nogil:
        cdef size_t i
        cdef Py_ssize_t column
        cdef double total
        cdef int32_t begin = self.phone_links.size()
        for i in range(n_links):
            if links[i] >= 0 and self.phone_starts[links[i]]:
                self.phone_links.push_back(links[i])
        for column in range(self.columns.shape[1]):
            total = 0
            for i in range(n_links):
                total += self.columns[max(links[i], ~links[i]), column]
            self.arc_columns.push_back(total)
        self.arcs.push_back(
            Arc(source, target, word, self.arcs.size(), begin, self.phone_links.size())
        )
        return 0

    cdef int sort_arcs(self) except -1 nogil:
        """Keep the nodes that have arcs, in the order of their tokens, and sort arcs by source."""
        cdef vector[int32_t] numbers = vector[int32_t](self.node_tokens.size())
        cdef vector[int64_t] used
        cdef size_t i
        for i in range(self.arcs.size()):
            numbers[self.arcs[i].source] = numbers[self.arcs[i].target] = 1
        for i in range(numbers.size()):
            if numbers[i]:
                used.push_back(<int64_t>self.node_tokens[i] << 32 | i)
        sort(used.begin(), used.end())
        self.node_tokens.resize(used.size())
        for i in range(used.size()):
            self.node_tokens[i], numbers[<int32_t>used[i]] = used[i] >> 32, i
        for i in range(self.arcs.size()):
            self.arcs[i].source = numbers[self.arcs[i].source]
            self.arcs[i].target = numbers[self.arcs[i].target]
        sort(self.arcs.begin(), self.arcs.end(), by_source)
        return 0

    cdef tuple export(self):
        cdef Py_ssize_t i, k, n_arcs = self.arcs.size(), width = self.columns.shape[1]
        cdef int32_t[:, ::1] table = np.empty((3, n_arcs), np.int32)
        cdef float[:, ::1] columns = np.empty((n_arcs, width), np.float32)
        cdef int32_t[::1] offsets = np.zeros(n_arcs + 1, np.int32)
        cdef int32_t[::1] links = np.empty(self.phone_links.size(), np.int32)
        cdef Arc arc
        with nogil:
            for i in range(n_arcs):
                arc = self.arcs[i]
                table[0, i], table[1, i], table[2, i] = arc.source, arc.target, arc.word
                for k in range(width):
                    columns[i, k] = self.arc_columns[arc.number * width + k]
                for k in range(arc.end - arc.begin):
                    links[offsets[i] + k] = self.phone_links[arc.begin + k]
                offsets[i + 1] = offsets[i] + arc.end - arc.begin
        tokens = to_array(self.node_tokens.data(), self.node_tokens.size(), np.int32)
        return (tokens, *table.base, columns.base, offsets.base, links.base)


def build_word_lattice(
    token_frames, sources, targets, words, boundaries, phone_starts, costs, columns, double beam
):
    """Return node tokens, the arcs' sources, targets, words and columns, offsets and phone links.

    Tokens are in topological order, from the only start to the only end, and each lies on a path
    between them. The other arguments describe links, sorted by target; `costs` are weighted, and
    `columns` is links x sources. The nodes and arcs are in the order of a `Lattice`, and
    the offsets give each arc's run of the links that begin phones.

    It raises OverflowError if there are too many paths to follow.
    """
    cdef Builder builder = Builder()
    builder.token_frames, builder.sources, builder.targets = token_frames, sources, targets
    builder.words, builder.boundaries, builder.phone_starts = words, boundaries, phone_starts
    builder.costs, builder.columns = costs, columns
    with nogil:
        builder.set_ceilings(beam)
        builder.follow_links()
        builder.write_arcs()
        builder.sort_arcs()
    return builder.export()
