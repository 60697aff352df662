"""Curves and scalars, and their dates, in files and in Python."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fdes
from fdes._intake.grids import positions
from fdes._intake.source import load_source
from tests.intake.commands import DAYS, NOISE, PATH, estimate, run

YEARS = np.array([0.25, 0.5, 1, 2, 10, 30])
CURVES = 3 + np.random.default_rng(2).normal(size=(200, 6))
KERNEL = fdes.FunctionalKernel(fdes.semimetrics.PCA(3), neighbors=60, response_bandwidth=0)
AS_OPTIONS = ("--model", "kernel", "--neighbors", 60, "--response-bandwidth", 0, "-a", 0.2)
RETURNS = fdes.returns(pd.Series(PATH, DAYS))


@pytest.mark.parametrize(
    ("header", "grid"),
    [
        ("0,25;0,5;30", [0.25, 0.5, 30]),
        ("10Y;3M;1Y", [10, 0.25, 1]),
        ("1 Mo;1.5 Month;6 Mo;10 Yr", [1 / 12, 1 / 8, 0.5, 10]),
        ("m3;y1;y10", [0.25, 1, 10]),
        ("y1;y2;y5", [1, 2, 5]),
        ("ON;1W;6M", [1 / 365, 7 / 365, 0.5]),
        ("DGS3MO;DGS6MO;DGS1;DGS2;DGS10", [0.25, 0.5, 1, 2, 10]),
        (";".join(f"h{hour:02}" for hour in range(24)), range(24)),
        ("y1;y2;y3", None),
        ("x1;x2;x5", None),
        ("vol_1d;vol_1w;vol_1m", None),
        ("2Y;10Y;VIX", None),
        ("1Y;12M;2Y", None),
    ],
)
def test_headers_that_are_positions(header, grid):
    found = positions(header.split(";"))
    assert found is None if grid is None else found == pytest.approx(list(grid))


@pytest.mark.parametrize(
    "header",
    [YEARS, ["3M", "6M", "1Y", "2Y", "10Y", "30Y"], ["m3", "m6", "y1", "y2", "y10", "y30"]],
)
def test_a_header_is_the_same_grid_in_a_file_and_in_python(tmp_path, csv, header):
    bare = xr.DataArray(CURVES, {"time": np.arange(1, 201), "point": YEARS})
    y = xr.DataArray(NOISE[1:], {"time": np.arange(1, 200)})
    expected = KERNEL.fit(y, bare, alpha=0.2).predict().ES.item()
    table = pd.DataFrame(CURVES, DAYS, header)
    risk, _ = estimate(tmp_path, csv({"A": PATH}), "--covariates", csv(table, "x.csv"), *AS_OPTIONS)
    found = [
        risk.ES_next,
        KERNEL.fit(RETURNS, fdes.covariates(table, RETURNS), alpha=0.2).predict().ES,
        KERNEL.fit(RETURNS, table.shift(1), alpha=0.2).predict(table[-1:]).ES,
    ]
    assert_allclose([one.item() for one in found], expected)


def test_a_regression_keeps_the_names_of_tenors():
    table = pd.DataFrame(CURVES[:, :3], DAYS, ["3M", "2Y", "10Y"])
    assert "10Y" in fdes.InterquantileRegression().fit(RETURNS, table).params.term


def test_an_option_overrules_the_header(csv):
    for header, kind, dim in [(YEARS, "scalars", "covariate"), (list("abcdef"), "curve", "point")]:
        table = pd.DataFrame(CURVES, DAYS, header)
        options = {"covariates": csv(table, "x.csv"), "covariates_as": kind}
        X = load_source([csv({"A": PATH})], options).take(0, 1)[1]
        assert X.dims == ("time", dim)
        assert_allclose(X[1:], fdes.covariates(table, RETURNS, kind=kind))


def test_holes_are_counted_or_interpolated(csv):
    table = pd.DataFrame(CURVES, DAYS, YEARS)
    table.iloc[50:100, 3] = np.nan
    with pytest.warns(fdes.DataWarning, match="at 2, spoil 50 curves, so 149 of 199"):
        KERNEL.fit(RETURNS, table)
    files = csv({"A": PATH}), "--covariates", csv(table, "x.csv")
    assert "154 of 199 observations" in run("estimate", *files, *AS_OPTIONS).output
    assert "holes in 50 curves" in run("estimate", *files, *AS_OPTIONS, "--interpolate").output
    filled = fdes.covariates(table, RETURNS, interpolate=True)
    assert_allclose(filled[:200], table.interpolate("index", axis=1))


def test_each_series_gets_what_was_known_when_its_return_began():
    prices = pd.DataFrame({"A": PATH, "B": PATH}, DAYS)
    prices.iloc[[0, 1, 7], 1] = np.nan
    own = xr.DataArray(
        np.arange(200.0)[:, None] * [-1, 1], {"time": DAYS.values, "asset": ["B", "A"]}
    )
    X = fdes.covariates(
        xr.Dataset({"own": own, "shared": own[:, 1].drop_vars("asset")}), fdes.returns(prices)
    )
    assert_array_equal(X.shared.sel(asset="A"), range(200))
    assert_array_equal(X.own.sel(asset="B")[2:9], [-2, -3, -4, -5, -6, -6, -8])


def test_a_forecast_is_dated_by_the_day_that_it_is_for(csv):
    days = pd.date_range(DAYS[0], periods=290, name="date")
    hours = [f"h{hour:02}" for hour in range(24)]
    load = pd.DataFrame(np.arange(290.0)[:, None] + np.arange(24) / 100, days, hours)
    parts = {("B", "load"): load + 1000, ("A", "load"): load, ("A", "wind"): -load}
    long = pd.concat(parts, names=["market", "variable"]).reset_index(["market", "variable"])
    prices = csv({"A": PATH, "B": PATH})
    options = {"covariates": csv(long, "x.csv", long.index), "covariate_dates": "for"}
    with pytest.raises(fdes.InputError, match=r"'variable'.*--covariate-rows"):
        load_source([prices], options)
    y, X = load_source([prices], options | {"covariate_rows": "load"}).take(0, 2)
    assert_allclose(X[1:], fdes.covariates(long, y, dated="for", rows="load"))
    assert_allclose(X.sel(time=DAYS[5], point=3), [7.03, 1007.03])
    assert_allclose(X[-1, 0], load.loc[DAYS[-1] + pd.offsets.BDay()])


def test_every_kind_of_scikit_fda_curve():
    from skfda.representation import FDataBasis, FDataGrid, FDataIrregular
    from skfda.representation.basis import MonomialBasis

    names, grid = list(DAYS.strftime("%Y-%m-%d")), np.linspace(0, 1, 101)
    basis = FDataBasis(
        MonomialBasis(domain_range=(0, 1), n_basis=3), CURVES[:, :3], sample_names=names
    )
    values = CURVES[:, :3] @ grid ** np.arange(3)[:, None]
    sampled = FDataGrid(values, grid, sample_names=list(DAYS.strftime("%d/%m/%Y")))
    irregular = FDataIrregular(
        np.arange(200) * 101, np.tile(grid, 200), values.ravel(), sample_names=names
    )
    expected = KERNEL.fit(RETURNS, pd.DataFrame(values, DAYS, grid)).predict(values[:2]).ES
    for curves in (basis, sampled, irregular):
        assert_allclose(KERNEL.fit(RETURNS, curves).predict(curves[:2]).ES, expected)
    ragged = FDataIrregular([0, 2], np.array([0.0, 2, 1, 2]), np.array([0.0, 4, 7, 8]))
    assert_array_equal(fdes.from_fdatagrid(ragged), [[0, 2, 4], [7, 7, 8]])


@pytest.mark.parametrize(
    ("values", "y", "message"),
    [
        (CURVES, NOISE, "needs dates or row numbers"),
        (pd.DataFrame({"a": NOISE.astype(str), "b": NOISE}, DAYS), RETURNS, "'a' holds text"),
        (pd.DataFrame(CURVES, DAYS)[:0], RETURNS, "no numbers"),
        (
            pd.Series(NOISE, DAYS.tz_localize("Asia/Tokyo")),
            pd.Series(NOISE, DAYS.tz_localize("UTC")),
            "time zones",
        ),
    ],
)
def test_covariates_that_cannot_be_dated_are_refused(values, y, message):
    with pytest.raises(fdes.InputError, match=message):
        fdes.covariates(values, y)
