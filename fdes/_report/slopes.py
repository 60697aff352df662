"""The test that goes with a regression, for the terminal and the page alike."""

from typing import Any

import xarray as xr


def equal_slopes(fit: Any) -> xr.Dataset | None:
    """The Wald test that the slopes are the same in all intervals, if the fit has several."""
    sizes = fit._core_params.sizes
    if sizes.get("interval", 0) < 2 or sizes["term"] < 2:
        return None
    test: xr.Dataset = fit.wald("equal")
    return test if (test["degrees_of_freedom"] > 0).any() else None


def wald_words(test: xr.Dataset) -> str:
    return (
        "Wald test that the slopes are the same in every interval: chi-squared"
        f"({float(test['degrees_of_freedom']):.0f}) = {float(test['statistic']):.2f}, "
        f"p = {float(test['p_value']):.4f}"
    )
