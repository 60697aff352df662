"""A test of association between two series that may both wander."""

import numpy as np
from scipy import fft
from scipy.special import chdtrc

from fdes._types import Array

_NEGLIGIBLE = 1e-10  # Of the largest variance.
_NEAREST_SHIFT = 20  # Shifts are by at least the sample over this.


def principal(columns: Array, count: int | None = None) -> Array:
    """The `count` leading principal scores of centred `columns`, each of unit length."""
    centred = columns - columns.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred)
    rounding = 1e-24 * (columns * columns).sum()
    kept = np.flatnonzero(variances > max(_NEGLIGIBLE * variances[-1], rounding))[::-1][:count]
    return centred @ (axes[:, kept] / np.sqrt(variances[kept]))


def explained(outcome: Array, signals: Array, controls: Array) -> Array:
    """For each circular shift of `signals`, n times the partial R² of `outcome` on them.

    `signals` and `controls` are (n, columns), centred and orthonormal.
    """
    n, rest = len(outcome), outcome - outcome.mean()
    rest = rest - controls @ (controls.T @ rest)
    fixed = fft.rfft(np.vstack([rest / rest.std(), controls.T]))
    products = fft.irfft(fixed[:, None] * fft.rfft(signals.T).conj(), n)
    left, overlap = products[0], products[1:]
    spread = (1 + _NEGLIGIBLE) * np.eye(len(left))[..., None]
    spread = spread - np.einsum("cin,cjn->ijn", overlap, overlap)
    # Gaussian elimination on all shifts at once; LAPACK is slow on so many small systems.
    total = np.zeros(n)
    while len(left):
        factor = spread[1:, 0] / spread[0, 0]
        total += left[0] ** 2 / spread[0, 0]
        left, spread = left[1:] - factor * left[0], spread[1:, 1:] - factor[:, None] * spread[0, 1:]
    return total


def shift_test(outcome: Array, signals: Array, controls: Array, least: int) -> tuple[float, float]:
    """The statistic of `explained` and its p-value, from shifts of at least `least` rows.

    Without an association the statistic is chi-squared times a factor, which persistence raises.
    The shifts give that factor. Their ranks would do at 5%, but not at the far smaller levels that
    a panel needs: neighbouring shifts of a persistent signal are nearly one and the same.
    """
    values, count = explained(outcome, signals, controls), signals.shape[1]
    gap = max(len(values) // _NEAREST_SHIFT, least)
    factor = max(values[gap : len(values) - gap + 1].mean() / count, 1.0)
    return values[0], chdtrc(count, values[0] / factor)
