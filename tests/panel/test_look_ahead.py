"""A covariate that is dated by its own close is pointed out, and an honest one is not."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import fdes

R = fdes.returns(fdes.datasets.load("indices"))
VIX = fdes.datasets.load("vix").sel(asset="VIX", drop=True).rename("vix")
MODEL = fdes.Filtered(fdes.Historical(), "path")


@pytest.mark.parametrize("X", [VIX, fdes.datasets.load("indices").rename("vix")])
def test_levels_of_the_same_day_are_pointed_out(X):
    with pytest.warns(fdes.DataWarning, match="'vix' rises and falls with the return"):
        MODEL.fit(R, X)


def test_known_levels_pass_even_when_they_move_the_mean():
    rng, days = np.random.default_rng(0), {"time": pd.bdate_range("2020", periods=120)}
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*rises and falls")
        MODEL.fit(R, fdes.covariates(VIX, R))
        for effect in np.linspace(0, 2, 20):
            x = lfilter([1], [1, -0.9], rng.standard_t(3, 120))
            y = xr.DataArray(effect * x + rng.standard_t(3, 120), days)
            fit = fdes.InterquantileRegression().fit(y, xr.DataArray(x, days), alpha=0.2)
            assert fit.params.status == 0
