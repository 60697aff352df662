"""The checks that every model must pass, a user's too."""

import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes import simulate
from fdes._errors import DataWarning, EstimationWarning, InputError
from fdes._forecasting.forecast import forecast
from fdes._forecasting.update import update
from fdes._intake.labels import as_labelled, as_series
from fdes._models.historical import Historical
from fdes._models.scale.filtered import Filtered
from fdes._models.scale.volatility import Volatility
from fdes._panel.model import Model, check_model
from fdes._storage import load, save

_DAYS, _ALPHA = 800, (0.025, 0.1)


def _simulated_panel() -> xr.DataArray:
    values = np.column_stack([simulate.garch(_DAYS, seed=seed)["y"] for seed in range(2)])
    values[:40, 1] = np.nan
    coords = {"time": pd.bdate_range("2010", periods=_DAYS), "asset": ["A", "B"]}
    return xr.DataArray(values, coords, attrs={"holds": "returns"})


def _require_same(found: xr.Dataset, expected: xr.Dataset, fault: str, rtol: float = 0.0) -> None:
    for name in ("VaR", "ES"):
        ours, theirs = found[name].transpose(*expected[name].dims).values, expected[name].values
        if not (same := np.isclose(ours, theirs, rtol, 0, equal_nan=True)).all():
            raise AssertionError(f"{fault} ({(~same).sum():,} of {same.size:,} values of {name})")


@contextmanager
def _scratch_file() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder) / "stored.nc"


class _Battery:
    def __init__(self, model: Model, y: xr.DataArray, X: Any) -> None:
        self.model, self.y, self.X, rows = model, y, X, y.sizes["time"]
        self.plan: dict[str, Any] = {
            "alpha": _ALPHA,
            "min_train": rows * 3 // 4,
            "refit": rows // 10,
        }
        self.cut = y["time"].values[rows * 9 // 10]
        self.forecasts = self._forecast(y, X)

    def _forecast(self, y: xr.DataArray, X: Any) -> xr.Dataset:
        return forecast(y, self.model, X, **self.plan)

    def sound_estimates(self) -> None:
        var, es = self.forecasts["VaR"], self.forecasts["ES"]
        if var.isnull().all():
            raise AssertionError("it made no forecast at all")
        if (es < var - 1e-10 * abs(var)).any():
            raise AssertionError("its ES is below its VaR")
        if (var.isel(alpha=0) < var.isel(alpha=1)).mean() > 0.5:
            raise AssertionError("its VaR rises with alpha, which is the probability of the tail")

    def no_look_ahead(self) -> None:
        y, X = self.y.where(self.y["time"] < self.cut, -3 * self.y), self.X
        if X is not None and "time" in X.indexes:
            X = X.where(X["time"] <= self.cut, 1.5 * X)
        past = {"time": slice(None, self.cut)}
        fault = "it looks ahead: changing the future changed past forecasts"
        _require_same(self._forecast(y, X).sel(past), self.forecasts.sel(past), fault, 1e-10)

    def chunks_change_nothing(self) -> None:
        lazy = self._forecast(self.y.chunk(dict.fromkeys(set(self.y.dims) - {"time"}, 1)), self.X)
        fault = "a second run, in chunks, gave other numbers: it is random or keeps state"
        _require_same(lazy.compute(), self.forecasts, fault)

    def updates_equal_a_rerun(self) -> None:
        earlier = self._forecast(self.y.sel(time=slice(None, self.cut)), self.X)
        updated = update(earlier, self.y, self.X, model=self.model)
        _require_same(updated, self.forecasts, "an update differs from a full run", 1e-10)

    def round_trip(self) -> None:
        fit = self.model.fit(self.y[:-1], self.X, alpha=_ALPHA)
        with _scratch_file() as path:
            save(fit, path)
            try:
                loaded = load(path).predict()
            except InputError as error:
                raise AssertionError(f"its saved fit does not load: {error}") from None
        _require_same(loaded, fit.predict(), "its saved fit predicts other numbers", 1e-12)


def check(model: Any, y: Any = None, X: Any = None) -> None:
    """Run the checks that every model of fdes passes, and raise AssertionError at the first fault.

    Estimates must exist and be in order; changing the future must change no past forecast; chunks
    and updates must change nothing; and a saved fit must predict as before, which needs `register`.

    Parameters
    ----------
    model : an instance of your `Model` or `Volatility`, or any model that contains one.
    y, X : returns and covariates to try it on; two simulated series by default.

    >>> fdes.extend.check(fdes.Historical())
    """
    model = Filtered(Historical(), model) if isinstance(model, Volatility) else model
    check_model("model", model)
    y = _simulated_panel() if y is None else as_series(y, "y", "time").transpose("time", ...)
    if X is not None and not isinstance(X, xr.Dataset):
        X = as_labelled(X, "X", "time", "point")
    if "time" not in y.indexes:
        y = y.assign_coords(time=np.arange(y.sizes["time"]))
    if X is not None and "time" not in X.indexes:
        X = X.assign_coords(time=y["time"].values)
    with warnings.catch_warnings():
        for category in (EstimationWarning, DataWarning):
            warnings.simplefilter("ignore", category)
        battery = _Battery(model, y, X)
        checks: list[Callable[[], None]] = [
            battery.sound_estimates,
            battery.chunks_change_nothing,
            battery.no_look_ahead,
            battery.updates_equal_a_rerun,
            battery.round_trip,
        ]
        for one in checks:
            try:
                one()
            except AssertionError as fault:
                raise AssertionError(f"{model}: {fault}") from None
