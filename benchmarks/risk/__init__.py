"""Are one-day forecasts of risk as good as those of GARCH?"""
