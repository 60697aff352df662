"""The density of the response at a fitted quantile, and other nuisances of standard errors."""

import numpy as np
from scipy.special import ndtr, ndtri

from fdes._numerics.columns import combine, cross, least_squares
from fdes._numerics.design import Design
from fdes._types import Array

_BINS = 1000
_MOMENT_GRID = 64
_LEAST_SCALE = 0.25


def normal_density(z: Array | float) -> Array:
    return np.exp(-0.5 * np.square(z)) / np.sqrt(2 * np.pi)


def level_bandwidth(n: float, level: float) -> float:
    """Hall and Sheather's (1988) step in the level, halved until it stays inside (0, 1)."""
    z = ndtri(level)
    step = (ndtri(0.975) ** 2 * 1.5 * normal_density(z) ** 2 / (2 * z**2 + 1) / n) ** (1 / 3)
    while step >= min(level, 1 - level):
        step /= 2
    return float(step)


def common_density(residual: Array, k: int, level: float) -> float:
    """One density for all rows, from the spacing of the residuals nearest zero; NaN if tied."""
    n = len(residual)
    count = max(k + 1, int(np.ceil(n * level_bandwidth(n, level)))) + 1
    skipped = max(k, int(np.count_nonzero(residual == 0)))
    nearest = np.argsort(np.abs(residual), kind="stable")[skipped : skipped + count]
    if len(nearest) < 3:
        return np.nan
    ranks = Design(np.arange(len(nearest))[:, None] / (n - k))
    kept = np.sort(residual[nearest])
    slope = ranks.quantiles(kept, np.array([0.5]))[0, 1]
    return 1 / slope if slope > 1e-9 * np.abs(kept).max() else np.nan


def local_density(design: Design, y: Array, level: float) -> Array:
    """Each row's density, from fits at two nearby levels (Hendricks and Koenker 1992).

    It is zero where the two fits meet or cross.
    """
    step = level_bandwidth(design.n, level)
    low, high = design.fitted(design.quantiles(y, np.array([level - step, level + step])))
    gap = high - low
    return np.divide(2 * step, gap, out=np.zeros(len(y)), where=gap > 1e-9 * y.std())


def relative_scale(gap: Array, typical: float) -> Array:
    """A fitted gap between two planes as a multiple of its typical size, kept away from zero."""
    return np.maximum(gap / typical, _LEAST_SCALE) if typical > 0 else np.ones_like(gap)


def quantile_scores(residual: Array, levels: Array) -> Array:
    """(level, row) values of ``level - 1{residual < 0}``.

    The rows on a plane share out what the count below it lacks, as in the dual programme.
    """
    below, on = residual < 0, residual == 0
    lacking = levels * residual.shape[1] - below.sum(axis=1)
    share = np.clip(lacking / np.maximum(on.sum(axis=1), 1), 0, 1)
    return levels[:, None] - below - share[:, None] * on


def location_scale(design: Design, y: Array) -> tuple[Array, Array]:
    """Each row's mean and standard deviation, both linear, by Gaussian quasi-likelihood.

    The likelihood is unbounded where a deviation reaches zero; a search that heads there gives
    way to least squares with one deviation for all.
    """
    x = design.orthonormal
    start = combine(x, cross(x, y) / design.n)
    spread = (y - start).std()
    mean, scale = start, np.full(design.n, spread)

    def cost(mean: Array, scale: Array) -> float:
        if scale.min() <= 0:
            return np.inf
        return np.mean(np.log(scale / spread) + 0.5 * ((y - mean) / scale) ** 2)

    current = cost(mean, scale)
    for _ in range(200):
        z = (y - mean) / scale
        scores = np.array([z, (z * z - 1) / 2]) * scale
        steps = combine(x, least_squares(x, scores, (spread / scale) ** 2).T)
        while (trial := cost(mean + steps[0], scale + steps[1])) > current + 1e-14:
            steps /= 2
        mean, scale, current = mean + steps[0], scale + steps[1], trial
        if scale.min() < 1e-4 * spread:
            return start, np.full(design.n, spread)
        if np.abs(steps).max() < 1e-6 * spread:
            break
    return mean, scale


def sheather_jones(z: Array) -> float:
    """The solve-the-equation bandwidth of Sheather and Jones (1991), on binned distances."""
    n = len(z)
    low, middle, high = np.quantile(z, [0.25, 0.5, 0.75])
    scale = min(z.std(ddof=1), (high - low) / 1.349)
    if scale < 1e-3 * z.std():  # Half of the values are tied.
        scale = z.std()
    reach = 15 * scale
    counts = np.histogram(z, _BINS, (middle - reach, middle + reach))[0].astype(float)
    pairs = np.correlate(counts, counts, "full")[_BINS - 1 :]
    pairs[1:] *= 2
    distance = np.arange(_BINS) * 2 * reach / _BINS

    def roughness(order: int, pilot: float) -> float:
        u = (distance / pilot) ** 2
        hermite = (u - 6) * u + 3 if order == 4 else 15 - u * (45 - u * (15 - u))
        total = np.sum(pairs * hermite * np.exp(-u / 2)) / np.sqrt(2 * np.pi)
        return total / (n * (n - 1) * pilot ** (order + 1))

    second = roughness(4, 1.24 * scale * n ** (-1 / 7))
    third = roughness(6, 1.23 * scale * n ** (-1 / 9))
    width = scale * n**-0.2
    for _ in range(8):  # A contraction; the bandwidth only enters a variance to second order.
        pilot = 1.357 * (second / third * width**5) ** (1 / 7)
        width = (2 * np.sqrt(np.pi) * n * roughness(4, pilot)) ** -0.2
    return float(width)


def truncated_variance(z: Array, limits: Array) -> Array:
    """The variance below each limit of a Gaussian kernel estimate of the law of `z`."""
    width = sheather_jones(z)
    grid = np.linspace(max(limits.min(), z.min()), max(limits.max(), z.min()), _MOMENT_GRID)
    u = (grid[:, None] - z[z < grid[-1] + 6 * width]) / width
    mass, height = ndtr(u), normal_density(u)
    first = (u * mass + height).sum(axis=1) / mass.sum(axis=1)
    second = ((u * u + 1) * mass + u * height).sum(axis=1) / mass.sum(axis=1)
    return np.interp(limits, grid, width**2 * (second - first**2))
