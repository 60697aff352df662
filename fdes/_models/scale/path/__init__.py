"""The path scale: past curves set the volatility, through a functional linear model."""
