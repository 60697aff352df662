"""The exponential function in lanes: several times faster than the C library's, and as exact."""

import math
from typing import Any

from fdes._numerics.jit import subroutine
from fdes._numerics.lanes import two_to_the, where_above

_LARGEST = 708.0
_ROUNDER = 1.5 * 2.0**52  # Adding it leaves no room for a fraction.
_LOG_TWO = 0.693145751953125, 1.4286068203094173e-06  # Multiples of the first part are exact.
_TERMS = tuple(1 / math.factorial(power) for power in range(2, 14))


@subroutine
def exponential(x: Any) -> Any:
    """To the last digit or the one beside it; `x` is first clipped to what a float can take."""
    x = where_above(x, _LARGEST, _LARGEST, where_above(-_LARGEST, x, -_LARGEST, x))
    doublings = (x * (1 / math.log(2)) + _ROUNDER) - _ROUNDER
    r = (x - doublings * _LOG_TWO[0]) - doublings * _LOG_TWO[1]
    c, square = _TERMS, r * r
    fourth = square * square
    low = (c[0] + c[1] * r) + (c[2] + c[3] * r) * square
    middle = (c[4] + c[5] * r) + (c[6] + c[7] * r) * square
    high = (c[8] + c[9] * r) + (c[10] + c[11] * r) * square
    return (1 + (r + square * (low + fourth * (middle + fourth * high)))) * two_to_the(doublings)
