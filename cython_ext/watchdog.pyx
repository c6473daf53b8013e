"""Ending the process without Python, which cannot act while OpenFst or a kernel is running."""

from libc.string cimport strncpy

cdef extern from "watchdog.h" namespace "watchdog" nogil:
    double bytes_in_use()
    double bytes_installed()
    void sleep_for(double seconds)
    int next_signal(int wakeups)
    void die_of(int number, const char* last_words)
    void fail(const char* last_words)

cdef enum:
    LONGEST = 2000


def resident_bytes():
    return bytes_in_use()


def physical_bytes():
    return bytes_installed()


def enforce_signals(int wakeups, double seconds, bytes last_words):
    """When a signal's number comes down the pipe, give Python so long to end; then die of it.

    Run it on a thread of its own.
    """
    cdef int number
    cdef const char* text = last_words
    with nogil:
        number = next_signal(wakeups)
        sleep_for(seconds)
        die_of(number, text)


cdef class Watchdog:
    """Ends the process when it outgrows a budget of memory."""

    cdef char[LONGEST + 1] last_words
    cdef bint is_stopped

    def set_last_words(self, bytes text):
        strncpy(self.last_words, text, LONGEST)

    def stop(self):
        self.is_stopped = True

    def watch(self, double most_bytes):
        """Run it on a thread of its own."""
        with nogil:
            while not self.is_stopped:
                if bytes_in_use() > most_bytes:
                    fail(self.last_words)
                sleep_for(0.02)
