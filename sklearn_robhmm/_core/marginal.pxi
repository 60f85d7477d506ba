# Rows that the vectorised densities cannot take: those with missing cells, and those so far out
# that their squared distance would overflow.

# A row beyond this many standard deviations is pulled back along its ray before it is squared.
cdef double FAR = 1e30


@cython.final
cdef class Marginal:
    """Every law's marginal on one row's observed cells, cached while the pattern repeats."""

    cdef Model model
    cdef bint valid
    cdef Py_ssize_t n_observed
    cdef double pull  # the factor, at least 1, by which the current row's residuals are divided
    cdef unsigned char[::1] observed
    cdef double[::1] row, whitened, log_norms
    # Whiteners of the marginals; the map from a whitened residual to the expected complete one;
    # and the covariance of that expectation, which is all the observed cells can explain.
    cdef double[:, :, ::1] whiteners, completions, explained, work

    def __init__(self, Model model):
        cdef Py_ssize_t n = model.n, d = model.d
        self.model = model
        self.observed = zeros(d, dtype="uint8")
        self.row, self.whitened, self.log_norms = empty(d), empty(d), empty(n + 2)
        self.whiteners = empty((n + 2, d, d))
        self.completions = empty((n, d, d))
        self.explained = empty((n, d, d))
        self.work = empty((2, d, d))

    cdef void select(self, double[:, ::1] columns, Py_ssize_t t) noexcept nogil:
        """Make row t the current row."""
        cdef Py_ssize_t a, law, n = self.model.n
        cdef bint seen
        cdef double reach
        self.n_observed, self.pull = 0, 1.0
        for a in range(self.model.d):
            self.row[a] = columns[a, t]
            seen = not isnan(self.row[a])
            self.valid = self.valid and seen == self.observed[a]
            self.observed[a] = seen
            if seen:
                self.n_observed += 1
                reach = FAR * sqrt(self.model.covariances[n, a, a])
                self.pull = max(self.pull, fabs(self.row[a] - self.model.means[n, a]) / reach)
        self.pull = min(self.pull, DBL_MAX)
        if not self.valid:
            for law in range(self.model.n_laws):
                self.factorise(law)
            self.valid = True

    cdef void factorise(self, Py_ssize_t law) noexcept nogil:
        # Missing cells become independent unit variables with residual 0, so no matrix shrinks.
        cdef Py_ssize_t a, b, c, d = self.model.d
        cdef double total
        for a in range(d):
            for b in range(d):
                if self.observed[a] and self.observed[b]:
                    self.work[0, a, b] = self.model.covariances[law, a, b]
                else:
                    self.work[0, a, b] = a == b
        cholesky(self.work, 0, self.work, 1, self.model.floor, 0.0)
        invert_lower(self.work, 1, self.whiteners, law)
        self.log_norms[law] = log_diagonal(self.whiteners, law)
        if law >= self.model.n:
            return
        for a in range(d):
            for b in range(d):
                total = 0.0
                if self.observed[a]:
                    total = self.work[1, a, b]
                elif self.observed[b]:
                    for c in range(b + 1):
                        total += self.whiteners[law, b, c] * self.model.covariances[law, a, c]
                self.completions[law, a, b] = total
        symmetric_product(self.completions, law, self.completions, law, self.explained, law)

    cdef double distance(self, Py_ssize_t law) noexcept nogil:
        """Squared Mahalanobis distance of the current row, pulled back; leaves `whitened` set."""
        cdef Py_ssize_t a, b
        cdef double z, total = 0.0
        for a in range(self.model.d - 1, -1, -1):
            self.whitened[a] = 0.0
            if self.observed[a]:
                self.whitened[a] = (self.row[a] - self.model.means[law, a]) / self.pull
        for a in range(self.model.d - 1, -1, -1):
            z = 0.0
            for b in range(a + 1):
                z += self.whiteners[law, a, b] * self.whitened[b]
            z = z if fabs(z) < 1e70 else copysign(1e70, z)
            self.whitened[a] = z
            total += z * z
        return total

    cdef double complete(self, Py_ssize_t state, double[::1] residual) noexcept nogil:
        """Write the residual, pulled back and with missing cells at their conditional means."""
        cdef Py_ssize_t a, b
        cdef double total, distance = self.distance(state)
        for a in range(self.model.d):
            total = 0.0
            for b in range(self.model.d):
                total += self.completions[state, a, b] * self.whitened[b]
            residual[a] = total
        return distance
