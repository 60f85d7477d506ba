# Step 5 of a batch, and what a stream learns about its outliers: how many there are, and where.

# Outliers are a minority. When most of about this many rows look like them, the world has changed.
cdef double CHANGE_WINDOW = 20.0
cdef double MINORITY = 0.3
LARGEST_OUTLIER_SHARE = MINORITY


cdef inline double surplus_outliers(Memory memory) noexcept nogil:
    """By how much the share of outliers seen exceeds the one that `clip_level` allows."""
    cdef double share = memory.outlier_rows / (memory.observed_rows + 1.0)
    if memory.model.clip_level == 1.0 or memory.model.hard:
        return 0.0
    return max(min(share, MINORITY) - (1.0 - memory.model.clip_level), 0.0)


cdef inline void allow_for_surplus(Densities densities, double surplus) noexcept nogil:
    """Suspect remote rows more where outliers are common.

    Otherwise those on a state's edge keep enough weight to widen it, and are then taken for its
    own rows. Raising h everywhere would trim the states' true tails and bias their scales. About
    a quarter of h is remote, hence the 4; a small surplus may be fat tails, and gets less.
    """
    cdef double ratio
    if surplus > 0.0:
        ratio = surplus / (1.0 - densities.model.clip_level)
        densities.raise_outlier_law(ratio * min(ratio, 4.0))


cdef void weigh_rows(Update update, Memory memory) noexcept nogil:
    """Discount a batch's outliers, unless they are the majority."""
    cdef Py_ssize_t i, t, nearest, n = update.model.n
    cdef double lost
    allow_for_surplus(update.densities, surplus_outliers(memory))
    for i in range(n):
        update.gained[i] = 0.0
    for t in range(update.filter.size):
        if update.densities.kinds[t] == EMPTY:
            continue
        lost = update.discount(t, not update.model.hard)
        memory.outlier_run += (lost - memory.outlier_run) * (1.0 / CHANGE_WINDOW)
        if memory.outlier_run <= 0.5:
            memory.outlier_rows += lost
            memory.observed_rows += 1.0
            if lost > 0.5 and update.densities.kinds[t] == REGULAR:
                vote(memory, update.densities, t)
            continue
        # Only the nearest state follows the change, so that the others keep their regimes.
        nearest = 0
        for i in range(n):
            update.gained[i] -= update.filter.weights[t, i] - update.credit[t, i]
            if update.densities.logs[i, t] >= update.densities.logs[nearest, t]:
                nearest = i
        update.credit[t, nearest] += lost
        update.gained[nearest] += lost


cdef void vote(Memory memory, Densities densities, Py_ssize_t t) noexcept nogil:
    """Boyer and Moore's majority vote among the outliers, for a spot where most of them land."""
    cdef Py_ssize_t a, b, n = memory.model.n, d = memory.model.d
    cdef double z, distance = 0.0
    for a in range(d):
        z = 0.0
        for b in range(a + 1):
            z += memory.model.whiteners[n, a, b] * (
                densities.columns[b, t] - memory.model.means[n + 1, b]
            )
        distance += OUTLIER_SPREAD * z * z
    if memory.spot_votes < 0.5:
        memory.spot_votes = 0.0
    elif distance > spot_radius(d):
        memory.spot_votes = max(memory.spot_votes - 1.0, 0.0)
        return
    memory.spot_votes += 1.0
    for a in range(d):
        memory.model.means[n + 1, a] += (
            densities.columns[a, t] - memory.model.means[n + 1, a]
        ) / memory.spot_votes


cpdef double spot_radius(Py_ssize_t n_features) noexcept nogil:
    """The squared distance, in long-run standard deviations, within which a row is at the spot."""
    return n_features + sqrt(2.0 * n_features)


cpdef bint spot_is_elected(double votes, double n_rows) noexcept nogil:
    return votes > 3.0 + 0.002 * n_rows
