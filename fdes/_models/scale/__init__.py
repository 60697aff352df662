"""Volatility, and the models that are built on it."""
