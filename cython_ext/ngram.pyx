"""Builds our compiled n-gram model, and makes the readers that language_model.h defines."""

cimport cython
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_New, PyCapsule_SetContext
from cpython.ref cimport Py_DECREF, Py_INCREF
from libc.stdint cimport int32_t, uint8_t, uint32_t, uint64_t
from libcpp.vector cimport vector

import numpy as np

include "ngram_capsule.pxi"
include "to_array.pxi"


cdef extern from "ngram_builder.h" nogil:
    cdef cppclass NgramRows:
        NgramRows()
        vector[int32_t] words
        vector[float] costs, backoff_costs

    cdef cppclass NgramStore:
        const uint32_t* cells
        uint32_t n_cells, n_words
        vector[uint32_t] level_starts
        int32_t start_word, end_word
        bint has_dead_ends

    LmReader* new_store_reader(const NgramStore& store, bint pays_ahead) except +
    vector[NgramRows] list_store(const NgramStore& store) except +

    cdef cppclass StoreBuilder:
        vector[uint32_t] level_starts
        vector[uint64_t] counts
        bint has_dead_ends
        void add(size_t, size_t, const int32_t*, const double*, const double*) except +
        size_t plan(size_t n_words) except +
        bint has_ngram_ending_in(uint32_t word)
        void write(uint32_t* cells)


cdef extern from "kenlm_reader.h" nogil:
    cdef struct KenlmLevel:
        uint64_t offset, n_entries
        uint32_t entry_bits, word_bits, prob_bits, backoff_bits, pointer_bits
        uint64_t prob_table, backoff_table, high_table, n_highs

    cdef cppclass KenlmFile:
        const uint8_t* data
        uint32_t n_words
        int32_t start_word, end_word
        bint is_trie
        vector[KenlmLevel] levels

    LmReader* new_kenlm_reader(const KenlmFile& file) except +
    vector[NgramRows] list_kenlm(const KenlmFile& file) except +


cdef void free_reader(capsule) noexcept:
    cdef LmReader* reader = reader_in(capsule)
    del reader
    Py_DECREF(<object>PyCapsule_GetContext(capsule))


cdef object capsule_of(LmReader* reader, owner):
    """It owns the reader, and keeps `owner`, whose memory the reader reads."""
    capsule = PyCapsule_New(reader, LM_READER_CAPSULE, free_reader)
    Py_INCREF(owner)
    PyCapsule_SetContext(capsule, <void*>owner)
    return capsule


cdef list to_arrays(vector[NgramRows]& orders):
    cdef NgramRows* rows
    arrays = []
    for n in range(orders.size()):
        rows = &orders[n]
        words = to_array(rows.words.data(), rows.words.size(), np.int32).reshape(-1, n + 1)
        costs = to_array(rows.costs.data(), rows.costs.size(), np.float32)
        backoff_costs = to_array(rows.backoff_costs.data(), rows.costs.size(), np.float32)
        arrays.append((words, costs, backoff_costs))
        orders[n] = NgramRows()
    return arrays


@cython.final
cdef class Builder:
    """Too many n-grams for 32-bit states raise OverflowError."""

    cdef StoreBuilder builder

    def add(self, const int32_t[:, ::1] words, const double[::1] costs, const double[::1] backoffs):
        cdef size_t count = words.shape[0]
        if count:
            self.builder.add(words.shape[1], count, &words[0, 0], &costs[0], &backoffs[0])
        else:
            self.builder.add(words.shape[1], 0, NULL, NULL, NULL)

    def finish(self, size_t n_words, int32_t end_word):
        """Return (cells, level_starts, counts, has_dead_ends, whether an n-gram has end_word)."""
        cdef size_t n_cells
        with nogil:
            n_cells = self.builder.plan(n_words)
        cdef int32_t[::1] cells = np.zeros(n_cells, np.int32)
        with nogil:
            self.builder.write(<uint32_t*>&cells[0])
        return (
            cells.base,
            self.builder.level_starts,
            self.builder.counts,
            self.builder.has_dead_ends,
            end_word >= 0 and self.builder.has_ngram_ending_in(end_word),
        )


@cython.final
cdef class Store:
    """The cells of a compiled model. Only their outline is checked here; readers check the rest."""

    cdef const int32_t[::1] cells
    cdef NgramStore store

    def __init__(self, cells, n_words, level_starts, start_word, end_word, has_dead_ends):
        self.cells = cells
        if not (
            0 < 2 * n_words == level_starts[0]
            and level_starts == sorted(level_starts)
            and max(level_starts) == len(cells) < 2**31
        ):
            raise ValueError("its orders do not fit its size")
        self.store.cells, self.store.n_cells = <const uint32_t*>&self.cells[0], len(cells)
        self.store.n_words, self.store.level_starts = n_words, level_starts
        self.store.start_word, self.store.end_word = start_word, end_word
        self.store.has_dead_ends = has_dead_ends

    def reader(self, bint pays_ahead):
        return capsule_of(new_store_reader(self.store, pays_ahead), self)

    def ngrams(self):
        """For each order, (words, costs, backoff_costs)."""
        cdef vector[NgramRows] orders
        with nogil:
            orders = list_store(self.store)
        return to_arrays(orders)


@cython.final
cdef class Kenlm:
    """A KenLM binary file. The caller has checked that its levels lie inside `data`."""

    cdef const uint8_t[::1] data
    cdef KenlmFile file

    def __init__(self, data, n_words, start_word, end_word, is_trie, levels):
        self.data = data
        self.file.data, self.file.n_words = &self.data[0], n_words
        self.file.start_word, self.file.end_word = start_word, end_word
        self.file.is_trie, self.file.levels = is_trie, levels

    def reader(self, bint pays_ahead):
        return capsule_of(new_kenlm_reader(self.file), self)

    def ngrams(self):
        """As Store's. A probing file that is too large to list raises OverflowError."""
        cdef vector[NgramRows] orders
        with nogil:
            orders = list_kenlm(self.file)
        return to_arrays(orders)


@cython.final
cdef class Walker:
    """A reader for Python. A step is (cost, state), and a damaged file raises ValueError."""

    cdef object capsule
    cdef LmReader* reader

    def __cinit__(self, capsule):
        self.capsule, self.reader = capsule, reader_in(capsule)

    def start(self):
        cdef LmStep step = self.reader.start()
        return step.cost, step.state

    def step(self, int32_t state, int32_t word):
        cdef LmStep step = self.reader.step(state, word)
        return step.cost, step.state

    def end_cost(self, int32_t state):
        return self.reader.end_cost(state)

    def successors(self, int32_t state):
        """Return (words, costs, back-off step), or None if the model cannot list them."""
        if not self.reader.lists_successors():
            return None
        cdef LmStep back_off = self.reader.back_off(state)
        cdef LmSuccessors found = self.reader.successors(state)
        words = to_array(found.words, found.count, np.int32)
        costs = to_array(found.costs, found.count, np.float32)
        return words, costs, (back_off.cost, back_off.state)

    def costs(self, const int32_t[::1] words, const unsigned char[::1] is_start):
        """Each word's cost after those before it. Where `is_start` is set, a sentence begins."""
        cdef float[::1] costs = np.empty(words.shape[0], np.float32)
        cdef LmStep step = LmStep(0, 0)
        cdef Py_ssize_t i
        with nogil:
            for i in range(words.shape[0]):
                if is_start[i]:
                    self.reader.forget()
                    step = self.reader.start()
                else:
                    step = self.reader.step(step.state, words[i])
                costs[i] = step.cost
        return costs.base
