"""The default model's forecasts for many expanding windows at once.

Window by window, a third of the time goes to Python between short compiled calls, and threads wait
for one another. Here each step is taken for many windows in turn, and the long calls run without
the GIL. The loops are those of `Filtered` and `FunctionalKernel`, and a test holds the bits equal.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fdes._intake.returns import windows
from fdes._models.default import default_model
from fdes._models.kernel.functional import rule_of_thumb
from fdes._models.kernel.weighted import as_estimates
from fdes._models.scale.filtered import Filtered
from fdes._models.scale.path import PathVolatility
from fdes._numerics.curves import arrange
from fdes._numerics.linear import project
from fdes._numerics.neighbors import KERNELS, kernel_risks
from fdes._panel.method import Estimates, Params
from fdes._panel.running import MIN_OBSERVATIONS
from fdes._panel.series import Series, Task
from fdes._types import Array

_KERNEL: Any = default_model().model
_POINTS_AT_ONCE = 2**18  # Of all the windows' samples, which are in memory together.


class _Window(NamedTuple):
    """One window's sample and queries, in standard units."""

    coordinates: Array
    loss: Array
    queries: Array
    scale: Array  # Of each query.
    mean: float


def _is_default(model: Any, task: Task) -> bool:
    return (
        type(model) is Filtered
        and isinstance(model.volatility, PathVolatility)
        and (model.model, model.mean, model.volatility_covariate) == (_KERNEL, True, True)
        and (task.horizon, task.layout.width) == (1, 0)
    )


def walk_default(
    model: Any, series: Series, task: Task, origins: range, first: int
) -> tuple[range, Iterator[tuple[slice, Estimates]]]:
    """The `origins` left to the general walk, and the others' forecasts from row `first` on."""
    if not _is_default(model, task):
        return origins, iter(())
    unscaled = np.flatnonzero(~(model.volatility._design(series, 1).base > 0))
    skipped = unscaled[-1] + 1
    if len(unscaled) < skipped:
        return origins, iter(())
    short = len(range(origins.start, skipped + _KERNEL.lags + MIN_OBSERVATIONS, origins.step))
    count = max(_POINTS_AT_ONCE // len(series.loss), 1)
    blocks = (origins[start : start + count] for start in range(short, len(origins), count))
    return origins[:short], (_block(model, series, task, b, first, skipped) for b in blocks)


def _block(
    model: Filtered, series: Series, task: Task, origins: range, first: int, skipped: int
) -> tuple[slice, Estimates]:
    ends = [*origins[1:], min(origins[-1] + origins.step, len(series.loss) + 1)]
    known = [series.window(0, origin, end - 1) for origin, end in zip(origins, ends, strict=True)]
    learned = model.volatility._learn_each(known, task)
    inner = model._inner_task(task)
    semimetric, grid = _KERNEL._semimetrics(inner)[0], _KERNEL._columns(inner).grid
    times = np.arange(len(series.loss))

    def prepare(window: Series, params: Params) -> _Window:
        mean = model.volatility._tamed(window)[: window.n_train].mean()
        scale = model.volatility._scales(params, window).period[skipped:]
        loss, level = (window.loss[skipped:] - mean) / scale[:-1], np.log(scale)[:, None]
        paths, weight = windows(loss, _KERNEL.lags, task.sign), np.full(1, np.nan)
        trained = slice(_KERNEL.lags, window.n_train - skipped)
        asked = slice(max(window.n_train, first) - skipped, None)
        projection = semimetric.learn(paths[trained], grid, loss[trained])
        sample = arrange(
            paths[trained], projection, level[trained], weight, loss[trained], times[trained]
        )
        queries = np.hstack([project(paths[asked], projection), level[asked] * weight])
        return _Window(*sample[:2], queries, scale[asked], mean)

    clouds, losses, queries, scales, means = zip(*map(prepare, known, learned), strict=True)
    lengths = np.array([len(loss) for loss in losses])
    samples = np.repeat(np.arange(len(lengths)), [len(scale) for scale in scales])
    scale, mean = np.concatenate(scales)[:, None], np.array(means)[samples, None]
    rows = slice(ends[-1] - len(samples), ends[-1])
    estimates = as_estimates(
        *kernel_risks(
            np.hstack(clouds),
            np.concatenate(losses),
            np.append(0, np.cumsum(lengths)),
            samples,
            np.vstack(queries),
            np.empty((len(samples), 0), np.int64),
            np.floor(_KERNEL.neighbors * lengths),
            False,
            KERNELS.index(_KERNEL.kernel),
            np.array([rule_of_thumb(loss) for loss in losses]),
            task.alpha,
            (np.append(series.target, np.nan)[rows, None] - mean) / scale,
        )
    )
    return rows, estimates | {name: estimates[name] * scale + mean for name in ("VaR", "ES")}
