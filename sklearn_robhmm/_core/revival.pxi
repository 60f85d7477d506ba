# Bringing a dead or duplicated state back into use when a new regime appears.

# A state that holds fewer rows than this, or a smaller share of them, is dead.
cdef double DEAD_ROWS = 2.0
cdef double DEAD_SHARE = 1e-3
# So is one that has been idle this long, and whose two divergences per feature sum to this.
cdef double IDLE_ROWS = 500.0
cdef double REMOTE = 20.0
# Using a spare state costs little, so it takes less drift than shortening a memory does.
cdef double REVIVAL_STRAIN = 0.5
# A revived state needs time to move away before it can be taken for a duplicate again.
cdef double REVIVAL_PAUSE = 200.0
cdef double ALL_BUT_EQUAL = 0.15


@cython.final
cdef class Revival:
    """Runs after the states have taken their steps, and before the model is refreshed."""

    cdef Model model
    cdef Memory memory
    cdef bint order_by_mean
    cdef double[:, ::1] proba  # its first row is the filtered law

    def __init__(self, Memory memory, Filter filter, settings):
        self.order_by_mean = settings.order_by == "mean"
        self.model, self.memory, self.proba = memory.model, memory, filter.filtered

    cdef bint dead(self, Py_ssize_t i, Py_ssize_t strained, double strain) noexcept nogil:
        cdef Py_ssize_t j
        cdef double total = 0.0, rows = self.memory.occupation[i]
        for j in range(self.model.n):
            total += self.memory.occupation[j]
        if total < 2.0 * IDLE_ROWS:
            rows += self.memory.prior_jumps[i, i]  # a given state may not have had its turn yet
        if rows < max(DEAD_ROWS, DEAD_SHARE * total):
            return True
        # A crisis state can rest for years and still be needed, so rest alone is not enough.
        return (
            strain > 1.0
            and self.memory.idle[i] > IDLE_ROWS + 2.0 * rows
            and self.divergence(i, strained) + self.divergence(strained, i) > REMOTE * self.model.d
        )

    cdef double divergence(self, Py_ssize_t j, Py_ssize_t i) noexcept nogil:
        """The Kullback-Leibler divergence of state j from state i, before the batch."""
        cdef Py_ssize_t a, b, c, d = self.model.d
        cdef double z, total = -d
        for a in range(d):
            z = 0.0
            for b in range(a + 1):
                z += self.model.whiteners[i, a, b] * (
                    self.memory.old_means[j, b] - self.memory.old_means[i, b]
                )
            total += z * z
            for c in range(a + 1):
                z = 0.0
                for b in range(c, a + 1):
                    z += self.model.whiteners[i, a, b] * self.model.roots[j, b, c]
                total += z * z
        return 0.5 * total + self.model.log_norms[j] - self.model.log_norms[i]

    cdef bint unnoticed(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        """Whether a typical visit from state j to state i gives too little evidence to be seen."""
        cdef double needed = min(max(-log(self.model.transmat[j, i]), 3.0), 5.0)
        return self.divergence(i, j) < max(0.02, needed * (1.0 - self.model.transmat[i, i]))

    cdef bint twins(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        if self.memory.occupation[j] < self.memory.occupation[i]:
            i, j = j, i
        return self.unnoticed(i, j) and (
            self.memory.occupation[i] < 0.25 * self.memory.occupation[j] or self.unnoticed(j, i)
        )

    cdef bint revive(self, Py_ssize_t strained, double strain) noexcept nogil:
        """If a state drifts and another is spare, part the old regime from the new one."""
        cdef Py_ssize_t i, j, n = self.model.n
        if self.memory.pause > 0.0:
            return False
        for j in range(n):
            # EM can never part exact copies, so they need no drift.
            if j != strained and self.identical(strained, j):
                strain = max(strain, REVIVAL_STRAIN)
        if strain < REVIVAL_STRAIN:
            return False
        for j in range(n):
            if j == strained:
                continue
            if self.dead(j, strained, strain):
                self.hand_over(j, strained)
                self.branch(strained, j)
                return True
            for i in range(n):
                if i != j and (i == strained or i < j) and self.twins(i, j):
                    self.pool(j, i)
                    self.hand_over(j, i)
                    if i != strained:
                        self.set_parameters(
                            i, self.memory.old_means, self.memory.old_covariances, i
                        )
                    self.branch(strained, j)
                    return True
        return False

    cdef bint identical(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t a
        for a in range(self.model.d):
            if self.model.means[i, a] != self.model.means[j, a]:
                return False
        return self.divergence(i, j) < 1e-9

    cdef void pool(self, Py_ssize_t spare, Py_ssize_t heir) noexcept nogil:
        """Replace the moments that `heir` had before the batch by those of the two together."""
        cdef Py_ssize_t a, b
        cdef double share = self.memory.support[spare] / (
            self.memory.support[spare] + self.memory.support[heir]
        )
        for a in range(self.model.d):
            for b in range(self.model.d):
                self.memory.old_covariances[heir, a, b] = (
                    share * self.memory.old_covariances[spare, a, b]
                    + (1.0 - share) * self.memory.old_covariances[heir, a, b]
                    + share * (1.0 - share) * (
                        (self.memory.old_means[spare, a] - self.memory.old_means[heir, a])
                        * (self.memory.old_means[spare, b] - self.memory.old_means[heir, b])
                    )
                )
        for a in range(self.model.d):
            self.memory.old_means[heir, a] += share * (
                self.memory.old_means[spare, a] - self.memory.old_means[heir, a]
            )

    cdef void hand_over(self, Py_ssize_t spare, Py_ssize_t heir) noexcept nogil:
        """Move every sum of `spare` to `heir`."""
        cdef Py_ssize_t k
        self.memory.occupation[heir] += self.memory.occupation[spare]
        self.memory.support[heir] += self.memory.support[spare]
        self.proba[0, heir] += self.proba[0, spare]
        self.memory.occupation[spare] = self.memory.support[spare] = self.proba[0, spare] = 0.0
        for k in range(self.model.n):
            self.memory.jumps[heir, k] += self.memory.jumps[spare, k]
            self.memory.prior_jumps[heir, k] += self.memory.prior_jumps[spare, k]
            self.memory.jumps[spare, k] = self.memory.prior_jumps[spare, k] = 0.0
        for k in range(self.model.n):
            self.memory.jumps[k, heir] += self.memory.jumps[k, spare]
            self.memory.prior_jumps[k, heir] += self.memory.prior_jumps[k, spare]
            self.memory.jumps[k, spare] = self.memory.prior_jumps[k, spare] = 0.0

    cdef void branch(self, Py_ssize_t old, Py_ssize_t young) noexcept nogil:
        """`young` carries on from the step that `old` has taken, and `old` takes it back."""
        cdef Py_ssize_t a
        self.set_parameters(young, self.model.means, self.model.covariances, old)
        self.set_parameters(old, self.memory.old_means, self.memory.old_covariances, old)
        # The chain is put in the young state, which is persistent and light enough to move fast.
        self.memory.support[young] = self.memory.prior_jumps[young, young] = YOUNG
        self.memory.prior_jumps[young, old] = self.memory.prior_jumps[old, young] = 1.0
        self.proba[0, young], self.proba[0, old] = self.proba[0, old], 0.0
        self.memory.drift_weight[young] = self.memory.drift_weight[old] = 0.0
        self.memory.idle[young] = self.memory.idle[old] = 0.0
        for a in range(2 * self.model.d):
            self.memory.drift[young, a] = self.memory.drift[old, a] = 0.0
        self.memory.pause = REVIVAL_PAUSE
        if (old - young) * self.rank_gap(self.model.means, self.model.covariances, old, young) < 0:
            self.exchange(old, young)

    cdef void set_parameters(
        self, Py_ssize_t i, double[:, ::1] means, double[:, :, ::1] covariances, Py_ssize_t source
    ) noexcept nogil:
        cdef Py_ssize_t a
        copy_matrix(covariances, source, self.model.covariances, i)
        for a in range(self.model.d):
            self.model.means[i, a] = means[source, a]

    cdef inline double rank_gap(
        self, double[:, ::1] means, double[:, :, ::1] covariances, Py_ssize_t i, Py_ssize_t j
    ) noexcept nogil:
        """Positive if `order_by` puts state i after state j."""
        cdef Py_ssize_t a
        cdef double gap = 0.0
        for a in range(self.model.d):
            if self.order_by_mean:
                gap += (means[i, a] - means[j, a]) / sqrt(self.model.floor[a])
            else:
                gap += (covariances[i, a, a] - covariances[j, a, a]) / self.model.floor[a]
        return gap

    cdef void keep_order(self) noexcept nogil:
        """Let two states that are all but equal bounce off each other rather than cross.

        A young state starts beside its parent, and which way it will go is not known yet. States
        that differ are never relabelled.
        """
        cdef Py_ssize_t i, j
        for j in range(self.model.n):
            for i in range(j):
                if (
                    self.rank_gap(self.model.means, self.model.covariances, i, j) > 0.0
                    and self.rank_gap(self.memory.old_means, self.memory.old_covariances, i, j) <= 0
                    and self.divergence(i, j) < ALL_BUT_EQUAL * self.model.d
                ):
                    self.exchange(i, j)
                    return

    cdef void exchange(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t a, b
        for a in range(self.model.d):
            swap(&self.model.means[i, a], &self.model.means[j, a])
            swap(&self.memory.drift[i, a], &self.memory.drift[j, a])
            swap(&self.memory.drift[i, self.model.d + a], &self.memory.drift[j, self.model.d + a])
            for b in range(self.model.d):
                swap(&self.model.covariances[i, a, b], &self.model.covariances[j, a, b])
        swap(&self.proba[0, i], &self.proba[0, j])
        swap(&self.memory.occupation[i], &self.memory.occupation[j])
        swap(&self.memory.support[i], &self.memory.support[j])
        swap(&self.memory.drift_weight[i], &self.memory.drift_weight[j])
        swap(&self.memory.idle[i], &self.memory.idle[j])
        swap_states(self.model.transmat, i, j)
        swap_states(self.memory.jumps, i, j)
        swap_states(self.memory.prior_jumps, i, j)


cdef inline void swap(double *x, double *y) noexcept nogil:
    x[0], y[0] = y[0], x[0]


cdef void swap_states(double[:, ::1] matrix, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(matrix.shape[0]):
        swap(&matrix[i, k], &matrix[j, k])
    for k in range(matrix.shape[0]):
        swap(&matrix[k, i], &matrix[k, j])
