# The states and arcs that one search has reached, laid out for it. Included by search.pyx.

cdef enum:
    UNSEEN = 0  # as a target. Cell 0 is no state


cdef extern from "passes.h":
    ctypedef union Sequel:
        float cost  # on an arc: that of the next one of its kind, or infinity
        int32_t epsilons  # in a state's own cell: how far on its epsilon arcs are, or 0

    # A state is a run of cells: its own, which is also its self-loop; its other emitting arcs, of
    # which there is at least one; and its epsilon arcs. Arcs of a kind are sorted by cost. What a
    # state lacks costs infinity. Most states take two cells, or half a cache line.
    ctypedef struct Cell:
        # In a state's own cell: its place in the token list, if it is there. In a Network, an arc
        # whose target is yet to be laid out has -1 less that state's number in the graph.
        int32_t target
        int32_t unit  # the score column that it reads; on an epsilon arc, -1 less its state's level
        float cost
        Sequel next

    # history.pxi explains how links and tokens are chained.
    ctypedef struct Link:
        int32_t source  # head of the token that it leaves; -1 on the root
        int32_t arc  # a cell; -1 on the root
        float cost  # of the best path that ends with it, less a constant for the frame
        int32_t sibling  # the previous link into the same token, or -1

    ctypedef struct Token:
        int32_t state
        float cost
        int32_t head
        int32_t unused


cdef class Cells:
    """What the search and its history need of any layout."""

    cdef Buffer[Cell] cells
    cdef int32_t n_cells, n_units
    cdef int32_t max_cells  # past this it starts afresh
    cdef Buffer[int32_t] graph_arcs  # by cell; for a state without a loop, -1 less its number
    cdef const int32_t[::1] arc_rows  # by arc, if the graph's arcs share rows; or else None
    cdef const int32_t[::1] inputs  # the graph's input labels, by row
    cdef const int32_t[::1] label_phones  # the phone that begins with each label, or -1
    cdef WordModels models

    def __init__(self, graph, WordModels models not None):
        self.n_units, self.models = graph.n_units, models
        self.inputs, self.label_phones = graph.inputs, graph.label_phones
        self.arc_rows = graph.arc_rows

    @cython.final
    cdef inline int32_t row_of(self, int32_t arc) noexcept nogil:
        """The arc's place in the graph's inputs, outputs and costs."""
        return arc if self.arc_rows is None else self.arc_rows[arc]

    cdef int32_t start_state(self) except -1 nogil:
        """Return the cell in which an utterance starts. All earlier cells may be dropped."""
        raise NotImplementedError

    cdef int collect(
        self, Link* links, int32_t n_links, Token* tokens, int32_t n_tokens
    ) except -1 nogil:
        """If there are too many cells, drop those that these links and tokens do not need."""
        return 0

    cdef int32_t end_in(self, int32_t state, WordStep* step) except -1 nogil:
        """Return the graph's state for a cell, and fill in the word models' costs of ending."""
        raise NotImplementedError
