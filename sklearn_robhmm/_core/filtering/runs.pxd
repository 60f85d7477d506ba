from ..block cimport Block
from ..buffers cimport Owner
from ..model cimport Model


cdef class Runs(Owner):
    cdef Block block
    cdef Model model
    cdef Py_ssize_t length  # of the current run
    cdef double last_mean  # of the cells of its last row, by which a stuck feed is recognised
    cdef int *nearest  # (stride,) the state that a row is tilted towards, or -1

    cdef Py_ssize_t scan(self, Py_ssize_t start, Py_ssize_t stop) noexcept nogil
    cdef double log_tilt(self, Py_ssize_t i, Py_ssize_t t) noexcept nogil
    cdef void tilt(self, Py_ssize_t t, double *proba) noexcept nogil

    # Private.
    cdef bint extend(self, Py_ssize_t t) noexcept nogil
    cdef int nearest_state(self, Py_ssize_t t) noexcept nogil
