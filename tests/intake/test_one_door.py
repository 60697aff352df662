"""One panel in every container gives one VaR, through Python and the command line."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fdes
from tests.intake.commands import estimate

pytestmark = pytest.mark.filterwarnings("ignore::fdes.DataWarning")

NAMES = ["AAA", "LOW", "NAV", "GAIN", "BP", "3M", "EUR/USD", "Société Générale", "Realty Income"]
DATES = [None, "%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%Y", "%Y%m%d"]


def _write(table, folder):
    table.to_csv(folder / "a.csv")
    table.to_excel(folder / "a.xlsx")
    table.to_parquet(folder / "a.parquet")
    coords = {"time": table.index.to_numpy(), "asset": table.columns.to_numpy()}
    xr.DataArray(table.to_numpy(), coords, name="value").to_netcdf(folder / "a.nc")
    return [folder / f"a.{suffix}" for suffix in ("csv", "xlsx", "parquet", "nc")]


@settings(max_examples=6, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 10**6),
    names=st.lists(st.sampled_from(NAMES), min_size=1, max_size=3, unique=True),
    holds=st.sampled_from(["prices", "returns"]),
    frequency=st.sampled_from(["B", "D", "W-FRI", "ME"]),
    dates=st.sampled_from(DATES),
    code=st.sampled_from([np.nan, -999.0, -9999.0, -1234.5]),
    newest_first=st.booleans(),
)
def test_one_panel_gives_one_value_at_risk(
    seed, names, holds, frequency, dates, code, newest_first
):
    random, names = np.random.default_rng(seed), ["ZZZ", *names]
    changes = random.standard_t(5, (80, len(names)))
    values = (50 * np.exp(changes.cumsum(axis=0) / 100) if holds == "prices" else changes).round(4)
    values[random.random(values.shape) < 0.05] = np.nan
    times = pd.date_range("2015-01-13", periods=80, freq=frequency, name="date")
    table = pd.DataFrame(values, times, names)
    known = [column[~np.isnan(column)] for column in values.T]
    losses = [-100 * np.diff(np.log(own)) if holds == "prices" else -own for own in known]
    expected = [np.quantile(own, 0.9, method="inverted_cdf") for own in losses]

    def in_python(data):
        y = fdes.returns(data, holds="auto")
        return fdes.Historical().fit(y, alpha=0.1).predict().VaR.sel(asset=names).values.ravel()

    for data in (table, xr.DataArray(table, dims=("time", "asset")).T):
        assert_allclose(in_python(data), expected)
    written = table.fillna(code).set_axis(times.strftime(dates) if dates else times)
    missing = ["-1234.5"] if code == -1234.5 else []  # The other codes are guessed.
    with tempfile.TemporaryDirectory() as name:
        for path in _write(written[:: -1 if newest_first else 1].rename_axis("date"), Path(name)):
            assert_allclose(in_python(fdes.read(path, missing=missing or None)), expected)
            options = ["--model", "historical", "-a", 0.1, *(f"--missing={m}" for m in missing)]
            risk, _ = estimate(path.parent, path, *options)
            assert_allclose(risk.VaR_next.sel(asset=names).values.ravel(), expected)
