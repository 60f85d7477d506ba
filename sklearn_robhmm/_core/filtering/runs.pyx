"""A run of rows beyond every state gets the label of the nearest state.

An outlier is equally likely in every state, so the filter alone would drift to the usual one, and
call the worst crisis calm. The tilt comes after the row is scored, and changes no row's density.
"""

cimport cython
from libc.math cimport INFINITY, isnan, log, sqrt

from ..block cimport EMPTY, OUTLIER_PEAK, is_beyond_states
from ..buffers cimport clamp
from ..density.residuals cimport conditional_mean, inverse_scale
from ..model cimport Distribution

# From this row of a run on, the other states' probabilities are multiplied by this factor.
cdef Py_ssize_t FIRST_TILTED = 5
cdef double TILT = 1e-4
# The distance to a state is that to its edge, this many scales from its mean. The Mahalanobis
# distance would give a far level to whichever state happens to be a little wider.
cdef double EDGE = 3.0


@cython.final
cdef class Runs(Owner):
    def __init__(self, Block block):
        self.block, self.model = block, block.model
        self.nearest = <int *> self.allocate(block.stride, sizeof(int))

    cdef Py_ssize_t scan(self, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        """Follow these rows of one sequence, and stop after the first that is to be tilted."""
        cdef Py_ssize_t t
        cdef const double *outlier = self.block.outlier
        cdef int *nearest = self.nearest
        for t in range(start, stop):
            nearest[t] = -1
        for t in range(start, stop):
            if outlier[t] < OUTLIER_PEAK and not self.length:
                continue
            if not is_beyond_states(self.block, t):
                if self.length and self.block.kinds[t] != EMPTY:
                    self.length, self.last_mean = 0, 0.0
            elif self.extend(t):
                self.nearest[t] = self.nearest_state(t)
                return t + 1
        return stop

    cdef bint extend(self, Py_ssize_t t) noexcept nogil:
        """Count row t unless it repeats the last, and return whether the run is long enough."""
        cdef Py_ssize_t a
        cdef double value, total = 0.0
        for a in range(self.model.d):
            value = self.block.rows[t * self.model.width + a]
            if self.model.modelled[a] and not isnan(value):
                total += value / self.model.d
        if self.length == 0 or total != self.last_mean:
            self.length, self.last_mean = min(self.length + 1, FIRST_TILTED), total
        return self.length == FIRST_TILTED

    cdef int nearest_state(self, Py_ssize_t t) noexcept nogil:
        """Distances are in the units of the Cauchy component, which all the states share."""
        cdef Py_ssize_t a, i, best = 0
        cdef double value, unit, centre, distance, width, least = INFINITY
        cdef Distribution *states = self.model.states
        cdef Distribution *cauchy = &self.model.cauchy
        for i in range(self.model.n):
            distance = width = 0.0
            for a in range(self.model.d):
                value = self.block.columns[a * self.block.stride + t]
                if isnan(value):
                    continue
                unit, centre = cauchy.scales[a], conditional_mean(self.block, cauchy, a, t)
                # Further out, rounding would hide the differences between the states.
                value = clamp((value - centre) / unit, -1e6, 1e6)
                value += (centre - conditional_mean(self.block, states + i, a, t)) / unit
                distance += value * value
                width += (states[i].scales[a] / inverse_scale(self.block, a, t) / unit) ** 2
            value = sqrt(distance) - EDGE * sqrt(width)
            if value < least:
                best, least = i, value
        return <int> best

    cdef double log_tilt(self, Py_ssize_t i, Py_ssize_t t) noexcept nogil:
        return log(TILT) if 0 <= self.nearest[t] != i else 0.0

    cdef void tilt(self, Py_ssize_t t, double *proba) noexcept nogil:
        """Tilt row t's filtered probabilities, (n,)."""
        cdef Py_ssize_t i
        cdef double mass = 0.0
        for i in range(self.model.n):
            proba[i] *= 1.0 if i == self.nearest[t] else TILT
            mass += proba[i]
        for i in range(self.model.n):
            proba[i] /= mass
