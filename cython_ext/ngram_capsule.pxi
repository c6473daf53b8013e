from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport int32_t


cdef extern from "language_model.h" nogil:
    const char* LM_READER_CAPSULE

    cdef struct LmStep:
        float cost
        int32_t state

    cdef struct LmSuccessors:
        const int32_t* words
        const float* costs
        int32_t count

    cdef cppclass LmReader:
        LmStep start() except +
        LmStep step(int32_t state, int32_t word) except +
        float end_cost(int32_t state) except +
        void forget() except +
        bint lists_successors()
        LmSuccessors successors(int32_t state) except +
        LmStep back_off(int32_t state) except +


cdef LmReader* reader_in(capsule) except NULL:
    return <LmReader*>PyCapsule_GetPointer(capsule, LM_READER_CAPSULE)
