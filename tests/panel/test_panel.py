"""What the shared layer promises of every model."""

import warnings

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info

import fdes
from tests.samples import KERNEL, MODELS, never_compute, panel, returns

every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
ALPHA = [0.025, 0.05]


@every_model
def test_a_series_gets_the_same_answer_alone_in_a_panel_and_lazily(model):
    y = panel()
    together = model.fit(y, alpha=ALPHA).predict()
    assert together.ES.notnull().all()
    alone = model.fit(y.sel(asset="C").dropna("time"), alpha=ALPHA).predict()
    xr.testing.assert_identical(alone, together.sel(asset="C"))
    with dask.config.set(scheduler=never_compute):
        lazy = model.fit(y.chunk(time=100, asset=2), alpha=ALPHA).predict()
    assert lazy.ES.chunks
    xr.testing.assert_identical(lazy.compute(), together)


@every_model
def test_the_two_tails_mirror_each_other(model):
    lower, upper = model.fit(returns()).predict(), model.fit(-returns(), tail="upper").predict()
    assert_allclose([lower.VaR, lower.ES], [upper.VaR, upper.ES], rtol=1e-7)


@every_model
def test_hopeless_series_get_a_status_and_one_warning_while_the_rest_goes_on(model):
    y = panel(names=["fine", "constant", "empty", "short"])
    y[:, 1], y[:, 2], y[:-4, 3] = 0.0, np.nan, np.nan
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = model.fit(y)
    assert [(w.category, w.filename) for w in caught] == [(fdes.EstimationWarning, __file__)]
    risk = fit.predict()
    assert risk.status[1:, 0].values.tolist() == [2, 1, 1]
    assert risk.ES.notnull()[:, 0].values.tolist() == [True, False, False, False]
    assert "constant" in fit.summary()


@every_model
def test_a_saved_fit_predicts_as_before(model, tmp_path):
    fit = model.fit(panel(), alpha=ALPHA)
    fdes.save(fit, tmp_path / "fit.nc")
    loaded = fdes.load(tmp_path / "fit.nc")
    assert loaded.model == model
    xr.testing.assert_equal(loaded.params, fit.params)
    xr.testing.assert_equal(loaded.predict(), fit.predict())


@every_model
def test_bootstrap_bands_have_width_and_repeat_under_any_chunking(model):
    y = panel()
    bands = model.fit(y[:, 2], alpha=0.05).bootstrap(replicates=6, seed=3)
    assert bands.ES_lower < bands.ES_upper
    assert 0.01 < bands.ES_se / bands.ES < 0.6
    with dask.config.set(scheduler=never_compute):
        lazy = model.fit(y.chunk(asset=1), alpha=0.05).bootstrap(replicates=6, seed=3)
    xr.testing.assert_identical(lazy.isel(asset=2).compute(), bands)


@pytest.mark.parametrize("method", ["moving", "stationary"])
def test_the_bootstrap_sees_dependence_that_single_draws_miss(method):
    random = np.random.default_rng(0)
    fit = fdes.Historical().fit(random.normal(size=4000), alpha=0.1)
    found = fit.bootstrap(replicates=300, method=method)
    assert_allclose(found.ES_se, fit.predict().ES_se, rtol=0.2)
    assert_allclose(found.ES_upper - found.ES_lower, 2 * 1.645 * found.ES_se, rtol=0.15)
    fourfold = fdes.Historical().fit(random.normal(size=1000).repeat(4), alpha=0.1)
    blocks = fourfold.bootstrap(replicates=300, method=method, block=40)
    assert_allclose(blocks.ES_se, 2 * fourfold.predict().ES_se, rtol=0.25)


def test_all_kinds_of_input_give_the_same_numbers():
    y = returns()
    X = fdes.history(y, 6)
    model = fdes.FunctionalKernel(cv_points=50)
    expected = model.fit(y, X).predict(X[-3:]).ES.values
    assert_array_equal(
        fdes.FunctionalKernel(cv_points=50, lags=6).fit(y).predict(X[-3:]).ES, expected
    )
    for convert in (np.asarray, lambda a: a.to_pandas()):
        found = model.fit(convert(y), convert(X)).predict(convert(X[-3:]))
        assert_array_equal(found.ES, expected)
    curves = fdes.to_fdatagrid(X[6:])
    assert_array_equal(model.fit(y, curves).predict(curves[-3:]).ES, expected)


def test_labels_align_inputs_whatever_their_order():
    y = panel()
    X = fdes.history(y, 5)
    queries = X[-2:].rename(time="day")
    expected = KERNEL.fit(y, X).predict(queries)
    mixed = X[::-1, [2, 0, 1], ::-1].transpose("lag", "asset", "time")
    xr.testing.assert_equal(KERNEL.fit(y, mixed).predict(queries[:, ::-1, ::-1]), expected)
    assert expected.ES.dims == ("asset", "day", "alpha")


def test_a_shared_covariate_and_two_batch_dimensions():
    y = xr.concat([panel(), 2 * panel()], pd.Index(["book", "levered"], name="desk"))
    vix = abs(returns(701, seed=9)).rename("vix")
    fit = fdes.ProductKernel().fit(y, vix)
    assert_allclose(fit.predict().ES.sel(desk="levered"), 2 * fit.predict().ES.sel(desk="book"))
    # Each series' next period is the first row of X after its own last observation.
    for asset, row in (("A", 700), ("C", 695)):
        assert_array_equal(
            fit.predict().ES.sel(asset=asset), fit.predict(vix[row]).ES.sel(asset=asset)
        )


@settings(max_examples=5)
@given(st.integers(1, 3), st.integers(50, 700), st.integers(1, 7))
def test_chunking_changes_nothing(assets, times, queries):
    y = panel()
    eager = KERNEL.fit(y)
    with dask.config.set(scheduler=never_compute):
        fit = KERNEL.fit(y.chunk(asset=assets, time=times))
        lazy = fit.predict(fit.grid(7).chunk(position=queries))
    xr.testing.assert_identical(lazy.compute(), eager.predict(eager.grid(7)))


def test_one_long_series_is_lazy_over_blocks_of_queries_and_runs_in_processes():
    y = returns()
    fit, X = KERNEL.fit(y), fdes.history(y, 5)
    lazy = fit.predict(X.chunk(time=350))
    assert lazy.ES.chunks[0] == (350, 350)
    xr.testing.assert_identical(lazy.compute(scheduler="processes", num_workers=1), fit.predict(X))
    assert (lazy.status[:5] == 5).all()
    assert_array_equal(fit.predict(X[77]).ES, lazy.ES[77])


def test_a_fit_does_not_follow_later_changes_to_the_data():
    y = returns().values.copy()
    fit = fdes.Historical().fit(y)
    before = fit.predict()
    y *= 10
    assert fit.predict().equals(before)


def test_returns_and_histories_keep_each_series_own_calendar():
    prices = pd.DataFrame({"a": [100, np.nan, 110, 99], "b": [np.nan, 10, 20, np.nan]})
    r = fdes.returns(prices, "simple")
    assert_allclose(r, [[np.nan, np.nan], [10, 100], [-10, np.nan]])
    assert_allclose(fdes.returns(prices, percent=False)[1], np.log([1.1, 2]))
    assert_allclose(fdes.history(r, 1)[..., 0], [[np.nan] * 2, [np.nan] * 2, [10, 100]])
    levels = np.exp(panel().cumsum("time") / 100).where(panel().notnull())
    with dask.config.set(scheduler=never_compute):
        lazy = fdes.history(fdes.returns(levels.chunk(time=99, asset=2)), 3)
    xr.testing.assert_identical(lazy.compute(), fdes.history(fdes.returns(levels), 3))


Y = returns(100)
X = fdes.history(Y, 5)
LATER = X.assign_coords(time=X.time + np.timedelta64(1000, "D"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: KERNEL.fit(Y, alpha=0.975), "did you mean 0.025"),
        (lambda: KERNEL.fit(Y, alpha=99), "did you mean 0.01"),
        (lambda: KERNEL.fit(Y, alpha=[0.1, 0.1]), "distinct"),
        (lambda: KERNEL.fit(Y, tail="left"), "tail='left'"),
        (lambda: KERNEL.fit(Y[::-1]), "not sorted"),
        (lambda: KERNEL.fit(Y[[0, 1, 1, 2]]), "repeated time 2010-01-05"),
        (lambda: KERNEL.fit(Y.where(Y.time != Y.time[1], np.inf)), "infinite.*2010-01-05"),
        (lambda: KERNEL.fit(Y.where(Y < 1, np.inf).chunk()).params.compute(), "infinite"),
        (lambda: KERNEL.fit(Y, LATER), "do not overlap"),
        (lambda: KERNEL.fit(Y.values, X.values[1:]), "99 rows and y has 100"),
        (lambda: KERNEL.fit(X, Y), "swapped"),
        (lambda: KERNEL.fit(X.values, Y.values), "swapped"),
        (lambda: fdes.FunctionalKernel().fit(X.to_pandas(), Y.to_pandas()), "swapped"),
        (lambda: KERNEL.fit(Y.rename(time="day")), "dim="),
        (lambda: KERNEL.fit(pd.DataFrame({"a": ["x", "y"]})), "column 'a'"),
        (
            lambda: KERNEL.fit(panel(100), fdes.history(panel(100), 5)[:, :2]),
            "nothing for asset 'C'",
        ),
        (lambda: KERNEL.fit(Y).predict(fdes.history(Y, 6)), "different grid"),
        (lambda: KERNEL.fit(Y).predict(X.assign_coords(lag=X.lag * 2)), "different grid"),
        (lambda: KERNEL.fit(Y, X).predict(), "no row after"),
        (lambda: KERNEL.fit(Y).grid(directions="PC9"), "PC9"),
        (lambda: fdes.Historical().fit(Y).grid(), "no covariates"),
        (lambda: fdes.FunctionalKernel(neighbors=500).fit(Y), "neighbors=500"),
        (lambda: fdes.FunctionalKernel(neighbors=5, bandwidth=1), "not both"),
        (lambda: fdes.FunctionalKernel(response_bandwidth=-1), "response_bandwidth=-1"),
        (lambda: fdes.Filtered(fdes.Historical), "the class Historical"),
        (lambda: fdes.returns([20.0, -37.6, 10.0]), "non-positive price -37.6"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(fdes.InputError, match=message):
        call()


def test_blas_is_serial_in_every_worker_thread_and_restored_afterwards():
    def blas_threads():
        return {
            library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"
        }

    def spy(curves, grid, loss):
        seen.update(blas_threads())
        return np.eye(len(grid))

    model = fdes.FunctionalKernel(spy, neighbors=50, response_bandwidth=0, lags=2)
    seen = set()
    model.fit(returns())
    before = blas_threads()
    model.fit(panel().chunk(asset=1)).params.compute(num_workers=3)
    assert (seen, blas_threads()) == ({1}, before)
