# Steps 1 and 2 of a batch: the densities, and the bound on their ratio.

cdef double LOG_TWO_PI = log(2.0 * M_PI)
cdef double LOG_PI = log(M_PI)


cdef extern from "vector_math.h" nogil:
    void shifted_exp(const double *x, const double *shift, double *out, Py_ssize_t n)
    void raise_to(const double *x, double *peak, Py_ssize_t n)
    int flag_beyond(const double *x, double limit, int *flags, Py_ssize_t n)
    void log_in_place(double *x, Py_ssize_t n)


cdef enum RowKind:
    REGULAR = 0, EMPTY, IRREGULAR


cdef inline double log_add(double x, double y) noexcept nogil:
    cdef double gap = fabs(x - y)
    return max(x, y) + (log1p(exp(-gap)) if gap < 37.0 else 0.0)


@cython.final
cdef class Densities:
    """The densities of a block of rows. Rows run along the last axis, so that loops vectorise.

    `parts[i]` is alpha N_i(y) and `parts[n]` is (1 - alpha) h(y), both divided by exp(`peak`),
    and `logs` holds their logarithms before the division. `emissions` is what the filter uses.
    """

    cdef Model model
    cdef Marginal marginal
    cdef Clipping clipping
    cdef Py_ssize_t size, n_observed
    cdef double[:, ::1] columns, distances, logs, parts, emissions
    cdef double[::1] peak, cauchy_norms
    cdef int[::1] kinds  # not chars, which may alias anything and so slow every loop

    def __init__(self, Model model, Py_ssize_t capacity, settings):
        cdef Py_ssize_t n = model.n, k
        self.model = model
        self.marginal = None
        self.columns = empty((model.d, capacity))
        self.distances = empty((n + 2, capacity))
        self.logs = empty((n + 2, capacity))
        self.parts = zeros((n + 1, capacity))
        self.emissions = empty((n, capacity))
        self.peak = empty(capacity)
        self.kinds = empty(capacity, dtype="intc")
        # By number of observed cells. lgamma writes to a global, so it stays under the GIL.
        self.cauchy_norms = empty(model.d + 1)
        for k in range(model.d + 1):
            self.cauchy_norms[k] = lgamma(0.5 * (k + 1)) - 0.5 * (k + 1) * LOG_PI
        if model.hard:
            self.clipping = Clipping(model, settings.nodes, settings.node_weights)

    cdef void parameters_changed(self) noexcept nogil:
        if self.marginal is not None:
            self.marginal.valid = False
        if self.model.hard:
            self.clipping.calibrate()

    cdef int evaluate(
        self, const double[:, ::1] X, Py_ssize_t start, Py_ssize_t stop
    ) except -1 nogil:
        cdef Py_ssize_t a, t, law, size = stop - start
        self.size = size
        for a in range(self.model.d):
            if self.model.modelled[a]:
                for t in range(size):
                    self.columns[a, t] = X[start + t, a]
            else:
                for t in range(size):
                    self.columns[a, t] = NAN
        for law in range(self.model.n_laws):
            self.measure(law)
        self.take_logs()
        self.redo_irregular_rows()
        if self.model.spotted:
            self.add_spot()
        self.exponentiate()
        if self.model.hard:
            self.clipping.clip(self.logs, self.kinds, self.emissions, size)
        return 0

    cdef void measure(self, Py_ssize_t law) noexcept nogil:
        """Squared Mahalanobis distances."""
        cdef Py_ssize_t a, b, t, size = self.size
        cdef double factor, mean, z
        factor, mean = self.model.whiteners[law, 0, 0], self.model.means[law, 0]
        for t in range(size):
            z = factor * (self.columns[0, t] - mean)
            self.distances[law, t] = z * z
        for a in range(1, self.model.d):
            # `peak` is free until the logarithms are known.
            for t in range(size):
                self.peak[t] = 0.0
            for b in range(a + 1):
                factor, mean = self.model.whiteners[law, a, b], self.model.means[law, b]
                for t in range(size):
                    self.peak[t] += factor * (self.columns[b, t] - mean)
            for t in range(size):
                self.distances[law, t] += self.peak[t] * self.peak[t]

    cdef void take_logs(self) noexcept nogil:
        cdef Py_ssize_t t, law, n = self.model.n, d = self.model.d, size = self.size
        cdef double offset, power = 0.5 * (d + 1)
        for law in range(self.model.n_laws):
            offset = self.model.log_norms[law] + self.log_constant(law, d)
            if law == n:
                for t in range(size):
                    self.logs[n, t] = 1.0 + self.distances[n, t]
                log_in_place(&self.logs[n, 0], size)
                for t in range(size):
                    self.logs[n, t] = offset - power * self.logs[n, t]
            else:
                for t in range(size):
                    self.logs[law, t] = offset - 0.5 * self.distances[law, t]

    cdef inline double log_constant(self, Py_ssize_t law, Py_ssize_t n_observed) noexcept nogil:
        if law == self.model.n:
            return self.model.log_outlier_share + self.cauchy_norms[n_observed]
        if law > self.model.n and self.model.spotted:
            return self.model.log_outlier_share - 0.5 * n_observed * LOG_TWO_PI
        # The reference carries alpha too, so that it cancels in the ratio.
        return self.model.log_clip_level - 0.5 * n_observed * LOG_TWO_PI

    cdef int redo_irregular_rows(self) except -1 nogil:
        cdef Py_ssize_t a, t, law, n = self.model.n, size = self.size
        cdef double distance, pull, value
        cdef int flagged = 0
        for t in range(size):
            self.kinds[t] = REGULAR
        for law in range(self.model.n_laws):
            flagged |= flag_beyond(&self.distances[law, 0], FAR * FAR, &self.kinds[0], size)
        self.n_observed = size
        for t in range(size if flagged else 0):
            if self.kinds[t] == REGULAR:
                continue
            self.kinds[t] = EMPTY
            for a in range(self.model.d):
                if not isnan(self.columns[a, t]):
                    self.kinds[t] = IRREGULAR
            if self.kinds[t] == EMPTY:
                self.n_observed -= 1
                for law in range(self.model.n_laws):
                    self.logs[law, t] = -INFINITY if law == n else 0.0
                continue
            if self.marginal is None:
                with gil:
                    self.marginal = Marginal(self.model)
            self.marginal.select(self.columns, t)
            pull = self.marginal.pull
            for law in range(self.model.n_laws):
                distance = self.marginal.distance(law)
                if law == n:
                    value = (self.marginal.n_observed + 1) * (log1p(distance) + 2.0 * log(pull))
                else:
                    # Exact up to 1e100 standard deviations; finite and rightly ordered beyond.
                    value = distance * min(pull * pull, 1e140)
                self.logs[law, t] = (
                    self.marginal.log_norms[law]
                    + self.log_constant(law, self.marginal.n_observed)
                    - 0.5 * value
                )
        return 0

    cdef void add_spot(self) noexcept nogil:
        cdef Py_ssize_t t, n = self.model.n
        for t in range(self.size):
            if self.kinds[t] != EMPTY:
                self.logs[n, t] = log_add(self.logs[n, t], self.logs[n + 1, t])

    cdef void exponentiate(self) noexcept nogil:
        cdef Py_ssize_t i, t, n = self.model.n, size = self.size
        cdef Py_ssize_t n_parts = min(self.model.n_laws, n + 1)
        for t in range(size):
            self.peak[t] = self.logs[0, t]
        for i in range(1, n_parts):
            raise_to(&self.logs[i, 0], &self.peak[0], size)
        for i in range(n_parts):
            shifted_exp(&self.logs[i, 0], &self.peak[0], &self.parts[i, 0], size)
        for i in range(n):
            for t in range(size):
                self.emissions[i, t] = self.parts[i, t] + self.parts[n, t]

    cdef void raise_outlier_law(self, double excess) noexcept nogil:
        """Multiply h by up to 1 + `excess`, at the rows that no state explains well."""
        cdef Py_ssize_t i, t, n = self.model.n
        cdef double best, outlier, remote
        for t in range(self.size):
            best, outlier = 0.0, self.parts[n, t]
            for i in range(n):
                best = max(best, self.parts[i, t])
            remote = outlier / (outlier + best)
            self.parts[n, t] = outlier = outlier * (1.0 + excess * remote)
            for i in range(n):
                self.emissions[i, t] = self.parts[i, t] + outlier

    cdef inline double outlier_proba(self, Py_ssize_t i, Py_ssize_t t) noexcept nogil:
        """Probability that row t is an outlier, given state i."""
        cdef double outlier = self.parts[self.model.n, t]
        return outlier / (outlier + self.parts[i, t]) if outlier > 0.0 else 0.0

    cdef inline double inlier_proba(self, Py_ssize_t i, Py_ssize_t t) noexcept nogil:
        """Its complement, without cancellation, and 0 for a missing row."""
        cdef double outlier = self.parts[self.model.n, t]
        if self.kinds[t] == EMPTY:
            return 0.0
        return self.parts[i, t] / (outlier + self.parts[i, t]) if outlier > 0.0 else 1.0

    cdef double log_emission(self, Py_ssize_t i, Py_ssize_t t) noexcept nogil:
        """The logarithm of state i's soft density at row t."""
        if self.model.n_laws == self.model.n:
            return self.logs[i, t]
        return log_add(self.logs[i, t], self.logs[self.model.n, t])
