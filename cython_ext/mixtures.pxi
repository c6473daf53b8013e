# Gaussian mixtures that are scored only when the search is about to read them. Included by
# search.pyx.
#
# Frames are scored a window at a time. Before each frame, the units on the arcs of the new tokens
# are scored for the rest of the window, unless they already are. The frame's highest score among
# those still bounds every arc that can be tried, so the paths are those that all scores would give.


@cython.final
cdef class LazyScores:
    """The scores of one window of frames, for one search."""

    cdef const float[:, ::1] rows
    cdef const int32_t[::1] offsets
    cdef Scorer scorer
    cdef int32_t n_units, most_arcs
    cdef vector[float] scores  # frames x units. Those that were never needed are left over
    cdef vector[uint8_t] is_listed  # by unit
    cdef vector[int32_t] units  # those listed in this window
    cdef int32_t n_listed, n_scored

    def __init__(self, rows, offsets, int path, int32_t most_arcs):
        """The arguments are those of `score_mixtures`, and the path's place in `PATHS`.

        Rather than visit more than `most_arcs` arcs in a frame, it scores all the units.
        """
        self.rows, self.offsets, self.n_units = rows, offsets, len(offsets) - 1
        self.most_arcs = most_arcs
        if not 0 <= path < n_paths():
            raise ValueError(f"this processor has no path {path}")
        units = np.arange(self.n_units, dtype=np.int32)
        self.scorer.set_up(path, checked_mixtures(rows.shape[1] // 2, rows, offsets, units))
        self.units.resize(self.n_units + 1)

    cdef int32_t start_window(self, const float* frames, size_t n_frames) except -1 nogil:
        """Return how many of the frames it holds."""
        n_frames = self.scorer.load(frames, n_frames)
        self.scores.resize(max(self.scores.size(), n_frames * self.n_units))
        self.is_listed.assign(self.n_units, 0)
        self.n_listed = self.n_scored = 0
        return n_frames

    cdef void list_units(
        self, const Cell* cells, const Token* tokens, int32_t count
    ) noexcept nogil:
        """List the units on the tokens' emitting arcs, or all units if there are many arcs."""
        cdef uint8_t* is_listed = self.is_listed.data()
        cdef int32_t* units = self.units.data()
        cdef int32_t i, n = self.n_listed, spare = self.most_arcs - 2 * count
        cdef const Cell* arc
        if n == self.n_units:
            return
        for i in range(count):
            if spare < 0:
                break
            arc = cells + tokens[i].state
            n += list_unit(arc.unit, units + n, is_listed)
            n += list_unit(arc[1].unit, units + n, is_listed)
            while arc[1].next.cost < INFINITY and spare >= 0:
                arc, spare = arc + 1, spare - 1
                n += list_unit(arc[1].unit, units + n, is_listed)
        if spare < 0:
            for i in range(self.n_units):
                n += list_unit(i, units + n, is_listed)
        self.n_listed = n

    cdef const float* row(self, int32_t frame) except NULL nogil:
        """Score the listed units from this frame of the window on, and return its scores."""
        cdef const int32_t* units = self.units.data() + self.n_scored
        cdef int32_t count = self.n_listed - self.n_scored
        self.scorer.score(Request(units, units, count, frame, self.scores.data(), self.n_units))
        self.n_scored = self.n_listed
        return self.scores.data() + <size_t>frame * self.n_units


cdef inline bint list_unit(int32_t unit, int32_t* place, uint8_t* is_listed) noexcept nogil:
    """Write the unit at the end of the list, and return whether it should stay there."""
    cdef bint is_new = not is_listed[unit]
    place[0], is_listed[unit] = unit, True
    return is_new
