"""The cheapest alignment of two transcripts, either of which may offer alternatives.

A transcript is a list of nodes, each after those that it follows. Node 0 is the start, and the last
is the end. Ties go as in sclite: a pair, then an insertion, then a deletion; the first alternative.

A cell of the table is dropped if its cost, plus a lower bound on the cost to come, is over a
budget. No cell of a cheapest alignment is dropped, so the result is that of the whole table, ties
included. For long transcripts the bound comes from the edit distances of their suffixes. It is
nearly exact, so only a narrow band is left however many errors there are.
"""

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libcpp.pair cimport pair
from libcpp.set cimport set as ordered_set
from libcpp.vector cimport vector

import numpy as np

include "to_array.pxi"
include "suffix_distances.pxi"

cpdef enum Kind:
    WORD
    OPTIONAL  # a word that may be left out
    NOTHING  # an empty alternative
    JOIN  # the end of two alternatives

cpdef enum Edit:
    CORRECT
    SUBSTITUTION
    DELETION
    INSERTION

cdef enum Move:
    BOTH
    REFERENCE
    OTHER_REFERENCE
    HYPOTHESIS
    OTHER_HYPOTHESIS

cdef int64_t NEVER = 1LL << 61
cdef int64_t SMALL_TABLE = 1 << 16  # cells; such a table is not worth a better bound

cdef struct Node:
    int32_t kind
    int32_t code
    int32_t before
    int32_t other  # a join's second way in
    int32_t last_use  # the last node that follows it
    int32_t fewest  # words from here to the end, of those that may not be left out
    int32_t most
    int64_t skip_cost
    # The spine is the words outside all alternatives, with the optional ones taken as required.
    bint is_spine
    int32_t spine_to_come
    int64_t discount  # the most by which the rest can cost less than the rest of the spine


cdef vector[Node] nodes_of(const int32_t[:, ::1] rows, skip_costs) except *:
    cdef vector[Node] nodes
    cdef int32_t index, kind, code, before, other, earlier, n = rows.shape[0]
    cdef int64_t[4] costs = [*skip_costs, 0]
    for index in range(n):
        kind, code, before, other = rows[index, 0], rows[index, 1], rows[index, 2], rows[index, 3]
        if min(kind, code, before, other) < 0 or kind > JOIN:
            raise ValueError("a node is out of range")
        if max(before, other) >= max(index, 1):
            raise ValueError("the nodes are out of order")
        nodes.push_back(
            Node(kind, code, before, other, index, n * (index < n - 1), 0, costs[kind], False, 0, 0)
        )
    for index in range(n - 1, 0, -1):
        kind = nodes[index].kind
        for other in range(1 + (kind == JOIN)):
            earlier = nodes[index].other if other else nodes[index].before
            nodes[earlier].last_use = max(nodes[earlier].last_use, index)
            nodes[earlier].fewest = min(nodes[earlier].fewest, nodes[index].fewest + (kind == WORD))
            nodes[earlier].most = max(nodes[earlier].most, nodes[index].most + (kind <= OPTIONAL))
    return nodes


cdef int find_spine(vector[Node]& nodes, int64_t gap, vector[int32_t]& codes) except -1 nogil:
    """List the spine's codes from last to first, and tell each node how it stands to the spine."""
    cdef int32_t index, way, earlier, furthest = 0
    cdef int64_t discount
    cdef Node* node
    for index in range(<int32_t>nodes.size()):
        nodes[index].is_spine = nodes[index].kind <= OPTIONAL and furthest <= index
        furthest = max(furthest, nodes[index].last_use)
    for index in range(<int32_t>nodes.size() - 1, -1, -1):
        node = &nodes[index]
        node.spine_to_come, discount = codes.size(), node.discount
        if node.is_spine:
            codes.push_back(node.code)
            discount += gap - node.skip_cost
        elif node.kind <= OPTIONAL:
            discount += gap  # Without this word, the word that it matched would be left over.
        for way in range(1 + (node.kind == JOIN)):
            earlier = node.other if way else node.before
            nodes[earlier].discount = max(nodes[earlier].discount, discount)
    return 0


@cython.final
cdef class Table:
    """A row for each node of the reference. It spans only the cells that can be within a budget.

    If the moves of all rows would take too much memory, the way back fills each block of rows
    again, from the costs that lead into it.
    """

    cdef vector[Node] reference, hypothesis
    cdef ordered_set[pair[int32_t, int32_t]] also_equal
    cdef int64_t substitution, gap, budget, most_moves
    cdef SuffixDistances distances
    cdef bint has_distances
    cdef int32_t block_rows
    cdef vector[int32_t] firsts
    cdef vector[int32_t] reaches  # the last column that each row's cells lead to
    cdef vector[vector[int64_t]] costs  # a row's are dropped after its last use
    cdef vector[vector[uint8_t]] moves

    cdef inline int64_t cost(self, int32_t row, int32_t column) noexcept nogil:
        cdef size_t place = column - self.firsts[row]
        return self.costs[row][place] if place < self.costs[row].size() else NEVER

    cdef inline bint equal(self, int32_t a, int32_t b) noexcept nogil:
        return a == b or (
            not self.also_equal.empty() and self.also_equal.count(pair[int32_t, int32_t](a, b))
        )

    cdef inline int64_t least_to_come(self, const Node* a, const Node* b) noexcept nogil:
        cdef int64_t least = self.gap * max(0, a.fewest - b.most, b.fewest - a.most)
        if not self.has_distances:
            return least
        # These weights add up to `gap` for a gap, and to `substitution` for a substitution.
        cdef int64_t of_spines = self.distances.at_least(
            a.spine_to_come, b.spine_to_come,
            2 * self.gap - self.substitution, self.substitution - self.gap,
        )
        return max(least, of_spines - a.discount - b.discount)

    cdef int measure_suffixes(self) except -1 nogil:
        cdef vector[int32_t] rows, columns
        cdef vector[vector[int32_t]] partners
        cdef pair[int32_t, int32_t] codes
        cdef int32_t code, n_codes = 0
        find_spine(self.reference, self.gap, rows)
        find_spine(self.hypothesis, self.gap, columns)
        for code in rows:
            n_codes = max(n_codes, code + 1)
        for code in columns:
            n_codes = max(n_codes, code + 1)
        for code in range(n_codes):
            partners.push_back(vector[int32_t](1, code))
        for codes in self.also_equal:
            if 0 <= codes.first < n_codes and 0 <= codes.second < n_codes:
                partners[codes.second].push_back(codes.first)
        self.distances.fill(rows, columns, partners)
        self.has_distances = True
        return 0

    cdef inline int64_t best(self, int32_t row, int32_t column, uint8_t* move) noexcept nogil:
        cdef Node* a = &self.reference[row]
        cdef Node* b = &self.hypothesis[column]
        cdef int64_t cost = NEVER if row or column else 0, other
        if a.kind == JOIN:
            cost, other = self.cost(a.before, column), self.cost(a.other, column)
            move[0] = OTHER_REFERENCE if other < cost else REFERENCE
            return min(cost, other)
        if b.kind == JOIN:
            cost, other = self.cost(row, b.before), self.cost(row, b.other)
            move[0] = OTHER_HYPOTHESIS if other < cost else HYPOTHESIS
            return min(cost, other)
        if a.kind != NOTHING and b.kind != NOTHING:
            cost, move[0] = self.cost(a.before, b.before), BOTH
            cost += 0 if self.equal(a.code, b.code) else self.substitution
        other = self.cost(row, b.before) + b.skip_cost
        if column and other < cost:
            cost, move[0] = other, HYPOTHESIS
        other = self.cost(a.before, column) + a.skip_cost
        if row and other < cost:
            cost, move[0] = other, REFERENCE
        return cost

    cdef int fill_row(self, int32_t row) except -1 nogil:
        cdef int32_t* reaches = self.reaches.data()
        cdef Node* a = &self.reference[row]
        cdef int32_t other = a.other if a.kind == JOIN else a.before
        cdef int32_t column = min(self.firsts[a.before], self.firsts[other]) if row else 0
        cdef int32_t reach = max(reaches[a.before], reaches[other]) if row else 0
        cdef int64_t cost
        cdef uint8_t move = BOTH
        self.costs[row].clear()
        self.moves[row].clear()
        self.firsts[row], reaches[row] = self.hypothesis.size(), -1
        while column <= max(reach, reaches[row]):
            cost = self.best(row, column, &move)
            if cost + self.least_to_come(a, &self.hypothesis[column]) <= self.budget:
                self.firsts[row] = min(self.firsts[row], column)
                reaches[row] = max(reaches[row], self.hypothesis[column].last_use)
            else:
                cost = NEVER
            if column >= self.firsts[row]:
                self.costs[row].push_back(cost)
                self.moves[row].push_back(move)
            column += 1
        self.release(a.before, row)
        self.release(other, row)
        return 0

    cdef inline void release(self, int32_t earlier, int32_t row) noexcept nogil:
        cdef vector[int64_t] empty
        if row - row % self.block_rows <= earlier < row == self.reference[earlier].last_use:
            self.costs[earlier].swap(empty)

    cdef inline void drop_moves(self, int32_t row) noexcept nogil:
        cdef vector[uint8_t] empty
        self.moves[row].swap(empty)

    cdef int fill(self) except -1 nogil:
        """With a budget that doubles until it is enough, so good hypotheses take a narrow band."""
        cdef int32_t row, n_rows = self.reference.size()
        cdef int64_t spare = 32 * self.gap, n_moves
        cdef int64_t least = self.least_to_come(&self.reference[0], &self.hypothesis[0])
        self.block_rows = <int32_t>sqrt(8.0 * n_rows)  # a cost takes eight times a move's memory
        self.firsts.resize(n_rows)
        self.reaches.resize(n_rows)
        self.costs.resize(n_rows)
        self.moves.resize(n_rows)
        while self.cost(n_rows - 1, self.hypothesis.size() - 1) == NEVER:
            self.budget, n_moves = least + spare, 0
            for row in range(n_rows):
                self.fill_row(row)
                n_moves += self.moves[row].capacity()
                if n_moves > self.most_moves:
                    self.drop_moves(row)
            spare *= 2
        return 0

    cdef int trace(self, vector[int32_t]& steps) except -1 nogil:
        """Four numbers for each step, from the last step to the first."""
        cdef int32_t row = self.reference.size() - 1, column = self.hypothesis.size() - 1
        cdef int32_t earlier, passed = row
        cdef Node a, b
        cdef uint8_t move
        while row or column:
            while passed > row:
                self.drop_moves(passed)
                passed -= 1
            if self.moves[row].empty():
                for earlier in range(row - row % self.block_rows, row + 1):
                    self.fill_row(earlier)
            a, b = self.reference[row], self.hypothesis[column]
            move = self.moves[row][column - self.firsts[row]]
            if move == BOTH:
                add_step(
                    steps, CORRECT if self.equal(a.code, b.code) else SUBSTITUTION, row, column, row
                )
                row, column = a.before, b.before
            elif move == REFERENCE or move == OTHER_REFERENCE:
                if a.kind <= OPTIONAL:
                    add_step(steps, CORRECT if a.kind == OPTIONAL else DELETION, row, 0, row)
                row = a.before if move == REFERENCE else a.other
            else:
                if b.kind <= OPTIONAL:
                    add_step(steps, CORRECT if b.kind == OPTIONAL else INSERTION, 0, column, row)
                column = b.before if move == HYPOTHESIS else b.other
        return 0


cdef inline int add_step(
    vector[int32_t]& steps, int32_t edit, int32_t row, int32_t column, int32_t place
) except -1 nogil:
    steps.push_back(edit)
    steps.push_back(row)
    steps.push_back(column)
    steps.push_back(place)
    return 0


def align(
    reference, hypothesis, also_equal, skip_costs, int64_t substitution,
    int64_t most_moves=32 << 20,
):
    """Rows of (edit, reference node or 0, hypothesis node or 0, reference node reached).

    Nodes are rows of (kind, code, node before, other node before), and node 0 is of the kind
    NOTHING. `also_equal` holds pairs of different codes that match. `skip_costs` are by kind, up to
    NOTHING. A substitution costs from one to two times a word's skip.
    """
    cdef Table table = Table()
    cdef vector[int32_t] steps
    table.reference = nodes_of(reference, skip_costs)
    table.hypothesis = nodes_of(hypothesis, skip_costs)
    table.also_equal, table.substitution, table.gap = also_equal, substitution, skip_costs[WORD]
    table.distances, table.most_moves = SuffixDistances(), most_moves
    with nogil:
        if <int64_t>(table.reference.size() * table.hypothesis.size()) > SMALL_TABLE:
            table.measure_suffixes()
        table.fill()
        table.trace(steps)
    return to_array(steps.data(), steps.size(), np.int32).reshape(-1, 4)[::-1]
