"""The constants that the core and the Python code share. The integers are in the .pxd."""

# The Cauchy component's shape matrix is this multiple of the stationary covariance.
CAUCHY_SPREAD = 4.0
# Beside heavy-tailed states its share is learnt, down to this fraction of 1 - clip_level.
MIN_CAUCHY_FRACTION = 0.05
# Outliers are a minority: beyond this share, a state has to explain the rows.
MAX_OUTLIER_SHARE = 0.3
# Three degrees of freedom. Nearer to two, the covariance would swing wildly with the estimate.
MAX_INVERSE_DOF = 1.0 / 3.0
# A row's score for the inverse degrees of freedom is clipped at this many standard deviations.
MAX_DOF_SCORE = 30.0
# Transition regressors shift log odds at most this far, so that no transition becomes impossible.
MAX_LOG_ODDS_SHIFT = 100.0
# The robust estimator weighs a row by 1 / z^4 once the squares of its k standardised transition
# regressors sum to more than k plus this margin.
LEVERAGE_MARGIN = 8.0
# A logit is checked when a regressor's variance has grown by this factor since the last check.
VARIANCE_GROWTH = 2.0
# A column has changed once its unexplained cells exceed this share of its cells by this many. That
# takes 61 cells in a row, or 100 cells of which 70% are unexplained.
CHANGE_SLACK = 0.2
CHANGE_THRESHOLD = 48.5
# A column's variance given the columns before it is at least this fraction of its own variance, so
# that any other library can factorise a stored covariance.
RELATIVE_FLOOR = 1e-10
# The square of a value up to this size, and sums of many such squares, are finite.
LARGEST_SCALE = 1e140
# The median of the square of a standard normal variable.
MEDIAN_CHI_SQUARE = 0.455

# C variables are not attributes of the module, so Python gets them by name.
globals().update(
    MAX_STATES=MAX_STATES,
    N_GAINS=N_GAINS,
    INTERCEPT=INTERCEPT,
    BEGINS=BEGINS,
    RESUMES=RESUMES,
    FULL=FULL,
    TIED=TIED,
    DIAGONAL=DIAGONAL,
    FACTOR=FACTOR,
    BLEND=BLEND,
    CAUCHY_SPREAD=CAUCHY_SPREAD,
    MIN_CAUCHY_FRACTION=MIN_CAUCHY_FRACTION,
    MAX_OUTLIER_SHARE=MAX_OUTLIER_SHARE,
    MAX_INVERSE_DOF=MAX_INVERSE_DOF,
    MAX_DOF_SCORE=MAX_DOF_SCORE,
    MAX_LOG_ODDS_SHIFT=MAX_LOG_ODDS_SHIFT,
    LEVERAGE_MARGIN=LEVERAGE_MARGIN,
    VARIANCE_GROWTH=VARIANCE_GROWTH,
    CHANGE_SLACK=CHANGE_SLACK,
    CHANGE_THRESHOLD=CHANGE_THRESHOLD,
    RELATIVE_FLOOR=RELATIVE_FLOOR,
    LARGEST_SCALE=LARGEST_SCALE,
    MEDIAN_CHI_SQUARE=MEDIAN_CHI_SQUARE,
)
