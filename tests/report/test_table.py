import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import fdes
from fdes._cli.main import main

DATES = pd.bdate_range("2020-01-01", periods=631)


@pytest.fixture
def prices():
    steps = np.random.default_rng(0).normal(0, 0.01, (len(DATES), 3))
    frame = pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), DATES, ["0700", "B", "C"])
    frame.iloc[-10:, 1] = np.nan
    frame.iloc[5:, 2] = np.nan
    return frame.rename_axis("date")


@pytest.mark.parametrize("lazy", [False, True])
def test_results_date_each_series_and_name_their_input(prices, lazy, tmp_path):
    r = fdes.returns(prices).assign_attrs(input="p.csv", return_kind="log return")
    r = r.chunk(asset=1) if lazy else r
    fdes.save(fdes.Historical().fit(r), tmp_path / "fit.nc")
    for result in (fdes.load(tmp_path / "fit.nc").predict(), fdes.forecast(r, fdes.Historical())):
        fdes.save(result, tmp_path / "result.nc")
        stored = fdes.load(tmp_path / "result.nc")
        assert list(stored.as_of.values) == list(DATES[[-1, -11, 4]])
        assert (stored.input, stored.return_kind) == ("p.csv", "log return")


def test_the_table_of_an_estimate(prices):
    risk = fdes.Historical().fit(fdes.returns(prices), alpha=[0.005, 0.05]).predict()
    rows = fdes.table(risk)
    assert rows.series.tolist() == ["0700", "0700", "B", "B", "C", "C"]
    np.testing.assert_array_equal(rows.ES, risk.ES.values.ravel())
    assert rows.status[[0, 1, 4]].tolist() == [
        "fewer than five observations in the tail",
        "fine",
        "stale: the data end long before those of the other series; too few observations",
    ]
    assert fdes.table(risk.sel(asset="B", alpha=0.05)).ES.tolist() == [rows.ES[3]]
    with pytest.raises(fdes.InputError, match="got DataArray"):
        fdes.table(risk.ES)


@pytest.mark.parametrize("command", ["estimate", "forecast"])
def test_a_command_writes_the_table_that_python_gives(prices, command, tmp_path):
    prices.iloc[:, :2].to_csv(tmp_path / "p.csv")
    words = [command, tmp_path / "p.csv", "--model", "historical", "--chunk", "1"]
    words += ["-o", tmp_path / "r.nc", "--table", tmp_path / "t.xlsx"]
    run = CliRunner().invoke(main, list(map(str, words)))
    assert run.exit_code == 0, run.output
    written = pd.read_excel(tmp_path / "t.xlsx", dtype={"series": str})
    expected = fdes.table(fdes.load(tmp_path / "r.nc"))
    pd.testing.assert_frame_equal(written, expected, check_dtype=False)
    assert ((written.ES_lower < written.ES) & (written.ES_upper > written.ES)).all()
    assert written.date.tolist() == list(DATES[[-1, -11]])
    assert ("last fitted up to 30 observations ago" in run.output) == (command == "forecast")


def test_estimate_over_a_horizon_says_what_it_is(prices, tmp_path):
    prices[["0700"]].to_csv(tmp_path / "p.csv")
    words = ["estimate", tmp_path / "p.csv", "--model", "historical", "--horizon", "10"]
    run = CliRunner().invoke(main, list(map(str, [*words, "--table", tmp_path / "t.xlsx"])))
    assert f"10 periods together, as a loss in percent, as of {DATES[-1].date()}" in run.output
    sheets = pd.read_excel(tmp_path / "t.xlsx", None)
    sums = 100 * np.log(prices["0700"]).diff(10).dropna()
    assert sheets["Table"].ES[0] == pytest.approx(fdes.Historical().fit(sums).predict().ES.item())
    assert sheets["Table"].horizon[0] == 10
    about = dict(sheets["About"].to_numpy())
    assert (about["input"], about["return kind"]) == ("p.csv", "log return")


@pytest.mark.parametrize("model", [fdes.default_model(), fdes.InterquantileRegression()])
def test_the_limits_of_a_forecast_are_those_of_its_last_fit(prices, model):
    r = fdes.returns(prices["0700"])
    found = fdes.table(fdes.forecast(r, model, min_train=530, window=500, limits=True))
    expected = fdes.table(model.fit(r[-500:]).predict())
    pd.testing.assert_frame_equal(found.drop(columns="periods_since_fit"), expected)


def test_an_update_writes_the_table_of_a_full_run(prices, tmp_path):
    def table(*words):
        words = ["forecast", tmp_path / "p.csv", *words, "--table", tmp_path / "t.csv"]
        assert CliRunner().invoke(main, list(map(str, words))).exit_code == 0
        return (tmp_path / "t.csv").read_text()

    prices.iloc[:-40, :2].to_csv(tmp_path / "p.csv")
    table("-o", tmp_path / "f.nc")
    prices.iloc[:, :2].to_csv(tmp_path / "p.csv")
    assert table("--update", tmp_path / "f.nc") == table()
