"""Any model of fdes as a scikit-learn estimator."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from fdes._errors import InputError, check_number
from fdes._forecasting.continuation import continue_fit
from fdes._intake.fdata import from_fdatagrid, is_fdata, named_curves
from fdes._models.default import default_model
from fdes._numerics.scores import fz0
from fdes._panel.model import Model, check_model
from fdes._settings import Settings, fields_of
from fdes._types import Array

__all__ = ["RiskRegressor"]


def _nested(settings: Settings, prefix: str) -> dict[str, Any]:
    """Each setting by its path. A wrapper offers those of the model inside it as its own too."""
    own = fields_of(settings)
    found = _nested(own["model"], prefix) if isinstance(own.get("model"), Settings) else {}
    for name, value in own.items():
        found[path := f"{prefix}__{name}"] = value
        found |= _nested(value, path) if isinstance(value, Settings) else {}
    return found


def _changed(settings: Any, changes: dict[str, Any]) -> Any:
    """`changes` are by paths such as ``semimetric__n_components``, and apply together."""
    own = fields_of(settings) if isinstance(settings, Settings) else {}
    if "model" in own:
        inside = [path for path in changes if path.partition("__")[0] not in own]
        changes = {"model__" * (path in inside) + path: value for path, value in changes.items()}
    new = {}
    for name in dict.fromkeys(path.partition("__")[0] for path in changes):
        if name not in own:
            raise InputError(f"{settings} has no setting {name!r}; it has {list(own)}")
        prefix, value = f"{name}__", changes.get(name, own[name])
        inner = {k.removeprefix(prefix): v for k, v in changes.items() if k.startswith(prefix)}
        new[name] = _changed(value, inner) if inner else value
    return replace(settings, **new)


def _by_position(X: Any) -> Any:
    """Covariates without row labels, since scikit-learn pairs rows by their order."""
    if isinstance(X := named_curves(X), dict):
        return {name: _by_position(values) for name, values in X.items()}
    if isinstance(X, pd.DataFrame | pd.Series):
        return X.reset_index(drop=True) if X.size else None
    X = from_fdatagrid(X) if is_fdata(X) else X
    if isinstance(X, xr.DataArray | xr.Dataset):
        return X.drop_vars("time", errors="ignore")
    return X if X is not None and np.size(X) else None


class RiskRegressor(RegressorMixin, BaseEstimator):
    """VaR and ES for scikit-learn's pipelines and searches. Row t of X is known before ``y[t]``.

    Rows are in time order, and those of `predict` and `score` follow the training rows, as in
    ``TimeSeriesSplit``. The model's settings are the parameters ``model__NAME``.

    Parameters
    ----------
    model : any model; `fdes.default_model` if omitted.
    alpha, tail : as in a model's ``fit``, for one level.

    Attributes
    ----------
    fit_ : the model's own fit.

    >>> data = fdes.simulate.heteroskedastic_regression(1000)
    >>> X, y = data.X.values, data.y.values
    >>> regressor = fdes.sklearn.RiskRegressor(fdes.ProductKernel(), alpha=0.1)
    >>> regressor.fit(X[:800], y[:800]).predict(X[800:]).shape
    (200,)
    """

    def __init__(self, model: Any = None, alpha: float = 0.025, tail: str = "lower") -> None:
        self.model, self.alpha, self.tail = model, alpha, tail

    @property
    def _model(self) -> Model:
        check_model("model", model := default_model() if self.model is None else self.model)
        return model

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return super().get_params(deep=False) | (_nested(self._model, "model") if deep else {})

    def set_params(self, **params: Any) -> Self:
        nested = {name: params.pop(name) for name in list(params) if name.startswith("model__")}
        for name, value in params.items():
            if name not in self.get_params(deep=False):
                raise InputError(f"RiskRegressor has no parameter {name!r}")
            setattr(self, name, value)
        if nested:
            changes = {name.removeprefix("model__"): value for name, value in nested.items()}
            self.model = _changed(self._model, changes)
        return self

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model to one series. With an X of no columns it reads the series' own past."""
        check_number("alpha", self.alpha, 0, 0.5, "(]")
        given = self._series(y), _by_position(X)
        self.fit_ = self._model.fit(*given, alpha=self.alpha, tail=self.tail)
        return self

    @staticmethod
    def _series(y: Any) -> Array:
        if (values := np.asarray(y, float)).shape[1:] not in ((), (1,)):
            raise InputError(f"y must be one series; got the shape {values.shape}")
        return values.ravel()

    def risk(self, X: Any, y: Any = None) -> xr.Dataset:
        """`VaR`, `ES` and `status` for each row of X, with the parameters as they were fitted.

        Given the rows' outcomes `y`, each is forecast from those before it, so that a volatility
        or an own history moves on. Without, each row is a scenario for the period after the fit.
        """
        check_is_fitted(self, "fit_")
        outcomes = None if y is None else self._series(y)
        return continue_fit(self.fit_, _by_position(X), outcomes, len(y if X is None else X))

    def predict(self, X: Any, y: Any = None) -> Array:
        """The VaR of each row, as a positive loss; see `risk`."""
        return self.risk(X, y)["VaR"].to_numpy()

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Minus the mean FZ0 of the rows' forecasts, so that higher is better.

        It is NaN if a forecast is missing or its ES is not positive: a model must not win by
        leaving out the days that are hard.
        """
        risk, loss = self.risk(X, y), self._series(y) * (-1 if self.tail == "lower" else 1)
        scores = fz0(loss, risk["VaR"].to_numpy(), risk["ES"].to_numpy(), self.alpha)
        known = ~np.isnan(loss)
        weights = None if sample_weight is None else np.asarray(sample_weight)[known]
        return -float(np.average(scores[known], weights=weights))
