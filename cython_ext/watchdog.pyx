"""Ending the process without Python, which cannot act while OpenFst or a kernel is running."""

from libc.signal cimport SIG_DFL, signal
from libc.stdio cimport FILE, fclose, fopen, fscanf
from libc.string cimport strlen, strncpy
from posix.resource cimport RUSAGE_SELF, getrusage, rusage
from posix.signal cimport kill
from posix.unistd cimport _exit, getpid, read, usleep, write

import resource

cdef enum:
    LONGEST = 2000


cdef double bytes_in_use(long page_bytes) noexcept nogil:
    """On Linux the peak would not do, as it starts from that of the parent process."""
    cdef FILE* file = fopen("/proc/self/statm", "r")
    cdef long size, pages = 0
    cdef rusage usage
    if file == NULL:
        getrusage(RUSAGE_SELF, &usage)
        return usage.ru_maxrss  # macOS counts it in bytes
    pages = pages if fscanf(file, "%ld %ld", &size, &pages) == 2 else 0
    fclose(file)
    return <double>pages * page_bytes


def enforce_signals(int wakeups, double seconds, bytes last_words):
    """When a signal's number comes down the pipe, give Python so long to end; then die of it.

    Run it on a thread of its own.
    """
    cdef unsigned char number
    cdef const char* text = last_words
    with nogil:
        while read(wakeups, &number, 1) != 1:
            usleep(1000)
        usleep(<int>(seconds * 1e6))
        signal(number, SIG_DFL)
        write(2, text, strlen(text))
        kill(getpid(), number)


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
        cdef long page_bytes = resource.getpagesize()
        with nogil:
            while not self.is_stopped:
                if bytes_in_use(page_bytes) > most_bytes:
                    _exit(1 if write(2, self.last_words, strlen(self.last_words)) else 2)
                usleep(20000)
