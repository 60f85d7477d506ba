"""Online, outlier-robust hidden Markov models for regime detection."""

__version__ = "0.1.0"
