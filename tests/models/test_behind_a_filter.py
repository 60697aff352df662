"""`wald` and `path` through Filtered."""

import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import fdes
from benchmarks.claims import limits as study
from tests.samples import panel, returns

REGRESSION = fdes.InterquantileRegression([(0, 0.1), (0.9, 1)])
DATA = fdes.simulate.garch(1000)
Y, X = DATA.y, np.random.default_rng(0).normal(size=(1000, 2))


def reloaded(fit, folder):
    fdes.save(fit, folder / "fit.nc")
    return fdes.load(folder / "fit.nc")


def test_a_filtered_wald_test_is_that_of_the_standardised_series(tmp_path):
    expected = REGRESSION.fit(Y / DATA.volatility, X).wald("equal", terms="x2")
    once = fdes.Filtered(REGRESSION, DATA.volatility)
    for model in (once, fdes.Filtered(once, np.ones(1000))):
        fit = reloaded(model.fit(Y, X), tmp_path)
        xr.testing.assert_allclose(
            fit.wald("equal", terms="x2").p_value.variable, expected.p_value.variable
        )


def test_wald_warns_of_clustering_that_neither_a_filter_nor_the_covariates_explain():
    with pytest.warns(fdes.EstimationWarning, match="volatility clusters, so.*fdes.Filtered"):
        assert REGRESSION.fit(Y, X).wald().clustered
    explained = fdes.simulate.heteroskedastic_regression(2000, persistence=0.99)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not fdes.Filtered(REGRESSION, "gjr").fit(Y, X).wald().clustered
        assert not REGRESSION.fit(explained.y, explained.X).wald().clustered


def test_the_filter_restores_the_size_of_the_test_beside_persistent_covariates():
    loss, model = study.clustered(100, 1500).loss, fdes.InterquantileRegression()
    assert study.wald_rejections(model, loss, 0.1) > 0.5
    assert study.wald_rejections(fdes.Filtered(model, "gjr"), loss, 0.1) < 0.12


def test_wald_refuses_a_filter_that_has_taken_the_effect_of_the_covariates():
    with pytest.raises(fdes.InputError, match="covariates=False"):
        fdes.Filtered(REGRESSION, "path").fit(Y, X).wald()
    blind = fdes.Filtered(REGRESSION, fdes.PathVolatility(covariates=False))
    assert blind.fit(Y * np.exp(X[:, 0] / 2), X).wald().p_value < 1e-6


@pytest.mark.parametrize(
    "model",
    [
        fdes.Filtered(fdes.Extreme(), "gjr", mean=True),
        fdes.Filtered(fdes.Filtered(fdes.Extreme(k=40)), "path"),
        fdes.Filtered(fdes.Extreme(k=20, kernel=fdes.ProductKernel()), "gjr"),
    ],
)
def test_a_filtered_path_passes_through_the_estimate_and_its_limits(model, tmp_path):
    fit = reloaded(model.fit(returns(), alpha=0.005), tmp_path)
    path, risk = fit.path(), fit.predict()
    for name in ("VaR", "ES", "ES_lower", "ES_upper"):
        assert_allclose(path[name].sel(k=path.chosen_k.item()), risk[name])


def test_a_series_that_cannot_be_filtered_has_no_path_and_says_why():
    y = panel()
    y[:, 1] = 0.0
    path = fdes.Filtered(fdes.Extreme(k=40), "gjr").fit(y).path(k=[30, 40])
    assert path.ES.notnull().all(["k", "alpha"]).values.tolist() == [True, False, True]
    assert (path.status.sel(asset="B") == 2).all()
