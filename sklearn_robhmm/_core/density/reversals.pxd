from ..block cimport Block
from ..buffers cimport Owner
from ..model cimport Model


cdef class Reversals(Owner):
    cdef Block block
    cdef Model model
    cdef double *jumps  # (d,) the last row's deviations from the mean where it jumped, else 0
    cdef double *proba  # (d,) that each cell of the latest row takes its jump back
    cdef double share  # the prior probability of that
    # The decayed counts of jumps and of their reversals, and those since the last `accumulate`.
    cdef double n_jumps, n_reversed, new_jumps, new_reversed
    cdef bint pending  # whether any of `jumps` is not 0
    cdef double *logs  # (d,) what `block.reversal_logs` points to

    cdef int begin(self, jumps) except -1
    cdef filter_state(self)
    cdef record(self, template)
    cdef void restart(self) noexcept nogil
    cdef void weigh(self, Py_ssize_t t, const double *before) noexcept nogil
    cdef bint judge(self, Py_ssize_t t, const double *proba) noexcept nogil
    cdef void accumulate(self, double forgetting) noexcept nogil
