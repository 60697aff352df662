"""A model's volatility, put to work on each holding and on the book.

With `estimator`, this is all that a book knows of how models are built.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count, pairwise, takewhile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fdes._intake.labels import as_labelled
from fdes._labels import show_label
from fdes._models.historical import Historical
from fdes._models.scale.filtered import Filtered
from fdes._models.scale.measures import measures_of, takes_measures, with_measures
from fdes._models.scale.path.volatility import PathVolatility
from fdes._models.scale.volatility import Volatility
from fdes._numerics.path_scale import averages
from fdes._panel.blas import serial_blas
from fdes._panel.inputs import bind, unpack
from fdes._panel.model import Model
from fdes._panel.pool import pooler_of, with_pool
from fdes._panel.running import MIN_OBSERVATIONS
from fdes._panel.series import Queries, Series, Task
from fdes._portfolio.book_scale import break_factors
from fdes._portfolio.market import Market
from fdes._portfolio.progress import counting
from fdes._portfolio.quotes import PRICE
from fdes._settings import Settings, Supplied, fields_of, is_built_in, leaves, parts, rewrite
from fdes._status import Failure
from fdes._types import Array

CORRUPT = 100.0  # In scales. Such a move is no part of a mean, which it alone would decide.
_SERIES_AT_ONCE = 200
_FEWEST_TO_DENY_CLUSTERING = 500  # A shorter sample may just have been calm throughout.
FIRST_FIT = 125  # In days. A volatility is fitted again whenever its sample has doubled.
# Over ten periods or more, the log scale goes this share of the way to its recent average.
_REVERSION, _RECENT_HALF_LIFE = 0.25, 30


@dataclass(frozen=True)
class HoldingsVolatility(PathVolatility):
    """The path scale, with the recent gross moves of the holdings as further features.

    A day's gross move, the sum of the positions' absolute losses, shows turbulence also when these
    happen to cancel. It is no `realized` measure, which would join the response too: the legs of a
    close hedge move with a market that the book does not feel.
    """

    gross: Any = None

    @property
    def _gross(self) -> Supplied | None:
        return self.gross

    def _damped_by_the_tail(self, params: Any, series: Series) -> dict[str, Any]:
        """Left out: it counts days, and so would make ES jump with a small change of a position."""
        return {}


class SeriesScales(NamedTuple):
    """Each is (factor, day + 1), and known before that day's move."""

    scales: Array
    breaks: Array  # The part of the scales that `break_factors` gave.


class KnownScale:
    """Before each of a book's days and the next, a scale and the standard error of its log.

    It is no dataclass, so that a model which holds it does not list its numbers as settings.
    """

    def __init__(self, found: tuple[Array, Array]) -> None:
        self.scale, self.error = found


@dataclass(frozen=True)
class BookVolatility(Volatility):
    known: KnownScale

    def scale(self, params: Mapping[str, Any], loss: Array, **known: Any) -> Array:
        scale, horizon = self.known.scale[: len(loss) + 1], known.get("horizon", 1)
        if horizon == 1:
            return scale
        recent = np.exp(averages(np.log(scale), _RECENT_HALF_LIFE)[0, 1:])
        return horizon**0.5 * scale * (recent / scale) ** (_REVERSION * min(np.log10(horizon), 1))

    def _sound_losses(self, series: Series) -> Array:
        largest = CORRUPT * self.known.scale[: len(series.loss)]
        return np.fmin(np.fmax(series.loss, -largest), largest)

    def _error(self, params: Any, series: Series, task: Task, queries: Queries) -> Array:
        return self.known.error[queries.rows]


def filter_of(model: Model) -> Filtered | None:
    """The outermost part of a model that has a volatility, or one like it; None if it has none."""
    found: Any = next((part for part in parts(model) if hasattr(part, "_volatility")), None)
    return Filtered(Historical(), "gjr") if found is None and model._tags.scale else found


def learns_from_holdings(model: Model) -> bool:
    """Whether the book's scale comes from its holdings'. Other volatilities see the book alone."""
    return (found := filter_of(model)) is not None and found._volatility._tags.takes_measures


def _with_volatility(value: Any, change: Callable[[Any], Any]) -> Any:
    """A model with `change` applied to its outermost volatilities that take measures."""
    if isinstance(value, tuple):
        return tuple(_with_volatility(item, change) for item in value)
    if hasattr(value, "_volatility"):
        own = value._volatility
        return replace(value, volatility=change(own)) if own._tags.takes_measures else value
    if not isinstance(value, Settings):
        return value
    return replace(value, **{k: _with_volatility(v, change) for k, v in fields_of(value).items()})


def with_bars(model: Model, bars: xr.Dataset) -> Model:
    """The model with the bars of the prices, if it can read them and has none."""
    telling = {"high", "low"} <= set(bars) or "volume" in bars
    wanted = telling and takes_measures(model) and "bars" not in measures_of(model)
    return with_measures(model, bars=bars) if wanted else model


def has_measures_by_series(model: Model) -> bool:
    supplied = (leaf.values for leaf in leaves(model) if isinstance(leaf, Supplied))
    return bool(measures_of(model)) and any(np.ndim(values) > 1 for values in supplied)


def without_measures(model: Any) -> Any:
    return _with_volatility(model, lambda own: replace(own, **dict.fromkeys(own._tags.measures)))


def with_known_scale(model: Model, scale: Array, error: Array) -> Model:
    return _with_volatility(model, lambda _: BookVolatility(KnownScale((scale, error))))


def _with_gross(own: Any, gross: xr.DataArray) -> Volatility:
    if not is_built_in(type(own)):  # A user's subclass stays what it is.
        return own
    return HoldingsVolatility(**fields_of(own), gross=Supplied(gross))


def _scales_of_series(volatility: Volatility, series: Series, task: Task, first_fit: int) -> Array:
    """The T + 1 scales, and below them how far the series is seen to cluster, from 0 to 1.

    Where a book's forecasts rest on them, those from row `first_fit` on are fitted on earlier rows.
    """
    last = len(series.loss)
    scales = np.array([np.full(last + 1, np.nan), np.ones(last + 1)])
    first_fit = min(first_fit, last) if volatility._tags.takes_measures else last
    sizes = (max(first_fit, MIN_OBSERVATIONS) * 2**step for step in count())
    for origin, end in pairwise([*takewhile(lambda size: size <= last, sizes), last + 1]):
        mean, first = series.loss[:origin].mean(), origin * (origin > first_fit)
        try:
            params = volatility._learn(series.window(0, origin, origin), task, mean)
            known = series.window(0, origin, end - 1)
            found = volatility._scales(params | {"mean_loss": mean}, known, task).period
        except Failure:
            continue
        scales[0, first:end] = found[first:]
        if origin >= _FEWEST_TO_DENY_CLUSTERING:
            scales[1, first:end] = params.get("clustering", 1)
    return scales


def _scales_of_panel(
    model: Filtered, moves: xr.DataArray, wanted: list[int], first_fit: int, pool: bool = False
) -> Iterator[Array]:
    """For the `wanted` columns, `_scales_of_series` before each row and after the last."""
    bound, panel, task, _ = bind(model, moves, None, 0.025, "lower", "time", checked=False)
    panel, task = with_pool(bound, panel, replace(task, inference=False), pool)
    rows = panel.y.indexes["time"].get_indexer(moves["time"].values)
    rows = np.append(rows, rows[-1] + 1)
    shared = {name: a.values for name, a in panel.arrays.items() if "asset" not in a.dims}
    own = {k: a.transpose("asset", ...).values for k, a in panel.arrays.items() if k not in shared}
    for i in wanted:
        series, positions = unpack(shared | {name: values[i] for name, values in own.items()}, task)
        early = int((positions < positions[:1] + first_fit).sum())
        scales = _scales_of_series(bound._volatility, series, task, early)
        yield scales[:, positions.searchsorted(rows)]  # A day without a quote awaits the next.


def own_scale(
    model: Model, profit: xr.DataArray, first_fit: int, gross: Array | None = None
) -> Array:
    """`_scales_of_series` for a book, from its own past; constant if the model has none."""
    if (found := filter_of(model)) is None:
        return np.ones((2, len(profit) + 1))
    if gross is not None:
        found = _with_volatility(found, lambda own: _with_gross(own, profit.copy(data=gross)))
    with serial_blas():
        return next(_scales_of_panel(found, profit, [0], first_fit))


def _for_series(model: Filtered, names: list[str]) -> Filtered:
    """The model with the measures of these series, which are empty for any that it lacks."""

    def choose(value: Any) -> Any:
        if not isinstance(value, Supplied) or np.ndim(value.values) < 2:
            return value
        array = as_labelled(value.values, "bars", "time", "asset").transpose("time", ...)
        labels = [show_label(label) for label in array[array.dims[1]].values]
        named = xr.DataArray(
            array.data, {"time": array["time"], "asset": labels}, ("time", "asset")
        )
        return Supplied(named.reindex(asset=names))

    return rewrite(model, choose) if has_measures_by_series(model) else without_measures(model)


def _pooled_moves(prices: pd.DataFrame, market: Market) -> pd.DataFrame:
    """The returns of all the prices on the book's days, unchecked, as they are not held."""
    levels = prices.reindex(market.dates.values)
    levels = levels.where((levels > 0) & (levels < np.inf))
    return (levels / levels.ffill().shift() - 1)[1:]


@serial_blas()
def series_scales(
    model: Model, market: Market, pool: pd.DataFrame | None, first_fit: int = FIRST_FIT
) -> SeriesScales | None:
    """The scales of all the market's series; None if the model has no volatility.

    The prices get their bars, and learn from the prices in `pool`. Where a volatility has nothing
    to say, as after a peg, the root mean square so far stands in.
    """
    if pool is not None:
        pooler_of(model)  # Refuses a model that cannot pool.
    if (found := filter_of(model)) is None:
        return None
    is_price = np.array([factor.kind == PRICE for factor in market.factors])

    def of_kind(prices: bool) -> Iterator[Array]:
        rows = np.flatnonzero(is_price == prices)
        step = _SERIES_AT_ONCE if pool is None else len(is_price)
        for start in range(0, len(rows), step):
            yield from of_rows(rows[start : start + step], prices)

    def of_rows(rows: Array, prices: bool) -> Iterator[Array]:
        names = [market.labels[i] for i in rows]
        moves = np.where(market.observed[rows], market.moves[rows], np.nan)
        table = pd.DataFrame(moves.T, market.times.values, names, copy=False)
        if prices and pool is not None:
            everything = _pooled_moves(pool, market)
            table = pd.concat([table, everything.drop(columns=names)], axis=1)[everything.columns]
        coords = {"time": market.times, "asset": table.columns.to_numpy(object)}
        panel = xr.DataArray(table.to_numpy(), coords, ("time", "asset"))
        own = _for_series(found, table.columns.tolist()) if prices else without_measures(found)
        wanted = table.columns.get_indexer(names).tolist()
        return _scales_of_panel(own, panel, wanted, first_fit, prices and pool is not None)

    sources, walks = {kind: of_kind(kind) for kind in (True, False)}, learns_from_holdings(model)
    scales, breaks = np.empty(market.levels.shape), np.ones(market.levels.shape, np.float32)
    for i in counting(range(len(scales)), "volatilities"):
        scale, move, seen = next(sources[is_price[i]])[0], market.moves[i], market.observed[i]
        if walks:
            so_far = np.sqrt(np.cumsum(move * move) / np.maximum(np.cumsum(seen), 1))
            scale = np.where(np.isnan(scale), np.append(np.nan, so_far), scale)
            breaks[i] = break_factors(np.where(seen, move, np.nan), scale)
        scales[i] = scale * breaks[i]
    return SeriesScales(scales, breaks)
