"""Cellwise outliers. With a small probability, each cell is replaced by a Cauchy draw.

The density is a sum over the subsets of cells that could be outliers. One term is kept, so the
score is a lower bound. It is the best subset along a greedy path, under the state that fits the row
best.
"""

cimport cython
from libc.math cimport INFINITY, M_PI, NAN, exp, fabs, isnan, log, log1p, sqrt

from ..block cimport IRREGULAR
from ..buffers cimport clamp, clear, copy, multiply_by
from ..dense cimport DENSE, apply_sweep, combine_rows, largest_ratio
from ..kernels cimport dot, log_add
from ..linalg cimport apply_symmetric
from .gaps cimport Stack
from .residuals cimport conditional_mean, inverse_scale
from .student_t cimport log_constant, neg_log_kernel

# The path goes on while a cell's squared standardised residual, given the other cells, exceeds
# this. It does not stop at the first loss, because under a t distribution outliers mask each other.
cdef double MIN_SQUARE = 10.0
# Residuals are clipped at this many standard deviations. Larger ones would not change the choice,
# and would cause cancellation.
cdef double LARGEST_RESIDUAL = 1e4


@cython.final
cdef class CellOutliers(Owner):
    def __init__(self, Distances distances):
        cdef Py_ssize_t i, d = distances.model.d, capacity = distances.block.stride
        self.distances, self.block, self.model = distances, distances.block, distances.model
        self.proba, self.row_proba = self.zeros(capacity * d), self.zeros(capacity)
        self.block.cell_outliers = self.proba
        self.n_flagged = <int *> self.allocate(capacity, sizeof(int))
        self.row, self.precision_row, self.diagonal = self.zeros(d), self.zeros(d), self.zeros(d)
        self.gains = self.zeros(d)
        self.order = <Py_ssize_t *> self.allocate(d, sizeof(Py_ssize_t))
        self.all_sweeps = <Sweeps *> self.allocate(self.model.n, sizeof(Sweeps))
        for i in range(self.model.n):
            self.all_sweeps[i].cells = <Py_ssize_t *> self.allocate(d, sizeof(Py_ssize_t))
            self.all_sweeps[i].rows = self.zeros(d * d)

    cdef void parameters_changed(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.model.n):
            self.all_sweeps[i].size = 0

    cdef void screen(
        self, Py_ssize_t start, Py_ssize_t stop, const double *shell_logs
    ) noexcept nogil:
        """Examine the rows in which a whitened residual is too large for the cells' prior odds."""
        cdef Py_ssize_t i, t
        cdef double row_outlier_log, threshold = max(-1.5 * self.model.log_cell_outlier, MIN_SQUARE)
        cdef Term *best
        cdef Py_ssize_t n = self.model.n
        cdef Term *terms = self.block.terms
        clear(self.proba + start * self.model.d, (stop - start) * self.model.d)
        for t in range(start, stop):
            self.n_flagged[t], self.row_proba[t], best = 0, 0.0, terms
            self.log_factor = 0.0
            for i in range(1, n):
                best = terms + i if terms[i].logs[t] > best.logs[t] else best
            if best.largest[t] > threshold or self.next_reversal(0) >= 0:
                row_outlier_log = shell_logs[t] if shell_logs != NULL else -INFINITY
                for i in range(self.model.n, self.block.n_terms):
                    row_outlier_log = max(row_outlier_log, self.block.terms[i].logs[t])
                self.examine(best, t, row_outlier_log)

    cdef void examine(self, Term *term, Py_ssize_t t, double row_outlier_log) noexcept nogil:
        """Set row t's outlying cells aside, and correct its log densities.

        `row_outlier_log` is the largest log density of the row as an outlier in all its cells.
        """
        cdef Py_ssize_t a, i, j, last, count = self.choose(term, t), d = self.model.d
        cdef double log_factor = 0.0, gain = 0.0
        cdef Term *terms = self.block.terms
        if count == 0:
            return
        for j in range(count):
            gain += self.gains[j]
        for j in range(count):
            a = self.order[j]
            log_factor += self.log_outlier_density(a, t, 1e308)
            self.proba[t * d + a] = 1.0 / (1.0 + exp(-max(self.gains[j], gain / count)))
            self.block.columns[a * self.block.stride + t] = NAN
        self.distances.set_aside(t, 0, self.model.n)
        self.row_proba[t], last = 1.0 / (1.0 + exp(-gain)), self.model.n
        if row_outlier_log < term.logs[t] + log_factor:
            # From here on the cells count as missing, in the outlier distribution too.
            self.n_flagged[t], last = <int> count, self.block.n_terms
            self.distances.set_aside(t, self.model.n, last)
        self.log_factor = log_factor
        for i in range(last):
            terms[i].logs[t] += log_factor

    cdef Py_ssize_t choose(self, Term *term, Py_ssize_t t) noexcept nogil:
        """Write the path to `order` and `gains`; return how many of its cells to set aside."""
        cdef Py_ssize_t a, j, worst, n_seen, first = 0, count = 0, d = self.model.d
        cdef double value, limit, before, after
        cdef double inverse_dof = term.distribution.inverse_dof
        cdef double gain = 0.0, best = 0.0
        cdef const Stack *missing
        self.precision, self.n_removed = self.model.precision(term.distribution), 0
        self.sweeps = self.all_sweeps + (term - self.block.terms)
        copy(term.distribution.precision_diagonal, self.diagonal, d)
        self.load_row(term, t)
        if self.distances.gaps is None:
            for a in range(d):
                if isnan(self.block.columns[a * self.block.stride + t]):
                    self.marginalise(a)
        elif self.block.kinds[t] == IRREGULAR:
            missing = self.distances.gaps.select(term - self.block.terms, t)
            for j in range(missing.size):
                self.marginalise(missing.cells[j])
        n_seen = d - self.n_removed
        before = (
            log_constant(inverse_dof, n_seen) - neg_log_kernel(inverse_dof, n_seen, self.distance)
        )
        # At most half of the cells are set aside; beyond that the whole row is the outlier.
        for j in range(n_seen // 2):
            # Cells that may take a jump back go first, because its shock would hide them.
            worst = self.next_reversal(first)
            first = worst + 1 if worst >= 0 else d
            if worst < 0:
                worst = largest_ratio(self.precision_row, self.diagonal, MIN_SQUARE, d)
            if worst < 0:
                break
            value = inverse_scale(self.block, worst, t)
            limit = LARGEST_RESIDUAL * term.distribution.scales[worst] / value
            value = (
                self.log_outlier_density(worst, t, limit) - log(value * sqrt(self.diagonal[worst]))
            )
            self.marginalise(worst)
            after = log_constant(inverse_dof, n_seen - j - 1)
            after -= neg_log_kernel(inverse_dof, n_seen - j - 1, self.distance)
            self.order[j], self.gains[j] = (
                worst, value - self.model.log_cell_inlier + after - before
            )
            gain, before = gain + self.gains[j], after
            if gain > best:
                best, count = gain, j + 1
        return count

    cdef inline Py_ssize_t next_reversal(self, Py_ssize_t first) noexcept nogil:
        """Return the first cell from `first` on that may be a reversal, or -1."""
        cdef Py_ssize_t a
        if self.block.n_reversible and self.block.reversal_logs != NULL:
            for a in range(first, self.model.d):
                if self.block.reversal_logs[a] > -INFINITY:
                    return a
        return -1

    cdef void load_row(self, Term *term, Py_ssize_t t) noexcept nogil:
        """Set P u and the distance for row t. Any values will do for its missing cells."""
        cdef Py_ssize_t a, d = self.model.d
        cdef double value, limit
        if term.has_precision_row and term.distances[t] < LARGEST_RESIDUAL * LARGEST_RESIDUAL:
            copy(term.precision_row, self.precision_row, d)
            self.distance = term.distances[t]
            return
        for a in range(d):
            value = self.block.columns[a * self.block.stride + t]
            limit = LARGEST_RESIDUAL * term.distribution.scales[a]
            value = (
                (value - conditional_mean(self.block, term.distribution, a, t))
                * inverse_scale(self.block, a, t)
            )
            self.row[a] = 0.0 if isnan(value) else clamp(value, -limit, limit)
        apply_symmetric(self.precision, self.row, self.precision_row, d)
        self.distance = dot(self.row, self.precision_row, d)

    cdef void marginalise(self, Py_ssize_t a) noexcept nogil:
        """Marginalise cell a out of the distance, P u and the diagonal of P, by one sweep."""
        cdef Py_ssize_t j = self.n_removed, d = self.model.d
        cdef Sweeps *sweeps = self.sweeps
        cdef double *sweep = sweeps.rows + j * d
        cdef double inverse = 1.0 / sqrt(max(self.diagonal[a], 1e-14 * self.precision[a * d + a]))
        cdef double entry = self.precision_row[a] * inverse
        if j >= sweeps.size or sweeps.cells[j] != a:
            sweeps.cells[j], sweeps.size = a, j + 1
            copy(self.precision + a * d, sweep, d)
            combine_rows(-1.0, sweeps.rows + a, d, sweeps.rows, d, j, d, DENSE, sweep)
            multiply_by(sweep, inverse, d)
        apply_sweep(sweep, entry, self.precision_row, self.diagonal, d)
        self.diagonal[a], self.distance = 0.0, max(self.distance - entry * entry, 0.0)
        self.n_removed += 1

    cdef double log_outlier_density(self, Py_ssize_t a, Py_ssize_t t, double limit) noexcept nogil:
        """Return the log of the prior probability that cell a is an outlier, times its density."""
        cdef double value, scale = self.model.cauchy.scales[a]
        cdef double size = self.block.columns[a * self.block.stride + t]
        size = min(fabs(size - conditional_mean(self.block, &self.model.cauchy, a, t)), limit)
        if size > 1e100 * scale:
            value = self.model.log_cell_outlier + log(scale / M_PI) - 2.0 * log(size)
        else:
            value = self.model.log_cell_outlier - log(M_PI * scale) - log1p((size / scale) ** 2)
        if self.block.n_reversible and self.block.reversal_logs != NULL:
            return log_add(value, self.block.reversal_logs[a])
        return value
