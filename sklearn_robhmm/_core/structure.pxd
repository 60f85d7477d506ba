from .buffers cimport Owner
from .model cimport Law, Model

# As `Settings.structure` numbers them.
cdef enum:
    FULL = 0, TIED, DIAGONAL, FACTOR, BLEND


cdef class Structure(Owner):
    cdef Model model
    cdef int kind
    cdef double *scatters  # (n, d, d): the states' own, unless they are the shapes themselves

    cdef Py_ssize_t rank
    cdef double *correlation
    cdef double *inverse_scales
    cdef double *basis
    cdef double *image
    cdef double *small
    cdef double *values
    cdef double *work

    cdef void project(self, const double *support, bint cautious) noexcept nogil

    # Private.
    cdef void pool(self, const double *support) noexcept nogil
    cdef void keep_factors(self, const double *scatter, double rows, double *shape) noexcept nogil
    cdef Py_ssize_t find_loadings(self, double rows) noexcept nogil
    cdef void orthonormalise(self) noexcept nogil


cdef inline double *scatter_of(Structure structure, Py_ssize_t i) noexcept nogil:
    if structure.kind == FULL:
        return structure.model.states[i].shape
    return structure.scatters + i * structure.model.d * structure.model.d
