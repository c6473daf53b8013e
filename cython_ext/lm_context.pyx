"""Reading a language model from the middle of a sentence. lm_context.h has the reader."""

from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_New, PyCapsule_SetContext
from cpython.ref cimport Py_DECREF, Py_INCREF
from libcpp.vector cimport vector

include "ngram_capsule.pxi"


cdef extern from "lm_context.h" nogil:
    cdef cppclass ContextReader(LmReader):
        ContextReader(LmReader*, bint, vector[int32_t], bint) except +


cdef void release(object capsule) noexcept:
    cdef LmReader* reader = <LmReader*>PyCapsule_GetPointer(capsule, LM_READER_CAPSULE)
    del reader
    Py_DECREF(<object>PyCapsule_GetContext(capsule))


def reader_in_context(inner, bint begins_sentence, vector[int32_t] history, bint ends_sentence):
    """A capsule whose reader starts after `history`. It keeps the capsule `inner` alive."""
    cdef LmReader* reader = new ContextReader(
        reader_in(inner), begins_sentence, history, ends_sentence
    )
    capsule = PyCapsule_New(reader, LM_READER_CAPSULE, release)
    Py_INCREF(inner)
    PyCapsule_SetContext(capsule, <void*>inner)
    return capsule
