# Step 3 of a batch: the filter, and the weights given the rows up to the end of the batch.

cdef enum:
    STATE_CAPACITY = 100

MAX_STATES = STATE_CAPACITY

# The recursions are written once. Instantiating them for a tag type makes the number of states a
# compile-time constant in the usual cases, which lets the compiler keep them in registers.
ctypedef struct TwoStates:
    char unused
ctypedef struct ThreeStates:
    char unused
ctypedef struct AnyStates:
    char unused
ctypedef fused StateCount:
    TwoStates
    ThreeStates
    AnyStates


@cython.final
cdef class Filter:
    """State probabilities for a block of rows.

    `filtered[t + 1]` belongs to row t; `filtered[0]` is the law before the block. `weights[t]`
    is row t's law given the whole block, and `jumps` the expected transitions into its rows.
    """

    cdef Model model
    cdef Densities densities
    cdef const unsigned char[::1] starts  # marks the first row of each sequence; may be empty
    cdef Py_ssize_t start, size
    cdef double[:, ::1] filtered, weights, jumps
    cdef double[::1] evidence

    def __init__(self, Model model, Py_ssize_t capacity, settings, bint smooth):
        self.model = model
        self.densities = Densities(model, capacity, settings)
        self.filtered = empty((capacity + 1, model.n))
        self.evidence = empty(capacity)
        if smooth:
            self.weights = empty((capacity, model.n))
            self.jumps = empty((model.n, model.n))

    cdef Filter begin(self, const unsigned char[::1] starts, const double[::1] proba):
        """Get ready for rows that follow the law `proba`."""
        cdef Py_ssize_t i
        self.starts = starts
        for i in range(self.model.n):
            self.filtered[0, i] = proba[i]
        return self

    cdef law(self):
        """A copy of the law before the next block."""
        cdef Py_ssize_t i
        return array([self.filtered[0, i] for i in range(self.model.n)])

    cdef inline bint begins(self, Py_ssize_t t) noexcept nogil:
        return self.start + t < self.starts.shape[0] and self.starts[self.start + t]

    cdef inline double predicted(self, Py_ssize_t t, Py_ssize_t j) noexcept nogil:
        """Probability of state j at row t, given the rows before it."""
        cdef Py_ssize_t i
        cdef double total = 0.0
        if self.begins(t):
            return self.model.startprob[j]
        for i in range(self.model.n):
            total += self.filtered[t, i] * self.model.transmat[i, j]
        return total

    cdef int run(self, const double[:, ::1] X, Py_ssize_t start, Py_ssize_t stop) except -1 nogil:
        self.start, self.size = start, stop - start
        self.densities.evaluate(X, start, stop)
        self.recurse()
        return 0

    cdef void recurse(self) noexcept nogil:
        cdef Py_ssize_t reached, t = 0, stop = 0
        while t < self.size:
            if t == stop:
                stop = self.sequence_end(t)
            if self.model.n == 2:
                reached = forward(<TwoStates *> NULL, self, t, stop)
            elif self.model.n == 3:
                reached = forward(<ThreeStates *> NULL, self, t, stop)
            else:
                reached = forward(<AnyStates *> NULL, self, t, stop)
            if reached == t:
                # The row fits only states that the chain can hardly reach.
                self.densities.peak[t] = self.log_space_row(t, &self.filtered[t + 1, 0])
                self.evidence[t], reached = 1.0, t + 1
            t = reached

    cdef inline Py_ssize_t sequence_end(self, Py_ssize_t t) noexcept nogil:
        for t in range(t + 1, min(self.size, self.starts.shape[0] - self.start)):
            if self.starts[self.start + t]:
                return t
        return self.size

    cdef void smooth(self) noexcept nogil:
        if self.model.n == 2:
            backward(<TwoStates *> NULL, self)
        elif self.model.n == 3:
            backward(<ThreeStates *> NULL, self)
        else:
            backward(<AnyStates *> NULL, self)

    cdef void carry(self) noexcept nogil:
        """Let the next block continue from this one's last row."""
        cdef Py_ssize_t i
        for i in range(self.model.n):
            self.filtered[0, i] = self.filtered[self.size, i]

    cdef double log_densities(self) noexcept nogil:
        """Turn `evidence` into each row's one-step log density, and return their sum."""
        cdef Py_ssize_t t
        cdef double total = 0.0
        if self.model.hard:
            # The clipped ratio is no density, so the soft one is scored.
            for t in range(self.size):
                self.evidence[t] = self.log_space_row(t, NULL)
        else:
            log_in_place(&self.evidence[0], self.size)
            for t in range(self.size):
                self.evidence[t] += self.densities.peak[t]
        if self.densities.n_observed < self.size:
            for t in range(self.size):
                if self.densities.kinds[t] == EMPTY:
                    self.evidence[t] = 0.0
        for t in range(self.size):
            total += self.evidence[t]
        return total

    cdef double log_space_row(self, Py_ssize_t t, double *posterior) noexcept nogil:
        """Row t's log density and, if asked for, its filtered law: slow, but cannot underflow."""
        cdef Py_ssize_t j, n = self.model.n
        cdef double[STATE_CAPACITY] terms
        cdef double peak = -INFINITY, total = 0.0
        for j in range(n):
            terms[j] = log(self.predicted(t, j)) + self.densities.log_emission(j, t)
            peak = max(peak, terms[j])
        for j in range(n):
            terms[j] = exp(terms[j] - peak)
            total += terms[j]
        if posterior != NULL:
            for j in range(n):
                posterior[j] = terms[j] / total
        return peak + log(total)

    cdef inline double outlier_proba(self, Py_ssize_t t) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0.0
        for i in range(self.model.n):
            total += self.filtered[t + 1, i] * self.densities.outlier_proba(i, t)
        return min(total, 1.0)


cdef inline Py_ssize_t count_states(StateCount *tag, Model model) noexcept nogil:
    if StateCount is TwoStates:
        return 2
    elif StateCount is ThreeStates:
        return 3
    else:
        return model.n


cdef Py_ssize_t forward(
    StateCount *tag, Filter self, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """Elliott's unnormalised filter. Normalising on the side keeps division out of the chain.

    Stops early when the mass needs rescaling or a row underflows; returns the first row not done.
    """
    cdef Py_ssize_t i, j, t, n = count_states(tag, self.model)
    cdef double[STATE_CAPACITY] mass, ahead
    cdef double total, inverse = 1.0
    for j in range(n):
        ahead[j] = self.predicted(start, j)
    for t in range(start, stop):
        total = 0.0
        for j in range(n):
            mass[j] = ahead[j] * self.densities.emissions[j, t]
            total += mass[j]
        self.evidence[t] = total * inverse
        inverse = 1.0 / total
        for j in range(n):
            self.filtered[t + 1, j] = mass[j] * inverse
        if not 1e-50 < total < 1e50:
            return t if total < 1e-200 else t + 1
        for j in range(n):
            ahead[j] = mass[0] * self.model.transmat[0, j]
        for i in range(1, n):
            for j in range(n):
                ahead[j] += mass[i] * self.model.transmat[i, j]
    return stop


cdef void backward(StateCount *tag, Filter self) noexcept nogil:
    """The last line of the paper's growing triangle of weights, and J with it."""
    cdef Py_ssize_t i, j, t, n = count_states(tag, self.model)
    cdef double[STATE_CAPACITY] weight, ratio
    cdef double total, jump
    for i in range(n):
        weight[i] = self.filtered[self.size, i]
        for j in range(n):
            self.jumps[i, j] = 0.0
    for t in range(self.size - 1, -1, -1):
        for j in range(n):
            self.weights[t, j] = weight[j]
        if self.begins(t):
            for i in range(n):
                weight[i] = self.filtered[t, i]
            continue
        for j in range(n):
            total = 1e-305  # an unreachable state has weight 0, and must not give 0 / 0
            for i in range(n):
                total += self.filtered[t, i] * self.model.transmat[i, j]
            ratio[j] = weight[j] * (1.0 / total)
        for i in range(n):
            total = 0.0
            for j in range(n):
                jump = self.filtered[t, i] * self.model.transmat[i, j] * ratio[j]
                self.jumps[i, j] += jump
                total += jump
            weight[i] = total
