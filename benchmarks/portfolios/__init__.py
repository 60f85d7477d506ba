"""Do regimes and covariance forecasts hold up with many features?"""
