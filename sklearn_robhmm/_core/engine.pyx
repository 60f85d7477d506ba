# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""The entry points of the compiled core. None of them changes its `state`.

`state` and `settings` are the records of `_state.py` and `_settings.py`. `X` is C-contiguous
float64 without infinities. `starts` marks the first row of each independent sequence, and may be
shorter than `X`. The parts are included rather than imported so that the compiler can inline
across them.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_MAX
from libc.math cimport (
    INFINITY, M_PI, NAN, copysign, exp, exp2, fabs, isnan, lgamma, log, log1p, pow, sqrt
)
from scipy.linalg.cython_blas cimport dgemm

from numpy import array, asarray, empty, zeros

include "linalg.pxi"
include "model.pxi"
include "marginal.pxi"
include "densities.pxi"
include "clipping.pxi"
include "filter.pxi"
include "update.pxi"
include "memory.pxi"
include "revival.pxi"
include "outliers.pxi"
include "learner.pxi"
include "record.pxi"

# Rows whose densities are computed together when no batch size dictates it; fits the L1 cache.
cdef Py_ssize_t BLOCK = 256

# Setting a filter up costs far more than one row does, so the last one is kept if it is small.
# A thread takes it out of the list while it uses it.
cdef list spare_filter = []
cdef Py_ssize_t LARGEST_KEPT = 20_000


cdef Filter borrow_filter(state, settings):
    if spare_filter:
        kept = spare_filter.pop()
        if kept[0] is state and kept[1] is settings:
            return kept[2]
    return Filter(Model(state, settings.clip_level, settings.hard), BLOCK, settings, False)


def scan(
    state, settings, const double[:, ::1] X, starts, proba, dict out, Py_ssize_t skip=0,
    bint score=False,
):
    """Filter `X` from the law `proba`, filling `out` (see `Record`) from row `skip` on.

    Returns the last filtered law, the log-likelihood if `score`, and the number of observed rows.
    """
    cdef Py_ssize_t start = 0, n_observed = 0, n_rows = X.shape[0]
    cdef Filter filter = borrow_filter(state, settings).begin(starts, proba)
    cdef Record record = Record(out, skip)
    cdef double total = 0.0
    with nogil:
        while start < n_rows:
            filter.run(X, start, min(start + BLOCK, n_rows))
            total += record.write(filter, score)
            n_observed += filter.densities.n_observed
            filter.carry()
            start += BLOCK
    proba = filter.law()
    if filter.model.n * filter.model.d * filter.model.d <= LARGEST_KEPT:
        spare_filter[:] = [(state, settings, filter)]
    return proba, total, n_observed


def learn(state, settings, const double[:, ::1] X, starts, dict out, Py_ssize_t skip):
    """Learn from each batch of `X`; the last may be short. Returns the fields that changed.

    `out` is filled from row `skip` on, with what the model knew before it learnt from the row.
    """
    cdef Py_ssize_t start = 0, n_rows = X.shape[0], size = min(settings.batch_size, n_rows)
    cdef Learner learner = Learner(state, settings, starts, size, settings.hard)
    cdef Record record = Record(out, skip)
    with nogil:
        while start < n_rows:
            learner.filter.run(X, start, min(start + size, n_rows))
            record.write(learner.filter, False)
            learner.learn_batch()
            start += size
    return learner.changes()


def iterate(
    state, settings, const double[:, ::1] X, starts, Py_ssize_t max_iter, double tol, bint cautious
):
    """Run up to `max_iter` EM steps on all of `X`, with the soft density.

    Returns the fields that changed, the mean score, the steps taken and whether they converged.
    """
    cdef Learner learner = Learner(state, settings, starts, X.shape[0], False)
    cdef Py_ssize_t n_iter = 0
    cdef double score, previous = -INFINITY
    cdef bint converged, slow = X.shape[0] * learner.model.n * learner.model.d ** 2 > 200_000
    with nogil:
        while True:
            score = learner.expect(X)
            converged = fabs(score - previous) < tol
            if converged or n_iter == max_iter:
                break
            learner.maximise(cautious)
            previous, n_iter = score, n_iter + 1
            if slow:
                with gil:
                    PyErr_CheckSignals()
        learner.filter.carry()
    return learner.changes(), score, n_iter, converged


def smooth(state, settings, const double[:, ::1] X, starts, proba, Py_ssize_t size):
    """Return each row's state probabilities given the rows to the end of its block of `size`."""
    cdef Py_ssize_t i, t, start = 0, n_rows = X.shape[0]
    cdef Model model = Model(state, settings.clip_level, settings.hard)
    cdef Filter filter = Filter(model, min(size, n_rows), settings, True).begin(starts, proba)
    cdef double[:, ::1] weights = empty((n_rows, model.n))
    with nogil:
        while start < n_rows:
            filter.run(X, start, min(start + size, n_rows))
            filter.smooth()
            filter.carry()
            for t in range(filter.size):
                for i in range(model.n):
                    weights[start + t, i] = filter.weights[t, i]
            start += size
    return asarray(weights)


def viterbi(state, settings, const double[:, ::1] X, const unsigned char[::1] starts):
    """Return the most probable path of states. `starts[0]` must be set."""
    cdef Model model = Model(state, settings.clip_level, settings.hard)
    cdef Py_ssize_t i, j, t, source, n = model.n, n_rows = X.shape[0]
    cdef Densities densities = Densities(model, min(BLOCK, n_rows), settings)
    cdef unsigned char[:, ::1] sources = empty((n_rows, n), dtype="uint8")
    cdef Py_ssize_t[::1] path = empty(n_rows, dtype="intp")
    cdef double[:, ::1] log_transmat = empty((n, n))
    cdef double[::1] best = zeros(n), extended = empty(n)
    cdef double value
    cdef Py_ssize_t leader = 0
    with nogil:
        for i in range(n):
            for j in range(n):
                log_transmat[i, j] = log(model.transmat[i, j])
        for t in range(n_rows):
            if t % BLOCK == 0:
                densities.evaluate(X, t, min(t + BLOCK, n_rows))
            for j in range(n):
                if t < starts.shape[0] and starts[t]:
                    source, value = leader, log(model.startprob[j])
                else:
                    source = 0
                    for i in range(1, n):
                        if best[i] + log_transmat[i, j] > best[source] + log_transmat[source, j]:
                            source = i
                    value = best[source] + log_transmat[source, j]
                sources[t, j] = <unsigned char> source
                # Relative to the row's peak, lest a gross outlier round the path's score away.
                extended[j] = value + (
                    log(densities.emissions[j, t % BLOCK]) if model.hard
                    else densities.log_emission(j, t % BLOCK) - densities.peak[t % BLOCK]
                )
            leader = 0
            for j in range(n):
                if extended[j] > extended[leader]:
                    leader = j
            for j in range(n):
                best[j] = extended[j] - extended[leader]
        for t in range(n_rows - 1, -1, -1):
            path[t] = leader
            leader = sources[t, leader]
    return asarray(path)
