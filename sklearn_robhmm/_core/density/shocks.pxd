from ..block cimport Block
from ..buffers cimport Owner
from ..model cimport Model
from .reversals cimport Reversals

cdef enum:
    SINGLE = 0, SHARED, N_KINDS


cdef class Shocks(Owner):
    cdef Block block
    cdef Model model
    cdef Reversals reversals
    cdef object template
    cdef double lone_square  # the most that a jump counts for, unless most cells share it
    # The shock that is pending, if its weight is not 0. `variance` is (d,).
    cdef double weight
    cdef double *variance
    cdef int kind
    # The outcomes of earlier shocks by kind, (N_KINDS,), and those since the last `accumulate`.
    cdef double *n_real
    cdef double *n_resolved
    cdef double[N_KINDS] new_real, new_resolved
    cdef double *squares  # (d,) each cell's squared standardised residual
    cdef double *units  # (d,) the squared volatility by which it was standardised

    cdef int begin(self, filter_state) except -1
    cdef dict filter_state(self)
    cdef record(self)
    cdef void copy_filter_state(self, Shocks other) noexcept nogil
    cdef void restart(self) noexcept nogil
    cdef void prepare(self, Py_ssize_t t) noexcept nogil
    cdef void observe(self, Py_ssize_t t, const double *proba) noexcept nogil
    cdef void accumulate(self, double forgetting) noexcept nogil

    # Private.
    cdef void update_weight(self, Py_ssize_t t, const double *proba) noexcept nogil
    cdef bint has_faded(self, Py_ssize_t t) noexcept nogil
    cdef void resolve(self) noexcept nogil
    cdef void cancel(self) noexcept nogil
    cdef bint measure(self, Py_ssize_t t, const double *proba, bint taken_back) noexcept nogil
    cdef double shared_square(self) noexcept nogil
    cdef void add_shock(self) noexcept nogil
