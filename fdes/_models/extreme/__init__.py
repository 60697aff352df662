"""Risk beyond the sample."""
