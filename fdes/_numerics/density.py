"""The density of the response at a fitted quantile, and other nuisances of standard errors."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from fdes._numerics.columns import combine, cross
from fdes._numerics.design import Design
from fdes._numerics.jit import compiled
from fdes._numerics.lines import LineDesign
from fdes._types import Array

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_REACH = 7.0  # Bandwidths, beyond which a Gaussian kernel adds nothing.
_BINS = 512
_MOMENT_GRID = 32
LEAST_SCALE = 0.25
_PER_UNIT = 256
_KNOTS = np.arange(-_REACH * _PER_UNIT, _REACH * _PER_UNIT + 1) / _PER_UNIT
_NORMAL = np.column_stack([ndtr(_KNOTS), np.exp(-(_KNOTS**2) / 2) / _ROOT_TWO_PI])


def sum_of_logs(values: Array) -> float:
    """Of values between 1e-30 and 1e30. Multiplying eight at a time spares most of the logs."""
    whole = len(values) // 8 * 8
    return np.log(values[:whole].reshape(8, -1).prod(axis=0)).sum() + np.log(values[whole:]).sum()


def level_bandwidth(n: float, level: float) -> float:
    """Hall and Sheather's (1988) step in the level, halved until it stays inside (0, 1)."""
    z = ndtri(level)
    density = math.exp(-z * z / 2) / _ROOT_TWO_PI
    step = (ndtri(0.975) ** 2 * 1.5 * density**2 / (2 * z**2 + 1) / n) ** (1 / 3)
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
    ranks = LineDesign(np.arange(len(nearest))[:, None] / (n - k))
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
    return np.maximum(gap / typical, LEAST_SCALE) if typical > 0 else np.ones_like(gap)


def quantile_scores(residual: Array, levels: Array) -> Array:
    """(level, row) values of ``level - 1{residual < 0}``.

    The rows on a plane share out what the count below it lacks, as in the dual programme.
    """
    below, on = residual < 0, residual == 0
    lacking = levels * residual.shape[1] - below.sum(axis=1)
    share = np.clip(lacking / np.maximum(on.sum(axis=1), 1), 0, 1)
    return levels[:, None] - below - share[:, None] * on


@compiled
def _likelihood_sums(x: Array, z: Array, scale: Array, gradient: Array, newton: Array) -> None:
    """Fill in the gradient and the Hessian, in the coefficients of the mean and the deviation."""
    k = len(x)
    for a in range(k):
        for b in range(a + 1):
            of_mean, mixed, of_scale, first, second = 0.0, 0.0, 0.0, 0.0, 0.0
            for i in range(len(z)):
                inverse = 1 / scale[i]
                own = x[a, i] * inverse
                both, square = own * x[b, i] * inverse, z[i] * z[i]
                first, second = first + own * z[i], second + own * (square - 1)
                of_mean, mixed = of_mean + both, mixed + 2 * both * z[i]
                of_scale += both * (3 * square - 1)
            gradient[a], gradient[k + a] = first, second
            newton[a, b] = newton[b, a] = of_mean
            newton[a, k + b] = newton[b, k + a] = newton[k + a, b] = newton[k + b, a] = mixed
            newton[k + a, k + b] = newton[k + b, k + a] = of_scale


def _likelihood_step(x: Array, z: Array, scale: Array) -> Array:
    """Newton's step in each row's (mean, deviation); Fisher's where the cost is not convex."""
    k = len(x)
    hessian: Array = np.empty((2 * k, 2 * k))
    _likelihood_sums(x, z, scale, gradient := np.empty(2 * k), hessian)
    if not np.linalg.eigvalsh(hessian)[0] > 0:
        hessian = np.kron(np.diag([1.0, 2.0]), hessian[:k, :k])
    return combine(x, np.linalg.solve(hessian, gradient).reshape(2, k))


def location_scale(design: Design, y: Array) -> tuple[Array, Array]:
    """Each row's mean and standard deviation, both linear, by Gaussian quasi-likelihood.

    The likelihood is unbounded where a deviation reaches zero; a search that heads there gives
    way to least squares with one deviation for all.
    """
    x = np.ascontiguousarray(design.orthonormal)
    fitted = combine(x, cross(x, y) / design.n)
    spread = (y - fitted).std()
    error, start = (y - fitted) / spread, np.array([np.zeros(design.n), np.ones(design.n)])

    def cost(mean: Array, scale: Array) -> float:
        if not scale.min() > 0:
            return np.inf
        z = (error - mean) / scale
        return (sum_of_logs(scale) + 0.5 * np.einsum("i,i", z, z)) / design.n

    lines, current = start, 0.5
    # Starting from a line through the errors' sizes saves half the steps.
    guess = np.array([start[0], combine(x, cross(x, np.abs(error)) / design.n)])
    if guess[1].min() > LEAST_SCALE * guess[1].mean():
        guess[1] *= np.sqrt(np.mean((error / guess[1]) ** 2))
        if (trial := cost(*guess)) < current:
            lines, current = guess, trial
    for _ in range(100):
        step = _likelihood_step(x, (error - lines[0]) / lines[1], lines[1])
        while (size := np.abs(step).max()) > 1e-5 and (trial := cost(*lines + step)) > current:
            step /= 2
        lines = lines + step
        if not lines[1].min() > 1e-4:
            lines = start
            break
        if size <= 1e-5:
            break
        current = trial
    return fitted + spread * lines[0], spread * lines[1]


def _binned_pairs(z: Array, low: float, step: float) -> Array:
    """How many ordered pairs of values lie 0, 1, 2, ... bins apart."""
    places = (z - low) / step
    counts = np.bincount(places[(places >= 0) & (places < _BINS)].astype(int), minlength=_BINS)
    pairs = 2 * np.correlate(counts.astype(float), counts, "full")[_BINS - 1 :]
    pairs[0] /= 2
    return pairs


def _roughness(pairs: Array, step: float, order: int, pilot: float) -> float:
    """The sum over pairs of the size of a Gaussian kernel's fourth or sixth derivative."""
    u = (np.arange(int(min(_BINS, 1 + _REACH * pilot / step))) * step / pilot) ** 2
    hermite = (u - 6) * u + 3 if order == 4 else 15 - u * (45 - u * (15 - u))
    total = (pairs[: len(u)] * hermite * np.exp(-u / 2)).sum()
    return total / (_ROOT_TWO_PI * pilot ** (order + 1))


def sheather_jones(z: Array) -> float:
    """The solve-the-equation bandwidth of Sheather and Jones (1991) for ascending values."""
    n, spread = len(z), z.std(ddof=1)
    low, middle, high = np.interp((n - 1) * np.array([0.25, 0.5, 0.75]), np.arange(n), z)
    scale = min(spread, (high - low) / 1.349)
    if scale < 1e-3 * spread:  # Half of the values are tied.
        scale = spread
    step = 20 * scale / _BINS
    pairs = _binned_pairs(z, middle - (_BINS + 1) * step / 2, step) / (n * (n - 1))
    second = _roughness(pairs, step, 4, 1.24 * scale * n ** (-1 / 7))
    third = _roughness(pairs, step, 6, 1.23 * scale * n ** (-1 / 9))
    width = scale * n**-0.2
    for _ in range(8):  # A contraction; the bandwidth only enters a variance to second order.
        pilot = 1.357 * (second / third * width**5) ** (1 / 7)
        width = (2 * math.sqrt(math.pi) * n * _roughness(pairs, step, 4, pilot)) ** -0.2
    return width


@compiled
def _variances_below(z: Array, width: float, limits: Array, normal: Array, out: Array) -> None:
    """`normal` has the normal law and its density at `_KNOTS`; Taylor's series fill in between."""
    for j in range(len(limits)):
        total, first, second = 0.0, 0.0, 0.0
        for i in range(len(z)):
            u, mass, height = (limits[j] - z[i]) * (1 / width), 1.0, 0.0
            if u <= -_REACH:
                break
            if u < _REACH:
                knot = int((u + _REACH) * _PER_UNIT + 0.5)
                at = knot / _PER_UNIT - _REACH
                d, peak = u - at, normal[knot, 1]
                linear, square = -at * d, (at * at - 1) * d * d / 2
                cube = at * (3 - at * at) * d * d * d * (1 / 6)
                mass = normal[knot, 0] + peak * d * (1 + linear / 2 + square * (1 / 3))
                height = peak * (1 + linear + square + cube)
            depth = u * mass + height
            total, first, second = total + mass, first + depth, second + u * depth + mass
        out[j] = width * width * (second / total - (first / total) * (first / total))


def truncated_variance(z: Array, width: float, limits: Array) -> Array:
    """The variance below each limit of a Gaussian kernel estimate of the law of ascending `z`."""
    grid = np.linspace(max(limits.min(), z[0]), max(limits.max(), z[0]), _MOMENT_GRID)
    _variances_below(z, width, grid, _NORMAL, variances := np.empty(_MOMENT_GRID))
    return np.interp(limits, grid, variances)
