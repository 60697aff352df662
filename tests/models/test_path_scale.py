"""The path scale and the default model, on one series at a time."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import fdes
from fdes._numerics.path_scale import averages, gamma_regression
from tests import samples

BARS = fdes.read_bars(fdes.datasets.path("bars")).isel(asset=0, time=slice(-900, None), drop=True)
R = fdes.returns(BARS["close"])


def plain(scale=None):
    return fdes.Filtered(fdes.Historical(), scale or fdes.PathVolatility(), mean=True)


def dated(values, freq="B"):
    return pd.Series(values, pd.date_range("2001-01-01", periods=len(values), freq=freq))


def fz0(forecasts):
    return fdes.backtest(forecasts, tests="kupiec").fz0.item()


def test_averages_are_those_of_pandas():
    x = np.random.default_rng(0).normal(size=200)
    x[[0, 50, 51]] = np.nan
    expected = pd.Series(x).ewm(halflife=7, ignore_na=True).mean()
    np.testing.assert_allclose(averages(x, 3, 7)[1], [np.nan, *expected], rtol=1e-12)


def test_the_regression_reaches_the_minimum_that_scipy_finds():
    random = np.random.default_rng(0)
    f = np.vstack([np.ones(800), random.normal(size=(4, 800)), random.random(800) < 0.02])
    u = np.exp([0.3, 0.4, -0.2, 0, 0.1, 3] @ f) * random.exponential(size=800)
    count, ridge, prior = random.poisson(1.0, 800) * 1.0, np.full(6, 2.0), np.full(6, 0.1)

    def cost(v):
        return count @ (u * np.exp(-v @ f) + v @ f) + ridge @ (v - prior) ** 2 / 2

    best = optimize.minimize(cost, prior, method="BFGS", tol=1e-9).x
    np.testing.assert_allclose(gamma_regression(f, u, count, ridge, prior), best, atol=3e-4)


@given(st.floats(-1e4, 1e4), st.floats(1e-3, 1e3))
def test_the_default_follows_a_shift_and_a_scale_and_mirrors(shift, factor):
    model = fdes.default_model(bars=BARS)
    risk = model.fit(R).predict()
    moved = model.fit(-factor * (R + shift), tail="upper").predict()
    for name in ("VaR", "ES"):
        np.testing.assert_allclose(moved[name] / factor + shift, risk[name], rtol=1e-6)


def test_a_mean_that_dwarfs_the_spread():
    losses = np.random.default_rng(0).normal(100, 5, (3000, 8))
    risk = fdes.default_model().fit(losses, tail="upper").predict()
    assert risk.VaR.mean().item() == pytest.approx(stats.norm(100, 5).isf(0.025), abs=0.8)


@pytest.mark.parametrize("tail", ["lower", "upper"])
@pytest.mark.parametrize("law", ["cash", "option seller", "uniform"])
def test_hits_on_independent_data(law, tail):
    random, shape = np.random.default_rng(1), (3000, 8)
    y = {
        "cash": random.normal(4, 1, shape),
        "uniform": random.random(shape),
        "option seller": random.normal(1, 0.1, shape)
        - (random.random(shape) < 0.02) * random.exponential(30, shape),
    }[law]
    forecasts = fdes.forecast(y, tail=tail, min_train=1000, refit=500)
    assert (forecasts.loss > forecasts.VaR).mean().item() == pytest.approx(0.025, abs=0.005)


def test_it_tracks_a_known_volatility_better_than_an_average():
    data = fdes.simulate.garch(4000, seed=3)
    truth = data.VaR.values.ravel()[2000:]

    def error(model):
        found = fdes.forecast(data.y, model, min_train=2000, refit=1000).VaR.values.ravel()
        return np.log(found / truth).std()

    assert error(plain()) < 0.7 * error(fdes.Filtered(fdes.Historical(), "ewma"))


def test_earnings_days_are_foreseen_by_date_and_not_without_dates():
    y = dated(np.random.default_rng(0).normal(size=3000))
    earnings = np.arange(3000) % 65 == 40
    y[earnings] *= 5

    def lift(series):
        var = fdes.forecast(series, plain(), min_train=2000, refit=1000).VaR.values.ravel()
        return var[earnings[2000:]].mean() / var[~earnings[2000:]].mean()

    assert lift(y) > 2 and lift(y.to_numpy()) < 1.1


def test_a_realised_measure_in_any_unit_sharpens_the_forecast():
    random = np.random.default_rng(0)
    level = pd.Series(random.normal(size=3000)).ewm(alpha=0.1).mean().to_numpy()
    scale = np.exp(2 * level)
    y, measure = dated(scale * random.normal(size=3000)), dated(scale * random.gamma(50, 1, 3000))
    runs = [
        fdes.forecast(y, plain(fdes.PathVolatility(realized=m)), min_train=1000, refit=1000)
        for m in (None, measure, measure * 1e-5)
    ]
    assert fz0(runs[1]) < fz0(runs[0]) - 0.03
    np.testing.assert_allclose(runs[1].ES, runs[2].ES, rtol=1e-8)


@pytest.mark.parametrize("horizon", [1, 5])
def test_later_bars_change_no_forecast(horizon):
    changed = BARS.copy(deep=True)
    for name, factor in {"high": 1.05, "open": 1.01, "volume": 3, "close": 0.999}.items():
        changed[name][700:] *= factor
    before, after = (
        fdes.forecast(fdes.returns(b["close"]), fdes.default_model(bars=b), horizon=horizon)
        for b in (BARS, changed)
    )
    date = BARS.time[700].values
    assert before.ES.sel(time=slice(None, date)).equals(after.ES.sel(time=slice(None, date)))
    assert (before.ES != after.ES).sel(time=BARS.time[701]).all()


def test_a_bad_bar_costs_its_feature_and_not_the_forecast():
    def var(**faults):
        bars = BARS.copy(deep=True)
        for name, values in faults.items():
            bars[name][600:610] = values
        forecasts = fdes.forecast(R, plain(fdes.PathVolatility(bars)))
        assert not forecasts.status.any()
        return forecasts.VaR

    missing, low = var(high=np.nan), BARS.low[600:610].values
    assert missing.equals(var(high=low)) and missing.equals(var(high=0.9 * low))
    assert var(volume=0).equals(var(volume=np.nan))
    np.testing.assert_allclose(missing[170:], var()[170:], rtol=0.05)


def test_an_outside_curve_moves_the_scale_by_its_true_size():
    random, grid = np.random.default_rng(0), np.linspace(0, 1, 21)
    scores = random.normal(size=(4001, 2))
    X = scores @ [3 * np.ones(21), np.cos(np.pi * grid)]
    y = np.exp(0.2 * scores[:-1, 1]) * random.normal(size=4000)
    fit = plain().fit(y, X[:-1])
    risk = fit.predict(np.array([-np.cos(np.pi * grid), np.cos(np.pi * grid)])).ES.values.ravel()
    assert np.log(risk[1] / risk[0]) == pytest.approx(0.4, abs=0.05)
    assert np.corrcoef(fit.params.point_weight[1:-1], np.cos(np.pi * grid[1:-1]))[0, 1] > 0.95
    ignored = plain(fdes.PathVolatility(covariates=False)).fit(y, X[:-1]).predict(X[:2]).ES
    assert ignored[0] == ignored[1]


def test_the_next_row_of_x_as_a_scenario_is_the_next_period():
    X = pd.Series(np.random.default_rng(0).normal(size=len(BARS.time)), BARS.time.values, name="x")
    fit = fdes.default_model(lags=None).fit(R[:-1], pd.DataFrame({0.0: X, 1.0: X**2, 2.0: -X}))
    last = X.iloc[-1]
    np.testing.assert_allclose(fit.predict([last, last**2, -last]).ES[0], fit.predict().ES, 1e-12)


def test_lag_weights_are_the_scale_s_response_to_one_day():
    calm = np.resize([1.0, -1.0, -1.0, 1.0], 3000)
    fit = plain().fit(samples.returns(3000).values)
    scale, params = fit.model.volatility, {name: v.values for name, v in fit.params.items()}

    def log_scale(lag, change):
        loss = calm.copy()
        loss[-lag] = change
        return np.log(scale.scale(params, loss)[-1])

    for lag in (1, 5, 20):
        size = sum(log_scale(lag, s * 1.2) - log_scale(lag, s * 0.8) for s in (1, -1)) / 0.8
        side = (log_scale(lag, 1.0) - log_scale(lag, -1.0)) / 2
        weights = fit.params.lag_weight.sel(weight_lag=lag)
        np.testing.assert_allclose(weights, [size, side], rtol=0.3, atol=0.003)


@pytest.mark.parametrize("freq", ["W", "h", "ME"])
def test_other_periods_give_a_sound_forecast(freq):
    data = fdes.simulate.garch(900, seed=0)
    var = fdes.forecast(dated(data.y.values, freq), plain()).VaR.values.ravel()
    assert np.median(var / data.VaR.values.ravel()[500:]) == pytest.approx(1, abs=0.2)


def test_stale_spells_do_not_blow_up_the_tail():
    y = np.random.default_rng(0).normal(size=1500)
    y[:300] = y[700:900] = 0
    assert 2 < fdes.default_model().fit(y).predict().ES.item() < 6


def test_a_horizon_in_fit_is_that_of_the_forecast_and_is_saved(tmp_path):
    model = fdes.default_model(bars=BARS)
    fdes.save(model.fit(R, horizon=10), tmp_path / "fit.nc")
    risk = fdes.load(tmp_path / "fit.nc").predict()
    forecasts = fdes.forecast(R, model, horizon=10, min_train=len(R) - 100)
    np.testing.assert_allclose(risk.ES, forecasts.ES_next, rtol=1e-12)
    assert risk.horizon == 10 and risk.status == forecasts.status_next == 0


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"bars": R}, "read_bars"),
        ({"bars": BARS[["close", "open"]]}, "neither high and low nor volume"),
        ({"realized": R}, "negative value"),
        ({"realized": 0.5}, "must be a series"),
    ],
)
def test_wrong_measures_are_refused(settings, words):
    with pytest.raises(fdes.InputError, match=words):
        fdes.PathVolatility(**settings)


def test_bars_of_other_series_are_refused():
    bars = xr.concat([BARS], pd.Index(["A"], name="asset"))
    with pytest.raises(fdes.InputError, match="nothing for asset 'B'"):
        fdes.default_model(bars=bars).fit(R.expand_dims(asset=["B"]))


def test_volume_on_the_eve_tells_which_day_earnings_fall_on():
    random, n = np.random.default_rng(0), 4000
    earnings = np.arange(40, n - 2, 65) + random.integers(-1, 2, 61)
    y, volume = random.normal(size=n), random.lognormal(0, 0.1, n)
    y[earnings] *= 6
    volume[earnings - 1] *= 2
    volume[earnings] *= 4
    close = dated(100 * np.exp(np.cumsum(y) / 100))
    bars = pd.DataFrame({"close": close, "volume": volume}).rename_axis("time").to_xarray()
    terms = plain(fdes.PathVolatility(bars)).fit(fdes.returns(close)).params.scale_coefficient
    assert terms.sel(scale_term="anniversary eve") > 0.15
