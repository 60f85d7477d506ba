"""One wrong price is two wrong returns, of which the second takes the first back.

So the row after a jump has one more kind of outlier, which is centred on the opposite deviation
from the mean. If most cells jumped it is a component of the whole row's outlier distribution, and
otherwise of each such cell's. Its share is that of the earlier jumps that were taken back.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isnan, log, log1p

from ..block cimport outlier_proba
from ..buffers cimport clear, export, read
from .residuals cimport conditional_mean, inverse_scale
from .student_t cimport log_constant, neg_log_kernel

# The prior counts as so many jumps, of which this share was taken back. Real markets take back
# about 5% of their largest moves.
cdef double PRIOR_JUMPS = 10.0
cdef double PRIOR_SHARE = 0.05


@cython.final
cdef class Reversals(Owner):
    def __init__(self, Block block, shock_history):
        cdef Py_ssize_t d = block.model.d
        self.block, self.model, self.share = block, block.model, shock_history.reversal_share
        self.n_jumps, self.n_reversed = shock_history.n_jumps, shock_history.n_reversed
        self.jumps, self.proba, self.logs = self.zeros(d), self.zeros(d), self.zeros(d)

    cdef int begin(self, jumps) except -1:
        self.restart()
        if jumps is not None:
            read(jumps, self.jumps, self.model.d)
            self.pending = True
        return 0

    cdef filter_state(self):
        return export(self.jumps, (self.model.d,)) if self.pending else None

    cdef record(self, template):
        return template._replace(
            reversal_share=self.share, n_jumps=self.n_jumps, n_reversed=self.n_reversed
        )

    cdef void restart(self) noexcept nogil:
        self.pending, self.block.n_reversible = False, 0
        clear(self.jumps, self.model.d)

    cdef void weigh(self, Py_ssize_t t, const double *before) noexcept nogil:
        """Give the block row t's log densities as a reversal, times the prior odds of one.

        `before`, (n,), holds the filtered probabilities of the row that jumped.
        """
        cdef Py_ssize_t a, i, n_seen = 0, n_jumped = 0, d = self.model.d
        cdef double gap, variance, whole = 0.0, inverse_dof = self.model.states[0].inverse_dof
        cdef double log_odds = log(self.share) - log1p(-self.share)
        for a in range(d):
            gap, variance = self.block.columns[a * self.block.stride + t], 0.0
            self.logs[a] = -INFINITY
            if isnan(gap):
                self.jumps[a] = 0.0
                continue
            for i in range(self.model.n):
                gap -= before[i] * conditional_mean(self.block, self.model.states + i, a, t)
                variance += before[i] * self.model.states[i].shape[a * d + a]
            # The sum of the two returns has the noise of both rows.
            variance *= 2.0 / inverse_scale(self.block, a, t) ** 2
            self.logs[a] = log_constant(inverse_dof, 1) - 0.5 * log(variance) - neg_log_kernel(
                inverse_dof, 1, (gap + self.jumps[a]) ** 2 / variance
            )
            whole += self.logs[a]
            n_seen, n_jumped = n_seen + 1, n_jumped + (self.jumps[a] != 0.0)
            # A cell that is nearer to the mean is not worth trying.
            self.logs[a] += log_odds if fabs(gap + self.jumps[a]) < fabs(gap) else -INFINITY
        self.block.log_no_reversal = log1p(-self.share)
        if self.model.has_cells and 2 * n_jumped <= n_seen:
            self.block.n_reversible, self.block.reversal_logs = n_jumped, self.logs
        else:
            self.block.n_reversible, self.block.reversal_logs = n_jumped > 0, NULL
            self.block.row_reversal_log = whole + log_odds

    cdef bint judge(self, Py_ssize_t t, const double *proba) noexcept nogil:
        """Write `proba` for row t and count it, forget the jumps, and say if any was taken back."""
        cdef Py_ssize_t a, i, d = self.model.d
        cdef double whole = 0.0
        cdef bint any_reversed = False, by_cell = self.block.reversal_logs != NULL
        if self.block.n_reversible and not by_cell:
            for i in range(self.model.n):
                whole += proba[i] * outlier_proba(self.block, i, t)
            whole *= self.block.reversal_part
            self.new_reversed += whole
        for a in range(d if self.block.n_reversible else 0):
            self.proba[a] = whole
            if by_cell and self.logs[a] > -INFINITY:
                self.proba[a] = self.block.cell_outliers[t * d + a]
                self.new_reversed += self.proba[a]
            any_reversed = any_reversed or self.proba[a] > 0.5
        self.new_jumps += self.block.n_reversible
        self.restart()
        return any_reversed

    cdef void accumulate(self, double forgetting) noexcept nogil:
        """Decay the counts, add those since the last call, and estimate the share."""
        self.n_jumps = forgetting * self.n_jumps + self.new_jumps
        self.n_reversed = forgetting * self.n_reversed + self.new_reversed
        self.new_jumps = self.new_reversed = 0.0
        self.share = (self.n_reversed + PRIOR_JUMPS * PRIOR_SHARE) / (self.n_jumps + PRIOR_JUMPS)
