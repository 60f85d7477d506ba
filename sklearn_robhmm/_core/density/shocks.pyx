"""A large move is an error or a real shock, and the density mixes both until later rows decide.

If it is real, the conditional volatility is wider for a while. The probability of that starts at
the share of earlier shocks that proved real, and then follows Bayes' rule. What follows a lone
jump among several features hardly depends on its size, so that counts only up to `lone_square`.
"""

cimport cython
from libc.math cimport NAN, fabs, isnan, log, sqrt

from ..block cimport EMPTY, inlier_proba, is_cell_outlier
from ..buffers cimport clamp, clear, copy, export, multiply_by, read
from ..constants cimport MEDIAN_CHI_SQUARE
from .residuals cimport clip_regressor, conditional_mean

# A move of z scales, beyond 4, adds 0.3 (z^2 - 16) squared scales, which decay by 0.7 a row. On
# daily returns, thresholds from 4 to 6, and a smaller gain with a slower decay, are within 0.0005
# of log-likelihood a row.
cdef double THRESHOLD = 16.0
cdef double VARIANCE_GAIN = 0.3
cdef double DECAY = 0.7
# No move widens a forecast more than one of 100 conditional scales does.
cdef double LARGEST_SQUARE = 1e4
# A shock is dropped below this weight, or once it adds less than this to every squared scale.
cdef double LEAST_WEIGHT = 1e-3
cdef double LEAST_VARIANCE = 0.1
# The largest move in 18 markets, the Swiss franc's in 2015, was of 63 long-run scales. A larger one
# counts for less, and from the second size on for nothing.
cdef double LARGEST_REAL = 65.0
cdef double IMPOSSIBLE = 100.0


cdef inline double credit(double size) noexcept nogil:
    return clamp((IMPOSSIBLE - size) / (IMPOSSIBLE - LARGEST_REAL), 0.0, 1.0)


@cython.final
cdef class Shocks(Owner):
    def __init__(self, Block block, shock_history):
        cdef Py_ssize_t d = block.model.d
        self.block, self.model, self.template = block, block.model, shock_history
        self.n_real = self.copy(shock_history.n_real, N_KINDS)
        self.n_resolved = self.copy(shock_history.n_resolved, N_KINDS)
        self.variance, self.squares, self.units = self.zeros(d), self.zeros(d), self.zeros(d)
        self.lone_square = LARGEST_SQUARE
        if block.model.n_modelled > 1:
            self.lone_square = shock_history.lone_square
        self.reversals = Reversals(block, shock_history)
        block.allocate_shocks()

    cdef int begin(self, filter_state) except -1:
        shock = filter_state.shock
        self.restart()
        if shock is not None:
            self.weight, self.kind = shock.weight, SHARED if shock.shared else SINGLE
            read(shock.variance, self.variance, self.model.d)
        return self.reversals.begin(filter_state.jumps)

    cdef dict filter_state(self):
        shock = None
        if self.weight:
            variance = export(self.variance, (self.model.d,))
            shock = self.template.make_shock(
                weight=self.weight, variance=variance, shared=self.kind == SHARED
            )
        return {"shock": shock, "jumps": self.reversals.filter_state()}

    cdef record(self):
        return self.reversals.record(self.template)._replace(
            n_real=export(self.n_real, (N_KINDS,)), n_resolved=export(self.n_resolved, (N_KINDS,))
        )

    cdef void copy_filter_state(self, Shocks other) noexcept nogil:
        self.weight, self.kind = other.weight, other.kind
        copy(other.variance, self.variance, self.model.d)
        self.reversals.pending = other.reversals.pending
        copy(other.reversals.jumps, self.reversals.jumps, self.model.d)

    cdef void restart(self) noexcept nogil:
        self.weight = 0.0
        clear(self.variance, self.model.d)

    cdef void prepare(self, Py_ssize_t t) noexcept nogil:
        """Set row t's widened volatility, after its plain one has been set."""
        cdef Py_ssize_t a, k
        cdef double ratio
        self.block.shock_weights[t] = self.weight
        if self.weight:
            for a in range(self.model.d):
                k = a * self.block.stride + t
                ratio = 1.0 + self.variance[a] * self.block.inverse_scales[k] ** 2
                self.block.wide_log_scales[k] = self.block.log_scales[k] + 0.5 * log(ratio)
                self.block.wide_inverse_scales[k] = self.block.inverse_scales[k] / sqrt(ratio)

    cdef void observe(self, Py_ssize_t t, const double *proba) noexcept nogil:
        """Update the shock from row t, whose filtered probabilities are `proba`, (n,)."""
        cdef bint seen = self.block.kinds[t] != EMPTY, large
        cdef bint taken_back = self.reversals.pending and self.reversals.judge(t, proba)
        if self.weight and seen:
            self.update_weight(t, proba)
        if self.weight and taken_back:
            self.cancel()
        large = seen and self.measure(t, proba, taken_back)
        if self.weight:
            multiply_by(self.variance, DECAY, self.model.d)
            if self.weight < LEAST_WEIGHT or self.has_faded(t):
                self.resolve()
        if large:
            self.add_shock()

    cdef void cancel(self) noexcept nogil:
        """Drop the variance of the cells whose jump was taken back. It was not real."""
        cdef Py_ssize_t a
        cdef double removed = 0.0, left = 0.0
        for a in range(self.model.d):
            if self.reversals.proba[a] > 0.5:
                removed, self.variance[a] = removed + self.variance[a], 0.0
            left += self.variance[a]
        if removed and not left:
            self.weight = 0.5 * LEAST_WEIGHT

    cdef bint has_faded(self, Py_ssize_t t) noexcept nogil:
        cdef Py_ssize_t a
        for a in range(self.model.d):
            if (
                self.variance[a] * self.block.inverse_scales[a * self.block.stride + t] ** 2
                > LEAST_VARIANCE
            ):
                return False
        return True

    cdef void update_weight(self, Py_ssize_t t, const double *proba) noexcept nogil:
        """Apply Bayes' rule. An outlier is equally likely with and without a real shock."""
        cdef Py_ssize_t i
        cdef double inlier, weight = 0.0
        for i in range(self.model.n):
            inlier = inlier_proba(self.block, i, t)
            weight += proba[i] * (inlier * self.block.wide_proba[i] + (1.0 - inlier) * self.weight)
        # The weight stays inside (0, 1), so that a later row can still reverse it.
        self.weight = clamp(weight, 1e-300, 1.0 - 1e-12)

    cdef void resolve(self) noexcept nogil:
        """Count the pending shock's outcome, and drop it."""
        self.new_real[self.kind] += self.weight
        self.new_resolved[self.kind] += 1.0
        self.restart()

    cdef bint measure(self, Py_ssize_t t, const double *proba, bint taken_back) noexcept nogil:
        """Write each cell's squared standardised residual; return whether any could be a shock.

        The scale includes the pending shock by its weight, so that turbulence does not keep
        starting new shocks. If a jump was `taken_back`, the cells that did so start nothing.
        """
        cdef Py_ssize_t a, i, d = self.model.d
        cdef double move, shape, largest = 0.0
        for a in range(d):
            move = self.block.inverse_scales[a * self.block.stride + t]
            self.units[a] = 1.0 / (move * move) + self.weight * self.variance[a]
            self.squares[a] = NAN
            if isnan(self.block.columns[a * self.block.stride + t]):
                if not is_cell_outlier(self.block, a, t):
                    continue
            if taken_back and self.reversals.proba[a] > 0.5:
                continue
            move, shape = self.block.rows[t * self.model.width + a], 0.0
            for i in range(self.model.n):
                move -= proba[i] * conditional_mean(self.block, self.model.states + i, a, t)
                shape += proba[i] * self.model.states[i].shape[a * d + a]
            self.squares[a] = min(move * move / (shape * self.units[a]), LARGEST_SQUARE)
            if self.squares[a] > THRESHOLD:
                if self.reversals.share and self.model.has_outliers:
                    self.reversals.jumps[a], self.reversals.pending = clip_regressor(move), True
                self.squares[a] *= credit(fabs(move) / sqrt(shape * max(self.units[a], 1.0)))
            largest = max(largest, self.squares[a])
        return largest > THRESHOLD * (MEDIAN_CHI_SQUARE if d > 1 else 1.0)

    cdef double shared_square(self) noexcept nogil:
        """Return the squared size of a move that most cells made, or 0 if that is no shock."""
        cdef Py_ssize_t a, b, n_large = 0, n_seen = 0, n_beyond
        cdef double median = 0.0
        for a in range(self.model.d):
            n_seen += not isnan(self.squares[a])
            n_large += self.squares[a] > THRESHOLD * MEDIAN_CHI_SQUARE
        if n_seen < 2 or 2 * n_large <= n_seen:
            return 0.0
        for a in range(self.model.d):
            if self.squares[a] > median:
                n_beyond = 0
                for b in range(self.model.d):
                    n_beyond += self.squares[b] >= self.squares[a]
                if 2 * n_beyond > n_seen:
                    median = self.squares[a]
        return min(median / MEDIAN_CHI_SQUARE, LARGEST_SQUARE)

    cdef void add_shock(self) noexcept nogil:
        """Merge a new shock with the pending one. The larger in expectation sets the weight."""
        cdef Py_ssize_t a, d = self.model.d
        cdef double shared = self.shared_square(), new = 0.0, old = 0.0
        cdef int kind = SHARED if shared else SINGLE
        # Laplace's rule of succession.
        cdef double share = (self.n_real[kind] + 1.0) / (self.n_resolved[kind] + 2.0)
        for a in range(d):
            if not self.squares[a] > shared:
                self.squares[a] = shared * self.model.modelled[a]
            elif not shared:
                self.squares[a] = min(self.squares[a], self.lone_square)
            self.squares[a] = VARIANCE_GAIN * max(self.squares[a] - THRESHOLD, 0.0) * self.units[a]
            new += share * self.squares[a] / self.units[a]
            old += self.weight * self.variance[a] / self.units[a]
        if new == 0.0:
            return
        if new <= old:
            for a in range(d):
                self.variance[a] += min(share / self.weight, 1.0) * self.squares[a]
            return
        for a in range(d):
            self.squares[a] += min(self.weight / share, 1.0) * self.variance[a]
        if self.weight:
            self.resolve()
        copy(self.squares, self.variance, d)
        self.weight, self.kind = share, kind

    cdef void accumulate(self, double forgetting) noexcept nogil:
        """Decay the counts of outcomes, and add those since the last call."""
        cdef int kind
        self.reversals.accumulate(forgetting)
        for kind in range(N_KINDS):
            self.n_real[kind] = forgetting * self.n_real[kind] + self.new_real[kind]
            self.n_resolved[kind] = forgetting * self.n_resolved[kind] + self.new_resolved[kind]
            self.new_real[kind] = self.new_resolved[kind] = 0.0
