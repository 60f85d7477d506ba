# Step 4 of a batch: the classical M-step, or the one-step update with a bounded influence function.

cdef double LARGEST_VARIANCE = 1e290
# A state whose batch holds less weight than this keeps its parameters.
cdef double NO_WEIGHT = 1e-12
cdef double COMMON_TIES = 0.1
# A stored covariance stays this far from singular, so that any other library can factorise it.
cdef double RELATIVE_FLOOR = 1e-10


# A1, A2, c and b of psi = Y min(1, b / |Y|), with Y = (A1 z, A2 (z z' - c I)).
ctypedef struct Influence:
    double location, scatter, centre, bound


cdef inline double clip_factor(Influence psi, double distance, Py_ssize_t d) noexcept nogil:
    """min(1, b / |Y|), where |z|^2 is `distance`."""
    cdef double square = psi.location * psi.location * distance + psi.scatter * psi.scatter * (
        distance * (distance - 2.0 * psi.centre) + d * psi.centre * psi.centre
    )
    return psi.bound / sqrt(square) if square > psi.bound * psi.bound else 1.0


cpdef double tie_floor_share(double rate) noexcept nogil:
    """The share of the widest variance to which ties at this rate may shrink another."""
    return max(min(1.5 * rate, 0.5), rate * rate)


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
    cdef double[:, ::1] credit, tie_floor
    cdef double[::1] gained, first, residual, margin
    cdef double[:, :, ::1] work  # the second moment is gathered in work[0]

    def __init__(self, Filter filter, settings):
        cdef Py_ssize_t n = filter.model.n, d = filter.model.d
        self.model, self.filter, self.densities = filter.model, filter, filter.densities
        self.robust, self.reg_covar = settings.robust, settings.reg_covar
        self.influence = settings.influence
        self.credit = empty((filter.weights.shape[0], n))
        self.gained, self.first, self.residual = empty(n), empty(d), empty(d)
        self.margin, self.tie_floor = empty(d), empty((n, d))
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

    cdef void set_tie_floor(self, Py_ssize_t a, double rate, double move) noexcept nogil:
        """Keep states from collapsing onto a value of feature a that repeats at this rate.

        The floor is relative to the widest state, and is a ratchet: it never raises a variance.
        Where ties are common, the widest state in turn must cover the other rows, which `move`
        by this much; else it would take them for outliers and collapse too.
        """
        cdef Py_ssize_t i, widest = 0
        cdef double least, variance
        for i in range(self.model.n):
            if self.model.covariances[i, a, a] >= self.model.covariances[widest, a, a]:
                widest = i
        variance = self.model.covariances[widest, a, a]
        least = variance * tie_floor_share(rate)
        for i in range(self.model.n):
            self.tie_floor[i, a] = min(least, self.model.covariances[i, a, a])
        if self.robust and rate > COMMON_TIES:
            least = max(least, min(0.5 * (1.0 - rate) * move * move, 1.05 * variance))
            self.tie_floor[widest, a] = least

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
            self.work[0, a, a] = max(self.work[0, a, a], self.tie_floor[i, a])
            for b in range(a):
                self.work[0, a, b] = self.work[0, b, a] = (1.0 - shrinkage) * self.work[0, a, b]
        self.store_covariance(i)

    cdef inline void store_covariance(self, Py_ssize_t i) noexcept nogil:
        """Store work[0], raised if need be to exceed a diagonal floor in every direction.

        Half of the floor is set aside before factorising, because a floor on the pivots alone
        does not bound the smallest eigenvalue.
        """
        cdef Py_ssize_t a, d = self.model.d
        copy_matrix(self.work, 0, self.model.covariances, i)
        for a in range(d):
            self.margin[a] = 0.5 * max(
                self.reg_covar * self.model.floor[a], RELATIVE_FLOOR * self.work[0, a, a]
            )
            self.work[0, a, a] -= self.margin[a]
        if cholesky(self.work, 0, self.work, 1, self.margin, 1.0):
            symmetric_product(self.work, 1, self.work, 1, self.model.covariances, i)
            for a in range(d):
                self.model.covariances[i, a, a] += self.margin[a]

    cdef inline Influence influence_for(self, Py_ssize_t k) noexcept nogil:
        if not self.robust:
            return Influence(1.0, 1.0, 1.0, INFINITY)
        return Influence(
            self.influence[k, 0], self.influence[k, 1], self.influence[k, 2], self.influence[k, 3]
        )

    cdef inline void add_residual(
        self, Py_ssize_t start, double location, double scatter
    ) noexcept nogil:
        cdef Py_ssize_t a, b
        cdef double value
        for a in range(start, self.model.d):
            self.first[a] += location * self.residual[a]
            value = scatter * self.residual[a]
            for b in range(a + 1):
                self.work[0, a, b] += value * self.residual[b]

    cdef void add_irregular_row(self, Py_ssize_t i, Py_ssize_t t) noexcept nogil:
        """As in `gather`, with the residual completed and only the explained part of S."""
        cdef Py_ssize_t a, b, k, d = self.model.d
        cdef double weight, distance
        cdef Influence psi
        self.densities.marginal.select(self.densities.columns, t)
        k = self.densities.marginal.n_observed
        psi = self.influence_for(k)
        distance = self.densities.marginal.complete(i, self.residual)
        if not self.robust:
            for a in range(d):
                self.residual[a] *= self.densities.marginal.pull
        weight = self.credit[t, i] * clip_factor(psi, distance, k)
        self.add_residual(0, weight * psi.location, weight * psi.scatter)
        weight *= psi.scatter * psi.centre
        if k == d:
            self.shrink += weight
            return
        for a in range(d):
            for b in range(a + 1):
                self.work[0, a, b] -= weight * self.densities.marginal.explained[i, a, b]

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

    With u the residual and S the covariance, a row of weight w adds w A1 u to `first` and
    w A2 (u u' - c S) to the second moment, times the factor that bounds psi. Complete rows leave
    their multiple of S in `shrink`. The classical update is the case A1 = A2 = c = 1, unbounded.
    """
    cdef Py_ssize_t a, b, t, d = 1 if FeatureCount is OneFeature else self.model.d
    cdef Influence psi = self.influence_for(d)
    # The first feature's sums are local, so that with one feature the loop stores nothing.
    cdef double weight, u, total = 0.0, first = 0.0, second = 0.0
    for a in range(d):
        self.first[a] = 0.0
        for b in range(d):
            self.work[0, a, b] = 0.0
    for t in range(self.filter.size):
        if self.densities.kinds[t] != REGULAR:
            continue
        weight = self.credit[t, i] * clip_factor(psi, self.densities.distances[i, t], d)
        u = self.densities.columns[0, t] - self.model.means[i, 0]
        total, first, second = total + weight, first + weight * u, second + weight * u * u
        if d > 1:
            for a in range(d):
                self.residual[a] = self.densities.columns[a, t] - self.model.means[i, a]
            self.add_residual(1, weight * psi.location, weight * psi.scatter)
    self.first[0], self.work[0, 0, 0] = psi.location * first, psi.scatter * second
    self.shrink = psi.scatter * psi.centre * total
    if self.densities.marginal is not None:
        for t in range(self.filter.size):
            if self.densities.kinds[t] == IRREGULAR:
                self.add_irregular_row(i, t)


cdef void estimate_transitions(
    Model model, double[:, ::1] jumps, double[:, ::1] prior, double[::1] active, double stays
) noexcept nogil:
    """J / O for each `active` state, with pseudo-counts; then refresh the model."""
    cdef Py_ssize_t i, j, n = model.n
    cdef double total, pseudo
    for i in range(n):
        if active[i] < NO_WEIGHT:
            continue
        total = 0.0
        for j in range(n):
            pseudo = stays if i == j else 0.1 * min(stays, 1.0)
            model.transmat[i, j] = jumps[i, j] + prior[i, j] + pseudo
            total += model.transmat[i, j]
        for j in range(n):
            model.transmat[i, j] /= total
    model.refresh()
    for i in range(n):
        model.startprob[i] = model.longrun[i]
