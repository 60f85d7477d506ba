# Bringing a dead or duplicated state back into use when a new regime appears.

# A state that holds fewer rows than this, or a smaller share of them, is dead.
cdef double DEAD_ROWS = 2.0
cdef double DEAD_SHARE = 1e-3
# Using a spare state costs little, so it takes less drift than shortening a memory does.
cdef double REVIVAL_STRAIN = 0.5
# A revived state needs time to move away before it can be taken for a duplicate again.
cdef double REVIVAL_PAUSE = 200.0


@cython.final
cdef class Revival:
    """Runs after the states have taken their steps, and before the model is refreshed."""

    cdef Model model
    cdef Memory memory
    cdef double[:, ::1] proba  # its first row is the filtered law

    def __init__(self, Memory memory, Filter filter):
        self.model, self.memory, self.proba = memory.model, memory, filter.filtered

    cdef double rows_held(self, Py_ssize_t i) noexcept nogil:
        return self.memory.occupation[i] + self.memory.prior_jumps[i, i]

    cdef bint dead(self, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t j
        cdef double total = 0.0
        for j in range(self.model.n):
            total += self.rows_held(j)
        return self.rows_held(i) < max(DEAD_ROWS, DEAD_SHARE * total)

    cdef double divergence(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        """Half of E_j |z_i|^2 - d before the batch; with (j, i) it sums to both KL divergences."""
        cdef Py_ssize_t a, b, c, d = self.model.d
        cdef double z, total = -d
        for a in range(d):
            z = 0.0
            for b in range(a + 1):
                z += self.model.whiteners[i, a, b] * (self.memory.old_means[j, b] - self.memory.old_means[i, b])
            total += z * z
            for c in range(a + 1):
                z = 0.0
                for b in range(c, a + 1):
                    z += self.model.whiteners[i, a, b] * self.model.roots[j, b, c]
                total += z * z
        return 0.5 * total

    cdef bint twins(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        """Whether two states are so alike that a typical visit cannot tell them apart."""
        cdef double divergence = 0.5 * (self.divergence(i, j) + self.divergence(j, i))
        cdef double leaving = 1.0 - min(self.model.transmat[i, i], self.model.transmat[j, j])
        return divergence < max(0.02, min(0.5, 1.5 * leaving))

    cdef void revive(self, Py_ssize_t strained) noexcept nogil:
        """If a state is spare, give the new regime to it, and keep the old regime as it was."""
        cdef Py_ssize_t i, j, n = self.model.n
        if self.memory.pause > 0.0:
            return
        for j in range(n):
            if j != strained and not self.dead(j) and self.twins(strained, j):
                # The strained twin moves on, so that neither label changes its meaning.
                self.pool(strained, j)
                self.hand_over(strained, j)
                self.start_afresh(strained, j)
                return
        for j in range(n):
            if j == strained:
                continue
            if self.dead(j):
                self.hand_over(j, strained)
                self.branch(strained, j)
                return
            for i in range(j):
                if i != strained and self.twins(i, j):
                    self.pool(j, i)
                    self.hand_over(j, i)
                    self.branch(strained, j)
                    return

    cdef void pool(self, Py_ssize_t spare, Py_ssize_t heir) noexcept nogil:
        """Give `heir` the moments that the two had together before the batch."""
        cdef Py_ssize_t a, b
        cdef double share = self.rows_held(spare) / (
            self.rows_held(spare) + self.rows_held(heir) + NO_WEIGHT
        )
        for a in range(self.model.d):
            self.model.means[heir, a] = self.memory.old_means[heir, a] + share * (
                self.memory.old_means[spare, a] - self.memory.old_means[heir, a]
            )
            for b in range(self.model.d):
                self.model.covariances[heir, a, b] = (
                    share * self.memory.old_covariances[spare, a, b]
                    + (1.0 - share) * self.memory.old_covariances[heir, a, b]
                    + share * (1.0 - share) * (
                        (self.memory.old_means[spare, a] - self.memory.old_means[heir, a])
                        * (self.memory.old_means[spare, b] - self.memory.old_means[heir, b])
                    )
                )

    cdef void hand_over(self, Py_ssize_t spare, Py_ssize_t heir) noexcept nogil:
        """Move every sum of `spare` to `heir`."""
        cdef Py_ssize_t k
        self.memory.occupation[heir] += self.memory.occupation[spare]
        self.memory.support[heir] += self.memory.support[spare]
        self.proba[0, heir] += self.proba[0, spare]
        self.memory.occupation[spare] = self.proba[0, spare] = 0.0
        for k in range(self.model.n):
            self.memory.jumps[heir, k] += self.memory.jumps[spare, k]
            self.memory.prior_jumps[heir, k] += self.memory.prior_jumps[spare, k]
            self.memory.jumps[spare, k] = self.memory.prior_jumps[spare, k] = 0.0
        for k in range(self.model.n):
            self.memory.jumps[k, heir] += self.memory.jumps[k, spare]
            self.memory.prior_jumps[k, heir] += self.memory.prior_jumps[k, spare]
            self.memory.jumps[k, spare] = self.memory.prior_jumps[k, spare] = 0.0

    cdef void branch(self, Py_ssize_t strained, Py_ssize_t spare) noexcept nogil:
        """Let `spare` carry on from where `strained` has got to, and take its step back."""
        cdef Py_ssize_t a
        copy_matrix(self.model.covariances, strained, self.model.covariances, spare)
        for a in range(self.model.d):
            self.model.means[spare, a] = self.model.means[strained, a]
        self.restore_parameters(strained)
        self.start_afresh(spare, strained)

    cdef void start_afresh(self, Py_ssize_t young, Py_ssize_t parent) noexcept nogil:
        """Put the chain in `young`, a persistent state that is light enough to move fast."""
        cdef Py_ssize_t a
        self.memory.support[young] = YOUNG
        self.memory.prior_jumps[young, young] = YOUNG
        self.memory.prior_jumps[young, parent] = self.memory.prior_jumps[parent, young] = 1.0
        self.proba[0, young], self.proba[0, parent] = self.proba[0, parent], 0.0
        self.memory.drift_weight[young] = self.memory.drift_weight[parent] = 0.0
        for a in range(2 * self.model.d):
            self.memory.drift[young, a] = self.memory.drift[parent, a] = 0.0
        self.memory.pause = REVIVAL_PAUSE

    cdef void restore_parameters(self, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t a
        copy_matrix(self.memory.old_covariances, i, self.model.covariances, i)
        for a in range(self.model.d):
            self.model.means[i, a] = self.memory.old_means[i, a]
