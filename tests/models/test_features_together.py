"""Where filters, horizons, covariates, limits and updates meet."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fdes

pytestmark = pytest.mark.filterwarnings("ignore::fdes.EstimationWarning")


def dated(values):
    return xr.DataArray(values, {"time": pd.bdate_range("2015-01-01", periods=len(values))})


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


@pytest.mark.parametrize("depth", [1, 2])
def test_a_parametric_garch_behind_a_filter_scales_with_the_horizon_once(depth):
    y = dated(noise(601) - 0.3)
    plain = model = fdes.Garch(residuals="normal")
    for _ in range(depth):
        model = fdes.Filtered(model, xr.full_like(y, 2.0))
    expected, found = (one.fit(y[:-1], horizon=9) for one in (plain, model))
    for name in ("VaR", "ES", "ES_upper"):
        np.testing.assert_allclose(found.predict()[name], expected.predict()[name], rtol=1e-4)
    np.testing.assert_allclose(found.distribution(5).cdf, expected.distribution(5).cdf, rtol=1e-4)


def test_limits_allow_for_the_error_of_a_mean_that_follows_x(monkeypatch):
    x = noise(400, 1)
    fit = fdes.Filtered(fdes.Historical(), "path", mean=True).fit(x + noise(400), x)
    scenarios = x.mean() + np.array([0.0, 3.0])
    wide = fit.predict(scenarios)
    monkeypatch.setattr(
        "fdes._models.scale.path.components.Components.errors", lambda *_: (0, None)
    )
    narrow = fit.predict(scenarios)
    added = np.sqrt(wide.ES_se**2 - narrow.ES_se**2).values.ravel()
    # That of a least-squares line, where x and the noise have unit variance.
    np.testing.assert_allclose(added, [0, 3 / 400**0.5], rtol=0.25, atol=0.01)
    assert wide.ES_lower[1] < narrow.ES_lower[1] < narrow.ES_upper[1] < wide.ES_upper[1]


def test_a_scale_that_reads_x_says_when_the_next_row_is_missing():
    fit = fdes.Filtered(fdes.Historical(), "path").fit(noise(300), noise(300, 1))
    with pytest.warns(fdes.DataWarning, match="its mean stands in"):
        fit.predict()


def test_a_measure_on_few_of_the_dates_is_spoken_of():
    y = dated(noise(300))
    with pytest.warns(fdes.DataWarning, match="only 60 of the 300 dates"):
        fdes.default_model(realized=abs(y)[::5]).fit(y)


def test_a_wild_last_return_overflows_no_limit():
    y = fdes.simulate.garch(300).y.values
    y[-1] = -1e6
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        risk = fdes.Filtered(fdes.Historical(), "gjr").fit(y).predict()
    assert np.isfinite(risk.ES_upper)


def test_an_update_keeps_the_limits():
    y, model = dated(noise(600)), fdes.Historical()
    updated = fdes.update(fdes.forecast(y[:-5], model, limits=True), y)
    assert updated.identical(fdes.forecast(y, model, limits=True))


def test_integrated_kernel_quantiles_read_tenors_as_the_kernel_does():
    y = dated(noise(300)).to_pandas()
    X = pd.DataFrame(noise((300, 4), 1), y.index, ["1Y", "2Y", "10Y", "30Y"])
    kernel = fdes.FunctionalKernel(neighbors=0.5, response_bandwidth=0)
    alone, within = (m.fit(y, X) for m in (kernel, fdes.IntegratedQuantile(quantiles=kernel)))
    np.testing.assert_array_equal(within.params.projection, alone.params.projection)


def test_one_corrupt_loss_does_not_swamp_the_mean_and_turn_the_risk_negative():
    y = fdes.simulate.garch(1000).y.values
    y[-1] -= 1e4
    fit = fdes.default_model().fit(y)
    assert fit.params.mean_loss.item() == pytest.approx(-y[:-1].mean())
    assert fit.predict().VaR > 0
    forecasts = fdes.forecast(y, refit=250)
    assert forecasts.ES_next.item() == pytest.approx(fit.predict().ES.item(), rel=1e-3)
    np.testing.assert_array_equal(forecasts.ES[:-1], fdes.forecast(y[:-1], refit=250).ES)
