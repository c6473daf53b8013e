"""The loop over a CTM's lines, which in Python is half of ROVER's time."""

from libc.math cimport NAN
from libc.stdint cimport int32_t
from libcpp.vector cimport vector

import numpy as np

include "to_array.pxi"

cdef frozenset NO_CONFIDENCE = frozenset(["NA", "N/A", "<NA>", "NONE", "NULL", "-", "*"])


class BadLineError(Exception):
    """Its arguments are the line's number and text."""


cdef double confidence_of(str field) except? -2:
    try:
        return float(field)
    except ValueError:
        if field.upper() in NO_CONFIDENCE:
            return NAN
        raise


def read_rows(lines, track_ids, word_ids, int32_t n_marks):
    """Rows of (line number, track, word), and of (start, end, confidence). Marks have no times."""
    cdef vector[int32_t] ids
    cdef vector[double] values
    cdef list fields
    cdef str line, recording = "", channel = ""
    cdef int32_t track = 0, word
    cdef double start, duration
    for number, line in lines:
        if line[0] == ";" and line.startswith(";;"):
            continue
        fields = line.split()
        if len(fields) < 5:
            raise BadLineError(number, line)
        if fields[0] != recording or fields[1] != channel:
            recording, channel = fields[0], fields[1]
            track = track_ids[recording, channel]
        word, start, duration = word_ids[fields[4]], 0, 0
        try:
            if word >= n_marks:
                start, duration = float(<str>fields[2]), float(<str>fields[3])
            values.push_back(start)
            values.push_back(start + duration)
            values.push_back(confidence_of(fields[5]) if len(fields) > 5 else NAN)
        except ValueError:
            raise BadLineError(number, line) from None
        if not (0 <= start < 1e12 and 0 <= duration < 1e12):
            raise BadLineError(number, line)
        ids.push_back(number)
        ids.push_back(track)
        ids.push_back(word)
    return (
        to_array(ids.data(), ids.size(), np.int32).reshape(-1, 3),
        to_array(values.data(), values.size(), np.float64).reshape(-1, 3),
    )
