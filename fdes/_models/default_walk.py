"""The default model's forecasts for many expanding windows at once.

Window by window, a third of the time goes to Python between short compiled calls, and threads wait
for one another. Here each step is taken for many windows in turn, and the long calls run without
the GIL. The loops are those of `Filtered` and `FunctionalKernel`, and a test holds the bits equal.
"""

import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fdes._intake.returns import windows
from fdes._models.default import default_model
from fdes._models.kernel.functional import rule_of_thumb
from fdes._models.kernel.weighted import as_estimates
from fdes._models.scale.filtered import Filtered
from fdes._models.scale.path import PathVolatility
from fdes._numerics.curves import arrange, covariance
from fdes._numerics.linear import project
from fdes._numerics.neighbors import KERNELS, kernel_risks
from fdes._panel.method import Estimates, Params
from fdes._panel.running import MIN_OBSERVATIONS
from fdes._panel.series import Series, Task
from fdes._types import Array

_KERNEL: Any = default_model().model
_POINTS_AT_ONCE = 2**18  # Of all the windows' samples, which are in memory together.


# Two threads in a stretch of short calls pass the GIL back and forth at every one, and both crawl.
# Taking turns there soon puts each thread's short calls beside the other's long ones.
_SHORT_CALLS = threading.Lock()


class _Window(NamedTuple):
    """One window in standard units, from its first whole history on."""

    paths: Array
    level: Array  # The log scale.
    loss: Array  # Of the training rows, which come first.
    asked: slice
    scale: Array  # Of the rows asked.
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

    def standardize(window: Series, params: Params) -> _Window:
        mean = model.volatility._tamed(window)[: window.n_train].mean()
        scale = model.volatility._scales(params, window).period[skipped:]
        loss, lags = (window.loss[skipped:] - mean) / scale[:-1], _KERNEL.lags
        paths, scale = windows(loss, lags, task.sign)[lags:], scale[lags:]
        asked = slice(max(window.n_train, first) - skipped - lags, None)
        trained = loss[lags : window.n_train - skipped]
        return _Window(paths, np.log(scale)[:, None], trained, asked, scale[asked], mean)

    def locate(one: _Window, projection: Array) -> tuple[Array, Array, Array]:
        """The sample's coordinates and losses, and the queries' coordinates."""
        n, weight = len(one.loss), np.full(1, np.nan)
        sample = arrange(one.paths[:n], projection, one.level[:n], weight, one.loss, times[:n])
        path = project(one.paths[one.asked], projection)
        return *sample[:2], np.concatenate([path, one.level[one.asked] * weight], axis=1)

    with _SHORT_CALLS:
        parts = list(map(standardize, known, learned))
        spreads = np.array([covariance(one.paths[: len(one.loss)]) for one in parts])
    projections = semimetric._from_covariance(spreads, grid)
    with _SHORT_CALLS:
        clouds, losses, queries = zip(*map(locate, parts, projections), strict=True)
    scales, means = [one.scale for one in parts], [one.mean for one in parts]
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
