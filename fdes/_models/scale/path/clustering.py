"""Whether volatility moves at all. On independent data a moving scale only adds noise.

Market data get the benefit of the doubt: a weight stays 1 until the evidence against a moving scale
reaches 1.5 standard errors, and is 0 from 3.5 on.
"""

import numpy as np

from fdes._types import Array

_CERTAIN = 3.0


def _weight(against: Array) -> Array:
    return np.clip((3.5 - np.nan_to_num(against)) / 2, 0, 1)


def of_sizes(error: Array, base: Array) -> tuple[Array, Array]:
    """Before each of the T + 1 rows, the weight, and whether clustering is beyond doubt.

    In market data the root of the size has an elasticity of a half or more to the root of the base.
    """
    size = np.abs(error)
    known = np.isfinite(size * base[:-1])
    x, y = (np.where(known, np.sqrt(values), 0) for values in (base[:-1], size))
    n, *sums = np.cumsum([known, x, y, x * x, y * y, x * y], axis=1)
    mean_x, mean_y, xx, yy, xy = sums / n
    spread_x, spread_y = xx / mean_x**2 - 1, yy / mean_y**2 - 1
    elasticity, precision = (
        (xy / (mean_x * mean_y) - 1) / spread_x,
        np.sqrt(n * spread_x / spread_y),
    )
    weight = _weight((0.5 - elasticity) * precision)
    # Where most values lie on one side of the mean, their sizes only echo that mean's drift.
    even = np.abs(np.cumsum(known & (error > 0)) / n - 0.5) < 0.1
    return np.append(1, weight), np.append(False, even & (elasticity * precision > _CERTAIN))


def of_tail(loss: Array, scale: Array) -> float:
    """The weight from whether `scale` evens out the largest tenth of the losses, or skews it.

    This sees what sizes cannot: any noise ruins a tail that ends sharply, far from the mean.
    """
    known = np.isfinite(scale)
    error, level = loss[known] - loss.mean(), np.log(scale[known])
    if len(level) < 50 or not (spread := level.std()) > 1e-9:
        return 1.0
    edge = len(level) * 9 // 10
    tops = [x >= np.partition(x, edge)[edge] for x in (error, error / scale[known])]
    raw, filtered = (
        (level[top] - level.mean()).sum() / (spread * top.sum() ** 0.5) for top in tops
    )
    return float(_weight(-(raw + filtered) / 1.7))
