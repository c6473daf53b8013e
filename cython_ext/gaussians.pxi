# The scorer of gaussians.h, which describes the fields. Included by gaussians.pyx and search.pyx.

cdef extern from "simd.h" namespace "simd" nogil:
    const char** PATH_NAMES
    int n_paths()

cdef extern from "gaussians.h" namespace "gaussians" nogil:
    cdef struct Mixtures:
        int dims
        const float* rows
        const int32_t* offsets

    cdef struct Request:
        const int32_t* mixtures
        const int32_t* columns
        int count
        int first_frame
        float* scores
        size_t width

    cdef cppclass Scorer:
        void set_up(int path, const Mixtures& model)
        int load(const float* frames, size_t n_frames) except +
        void score(const Request& request) except +
        float peak(int frame)


cdef Mixtures checked_mixtures(
    int dims, const float[:, ::1] rows, const int32_t[::1] offsets, const int32_t[::1] mixtures
) except *:
    """Raise ValueError unless the scorer can read these mixtures."""
    cdef Py_ssize_t i
    cdef int32_t mixture
    if rows.shape[1] != 2 * dims + 1:
        raise ValueError("the frames and the Gaussians differ in dimension")
    for i in range(mixtures.shape[0]):
        mixture = mixtures[i]
        if not (
            0 <= mixture < offsets.shape[0] - 1
            and 0 <= offsets[mixture] < offsets[mixture + 1] <= rows.shape[0]
        ):
            raise ValueError(f"mixture {mixture} is empty or out of range")
    return Mixtures(dims, &rows[0, 0], &offsets[0])
