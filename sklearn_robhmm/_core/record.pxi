# What the filter knew at each row, written to the caller's arrays.


@cython.final
cdef class Record:
    """Fills the arrays of `out` that are present. Entry 0 belongs to row `skip` of the input."""

    cdef Py_ssize_t skip
    cdef bint has_proba, has_log_density, has_outlier_proba, has_inlier, has_paths
    cdef double[::1] log_density, outlier_proba
    cdef double[:, ::1] proba, inlier, forecast_mean
    cdef double[:, :, ::1] means, transmat, forecast_covariance
    cdef double[:, :, :, ::1] covariances

    def __init__(self, dict out, Py_ssize_t skip):
        self.skip = skip
        self.has_proba, self.has_log_density = "proba" in out, "log_density" in out
        self.has_outlier_proba, self.has_inlier = "outlier_proba" in out, "inlier" in out
        self.has_paths = "means" in out
        if self.has_proba:
            self.proba = out["proba"]
        if self.has_log_density:
            self.log_density = out["log_density"]
        if self.has_outlier_proba:
            self.outlier_proba = out["outlier_proba"]
        if self.has_inlier:
            self.inlier = out["inlier"]
        if self.has_paths:
            self.means, self.covariances = out["means"], out["covariances"]
            self.transmat = out["transmat"]
            self.forecast_mean = out["forecast_mean"]
            self.forecast_covariance = out["forecast_covariance"]

    cdef double write(self, Filter filter, bint score) noexcept nogil:
        """Record the filter's block; return its log-likelihood if `score` or if that is kept."""
        cdef Py_ssize_t i, t, n = filter.model.n, size = filter.size
        cdef Py_ssize_t shift = filter.start - self.skip, first = max(-shift, 0)
        cdef double total = 0.0
        if score or self.has_log_density:
            total = filter.log_densities()
        if self.has_log_density:
            for t in range(first, size):
                self.log_density[shift + t] = filter.evidence[t]
        if self.has_proba:
            for i in range(n):
                for t in range(first, size):
                    self.proba[shift + t, i] = filter.filtered[t + 1, i]
        if self.has_outlier_proba:
            for t in range(first, size):
                self.outlier_proba[shift + t] = filter.outlier_proba(t)
        if self.has_inlier:
            for i in range(n):
                for t in range(first, size):
                    self.inlier[shift + t, i] = filter.densities.inlier_proba(i, t)
        if self.has_paths:
            self.write_parameters(filter.model, shift + first, shift + size)
            if n == 2:
                write_forecasts(<TwoStates *> NULL, self, filter, first, shift)
            else:
                write_forecasts(<AnyStates *> NULL, self, filter, first, shift)
        return total

    cdef void write_parameters(self, Model model, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        cdef Py_ssize_t i, j, a, b, t
        for i in range(model.n):
            for j in range(model.n):
                for t in range(start, stop):
                    self.transmat[t, i, j] = model.transmat[i, j]
            for a in range(model.d):
                for t in range(start, stop):
                    self.means[t, i, a] = model.means[i, a]
                for b in range(model.d):
                    for t in range(start, stop):
                        self.covariances[t, i, a, b] = model.covariances[i, a, b]


cdef void write_forecasts(
    StateCount *tag, Record self, Filter filter, Py_ssize_t first, Py_ssize_t shift
) noexcept nogil:
    """The mean and covariance of each row, given the rows before it."""
    cdef Py_ssize_t i, j, a, b, t, k, n = count_states(tag, filter.model)
    cdef double[STATE_CAPACITY] ahead
    cdef double total
    for t in range(first, filter.size):
        k = shift + t
        for j in range(n):
            ahead[j] = 0.0
            for i in range(n):
                ahead[j] += filter.filtered[t, i] * filter.model.transmat[i, j]
            if filter.begins(t):
                ahead[j] = filter.model.startprob[j]
        for a in range(filter.model.d):
            total = 0.0
            for i in range(n):
                total += ahead[i] * filter.model.means[i, a]
            self.forecast_mean[k, a] = total
            for b in range(a + 1):
                total = 0.0
                for i in range(n):
                    total += ahead[i] * (
                        filter.model.covariances[i, a, b]
                        + (filter.model.means[i, a] - self.forecast_mean[k, a])
                        * (filter.model.means[i, b] - self.forecast_mean[k, b])
                    )
                self.forecast_covariance[k, a, b] = self.forecast_covariance[k, b, a] = total
