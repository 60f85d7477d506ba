from .block cimport Block
from .buffers cimport Owner
from .filter cimport Filter


cdef class Weights(Owner):
    cdef double *credit  # (n, stride): each row's weight in each state, outliers discounted
    cdef double *gained  # its sum for each state
    cdef double *lost  # each row's weight in the outlier law
    cdef double n_rows  # the rows that teach

    cdef Filter filter
    cdef Block block
    cdef double *last_row
    cdef Py_ssize_t run

    cdef record(self, template)
    cdef void distrust_stuck_rows(self) noexcept nogil
    cdef void weigh(self, bint discounting) noexcept nogil
