"""Regressions of quantiles and of tail means."""
