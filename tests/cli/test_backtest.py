import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import fdes
from fdes._cli.main import main
from fdes._writing.metadata import stamp
from tests.evaluation.test_backtest import normal_forecasts, panel


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line, code=0):
    result = CliRunner().invoke(main, ["backtest", *line.split()], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def row(output, start):
    return next(line for line in output.splitlines() if line.startswith(start))


def test_verdicts_and_a_comparison_in_words():
    fdes.save(normal_forecasts(), "right.nc")
    fdes.save(normal_forecasts(scale=0.6).drop_vars("pit"), "bold.nc")
    assert "passed" in row(run("right.nc"), "kupiec")
    output = run("bold.nc right.nc -o both.nc")
    assert "FAILED: risk is understated" in row(output, "kupiec")
    assert "not run: needs pit" in row(output, "du_escanciano")
    assert "worse than right" in row(output, "bold  ")
    stored = fdes.load("both.nc").squeeze()
    assert stored.in_mcs.values.tolist() == [False, True]
    assert stored.traffic_light.values.tolist() == ["red", "green"]


def test_a_large_panel_is_summed_up():
    scales = [1] * 28 + [0.5, np.nan]
    parts = [normal_forecasts(300, scale=scale, seed=i) for i, scale in enumerate(scales)]
    data = xr.concat(parts, "asset").assign_coords(asset=[f"stock{i}" for i in range(30)])
    fdes.save(data, "a.nc")
    output = run("a.nc --test kupiec --test acerbi_szekely", 3)
    assert output.count("stock") == 10 and "2 of 2" in row(output, "stock28")
    fdes.save(data.assign(VaR=data.VaR * 2, ES=data.ES * 2).isel(asset=[0, 1, 29]), "b.nc")
    output = run("a.nc b.nc --test kupiec --all", 3)
    assert "stock27" in output and row(output, "a  ").split()[2:] == ["2", "0", "2"]


def test_a_table_in_the_convention_of_returns():
    data = normal_forecasts(300)
    table = -data[["loss", "VaR", "ES"]].to_dataframe().drop(columns="alpha")
    table.set_axis(["P&L", "q", "es"], axis=1).to_csv("mine.csv")
    assert "--use VaR=NAME" in run("mine.csv", 2)
    assert "--alpha" in run("mine.csv --use var=q", 2)
    assert "--negative" in run("mine.csv --use var=q -a 0.025", 2)
    run("mine.csv --use var=q -a 0.025 --negative --test calibration --horizon 2 -o out.nc")
    expected = fdes.backtest(data.assign_attrs(horizon=2), tests="calibration")
    xr.testing.assert_allclose(fdes.load("out.nc").p_value, expected.p_value)
    fdes.save(stamp(data.expand_dims(asset=["A"]), "forecast"), "ours.nc")
    output = run("ours.nc mine.csv --use var=q -a 0.025 --negative --test kupiec")
    assert "the same as" in output


def test_a_long_table_with_assets_and_levels():
    data = panel(200)
    low = data.assign(VaR=data.VaR * 0.8).assign_coords(alpha=0.05)
    table = pd.concat([d.to_dataframe().dropna() for d in (data, low)]).reset_index("asset")
    table.to_csv("long.csv")
    run("long.csv --test kupiec -o out.nc")
    found = fdes.load("out.nc").statistic.sel(alpha=[0.05])
    xr.testing.assert_allclose(found, fdes.backtest(low, tests="kupiec").statistic)
    table.drop(columns="asset").to_csv("mixed.csv")
    assert "several rows" in run("mixed.csv", 2)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("none.nc", "no such file"),
        ("f.nc f.nc", "twice"),
        ("f.nc -o f.nc", "is an input"),
        ("f.nc -a 0.01", "only at [0.025]"),
        ("f.nc --significance 5", "--significance"),
        ("f.nc --use VaR", "ROLE=COLUMN"),
        ("result.nc", "fdes forecast"),
    ],
)
def test_bad_input(line, message):
    fdes.save(normal_forecasts(30), "f.nc")
    fdes.save(fdes.backtest(normal_forecasts(30), tests="kupiec"), "result.nc")
    assert message in run(line, 2)
