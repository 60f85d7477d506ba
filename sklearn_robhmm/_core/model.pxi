# The parameters, and what is derived from them once per update.

# The outlier law is a Cauchy whose shape is this multiple of the long-run covariance.
cdef double OUTLIER_SPREAD = 4.0


@cython.final
cdef class Model:
    """A working copy of the parameters, with their factorisations.

    The tables hold one law per index: the `n` states; the Cauchy part of the outlier law h; then
    either the Gaussian reference of hard clipping or, as `spotted`, a Gaussian part of h where
    bad rows keep landing. Only the first `n_laws` are in use.
    """

    cdef Py_ssize_t n, d, n_laws
    cdef bint hard, spotted
    cdef double clip_level, log_clip_level, log_outlier_share
    cdef double[:, ::1] means, transmat, reduced
    cdef double[:, :, ::1] covariances, roots, whiteners
    cdef double[::1] startprob, longrun, log_norms
    cdef const double[::1] floor
    cdef const unsigned char[::1] modelled

    def __init__(self, state, double clip_level, bint hard):
        cdef const double[:, ::1] means = state.means
        cdef const double[:, :, ::1] covariances = state.covariances
        cdef Py_ssize_t i, a, b, n = means.shape[0], d = means.shape[1]
        cdef const double[::1] spot = state.spot
        self.n, self.d, self.clip_level = n, d, clip_level
        self.log_clip_level = log(clip_level)
        self.hard = hard and clip_level < 1.0
        self.set_spotted(state.spotted)
        self.means = empty((n + 2, d))
        self.covariances = empty((n + 2, d, d))
        self.roots = empty((n + 2, d, d))
        self.whiteners = empty((n + 2, d, d))
        self.log_norms = empty(n + 2)
        self.longrun = empty(n)
        self.reduced = empty((n, n))
        self.transmat = state.transmat.copy()
        self.startprob = state.startprob.copy()
        self.floor = state.floor
        self.modelled = state.modelled
        for i in range(n):
            for a in range(d):
                self.means[i, a] = means[i, a]
                for b in range(d):
                    self.covariances[i, a, b] = covariances[i, a, b]
        for a in range(d):
            self.means[n + 1, a] = spot[a]
        if self.hard:
            asarray(self.means)[n + 1] = state.reference_mean
            asarray(self.covariances)[n + 1] = state.reference_covariance
        with nogil:
            self.refresh()

    cdef parameters(self):
        spot = {} if self.hard else {"spot": asarray(self.means)[self.n + 1].copy()}
        return spot | {
            "spotted": self.spotted,
            "means": asarray(self.means)[: self.n].copy(),
            "covariances": asarray(self.covariances)[: self.n].copy(),
            "transmat": asarray(self.transmat),
            "startprob": asarray(self.startprob),
        }

    cdef void set_spotted(self, bint spotted) noexcept nogil:
        self.spotted = spotted and self.clip_level < 1.0 and not self.hard
        self.n_laws = self.n + (self.clip_level < 1.0) + (self.hard or self.spotted)
        # The two parts of h have equal weight.
        self.log_outlier_share = log((1.0 - self.clip_level) / (1.0 + self.spotted))

    cdef void refresh(self) noexcept nogil:
        """Bring everything derived up to date with the states and the transition matrix."""
        cdef Py_ssize_t i
        self.solve_longrun()
        self.place_outlier_law()
        for i in range(self.n_laws):
            self.factorise(i)

    cdef void factorise(self, Py_ssize_t law) noexcept nogil:
        cholesky(self.covariances, law, self.roots, law, self.floor, 0.0)
        invert_lower(self.roots, law, self.whiteners, law)
        self.log_norms[law] = log_diagonal(self.whiteners, law)

    cdef void solve_longrun(self) noexcept nogil:
        """The stationary law, by Grassmann, Taksar and Heyman's elimination (no subtraction)."""
        cdef Py_ssize_t i, j, k, n = self.n
        cdef double total
        for i in range(n):
            for j in range(n):
                # The speck makes the law unique when the chain is reducible.
                self.reduced[i, j] = self.transmat[i, j] + 1e-30
        for k in range(n - 1, 0, -1):
            total = 0.0
            for j in range(k):
                total += self.reduced[k, j]
            for i in range(k):
                self.reduced[i, k] /= total
                for j in range(k):
                    self.reduced[i, j] += self.reduced[i, k] * self.reduced[k, j]
        self.longrun[0] = 1.0
        for k in range(1, n):
            total = 0.0
            for i in range(k):
                total += self.longrun[i] * self.reduced[i, k]
            self.longrun[k] = total
            for i in range(k + 1):
                self.longrun[i] /= 1.0 + total

    cdef void place_outlier_law(self) noexcept nogil:
        cdef Py_ssize_t i, a, b, n = self.n
        cdef double total
        for a in range(self.d):
            total = 0.0
            for i in range(n):
                total += self.longrun[i] * self.means[i, a]
            self.means[n, a] = total
            for b in range(a + 1):
                total = 0.0
                for i in range(n):
                    total += self.longrun[i] * (
                        self.covariances[i, a, b]
                        + (self.means[i, a] - self.means[n, a])
                        * (self.means[i, b] - self.means[n, b])
                    )
                self.covariances[n, a, b] = self.covariances[n, b, a] = OUTLIER_SPREAD * total
                if self.spotted:
                    self.covariances[n + 1, a, b] = self.covariances[n + 1, b, a] = total
