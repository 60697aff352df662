import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fdes
from fdes._status import Status
from tests.samples import MODELS, never_compute, returns

N, STEPS = 600, 7


@pytest.fixture(scope="module")
def y():
    times = pd.bdate_range("2015-01-01", periods=N + STEPS)
    values = np.column_stack([returns(N + STEPS, seed) for seed in range(3)])
    return xr.DataArray(values, {"time": times, "asset": ["A", "B", "C"]})


def assert_is_the_forecast(risk, y, model, X=None, **settings):
    n = y.sizes["time"] - STEPS
    walked = fdes.forecast(y, model, X, min_train=n, refit=100, **settings)
    assert walked.ES_next.notnull().all()
    for name in ("VaR", "ES"):
        np.testing.assert_allclose(risk[name], walked[f"{name}_next"], rtol=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_stress_is_the_forecast_after_the_same_returns(y, name):
    one = y.isel(asset=0)
    risk = MODELS[name].fit(one[:N]).stress(one.values[N:])
    assert_is_the_forecast(risk, one, MODELS[name])


@pytest.mark.parametrize("settings", [{}, {"horizon": 5}, {"pool": True}, {"tail": "upper"}])
def test_the_default_on_a_panel_and_once_loaded(y, settings, tmp_path):
    fdes.save(fdes.default_model().fit(y[:N], **settings), tmp_path / "fit.nc")
    risk = fdes.load(tmp_path / "fit.nc").stress(y[N:].drop_vars("time"))
    assert_is_the_forecast(risk, y, fdes.default_model(), **settings)


@pytest.mark.parametrize("frequency", ["D", "W-FRI", "own"])
def test_a_path_continues_the_calendar_unless_it_has_later_dates(y, frequency):
    times = pd.date_range("2010-01-01", periods=N + STEPS, freq=frequency.replace("own", "B"))
    if frequency == "own":
        times = times[:N].append(times[N:] + pd.Timedelta(days=35))
    one = y.isel(asset=0).assign_coords(time=times)
    risk = (
        fdes.default_model().fit(one[:N]).stress(one[N:] if frequency == "own" else one.values[N:])
    )
    assert_is_the_forecast(risk, one, fdes.default_model())


def test_a_path_has_no_bars():
    bars = fdes.read_bars(fdes.datasets.path("bars")).isel(asset=0, time=slice(N + STEPS + 1))
    r, model = fdes.returns(bars["close"]), fdes.default_model(bars=bars.isel(time=slice(N + 1)))
    assert_is_the_forecast(model.fit(r[:N]).stress(r[N:]), r, model)


def test_covariates_stay_as_they_are_unless_given(y):
    one, times = y.isel(asset=0), pd.bdate_range("2015-01-01", periods=N + STEPS + 1)
    values = np.random.default_rng(0).normal(size=(len(times), 4))
    X = xr.DataArray(values, {"time": times}, ("time", "point"))
    fit = fdes.default_model().fit(one[:N], X[:N])
    assert_is_the_forecast(fit.stress(one[N:], X=values[-1]).squeeze("query"), one, None, X)
    X[N:] = values[N - 1]
    assert_is_the_forecast(fit.stress(one[N:]), one, None, X)


def test_a_span_replays_each_series_own_returns_lazily_too(y):
    ragged = y.copy()
    ragged[:110, 1] = np.nan
    paths = {"spring": "2015-05:2015-06-15", "typed": "-3, -5,2"}
    fit = fdes.default_model().fit(ragged)
    risk = fit.stress(paths)
    own = fit.stress(y.sel(time=slice("2015-05-01", "2015-06-15")).values[:, 0])
    assert risk.ES.sel(stress="spring", asset="A") == own.ES.sel(asset="A")
    assert risk.status.sel(stress="spring").values.ravel().tolist() == [0, Status.NO_PATH, 0]
    assert (risk.path_total.sel(stress="typed") == -6).all()
    with dask.config.set(scheduler=never_compute):
        lazy = fdes.default_model().fit(ragged.chunk(asset=2)).stress(paths)
    xr.testing.assert_equal(lazy.compute(), risk)


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("-3;-5", "must be returns such as"),
        ("nan", "must be returns such as"),
        ("2016-01-01:2015-01-01", "the earlier date first"),
        ("2014-12-01:2015-02-01", "not within the fitted data"),
        (slice("2015", None), "needs two dates"),
        ([], "at least one return"),
        ([1, np.inf], "infinite"),
        (np.ones((3, 2)), "has 2 along asset"),
        (xr.DataArray(np.ones((2, 2)), dims=("time", "case")), "as a dict"),
    ],
)
def test_bad_paths_are_refused(y, path, message):
    with pytest.raises(fdes.InputError, match=message):
        fdes.Historical().fit(y).stress(path)


def test_what_cannot_respond_says_so(y):
    with pytest.warns(fdes.EstimationWarning, match="no stress moves"):
        fdes.Historical().fit(y).stress([-1])
    with pytest.raises(fdes.InputError, match="cannot respond"):
        fdes.Filtered(fdes.Historical(), 1 + 0 * y).fit(y).stress([-1])


def test_what_the_fit_has_never_seen_is_flagged():
    r = fdes.returns(fdes.datasets.load("indices")).sel(asset="SP500")
    fit = fdes.default_model().fit(r.sel(time=slice("2006")))
    crash, calm = (r.sel(time=slice(end)).values[-30:] for end in ("2008-10-10", "2007-01-31"))
    with pytest.warns(fdes.EstimationWarning, match="far outside"):
        risk = fit.predict(np.array([crash, calm]))
    assert risk.status.values.ravel().tolist() == [Status.UNFAMILIAR, 0]
    assert not fit.predict(fit.grid(span=(0, 1))).status.any()
    assert 5 * risk.ES[0] < fit.stress(crash).ES
    assert fit.stress(crash).status == 0
    assert fit.stress([-300]).status == Status.UNFAMILIAR


def test_today_has_its_place_on_a_grid():
    x = np.append(np.arange(400.0), 99.5)
    X = xr.Dataset({"x": ("time", x)}, {"time": np.arange(401)})
    r = xr.DataArray(np.random.default_rng(0).normal(size=400), {"time": np.arange(400)})
    fit = fdes.InterquantileRegression().fit(r, X)
    risk = fit.predict(fit.grid())
    assert (risk.today.item(), risk.covariates_today.item()) == (0.25, 99.5)
    flags = fit.predict([-150, -50, 450, 550]).status.values.ravel()
    assert (flags == Status.UNFAMILIAR).tolist() == [True, False, False, True]
