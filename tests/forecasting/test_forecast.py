import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fdes
from tests.samples import KERNEL, MODELS, never_compute, panel, returns, undated

every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
PLAN = {"alpha": 0.05, "min_train": 500, "refit": 90}
RISK = ["VaR", "ES", "status"]


@every_model
@pytest.mark.parametrize("horizon", [1, 5])
def test_the_future_changes_no_past_forecast(model, horizon):
    y, changed = returns(), returns()
    changed[590:] = 7 * returns(seed=1)[590:] - 1
    changed[650:] = np.nan
    before, after = (
        undated(fdes.forecast(v, model, horizon=horizon, **PLAN)[RISK]) for v in (y, changed)
    )
    assert before.ES.notnull().all()
    xr.testing.assert_identical(before.isel(time=slice(91)), after.isel(time=slice(91)))


@settings(max_examples=10)
@given(st.integers(501, 699), st.integers(1, 200), st.sampled_from([None, 300]), st.integers(1, 4))
def test_cutting_the_data_changes_no_forecast_and_an_update_restores_the_rest(
    cut, refit, window, horizon
):
    y, plan = panel(), {"min_train": 500, "refit": refit + 30, "window": window, "horizon": horizon}
    whole, part = fdes.forecast(y, **plan), fdes.forecast(y[:cut], **plan)
    xr.testing.assert_equal(undated(part[RISK]), undated(whole[RISK]).isel(time=slice(cut - 500)))
    assert_array_equal(part.ES_next[0], whole.ES[cut - 500, 0])
    xr.testing.assert_identical(fdes.update(part, y), whole)


@every_model
def test_decimals_and_percent_give_the_same_forecasts(model):
    percent, decimal = (fdes.forecast(returns() * unit, model, **PLAN) for unit in (1, 0.01))
    assert_allclose([decimal.VaR * 100, decimal.ES * 100], [percent.VaR, percent.ES], rtol=1e-7)


@every_model
def test_a_forecast_at_a_refit_is_a_fit_on_its_window(model):
    y = returns()
    found = fdes.forecast(y, model, window=450, **PLAN).sel(time=y.time[590])
    expected = model.fit(y[140:590], alpha=0.05).predict()
    assert_allclose([found.VaR, found.ES], [expected.VaR, expected.ES], rtol=1e-12)
    assert found.loss == -y[590]


@every_model
def test_a_saved_forecast_is_updated_to_the_numbers_of_a_full_rerun(model, tmp_path):
    y = panel()[:, 2]
    fdes.save(fdes.forecast(y[:660], model, **PLAN), tmp_path / "old.nc")
    xr.testing.assert_equal(
        fdes.update(fdes.load(tmp_path / "old.nc"), y), fdes.forecast(y, model, **PLAN)
    )


def test_an_update_fits_only_the_last_window_and_takes_in_new_series(monkeypatch):
    y, fits = panel(), []
    old = fdes.forecast(y[:690, :2], KERNEL, **PLAN)
    expected, learn = fdes.forecast(y[:, ::-1], KERNEL, **PLAN), type(KERNEL)._learn
    monkeypatch.setattr(type(KERNEL), "_learn", lambda *args: fits.append(1) or learn(*args))
    xr.testing.assert_identical(fdes.update(old, y[:, ::-1]), expected)
    assert len(fits) == 1 + 1 + 2


@pytest.mark.parametrize("revise", [lambda v: v + 0.001, lambda v: np.nan])
def test_an_update_refuses_revised_data(revise):
    y = panel()
    old = fdes.forecast(y[:650], KERNEL, **PLAN)
    y[80, 1] = revise(y[80, 1])
    with pytest.raises(fdes.InputError, match=r"data of B .* revised"):
        fdes.update(old, y)
    with pytest.raises(fdes.InputError, match="not by Historical"):
        fdes.update(old, panel(), model=fdes.Historical())


def test_panels_count_each_series_own_observations_and_stay_lazy():
    y = panel()
    together = fdes.forecast(y, **PLAN)
    for name in "BC":
        own = y.sel(asset=name).dropna("time")
        alone = fdes.forecast(own, **PLAN)
        assert alone.time[0] == own.time[500]
        xr.testing.assert_identical(together.sel(asset=name).dropna("time"), alone)
    with dask.config.set(scheduler=never_compute):
        lazy = fdes.forecast(y.chunk(asset=2, time=123), **PLAN)
    xr.testing.assert_identical(lazy.compute(), together)


def test_a_horizon_trains_on_complete_sums_only():
    y = returns()
    found = fdes.forecast(y, fdes.Historical(), min_train=600, horizon=10)
    sums = y.to_pandas().rolling(10).sum().shift(-9)
    assert_allclose(found.loss, -sums[600:])
    assert_allclose(found.ES[0], fdes.Historical().fit(sums[:591]).predict().ES)


def test_outside_covariates_equal_the_own_history_and_gaps_get_a_status():
    y = returns()
    X = fdes.history(y, 5)
    own = fdes.forecast(y, KERNEL, **PLAN)
    X[690] = np.nan
    outside = fdes.forecast(y, KERNEL, X, **PLAN)
    assert_array_equal(outside.ES.drop_isel(time=190), own.ES.drop_isel(time=190))
    assert outside.status[190] == outside.status_next == 5


def test_a_failed_window_gets_a_status_and_the_run_goes_on():
    y = returns()
    y[200:400] = 0
    with pytest.warns(fdes.EstimationWarning, match="200 missing .the series is constant"):
        found = fdes.forecast(y, fdes.Historical(), window=100, refit=100)
    assert (found.status[200:400] == 2).all()
    assert found.ES[400:].notnull().all()


@pytest.mark.parametrize(
    "model", [None, fdes.Garch(residuals="t"), fdes.Filtered(fdes.ProductKernel(), "gjr")]
)
def test_pit_is_near_uniform_and_marks_the_exceedances(model):
    found = fdes.forecast(returns(2500), model, alpha=0.05, min_train=1500, refit=500).squeeze()
    assert stats.kstest(found.pit, "uniform").statistic < 0.06
    assert ((found.pit > 0.95) != (found.loss > found.VaR)).mean() < 0.005


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"min_train": 700}, "nothing to forecast"),
        ({"refit": 0}, "refit=0"),
        ({"window": 20, "horizon": 15}, "horizon=15"),
        ({"model": "garch"}, "must be a model"),
        ({"model": fdes.FunctionalKernel(neighbors=400), "window": 300}, "neighbors=400"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, message):
    with pytest.raises(fdes.InputError, match=message):
        fdes.forecast(returns(), **arguments)


def test_a_value_that_arrives_late_is_no_revision():
    y, late = panel(), panel()
    late[-2:, 0] = np.nan
    old = fdes.forecast(late, KERNEL, horizon=3, **PLAN)
    xr.testing.assert_identical(fdes.update(old, y), fdes.forecast(y, KERNEL, horizon=3, **PLAN))
