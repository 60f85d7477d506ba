# The two ways to learn: batch by batch along a stream, and by repeated passes over stored rows.

# Pseudo-counts for staying in a state; those for leaving are at most 0.1. Overlapping states that
# switch fast lie on a plateau of the likelihood, which a growing memory would never get off.
cdef double AUTO_STAYS = 10.0
# The rate of ties is averaged over about this many rows. A longer run of one value is flat.
cdef double TIE_WINDOW = 200.0
cdef double FLAT_RUN = 20.0


@cython.final
cdef class Learner:
    cdef Model model
    cdef Filter filter
    cdef Update update
    cdef Memory memory
    cdef Revival revival
    cdef double[:, ::1] ties

    def __init__(self, state, settings, starts, Py_ssize_t capacity, bint hard):
        self.model = Model(state, settings.clip_level, hard)
        self.filter = Filter(self.model, capacity, settings, True).begin(starts, state.proba)
        self.update = Update(self.filter, settings)
        self.memory = Memory(self.model, state, settings)
        self.revival = Revival(self.memory, self.filter, settings)
        self.ties = state.ties.copy()

    cdef changes(self):
        proba = self.filter.law()
        return dict(
            self.model.parameters(), **self.memory.sums(), proba=proba, ties=asarray(self.ties)
        )

    cdef void learn_batch(self) noexcept nogil:
        """Update everything from the batch that the filter has just run over."""
        cdef Py_ssize_t i, strained = -1, n = self.model.n
        cdef double gained, strain, worst = 0.0
        cdef bint remembers = self.memory.half_life > 0.0
        if self.filter.densities.n_observed == 0:
            # A gap teaches nothing, so it must not push out what is known.
            self.filter.carry()
            return
        self.filter.smooth()
        self.filter.carry()
        self.memory.decay(self.filter.size)
        self.memory.add(self.filter)
        self.memory.remember_parameters()
        weigh_rows(self.update, self.memory)
        self.track_ties()
        for i in range(n):
            gained = self.update.gained[i]
            self.memory.support[i] += gained
            if remembers:
                # However long a state has been idle, a trace of weight must not move it far.
                self.memory.support[i] = max(self.memory.support[i], self.model.d + 1.0)
            self.update.step(i, self.memory.support[i], 0.0)
            if remembers:
                strain = self.memory.strain(i, gained)
                if strain > 1.0 and self.memory.auto_power > 0.0:
                    self.memory.loosen(i, gained, strain)
                if strain >= worst:
                    strained, worst = i, strain
            elif self.update.robust:
                self.tether(i)
        if worst > 1.0 and self.memory.auto_power > 0.0 and self.memory.on_probation():
            self.memory.carry_down(strained, worst)
        if strained >= 0 and not self.revival.revive(strained, worst):
            self.revival.keep_order()
        self.model.set_spotted(spot_is_elected(self.memory.spot_votes, self.memory.observed_rows))
        estimate_transitions(
            self.model, self.memory.jumps, self.memory.prior_jumps, self.memory.occupation,
            self.prior_stays(),
        )
        self.filter.densities.parameters_changed()

    cdef double prior_stays(self) noexcept nogil:
        if self.memory.auto_power > 0.0:
            return AUTO_STAYS
        return 1.0 if self.memory.half_life > 0.0 else 1e-6

    cdef void tether(self, Py_ssize_t i) noexcept nogil:
        """Keep state i's mean from moving off beyond the batch's range, widened twice each way.

        Without memory, a state much wider than its rows steps right across them, is widened by
        the miss, and so swings out to infinity.
        """
        cdef Py_ssize_t a, t
        cdef double low, high, value, old
        for a in range(self.model.d):
            low, high = INFINITY, -INFINITY
            for t in range(self.filter.size):
                value = self.filter.densities.columns[a, t]
                if not isnan(value):
                    low, high = min(low, value), max(high, value)
            if low <= high:
                old, value = self.memory.old_means[i, a], 2.0 * (high - low)
                low, high = min(low - value, old), max(high + value, old)
                self.model.means[i, a] = min(max(self.model.means[i, a], low), high)

    cdef void track_ties(self) noexcept nogil:
        cdef Py_ssize_t a, t
        cdef double value, last, run, rate, move
        for a in range(self.model.d):
            last, run = self.ties[0, a], self.ties[1, a]
            rate, move = self.ties[2, a], self.ties[3, a]
            for t in range(self.filter.size):
                value = self.filter.densities.columns[a, t]
                if value == last:
                    run += 1.0
                    rate += (1.0 - rate) * (1.0 / TIE_WINDOW)
                elif not isnan(value):
                    run = 0.0
                    rate *= 1.0 - 1.0 / TIE_WINDOW
                    move += (min(fabs(value - last), 3.0 * move) - move) * (4.0 / TIE_WINDOW)
                    last = value
            self.ties[0, a], self.ties[1, a] = last, run
            self.ties[2, a] = rate if rate > 1e-30 else 0.0
            # Kept within the floats, and off 0, from which it could not grow.
            self.ties[3, a] = min(max(move, 1e-6 * sqrt(self.model.floor[a])), 1e140)
            self.update.set_tie_floor(a, 1.0 if run >= FLAT_RUN else rate, self.ties[3, a])

    cdef double expect(self, const double[:, ::1] X) except? -1.0 nogil:
        """The E-step over all of X, whose sums replace the stored ones; return the mean score."""
        cdef Py_ssize_t i, t
        cdef double score, surplus = surplus_outliers(self.memory)
        self.filter.start, self.filter.size = 0, X.shape[0]
        self.filter.densities.evaluate(X, 0, X.shape[0])
        allow_for_surplus(self.filter.densities, surplus)
        self.filter.recurse()
        self.filter.smooth()
        self.memory.scale(0.0)
        self.memory.add(self.filter)
        for i in range(self.model.n):
            self.update.gained[i] = 0.0
        for t in range(X.shape[0]):
            if self.filter.densities.kinds[t] != EMPTY:
                self.memory.outlier_rows += self.update.discount(t, True)
        self.memory.observed_rows = self.filter.densities.n_observed
        for i in range(self.model.n):
            self.memory.support[i] = self.update.gained[i]
        score = self.filter.log_densities() / max(self.filter.densities.n_observed, 1)
        # Raising h added about this much mass to the density.
        return score - log1p(surplus)

    cdef void maximise(self, bint cautious) noexcept nogil:
        """The M-step after `expect`.

        `cautious` is for the warm-up: it shrinks correlations that rest on few rows, and uses
        the stream's pseudo-counts.
        """
        cdef Py_ssize_t i, a, d = self.model.d
        cdef double support, thinness
        for a in range(d):
            self.update.set_tie_floor(a, self.ties[2, a], self.ties[3, a])
        for i in range(self.model.n):
            support = self.memory.support[i]
            # Exactly 0 with enough rows: in duplicated columns even a trace would outweigh the
            # floor, by more in one state than another, and so decide the filter.
            thinness = max(min(d / (support + NO_WEIGHT), 1.0) - 0.1, 0.0) if cautious else 0.0
            # A one-step update can overshoot where the closed form cannot.
            support = max(support, d + 1.0) if self.update.robust else support
            self.update.step(i, support, 0.5 * thinness * thinness)
        estimate_transitions(
            self.model, self.memory.jumps, self.memory.prior_jumps, self.memory.occupation,
            self.prior_stays() if cautious and self.memory.auto_power > 0.0 else 1.0,
        )
        self.filter.densities.parameters_changed()
