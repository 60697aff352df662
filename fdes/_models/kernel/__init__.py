"""Kernel estimators, on curves and on scalars."""
