"""The compiled core: one module for each stage, whose .pxd says what the others may use of it.

A row passes through `residuals` (with `lags` and `volatility`), `distances`, `cells`, `densities`
and `filter`. `learner` then runs `weights`, `update` and the other steps. Python enters through
`engine` and `mixture`.
"""
