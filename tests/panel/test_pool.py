"""Pooled fits and forecasts, from Python and from the command line."""

import warnings

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import fdes
from fdes._cli.main import main
from fdes._models.scale.path import pool as path_pool
from fdes._models.scale.path.design import Design
from fdes._numerics.path_scale import gamma_regression
from tests.samples import never_compute, undated

PLAN = {"min_train": 400, "refit": 150, "pool": True}


def market(n=700, count=5, seed=0):
    """Bars of series that share a volatility; one starts late, and one has gaps and ends early."""
    random = np.random.default_rng(seed)
    level = np.exp(2.5 * pd.Series(random.normal(size=n)).ewm(alpha=0.08).mean().to_numpy())
    moves = (
        0.01 * level[:, None] * (random.normal(size=(n, count)) + random.normal(size=(n, 1)) / 2)
    )
    close = 100 * np.exp(np.cumsum(moves, axis=0))
    close[:120, 1] = close[::29, 2] = close[-20:, 2] = np.nan
    first = close * np.exp(-0.8 * moves)
    reach = np.exp(0.004 * level[:, None] * random.exponential(size=(2, n, count)))
    fields = {
        "open": first,
        "high": np.maximum(first, close) * reach[0],
        "low": np.minimum(first, close) / reach[1],
        "close": close,
        "volume": (1e6 * random.lognormal(0, 0.3, (n, count))).round() + 0 * close,
    }
    coords = {"time": pd.bdate_range("2015", periods=n), "asset": [f"S{i}" for i in range(count)]}
    return xr.Dataset({k: (("time", "asset"), v.round(6)) for k, v in fields.items()}, coords)


BARS = market()


def forecast(bars, **plan):
    model = fdes.default_model(bars=bars)
    return fdes.forecast(fdes.returns(bars["close"]), model, **PLAN | plan)


def write(bars, path):
    bars.to_dataframe().dropna().reset_index().rename(columns={"asset": "ticker"}).to_csv(
        path, index=False
    )
    return path


def run(*arguments, code=0):
    result = CliRunner().invoke(main, [*map(str, arguments)])
    assert result.exit_code == code, (result.output, result.exception)
    return result.output


def test_a_common_volatility_is_learned_better_together():
    y = fdes.returns(market(1200, 16)["close"])
    alone, pooled = (fdes.forecast(y, pool=pool, refit=350) for pool in (False, True))
    scores = [fdes.backtest(f, tests="kupiec").fz0.mean() for f in (alone, pooled)]
    assert scores[1] < scores[0] - 0.02


def test_shared_coefficients_are_those_of_one_regression_on_all_earlier_days():
    random, truth, n = np.random.default_rng(0), np.array([0.3, 0.4, 1.5]), 3 * path_pool.EPOCH
    features = np.stack(
        [np.ones((8, n)), random.normal(size=(8, n)), random.random((8, n)) < 0.05], 1
    )
    response = np.exp(truth @ features) * random.exponential(size=(8, n))
    designs = [
        (Design(None, f, None, u, np.ones(n), *[None] * 6), np.arange(1, n + 1))
        for f, u in zip(features, response, strict=True)
    ]
    ridge, prior = np.ones(3), np.zeros(3)
    shared = path_pool.share(lambda: designs, 4, ridge, prior)
    rows = 2 * path_pool.EPOCH
    stacked = np.hstack(features[..., :rows]), response[:, :rows].ravel(), np.ones(8 * rows)
    np.testing.assert_allclose(shared[2], gamma_regression(*stacked, ridge, prior), atol=0.02)


@pytest.mark.parametrize("horizon", [1, 5])
@pytest.mark.parametrize("row", [500, 551])
def test_no_series_future_reaches_a_pooled_forecast(row, horizon):
    changed = BARS.copy(deep=True)
    for name in changed:
        changed[name][row:, :2] *= np.linspace(0.97, 0.5, 700 - row)[:, None]
    changed["high"][row:, 3] *= 1.1
    changed["close"][row + 1 :, 4] = np.nan
    before, after = (forecast(bars, horizon=horizon)[["VaR", "ES"]] for bars in (BARS, changed))
    known = {"time": slice(None, BARS.time[row].values)}
    assert undated(before.sel(known)).equals(undated(after.sel(known)))
    assert (before.ES != after.ES).sel(time=BARS.time[row + 2]).all()


def test_chunks_change_nothing_and_lazy_data_stay_lazy():
    with dask.config.set(scheduler=never_compute):
        lazy = forecast(BARS.chunk(asset=2))
        fit = fdes.default_model().fit(fdes.returns(BARS["close"].chunk(asset=3)), pool=True)
    xr.testing.assert_identical(lazy.compute(), forecast(BARS))
    eager = fdes.default_model().fit(fdes.returns(BARS["close"]), pool=True)
    assert fit.predict().ES.compute().equals(eager.predict().ES)


def test_a_pooled_fit_is_saved_whole_and_agrees_with_the_forecast(tmp_path):
    y = fdes.returns(BARS["close"])
    fdes.save(fdes.default_model(bars=BARS).fit(y, pool=True), tmp_path / "fit.nc")
    fit = fdes.load(tmp_path / "fit.nc")
    expected = forecast(BARS, min_train=599, refit=100).ES_next
    np.testing.assert_allclose(fit.predict().ES[[0, 3, 4]], expected[[0, 3, 4]], rtol=1e-12)
    assert fit.bootstrap(replicates=5).ES_upper.notnull().all()


def test_a_pooled_update_equals_a_full_run_and_redoes_all_series_after_a_revision():
    old, y = forecast(BARS.isel(time=slice(620))), fdes.returns(BARS["close"])
    xr.testing.assert_identical(fdes.update(old, y, bars=BARS), forecast(BARS))
    revised = BARS.copy(deep=True)
    revised["close"][580, 0] *= 1.1
    again = fdes.update(old, fdes.returns(revised["close"]), bars=revised, recompute=True)
    assert again.ES.equals(forecast(revised).ES)
    with pytest.raises(fdes.InputError, match="pooled"):
        fdes.update(old, y[:, :4], bars=BARS)
    with pytest.raises(fdes.InputError, match="bars"):
        fdes.update(old, y)


def test_a_market_that_closes_earlier_gets_the_panel_lagged():
    random = np.random.default_rng(0)
    news = random.standard_t(4, 1501)
    y = random.normal(size=(1500, 6)) + news[1:, None]
    y[:, 5] = random.normal(size=1500) + news[:-1]
    y = pd.DataFrame(y, columns=[*"ABCDE", "Tokyo"])
    with pytest.warns(fdes.DataWarning, match="^'Tokyo' follow"):
        fit = fdes.default_model().fit(y, pool=True)
    assert fit.params.panel_lag.values.tolist() == [0, 0, 0, 0, 0, 1]
    crash = y.copy()
    crash.iloc[-1, :5] -= 8
    with warnings.catch_warnings(action="ignore"):
        after = fdes.default_model().fit(crash, pool=True).predict().ES
    assert after[5] == fit.predict().ES[5]


def test_pooling_needs_a_panel_and_the_path_scale():
    y = fdes.returns(BARS["close"])
    with pytest.raises(fdes.InputError, match="needs a panel"):
        fdes.forecast(y[:, 0], pool=True)
    with pytest.raises(fdes.InputError, match="needs the path scale"):
        fdes.Historical().fit(y, pool=True)


def test_the_command_reads_bars_pools_in_any_chunks_and_updates(tmp_path):
    prices, out = write(BARS, tmp_path / "bars.csv"), tmp_path / "f.nc"
    plan = ["--pool", "--min-train", 400, "--refit", 150, "-o", out]
    expected = forecast(fdes.read_bars(prices)).ES.values
    for how in (["--chunk", 2, "--threads", 2], ["--chunk", 5]):
        assert "highs, lows and volume" in run("forecast", prices, *plan, *how)
        np.testing.assert_array_equal(fdes.load(out).ES, expected)
    run("forecast", write(BARS.isel(time=slice(620)), tmp_path / "old.csv"), *plan)
    run("forecast", prices, "--update", out)
    np.testing.assert_array_equal(fdes.load(out).ES, expected)
    BARS["close"].to_pandas().to_csv(tmp_path / "closes.csv")
    assert "which these data lack" in run(
        "forecast", tmp_path / "closes.csv", "--update", out, code=2
    )


def test_closes_declines_the_bars_and_a_large_panel_hears_of_pooling(tmp_path):
    prices, out = write(market(500, 12), tmp_path / "bars.csv"), tmp_path / "risk.nc"
    said = run("estimate", prices, "--closes", "--points", 2, "-o", out)
    assert "--pool" in said and "scale also reads" not in said
    expected = fdes.default_model().fit(fdes.returns(fdes.read(prices))).predict().ES
    np.testing.assert_array_equal(fdes.load(out).ES_next, expected)


def test_intraday_prices_give_the_scale_their_realised_volatility(tmp_path):
    said = run("estimate", fdes.datasets.path("eurusd"), "--points", 2, "-o", tmp_path / "risk.nc")
    assert "realised volatility" in said
    assert "realized" in fdes.load(tmp_path / "risk.nc").weight_curve
