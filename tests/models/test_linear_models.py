"""What the three linear models have in common, and the helpers that feed them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import fdes
from fdes._status import Status
from tests.reference import table

MODELS = [
    fdes.IntegratedQuantile(),
    fdes.IntegratedQuantile(weights="nonnegative", covariance="sandwich"),
    fdes.InterquantileRegression(),
    fdes.InterquantileRegression(first_stage="gmm", weights="efficient", covariance="newey-west"),
    fdes.JointRegression(),
]
every_model = pytest.mark.parametrize("model", MODELS, ids=str)
each_kind = pytest.mark.parametrize("model", MODELS[::2], ids=str)
RISK = ["VaR", "ES", "VaR_se", "ES_se"]
QUERIES = np.array([[0.5, 1.0], [1.5, 0.7]])


@pytest.fixture(scope="module")
def sample():
    data = table("regression")[:600]
    return data.y.to_numpy(), data[["x1", "x2"]].to_numpy()


@pytest.fixture(scope="module")
def panel():
    """Two series with runs of zeros and rounded values, and one that is too short."""
    rng = np.random.default_rng(0)
    values = np.round(rng.standard_t(4, (230, 3)), 1) * np.repeat(rng.random((115, 3)) < 0.7, 2, 0)
    values[5:, 2] = np.nan
    coords = {"time": pd.bdate_range("2020-01-01", periods=230), "asset": ["a", "b", "short"]}
    return xr.DataArray(values, coords, ("time", "asset"))


@every_model
def test_units_shifts_and_the_tail_change_nothing(model, sample):
    y, X = sample
    scales = np.array([1e-9, 1e7])
    plain = model.fit(y, X, alpha=0.1)
    other = model.fit(3 - y / 100, (X + 5) * scales, alpha=0.1, tail="upper")
    expected, found = plain.predict(QUERIES), other.predict((QUERIES + 5) * scales)
    for name in RISK:
        shift = 0 if name.endswith("se") else 3
        np.testing.assert_allclose(100 * (found[name] - shift), expected[name], rtol=1e-6)
    slopes = other.params.coefficient.values[..., 1:] * scales
    np.testing.assert_allclose(-100 * slopes, plain.params.coefficient[..., 1:], rtol=1e-6)


@every_model
def test_the_truth_lies_within_the_standard_errors(model):
    data = fdes.simulate.heteroskedastic_regression(20_000, alpha=0.05, seed=3)
    found = model.fit(data.y, data.X, alpha=0.05).predict(np.array([[-1.0], [1.0]]))
    # The errors of a normal quantile and tail mean, at the scale of the middle of the data.
    for name, line, error in zip(RISK, data.coefficient.values[0], (0.0145, 0.017), strict=False):
        miss = found[name].values[:, 0] + line[0] + line[1] * np.array([-1, 1])
        assert (np.abs(miss) < 3.5 * found[f"{name}_se"].values[:, 0]).all()
        assert 1.0 < found[f"{name}_se"].mean() / error < 1.9


@every_model
def test_a_forecast_is_a_fresh_fit_on_its_window(model, panel):
    model, y = replace(model, lags=2), panel.sel(asset="a", drop=True)
    forecasts = fdes.forecast(y, model, alpha=[0.05, 0.1], min_train=200, window=200, refit=1)
    for stop in (213, 229):
        fresh = model.fit(y[stop - 200 : stop], alpha=[0.05, 0.1]).predict()
        for name in ("VaR", "ES"):
            np.testing.assert_array_equal(forecasts[name].sel(time=y.time[stop]), fresh[name])


@pytest.mark.parametrize(
    "model", [*MODELS[::2], fdes.IntegratedQuantile(quantiles=fdes.ProductKernel())], ids=str
)
def test_panels_laziness_and_saving(model, panel, tmp_path):
    fit = model.fit(panel, alpha=0.1)
    expected = fit.predict()
    assert expected.status.values.ravel().tolist() == [0, 0, Status.TOO_SHORT]
    lazy = model.fit(panel.chunk(asset=1), alpha=0.1).predict()
    assert lazy.ES.chunks
    xr.testing.assert_equal(lazy.compute(), expected)
    fdes.save(fit, tmp_path / "fit.nc")
    loaded = fdes.load(tmp_path / "fit.nc")
    xr.testing.assert_equal(loaded.predict(), expected)
    assert loaded.model == model and loaded.summary() == fit.summary()
    bands = fit.bootstrap(fit.grid(3), replicates=5).sel(asset="a")
    assert (bands.ES_lower < bands.ES_upper).all()


@each_kind
def test_the_pit_is_uniform_and_agrees_with_the_hits(model):
    data = fdes.simulate.heteroskedastic_regression(4000, seed=1)
    found = fdes.forecast(data.y, model, data.X, alpha=0.1, min_train=2000, refit=1000)
    assert stats.kstest(found.pit, "uniform").pvalue > 0.01
    assert ((found.pit > 0.9) == (found.loss > found.VaR)).all()


@each_kind
def test_the_distribution_rises_through_the_var_of_every_level(model):
    data, alpha = fdes.simulate.heteroskedastic_regression(1500), np.array([0.05, 0.01, 0.2])
    fit, x = model.fit(data.y, data.X, alpha=alpha), data.X[0] * 0 + 1.5
    np.testing.assert_allclose(fit.distribution(fit.predict(x).VaR, x).cdf, 1 - alpha)
    cdf = fit.distribution(np.linspace(-9, 9, 500), x).cdf.values
    assert (cdf[0], cdf[-1]) == (0, 1) and (np.diff(cdf) >= 0).all()


@each_kind
def test_a_curve_enters_through_its_coordinates(model):
    rng = np.random.default_rng(0)
    scores, grid = rng.normal(size=(400, 2)), np.linspace(0, 1, 30)
    curves = scores @ np.array([np.sin(3 * grid), grid])
    y = scores[:, 0] + rng.normal(size=400)
    # The curves have two shapes, so the third coordinate is idle.
    fit = replace(model, semimetric=fdes.semimetrics.PCA(3)).fit(y, curves, alpha=0.1)
    expected = model.fit(y, scores, alpha=0.1).predict(scores[:3])
    found = fit.predict(curves[:3])
    for name in RISK:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-5)
    assert (fit.params.coefficient.sel(term="coordinate3") == 0).all()


@pytest.mark.parametrize("model", [fdes.InterquantileRegression, fdes.JointRegression])
def test_the_intercept_alone_is_historical_simulation(model):
    found = model(lags=0).fit(np.arange(1.0, 1001.0), tail="upper").predict()
    np.testing.assert_allclose([found.VaR.item(), found.ES.item()], [975, 988], rtol=1e-12)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda X: 1.0, "'bad' is a column of ones"),
        (lambda X: 0.0, "'bad' is constant"),
        (lambda X: (X.a + 0.3) - X.a, "'bad' is constant"),
        (lambda X: 1e6 * X.b + 3, "'bad' is collinear with 'b';"),
        (lambda X: X.a - X.b, "'bad' is collinear with 'a', 'b'"),
        (lambda X: "text", "column 'bad'"),
    ],
)
def test_bad_columns_are_named(column, message, sample):
    X = pd.DataFrame(sample[1], columns=["a", "b"]).assign(bad=column)
    for fit in (MODELS[0].fit, MODELS[-1].fit, lambda y, X: fdes.quantile_regression(y, X, 0.1)):
        with pytest.raises(fdes.InputError, match=message):
            fit(sample[0], X)


@each_kind
def test_small_samples_are_refused_or_flagged(model, sample):
    y, X = sample
    with pytest.raises(fdes.InputError, match="12 rows are too few for 21 terms"):
        model.fit(y[:12], np.random.default_rng(0).normal(size=(12, 20)))
    fit = model.fit(y[:150], X[:150])
    found = fit.predict(X[:150].mean(axis=0, keepdims=True))
    assert found.status.item() == Status.FEW_TAIL_OBSERVATIONS and np.isfinite(found.ES.item())
    assert "fewer than five" in fit.summary()


def test_the_simulated_truth_is_the_law_of_the_draws():
    data = fdes.simulate.heteroskedastic_regression(200_000, alpha=0.05, df=5)
    beyond = np.maximum(-data.y - data.VaR, 0)
    assert (beyond > 0).mean().item() == pytest.approx(0.05, abs=0.0015)
    assert beyond.mean().item() / 0.05 == pytest.approx((data.ES - data.VaR).mean().item(), 0.04)


def test_volatility_regressors_use_only_earlier_days():
    days = pd.bdate_range("2024-01-01", periods=300)
    volatility = pd.Series(np.random.default_rng(0).lognormal(size=300), days)
    volatility.iloc[100] = np.nan
    X = fdes.volatility_regressors(volatility)
    assert X.time.values[-1] == np.datetime64("2025-02-24")  # The Monday after the last Friday.
    for name, window in {"daily": 1, "weekly": 5, "monthly": 25}.items():
        expected = volatility.dropna().rolling(window).mean().reindex(days).ffill()
        np.testing.assert_allclose(X.sel(covariate=name)[25:], expected[24:])
    y = volatility.shift() * np.random.default_rng(1).normal(size=300)
    fit = fdes.InterquantileRegression().fit(y, X, alpha=0.1)
    assert fit.predict().ES.item() == fit.predict(X.isel(time=-1, drop=True)).ES.item()
    with pytest.raises(fdes.InputError, match="negative"):
        fdes.volatility_regressors(y)
