"""The cheapest alignment of two transcripts, either of which may offer alternatives.

A transcript is a list of nodes, each after those that it follows. Node 0 is the start, and the last
is the end. Ties go as in sclite: a pair, then an insertion, then a deletion; the first alternative.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t
from libcpp.pair cimport pair
from libcpp.set cimport set as ordered_set
from libcpp.vector cimport vector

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

cdef struct Node:
    int32_t kind
    int32_t code
    int32_t before
    int32_t other  # a join's second way in
    int32_t last_use  # the last node that follows it
    int32_t fewest  # words from here to the end, of those that may not be left out
    int32_t most
    int64_t skip_cost


cdef vector[Node] nodes_of(list rows, skip_costs) except *:
    cdef vector[Node] nodes
    cdef int32_t index, kind, code, before, other, earlier, n = len(rows)
    cdef int64_t[4] costs = [*skip_costs, 0]
    for index in range(n):
        kind, code, before, other = rows[index]
        if min(kind, before, other) < 0 or kind > JOIN or max(before, other) >= max(index, 1):
            raise ValueError("the nodes are out of order")
        nodes.push_back(Node(kind, code, before, other, index, n * (index < n - 1), 0, costs[kind]))
    for index in range(n - 1, 0, -1):
        kind = nodes[index].kind
        for other in range(1 + (kind == JOIN)):
            earlier = nodes[index].other if other else nodes[index].before
            nodes[earlier].last_use = max(nodes[earlier].last_use, index)
            nodes[earlier].fewest = min(nodes[earlier].fewest, nodes[index].fewest + (kind == WORD))
            nodes[earlier].most = max(nodes[earlier].most, nodes[index].most + (kind <= OPTIONAL))
    return nodes


@cython.final
cdef class Table:
    """A row for each node of the reference. It spans only the cells that can be within a budget."""

    cdef vector[Node] reference, hypothesis
    cdef ordered_set[pair[int32_t, int32_t]] also_equal
    cdef int64_t substitution, gap
    cdef vector[int32_t] firsts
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
        return self.gap * max(0, a.fewest - b.most, b.fewest - a.most)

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

    cdef int fill_row(self, int32_t row, int32_t* reaches, int64_t budget) except -1 nogil:
        """reaches[row] is the last column that the row's cells lead to."""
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
            if cost + self.least_to_come(a, &self.hypothesis[column]) <= budget:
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
        if earlier < row == self.reference[earlier].last_use:
            self.costs[earlier].swap(empty)

    cdef int fill(self) except -1 nogil:
        """With a budget that doubles until it is enough, so good hypotheses take a narrow band."""
        cdef int32_t row, n_rows = self.reference.size()
        cdef int64_t spare = 64 * self.gap
        cdef int64_t least = self.least_to_come(&self.reference[0], &self.hypothesis[0])
        cdef vector[int32_t] reaches = vector[int32_t](n_rows)
        self.firsts.resize(n_rows)
        self.costs.resize(n_rows)
        self.moves.resize(n_rows)
        while self.cost(n_rows - 1, self.hypothesis.size() - 1) == NEVER:
            for row in range(n_rows):
                self.fill_row(row, reaches.data(), least + spare)
            spare *= 2
        return 0

    cdef list trace(self):
        cdef int32_t row = self.reference.size() - 1, column = self.hypothesis.size() - 1
        cdef Node a, b
        cdef int edit
        steps = []
        while row or column:
            a, b = self.reference[row], self.hypothesis[column]
            move = self.moves[row][column - self.firsts[row]]
            if move == BOTH:
                edit = CORRECT if self.equal(a.code, b.code) else SUBSTITUTION
                steps.append((edit, row, column, row))
                row, column = a.before, b.before
            elif move == REFERENCE or move == OTHER_REFERENCE:
                if a.kind <= OPTIONAL:
                    edit = CORRECT if a.kind == OPTIONAL else DELETION
                    steps.append((edit, row, 0, row))
                row = a.before if move == REFERENCE else a.other
            else:
                if b.kind <= OPTIONAL:
                    edit = CORRECT if b.kind == OPTIONAL else INSERTION
                    steps.append((edit, 0, column, row))
                column = b.before if move == HYPOTHESIS else b.other
        return steps[::-1]


def align(list reference, list hypothesis, also_equal, skip_costs, int64_t substitution):
    """Steps of (edit, reference node or 0, hypothesis node or 0, reference node reached).

    Nodes are (kind, code, node before, other node before), and node 0 is of the kind NOTHING.
    `also_equal` holds pairs of different codes that match. `skip_costs` are by kind, up to NOTHING.
    """
    cdef Table table = Table()
    table.reference = nodes_of(reference, skip_costs)
    table.hypothesis = nodes_of(hypothesis, skip_costs)
    table.also_equal, table.substitution, table.gap = also_equal, substitution, skip_costs[WORD]
    with nogil:
        table.fill()
    return table.trace()
