"""Scores, backtests and comparisons of forecasts."""
