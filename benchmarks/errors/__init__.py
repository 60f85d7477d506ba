"""Do the regimes and the forecasts of risk survive the errors that real feeds have?"""
