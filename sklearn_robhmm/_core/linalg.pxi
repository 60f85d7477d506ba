# Small dense matrices. Each is addressed as (stack, index), because slicing a memoryview costs
# more than the arithmetic at the usual sizes. At those sizes a call to BLAS or LAPACK does too.

cdef Py_ssize_t BLAS_FROM = 12

# Below this share of its variance, a feature's variance given the earlier ones is rounding error.
cdef double SMALLEST_PIVOT = 1e-14


cdef inline bint cholesky(
    double[:, :, ::1] source, Py_ssize_t s, double[:, :, ::1] root, Py_ssize_t r,
    const double[::1] floor, double floor_factor,
) noexcept nogil:
    """Write the lower factor of source[s] to root[r]; return whether a floor had to be applied.

    Each feature's variance given the earlier ones is at least `floor_factor` times its `floor`.
    """
    cdef Py_ssize_t a, b, c, d = source.shape[1]
    cdef double value, variance, pivot, least
    cdef bint lifted = False
    for a in range(d):
        variance = pivot = source[s, a, a]
        for b in range(a):
            value = source[s, a, b]
            for c in range(b):
                value -= root[r, a, c] * root[r, b, c]
            value /= root[r, b, b]
            if value * value > variance:
                # Only rounding gets here, and unchecked it would grow from row to row.
                value = copysign(sqrt(max(variance, 0.0)), value)
            root[r, a, b] = value
            root[r, b, a] = 0.0
            pivot -= value * value
        least = max(floor_factor * floor[a], SMALLEST_PIVOT * variance)
        if not pivot >= least:
            pivot, lifted = least, True
        root[r, a, a] = sqrt(pivot)
    return lifted


cdef inline void invert_lower(
    double[:, :, ::1] root, Py_ssize_t r, double[:, :, ::1] out, Py_ssize_t o
) noexcept nogil:
    cdef Py_ssize_t a, b, c, d = root.shape[1]
    cdef double factor, inverse
    for a in range(d):
        inverse = 1.0 / root[r, a, a]
        for b in range(d):
            out[o, a, b] = 0.0
        for c in range(a):
            factor = root[r, a, c] * inverse
            for b in range(c + 1):
                out[o, a, b] -= factor * out[o, c, b]
        out[o, a, a] = inverse


cdef inline double log_diagonal(double[:, :, ::1] stack, Py_ssize_t s) noexcept nogil:
    cdef Py_ssize_t a
    cdef double total = 0.0
    for a in range(stack.shape[1]):
        total += log(stack[s, a, a])
    return total


cdef void blas_product(
    char *transpose_right, int d, double *left, double *right, double *out
) noexcept nogil:
    # BLAS reads each matrix as its transpose, so the factors go in the other order.
    cdef double one = 1.0, zero = 0.0
    dgemm(transpose_right, b"N", &d, &d, &d, &one, right, &d, left, &d, &zero, out, &d)


cdef inline void multiply(
    double[:, :, ::1] left, Py_ssize_t l, double[:, :, ::1] right, Py_ssize_t r,
    double[:, :, ::1] out, Py_ssize_t o,
) noexcept nogil:
    """out[o] = left[l] @ right[r]. Zeros on the left are skipped, which suits triangles."""
    cdef Py_ssize_t a, b, c, d = left.shape[1]
    cdef double factor
    if d >= BLAS_FROM:
        blas_product(b"N", <int> d, &left[l, 0, 0], &right[r, 0, 0], &out[o, 0, 0])
        return
    for a in range(d):
        factor = left[l, a, 0]
        for b in range(d):
            out[o, a, b] = factor * right[r, 0, b]
        for c in range(1, d):
            factor = left[l, a, c]
            if factor != 0.0:
                for b in range(d):
                    out[o, a, b] += factor * right[r, c, b]


cdef inline void symmetric_product(
    double[:, :, ::1] left, Py_ssize_t l, double[:, :, ::1] right, Py_ssize_t r,
    double[:, :, ::1] out, Py_ssize_t o,
) noexcept nogil:
    """out[o] = left[l] @ right[r].T, for a product that is known to be symmetric."""
    cdef Py_ssize_t a, b, c, d = left.shape[1]
    cdef double total
    if d >= BLAS_FROM:
        blas_product(b"T", <int> d, &left[l, 0, 0], &right[r, 0, 0], &out[o, 0, 0])
        for a in range(d):
            for b in range(a):
                out[o, b, a] = out[o, a, b]
        return
    for a in range(d):
        for b in range(a + 1):
            total = 0.0
            for c in range(d):
                total += left[l, a, c] * right[r, b, c]
            out[o, a, b] = out[o, b, a] = total


cdef inline void copy_matrix(
    double[:, :, ::1] source, Py_ssize_t s, double[:, :, ::1] out, Py_ssize_t o
) noexcept nogil:
    cdef Py_ssize_t a, b
    for a in range(source.shape[1]):
        for b in range(source.shape[2]):
            out[o, a, b] = source[s, a, b]


cdef inline void exponential(double[:, :, ::1] work) noexcept nogil:
    """work[1] = exp(work[0]) for symmetric work[0], by scaling and squaring; uses work[2]."""
    cdef Py_ssize_t a, b, k, d = work.shape[1], squarings = 0, degree = 1
    cdef double norm = 0.0, factor = 1.0, term
    if d == 1:
        work[1, 0, 0] = exp(work[0, 0, 0])
        return
    for a in range(d):
        for b in range(d):
            norm += work[0, a, b] * work[0, a, b]
            work[1, a, b] = a == b
    norm = sqrt(norm)
    while norm * factor > 0.25 and squarings < 64:
        factor *= 0.5
        squarings += 1
    term = norm * factor
    while term > 1e-14 and degree < 16:
        term *= norm * factor / (degree + 1)
        degree += term > 1e-14
    for k in range(degree, 0, -1):
        multiply(work, 1, work, 0, work, 2)
        for a in range(d):
            for b in range(d):
                work[1, a, b] = (a == b) + work[2, a, b] * (factor / k)
    for k in range(squarings):
        multiply(work, 1, work, 1, work, 2)
        copy_matrix(work, 2, work, 1)
