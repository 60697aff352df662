"""What commands get from a file, and `fdes convert`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fdes
from fdes._intake.source import load_source
from tests.intake.commands import DAYS, NOISE, PATH, run
from tests.intake.test_intraday import CURVES, LOGS, PRICES
from tests.reading.test_read import LAYOUTS

pytestmark = pytest.mark.filterwarnings("ignore::fdes.DataWarning")


def convert(*arguments):
    return run("convert", *arguments)


@pytest.mark.parametrize(
    ("columns", "holds"),
    [
        ({"A": PATH, "B": 5.0, "C": np.nan}, "prices"),
        ({"A": NOISE}, "returns"),
        ({"A": NOISE / 100}, "returns"),
        ({"loss": NOISE}, "losses"),
        ({"claim_size": np.exp(NOISE)}, "losses"),
    ],
)
def test_what_a_file_holds_is_stated(csv, caplog, columns, holds):
    caplog.set_level("INFO", "fdes")
    source = load_source([csv(columns)], {})
    assert f"The numbers are {holds}" in caplog.text
    assert source.tail == ("upper" if holds == "losses" else "lower")
    y, X = source.take(0, 1)
    expected = NOISE[1:] if holds == "prices" else next(iter(columns.values()))
    np.testing.assert_allclose(y[:, 0], expected, atol=1e-10)
    assert X is None and source.length == len(y)


@pytest.mark.parametrize(
    "columns",
    [
        {"A": 1 + NOISE / 100},
        {"A": np.exp(NOISE)},
        {"A": PATH, "B": NOISE},
        {"A": PATH - np.median(PATH)},
    ],
    ids=["gross returns", "sizes", "mixed", "spread"],
)
def test_what_is_unclear_is_asked(csv, columns):
    with pytest.raises(fdes.InputError, match="--holds"):
        load_source([csv(columns)], {})
    assert load_source([csv(columns)], {"holds": "losses"}).tail == "upper"


def test_splits_and_stale_runs_are_summed_up_once(csv):
    split, stale = PATH / np.where(np.arange(200) < 100, 1, 2), PATH.copy()
    stale[50:60] = stale[49]
    path = csv({**{f"S{i}": split for i in range(8)}, "T": stale, "U": PATH})
    source = load_source([path], {"drop_splits": True})
    y = xr.concat([source.take(start, start + 5)[0] for start in (0, 5)], "asset")
    assert y.isnull().sum() == y.sel(time=DAYS[100]).isnull().sum() == 8
    for action in (source.report, lambda: fdes.read(path)):
        with pytest.warns(fdes.DataWarning) as caught:
            action()
        splits, runs = (str(warning.message) for warning in caught)
        assert "in 8 series" in splits and "2021-05-24" in splits and "2:1); and 3 more" in splits
        assert "in 1 series: T from 2021-03-15 to 2021-03-26 (10 periods)" in runs


def take_with(csv, prices, covariates):
    return load_source([csv(prices)], {"covariates": covariates}).take(0, len(prices))


def test_covariates_are_those_known_when_each_return_began(csv):
    numbers = csv({"number": np.arange(200.0)}, "x.csv")
    y, X = take_with(csv, {"A": PATH}, numbers)
    assert X.dims == ("time", "covariate") and X.time[-1] > y.time[-1]
    np.testing.assert_array_equal(X[:, 0], [np.nan, *range(200)])
    y, X = take_with(csv, {"A": PATH, "B": np.where(np.arange(200) == 7, np.nan, PATH)}, numbers)
    assert X.sel(time=DAYS[8]).values.ravel().tolist() == [7, 6]
    weekly = load_source([csv({"A": PATH[4::5]}, index=DAYS[4::5])], {"covariates": numbers})
    assert weekly.take(0, 1)[1].sel(time=DAYS[9]) == 4


def test_old_covariates_are_not_carried_on(csv):
    _, X = take_with(csv, {"A": PATH}, csv({"x": np.arange(100.0)}, "x.csv", DAYS[:100]))
    np.testing.assert_array_equal(X[100:108, 0], [99] * 6 + [np.nan] * 2)
    with pytest.raises(fdes.InputError, match="never all known"):
        take_with(csv, {"A": PATH}, csv({"x": NOISE}, "x.csv", DAYS + pd.Timedelta(days=400)))
    with pytest.raises(fdes.InputError, match="both have dates"):
        take_with(csv, {"A": PATH}, csv({"x": NOISE}, "x.csv", None))


def test_a_daily_covariate_is_unknown_during_its_own_day(csv):
    numbers = csv({"day": DAYS.day.to_numpy(float)}, "x.csv")
    options = {"covariates": numbers, "intraday": "off"}
    _, X = load_source([csv({"A": PRICES}, index=PRICES.index)], options).take(0, 1)
    assert (X.sel(time="2021-03-10")[1:] == 9).all()


@pytest.mark.parametrize(
    ("options", "returns", "curves"),
    [
        ({}, np.diff(LOGS[:, -1]), CURVES[:-1]),
        ({"open_to_close": True}, CURVES[1:, -1], CURVES[:-1]),
        ({"split": "12:00"}, LOGS[1:, -1] - LOGS[1:, 10], CURVES[1:, :11]),
    ],
)
def test_intraday_files(csv, options, returns, curves):
    source = load_source([csv({"A": PRICES}, index=PRICES.index)], {"intraday": None, **options})
    y, X = source.take(0, 1)
    assert source.has_curves and X.dims == ("time", "asset", "point")
    np.testing.assert_allclose(y[-9:, 0], returns, atol=1e-10)
    np.testing.assert_allclose(X.sel(time=y.time)[-9:, 0], curves, atol=1e-10)


def test_curves_in_rows_are_told_from_numbered_series(csv):
    rows = dict(enumerate(PRICES.to_numpy().reshape(10, 27).T))
    path = csv(rows, "rows.csv", PRICES.index[::27].normalize())
    assert load_source([path], {"intraday": None}).assets == ["rows"]
    assert not load_source([path], {"intraday": "closes"}).has_curves
    _, X = load_source([csv({"A": PATH})], {"covariates": path}).take(0, 1)
    np.testing.assert_allclose(X.sel(time="2021-03-10"), CURVES[1], atol=1e-10)
    panel = csv({f"s{i}": np.roll(PATH, 20 * i) for i in range(12)})
    assert len(load_source([panel], {"intraday": None}).assets) == 12
    with pytest.raises(fdes.InputError, match="--hours needs intraday prices"):
        load_source([panel], {"intraday": None, "hours": "09:30-16:00"})


@pytest.mark.parametrize("name", ["clean.csv", "clean.nc"])
@pytest.mark.parametrize("layout", ["spreadsheet_german.csv", "metatrader.csv", "long_table.csv"])
def test_convert_writes_what_it_read(tmp_path, layout, name):
    result = convert(LAYOUTS / layout, "-o", tmp_path / name)
    assert result.exit_code == 0 and "look like prices" in result.output
    xr.testing.assert_equal(fdes.read(tmp_path / name), fdes.read(LAYOUTS / layout))


def test_convert_keeps_names_harmless(csv, tmp_path):
    result = convert(csv({"=1+1": PATH, "\x1b[2J[red]": PATH}), "-o", tmp_path / "b.csv")
    assert "\x1b" not in result.output and "[red]" in result.output
    assert (tmp_path / "b.csv").read_text().startswith("date,'=1+1,\\x1b[2J[red]\n")
    assert fdes.read(tmp_path / "b.csv").asset[0] == "=1+1"


def test_convert_refuses_and_its_options_settle_it(csv, tmp_path):
    ambiguous, clean = LAYOUTS / "ambiguous_dates.csv", tmp_path / "clean.csv"
    refused = convert(ambiguous, "-o", clean)
    assert refused.exit_code == 2 and "--day-first" in refused.output and not clean.exists()
    assert "2021-01-02 to 2021-07-08" in convert(ambiguous, "--month-first").output
    path = csv({"A, Inc.": PATH, "B": PATH, "C": PATH})
    assert "('C', 'A, Inc.')" in convert(path, "--columns", 'C,"A, Inc."').output
    assert "is an input" in convert(path, "-o", path).output
