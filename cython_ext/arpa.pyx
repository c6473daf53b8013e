"""The entries of an ARPA file. Its headings and errors are left to formats/language/arpa.py."""

cimport cython
from libc.stdint cimport int32_t
from libcpp.string cimport string
from libcpp.vector cimport vector

import numpy as np

include "to_array.pxi"


cdef extern from "arpa_entries.h":
    cdef cppclass WordIds:
        vector[string] words

    cdef cppclass ArpaEntries:
        WordIds ids
        vector[int32_t] words
        vector[double] log_probs, backoffs
        size_t parse(const char* text, size_t size, size_t order) except +


@cython.final
cdef class EntryParser:
    """It numbers the words of one file in order of first appearance."""

    cdef ArpaEntries entries
    cdef bytes text, padded

    def parse(self, bytes text not None, size_t begin, size_t order):
        """Return (end, words, log_probs, backoffs) for the entries that start at text[begin].

        The text is whole lines of UTF-8. `end` is its length, or the first line of another kind.
        """
        if begin > <size_t>len(text) or not text.endswith(b"\n"):
            raise ValueError("expected whole lines")
        if text is not self.text:
            self.text, self.padded = text, text + bytes(8)
        cdef const char* first = self.padded
        cdef ArpaEntries* entries = &self.entries
        end = begin + entries.parse(first + begin, len(text) - begin, order)
        return (
            end,
            to_array(entries.words.data(), entries.words.size(), np.int32).reshape(-1, order),
            to_array(entries.log_probs.data(), entries.log_probs.size(), np.float64),
            to_array(entries.backoffs.data(), entries.backoffs.size(), np.float64),
        )

    def vocabulary(self):
        return tuple([word.decode("utf-8") for word in self.entries.ids.words])
