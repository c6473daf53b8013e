"""Determinization on words that keeps each word's own arc, and so its times.

This is the weighted subset construction (Mohri, 1997). A state is the set of nodes that some word
sequence reaches, each with a residual: what its best path costs beyond the best of the set. Each
member remembers the one arc by which that path comes. The result has a node for each member and
a copy of those arcs, so a word sequence, which leads to one state, leaves one path: its best.

The number of states can be exponential. So they are made in order of the best complete path
through them, and the work stops at a limit. All costs are slacks, which are 0 along a node's best
way to the end.
"""

cimport cython
from libc.math cimport INFINITY, floor
from libc.stdint cimport int32_t, int64_t
from libcpp.algorithm cimport sort
from libcpp.pair cimport pair
from libcpp.queue cimport priority_queue
from libcpp.string cimport string
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

import numpy as np

include "to_array.pxi"

cdef double STEPS_PER_UNIT = 1024  # Residuals that round alike are equal, as in Kaldi.


cdef struct Member:
    double residual
    int32_t node
    int32_t arc  # the arc with no word that leads here from another member, or -1
    int32_t previous  # that member


cdef struct Move:  # an arc with a word, from a member
    double cost  # with the member's residual
    int32_t word
    int32_t target
    int32_t arc
    int32_t member


cdef struct Transition:  # moves[begin:end]: a state's best move to each node, for one word
    double weight  # the least of their costs
    double excess  # of the best complete path that takes it, over the best of all
    int32_t begin
    int32_t end


cdef struct Copy:
    int32_t arc
    int32_t source  # a member
    int32_t target


cdef bint by_word_target_and_cost(const Move& a, const Move& b) noexcept nogil:
    if a.word != b.word:
        return a.word < b.word
    if a.target != b.target:
        return a.target < b.target
    return a.cost < b.cost if a.cost != b.cost else a.arc < b.arc


@cython.final
cdef class Determinizer:
    cdef const int32_t[::1] targets, words
    cdef vector[int32_t] first_arc  # by node
    cdef vector[double] slacks  # by arc

    cdef unordered_map[string, int32_t] states  # from a state's key to its first member
    cdef vector[Member] members  # those of a state are together, in order of node
    cdef vector[Move] moves, candidates
    cdef vector[Transition] transitions
    cdef priority_queue[pair[double, int32_t]] waiting  # transitions, by their negated excess
    cdef vector[Copy] copies
    cdef int64_t work

    # For the state that is being made. Other nodes have an infinite residual.
    cdef vector[Member] by_node
    cdef priority_queue[int32_t] reached  # negated, so that the lowest node comes first

    cdef int set_slacks(self, const int32_t[::1] sources, const double[::1] costs) except -1 nogil:
        cdef int32_t arc, node, n_nodes = self.by_node.size(), n_arcs = sources.shape[0]
        cdef vector[double] rest = vector[double](n_nodes, INFINITY)
        self.first_arc.assign(n_nodes + 1, n_arcs)
        rest[n_nodes - 1] = 0
        for arc in range(n_arcs - 1, -1, -1):
            node = sources[arc]
            rest[node] = min(rest[node], costs[arc] + rest[self.targets[arc]])
            self.first_arc[node] = arc
        for arc in range(n_arcs):
            self.slacks.push_back(costs[arc] + rest[self.targets[arc]] - rest[sources[arc]])
        return 0

    cdef int reach(self, Member member) except -1 nogil:
        if self.by_node[member.node].residual == INFINITY:
            self.reached.push(-member.node)
        if member.residual < self.by_node[member.node].residual:
            self.by_node[member.node] = member
        return 0

    cdef int32_t add_state(self, double excess) except -2 nogil:
        """Close the reached nodes over the arcs with no word, and list the state's transitions.

        Returns the transition on the state's best way to the end, or -1 if it ends here.
        """
        cdef int32_t arc, number, target
        cdef double cost, final = INFINITY
        cdef Member member
        self.candidates.clear()
        while not self.reached.empty():
            member, number = self.by_node[-self.reached.top()], self.members.size()
            self.reached.pop()
            self.by_node[member.node].residual = INFINITY
            self.members.push_back(member)
            if member.arc >= 0:
                self.copies.push_back(Copy(member.arc, member.previous, number))
            if <size_t>member.node == self.by_node.size() - 1:
                final = member.residual
            for arc in range(self.first_arc[member.node], self.first_arc[member.node + 1]):
                cost, target = member.residual + self.slacks[arc], self.targets[arc]
                self.work += 1
                if self.words[arc]:
                    self.candidates.push_back(Move(cost, self.words[arc], target, arc, number))
                else:
                    self.reach(Member(cost, target, arc, number))
        return self.add_transitions(excess, final)

    cdef int32_t add_transitions(self, double excess, double final) except -2 nogil:
        cdef int32_t number, best = -1, first = self.transitions.size()
        cdef Transition* transition
        cdef Move move
        cdef size_t i
        sort(self.candidates.begin(), self.candidates.end(), by_word_target_and_cost)
        for i in range(self.candidates.size()):
            move = self.candidates[i]
            if i == 0 or move.word != self.moves.back().word:
                self.transitions.push_back(Transition(INFINITY, 0, self.moves.size(), 0))
            elif move.target == self.moves.back().target:
                continue
            self.moves.push_back(move)
            transition = &self.transitions.back()
            transition.weight, transition.end = min(transition.weight, move.cost), self.moves.size()
        for number in range(first, <int32_t>self.transitions.size()):
            transition = &self.transitions[number]
            transition.excess = excess + transition.weight
            if transition.weight < final:
                best, final = number, transition.weight
        for number in range(first, <int32_t>self.transitions.size()):
            if number != best:
                self.waiting.push(pair[double, int32_t](-self.transitions[number].excess, number))
        return best

    cdef int32_t follow(self, Transition transition) except -2 nogil:
        """Copy a transition's arcs. If its state is new, return what `add_state` does."""
        cdef int32_t i, member, onward = -1
        cdef double rounded
        cdef string key
        cdef Move move
        for i in range(transition.begin, transition.end):
            move = self.moves[i]
            rounded = floor((move.cost - transition.weight) * STEPS_PER_UNIT + 0.5)
            key.append(<const char*>&move.target, sizeof(int32_t))
            key.append(<const char*>&rounded, sizeof(double))
        member = self.states[key]
        if member == 0:  # which only the start state has
            member = self.states[key] = self.members.size()
            for i in range(transition.begin, transition.end):
                move = self.moves[i]
                self.reach(Member(move.cost - transition.weight, move.target, -1, -1))
            onward = self.add_state(transition.excess)
        for i in range(transition.begin, transition.end):
            move = self.moves[i]
            while self.members[member].node != move.target:
                member += 1
            if self.members[member].arc < 0:  # Otherwise a path through a pause is better.
                self.copies.push_back(Copy(move.arc, move.member, member))
        return onward

    cdef double run(self, int64_t max_copies, int64_t max_work) except -1 nogil:
        """Each transition that is taken is followed to the end, so that it has a complete path."""
        self.reach(Member(0, 0, -1, -1))
        cdef int32_t transition = self.add_state(0)
        while True:
            while transition >= 0:
                transition = self.follow(self.transitions[transition])
            if self.waiting.empty():
                return INFINITY
            if <int64_t>self.copies.size() > max_copies or self.work > max_work:
                return -self.waiting.top().first
            transition = self.waiting.top().second
            self.waiting.pop()


def determinize(
    int32_t n_nodes,
    const int32_t[::1] sources,
    const int32_t[::1] targets,
    const int32_t[::1] words,
    const double[::1] costs,
    int64_t max_copies,
    int64_t max_work,
):
    """Return each member's node, rows of (arc, source member, target member), and a beam.

    The arguments are those of a `Lattice`, with finite costs. Member 0 is the start, and the
    members of the last node are ends. Some members lead to no end. The word sequences within the
    beam of the best are all there. It is infinite unless the copies of arcs, or the arcs that were
    examined, passed their limit.
    """
    cdef Determinizer maker = Determinizer()
    cdef vector[int32_t] nodes
    cdef double beam
    cdef size_t i
    maker.targets, maker.words = targets, words
    with nogil:
        maker.by_node.assign(n_nodes, Member(INFINITY, 0, -1, -1))
        maker.set_slacks(sources, costs)
        beam = maker.run(max_copies, max_work)
        for i in range(maker.members.size()):
            nodes.push_back(maker.members[i].node)
    copies = to_array(maker.copies.data(), 3 * maker.copies.size(), np.int32)
    return to_array(nodes.data(), nodes.size(), np.int32), copies.reshape(-1, 3), beam
