"""The risk of a book of positions, and what drives it."""

from typing import Any

import numpy as np
import xarray as xr

from fdes._errors import EstimationWarning, InputError, check_choice, check_count, note, warn
from fdes._forecasting.walk import RISK, Schedule
from fdes._intake.book_record import PREFIX
from fdes._models.default import default_model
from fdes._panel.fit import Fit
from fdes._panel.inputs import check_levels
from fdes._panel.model import Model, check_model
from fdes._panel.per_series import fitted
from fdes._panel.running import warn_of
from fdes._portfolio import stress
from fdes._portfolio.book import Book, make_book
from fdes._portfolio.contributions import CannotSplit, day_weights, with_remainder
from fdes._portfolio.positions import Form, read_positions
from fdes._portfolio.prices import named_prices
from fdes._portfolio.question import STAND_IN, Question
from fdes._reading.request import listing, option
from fdes._status import EXPLANATIONS, Status, is_failure
from fdes._types import Array
from fdes._writing.metadata import stamp

_MEANINGS = {
    "value": "value of the position, negative if short",
    "ES_contribution": "contribution to the book's Expected Shortfall",
    "ES_standalone": "Expected Shortfall if held alone",
    "diversification": "sum of the positions' stand-alone Expected Shortfall less the book's",
    "stressed_ES": f"historical Expected Shortfall of the worst {stress.WINDOW} days for the book",
    "stress_start": "first day of the stress window",
    "stress_end": "last day of the stress window",
}
_RETURN_KIND = "simple returns applied to today's positions"


def _unit_contributions(book: Book, fit: Fit, es: Array) -> Array:
    """(asset, alpha) contributions to `es` of one unit of value."""
    params, series = fitted({name: a.values for name, a in fit._inputs.items()}, fit._task)
    weights = with_remainder(day_weights(fit._model, params, series, fit._task), book.loss, es)
    return -np.einsum("at,lt->al", book.returns, weights)


def _of_positions(book: Book, question: Question, unit: Array, es: Array) -> xr.Dataset:
    (alone, quick), dims = question.es_of_positions(book), ("asset", "alpha")
    if (failed := np.isnan(alone).any(axis=1)).any():
        names = listing([book.names[i] for i in np.flatnonzero(failed)])
        warn(f"no stand-alone ES for {names}, and so no diversification.", EstimationWarning)
    variables = {
        "value": ("asset", book.values),
        "ES_contribution": (dims, book.values[:, None] * unit + 0.0),
        "ES_standalone": (dims, alone),
        "diversification": ("alpha", alone.sum(axis=0) - es),
    }
    coords: dict[str, Any] = {"asset": np.array(book.names, object)}
    if book.ends is not None:
        coords["asset_as_of"] = ("asset", book.ends, {"long_name": "time of the last price"})
    if quick.any():
        meaning = f"1 if the stand-alone ES is that of {STAND_IN}"
        coords["approximate"] = ("asset", quick.astype(np.int8), {"long_name": meaning})
        note(
            f"The stand-alone ES of the {quick.sum():,} smaller positions is approximate; "
            f"{option('exact')} fits the model to each. Contributions are exact."
        )
    return xr.Dataset(variables, coords)


def _of_groups(book: Book, question: Question, unit: Array) -> xr.Dataset:
    if book.groups is None:
        return xr.Dataset()
    values, names = book.groups.fillna(0).to_numpy(), book.groups.index.to_numpy(object)
    dims, alone = ("group", "alpha"), [question.es(book.part(row)) for row in values]
    variables = {
        "group_value": ("group", values.sum(axis=1)),
        "group_ES_contribution": (dims, np.einsum("ga,al->gl", values, unit)),
        "group_ES_standalone": (dims, np.array(alone)),
    }
    held_by = np.array(
        [", ".join(names[held]) for held in book.groups.notna().to_numpy().T], object
    )
    return xr.Dataset(variables, {"group": names, "asset_group": ("asset", held_by)})


def _of_stress(book: Book, question: Question) -> xr.Dataset:
    if len(book.loss) < stress.WINDOW or question.horizon > stress.WINDOW // 2:
        note(f"No stressed ES: it needs {stress.WINDOW} days, and a horizon of half that at most.")
        return xr.Dataset()
    es, first = stress.worst_window(book.loss, question.alpha, question.horizon)
    ends = book.times.values[[first, first + stress.WINDOW - 1]]
    found = {"stressed_ES": es, "stress_start": ends[0], "stress_end": ends[1]}
    return xr.Dataset({name: ("alpha", values) for name, values in found.items()})


def _record(book: Book, question: Question, schedule: Schedule) -> xr.Dataset:
    if len(book.loss) <= schedule.min_train:
        note(
            f"No walk-forward record: it begins after min_train={schedule.min_train} days, and "
            f"the book has {len(book.loss)}."
        )
        return xr.Dataset()
    found = question.forecasts(book, schedule)
    warn_of(found["status"].where(is_failure(found["status"]), 0), "forecasts in the record")
    names = {name: PREFIX + name for name in (*RISK, "loss", "pit")}
    return found[list(names)].rename(names)


def _described(parts: xr.Dataset, units: str) -> xr.Dataset:
    for name, array in parts.data_vars.items():
        meaning = _MEANINGS[str(name).removeprefix("group_")]
        array.attrs["long_name"] = (
            meaning.replace("position,", "group,") if "group" in array.dims else meaning
        )
        if name not in ("stress_start", "stress_end"):
            array.attrs["units"] = units
    return parts


def assess(book: Book, question: Question, schedule: Schedule | None) -> xr.Dataset:
    fit = question.fit(book)
    risk = fit._predict(None)
    if is_failure(status := risk["status"].values).all():
        raise InputError(f"the book's risk cannot be estimated: {EXPLANATIONS[Status(status[0])]}")
    es = risk["ES"].values
    try:
        unit = _unit_contributions(book, fit, es)
    except CannotSplit as model:
        unit = np.full((len(book.names), len(es)), np.nan)
        risk.attrs["no_contributions"] = (
            f"{model} cannot split its ES among the positions, as it is no weighted sample of past "
            "days. The default model, the kernels and historical simulation, filtered or not, can"
        )
        warn(risk.attrs["no_contributions"], EstimationWarning)
    parts = _of_positions(book, question, unit, es).merge(_of_groups(book, question, unit))
    result = risk.merge(_described(parts.merge(_of_stress(book, question)), book.units))
    record = xr.Dataset() if schedule is None else _record(book, question, schedule)
    result = result.merge(record).assign_attrs(record.attrs | risk.attrs)
    return result.assign_attrs(horizon=question.horizon, n_observations=len(book.loss))


def portfolio(
    prices: Any,
    positions: Any,
    model: Model | None = None,
    *,
    alpha: Any = 0.025,
    horizon: int = 1,
    sizes: str | None = None,
    capital: float | None = None,
    proxy: bool = False,
    drop_splits: bool = False,
    exact: bool = False,
    record: bool = True,
    min_train: int = 500,
    refit: int = 100,
    size_column: str | None = None,
    group_column: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """The VaR and ES of a book in currency, and each position's contribution to its ES.

    Today's positions are applied to past simple returns, and `model` is fitted to the result.

    Parameters
    ----------
    prices : adjusted prices by time and asset, as from `read`, or a DataFrame.
    positions : a file, a DataFrame laid out like one, or a dict or Series of values by name.
    model, alpha, horizon : as in `forecast`.
    sizes : "values", "shares" or "weights", where the positions do not say.
    capital : what weights are shares of. Without it their results are in percent.
    proxy : fill in the returns before a holding's first price, rather than start the history there.
    drop_splits : leave out returns that look like unadjusted splits.
    exact : fit the default model for each stand-alone ES, not just the 250 largest positions'.
    record, min_train, refit : whether to make walk-forward forecasts for `backtest`, and how.
    size_column, group_column : the columns to read, where the guess is wrong; "none" for no groups.
    sheet, decimal, encoding : as in `read`, for a file of positions.

    Returns `VaR` and `ES` with their limits; `value`, `ES_contribution` and `ES_standalone` along
    `asset`, and with the prefix ``group_`` along `group`; `diversification`; `stressed_ES` from
    `stress_start` to `stress_end`; and the forecasts, with the prefix ``record_``.

    >>> prices = fdes.datasets.load("stocks")
    >>> book = fdes.portfolio(prices, {"IBM": 6e5, "MSFT": -3e5}, fdes.Historical())
    >>> book.ES.values.round(), book.ES_contribution.values.ravel().round()
    (array([27718.]), array([23777.,  3940.]))
    """
    model = default_model() if model is None else model
    check_model("model", model)
    switches = {"proxy": proxy, "drop_splits": drop_splits, "exact": exact, "record": record}
    for name, value in switches.items():
        check_choice(name, value, (False, True))
    check_count("horizon", horizon)
    schedule = Schedule.of(min_train, None, refit, horizon) if record else None
    question = Question(model, check_levels(alpha), horizon, exact)
    array, labels = named_prices(prices)
    form = Form(sizes, size_column, group_column)
    held = read_positions(positions, labels, form, sheet=sheet, decimal=decimal, encoding=encoding)
    book = make_book(array, labels, held, capital, proxy, drop_splits)
    result = assess(book, question, schedule)
    source = ", ".join(filter(None, [array.attrs.get("input"), held.source]))
    return stamp(result, "portfolio", input=source or None, return_kind=_RETURN_KIND)
