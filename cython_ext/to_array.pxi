from libc.string cimport memcpy


cdef object to_array(const void* data, size_t count, dtype):
    """A numpy copy of a vector's items."""
    cdef unsigned char[::1] raw = np.empty(count * np.dtype(dtype).itemsize, np.uint8)
    if count:
        memcpy(&raw[0], data, raw.shape[0])
    return raw.base.view(dtype)
