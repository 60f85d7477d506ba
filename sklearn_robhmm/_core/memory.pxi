# What the stream remembers, and how it lets go of it: by decay, and when a state drifts.

# Drift is judged over about this many of a state's own rows.
cdef double DRIFT_WINDOW = 300.0
# The weight, in rows, below which drift does not cut a state, and with which a revived one starts.
cdef double YOUNG = 30.0


@cython.final
cdef class Memory:
    """The decayed sums, changed in place. `State` in `_state.py` describes them."""

    cdef Model model
    cdef double half_life, auto_power, n_rows, pause, outlier_run, outlier_rows, observed_rows
    cdef double spot_votes, probation
    cdef double[::1] occupation, support, drift_weight, idle
    cdef double[:, ::1] jumps, prior_jumps, drift, old_means
    cdef double[:, :, ::1] old_covariances

    def __init__(self, Model model, state, settings):
        self.model = model
        self.half_life, self.auto_power = settings.half_life, settings.auto_power
        self.n_rows, self.pause, self.outlier_run = state.n_rows, state.pause, state.outlier_run
        self.outlier_rows, self.observed_rows = state.outlier_rows, state.observed_rows
        self.spot_votes, self.probation = state.spot_votes, state.probation
        self.occupation, self.support = state.occupation.copy(), state.support.copy()
        self.jumps, self.prior_jumps = state.jumps.copy(), state.prior_jumps.copy()
        self.drift, self.drift_weight = state.drift.copy(), state.drift_weight.copy()
        self.idle = state.idle.copy()
        self.old_means = empty((model.n, model.d))
        self.old_covariances = empty((model.n, model.d, model.d))

    cdef sums(self):
        return {
            "occupation": asarray(self.occupation),
            "support": asarray(self.support),
            "jumps": asarray(self.jumps),
            "prior_jumps": asarray(self.prior_jumps),
            "drift": asarray(self.drift),
            "drift_weight": asarray(self.drift_weight),
            "idle": asarray(self.idle),
            "n_rows": self.n_rows,
            "pause": self.pause,
            "outlier_run": self.outlier_run,
            "outlier_rows": self.outlier_rows,
            "observed_rows": self.observed_rows,
            "spot_votes": self.spot_votes,
        }

    cdef void decay(self, Py_ssize_t size) noexcept nogil:
        cdef double factor = 0.0
        self.n_rows += size
        self.pause = max(self.pause - size, 0.0)
        if self.auto_power > 0.0:
            factor = pow(1.0 - size / self.n_rows, self.auto_power)
        elif self.half_life > 0.0:
            factor = exp2(-size / self.half_life)
        self.scale(factor)
        self.spot_votes *= factor

    cdef void scale(self, double factor) noexcept nogil:
        cdef Py_ssize_t i, j
        self.outlier_rows *= factor
        self.observed_rows *= factor
        for i in range(self.model.n):
            self.occupation[i] *= factor
            self.support[i] *= factor
            for j in range(self.model.n):
                self.jumps[i, j] *= factor
                # Left alone, the prior would decay into subnormal numbers, which are slow.
                self.prior_jumps[i, j] *= factor if self.prior_jumps[i, j] > 1e-30 else 0.0

    cdef void add(self, Filter filter) noexcept nogil:
        """Add a smoothed block's O and J."""
        cdef Py_ssize_t i, j, t
        cdef double total, most
        for i in range(self.model.n):
            total = most = 0.0
            for t in range(filter.size):
                total += filter.weights[t, i]
                most = max(most, filter.weights[t, i])
            self.idle[i] = 0.0 if most > 0.5 else self.idle[i] + filter.size
            self.occupation[i] += total
            for j in range(self.model.n):
                self.jumps[i, j] += filter.jumps[i, j]

    cdef void remember_parameters(self) noexcept nogil:
        cdef Py_ssize_t i, a
        for i in range(self.model.n):
            copy_matrix(self.model.covariances, i, self.old_covariances, i)
            for a in range(self.model.d):
                self.old_means[i, a] = self.model.means[i, a]

    cdef double strain(self, Py_ssize_t i, double gained) noexcept nogil:
        """Take in state i's step, and return its drift relative to what chance explains.

        Under a steady law the steps, times the weight they were divided by, are a martingale.
        Their recent sum is compared with its variance. The threshold grows with the weight at
        stake, as BIC's does, so that false alarms die out in a long stream.
        """
        cdef Py_ssize_t a, d = self.model.d
        cdef double old, move, location = 0.0, scale = 0.0, reach = 3.0 * gained
        cdef double keep = DRIFT_WINDOW / (DRIFT_WINDOW + gained)
        self.drift_weight[i] = keep * keep * self.drift_weight[i] + gained
        for a in range(d):
            old = self.old_covariances[i, a, a]
            move = self.support[i] * (self.model.means[i, a] - self.old_means[i, a]) / sqrt(old)
            self.drift[i, a] = keep * self.drift[i, a] + max(-reach, min(move, reach))
            location += self.drift[i, a] * self.drift[i, a]
            move = self.support[i] * 0.5 * log(self.model.covariances[i, a, a] / old)
            self.drift[i, d + a] = keep * self.drift[i, d + a] + max(-reach, min(move, reach))
            scale += self.drift[i, d + a] * self.drift[i, d + a]
        # A row's influence has variance 1 on the location and 1/2 on the log scale. The added
        # rows keep a state with next to no weight from raising an alarm.
        return max(location, 2.0 * scale) / (
            d * (self.drift_weight[i] + 10.0) * 2.0 * log(self.support[i] + DRIFT_WINDOW)
        )

    cdef inline bint on_probation(self) noexcept nogil:
        """Whether the stream is young enough for drift to mean that its start was untypical."""
        return self.n_rows <= self.probation

    cdef void carry_down(self, Py_ssize_t i, double strain) noexcept nogil:
        """When state i drifts narrower, take the much wider states that are out of use along.

        They get no rows to learn from, so after a turbulent start they would stay too wide for
        years. Later in a stream this would be wrong: a lull says nothing about the next crisis.
        """
        cdef Py_ssize_t j, a, b, d = self.model.d
        cdef double factor, step = 0.0, direction = 0.0
        for a in range(d):
            step += log(self.model.covariances[i, a, a] / self.old_covariances[i, a, a]) / d
            direction += self.drift[i, d + a]
        factor = exp(step * min(strain - 1.0, 1.0))
        for j in range(self.model.n):
            if direction < 0.0 and self.idle[j] > 0.0 and self.envelops(j, i, factor):
                for a in range(d):
                    self.model.means[j, a] += (1.0 - sqrt(factor)) * (
                        self.model.means[i, a] - self.model.means[j, a]
                    )
                    for b in range(d):
                        self.model.covariances[j, a, b] *= factor

    cdef bint envelops(self, Py_ssize_t j, Py_ssize_t i, double factor) noexcept nogil:
        """Whether state j, with its covariance times `factor`, covers state i twice over."""
        cdef Py_ssize_t a
        cdef double gap, variance
        for a in range(self.model.d):
            gap = self.model.means[j, a] - self.model.means[i, a]
            variance = factor * self.model.covariances[j, a, a]
            if self.model.modelled[a] and variance < max(
                4.0 * self.model.covariances[i, a, a], gap * gap
            ):
                return False
        return True

    cdef void loosen(self, Py_ssize_t i, double gained, double strain) noexcept nogil:
        """Treat excess drift as a Kalman filter treats process noise: add it to the variance."""
        cdef double excess = (strain - 1.0) * (strain if self.on_probation() else 1.0)
        cdef double noise = gained * excess / (DRIFT_WINDOW * DRIFT_WINDOW)
        cdef double least = min(self.support[i], YOUNG + 2.0 * self.model.d)
        cdef double factor = max(least / self.support[i], 1.0 / (1.0 + noise * self.support[i]))
        cdef Py_ssize_t j
        self.support[i] *= factor
        self.occupation[i] *= factor
        for j in range(self.model.n):
            self.jumps[i, j] *= factor
