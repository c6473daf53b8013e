"""Log-likelihoods of diagonal Gaussian mixtures, with instructions chosen at run time."""

from libc.stdint cimport int32_t
from libcpp.vector cimport vector

import numpy as np


cdef extern from "gaussians.h" namespace "gaussians" nogil:
    cdef cppclass Job:
        const float* frames
        int n_frames
        int dims
        const float* rows
        const int32_t* offsets
        const int32_t* mixtures
        int n_mixtures
        float* scores
        float* scratch

    size_t scratch_floats(int dims, int largest_mixture)
    bint supported(int path)
    void score(int path, const Job& job)


_PATH_NAMES = ("portable", "avx2", "avx512")  # in the order of gaussians::Path

# The paths that this processor can run, slowest first.
PATHS = tuple(name for path, name in enumerate(_PATH_NAMES) if supported(path))


def score_mixtures(
    const float[:, ::1] frames,
    const float[:, ::1] rows,
    const int32_t[::1] offsets,
    const int32_t[::1] mixtures,
    str path,
):
    """Return frames x mixtures log-likelihoods.

    Mixture s owns rows[offsets[s]:offsets[s + 1]], and a row's product with [x, x^2, 1] is
    its Gaussian's weighted log density.
    """
    cdef int largest = 0, mixture, path_index = PATHS.index(path)
    cdef Py_ssize_t i
    if rows.shape[1] != 2 * frames.shape[1] + 1:
        raise ValueError("the frames and the Gaussians differ in dimension")
    for i in range(mixtures.shape[0]):
        mixture = mixtures[i]
        if not (
            0 <= mixture < offsets.shape[0] - 1
            and 0 <= offsets[mixture] < offsets[mixture + 1] <= rows.shape[0]
        ):
            raise ValueError(f"mixture {mixture} is empty or out of range")
        largest = max(largest, offsets[mixture + 1] - offsets[mixture])

    result = np.empty((frames.shape[0], mixtures.shape[0]), np.float32)
    if result.size == 0:
        return result
    cdef float[:, ::1] scores = result
    cdef vector[float] scratch = vector[float](scratch_floats(frames.shape[1], largest))
    cdef Job job
    job.frames, job.n_frames, job.dims = &frames[0, 0], frames.shape[0], frames.shape[1]
    job.rows, job.offsets = &rows[0, 0], &offsets[0]
    job.mixtures, job.n_mixtures = &mixtures[0], mixtures.shape[0]
    job.scores, job.scratch = &scores[0, 0], scratch.data()
    with nogil:
        score(path_index, job)
    return result
