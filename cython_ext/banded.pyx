"""Gaussian integrals over trajectories whose derived features are scored at every frame.

In each dimension the exponent is -x'Px/2 + b'x, and P is banded. Factoring it as LDL' gives the
integral, and the band of its inverse gives the moments, both in time linear in the duration.
Dimensions lie along the last axis of every array, so each step is a vector operation.
"""

cimport cython
from libc.math cimport M_PI, NAN, log
from libc.stdint cimport int32_t
from libcpp.vector cimport vector

import numpy as np


cdef inline void add_scaled(double* out, double factor, const double* a, int n) noexcept nogil:
    cdef int d
    for d in range(n):
        out[d] += factor * a[d]


cdef inline void subtract_product(double* out, double* a, double* b, int n) noexcept nogil:
    cdef int d
    for d in range(n):
        out[d] -= a[d] * b[d]


@cython.final
cdef class Trajectories:
    """Derived feature k at frame t is the sum of windows[k, j] * x[t + j - reach], with edge
    frames repeated. State s adds pulls[s, k] * y - precisions[s, k] * y^2 / 2 to the exponent.
    """

    cdef const double[:, ::1] windows
    cdef const double[:, :, ::1] precisions, pulls
    cdef int dims, width, n_frames, n_taps
    cdef vector[double] band, inverse  # (t, j) is the entry of row t + j and column t
    cdef vector[double] solution, scratch, taps
    cdef vector[int] frames  # that the taps read, ascending

    def __init__(self, windows, precisions, pulls):
        if precisions.shape != pulls.shape or len(windows) != pulls.shape[1] or not pulls.size:
            raise ValueError("the windows and the parameters disagree")
        self.windows, self.precisions, self.pulls = windows, precisions, pulls
        self.dims, self.width = pulls.shape[2], windows.shape[1]
        self.scratch.resize(self.dims)
        self.taps.resize(self.width)
        self.frames.resize(self.width)

    cdef inline double* at(self, vector[double]& matrix, int row, int column) noexcept nogil:
        cdef Py_ssize_t first = min(row, column)
        return &matrix[(first * self.width + max(row, column) - first) * self.dims]

    cdef inline double* x(self, Py_ssize_t t) noexcept nogil:
        return &self.solution[t * self.dims]

    cdef void find_taps(self, int t, int k) noexcept nogil:
        cdef int j, frame
        self.n_taps = 0
        for j in range(self.width):
            if self.windows[k, j] != 0:
                frame = min(max(t + j - self.width // 2, 0), self.n_frames - 1)
                if self.n_taps == 0 or self.frames[self.n_taps - 1] != frame:
                    self.frames[self.n_taps], self.taps[self.n_taps] = frame, 0
                    self.n_taps += 1
                self.taps[self.n_taps - 1] += self.windows[k, j]

    cdef int build(self, const int32_t[::1] states) except -1 nogil:
        """P goes into `band`, and b into `solution`."""
        cdef int t, k, i, j, n = self.dims
        self.n_frames = states.shape[0]
        self.band.assign(<size_t>self.n_frames * self.width * n, 0)
        self.solution.assign(<size_t>self.n_frames * n, 0)
        for t in range(self.n_frames):
            for k in range(self.windows.shape[0]):
                self.find_taps(t, k)
                for i in range(self.n_taps):
                    add_scaled(
                        self.x(self.frames[i]), self.taps[i], &self.pulls[states[t], k, 0], n
                    )
                    for j in range(i + 1):
                        add_scaled(
                            self.at(self.band, self.frames[i], self.frames[j]),
                            self.taps[i] * self.taps[j],
                            &self.precisions[states[t], k, 0],
                            n,
                        )
        return 0

    cdef double factor(self) noexcept nogil:
        """Return the log integral. `band` then holds L under 1/D, and `solution` solves Lz = b."""
        cdef int t, i, j, d, n = self.dims
        cdef double total = log(2 * M_PI) * n * self.n_frames, determinant
        cdef double* pivot
        cdef double* below
        cdef double* entry = self.scratch.data()
        for t in range(self.n_frames):
            pivot, determinant = self.at(self.band, t, t), 1
            for d in range(n):
                if not pivot[d] > 0:
                    return NAN
                pivot[d] = 1 / pivot[d]
                total += self.x(t)[d] * self.x(t)[d] * pivot[d]
                determinant *= pivot[d]
                if d % 8 == 7 or d == n - 1:  # few logs, and no overflow
                    total, determinant = total + log(determinant), 1
            for i in range(t + 1, min(t + self.width, self.n_frames)):
                below = self.at(self.band, i, t)
                for d in range(n):
                    entry[d] = below[d]
                    below[d] *= pivot[d]
                subtract_product(self.x(i), below, self.x(t), n)
                for j in range(t + 1, i + 1):
                    subtract_product(self.at(self.band, i, j), entry, self.at(self.band, j, t), n)
        return total / 2

    cdef int invert(self) except -1 nogil:
        """The mean goes into `solution`, and by Takahashi's recursion the covariance's band."""
        cdef int t, i, j, d, end, n = self.dims
        cdef double* factors
        self.inverse.assign(self.band.size(), 0)
        for t in range(self.n_frames - 1, -1, -1):
            end, factors = min(t + self.width, self.n_frames), self.at(self.band, t, t)
            for d in range(n):
                self.x(t)[d] *= factors[d]
                self.at(self.inverse, t, t)[d] = factors[d]
            for i in range(end - 1, t - 1, -1):
                if i > t:
                    subtract_product(self.x(t), factors + (i - t) * n, self.x(i), n)
                for j in range(t + 1, end):
                    subtract_product(
                        self.at(self.inverse, i, t),
                        factors + (j - t) * n,
                        self.at(self.inverse, i, j),
                        n,
                    )
        return 0

    cdef void add_moments(
        self, const int32_t[::1] states, double[:, :, :, ::1] sums
    ) noexcept nogil:
        cdef int t, k, i, j, d, n = self.dims
        cdef double* mean = self.scratch.data()
        cdef double* squares
        for t in range(self.n_frames):
            for k in range(self.windows.shape[0]):
                self.find_taps(t, k)
                squares = &sums[1, states[t], k, 0]
                for d in range(n):
                    mean[d] = 0
                for i in range(self.n_taps):
                    add_scaled(mean, self.taps[i], self.x(self.frames[i]), n)
                    for j in range(i + 1):
                        add_scaled(
                            squares,
                            self.taps[i] * self.taps[j] * (1 if i == j else 2),
                            self.at(self.inverse, self.frames[i], self.frames[j]),
                            n,
                        )
                for d in range(n):
                    sums[0, states[t], k, d] += mean[d]
                    squares[d] += mean[d] * mean[d]

    def log_integrals(
        self, const int32_t[::1] states, const int32_t[::1] offsets, double[:, :, :, ::1] sums=None
    ):
        """For each path states[offsets[p]:offsets[p + 1]]; NaN if it has no finite integral.

        Each state's expected sums of y and of y^2 are added to sums[0] and sums[1].
        """
        cdef Py_ssize_t p
        if (
            (len(states) and not 0 <= np.min(states) <= np.max(states) < len(self.pulls))
            or (np.diff(offsets, prepend=0, append=len(states)) < 0).any()
            or (sums is not None and np.shape(sums) != (2, *np.shape(self.pulls)))
        ):
            raise ValueError("the paths and the parameters disagree")
        cdef double[::1] results = np.zeros(len(offsets) - 1)
        with nogil:
            for p in range(results.shape[0]):
                self.build(states[offsets[p]:offsets[p + 1]])
                results[p] = self.factor()
                if sums is not None and results[p] == results[p]:
                    self.invert()
                    self.add_moments(states[offsets[p]:offsets[p + 1]], sums)
        return results.base
