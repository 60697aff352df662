"""Asking a model about a book, and about each of its parts."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from fdes._forecasting.forecast import run
from fdes._forecasting.walk import Schedule
from fdes._models.default import default_model
from fdes._models.historical import Historical
from fdes._models.scale.filtered import Filtered
from fdes._panel.blas import serial_blas
from fdes._panel.fit import Fit
from fdes._panel.inputs import bind, unpack
from fdes._panel.model import Model
from fdes._panel.running import learn
from fdes._panel.series import Queries
from fdes._portfolio.book import Book
from fdes._portfolio.holdings import with_holdings
from fdes._status import Failure
from fdes._types import Array

# The default model takes several times longer to fit a series than its prices take to read.
MOST_FITTED, STAND_IN = 250, Filtered(Historical(), "ewma-absolute", mean=True)
_RECENT = 60


def _on_days(book: Book, values: Array) -> xr.DataArray:
    times = xr.Variable("time", book.times.values, book.times.attrs)
    attrs = {"units": book.units, "holds": "returns"}
    return xr.DataArray(values, {"time": times}, "time", attrs=attrs)


@dataclass(frozen=True)
class Question:
    model: Model
    alpha: Array
    horizon: int
    exact: bool  # Whether every position gets the model itself, however many there are.

    def _model_for(self, book: Book) -> Model:
        moving = np.count_nonzero(book.values * book.returns.any(axis=1))
        return with_holdings(self.model, _on_days(book, book.gross)) if moving > 1 else self.model

    def fit(self, book: Book) -> Fit:
        model, profit = self._model_for(book), _on_days(book, -book.loss)
        return model._fit_class()._estimate(
            model, profit, None, self.alpha, "lower", "time", self.horizon
        )

    def forecasts(self, book: Book, schedule: Schedule) -> xr.Dataset:
        profit = _on_days(book, -book.loss)
        return run(
            *bind(self._model_for(book), profit, None, self.alpha, "lower", "time"), schedule
        )

    def es(self, book: Book) -> Array:
        return self._each_es(self._model_for(book), book, np.ones(1), -book.loss[None])[0]

    def es_of_positions(self, book: Book) -> tuple[Array, Array]:
        """Each position's ES alone, and whether the quicker stand-in estimated it."""
        quick = np.zeros(len(book.names), bool)
        if not self.exact and self.model == default_model():
            sizes = np.abs(book.values) * np.abs(book.returns[:, -_RECENT:]).mean(axis=1)
            quick[np.argsort(-sizes, kind="stable")[MOST_FITTED:]] = True
            quick &= sizes > 0
        es = self._each_es(self.model, book, book.values * ~quick, book.returns)
        if quick.any():
            es += self._each_es(STAND_IN, book, book.values * quick, book.returns)
        return es, quick

    def _each_es(self, model: Model, book: Book, values: Array, returns: Array) -> Array:
        """The ES of each value times its returns: 0 where nothing moves, NaN where the fit fails.

        A book has thousands of these, so they do without the labels and limits of a `Fit`.
        """
        profit = _on_days(book, -book.loss)
        model, panel, task, _ = bind(model, profit, None, self.alpha, "lower", "time")
        task = replace(task, horizon=self.horizon, inference=False)
        arrays = {name: array.values for name, array in panel.arrays.items()}
        days, y = panel.y.indexes["time"].get_indexer(book.times.values), arrays["y"].copy()
        es, following = np.zeros((len(values), len(self.alpha))), Queries(np.array([len(days)]))
        with serial_blas():
            for i in np.flatnonzero(values * returns.any(axis=1)):
                y[days] = values[i] * returns[i]
                series = unpack(arrays | {"y": y}, task)[0]
                try:
                    es[i] = model._predict(learn(model, series, task), series, task, following)[
                        "ES"
                    ]
                except Failure:
                    es[i] = np.nan
        return es
