"""Whether a curve moves the tail of the loss, beyond what volatility explains."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from fdes import semimetrics
from fdes._errors import InputError, check_count
from fdes._evaluation.trait_test import TraitTest
from fdes._intake.returns import windows
from fdes._models.covariates import curves_size
from fdes._models.historical import Historical
from fdes._models.kernel.distances import Ruler
from fdes._models.scale.path.volatility import PathVolatility
from fdes._models.scale.recursion import GJR
from fdes._models.traits.catalogue import covariates_of
from fdes._models.traits.features import Candidates
from fdes._numerics.shifts import principal, shift_test
from fdes._panel.inputs import Panel, bind, unpack
from fdes._panel.layout import Layout
from fdes._panel.provenance import as_of, origin
from fdes._panel.results import compute
from fdes._panel.running import warn_of
from fdes._panel.schema import VARIABLES, WORDS, Schema, Variable, standard
from fdes._panel.series import Series, Task
from fdes._settings import show
from fdes._status import Failure, Status
from fdes._types import Array
from fdes._writing.metadata import stamp

LEVEL = 0.05
FEWEST = 200  # With fewer usable observations the test does not hold its size.
_TAIL = (0.9, 0.995)  # Excesses are over the first quantile; the second keeps one day from ruling.
_FURTHEST = 4.0  # In standard deviations of a coordinate, for the same reason.
_LEADING, _MOST_COORDINATES = 3, 10
_LAGS = 30

_SCHEMA = standard("n_observations") | Schema(
    {
        "p_value": Variable((), "p-value of no effect on the tail"),
        "statistic": Variable((), "n times the share of the tail's variance that is explained"),
        "trait": Variable((), "what in the covariates moves the tail", None, WORDS),
        "status": replace(VARIABLES["status"], dims=()),
    }
)


def _own_past(series: Series, task: Task) -> tuple[Array, Array]:
    """The path scale of each observation, and the (feature, observation) rows that set it."""
    path = PathVolatility(covariates=False)
    scale = path._scales(path._learn(series, task, 0.0), series, task).period[:-1]
    return scale, np.vstack([np.log(scale), path._design(series, 1).features[1:, :-1]])


def _plain_filter(series: Series, task: Task) -> tuple[Array, Array]:
    """The GJR scale of each observation, and how its logarithm moves with the coefficients."""
    mean = series.loss.mean()
    params = {"mean_loss": mean} | GJR._learn(series, task, mean)
    scale = GJR._scales(params, series, task).period[:-1]
    steps = 1e-4 * np.diag([np.median(scale) ** 2, 1, 1, -1])
    moved = (params | {"recursion": params["recursion"] + step} for step in steps)
    return scale, np.log(
        [scale, *(GJR._scales(one, series, task).period[:-1] / scale for one in moved)]
    )


def _leading(curves: Array, grid: Array, semimetric: Any, loss: Array) -> Array:
    if semimetrics._is_distance(semimetric):
        return principal(Ruler.of(semimetric, curves, grid).to_landmarks(curves), _LEADING)
    semimetric = semimetric or semimetrics.PCA(min(_LEADING, len(grid)))
    # A semimetric that learned from these very losses would find an effect in noise.
    matrix = semimetrics._learn(semimetric, curves, grid, np.roll(loss, len(loss) // 2))
    return principal(curves @ matrix, getattr(semimetric, "n_components", _LEADING))


def _standard(columns: Array) -> Array:
    """Columns of mean 0 and spread 1, or all 0 where they differ by rounding alone."""
    spread = columns.std(axis=0)
    moving = spread > 1e-10 * np.abs(columns).max(axis=0)
    return (columns - columns.mean(axis=0)) * (moving / np.where(moving, spread, 1))


def _signals(columns: Array) -> Array:
    return principal(_standard(columns).clip(-_FURTHEST, _FURTHEST), _MOST_COORDINATES)


def _by_coordinates(
    outcome: Array, z: Array, X: Array, columns: Layout, semimetric: Any, controls: Array, gap: int
) -> dict[str, Any]:
    """One joint test of the coordinates that a semimetric gives, and of any scalars."""
    curves = [_leading(X[:, own], block.grid, semimetric, z) for own, block in columns.placed()]
    if not (signals := _signals(np.hstack([*curves, X[:, columns.n_points :]]))).size:
        raise Failure(Status.COLLINEAR)
    statistic, p = shift_test(outcome, signals, controls, gap)
    words = "the recent path" if gap > 1 else f"the coordinates of {show(semimetric)}"
    return {"p_value": p, "statistic": statistic, "trait": words if p < LEVEL else ""}


def _by_traits(
    outcome: Array, series: Series, rows: Array, layout: Layout, scale: Array, controls: Array
) -> dict[str, Any]:
    covariates = covariates_of(layout)

    def leading(number: int) -> Array | None:
        if (block := covariates[number].block) is None:
            return None
        curves = series.X[rows, covariates[number].columns]
        return (
            found if (found := _signals(_leading(curves, block.grid, None, outcome))).size else None
        )

    candidates = Candidates.learn(covariates, series.X, np.log(scale), rows)
    if (found := TraitTest(candidates, outcome, leading).of_all(controls, LEVEL)) is None:
        raise Failure(Status.COLLINEAR)
    (p, statistic, words, _), each = found
    return {"p_value": p, "statistic": statistic, "trait": words, "covariate_p_value": each}


def _test(series: Series, task: Task, semimetric: Any, lags: int) -> dict[str, Any]:
    """Of X, or else of the last `lags` standardised values."""
    if len(series.loss) < FEWEST:
        raise Failure(Status.TOO_SHORT)
    if not np.ptp(series.loss):
        raise Failure(Status.CONSTANT)
    scale, features = _plain_filter(series, task) if lags else _own_past(series, task)
    z = (series.loss - series.loss.mean()) / scale
    X = windows(z, lags, task.sign)[:-1] if lags else series.X[:-1]
    rows = np.flatnonzero(np.isfinite(z + X.sum(axis=1)))
    if len(rows) < max(FEWEST, 4 * lags):
        raise Failure(Status.TOO_SHORT)
    threshold, cap = np.quantile(z := z[rows], _TAIL)
    if not cap > threshold + 1e-9 * z.std():
        raise Failure(Status.TIED_THRESHOLD)
    outcome, controls = z.clip(threshold, cap), principal(_standard(features.T[rows]))
    if semimetric is None:
        found = _by_traits(outcome, series, rows, task.layout, scale, controls)
    else:
        columns = task.layout.with_history(lags)
        found = _by_coordinates(outcome, z, X[rows], columns, semimetric, controls, lags + 1)
    return found | {"n_observations": len(z), "status": Status.OK}


def _test_series(
    task: Task, schema: Schema, semimetric: Any, lags: int, arrays: Mapping[str, Array]
) -> dict[str, Any]:
    series, _ = unpack(arrays, task)
    try:
        return _test(series, task, semimetric, lags)
    except Failure as failure:
        blank = {name: values[()] for name, values in schema.blank(task.alpha).items()}
        return blank | {"n_observations": len(series.loss), "status": failure.status}


def adjusted(p_values: Array) -> Array:
    """Benjamini and Hochberg's (1995) p-values, among those that are not missing."""
    flat, result = np.ravel(p_values), np.full(np.size(p_values), np.nan)
    order = np.argsort(flat)[: np.count_nonzero(~np.isnan(flat))]
    scaled = flat[order] * len(order) / np.arange(1, len(order) + 1)
    result[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return result.reshape(np.shape(p_values))


def run_test(panel: Panel, task: Task, semimetric: Any, lags: int | None) -> xr.Dataset:
    """Each series' own test, on inputs that are bound already."""
    layout = task.layout
    task = replace(task, horizon=1, inference=False, pooled=False)
    lags, schema = 0 if layout.width else lags or _LAGS, _SCHEMA
    if lags and semimetric is None:
        semimetric = semimetrics.Path(min(2, lags))
    if semimetric is not None:
        semimetrics._check(semimetric, distances=True)
        if (columns := layout.with_history(lags)).all_named:
            raise InputError(f"a semimetric needs a curve, and X holds the scalars {layout.names}")
        curves_size(semimetric, columns)
    elif len(covariates := covariates_of(layout)) > 1:
        about = Variable(("covariate",), "p-value of no effect beyond the clearer covariates")
        names = np.array([one.name for one in covariates], object)
        schema |= Schema({"covariate_p_value": about}, {"covariate": names})
    function = partial(_test_series, task, schema, semimetric, lags)
    inputs = {name: array for name, array in panel.arrays.items() if name in ("y", "X")}
    result = compute(function, inputs, schema, panel, task).drop_vars("alpha").set_coords("trait")
    result = result.assign_coords(as_of(panel.y, panel.dim))
    tested = "covariates" if layout.width else "history"
    return stamp(result, "curve_test", tail=task.tail, tested=tested, **origin(panel.y))


def curve_test(
    y: Any,
    X: Any = None,
    *,
    semimetric: Any = None,
    lags: int | None = None,
    tail: str = "lower",
    dim: str = "time",
) -> xr.Dataset:
    """Test whether `X` moves the tail of the loss, beyond what the series' own past tells.

    The losses are divided by the path scale, and the largest tenth are regressed on each trait
    of each covariate: its level, components, stretches, changes and bends. Each fit is compared
    with those of the same trait shifted in time, so that two series which both wander are not
    taken for related, and the p-value allows for the search. Without `X`, the curve is the
    series' own history, and the scale is a GJR filter.

    Parameters
    ----------
    y, X, tail, dim : as in a model's ``fit``.
    semimetric : test these coordinates of the curve, and seek no trait; ``Path(2)`` for a history.
    lags : the length of the history, where `X` is omitted; 30 by default.

    Returns each series' `p_value`, `statistic` and `status`, and in `trait` the words for what
    was found. With several covariates, `covariate_p_value` tells which matter.
    In a panel read `p_adjusted`: of the series below 0.05, one in twenty is expected to be there
    by chance. A series with fewer than 200 usable observations is not tested.

    >>> r = fdes.returns(fdes.datasets.load("oil"))
    >>> noise = np.random.default_rng(0).normal(size=(r.sizes["time"], 12)).cumsum(axis=0)
    >>> bool(fdes.curve_test(r, noise).p_value < 0.05)
    False
    """
    if lags is not None:
        check_count("lags", lags)
        if X is not None:
            raise InputError("lags is the length of the series' own history; leave it out with X")
    _, panel, task, _ = bind(Historical(), y, X, 1 - _TAIL[0], tail, dim)
    result = run_test(panel, task, semimetric, lags)
    p = result["p_value"].variable
    if p.chunks is None:
        values = adjusted(p.values)
    else:
        values = p.data.rechunk(-1).map_blocks(adjusted, dtype=float)
    about = Variable((), "p-value adjusted for the number of series (false discovery rate)")
    result["p_adjusted"] = p.dims, values, about.attrs("1")
    warn_of(result.status, "tests")
    names = ["p_value", "p_adjusted", "statistic", "n_observations", "status", "covariate_p_value"]
    return result[[name for name in names if name in result]]
