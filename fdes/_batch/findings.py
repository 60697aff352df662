"""What `estimate` adds to a fit's risk: the test of its curve, and the risk after stresses."""

from collections.abc import Mapping, Sequence

import xarray as xr

from fdes._evaluation.curve_test import run_test
from fdes._panel.fit import Fit


def of_curve(fit: Fit) -> xr.Dataset:
    """The test of the fit's covariates, under the model's semimetric if it was given just one."""
    task = fit._task
    semimetric = fit._model._tags.semimetric
    # Beside scalars it is that of the history.
    if isinstance(semimetric, tuple) or (task.layout.width and task.layout.all_named):
        semimetric = None
    test = run_test(fit._panel, task, semimetric, fit._model._lags(task.layout))
    names = {f"test_{name}": test[name].variable for name in ("p_value", "status")}
    words = {"test_trait": test["trait"].variable} if task.layout.width else {}
    return xr.Dataset(names, words, {"tested": test.attrs["tested"]})


def after_stress(
    fit: Fit, paths: Sequence[str], confidence: float | None, moves: Mapping[str, xr.DataArray]
) -> xr.Dataset:
    """The risk after each path, under names such as `ES_stress` and `ES_stress_upper`."""
    task = fit._with_confidence(confidence)._task
    risk = fit._stress({path: path for path in paths}, None, task, moves)
    found = xr.Dataset(coords={"stress": risk["stress"].variable})
    for name, array in risk.data_vars.items():
        stem, _, part = str(name).partition("_")
        if stem == "path":
            found[name] = array.variable
        elif stem in ("VaR", "ES", "status"):
            array.attrs["long_name"] += ", after the stress"
            found["_".join(filter(None, [stem, "stress", part]))] = array.variable
    return found
