# cython: cdivision=True, auto_pickle=False
"""Covariance types: from each state's scatter of rows to the shape of its law."""

cimport cython
from libc.math cimport sqrt

from .buffers cimport clear, copy, multiply_by, total
from .kernels cimport dot
from .linalg cimport eigen, product, product_transposed

# Rounds of subspace iteration. A factor that needs more is at the noise's edge, and counts for little.
cdef int ROUNDS = 3


def most_factors(n_features):
    return min(n_features, 8 + n_features // 25)


@cython.final
cdef class Structure(Owner):
    def __init__(self, Model model, int kind, state):
        cdef Py_ssize_t d = model.d, rank = most_factors(d)
        self.model, self.kind, self.rank = model, kind, rank
        if kind != FULL:
            scatters = state.moments.scatters
            self.scatters = self.copy(
                state.parameters.shapes if scatters is None else scatters, model.n * d * d
            )
        if kind >= FACTOR:
            self.correlation, self.inverse_scales = self.take(d * d), self.take(d)
            self.basis, self.image = self.take(rank * d), self.take(rank * d)
            self.small, self.values = self.take(rank * rank), self.take(rank)
            self.work = self.take(3 * d)

    cdef void project(self, const double *support, bint cautious) noexcept nogil:
        """`cautious` is for a search: it shrinks full correlations that rest on few rows."""
        cdef Py_ssize_t i, a, b, d = self.model.d
        cdef double thinness
        cdef double *shape
        if self.kind == TIED:
            self.pool(support)
            return
        for i in range(self.model.n if self.kind != FULL or cautious else 0):
            shape = self.model.states[i].shape
            if self.kind == DIAGONAL:
                clear(shape, d * d)
                for a in range(d):
                    shape[a * d + a] = scatter_of(self, i)[a * d + a]
            elif self.kind != FULL:
                self.keep_factors(scatter_of(self, i), max(support[i], 1.0), shape)
            else:
                # Exactly 0 with enough rows: in duplicated columns even a trace would outweigh
                # the floor, by more in one state than another, and so decide the filter.
                thinness = max(min(d / (support[i] + 1e-12), 1.0) - 0.1, 0.0)
                for a in range(d):
                    for b in range(d):
                        shape[a * d + b] *= 1.0 if a == b else 1.0 - 0.5 * thinness * thinness

    cdef void pool(self, const double *support) noexcept nogil:
        cdef Py_ssize_t i, j, count = self.model.d * self.model.d
        cdef double rows = total(support, self.model.n)
        cdef double *shape = self.model.states[0].shape
        if not rows > 0.0:
            return
        clear(shape, count)
        for i in range(self.model.n):
            for j in range(count):
                shape[j] += support[i] / rows * self.scatters[i * count + j]
        for i in range(1, self.model.n):
            copy(shape, self.model.states[i].shape, count)

    cdef void keep_factors(self, const double *scatter, double rows, double *shape) noexcept nogil:
        """Common factors plus a diagonal. A blend adds as much of the rest as is not noise."""
        cdef Py_ssize_t a, b, j, k, d = self.model.d
        cdef double gap, excess = 0.0, kept = 0.0
        cdef double *own = self.work
        for a in range(d):
            self.inverse_scales[a] = 1.0 / sqrt(max(scatter[a * d + a], 1e-305))
        for a in range(d):
            for b in range(d):
                self.correlation[a * d + b] = (
                    scatter[a * d + b] * self.inverse_scales[a] * self.inverse_scales[b]
                )
        k = self.find_loadings(rows)
        clear(shape, d * d)
        for a in range(d):
            for j in range(k):
                gap = self.image[j * d + a]
                for b in range(d):
                    shape[a * d + b] += gap * self.image[j * d + b]
            own[a] = 1.0 / max(1.0 - shape[a * d + a], 1e-12)
        if self.kind == BLEND:
            # James and Stein's factor: by chance alone each term has the mean 1 / rows.
            for a in range(d):
                for b in range(a):
                    gap = self.correlation[a * d + b] - shape[a * d + b]
                    excess += gap * gap * own[a] * own[b]
            gap = 0.5 * max((d - k) * (d - k - 1) - 2 * k, 0) / rows
            kept = 1.0 - gap / excess if excess > gap else 0.0
        for a in range(d):
            own[a] = 1.0 / self.inverse_scales[a]
        for a in range(d):
            for b in range(d):
                shape[a * d + b] = kept * scatter[a * d + b] + (
                    (1.0 - kept) * shape[a * d + b] * (own[a] * own[b])
                )
            shape[a * d + a] = scatter[a * d + a]

    cdef Py_ssize_t find_loadings(self, double rows) noexcept nogil:
        """Write the factors above Marchenko and Pastur's edge to `image`; return their number."""
        cdef Py_ssize_t a, j, k, count = 0, d = self.model.d, rank = self.rank
        cdef double noise, middle, spike, size, rest = d, ratio = d / rows
        for j in range(rank):
            # Each feature is in one of the starting vectors, so no group of them is overlooked.
            for a in range(d):
                self.basis[j * d + a] = 1.0 / (1 + a // rank % 3) if a % rank == j else 0.0
        for _ in range(ROUNDS if rank < d else 0):
            product(self.basis, self.correlation, self.image, rank, d, d, d)
            self.orthonormalise()
        product(self.basis, self.correlation, self.image, rank, d, d, d)
        product_transposed(self.image, self.basis, self.small, rank, d, rank, d)
        if not eigen(self.small, self.values, self.work, rank):
            return 0
        for j in range(rank - 1, 0, -1):
            if not self.values[j] > (1.0 + sqrt(ratio)) ** 2 * (rest - self.values[j]) / (d - count - 1):
                break
            rest, count = max(rest - self.values[j], 0.0), count + 1
        noise = max(rest / (d - count), 1e-12)
        for k in range(count):
            # The spike behind this sample eigenvalue, times its vector's squared cosine with the
            # true one, which is 0 at the edge: so a factor enters without a jump.
            j = rank - 1 - k
            middle = 0.5 * (self.values[j] / noise + 1.0 - ratio)
            spike = middle + sqrt(max(middle * middle - self.values[j] / noise, 0.0)) - 1.0
            size = noise * (spike * spike - ratio) / (spike + ratio) if spike > 0.0 else 0.0
            product(self.small + j * rank, self.basis, self.image + k * d, 1, rank, d, d)
            multiply_by(self.image + k * d, sqrt(max(size, 0.0)), d)
        return count

    cdef void orthonormalise(self) noexcept nogil:
        """From `image` to `basis`, by Gram and Schmidt. A dependent vector becomes 0."""
        cdef Py_ssize_t a, j, k, d = self.model.d
        cdef double overlap, before, after
        cdef double *vector
        copy(self.image, self.basis, self.rank * d)
        for j in range(self.rank):
            vector = self.basis + j * d
            before = dot(vector, vector, d)
            for k in range(j):
                overlap = dot(vector, self.basis + k * d, d)
                for a in range(d):
                    vector[a] -= overlap * self.basis[k * d + a]
            after = dot(vector, vector, d)
            multiply_by(vector, 1.0 / sqrt(after) if after > 1e-16 * before else 0.0, d)
