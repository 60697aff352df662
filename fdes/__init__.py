"""Conditional Value-at-Risk and Expected Shortfall from curves and scalars, on xarray.

The names in ``__all__`` are the public interface. Each loads on first use, so that
``import fdes`` costs next to nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fdes._version import __version__

if TYPE_CHECKING:
    from fdes import datasets as datasets
    from fdes import plot as plot
    from fdes import semimetrics as semimetrics
    from fdes import simulate as simulate
    from fdes._data.fdata import from_fdatagrid as from_fdatagrid
    from fdes._data.fdata import to_fdatagrid as to_fdatagrid
    from fdes._data.intraday import intraday_curves as intraday_curves
    from fdes._data.intraday import realized_volatility as realized_volatility
    from fdes._data.reading import read as read
    from fdes._data.regressors import volatility_regressors as volatility_regressors
    from fdes._data.returns import history as history
    from fdes._data.returns import returns as returns
    from fdes._errors import DataWarning as DataWarning
    from fdes._errors import EstimationWarning as EstimationWarning
    from fdes._errors import InputError as InputError
    from fdes._evaluation.backtest import backtest as backtest
    from fdes._evaluation.compare import compare as compare
    from fdes._forecasting.forecast import forecast as forecast
    from fdes._forecasting.update import update as update
    from fdes._models.combination import Combination as Combination
    from fdes._models.default import default_model as default_model
    from fdes._models.extreme import Extreme as Extreme
    from fdes._models.filtered import Filtered as Filtered
    from fdes._models.functional_kernel import FunctionalKernel as FunctionalKernel
    from fdes._models.garch import Garch as Garch
    from fdes._models.historical import Historical as Historical
    from fdes._models.integrated_quantile import IntegratedQuantile as IntegratedQuantile
    from fdes._models.interquantile import InterquantileRegression as InterquantileRegression
    from fdes._models.joint_regression import JointRegression as JointRegression
    from fdes._models.product_kernel import ProductKernel as ProductKernel
    from fdes._models.quantile_regression import quantile_regression as quantile_regression
    from fdes._models.quantile_weights import efficiency_gain as efficiency_gain
    from fdes._models.tail_statistics import expectile as expectile
    from fdes._models.tail_statistics import hill as hill
    from fdes._storage import load as load
    from fdes._storage import save as save

_MODULES = ("datasets", "plot", "semimetrics", "simulate")
_HOMES = {
    "InputError": "_errors",
    "EstimationWarning": "_errors",
    "DataWarning": "_errors",
    "read": "_data.reading",
    "returns": "_data.returns",
    "history": "_data.returns",
    "intraday_curves": "_data.intraday",
    "realized_volatility": "_data.intraday",
    "volatility_regressors": "_data.regressors",
    "to_fdatagrid": "_data.fdata",
    "from_fdatagrid": "_data.fdata",
    "FunctionalKernel": "_models.functional_kernel",
    "ProductKernel": "_models.product_kernel",
    "IntegratedQuantile": "_models.integrated_quantile",
    "efficiency_gain": "_models.quantile_weights",
    "InterquantileRegression": "_models.interquantile",
    "JointRegression": "_models.joint_regression",
    "quantile_regression": "_models.quantile_regression",
    "Extreme": "_models.extreme",
    "expectile": "_models.tail_statistics",
    "hill": "_models.tail_statistics",
    "Historical": "_models.historical",
    "Garch": "_models.garch",
    "Filtered": "_models.filtered",
    "Combination": "_models.combination",
    "default_model": "_models.default",
    "forecast": "_forecasting.forecast",
    "update": "_forecasting.update",
    "backtest": "_evaluation.backtest",
    "compare": "_evaluation.compare",
    "save": "_storage",
    "load": "_storage",
}
__all__ = ["__version__", *_MODULES, *_HOMES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"fdes.{name}")
    if name in _HOMES:
        globals()[name] = getattr(importlib.import_module(f"fdes.{_HOMES[name]}"), name)
        return globals()[name]
    raise AttributeError(f"module 'fdes' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
