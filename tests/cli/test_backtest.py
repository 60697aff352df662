import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import fdes
from fdes._cli.main import main
from fdes._report.page.build import build_page
from fdes._report.page.layout import Section
from fdes._writing.metadata import stamp
from tests.evaluation.test_backtest import normal_forecasts, panel
from tests.report.test_report import findings, lead

CASES = Path(__file__).parents[1] / "cases"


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
    assert "right, alpha = 0.025: passed (overall p = " in run("right.nc")
    assert "kupiec" not in run("right.nc") and "kupiec" in run("right.nc --test kupiec")
    output = run("bold.nc right.nc --details -o both.nc --table both.csv")
    assert output.strip().startswith("bold, alpha = 0.025: FAILED: too many hits")
    assert "FAILED: risk is understated" in row(output, "Number of hits")
    assert "Depth in the tail" in row(output, "Not run: needs pit")
    assert "no verdict" in row(output, "Bias of ES") and "needs a longer record" in output
    assert pd.read_csv("both.csv", index_col="model").verdict["right"] == "passed"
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
    assert output.count("stock") == 10 and "of 29 series FAILED" in output
    assert row(output, "stock").startswith("stock28") and "too many" in row(output, "stock")
    fdes.save(data.assign(VaR=data.VaR * 2, ES=data.ES * 2).isel(asset=[0, 1, 29]), "b.nc")
    output = run("a.nc b.nc --test kupiec --all", 3)
    assert "stock27" in output and row(output, "a  ").split()[2:] == ["2", "0", "2"]


def test_chunks_change_nothing_and_one_wrong_series_spoils_no_other():
    scales = [1, -1, 0.7, 1, 1.2]
    parts = [normal_forecasts(400, scale=scale, seed=i) for i, scale in enumerate(scales)]
    data = stamp(xr.concat(parts, "asset").assign_coords(asset=list("ABCDE")), "forecast")
    other = data.assign(VaR=data.VaR * 1.1).isel(asset=[4, 0, 2])
    fdes.save(data, "a.nc")
    fdes.save(other, "b.nc")
    found = json.loads(run("a.nc --chunk 1 --threads 2 -o out.nc --json", 3))
    xr.testing.assert_equal(fdes.load("out.nc"), fdes.backtest(data, keep_record=True))
    series = {one["code"]: one["series"] for one in found["warnings"]}
    assert series["doubtful_record"] == ["B"] and "C" in series["failed_backtest"]
    run("a.nc b.nc --chunk 2 --test kupiec -o out.nc", 3)
    expected = fdes.compare({"a": data, "b": other}).reset_coords()
    xr.testing.assert_equal(fdes.load("out.nc").dm_p_value.variable, expected.dm_p_value.variable)
    fdes.save(data.isel(asset=[1]), "c.nc")
    assert "wrong way round" in run("c.nc", 2)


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


def test_var_alone_gets_the_tests_of_var_a_table_and_a_picture_with_dates(monkeypatch):
    output = run(f"{CASES / 'var_only.csv'} -a 0.025 --details -o out.nc --table out.xlsx")
    assert "2 of 60 losses" in output and "Size of hits" in row(
        output, "Not run: needs forecasts of ES"
    )
    result = fdes.load("out.nc")
    assert result.p_value.sel(test="kupiec").item() == pytest.approx(0.6938, abs=1e-4)
    [found] = pd.read_excel("out.xlsx").itertuples()
    given = pd.read_csv(CASES / "var_only.csv", parse_dates=["date"])
    assert (found.date, found.verdict, found.hits) == (given.date.max(), "passed", 2)

    figures = []
    monkeypatch.setattr(Section, "picture", lambda _, drawn, caption: figures.extend(drawn))
    page = build_page(result, "out.nc")
    assert lead(page, "date") == "As of 2021-05-07"
    assert lead(page, "verdict").startswith("The backtest passed")
    dots, limit = figures[0].axes[0].lines[:2]
    np.testing.assert_array_equal(dots.get_xdata(), given.date)
    np.testing.assert_array_equal([dots.get_ydata(), limit.get_ydata()], [given.pnl, -given.VaR])


def test_a_horizon_longer_than_the_record_is_refused():
    line = f"{CASES / 'backtest_horizon.csv'} -a 0.025 --test kupiec --horizon"
    assert "exceeds the 60 rows" in run(f"{line} 61", 2)
    assert "horizon" in run(f"{line} 100000", 2)


def test_returns_and_var_in_different_units_are_refused():
    line = f"{CASES / 'backtest_mixed_units.csv'} -a 0.025 --test kupiec"
    assert "different units" in (output := run(line, 2)) and "--same-units" in output
    assert "0 of 60 losses" in run(f"{line} --same-units")


def test_a_stored_backtest_with_published_p_values_alone_has_a_page_without_verdicts():
    later = ["p_overall", "suspicion", "p_finite_sample", "hits_recent", "desk_limit", "as_of"]
    page = build_page(fdes.backtest(normal_forecasts(300)).drop_vars(later), "old.nc")
    assert "run the backtest again" in findings(page) and ">passed" not in page


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("none.nc", "no such file"),
        ("f.nc f.nc", "twice"),
        ("f.nc -o f.nc", "is an input"),
        ("f.nc --table t.txt", ".xlsx"),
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


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t, "", None),
        (lambda t: t.assign(VaR=t.VaR.where(t.pnl > -1, 0)), "", "VaR is zero or negative"),
        (lambda t: t.assign(ES=t.VaR[-50:] + 1), "", "dates with VaR but no ES"),
        (lambda t: t.asfreq("D").fillna({"pnl": 0}).ffill(), "", "is zero on weekends"),
        (lambda t: t.set_axis(["Hypothetical P&L", "1d VaR 99% (USD)"], axis=1), "", None),
        (lambda t: t.set_axis(["pnl", "VaR_97_5"], axis=1), "", "at alpha=0.01, not 0.025"),
        (lambda t: t, "--negative", "leave out --negative"),
    ],
)
@pytest.mark.filterwarnings("default")
def test_what_distorts_a_desks_record_is_said(change, options, message):
    days = pd.bdate_range("2022-01-03", periods=120, name="date")
    table = pd.DataFrame({"pnl": np.random.default_rng(0).normal(size=120), "VaR": 2.33}, days)
    change(table).to_csv("desk.csv")
    output = run(f"desk.csv --alpha 0.01 --test kupiec {options}", 2 * bool(options))
    assert message in output if message else "Warning" not in output
