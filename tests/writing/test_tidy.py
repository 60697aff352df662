"""Results as tidy CSV."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fdes
from fdes._writing import tidy

RESULT = xr.Dataset(
    {
        "VaR": (("time", "asset", "alpha"), np.random.default_rng(0).normal(size=(5, 3, 2))),
        "loss": (("asset", "time"), np.arange(15.0).reshape(3, 5)),
        "n": ((), 7),
    },
    {"time": pd.date_range("2021-03-01", periods=5), "asset": list("ABC"), "alpha": [0.01, 0.05]},
)


@pytest.fixture
def lines(tmp_path):
    def write(result):
        fdes.save(result, tmp_path / "a.csv")
        return (tmp_path / "a.csv").read_text(encoding="utf-8").splitlines()

    return write


@pytest.mark.parametrize("cells", [1, 30, 10_000])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_result_comes_back_whatever_the_pieces(tmp_path, monkeypatch, cells, lazy):
    monkeypatch.setattr(tidy, "_CELLS_PER_PIECE", cells)
    monkeypatch.setattr(tidy, "_COMPUTED_AT_ONCE", 0)
    tidy.write_tidy(RESULT.chunk(asset=2) if lazy else RESULT, tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv", parse_dates=["time"])
    table = table.set_index(["time", "asset", "alpha"]).sort_index()
    expected = RESULT.to_dataframe(["time", "asset", "alpha"])
    pd.testing.assert_frame_equal(table, expected, rtol=1e-14, check_index_type=False)


def test_unrelated_dimensions_are_not_multiplied(lines):
    flags = {"flag_values": [0, 20], "flag_meanings": "ok few"}
    result = xr.Dataset(
        {"status": ("asset", [20, 0], flags), "curve": ("lag", [np.nan, -1.5])},
        {"asset": ["A", "B"]},
    )
    assert lines(result) == [
        "asset,lag,status,status_meaning,curve",
        "A,,20,few,",
        "B,,0,ok,",
        ",0,,,",
        ",1,,,-1.5",
    ]
    assert lines(xr.Dataset({"n": 7})) == ["n", "7"]


def test_names_stay_text(lines):
    names = ["=1+1", "+A", "-A", "@A", " =A", "\t=A", "A\r=B", "Müller"]
    written = lines(xr.Dataset({"=x": ("asset", [-1] * 8)}, {"asset": names}))
    assert [line.removesuffix(",-1") for line in written] == [
        *("asset,'=x", "'=1+1", "'+A", "'-A", "'@A", "' =A", "\\t=A", "A\\r=B", "Müller")
    ]


def test_a_failure_leaves_the_old_file(tmp_path, monkeypatch, lines):
    before = lines(RESULT)
    monkeypatch.setattr(tidy, "_table", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        tidy.write_tidy(RESULT, tmp_path / "a.csv")
    assert [path.read_text().splitlines() for path in tmp_path.iterdir()] == [before]
