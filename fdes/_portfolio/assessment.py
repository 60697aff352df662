"""One day's positions on their scenarios: the parts of a book's result."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes._errors import EstimationWarning, InputError, note, warn
from fdes._portfolio import worst_year
from fdes._portfolio.book import Book, totals
from fdes._portfolio.contributions import Attribution, at_least
from fdes._portfolio.estimator import Estimator, History
from fdes._portfolio.instruments import Positions, Valuation
from fdes._portfolio.quotes import CURRENCY, PRICE, VOLATILITY, YIELD
from fdes._portfolio.scenarios import Scenarios
from fdes._portfolio.shocks import Shock, shock_moves
from fdes._portfolio.surprise import surprise
from fdes._portfolio.trades import parts_of_change
from fdes._status import EXPLANATIONS, Status, is_failure
from fdes._types import Array

_GAMMA = "gamma"
_KINDS = (PRICE, _GAMMA, VOLATILITY, CURRENCY, YIELD)
_NOTHING_LEFT = 1e-9  # Of the largest exposure: trades that leave less have closed the book.


def _owners(labels: pd.Series) -> tuple[Array, Array]:
    """Each line's number among the distinct labels, and those."""
    numbers, distinct = pd.factorize(labels)
    return numbers, np.array(distinct, object)


@dataclass(frozen=True, eq=False)
class Assessment:
    positions: Positions
    estimator: Estimator

    @cached_property
    def valuation(self) -> Valuation:
        return self.positions.on(len(self.estimator.market.times))

    @property
    def book(self) -> Book:
        return self.valuation.book

    @cached_property
    def scenarios(self) -> Scenarios:
        return Scenarios(self.estimator.market, self.estimator.scales)

    @cached_property
    def _levels(self) -> dict[str, tuple[Array, Array]]:
        """For "asset" and perhaps "group", the lines' `_owners`."""
        lines = self.positions.lines
        columns = {"asset": "name", "group": "group"}
        return {dim: _owners(lines[column]) for dim, column in columns.items() if column in lines}

    @cached_property
    def history(self) -> History:
        return self.estimator.history(self.book)

    def _estimate(self, past: History, what: str) -> xr.Dataset:
        risk = self.estimator.estimate(past)
        if is_failure(status := risk["status"].values).all():
            raise InputError(f"{what} cannot be estimated: {EXPLANATIONS[Status(status[0])]}")
        return risk

    @cached_property
    def risk(self) -> xr.Dataset:
        """The model's estimate for the whole book."""
        risk = self._estimate(self.history, "the book's risk")
        loss = -self.history.profit.values
        if finding := surprise(loss, self.estimator.scale(self.history)):
            warn(f"{finding}.", EstimationWarning, code="moves_exceed_forecast")
            risk.attrs["surprise"] = finding
        if period := self.estimator.market.period:
            risk.attrs["period"] = period
        return risk.assign_attrs(horizon=self.estimator.horizon, n_observations=len(loss))

    def _labels(self) -> dict[str, Any]:
        lines, market = self.positions.lines, self.estimator.market
        owners, names = self._levels["asset"]
        coords: dict[str, Any] = {dim: labels for dim, (_, labels) in self._levels.items()}
        if "group" in lines:
            numbers, groups = self._levels["group"]
            held_by = (
                pd.Series(numbers)
                .groupby(owners)
                .agg(lambda own: ", ".join(groups[np.unique(own)]))
            )
            coords["asset_group"] = ("asset", held_by.to_numpy(object))
        ends = np.full(len(names), len(market.times))
        np.minimum.at(ends, owners[self.book.line], market.ends[self.book.factor])
        if ends.min() < len(market.times):
            meaning = {"long_name": "time of the last price"}
            coords["asset_as_of"] = ("asset", market.dates.values[ends], meaning)
        return coords

    def _by_factor(self, terms: Array) -> xr.Dataset:
        """Contributions by kind of risk and by series, unless the book is plain stocks."""
        market, book = self.estimator.market, self.book
        kinds = np.array([factor.kind for factor in market.factors], object)
        own = np.where(book.power == 2, _GAMMA, kinds[book.factor])
        if (own == PRICE).all():
            return xr.Dataset()
        present = [kind for kind in _KINDS if kind in own]
        factors = np.unique(book.factor)
        factors = factors[np.argsort([_KINDS.index(k) for k in kinds[factors]], kind="stable")]
        by_factor = totals(book.factor, terms, len(kinds))[factors]
        return xr.Dataset(
            {
                "kind_ES_contribution": (
                    ("kind", "alpha"),
                    [terms[own == k].sum(0) for k in present],
                ),
                "factor_ES_contribution": (("factor", "alpha"), by_factor),
            },
            {
                "kind": np.array(present, object),
                "factor": np.array(market.labels, object)[factors],
                "factor_kind": ("factor", kinds[factors]),
            },
        )

    def contributions(self) -> xr.Dataset:
        estimator, book, es = self.estimator, self.book, self.risk["ES"].values
        moves = self.scenarios.moves[:, self.scenarios.days_of(book.factors)]
        attribution = Attribution(book, moves, estimator.alpha, estimator.horizon, es, estimator.es)
        owners, names = self._levels["asset"]
        terms, alone = attribution.by_term(owners[book.line], len(names))
        variables: dict[str, Any] = {}
        for dim, (owners, names) in self._levels.items():
            prefix, count = "group_" if dim == "group" else "", len(names)
            own = totals(owners[book.line], terms, count)
            if dim == "group":
                parts = book.split(owners[book.line], count)
                alone = at_least(np.array([attribution.alone(part) for part in parts]), own)
            variables |= {
                f"{prefix}value": (dim, totals(owners, self.valuation.exposures, count)),
                f"{prefix}ES_contribution": ((dim, "alpha"), own),
                f"{prefix}ES_standalone": ((dim, "alpha"), alone),
            }
            variables.setdefault("diversification", ("alpha", alone.sum(axis=0) - es))
        return xr.Dataset(variables, self._labels()).merge(self._by_factor(terms))

    def worst_year(self) -> xr.Dataset:
        profit, horizon, window = self.history.profit, self.estimator.horizon, worst_year.WINDOW
        if len(profit) < window or horizon > window // 2:
            note(f"No stressed ES: it needs {window} days, and a horizon of half that at most.")
            return xr.Dataset()
        es, first = worst_year.worst_window(-profit.values, self.estimator.alpha, horizon)
        coords = {
            name: (
                "alpha",
                profit["time"].values[day],
                {"long_name": f"{which} day of the stress window"},
            )
            for name, which, day in (
                ("stress_start", "first", first),
                ("stress_end", "last", first + window - 1),
            )
        }
        return xr.Dataset({"stressed_ES": ("alpha", es)}, coords)

    def over_capital(self, capital: float | None) -> xr.Dataset:
        if (capital := capital or self.valuation.net_value) is None:
            return xr.Dataset()
        shares = {
            f"{n}_percent": ("alpha", 100 * self.risk[n].values / capital) for n in ("VaR", "ES")
        }
        return xr.Dataset({"capital": float(capital), **shares})

    def in_shocks(self, shocks: list[Shock]) -> xr.Dataset:
        if not shocks:
            return xr.Dataset()
        book = self.book
        moves = np.array([shock_moves(shock, book.factors, self.scenarios) for shock in shocks]).T
        terms = book.weighted_losses(moves, np.eye(len(shocks)))
        variables: dict[str, Any] = {"shock_loss": ("shock", terms.sum(axis=0))}
        for dim, (owners, names) in self._levels.items():
            name = "group_shock_contribution" if dim == "group" else "shock_contribution"
            variables[name] = (("shock", dim), totals(owners[book.line], terms, len(names)).T)
        return xr.Dataset(variables, {"shock": np.array([shock.name for shock in shocks], object)})

    def after(self, trades: Positions | None) -> xr.Dataset:
        if trades is None:
            return xr.Dataset()
        traded, before = trades.on(len(self.estimator.market.times)), self.risk["ES"].values
        (owners, names), both = _owners(trades.lines["name"]), self.book.joined(traded.book)
        left = np.abs(both.net_exposures()[2]).max(initial=0)
        if left > _NOTHING_LEFT * np.abs(both.amount).max():
            risk = self._estimate(self.estimator.history(both), "the risk after the trades")
            var, es = risk["VaR"].values, risk["ES"].values
        else:
            var = es = np.zeros_like(before)
        parts = np.zeros((len(names), len(es)))
        if len(traded.book.amount):
            parts = parts_of_change(
                self.book,
                traded.book,
                owners[traded.book.line],
                len(names),
                es - before,
                self.estimator,
                self.scenarios,
            )
        variables = {
            "VaR_after": ("alpha", var),
            "ES_after": ("alpha", es),
            "trade_value": ("trade", totals(owners, traded.exposures, len(names))),
            "trade_ES_change": (("trade", "alpha"), parts),
        }
        return xr.Dataset(variables, {"trade": names})

    def scenario_returns(self) -> xr.Dataset:
        """Each position's profit over its value, so that the values weigh them to the book's."""
        (owners, names), days = self._levels["asset"], self.scenarios.days_of(self.book.factors)
        moves, values = (
            self.scenarios.moves[:, days],
            totals(owners, self.valuation.exposures, len(names)),
        )
        parts = self.book.split(owners[self.book.line], len(names))
        profits = np.array([0 - part.loss(moves) for part in parts]).T
        returns = profits / np.where(values != 0, values, np.nan)
        coords = {"scenario": self.scenarios.labels(days)}
        return xr.Dataset({"scenario_return": (("scenario", "asset"), returns)}, coords)
