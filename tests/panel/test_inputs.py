"""Containers and labels that could pair the wrong rows or columns."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fdes
from tests.samples import KERNEL, panel, returns

Y = returns(400).to_pandas()
X = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 3)), Y.index, ["u", "v", "w"])
LINEAR = fdes.InterquantileRegression()


def test_shuffled_rows_pair_by_position_with_an_unlabelled_y():
    table = X.reset_index(drop=True).assign(y=3 * X.u.values).sample(frac=1, random_state=0)
    assert_allclose(fdes.quantile_regression(table.y.values, table[["u"]], [0.5])[0, 1], 3)
    with pytest.raises(fdes.InputError, match="not sorted"):
        LINEAR.fit(Y.values, X[::-1])


@pytest.mark.parametrize("columns", [[25, 5, 1], [0, 1, 2], [1, 5, 25]])
def test_numbered_columns_match_by_label_and_bare_ones_by_position(columns):
    table, expected = X.set_axis(columns, axis=1), LINEAR.fit(Y, X).predict(X[:2]).ES
    fit = LINEAR.fit(Y, table)
    assert_allclose(fit.predict(table.values[:2]).ES, expected)
    assert_allclose(fit.predict(table[columns[::-1]][:2]).ES, expected)


def test_default_column_numbers_match_series_by_label():
    y, scale = pd.DataFrame({0: Y, 1: 2 * Y}), pd.DataFrame({0: X.u.abs(), 1: X.v.abs()}) + 1
    found = (
        fdes.forecast(y, fdes.Filtered(fdes.Historical(), s), min_train=300).ES
        for s in (scale, scale[[1, 0]])
    )
    assert_array_equal(*found)


def test_a_grid_may_be_written_as_text_or_as_clock_times():
    grids = [9.5, 10, 16], ["9.5", "10", "16"], ["9:30", "10:00", "16:00"]
    clock = [datetime.time(9, 30), datetime.time(10), datetime.time(16)]
    tables = [X.set_axis(columns, axis=1) for columns in (*grids, clock)]
    found = [KERNEL.fit(Y, table).predict(table[:3]).ES for table in tables]
    assert_allclose(found[1:], [found[0]] * 3)


def test_lags_stand_beside_unnamed_scalars_too():
    model = fdes.InterquantileRegression(lags=2)
    assert_allclose(
        model.fit(Y.values, X.values).params.coefficient, model.fit(Y, X).params.coefficient
    )


def test_the_default_reads_outside_curves_alike_in_any_container():
    y = returns(400).drop_vars("time")  # Dates would add anniversaries.
    curves = fdes.history(y, 8).rename(lag="point")
    labelled, bare = (
        fdes.forecast(f(y), X=f(curves), min_train=380).ES for f in (xr.DataArray, np.array)
    )
    assert_array_equal(labelled, bare)


def test_a_missing_next_row_is_not_taken_from_further_on():
    gappy = X.copy()
    gappy.iloc[300:350] = np.nan
    assert LINEAR.fit(Y[:300], gappy).predict().status == 5


def test_a_fitted_mean_makes_a_filter_shift_equivariant():
    fits = (fdes.Filtered(fdes.Historical(), "gjr", mean=True).fit(Y + c) for c in (0, 100))
    centred, shifted = (fit.predict().ES for fit in fits)
    assert_allclose(shifted + 100, centred, rtol=1e-6)


def test_a_query_dimension_may_share_its_name_with_a_scalar_label():
    y = panel()
    risk = KERNEL.fit(y.sel(asset="A")).predict(fdes.history(y, 5)[-1])
    assert risk.asset.values.tolist() == ["A", "B", "C"]


def test_levels_in_single_precision_and_labels_that_look_like_years():
    losses = np.arange(1.0, 1001.0)
    assert fdes.Historical().fit(losses, alpha=np.float32(0.01), tail="upper").predict().VaR == 990
    risk = LINEAR.fit(Y, X).predict(X[:2].set_axis(["2008", "2020"]))
    assert risk["query"].values.tolist() == ["2008", "2020"]


def test_saving_keeps_a_users_names_or_refuses(tmp_path):
    y = panel().assign_coords(status=("asset", ["live", "live", "dead"]))
    fdes.save(y, tmp_path / "y.nc")
    xr.testing.assert_equal(fdes.load(tmp_path / "y.nc"), y)
    assert_array_equal(fdes.read(tmp_path / "y.nc"), y)
    fdes.save(fdes.Historical().fit(y), tmp_path / "fit.nc")
    assert fdes.load(tmp_path / "fit.nc").predict().ES.notnull().all()
    with pytest.raises(fdes.InputError, match="needs the name 'y'"):
        fdes.save(fdes.Historical().fit(y.rename(asset="y")), tmp_path / "fit.nc")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LINEAR.fit(Y.tz_localize("UTC"), X.tz_localize("Asia/Tokyo")), "time zone"),
        (lambda: fdes.returns(pd.Series([2.0, 1], ["01/06/2010", "01/05/2010"])), "dates as text"),
        (lambda: LINEAR.fit(Y, X).predict(X[["u", "u", "v", "w"]]), "repeats the covariate 'u'"),
        (lambda: LINEAR.fit(Y, X).predict(xr.Dataset({"u": "a", "v": 1, "w": 1})), "numbers"),
        (lambda: KERNEL.fit(Y, xr.DataArray(X.values, dims=["time", "position"])), "rename it"),
        (lambda: fdes.forecast(Y, LINEAR, X.assign(one=1.0), min_train=300), "'one'"),
        (lambda: fdes.Filtered(KERNEL, X.u.abs()).fit(Y).predict(), "add that row"),
    ],
)
def test_what_cannot_be_paired_safely_is_refused(call, message):
    with pytest.raises(fdes.InputError, match=message):
        call()
