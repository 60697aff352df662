"""The response of every regression for a scale: the size of a loss, to a power."""

import numpy as np

from fdes._types import Array

POWER = 1.5  # Between Laplace's likelihood, which shrugs off jumps, and Gauss's, which chases them.
LARGEST_SIZE = 15.0  # In units of the scale.


def powered_sizes(size: Array, scale: Array, horizon: int = 1) -> Array:
    """The mean of ``(size / scale) ** POWER`` over the `horizon` periods from each one on."""
    padded, total = np.append(size, np.full(horizon, np.nan)), np.zeros(len(size))
    for ahead in range(horizon):
        ratio = np.minimum(padded[ahead : ahead + len(size)] / scale, LARGEST_SIZE)
        total += ratio * np.sqrt(ratio)
    return total / horizon
