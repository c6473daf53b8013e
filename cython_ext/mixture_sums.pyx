"""The E-step of GMM training along an alignment, with sums that are the same in any order."""

from libc.stdint cimport int32_t, int64_t


cdef extern from "mixture_sums.h" namespace "mixture_sums" nogil:
    cdef cppclass Job:
        const float* frames
        const int32_t* units
        int64_t n_frames, dims
        const float* rows
        const int32_t* offsets
        const double* rounders
        double* sums

    double add(const Job& job, bint has_avx2) except +


def add_frames(
    const float[:, ::1] frames,
    const int32_t[::1] units,
    const float[:, ::1] rows,
    const int32_t[::1] offsets,
    const double[::1] rounders,
    double[:, ::1] sums,
    bint has_avx2,
):
    """Add each frame's [x, x^2, 1] to its unit's Gaussians, weighted by their posteriors.

    Return the frames' log-likelihood. Frames with a negative unit are skipped. `rows` and `offsets`
    are those of a `Gmm`, and `sums` has the shape of `rows`.

    Adding and subtracting a column's rounder, which is 1.5 * 2^k, rounds a term to a multiple of
    2^(k - 52). Sums of such terms are exact while they stay below 2^(k + 1).
    """
    cdef Py_ssize_t t, unit, dims = frames.shape[1], width = 2 * dims + 1
    cdef double log_likelihood
    cdef Job job
    if not (
        rows.shape[1] == sums.shape[1] == rounders.shape[0] == width
        and rows.shape[0] == sums.shape[0]
        and units.shape[0] == frames.shape[0]
    ):
        raise ValueError("the frames, the units and the Gaussians do not fit together")
    for t in range(units.shape[0]):
        unit = units[t]
        if unit >= 0 and not (
            unit < offsets.shape[0] - 1 and 0 <= offsets[unit] < offsets[unit + 1] <= rows.shape[0]
        ):
            raise ValueError(f"mixture {unit} is empty or out of range")
    if not (frames.shape[0] and dims and rows.shape[0] and offsets.shape[0]):
        return 0.0
    job.frames, job.units, job.n_frames, job.dims = &frames[0, 0], &units[0], frames.shape[0], dims
    job.rows, job.offsets = &rows[0, 0], &offsets[0]
    job.rounders, job.sums = &rounders[0], &sums[0, 0]
    with nogil:
        log_likelihood = add(job, has_avx2)
    return log_likelihood
