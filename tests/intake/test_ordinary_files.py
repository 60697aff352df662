import calendar

import numpy as np
import pandas as pd
import pytest

import fdes
from fdes._errors import InputError
from fdes._intake.tail_samples import load_tail_sample
from tests.intake.commands import run

DAYS = pd.bdate_range("2020-01-01", periods=400)
WALK = np.random.default_rng(0).normal(size=400).cumsum()


def test_a_rate_of_interest_is_no_price():
    rate = pd.DataFrame({"Rate": (4 + 0.04 * WALK).round(2)}, DAYS)
    with pytest.raises(InputError, match="may be a rate"):
        fdes.returns(rate, holds="auto")


@pytest.mark.parametrize(("level", "decimals"), [(1.1, 4), (140, 2)])
def test_a_rate_of_exchange_is_a_price(level, decimals):
    rate = pd.DataFrame({"Rate": (level * np.exp(0.005 * WALK)).round(decimals)}, DAYS)
    expected = 100 * np.diff(np.log(rate), axis=0)
    np.testing.assert_allclose(fdes.returns(rate, holds="auto"), expected, atol=1e-10)


def test_years_against_months_are_one_sample_of_returns(tmp_path):
    values = np.random.default_rng(1).normal(0, 3, (20, 12)).round(2)
    years = pd.Index(range(2000, 2020), name="Year")
    pd.DataFrame(values, years, calendar.month_abbr[1:]).to_csv(path := tmp_path / "fund.csv")
    reading = dict.fromkeys(["holds", "drop_splits", "asset_column", "columns", "value_column"])
    y, tail = load_tail_sample(path, False, reading)
    assert tail == "lower"
    np.testing.assert_allclose(y.values.ravel(), values.ravel())


@pytest.mark.parametrize(
    ("file", "header", "label", "is_yield"),
    [
        ("a.csv", "US10Y", None, True),
        ("a.csv", "EURIBOR3M", None, True),
        ("Germany 10-Year Bond Yield Historical Data.csv", "Price", None, True),
        ("a.csv", "value", "Gilt yield", True),
        ("high_yield.csv", "Close", None, False),
        ("yield_study.csv", "Ford", None, False),
        ("a.csv", "Cumulus Media", None, False),
    ],
)
def test_a_yield_is_named_by_its_column_series_or_file(csv, file, header, label, is_yield):
    columns = {header: (4 + 0.04 * WALK).round(2)} | ({"symbol": label} if label else {})
    path = csv(columns, file, DAYS)
    if is_yield:
        assert "may be a rate" in run("estimate", path).output
        with pytest.raises(InputError, match="may be a rate"):
            fdes.returns(fdes.read(path), holds="auto")
    else:
        assert fdes.returns(fdes.read(path), holds="auto").attrs["return_kind"] == "log return"


def test_a_few_prices_are_not_fitted_in_silence():
    with pytest.warns(fdes.DataWarning, match="like a price"):
        fdes.Historical().fit(50 + np.random.default_rng(2).normal(0, 0.5, 12))
