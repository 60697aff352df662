"""A generalised Pareto law for the part of a tail where observations run out.

It begins at a weighted sample's own VaR at an anchor level, and has at least that sample's mean
excess there. Its shape comes from the whole sample, sorted from the largest loss down.
"""

import math

import numpy as np

from fdes._numerics.jit import compiled, subroutine
from fdes._numerics.tails import ES, ES_SE, TAIL_COUNT, VAR, VAR_SE
from fdes._types import Array

ANCHOR, SHAPE, SHAPE_SE, LIFT = range(4)
NO_EXTENSION = np.zeros((1, 4))

_ANCHOR = 0.025
_FEWEST, _MOST = 10, 300  # Of the losses beyond twice that level, which tell the shape.
# Returns over their forecast volatility have this shape in most markets. It counts as so many
# observations, since a few dozen excesses tell next to nothing of a shape.
_MARKET_SHAPE, _PRIOR_COUNT = 0.27, 200
_MARKET_SHOULDER = -0.13  # Their largest quarter has at least this shape; a normal law has -0.26.
_BOUNDED, _HEAVIEST = -0.5, 0.7
_MISFIT = 1.63  # Kolmogorov's critical value at 1%.


@subroutine
def _shape(loss: Array, k: int) -> tuple[float, float]:
    """The shape by the L-moments of the k largest excesses (Hosking and Wallis 1987), and their
    mean."""
    total = spread = 0.0
    for i in range(k):
        total += loss[i] - loss[k]
        spread += (k - 1 - 2 * i) * (loss[i] - loss[k])
    return 2 - total * (k - 1) / spread if spread > 0 else -np.inf, total / k


@subroutine
def _survival(excess: float, mean: float, shape: float) -> float:
    """The probability of more than `excess`, for excesses with this mean."""
    step = excess / (mean * (1 - shape))
    if shape * step <= -1:
        return 0.0
    return math.exp(-math.log1p(shape * step) / shape if shape else -step)


@subroutine
def _growth(depth: float, shape: float) -> float:
    """In mean excesses, the quantile at exp(-depth) times the anchor level."""
    return (1 - shape) * (math.expm1(shape * depth) / shape if shape else depth)


@subroutine
def _fits(loss: Array, k: int, mean: float, shape: float) -> bool:
    """Rare defaults or a few distinct values follow no such law."""
    distance = 0.0
    for i in range(0, k, 1 + k // 25):
        distance = max(distance, abs(_survival(loss[i] - loss[k], mean, shape) - (i + 0.5) / k))
    return distance * math.sqrt(k) < _MISFIT


@compiled
def _extensions(losses: Array, edges: Array, out: Array) -> None:
    for i in range(len(out)):
        loss = losses[edges[i] : edges[i + 1]]
        k = min(int(2 * _ANCHOR * len(loss)), _MOST)
        if k < _FEWEST:
            out[i, SHAPE] = _MARKET_SHAPE
            continue
        shoulder, (own, mean) = _shape(loss, 5 * k)[0], _shape(loss, k)
        # A shoulder that is a standard error lighter than any market's takes the prior with it.
        lighter = min(shoulder + 1 / math.sqrt(5 * k) - _MARKET_SHOULDER, 0)
        prior = max(shoulder, _MARKET_SHAPE + 3 * lighter)
        shape = (k * own + _PRIOR_COUNT * prior) / (k + _PRIOR_COUNT)
        out[i, SHAPE] = shape = min(max(shape, -1.0), _HEAVIEST)
        out[i, SHAPE_SE] = math.sqrt(2 / (k + _PRIOR_COUNT))
        seen = _shape(loss, k // 2)[1]
        if shape > _BOUNDED and seen > 0 and _fits(loss, k, mean, shape):
            out[i, ANCHOR] = min(_ANCHOR, _MOST / (2 * len(loss)))
            # Most samples lack their share of the worst losses, which the law then supplies.
            out[i, LIFT] = max(mean * 2**shape / seen - 1, 0)


def extensions(losses: Array, edges: Array) -> Array:
    """ANCHOR, SHAPE, SHAPE_SE and LIFT for each of the samples that lie between `edges`.

    The lift is the share by which the mean excess at the anchor grows.
    The anchor is 0 where the sample is left as it is: too short, bounded, or of another law.
    """
    out = np.zeros((len(edges) - 1, 4))
    _extensions(losses, edges, out)
    return out


@subroutine
def _excess(extension: Array, at_anchor: Array) -> float:
    return (1 + extension[LIFT]) * (at_anchor[ES] - at_anchor[VAR])


@subroutine
def added_to_shortfall(extension: Array, at_anchor: Array, alpha: float) -> float:
    """What the extension adds to ES at a level that it does not reach."""
    return extension[LIFT] * (at_anchor[ES] - at_anchor[VAR]) * extension[ANCHOR] / alpha


@subroutine
def extend_tail(extension: Array, at_anchor: Array, alpha: float, out: Array) -> None:
    """Fill `out` with the fields of `describe_tail` at `alpha`, from those at the anchor."""
    shape, excess = extension[SHAPE], _excess(extension, at_anchor)
    share, count = alpha / extension[ANCHOR], at_anchor[TAIL_COUNT]
    depth = -math.log(share)
    to_var = _growth(depth, shape)
    beyond = 1 + shape * to_var / (1 - shape)  # The mean excess over VaR, in the anchor's.
    out[VAR] = at_anchor[VAR] + excess * to_var
    out[ES], out[TAIL_COUNT] = out[VAR] + excess * beyond, count * share
    # Three independent errors: the mass beyond the anchor, its mean excess, and the shape.
    of_mass = (1 - shape) * beyond
    of_excess = 1 / (1 - 2 * min(shape, 0.3))
    heavier = shape + extension[SHAPE_SE]
    var_moves = _growth(depth, heavier) - to_var
    es_moves = 1 + (to_var + var_moves) / (1 - heavier) - to_var - beyond
    of_var = (of_mass * of_mass + of_excess * to_var * to_var) / count
    of_es = (beyond * beyond + of_excess * (to_var + beyond) * (to_var + beyond)) / count
    out[VAR_SE] = excess * math.sqrt(of_var + var_moves * var_moves) if excess else np.nan
    out[ES_SE] = excess * math.sqrt(of_es + es_moves * es_moves) if excess else np.nan


@subroutine
def extend_distribution(extension: Array, at_anchor: Array, points: Array, out: Array) -> None:
    """Replace what `describe_distribution` gave for the points beyond the anchor."""
    shape, excess = extension[SHAPE], _excess(extension, at_anchor)
    for j in range(len(points)):
        beyond = points[j] - at_anchor[VAR]
        if excess > 0 and beyond > 0:
            mass = extension[ANCHOR] * _survival(beyond, excess, shape)
            out[j, 0] = 1 - mass
            out[j, 1] = mass / (excess * (1 - shape) + shape * beyond) if mass else 0.0
