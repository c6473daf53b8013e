# A graph under fixed weights, laid out for the search. Included by search.pyx.

cdef struct Arc:
    int32_t target
    int32_t unit  # the score column that it reads; -1 on an epsilon arc
    float cost


# Most states have a self-loop and one arc onward. Both sit in the state's record, half a cache
# line, so expanding such a state needs no loop and no second fetch. A missing one costs infinity.
cdef struct State:
    int32_t loop_unit
    float loop_cost
    int32_t step_unit
    float step_cost
    int32_t step_target
    int32_t step_arc  # the self-loop is the arc before it; further emitting arcs follow it
    int32_t emitting_end  # where the epsilon arcs begin
    int32_t epsilon_end


@cython.final
cdef class Network:
    """Immutable, so threads share it. Checks every index that the search will follow."""

    cdef Buffer[State] states
    cdef Buffer[Arc] arcs
    cdef const float[::1] final_costs
    cdef int32_t start
    cdef int32_t n_states
    cdef int32_t n_epsilon_states  # states below this have epsilon arcs, all to higher states
    cdef readonly int32_t n_units

    def __init__(
        self,
        int32_t start,
        const int32_t[::1] offsets,
        const int32_t[::1] targets,
        const int32_t[::1] units,
        const float[::1] costs,
        const float[::1] final_costs,
        int32_t n_units,
    ):
        cdef Py_ssize_t n_arcs = targets.shape[0], a
        cdef int32_t s
        self.start, self.n_states, self.n_units = start, offsets.shape[0] - 1, n_units
        self.final_costs = final_costs
        if not (
            0 <= start < self.n_states == final_costs.shape[0]
            and units.shape[0] == costs.shape[0] == n_arcs
            and n_units > 0
        ):
            raise ValueError("its arrays differ in length")
        cdef Arc* arcs = self.arcs.reserve(n_arcs)
        for a in range(n_arcs):
            if not (0 <= targets[a] < self.n_states and -1 <= units[a] < n_units):
                raise ValueError(f"arc {a} points outside the graph")
            if not costs[a] > -INFINITY:
                raise ValueError(f"arc {a} costs {costs[a]}")
            arcs[a] = Arc(targets[a], units[a], costs[a])
        self.states.reserve(self.n_states)
        for s in range(self.n_states):
            if not 0 <= offsets[s] <= offsets[s + 1] <= n_arcs:
                raise ValueError(f"the arcs of state {s} are out of range")
            self.lay_out(s, offsets[s], offsets[s + 1])

    cdef int lay_out(self, int32_t s, int32_t begin, int32_t end) except -1:
        cdef const Arc* arcs = self.arcs.data
        cdef State* state = self.states.data + s
        cdef int32_t a, emitting_end = begin
        while emitting_end < end and arcs[emitting_end].unit >= 0:
            emitting_end += 1
        for a in range(emitting_end, end):
            if arcs[a].unit >= 0 or arcs[a].target <= s:
                raise ValueError(f"the epsilon arcs of state {s} are out of order")
            self.n_epsilon_states = s + 1
        state[0] = State(0, INFINITY, 0, INFINITY, s, begin, emitting_end, end)
        if begin < emitting_end and arcs[begin].target == s:
            state.loop_unit, state.loop_cost = arcs[begin].unit, arcs[begin].cost
            state.step_arc += 1
        if state.step_arc < emitting_end:
            a = state.step_arc
            state.step_unit, state.step_cost = arcs[a].unit, arcs[a].cost
            state.step_target = arcs[a].target
        return 0
