# The edit distances between the suffixes of two sequences, 64 cells to a machine word.
#
# Levenshtein's distance follows Myers (1999), and the longest common subsequence follows
# Crochemore, Iliopoulos, Pinzon and Reid (2001). Both run over the reversed sequences, so row i and
# column j stand for the last i and the last j items. Only every `spacing`-th row is kept.

cdef extern from *:
    """
    #include <bitset>
    static inline int count_ones(uint64_t bits) { return std::bitset<64>(bits).count(); }
    """
    int count_ones(uint64_t bits) noexcept nogil

cdef enum:
    LANES = 4  # machine words of columns that pass over the rows together, to overlap their work
    KEPT_BYTES = 16 << 20

cdef struct Stretch:  # 64 columns of one row, as the differences between neighbouring cells
    uint64_t rises  # of Levenshtein's distance
    uint64_t falls
    uint64_t flats  # where the common subsequence does not grow
    int32_t distance  # at the column before the first
    int32_t common

cdef struct Carry:  # the difference from the row before, at the last column done
    uint8_t rise
    uint8_t fall
    uint8_t growth


cdef inline void advance(Stretch* row, uint64_t matches, Carry* carry) noexcept nogil:
    cdef uint64_t vertical = matches | row.falls, seeds = matches | carry.fall
    cdef uint64_t horizontal = (((seeds & row.rises) + row.rises) ^ row.rises) | seeds
    cdef uint64_t up = row.falls | ~(horizontal | row.rises), down = row.rises & horizontal
    cdef uint64_t shifted_up = up << 1 | carry.rise, shifted_down = down << 1 | carry.fall
    carry.rise, carry.fall = up >> 63, down >> 63
    row.rises, row.falls = shifted_down | ~(vertical | shifted_up), shifted_up & vertical

    cdef uint64_t matched = row.flats & matches
    cdef uint64_t total = row.flats + matched + carry.growth
    carry.growth = (matched | (row.flats & ~total)) >> 63
    row.flats = total | (row.flats & ~matches)


@cython.final
cdef class SuffixDistances:
    cdef int32_t spacing, width  # `width` counts the stretches of a row
    cdef vector[Stretch] kept

    cdef int fill(
        self, const vector[int32_t]& rows, const vector[int32_t]& columns,
        const vector[vector[int32_t]]& partners,
    ) except -1 nogil:
        """Both sequences are reversed already. A column's code c matches those in partners[c]."""
        cdef size_t n_rows = rows.size(), strip, first, column, row, lane, index
        cdef vector[uint64_t] matches = vector[uint64_t](partners.size() * LANES)
        cdef vector[Carry] carries = vector[Carry](n_rows, Carry(1, 0, 0))
        cdef Stretch[LANES] now
        cdef Carry carry
        cdef size_t countdown
        self.width = (columns.size() // (64 * LANES) + 1) * LANES
        self.spacing = max(32, <int32_t>(n_rows * self.width * sizeof(Stretch) // KEPT_BYTES))
        self.kept.resize((n_rows // self.spacing + 1) * self.width)
        for strip in range(<size_t>self.width // LANES):
            first = strip * LANES
            for column in range(64 * first, min(64 * (first + LANES), columns.size())):
                for index in range(partners[columns[column]].size()):
                    lane = partners[columns[column]][index] * LANES + column // 64 - first
                    matches[lane] |= 1ULL << column % 64
            for lane in range(<size_t>LANES):
                now[lane] = self.kept[first + lane] = Stretch(~0ULL, 0, ~0ULL, 0, 0)
            countdown = self.spacing
            for row in range(n_rows):
                carry = carries[row]
                for lane in range(<size_t>LANES):
                    advance(&now[lane], matches[rows[row] * LANES + lane], &carry)
                carries[row] = carry
                countdown -= 1
                if not countdown:
                    countdown = self.spacing
                    for lane in range(<size_t>LANES):
                        self.kept[(row + 1) // self.spacing * self.width + first + lane] = now[lane]
            matches.assign(matches.size(), 0)
        self.add_up()
        return 0

    cdef void add_up(self) noexcept nogil:
        cdef size_t index
        cdef Stretch* last
        for index in range(self.kept.size()):
            if index % self.width == 0:
                self.kept[index].distance = index // self.width * self.spacing
                continue
            last = &self.kept[index - 1]
            self.kept[index].distance = (
                last.distance + count_ones(last.rises) - count_ones(last.falls)
            )
            self.kept[index].common = last.common + count_ones(~last.flats)

    cdef inline int64_t at_least(
        self, int32_t row, int32_t column, int64_t per_edit, int64_t per_gap
    ) noexcept nogil:
        """A lower bound on a weighted sum of two distances: with substitutions, and without.

        Neither distance falls along a diagonal, so the kept row before this one gives a bound.
        """
        cdef int32_t back = row % self.spacing
        row, column = row - back, column - back
        if column < 0:
            return 0
        cdef Stretch* own = &self.kept[<size_t>(row // self.spacing) * self.width + column // 64]
        cdef uint64_t mask = (1ULL << column % 64) - 1
        cdef int32_t edits = count_ones(own.rises & mask) - count_ones(own.falls & mask)
        cdef int32_t common = own.common + count_ones(~own.flats & mask)
        return per_edit * (own.distance + edits) + per_gap * (row + column - 2 * common)
