"""Bayesian online change-point detection (Adams and MacKay, 2007), for Gaussian segments."""

import numpy as np
from scipy.special import gammaln

# A change is looked for in this many of the latest rows.
MEMORY = 150


class BayesianDetector:
    """The posterior of the row at which the current segment began.

    A segment's mean and variance have a normal-inverse-gamma prior, with mean 0 and its other three
    parameters 1, so the values should be standardised. A new segment begins at each row with
    probability `hazard`. Entry 0 of the arrays is the segment that began at the first row, and the
    others are the later ones, youngest first.
    """

    def __init__(self, hazard: float) -> None:
        self.hazard = hazard
        self.log_proba = np.full(MEMORY + 1, -np.inf)
        self.log_proba[0] = 0.0
        self.lengths, self.means = np.zeros((2, MEMORY + 1))
        self.rates = np.ones(MEMORY + 1)

    def update(self, x: float) -> int:
        """Take in a value. Return the likeliest segment's length, or 0 if it is the first one."""
        if self.lengths[0]:
            self._begin_segment()
        weights, shapes = 1 + self.lengths, 1 + self.lengths / 2
        shares, errors = weights / (weights + 1), x - self.means
        rates = self.rates + shares * errors**2 / 2
        # The predictive density is the ratio of the marginal likelihoods with and without x.
        self.log_proba += (
            gammaln(shapes + 0.5)
            - gammaln(shapes)
            + shapes * np.log(self.rates)
            - (shapes + 0.5) * np.log(rates)
            + np.log(shares) / 2
        )
        likeliest = int(self.log_proba.argmax())
        self.log_proba -= self.log_proba[likeliest]
        self.log_proba -= np.log(np.exp(self.log_proba).sum())
        self.means += errors / (weights + 1)
        self.lengths += 1
        self.rates = rates
        return likeliest

    def _begin_segment(self) -> None:
        """Give a new segment the prior, and drop the oldest of the later segments."""
        self.log_proba += np.log1p(-self.hazard)
        arrays = (self.log_proba, self.lengths, self.means, self.rates)
        for array, prior in zip(arrays, (np.log(self.hazard), 0, 0, 1), strict=True):
            array[2:] = array[1:-1]
            array[1] = prior
