"""The default away from one ordinary day at 2.5%: horizons, the calendar and deep levels."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, signal, stats

import fdes
from fdes._intake.trading_days import following_days, trading_days

DEFAULT = fdes.default_model()
SUMS = replace(DEFAULT, borrow=False)
EXTENDED = fdes.FunctionalKernel(
    kernel="uniform", neighbors=0.99, response_bandwidth=0, lags=3, extend_tail=True
)


def clustered(n, seed=0):
    shocks, variance = np.random.default_rng(seed).normal(size=n), 1.0
    for t in range(n):
        shocks[t] *= variance**0.5
        variance = 0.03 + 0.1 * shocks[t] ** 2 + 0.87 * variance
    return shocks


def days_of(dates):
    return pd.DatetimeIndex(dates).to_numpy().astype("M8[D]").astype(float)


def with_holidays(years=12, seed=0, weight=4.0):
    """A week is closed every February and October, and the next day is `weight` times as wide."""
    dates = pd.bdate_range("2005", periods=261 * years)
    dates = dates[~(dates.month.isin([2, 10]) & (dates.day <= 7))]
    after = np.diff(days_of(dates), prepend=np.inf) > 4
    return pd.Series(clustered(len(dates), seed) * np.where(after, weight, 1), dates), after


def weekly(n=1500, seed=0):
    """Monday's mean is 4 and Saturday's -4, and Sunday is a third as wide as the other days."""
    dates = pd.date_range("2015", periods=n)
    mean, width = np.array([4, 0, 0, 0, 0, -4, 0]), np.array([1, 1, 1, 1, 1, 1, 1 / 3])
    noise = np.random.default_rng(seed).normal(size=n)
    return pd.Series(mean[dates.day_of_week] + width[dates.day_of_week] * noise, dates)


def test_a_horizon_borrows_the_shape_of_one_period():
    y, alpha = clustered(3000), [0.05, 0.01, 0.001]
    one, ten = (DEFAULT.fit(y - y.mean(), alpha=alpha, horizon=h) for h in (1, 10))
    assert 0.9 < ten.params.horizon_ratio < 1.15
    ratio = (ten.predict().VaR / one.predict().VaR).values
    assert_allclose(ratio, ratio[0], rtol=0.01)
    assert 0.8 < ratio[0] / 10**0.5 < 1.25
    assert (ten.predict().status[:2] == 0).all()


@pytest.mark.parametrize("mean, periods", [(0.01, 1), (5.0, 20)])
def test_only_a_clear_mean_grows_with_the_horizon(mean, periods):
    y = clustered(2000)
    fit = DEFAULT.fit(y - y.mean() + mean, horizon=20, tail="upper")
    assert fit.params.horizon_drift == pytest.approx(periods, rel=0.01)
    centred = DEFAULT.fit(y - y.mean(), horizon=20, tail="upper").predict().VaR
    assert_allclose(fit.predict().VaR - centred, periods * mean, rtol=0.02)


@pytest.mark.parametrize(
    "y",
    [
        np.diff(clustered(3001)),
        signal.lfilter([1], [1, -0.6], clustered(3000)),
        np.random.default_rng(0).exponential(size=3000) - 1,
    ],
    ids=["reverting", "trending", "bounded"],
)
def test_sums_that_refute_one_period_speak_for_themselves(y):
    fit = DEFAULT.fit(y, horizon=10)
    assert fit.params.horizon_ratio == 0
    assert_allclose(fit.predict().ES, SUMS.fit(y, horizon=10).predict().ES, rtol=1e-12)


@pytest.mark.parametrize("y, horizon", [(clustered(900), 10), (weekly(900), 1), (weekly(900), 3)])
def test_the_distribution_has_var_as_its_quantile(y, horizon):
    fit = DEFAULT.fit(y, alpha=[0.05, 0.01, 0.001], horizon=horizon)
    cdf = fit.distribution(fit.predict().VaR.values).cdf
    assert_allclose(cdf, [0.95, 0.99, 0.999], atol=1e-8)


def test_the_day_after_a_holiday_is_hit_no_more_than_others():
    hits = {
        DEFAULT: [],
        replace(DEFAULT, volatility=replace(DEFAULT.volatility, calendar=False)): [],
    }
    for seed in range(4):
        y, after = with_holidays(seed=seed, weight=2.5)
        for model, found in hits.items():
            run = fdes.forecast(y, model, alpha=0.05, min_train=1000, refit=500).squeeze()
            found += list((run.loss > run.VaR).values[after[1000:]])
    ours, blind = map(np.mean, hits.values())
    assert 0.02 < ours < 0.1 < 0.15 < blind


def test_the_weight_of_a_closure_is_learned():
    quiet, wild = (DEFAULT.fit(with_holidays(weight=w)[0]).params.closure_weight for w in (0.5, 4))
    assert np.log(0.5) < quiet.sel(closed_days=5) < 0 < 0.9 < wild.sel(closed_days=5) < np.log(4.5)


@pytest.mark.parametrize("length", [1, 5, 40])
def test_a_halt_is_not_known_before_it_happens(length):
    y = with_holidays(6)[0]
    at = y.index.searchsorted(pd.Timestamp("2010-06-09"))
    halted = y.drop(y.index[at : at + length])
    before = fdes.forecast(halted[:at], min_train=1200)
    record = fdes.forecast(halted, min_train=1200)
    assert record.VaR.sel(time=halted.index[at]).item() == before.VaR_next.item()


@pytest.mark.parametrize("tail, sign", [("lower", -1), ("upper", 1)])
def test_each_weekday_has_its_own_mean_and_width(tail, sign):
    y = weekly()
    run = fdes.forecast(y, tail=tail, min_train=700, refit=400).squeeze()
    found = run.VaR.groupby("time.weekday").mean().values
    truth = sign * np.array([4, 0, 0, 0, 0, -4, 0]) + 1.96 * np.array([1] * 6 + [1 / 3])
    assert_allclose(found, truth, atol=0.35)
    means = DEFAULT.fit(y, tail=tail).params.weekday_mean
    assert_allclose(means.sel(weekday=["Monday", "Saturday"]), [4 * sign, -4 * sign], atol=0.3)


def test_a_horizon_adds_up_the_weekdays_that_it_covers():
    y = weekly()
    run = fdes.forecast(y, tail="upper", horizon=2, min_train=1000, refit=500).squeeze()
    found = run.VaR.groupby("time.weekday").mean().values
    assert_allclose(found - found[2], [4, 0, 0, 0, -4, -4.7, 3.3], atol=0.6)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(420, 599), st.sampled_from([1, 5]), st.booleans())
def test_later_dates_and_values_change_no_forecast(cut, horizon, power):
    y = weekly(600) if power else with_holidays(3)[0][:600]
    plan = {"min_train": 400, "horizon": horizon, "alpha": [0.025, 0.001]}
    early = fdes.forecast(y[:cut], **plan)
    xr.testing.assert_equal(early.ES.variable, fdes.forecast(y, **plan).ES[: cut - 400].variable)


@pytest.mark.parametrize("step", ["W-FRI", "ME", "h"])
def test_only_daily_data_have_a_calendar(step):
    y = pd.Series(clustered(400), pd.date_range("1980", periods=400, freq=step))
    blind = replace(DEFAULT, volatility=replace(DEFAULT.volatility, calendar=False))
    fit = DEFAULT.fit(y.drop(y.index[100::17]))
    assert fit.params.weekday_weight.isnull().all()
    assert_allclose(fit.predict().ES, blind.fit(y.drop(y.index[100::17])).predict().ES, rtol=1e-6)


@pytest.mark.parametrize(
    "step",
    ["B", "D", "W-FRI", "ME", "MS", "QE", "h", pd.offsets.CDay(weekmask="Sun Mon Tue Wed Thu")],
)
def test_the_following_dates_keep_the_pattern(step):
    days = pd.date_range("2001", periods=90, freq=step).as_unit("s").astype("int64") / 86_400
    assert_allclose(following_days(days.values[:80], 10), days[80:], rtol=0, atol=1e-6)


def test_closed_days_are_counted_as_numpy_counts_business_days():
    dates = pd.bdate_range("2001", periods=400).delete([90, 150, 151, 152, *range(200, 230)])
    own, days = trading_days(days_of(dates)), dates.to_numpy().astype("M8[D]")
    closed = own.closed_before(np.append(own.days[1:], 0))[10:-1]
    assert closed.tolist() == (np.busday_count(days[:-1], days[1:]) - 1)[10:].tolist()


@pytest.mark.parametrize("law", [stats.t(4), stats.pareto(4), stats.lognorm(0.7)])
def test_a_thin_tail_is_extended_towards_the_truth(law):
    y = law.rvs((1000, 60), random_state=0)
    plain, extended = (
        model.fit(y, alpha=0.0005, tail="upper").predict().ES.values
        for model in (replace(EXTENDED, extend_tail=False), EXTENDED)
    )
    truth = law.expect(lambda x: x, lb=law.isf(0.0005), conditional=True)
    assert np.median(plain) < 0.85 * truth
    assert np.median(extended) == pytest.approx(truth, rel=0.25)


def test_the_extended_es_is_the_mean_of_the_quantiles_beyond():
    y = stats.t(4).rvs(800, random_state=1)
    alpha = np.append(np.geomspace(1e-12, 0.025, 600), np.linspace(0.025, 0.1, 300)[1:])
    risk = EXTENDED.fit(y, alpha=alpha).predict()
    mean = integrate.cumulative_trapezoid(risk.VaR, alpha, initial=0) / alpha
    assert_allclose(risk.ES[400:], mean[400:], rtol=0.003)


@pytest.mark.parametrize(
    "draw",
    [
        lambda random, n: random.random(n),
        lambda random, n: random.normal(size=n).clip(max=1.5),
        lambda random, n: random.normal(size=n) + 30 * (random.random(n) < 0.02),
    ],
    ids=["uniform", "price limit", "default"],
)
def test_a_bounded_tail_is_not_overshot(draw):
    y = draw(np.random.default_rng(0), 2000)
    es = fdes.default_model().model.fit(y, alpha=0.0001, tail="upper").predict().ES.item()
    assert np.quantile(y, 0.99) <= es < y.max() + 0.02 * np.ptp(y)


def test_independent_data_with_a_large_mean_are_hit_as_often_as_is_due():
    y = np.random.default_rng(0).normal(100, 5, (1500, 60))
    run = fdes.forecast(y, tail="upper", refit=500)
    assert 0.022 < stats.norm(100, 5).sf(run.VaR).mean() < 0.028


def test_only_a_large_loss_has_aftershocks_and_they_fade():
    y = clustered(1500)
    without = replace(DEFAULT, volatility=replace(DEFAULT.volatility, aftershocks=False))
    paths = {"loss": [-6], "gain": [6], "later": [-6] + [0.5, -0.5] * 5}
    ratio = DEFAULT.fit(y).stress(paths).VaR / without.fit(y).stress(paths).VaR
    assert 1.05 < ratio.sel(stress="loss") < 1.25
    assert_allclose(ratio.sel(stress=["gain", "later"]), 1, atol=0.04)
