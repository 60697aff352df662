"""The default model's forecasts for many expanding windows at once.

Window by window, a third of the time goes to Python between short compiled calls, and threads wait
for one another. Here each step is one call for many windows, which runs without the GIL.
The loops are those of `Filtered` and `FunctionalKernel`, and a test holds the bits equal.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from fdes._intake.returns import windows
from fdes._models.default import default_kernel, default_model
from fdes._models.kernel.functional import rule_of_thumb
from fdes._models.kernel.weighted import as_estimates
from fdes._models.scale.filtered import Filtered
from fdes._numerics.curves import arrange, history_covariances
from fdes._numerics.linear import Spans, project_each
from fdes._numerics.neighbors import KERNELS, kernel_risks
from fdes._panel.method import Estimates
from fdes._panel.running import MIN_OBSERVATIONS
from fdes._panel.series import Series, Task

_KERNEL: Any = default_model().model
_POINTS_AT_ONCE = 2**19  # Of all the windows' samples, which are in memory together.


def _is_default(model: Any, task: Task) -> bool:
    return default_kernel(model) == _KERNEL and (task.horizon, task.layout.width) == (1, 0)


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
    """The windows' rows lie end to end, and the `skipped` ones among them are never read."""
    trained, lags = np.array(origins), _KERNEL.lags
    ends = np.minimum(trained + origins.step, len(series.loss) + 1)
    known = [series.window(0, n, end - 1) for n, end in zip(origins, ends.tolist(), strict=True)]
    learned = model.volatility._learn_each(known, task)
    scale = model.volatility._scale_each(learned, ends, series, 1)
    sound, outcomes = model.volatility._sound_losses(series), np.append(series.loss, np.nan)
    means, offsets = np.array([sound[:n].mean() for n in origins]), np.cumsum(ends) - ends
    loss = np.empty(len(scale))
    for offset, end, mean in zip(offsets, ends, means, strict=True):
        np.subtract(outcomes[:end], mean, out=loss[offset : offset + end])
    loss /= scale
    paths, level = windows(loss, lags, task.sign), np.log(scale)[:, None]

    training = Spans.of(offsets + skipped + lags, trained - skipped - lags)
    begins = np.maximum(trained, first)
    asked = Spans.of(offsets + begins, ends - begins)
    samples = np.repeat(np.arange(len(origins)), ends - begins)
    rows = slice(begins[0], ends[-1])
    at = offsets[samples] + np.arange(rows.start, rows.stop)

    inner, weights = model._inner_task(task), np.full((len(origins), 1), np.nan)
    semimetric, grid = _KERNEL._semimetrics(inner)[0], _KERNEL._columns(inner).point_labels
    spreads = history_covariances(paths[:, 0], lags, training)
    projections = semimetric._from_covariance(spreads, grid)
    cloud, losses, _ = arrange(paths, level, loss, training, projections, weights)
    queries = np.hstack([project_each(paths, asked, projections), level[at] * weights[samples]])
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
            np.array([rule_of_thumb(losses[a:b]) for a, b in pairwise(training.edges)]),
            task.alpha,
            loss[at, None],
        )
    )
    scale, mean = scale[at, None], means[samples, None]
    return rows, estimates | {name: estimates[name] * scale + mean for name in ("VaR", "ES")}
