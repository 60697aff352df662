"""Conditional Value-at-Risk and Expected Shortfall from curves and scalars, on xarray.

The names in ``__all__`` are the public interface. Each loads on first use, so that
``import fdes`` costs next to nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fdes._version import __version__

if TYPE_CHECKING:
    from fdes import datasets as datasets
    from fdes import extend as extend
    from fdes import plot as plot
    from fdes import semimetrics as semimetrics
    from fdes import simulate as simulate
    from fdes import sklearn as sklearn
    from fdes._errors import DataWarning as DataWarning
    from fdes._errors import EstimationWarning as EstimationWarning
    from fdes._errors import InputError as InputError
    from fdes._evaluation.backtest import backtest as backtest
    from fdes._evaluation.compare import compare as compare
    from fdes._evaluation.curve_test import curve_test as curve_test
    from fdes._forecasting.forecast import forecast as forecast
    from fdes._forecasting.update import update as update
    from fdes._intake.bars import read_bars as read_bars
    from fdes._intake.covariates import covariates as covariates
    from fdes._intake.fdata import from_fdatagrid as from_fdatagrid
    from fdes._intake.fdata import to_fdatagrid as to_fdatagrid
    from fdes._intake.intraday import intraday_curves as intraday_curves
    from fdes._intake.intraday import realized_volatility as realized_volatility
    from fdes._intake.read import read as read
    from fdes._intake.regressors import volatility_regressors as volatility_regressors
    from fdes._intake.returns import history as history
    from fdes._intake.returns import returns as returns
    from fdes._models.combination import Combination as Combination
    from fdes._models.default import default_model as default_model
    from fdes._models.extreme.model import Extreme as Extreme
    from fdes._models.extreme.tail_statistics import expectile as expectile
    from fdes._models.extreme.tail_statistics import hill as hill
    from fdes._models.historical import Historical as Historical
    from fdes._models.kernel.functional import FunctionalKernel as FunctionalKernel
    from fdes._models.kernel.product import ProductKernel as ProductKernel
    from fdes._models.linear.integrated_quantile import IntegratedQuantile as IntegratedQuantile
    from fdes._models.linear.interquantile import InterquantileRegression as InterquantileRegression
    from fdes._models.linear.joint_regression import JointRegression as JointRegression
    from fdes._models.linear.quantile_regression import quantile_regression as quantile_regression
    from fdes._models.linear.quantile_weights import efficiency_gain as efficiency_gain
    from fdes._models.scale.filtered import Filtered as Filtered
    from fdes._models.scale.garch import Garch as Garch
    from fdes._models.scale.path.volatility import PathVolatility as PathVolatility
    from fdes._portfolio.portfolio import portfolio as portfolio
    from fdes._portfolio.portfolio import scenarios as scenarios
    from fdes._report.page.write import report as report
    from fdes._report.table import table as table
    from fdes._storage import load as load
    from fdes._storage import save as save

_MODULES = ("datasets", "extend", "plot", "semimetrics", "simulate", "sklearn")
_HOMES = {
    "InputError": "_errors",
    "EstimationWarning": "_errors",
    "DataWarning": "_errors",
    "read": "_intake.read",
    "read_bars": "_intake.bars",
    "returns": "_intake.returns",
    "covariates": "_intake.covariates",
    "history": "_intake.returns",
    "intraday_curves": "_intake.intraday",
    "realized_volatility": "_intake.intraday",
    "volatility_regressors": "_intake.regressors",
    "to_fdatagrid": "_intake.fdata",
    "from_fdatagrid": "_intake.fdata",
    "FunctionalKernel": "_models.kernel.functional",
    "ProductKernel": "_models.kernel.product",
    "IntegratedQuantile": "_models.linear.integrated_quantile",
    "efficiency_gain": "_models.linear.quantile_weights",
    "InterquantileRegression": "_models.linear.interquantile",
    "JointRegression": "_models.linear.joint_regression",
    "quantile_regression": "_models.linear.quantile_regression",
    "Extreme": "_models.extreme.model",
    "expectile": "_models.extreme.tail_statistics",
    "hill": "_models.extreme.tail_statistics",
    "Historical": "_models.historical",
    "Garch": "_models.scale.garch",
    "Filtered": "_models.scale.filtered",
    "PathVolatility": "_models.scale.path.volatility",
    "Combination": "_models.combination",
    "default_model": "_models.default",
    "forecast": "_forecasting.forecast",
    "update": "_forecasting.update",
    "backtest": "_evaluation.backtest",
    "compare": "_evaluation.compare",
    "curve_test": "_evaluation.curve_test",
    "portfolio": "_portfolio.portfolio",
    "scenarios": "_portfolio.portfolio",
    "table": "_report.table",
    "report": "_report.page.write",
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
