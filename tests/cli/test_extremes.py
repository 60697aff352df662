import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import fdes
from fdes._cli.main import main
from fdes._report.page.build import build_page
from fdes._report.page.layout import Section
from tests.report.test_report import unfolded

CLAIMS = (1000 * (1 + np.random.default_rng(0).pareto(3, 600))).round(2)
DAYS = pd.bdate_range("2001-01-01", periods=600, name="date")
PRICES = pd.Series(100 * np.exp(np.random.default_rng(1).standard_t(4, 600).cumsum() / 100), DAYS)


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(table, line="", code=0):
    table.to_csv("data.csv", index=table.index.name is not None)
    arguments = ["extremes", "data.csv", "-o", "path.nc", *line.split()]
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def same_path(y, tail, alpha):
    expected = fdes.Extreme().fit(y, alpha=alpha, tail=tail).path().ES
    np.testing.assert_allclose(fdes.load("path.nc").ES[0], expected)


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"size": CLAIMS}),
        pd.DataFrame({"size": np.sort(CLAIMS)}),
        pd.DataFrame({"size": CLAIMS}, DAYS),
        pd.DataFrame({"size": CLAIMS, "line": ["fire", "motor"] * 300}, DAYS[:150].repeat(4)),
    ],
)
def test_claims_are_recognised(table):
    assert "one claim a row" in run(table)
    same_path(CLAIMS, "upper", 1 / 600)


def test_prices_become_returns_in_a_long_table_too():
    long = pd.concat(
        PRICES.to_frame("close").assign(ticker=t) * [f, 1] for t, f in [("A", 1), ("B", 9)]
    )
    run(long.sort_index(kind="stable"), "-a 0.001")
    same_path(fdes.returns(PRICES), "lower", 0.001)


def test_weekly_returns_and_the_picture():
    run(PRICES.to_frame("A"), "--weekly -a 0.001 --plot path.png")
    fridays = pd.concat([PRICES[:1], PRICES[DAYS.day_of_week == 4]])
    same_path(fdes.returns(fridays), "lower", 0.001)
    assert Path("path.png").read_bytes().startswith(b"\x89PNG")


def test_each_level_is_printed_and_tabled_as_if_alone_and_the_report_speaks_of_claims(monkeypatch):
    output = run(pd.DataFrame({"size": CLAIMS}), "-a 0.0001 -a 0.05 --table risk.csv")
    for row in pd.read_csv("risk.csv").itertuples():
        alone = fdes.Extreme().fit(CLAIMS, alpha=row.alpha, tail="upper").predict().squeeze()
        names = ["VaR", "ES", "VaR_lower", "ES_upper"]
        np.testing.assert_allclose([getattr(row, name) for name in names], alone[names].to_array())
        assert f"{alone.VaR_lower:,.0f} to {alone.VaR_upper:,.0f}" in output
    monkeypatch.setattr(Section, "picture", lambda *_: None)
    text = unfolded(build_page(fdes.load("path.nc"), "path.nc"))
    assert "A claim exceeds" in text and "Largest claim seen" in text and "period" not in text


def test_a_name_that_the_font_lacks_gets_one_warning_with_the_remedy():
    file = Path(__file__).parents[1] / "cases" / "cjk_name.csv"
    with (
        matplotlib.rc_context({"font.family": "DejaVu Sans"}),
        warnings.catch_warnings(action="always"),
    ):
        result = CliRunner().invoke(main, ["extremes", str(file), "--plot", "x.png"])
    [warning] = [line for line in result.output.splitlines() if line.startswith("Warning")]
    assert result.exit_code == 0 and "日経平均" in warning and "font.family" in warning


def test_trouble_is_explained():
    assert "ES is infinite" in run(pd.DataFrame({"size": CLAIMS**5}), "--plot path.svg", 3)
    assert "limit on claims" in run(pd.DataFrame({"size": CLAIMS.clip(0, 5000)}))
    assert "too few observations" in run(pd.DataFrame({"size": CLAIMS[:20]}), code=3)
    assert "--columns" in run(pd.DataFrame({"size": CLAIMS, "paid": CLAIMS / 2}), code=2)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("-k 9:3", "10:700"),
        ("-k 600", "smaller k"),
        ("-a 0.999", "did you mean 0.001"),
        ("--weekly --holds losses", "needs dates"),
        ("--plot path.bmp", ".png"),
    ],
)
def test_bad_input_writes_nothing(line, message):
    assert message in run(pd.DataFrame({"size": CLAIMS}), line, 2)
    assert not Path("path.nc").exists()
