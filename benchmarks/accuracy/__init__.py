"""Are the regimes found, with and without outliers?"""
