"""The default finds what in a covariate moves risk, and ignores what does not."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import fdes
from fdes._models.traits.selection import Evidence, Prior, noise_of, select
from tests.samples import never_compute, returns, undated

DEFAULT = fdes.default_model()
N = 3000
SHAPES = np.array([[3], [2], [1], [0.7]]) * np.cos(np.pi * np.outer(range(4), range(24)) / 23)
RANDOM = np.random.default_rng(0)
FACTORS, NOISE = RANDOM.normal(size=(N + 1, 4)), RANDOM.normal(size=(N + 1, 24))
BASE = returns(N + 1)
CURVES = xr.DataArray(FACTORS @ SHAPES + 0.5 * NOISE, {"time": BASE.time, "hour": range(24)})
WALK = xr.DataArray(RANDOM.normal(size=N + 1).cumsum(), {"time": BASE.time}, name="rate")
EFFECTS = {
    "the slope": 0.3 * FACTORS[:, 1],
    "how far the slope lies from its mean, either way": 0.5 * abs(FACTORS[:, 1]),
    "the fourth component": 0.3 * FACTORS[:, 3],
    "hour 17, against the rest of the curve": 0.3 * NOISE[:, 17],
    "hours 16 to 18, against the rest of the curve": 0.15 * NOISE[:, 16:19].sum(axis=1),
}


def moved_by(effect):
    return (BASE * np.exp(effect))[:N]


def noisy_measure(seed, n, spread=0.25):
    """Returns, and a reading of their true volatility, which moves too fast for their past."""
    random = np.random.default_rng(seed)
    slow, fast = (lfilter([1], [1, -a], random.normal(size=n + 1)) for a in (0.99, 0.5))
    scale, time = (
        np.exp(0.07 * slow + spread * fast),
        {"time": pd.bdate_range("2001", periods=n + 1)},
    )
    y = xr.DataArray(scale * random.normal(size=n + 1), time)[:n]
    return y, xr.DataArray(16 * scale, time, name="implied"), scale


@pytest.mark.parametrize("words", EFFECTS)
def test_a_planted_effect_is_named_and_sized(words):
    y = moved_by(EFFECTS[words])
    fit = DEFAULT.fit(y, CURVES)
    assert fit.grid().trait.item() == fdes.curve_test(y, CURVES).trait.item() == words
    found = np.log(fit.predict(CURVES[:300]).ES.squeeze().values)
    # The curve's factors hide a part of a stretch's noise, so regress the truth on the estimate.
    assert np.polyfit(found, EFFECTS[words][:300], 1)[0] == pytest.approx(1.05, abs=0.2)


def test_the_risk_curve_of_a_u_shape_is_one_and_so_are_its_limits():
    fit = DEFAULT.fit(moved_by(0.5 * abs(FACTORS[:, 1])), CURVES)
    risk = fit.predict(fit.grid(3)).sel(direction="trait").squeeze()
    assert_allclose(risk.ES / risk.ES[1], np.exp([0.82, 0, 0.82]), rtol=0.15)
    assert (risk.ES_lower[[0, 2]] > risk.ES_upper[1]).all()
    assert fit.grid().direction.values.tolist() == ["PC1", "PC2", "PC3", "trait"]


def test_an_unrelated_curve_changes_no_digit():
    with_curve, without = (fdes.forecast(BASE[:N], X=X, refit=1000) for X in (CURVES, None))
    assert_allclose(with_curve.ES, without.ES, rtol=1e-12)


def test_a_measure_of_volatility_acts_by_its_ratio_to_the_own_scale():
    y, implied, scale = noisy_measure(1, N)
    found = fdes.forecast(y, X=implied, min_train=1500, refit=1500).VaR.squeeze()
    assert np.log(found / scale[1500:N]).std() < 0.1
    fit = DEFAULT.fit(y, implied)
    assert fit.grid().trait.item() == "implied, relative to the series' own volatility"
    # Unless it is given, the measure is taken to rise with the own scale, and damps no stress.
    crash = [-6 * y.std().item()] * 3
    rises = [one.stress(crash).ES / one.predict().ES for one in (fit, DEFAULT.fit(y))]
    assert_allclose(*rises, rtol=0.1)


def test_the_change_of_a_wandering_covariate():
    y = moved_by(0.3 * WALK.diff("time").reindex_like(WALK, fill_value=0).values)
    fit = DEFAULT.fit(y, WALK)
    assert fit.grid().trait.item() == "the latest change in rate"
    last = WALK[N - 1].item()
    risk = fdes.default_model(lags=None).fit(y, WALK).predict([last, last + 1]).ES.values.ravel()
    assert np.log(risk[1] / risk[0]) == pytest.approx(0.3, abs=0.05)


@pytest.mark.parametrize(("horizon", "ratio"), [(1, 3.0), (5, (13 / 5) ** 0.5)])
def test_a_column_of_known_events(horizon, ratio):
    events = xr.DataArray(RANDOM.random(N + 1) < 0.02, {"time": BASE.time}, name="earnings")
    fit = fdes.default_model(lags=None).fit(moved_by(np.log(3) * events), events, horizon=horizon)
    risk = fit.predict(fit.grid(2)).squeeze()
    assert (risk.covariates.values.round(9).tolist(), risk.trait) == ([0, 1], "earnings")
    assert risk.ES[1] / risk.ES[0] == pytest.approx(ratio, rel=0.2)


def test_a_covariate_moves_the_mean():
    fit = fdes.default_model(lags=None).fit(BASE[:N] - 0.8 * FACTORS[:N, 0], FACTORS[:N, 0])
    risk = fit.predict([-1.0, 1.0]).VaR.values.ravel()
    assert (risk[1] - risk[0]) / fit.params.volatility.item() > 0.8


def test_two_curves_on_their_own_grids(tmp_path):
    shapes = np.array([[2, 2, 2, 2, 2], [-1, -0.5, 0, 0.5, 1]])
    scores = np.random.default_rng(5).normal(size=(N + 1, 2))
    rates = xr.DataArray(scores @ shapes, {"time": BASE.time, "maturity": [1, 2, 5, 7, 10]})
    X, effect = xr.Dataset({"load": CURVES, "rates": rates}), 0.3 * (FACTORS[:, 1] + scores[:, 1])
    fdes.save(DEFAULT.fit(moved_by(effect), X), tmp_path / "fit.nc")
    fit = fdes.load(tmp_path / "fit.nc")
    found = np.log(fit.predict(X.isel(time=slice(300))).ES.squeeze())
    assert np.corrcoef(found, effect[:300])[0, 1] > 0.97
    risk = fit.predict(fit.grid(3))
    assert risk.curve_rates.dims[-1] == "maturity" and "load PC2" in risk.direction
    assert_allclose(fit.predict(risk[["curve_load", "curve_rates"]]).ES, risk.ES)
    shapes = fdes.plot.curve_shapes(risk, direction="rates PC2", ax=Figure().subplots())
    assert shapes.get_xlabel() == "maturity" and shapes.get_ylabel().startswith("Rates")
    test = fdes.curve_test(
        moved_by(effect), X.assign(echo=CURVES[:, 2] - CURVES[:, 21] + NOISE[:, 0])
    )
    assert (test.covariate_p_value < 0.01).values.tolist() == [True, True, False]
    assert sorted(test.trait.item().split("; ")) == ["the slope of load", "the slope of rates"]
    with pytest.raises(fdes.InputError, match="lacks the curve 'rates'"):
        fit.predict(X[["load"]])


def test_the_kernel_weighs_several_curves_alike_whatever_their_units():
    import skfda

    pair = np.stack([CURVES.values[:400], np.roll(CURVES.values, 900, axis=0)[:400]], axis=-1)
    kernel = fdes.FunctionalKernel(fdes.semimetrics.L2(), neighbors=80, response_bandwidth=0)
    y, weights = BASE.values[:400], np.sqrt([0.5, *[1] * 22, 0.5])
    curves = skfda.FDataGrid(pair * [1, 1000], np.arange(24.0), coordinate_names=["a", "b"])
    found = kernel.fit(y, curves, alpha=0.1).predict(curves[:5]).ES
    each = [one * weights for one in pair.transpose(2, 0, 1)]
    joined = np.hstack([one / one.std(axis=0).max() for one in each])
    plain = fdes.FunctionalKernel(lambda *_: np.eye(48), neighbors=80, response_bandwidth=0)
    assert_allclose(found, plain.fit(y, joined, alpha=0.1).predict(joined[:5]).ES)


def test_a_dimension_that_y_and_x_share_is_spoken_of():
    y = CURVES[:300, :4].assign_attrs(holds="returns")
    with pytest.warns(fdes.DataWarning, match="share the dimension 'hour'.*as one scalar"):
        DEFAULT.fit(y, CURVES[:, :4])


@settings(max_examples=5)
@given(st.floats(-1e3, 1e3), st.floats(1e-3, 1e3), st.floats(1e-4, 1e4))
def test_shifts_units_and_tails_change_nothing(shift, factor, unit):
    y = (moved_by(EFFECTS["the slope"]) + 0.3 * FACTORS[:N, 0])[:900]
    risk = DEFAULT.fit(y, CURVES).predict()
    moved = DEFAULT.fit(-factor * (y + shift), unit * CURVES - 5 * unit, tail="upper").predict()
    assert_allclose(moved.ES / factor + shift, risk.ES, rtol=1e-5)


def implied_panel(count, n, spread):
    y, X, scale = zip(*(noisy_measure(seed, n, spread) for seed in range(count)), strict=True)
    return xr.concat(y, "asset").T, xr.concat(X, "asset").T, np.transpose(scale)


@pytest.mark.parametrize(("pool", "horizon"), [(False, 1), (True, 3)])
def test_the_future_and_chunks_change_no_forecast(pool, horizon):
    y, X, _ = implied_panel(3, 500, 0.25)
    plan = {"min_train": 300, "refit": 70, "pool": pool, "horizon": horizon}
    whole = fdes.forecast(y, X=X, **plan)
    later = y.time >= y.time[400]
    changed = fdes.forecast(y.where(~later, 5 * y), X=X.where(X.time <= y.time[400], 1), **plan)
    assert undated(changed.ES[:101]).equals(undated(whole.ES[:101]))
    with dask.config.set(scheduler=never_compute):
        lazy = fdes.forecast(y.chunk(asset=2), X=X.chunk(asset=2), **plan)
    assert lazy.ES.compute().equals(whole.ES)
    assert fdes.update(fdes.forecast(y[:420], X=X, **plan), y, X).ES.equals(whole.ES)


def test_a_pool_finds_what_is_too_weak_for_one_series(tmp_path):
    random, time = np.random.default_rng(0), {"time": pd.bdate_range("2001", periods=401)}
    X = xr.DataArray(random.normal(size=(401, 30)), time, ("time", "asset"), "signal")
    y = (np.exp(0.08 * X) * random.normal(size=X.shape))[:400]

    def slopes(pool):
        fdes.save(fdes.default_model(lags=None).fit(y, X, pool=pool), tmp_path / "fit.nc")
        risk = fdes.load(tmp_path / "fit.nc").predict([0.0, 1.0]).ES.squeeze()
        return np.log(risk[:, 1] / risk[:, 0]).values

    assert abs(slopes(True) - 0.08).mean() < 0.4 * abs(slopes(False) - 0.08).mean()


def test_a_day_without_its_covariate_has_no_forecast_and_a_bad_tick_no_huge_one():
    y, implied, _ = noisy_measure(1, 1200)
    implied[1100], implied[1150], implied[300] = np.nan, 1e6, 1e6
    found = fdes.forecast(y, X=implied, min_train=1000, refit=500).squeeze()
    assert np.flatnonzero(found.status).tolist() == [100] and found.status[100] == 5
    assert found.ES[150] < 8 * found.ES.median()
    fit = fdes.default_model(lags=None).fit(y, implied)
    assert fit.predict([implied[-1].item(), 300]).status.values.ravel().tolist() == [0, 24]


def test_one_trait_has_the_bayes_factor_of_a_normal_prior():
    from scipy.stats import norm

    evidence = Evidence(np.array([30.0]), np.array([[100.0]]), np.eye(1), np.array([2.0]))
    step = select(evidence, Prior(np.array([0.25]), 0.2))[0]
    odds = 0.25 * norm.pdf(0.3, 0, (0.02 + 0.04) ** 0.5) / norm.pdf(0.3, 0, 0.02**0.5)
    assert_allclose([step.probability, step.weights[0]], [odds / (1 + odds), 0.3 * 0.04 / 0.06])


def test_the_noise_of_two_wandering_series_is_bartletts():
    shocks = np.random.default_rng(0).normal(size=(2, 200_000))
    x, y = (one / one.std() for one in lfilter([1], [1, -0.97], shocks))
    assert noise_of(x[None], np.eye(1), y) == pytest.approx((1 + 0.97**2) / (1 - 0.97**2), rel=0.15)
