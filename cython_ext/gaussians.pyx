"""Log-likelihoods of diagonal Gaussian mixtures, with instructions chosen at run time."""

from libc.stdint cimport int32_t

import numpy as np

include "gaussians.pxi"

# The paths that this processor can run, slowest first.
PATHS = tuple(PATH_NAMES[path].decode() for path in range(n_paths()))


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
    cdef Scorer scorer
    cdef Py_ssize_t done = 0, count = mixtures.shape[0]
    scorer.set_up(PATHS.index(path), checked_mixtures(frames.shape[1], rows, offsets, mixtures))
    result = np.empty((frames.shape[0], count), np.float32)
    if result.size == 0:
        return result
    cdef float[:, ::1] scores = result
    cdef const int32_t[::1] columns = np.arange(count, dtype=np.int32)
    cdef Request request = Request(&mixtures[0], &columns[0], count, 0, NULL, count)
    with nogil:
        while done < frames.shape[0]:
            request.scores = &scores[done, 0]
            done += scorer.load(&frames[done, 0], frames.shape[0] - done)
            scorer.score(request)
    return result
