# Step 4 of a batch: the classical M-step, or the one-step update with a bounded influence function.

cdef double LARGEST_VARIANCE = 1e290
# A state whose batch holds less weight than this keeps its parameters.
cdef double NO_WEIGHT = 1e-12
# Ties may shrink a variance to their own rate times the widest state's, or at most to this share.
cdef double TIE_SHARE = 0.04
TIE_FLOOR = TIE_SHARE
# A stored covariance stays this far from singular, so that any other library can factorise it.
cdef double RELATIVE_FLOOR = 1e-10


@cython.final
cdef class Update:
    """Moves each state's mean and covariance by the rows of a smoothed block.

    `credit[t, i]` is row t's weight in state i after outliers are discounted; `gained[i]` is the
    block's addition to the weight that the state's step is divided by.
    """

    cdef Model model
    cdef Filter filter
    cdef Densities densities
    cdef bint robust
    cdef double reg_covar, shrink
    cdef const double[:, ::1] influence  # A1, A2, c and b, by number of observed cells
    cdef double[:, ::1] credit
    cdef double[::1] gained, first, residual, tie_floor
    cdef double[:, :, ::1] work  # the second moment is gathered in work[0]

    def __init__(self, Filter filter, settings):
        cdef Py_ssize_t n = filter.model.n, d = filter.model.d
        self.model, self.filter, self.densities = filter.model, filter, filter.densities
        self.robust, self.reg_covar = settings.robust, settings.reg_covar
        self.influence = settings.influence
        self.credit = empty((filter.weights.shape[0], n))
        self.gained, self.first, self.residual = empty(n), empty(d), empty(d)
        self.tie_floor = zeros(d)
        self.work = empty((3, d, d))

    cdef inline double discount(self, Py_ssize_t t, bint discounting) noexcept nogil:
        """Set row t's credit, and return the probability that the row is an outlier."""
        cdef Py_ssize_t i
        cdef double weight, lost, total = 0.0
        for i in range(self.model.n):
            weight = self.filter.weights[t, i]
            lost = weight * self.densities.outlier_proba(i, t) if discounting else 0.0
            self.credit[t, i] = weight - lost
            self.gained[i] += weight
            total += lost
        return total

    cdef void set_tie_floor(self, Py_ssize_t a, double rate) noexcept nogil:
        """Keep states from collapsing onto a value of feature a that repeats at this rate."""
        cdef Py_ssize_t i
        cdef double widest = 0.0
        for i in range(self.model.n):
            widest = max(widest, self.model.covariances[i, a, a])
        self.tie_floor[a] = widest * (1.0 if rate >= 1.0 else min(rate, TIE_SHARE))

    cdef void step(self, Py_ssize_t i, double support, double shrinkage) noexcept nogil:
        """Update state i, whose weight with this block's is `support`.

        `shrinkage` is the share by which its correlations are pulled towards 0.
        """
        cdef Py_ssize_t a, b, d = self.model.d
        if self.gained[i] < NO_WEIGHT:
            return
        if d == 1:
            gather(<OneFeature *> NULL, self, i)
        else:
            gather(<AnyFeatures *> NULL, self, i)
        for a in range(d):
            self.first[a] /= support
            for b in range(a + 1):
                self.work[0, a, b] = self.work[0, b, a] = self.work[0, a, b] / support
        if self.robust:
            self.bounded_covariance(i, self.shrink / support)
        else:
            self.classical_covariance(i, self.shrink / support)
        for a in range(d):
            if not self.work[0, a, a] < LARGEST_VARIANCE:
                return
        for a in range(d):
            if not self.model.modelled[a]:
                self.work[0, a, a] = self.model.covariances[i, a, a]
                continue
            self.model.means[i, a] += self.first[a]
            # A ratchet: the tie floor stops a variance from falling but never raises it.
            self.work[0, a, a] = max(
                self.work[0, a, a], min(self.model.covariances[i, a, a], self.tie_floor[a])
            )
            for b in range(a):
                self.work[0, a, b] = self.work[0, b, a] = (1.0 - shrinkage) * self.work[0, a, b]
        if cholesky(self.work, 0, self.work, 1, self.model.floor, self.reg_covar, RELATIVE_FLOOR):
            symmetric_product(self.work, 1, self.work, 1, self.work, 0)
        copy_matrix(self.work, 0, self.model.covariances, i)

    cdef void classical_covariance(self, Py_ssize_t i, double replaced) noexcept nogil:
        """T(y y') / O - f f', with the sums taken about the old mean so that nothing cancels."""
        cdef Py_ssize_t a, b
        for a in range(self.model.d):
            for b in range(self.model.d):
                self.work[0, a, b] += (
                    (1.0 - replaced) * self.model.covariances[i, a, b]
                    - self.first[a] * self.first[b]
                )

    cdef void bounded_covariance(self, Py_ssize_t i, double centring) noexcept nogil:
        """L exp(2 step) L', where step is the mean of the scatter part of psi."""
        cdef Py_ssize_t a
        multiply(self.model.whiteners, i, self.work, 0, self.work, 1)
        symmetric_product(self.work, 1, self.model.whiteners, i, self.work, 0)
        for a in range(self.model.d):
            self.work[0, a, a] -= centring
        exponential(self.work)
        multiply(self.model.roots, i, self.work, 1, self.work, 2)
        symmetric_product(self.work, 2, self.work, 2, self.work, 0)


ctypedef struct OneFeature:
    char unused
ctypedef struct AnyFeatures:
    char unused
ctypedef fused FeatureCount:
    OneFeature
    AnyFeatures


cdef void gather(FeatureCount *tag, Update self, Py_ssize_t i) noexcept nogil:
    """Sum state i's weighted influence over the block, in the data's own coordinates.

    With u the residual and S the covariance, a row adds `location` u to `first`, and
    `scatter` (u u' - c S) to the second moment. Complete rows leave their multiple of S in
    `shrink`. The classical update is the case location = scatter = weight and c = 1.
    """
    cdef Py_ssize_t a, b, t, k, d = self.model.d
    cdef double weight, distance, location, scatter, centre, norm, value, shrink = 0.0
    cdef bint regular
    if FeatureCount is OneFeature:
        d = 1
    for a in range(d):
        self.first[a] = 0.0
        for b in range(d):
            self.work[0, a, b] = 0.0
    for t in range(self.filter.size):
        weight = self.credit[t, i]
        if weight <= 0.0 or self.densities.kinds[t] == EMPTY:
            continue
        regular = self.densities.kinds[t] == REGULAR
        if regular:
            k, distance = d, self.densities.distances[i, t]
            for a in range(d):
                self.residual[a] = self.densities.columns[a, t] - self.model.means[i, a]
        else:
            self.densities.marginal.select(self.densities.columns, t)
            k = self.densities.marginal.n_observed
            distance = self.densities.marginal.complete(i, self.residual)
            if not self.robust:
                for a in range(d):
                    self.residual[a] *= self.densities.marginal.pull
        location = scatter = centre = 1.0
        if self.robust:
            location, scatter = self.influence[k, 0], self.influence[k, 1]
            centre = self.influence[k, 2]
            norm = location * location * distance + scatter * scatter * (
                distance * (distance - 2.0 * centre) + k * centre * centre
            )
            if norm > self.influence[k, 3] * self.influence[k, 3]:
                weight *= self.influence[k, 3] / sqrt(norm)
        location, scatter = weight * location, weight * scatter
        for a in range(d):
            self.first[a] += location * self.residual[a]
            value = scatter * self.residual[a]
            for b in range(a + 1):
                self.work[0, a, b] += value * self.residual[b]
        if k == d:
            shrink += scatter * centre
        else:
            for a in range(d):
                for b in range(a + 1):
                    self.work[0, a, b] -= (
                        scatter * centre * self.densities.marginal.explained[i, a, b]
                    )
    self.shrink = shrink


cdef void estimate_transitions(
    Model model, double[:, ::1] jumps, double[:, ::1] prior, double[::1] active, double stays
) noexcept nogil:
    """J / O for each `active` state, with pseudo-counts; then refresh the model."""
    cdef Py_ssize_t i, j, n = model.n
    cdef double total
    for i in range(n):
        if active[i] < NO_WEIGHT:
            continue
        total = 0.0
        for j in range(n):
            model.transmat[i, j] = jumps[i, j] + prior[i, j] + (stays if i == j else 0.1 * min(stays, 1.0))
            total += model.transmat[i, j]
        for j in range(n):
            model.transmat[i, j] /= total
    model.refresh()
    for i in range(n):
        model.startprob[i] = model.longrun[i]
