"""The default model's forecasts for many expanding windows at once.

Window by window, a third of the time goes to Python between short compiled calls, and threads wait
for one another. Here each step is one call for many windows, which runs without the GIL.
The loops are those of `Filtered` and `FunctionalKernel`, and a test holds the bits equal.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from fdes._intake.returns import windows
from fdes._models.default import default_kernel, default_model
from fdes._models.kernel.functional import rule_of_thumb
from fdes._models.kernel.weighted import as_estimates
from fdes._models.scale.filtered import Filtered
from fdes._numerics.curves import arrange, history_covariances
from fdes._numerics.far_tail import NO_EXTENSION, SHAPE, extensions
from fdes._numerics.linear import Spans, project_each
from fdes._numerics.neighbors import KERNELS, kernel_risks
from fdes._panel.method import Estimates
from fdes._panel.running import MIN_OBSERVATIONS
from fdes._panel.series import Series, Task
from fdes._types import Array

_KERNEL: Any = default_model().model
_POINTS_AT_ONCE = 2**19  # Of all the windows' samples, which are in memory together.


def _is_default(model: Any, task: Task) -> bool:
    if (kernel := default_kernel(model)) is None or task.layout.width:
        return False
    return replace(kernel, extend_tail=True) == _KERNEL


def walk_default(
    model: Any, series: Series, task: Task, origins: range, first: int
) -> tuple[range, Iterator[tuple[slice, Estimates]]]:
    """The `origins` left to the general walk, and the others' forecasts from row `first` on."""
    if not _is_default(model, task) or model._season(series, 1) is not None:
        return origins, iter(())
    unscaled = np.flatnonzero(~(model.volatility._design(series, 1).base > 0))
    skipped = unscaled[-1] + 1
    if len(unscaled) < skipped:
        return origins, iter(())
    fewest = skipped + _KERNEL.lags + MIN_OBSERVATIONS + task.horizon - 1
    short = len(range(origins.start, fewest, origins.step))
    count = max(_POINTS_AT_ONCE // len(series.loss), 1)
    blocks = (origins[start : start + count] for start in range(short, len(origins), count))
    return origins[:short], (_block(model, series, task, b, first, skipped) for b in blocks)


def _standardized(outcomes: Array, ends: Array, means: Array, scale: Array) -> Array:
    """For each window, the first `ends` outcomes less its mean, over its part of `scale`."""
    standard, outcomes = np.empty(len(scale)), np.append(outcomes, np.nan)
    for stop, end, mean in zip(np.cumsum(ends), ends, means, strict=True):
        np.subtract(outcomes[:end], mean, out=standard[stop - end : stop])
    standard /= scale
    return standard


def _block(
    model: Filtered, series: Series, task: Task, origins: range, first: int, skipped: int
) -> tuple[slice, Estimates]:
    """The windows' rows lie end to end, and the `skipped` ones among them are never read."""
    trained, lags, horizon = np.array(origins), _KERNEL.lags, task.horizon
    ends = np.minimum(trained + origins.step, len(series.loss) + 1)
    known = [series.window(0, n, end - 1) for n, end in zip(origins, ends.tolist(), strict=True)]
    learned = model.volatility._learn_each(known, task)
    scale = model.volatility._scale_each(learned, ends, series, 1)
    sound = model.volatility._sound_losses(series)
    means, offsets = np.array([sound[:n].mean() for n in origins]), np.cumsum(ends) - ends
    loss = target = _standardized(series.loss, ends, means, scale)
    paths, level = windows(loss, lags, task.sign), np.log(scale)[:, None]
    if horizon > 1:
        scale = model.volatility._scale_each(learned, ends, series, horizon)
        target = _standardized(series.target, ends, horizon * means, scale)
    complete = trained - horizon + 1
    ratios, drifts = np.zeros(len(origins)), np.full(len(origins), float(horizon))
    for i, window in enumerate(known if model._borrows(task) else ()):
        own = slice(offsets[i] + skipped, offsets[i] + complete[i])
        params = learned[i] | {"mean_loss": means[i]}
        found = model._learn_borrowing(params, window, loss[own], target[own])
        ratios[i], drifts[i] = found["horizon_ratio"], found["horizon_drift"]
        if ratios[i]:
            target[own] = ratios[i] * loss[own]

    training = Spans.of(offsets + skipped + lags, complete - skipped - lags)
    begins = np.maximum(trained, first)
    asked = Spans.of(offsets + begins, ends - begins)
    samples = np.repeat(np.arange(len(origins)), ends - begins)
    rows = slice(begins[0], ends[-1])
    at = offsets[samples] + np.arange(rows.start, rows.stop)

    inner, weights = model._inner_task(task), np.full((len(origins), 1), np.nan)
    semimetric, grid = _KERNEL._semimetrics(inner)[0], _KERNEL._columns(inner).point_labels
    spreads = history_covariances(paths[:, 0], lags, training)
    projections = semimetric._from_covariance(spreads, grid)
    cloud, losses, _ = arrange(paths, level, target, training, projections, weights)
    queries = np.hstack([project_each(paths, asked, projections), level[at] * weights[samples]])
    tails, shapes = NO_EXTENSION.repeat(len(origins), 0), np.full(len(origins), np.inf)
    if model.model == _KERNEL:  # The one that release 0.2 had does not extend its tail.
        shapes = (tails := extensions(losses, training.edges))[:, SHAPE]
    each = zip(pairwise(training.edges), shapes.tolist(), strict=True)
    scale, mean = scale[at, None], (drifts * means)[samples, None]
    outcomes = np.append(series.target, np.nan)[rows, None]
    estimates = as_estimates(
        *kernel_risks(
            cloud,
            losses,
            training.edges,
            samples,
            queries,
            np.empty((len(samples), 0), np.int64),
            np.floor(_KERNEL.neighbors * np.diff(training.edges)),
            False,
            KERNELS.index(_KERNEL.kernel),
            np.array([rule_of_thumb(losses[a:b], shape) for (a, b), shape in each]),
            tails,
            task.alpha,
            (outcomes - mean) / scale,
        )
    )
    estimates["tail_count"] *= np.where(ratios, horizon, 1)[samples, None]
    return rows, estimates | {name: estimates[name] * scale + mean for name in ("VaR", "ES")}
