"""Aligning one more system's words with the slots that other systems' words already fill."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, uint8_t, uint32_t
from libcpp.algorithm cimport lower_bound, reverse
from libcpp.vector cimport vector

import numpy as np

include "to_array.pxi"

cdef enum:
    PAIR
    SLOT_ALONE
    WORD_ALONE
    LONGEST = 63  # letters that are compared
    WIDEST = 200  # words to either side of a slot, however close their times


@cython.final
cdef class Spellings:
    """Word w is letters[offsets[w]:offsets[w + 1]]."""

    cdef const uint32_t[::1] letters
    cdef const int32_t[::1] offsets

    def __init__(self, letters, offsets):
        self.letters, self.offsets = letters, offsets

    cdef double distance(self, int32_t a, int32_t b) noexcept nogil:
        """Edits per letter of the longer word."""
        cdef int32_t[LONGEST + 1] row
        cdef int32_t i, j, diagonal
        cdef int32_t m = min(self.offsets[a + 1] - self.offsets[a], LONGEST)
        cdef int32_t n = min(self.offsets[b + 1] - self.offsets[b], LONGEST)
        cdef const uint32_t* x = &self.letters[0] + self.offsets[a]
        cdef const uint32_t* y = &self.letters[0] + self.offsets[b]
        for j in range(n + 1):
            row[j] = j
        for i in range(m):
            diagonal, row[0] = i, i + 1
            for j in range(n):
                diagonal, row[j + 1] = row[j + 1], min(
                    diagonal + (x[i] != y[j]), row[j + 1] + 1, row[j] + 1
                )
        return row[n] / <double>max(m, n, 1)


@cython.final
cdef class SlotAligner:
    """Rows are the words of all systems. A table has a row number or -1 by slot and system.

    The cost of a slot is the weighted sum of its costs against each system there, a gap being 1.
    """

    cdef const int32_t[::1] words
    cdef const double[::1] starts, ends, weights
    cdef const int32_t[:, ::1] table
    cdef Spellings spellings
    cdef double mismatch, per_letter, per_second, overlapping, coinciding, reach, near
    cdef vector[int32_t] old_slots, new_rows
    cdef vector[double] middles, before, after
    cdef vector[uint8_t] moves
    cdef vector[Py_ssize_t] origins  # where each slot's move for word 0 would be

    def __init__(self, words, starts, ends, letters, letter_offsets, costs):
        self.words, self.starts, self.ends = words, starts, ends
        self.spellings = Spellings(letters, letter_offsets)
        self.mismatch, self.per_letter, self.per_second = costs[:3]
        self.overlapping, self.coinciding, self.reach, self.near = costs[3:]

    cdef inline double pair_cost(self, int32_t slot, int32_t row, bint spelled) noexcept nogil:
        """Unless `spelled`, a quick lower bound."""
        cdef double total = 0, cost, apart, shared
        cdef int32_t system, other
        for system in range(self.table.shape[1]):
            other, cost = self.table[slot, system], 1
            if other >= 0:
                apart = fabs(self.starts[row] - self.starts[other])
                apart += fabs(self.ends[row] - self.ends[other])
                cost = self.per_second * apart
                if self.words[row] != self.words[other]:
                    cost += self.mismatch + self.per_letter * (
                        1 if cost >= self.near
                        else self.spellings.distance(self.words[row], self.words[other]) if spelled
                        else 0
                    )
                shared = min(self.ends[row], self.ends[other])
                shared -= max(self.starts[row], self.starts[other])
                if shared > 0:
                    cost = min(cost, self.overlapping - self.coinciding * shared / (shared + apart))
            total += self.weights[system] * cost
        return total

    cdef inline double skip_cost(self, int32_t slot) noexcept nogil:
        cdef double total = 0
        cdef int32_t system
        for system in range(self.table.shape[1]):
            total += self.weights[system] * (self.table[slot, system] >= 0)
        return total

    cdef inline double middle(self, int32_t slot) noexcept nogil:
        cdef double total = 0
        cdef int32_t system, row, count = 0
        for system in range(self.table.shape[1]):
            row = self.table[slot, system]
            if row >= 0:
                total, count = total + self.starts[row] + self.ends[row], count + 2
        return total / count

    cdef inline int32_t words_before(self, double time) noexcept nogil:
        return lower_bound(self.middles.begin(), self.middles.end(), time) - self.middles.begin()

    cdef int fill(self, int32_t first_slot, int32_t n_slots, int32_t first_row) except -1 nogil:
        """After `done` slots, from `low` to `high` words may be done: those near in time."""
        cdef int32_t done, slot, j
        cdef int32_t low = 0, high = 0, last_low = 0, last_high = -1
        cdef double time = -INFINITY, cost, other, skip = 0, own_time = 0, lead
        cdef uint8_t move
        for done in range(n_slots + 1):
            slot = first_slot + done - 1
            if done:
                skip, own_time = self.skip_cost(slot), time
                low = max(self.words_before(time - self.reach), self.words_before(time) - WIDEST)
            time = max(time, self.middle(slot + 1)) if done < n_slots else INFINITY
            high = min(self.words_before(time + self.reach), self.words_before(time) + WIDEST)
            self.origins.push_back(<Py_ssize_t>self.moves.size() - low)
            for j in range(low, high + 1):
                cost, move = INFINITY if done or j else 0, SLOT_ALONE
                if j <= last_high:
                    cost = self.before[j] + skip
                if j > low:
                    # Slots and words that stay alone go in order of time.
                    lead = 1e-7 if self.middles[j - 1] > own_time else -1e-7
                    if self.after[j - 1] + 1 < cost + lead:
                        cost, move = self.after[j - 1] + 1, WORD_ALONE
                if last_low < j <= last_high + 1:
                    other = self.before[j - 1] + self.pair_cost(slot, first_row + j - 1, False)
                    if other <= cost:
                        other = self.before[j - 1] + self.pair_cost(slot, first_row + j - 1, True)
                    if other <= cost:
                        cost, move = other, PAIR
                self.after[j] = cost
                self.moves.push_back(move)
            self.before.swap(self.after)
            last_low, last_high = low, high
        return 0

    cdef int align_track(
        self, int32_t first_slot, int32_t n_slots, int32_t first_row, int32_t n_words
    ) except -1 nogil:
        cdef Py_ssize_t begin = self.new_rows.size()
        cdef double time = -INFINITY
        cdef int32_t row
        cdef uint8_t move
        self.middles.clear()
        self.moves.clear()
        self.origins.clear()
        self.before.resize(n_words + 1)
        self.after.resize(n_words + 1)
        for row in range(first_row, first_row + n_words):
            time = max(time, (self.starts[row] + self.ends[row]) / 2)
            self.middles.push_back(time)
        self.fill(first_slot, n_slots, first_row)
        while n_slots or n_words:
            move = self.moves[self.origins[n_slots] + n_words]
            n_slots, n_words = n_slots - (move != WORD_ALONE), n_words - (move != SLOT_ALONE)
            self.old_slots.push_back(-1 if move == WORD_ALONE else first_slot + n_slots)
            self.new_rows.push_back(-1 if move == SLOT_ALONE else first_row + n_words)
        reverse(self.old_slots.begin() + begin, self.old_slots.end())
        reverse(self.new_rows.begin() + begin, self.new_rows.end())
        return 0

    def add(self, table, const int32_t[::1] slot_offsets, const int32_t[::1] row_offsets, weights):
        """For each new slot, the old one and the added row, or -1; and the new offsets by track.

        The weights sum to 1, with 0 for the added system. No slot is empty.
        """
        cdef int32_t[::1] offsets = np.zeros(slot_offsets.shape[0], np.int32)
        cdef Py_ssize_t track
        self.table, self.weights = table, weights
        self.old_slots.clear()
        self.new_rows.clear()
        with nogil:
            for track in range(offsets.shape[0] - 1):
                self.align_track(
                    slot_offsets[track], slot_offsets[track + 1] - slot_offsets[track],
                    row_offsets[track], row_offsets[track + 1] - row_offsets[track],
                )
                offsets[track + 1] = self.new_rows.size()
        return (
            to_array(self.old_slots.data(), self.old_slots.size(), np.int32),
            to_array(self.new_rows.data(), self.new_rows.size(), np.int32),
            offsets.base,
        )
