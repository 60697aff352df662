"""Numbers as the terminal, the page and the pictures all write them. Imports nothing heavy."""

import math

MISSING = "-"


def figures(value: float, digits: int = 4) -> str:
    """Significant digits, whole numbers in full, and a dash for no number."""
    if math.isnan(value):
        return MISSING
    whole = 10 ** (digits - 1) - 0.05 <= abs(value) < 1e15
    return f"{value:,.0f}" if whole else f"{value:z#.{digits}g}"


def between(low: float, high: float, digits: int = 4) -> str:
    return MISSING if math.isnan(low) else f"{figures(low, digits)} to {figures(high, digits)}"


def show_p(p: float) -> str:
    return MISSING if math.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def p_words(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"
