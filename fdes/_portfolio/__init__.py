"""A book of positions: its risk, and what drives it."""
