import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import fdes
from benchmarks.claims import curves as study
from benchmarks.claims._processes import gjr
from fdes._evaluation.curve_test import adjusted
from fdes._numerics.shifts import explained, principal
from fdes._status import Status
from tests.samples import never_compute


def test_every_shift_is_a_least_squares_regression():
    rng = np.random.default_rng(0)
    g, signals, controls = rng.normal(size=61), *rng.normal(size=(2, 61, 3)).cumsum(axis=1)

    def squares(*columns):
        return np.linalg.lstsq(np.column_stack([np.ones(61), *columns]), g)[1][0]

    slow = [1 - squares(controls, np.roll(signals, k, 0)) / squares(controls) for k in range(61)]
    fast = explained(g, principal(signals), principal(controls))
    np.testing.assert_allclose(fast, 61 * np.array(slow), rtol=1e-6)


def test_the_adjustment_is_scipys_among_the_series_tested():
    p = np.random.default_rng(1).uniform(size=(4, 5)) ** 3
    p[1, 2] = np.nan
    known = ~np.isnan(p)
    np.testing.assert_allclose(adjusted(p)[known], stats.false_discovery_control(p[known]))
    assert np.isnan(adjusted(p)[1, 2])


def test_unrelated_curves_that_wander_are_not_taken_for_related():
    assert 0.01 <= study.rejected(*study.planted(500, 120, 0.0, 0.999)) <= 0.1


def test_plain_gjr_has_no_effect_of_its_path():
    assert study.rejected(*study.labelled(-gjr(600, 120, 3)[0])) <= 0.1


def test_the_sp500_has_one():
    r = fdes.returns(fdes.datasets.load("indices"))
    assert fdes.curve_test(r.sel(asset="SP500")).p_value < 0.05


def test_a_planted_effect_is_found_and_drawn_at_its_size():
    assert study.rejected(*study.planted(2500, 20, 0.15)) >= 0.85
    assert 0.4 <= np.median(study.recovered(4000, 15)) <= 0.6


def test_a_semimetric_cannot_learn_the_answer_from_the_losses():
    rng = np.random.default_rng(2)
    y, _ = study.labelled(rng.normal(size=(300, 40)))
    X = xr.DataArray(rng.normal(size=(300, 60)), dims=("time", "point"))
    assert (fdes.curve_test(y, X, semimetric=fdes.semimetrics.PLS(1)).p_value < 0.05).mean() <= 0.15


def test_units_mean_and_tail_do_not_matter():
    y, X = study.planted(600, 2, 0.1)
    other = fdes.curve_test((1e4 - 50 * y).assign_attrs(y.attrs), 1e6 + 1e3 * X, tail="upper")
    np.testing.assert_allclose(other.p_value, fdes.curve_test(y, X).p_value, rtol=1e-4)


def test_a_panel_gives_each_series_its_own_answer_eagerly_or_lazily():
    y, X = study.planted(400, 5, 0.2)
    y[:250, 1], y[:, 2], X[:, 3] = np.nan, 1.0, 7.0
    with pytest.warns(fdes.EstimationWarning, match="3 missing|too few"):
        eager = fdes.curve_test(y, X)
    assert eager.status.values.tolist() == [0, 1, Status.CONSTANT, Status.COLLINEAR, 0]
    assert eager.p_adjusted.isnull().values.tolist() == [False, True, True, True, False]
    assert fdes.curve_test(y[:, 4], X[:, 4]).p_value == eager.p_value[4]
    with dask.config.set(scheduler=never_compute):
        lazy = fdes.curve_test(y.chunk(run=2), X)
    xr.testing.assert_identical(lazy.compute(), eager)


def test_scalars_are_tested_as_they_are():
    y, X = (array.isel(run=0) for array in study.planted(1500, 1, 0.3))
    scalars = xr.Dataset({"cause": X[:, 0] - X[:, -1], "other": X.mean("point")})
    assert fdes.curve_test(y, scalars).p_value < 0.001
    with pytest.raises(fdes.InputError, match="needs a curve"):
        fdes.curve_test(y, scalars, semimetric=fdes.semimetrics.PCA(1))
    with pytest.raises(fdes.InputError, match="leave it out with X"):
        fdes.curve_test(y, scalars, lags=3)


def test_covariates_move_the_mean_by_its_true_amount():
    rng = np.random.default_rng(3)
    x, noise = rng.normal(size=(2, 3000))
    fit = fdes.default_model(lags=2).fit(
        2 * x + noise, xr.Dataset({"x": ("time", x)}), tail="upper"
    )
    grid = fit.grid(3, directions="x")
    risk, at = fit.predict(grid).squeeze(), grid.covariates.values.ravel()
    np.testing.assert_allclose(risk.VaR, 2 * at + stats.norm.isf(0.025), atol=0.45)
    cdf = fit.distribution(risk.VaR.values, grid).cdf.squeeze()
    np.testing.assert_allclose(np.diag(cdf), 0.975, atol=1e-6)
