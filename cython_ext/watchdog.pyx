"""Ending the process when it outgrows a budget, as OpenFst cannot be interrupted."""

from libc.string cimport strlen, strncpy
from posix.resource cimport RUSAGE_SELF, getrusage, rusage
from posix.unistd cimport _exit, usleep, write

import sys

cdef enum:
    LONGEST = 2000


cdef class Watchdog:
    cdef char[LONGEST + 1] last_words
    cdef bint is_stopped

    def set_last_words(self, bytes text):
        strncpy(self.last_words, text, LONGEST)

    def stop(self):
        self.is_stopped = True

    def watch(self, double most_bytes):
        """Run it on a thread of its own."""
        cdef double unit = 1 if sys.platform == "darwin" else 1024
        cdef rusage usage
        with nogil:
            while not self.is_stopped:
                getrusage(RUSAGE_SELF, &usage)
                if usage.ru_maxrss * unit > most_bytes:
                    _exit(1 if write(2, self.last_words, strlen(self.last_words)) else 2)
                usleep(20000)
