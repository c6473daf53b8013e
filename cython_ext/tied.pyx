"""The loops of tied mixtures that are no matrix product."""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t

import numpy as np


def products_of_pairs(const float[:, ::1] frames):
    """For each frame x: the upper triangle of the outer product of [x, 1], row by row."""
    cdef Py_ssize_t t, i, j, dims = frames.shape[1]
    result = np.empty((frames.shape[0], (dims + 1) * (dims + 2) // 2), np.float32)
    cdef float[:, ::1] products = result
    cdef const float* x
    cdef float* out
    cdef float factor
    with nogil:
        for t in range(frames.shape[0]):
            x, out = &frames[t, 0], &products[t, 0]
            for i in range(dims):
                factor = x[i]
                for j in range(dims - i):
                    out[j] = factor * x[i + j]
                out[dims - i] = factor
                out += dims - i + 1
            out[0] = 1
    return result


def best_columns(const float[:, ::1] scores, int count):
    """(columns, scores) of each row's `count` highest, the best first."""
    if not 0 < count <= scores.shape[1]:
        raise ValueError("the count is out of range")
    places = np.zeros((scores.shape[0], count), np.int32)
    values = np.full((scores.shape[0], count), -INFINITY, np.float32)
    cdef int32_t[:, ::1] columns = places
    cdef float[:, ::1] best = values
    cdef Py_ssize_t t, column, place
    cdef float score, bar
    with nogil:
        for t in range(scores.shape[0]):
            # The last row's winners are mostly good again, and `count` columns reach their lowest.
            bar = INFINITY if t else -INFINITY
            for place in range(count if t else 0):
                bar = min(bar, scores[t, columns[t - 1, place]])
            for column in range(scores.shape[1]):
                score = scores[t, column]
                if score < bar or not score > best[t, count - 1]:
                    continue
                place = count - 1
                while place and best[t, place - 1] < score:
                    best[t, place], columns[t, place] = best[t, place - 1], columns[t, place - 1]
                    place -= 1
                best[t, place], columns[t, place] = score, column
    return places, values


def mix_rows(const int32_t[:, ::1] rows, const float[:, ::1] factors, const float[:, ::1] table):
    """For each t: the sum over n of factors[t, n] * table[rows[t, n]]."""
    cdef Py_ssize_t t, n, column, width = table.shape[1]
    result = np.zeros((rows.shape[0], width), np.float32)
    if result.size == 0:
        return result
    if np.shape(rows) != np.shape(factors) or not 0 <= np.min(rows) <= np.max(rows) < len(table):
        raise ValueError("a row is out of range")
    cdef float[:, ::1] sums = result
    cdef const float* row
    cdef float* total
    cdef float factor
    with nogil:
        for t in range(rows.shape[0]):
            total = &sums[t, 0]
            for n in range(rows.shape[1]):
                row, factor = &table[rows[t, n], 0], factors[t, n]
                for column in range(width):
                    total[column] += factor * row[column]
    return result
