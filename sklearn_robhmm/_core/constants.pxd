cdef enum:
    MAX_STATES = 100
    # The gains of the volatility recursion: a cell's scale and location scores, then its row's.
    N_GAINS = 4
    # Stands for the intercept where the terms of a regression are numbered.
    INTERCEPT = -1

# The values of `starts`. A stored row whose predecessors were dropped resumes its sequence, from
# the stationary distribution.
cdef enum:
    CONTINUES = 0, BEGINS, RESUMES

# The covariance types. BLEND is "auto": a factor model plus the shrunk remaining correlations.
cdef enum:
    FULL = 0, TIED, DIAGONAL, FACTOR, BLEND

cdef double CAUCHY_SPREAD, MIN_CAUCHY_FRACTION, MAX_OUTLIER_SHARE
cdef double MAX_INVERSE_DOF, MAX_DOF_SCORE
cdef double MAX_LOG_ODDS_SHIFT, LEVERAGE_MARGIN, VARIANCE_GROWTH
cdef double CHANGE_SLACK, CHANGE_THRESHOLD
cdef double RELATIVE_FLOOR, LARGEST_SCALE, MEDIAN_CHI_SQUARE
