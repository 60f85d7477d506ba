from ..block cimport Block
from ..buffers cimport Owner
from ..model cimport Model


cdef class ChangeDetector(Owner):
    cdef Block block
    cdef Model model
    cdef double *surplus  # (d,) each column's cumulative sum
    cdef double *atom  # (d,) a much repeated value, or NaN
    cdef double *steps  # (d,) the typical change from one value to the next
    cdef double *marks  # (stride,) of one column: 1 if unexplained, 0 if explained, else NaN
    # Whether the last block raised the sums of a good part of the columns, well towards the alarm.
    cdef bint may_be_changing

    cdef void mark(self, Py_ssize_t a, Py_ssize_t start, double before) noexcept nogil
    cdef bint observe(self, const double *before) noexcept nogil

    # Private.
    cdef bint ends_explained(self, Py_ssize_t a, Py_ssize_t start) noexcept nogil
