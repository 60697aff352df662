"""The files of tests/cases whose right result is a number or a message."""

import numpy as np
import pandas as pd
import pytest

from fdes._panel import progress
from tests.intake.commands import CASES, estimate, run

HISTORICAL = ("--model", "historical", "-a", 0.1)


def column(name):
    return pd.read_csv(CASES / f"{name}.csv").iloc[:, 1].to_numpy()


@pytest.mark.parametrize(
    ("name", "options", "losses"),
    [
        ("crsp_code_66", [], lambda x: -x[x != -66]),
        ("cumulative_pnl", ["--holds", "differences"], lambda x: -np.diff(x)),
        ("factors_with_rf", [], lambda x: -x),
        ("gross_returns", ["--holds", "gross"], lambda x: -100 * np.log(x)),
        ("income_loss", [], lambda x: -x),
        ("total_return_index", [], lambda x: -100 * np.diff(np.log(x))),
        ("win_loss", [], lambda x: -x),
        ("yield", ["--holds", "differences", "--tail", "upper"], np.diff),
        ("zero_for_missing", ["--missing", 0], lambda x: -100 * np.diff(np.log(x[x > 0]))),
    ],
)
def test_the_value_at_risk_is_that_of_the_true_losses(tmp_path, name, options, losses):
    risk, _ = estimate(tmp_path, CASES / f"{name}.csv", *HISTORICAL, *options)
    expected = np.quantile(losses(column(name)), 0.9, method="inverted_cdf")
    assert risk.VaR_next[0].item() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "options", "code", "words"),
    [
        ("cumulative_pnl", [], 2, ["'Cumulative PnL'", "running total", "--holds differences"]),
        ("gross_returns", [], 2, ["'Fund'", "--holds gross"]),
        ("gross_returns", ["--holds", "returns"], 0, ["Warning", "'Fund'", "gross returns"]),
        ("weekly_beside_daily", [], 0, ["Warning", "'Weekly' has a period of a week"]),
        ("weekends_filled", [], 0, ["Warning", "4 rows on weekends"]),
        ("yield", [], 2, ["'10Y yield'", "--holds differences"]),
        ("zero_for_missing", [], 2, ["7 zeros", "--missing 0"]),
    ],
)
def test_the_message_names_the_column_and_the_remedy(name, options, code, words):
    done = run("estimate", CASES / f"{name}.csv", *HISTORICAL, *options)
    assert done.exit_code == code and [word for word in words if word not in done.output] == []


def test_shares_traded_are_no_asset(tmp_path):
    risk, output = estimate(tmp_path, CASES / "prices_and_shares_traded.csv", *HISTORICAL)
    assert risk.asset.values.tolist() == list("ABCDE") and "'Shares traded'" in output


def test_a_response_is_found_in_any_letter_case():
    lower, upper = (
        run("regress", CASES / "regress_upper_case.csv", "-y", name, "-a", 0.2)
        for name in ("ret", "RET")
    )
    assert lower.exit_code == 0 and lower.output == upper.output


@pytest.mark.parametrize(
    "options",
    [
        "--bootstrap 1000000000",
        "--lags 1000000000 --model kernel",
        "--points 100000 --surface --model kernel --neighbors 50",
        "--semimetric spline:1,100000 --model kernel",
    ],
)
def test_an_absurd_option_is_refused_with_its_limit(options):
    done = run("estimate", CASES / "options.csv", "--threads", 1, *options.split())
    assert done.exit_code == 2 and "above the limit of" in done.output
    assert options.split()[0] in done.output


def test_long_work_shows_progress(monkeypatch):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", -1)
    bands = run("estimate", CASES / "options.csv", *HISTORICAL, "--bootstrap", 3, "--threads", 1)
    assert "2 of 3 bootstrap replicates done" in bands.output
    grid = run("estimate", CASES / "options.csv", "--model", "interquantile", "--points", 60_000)
    assert "50,000 of 60,000 scenarios done" in grid.output
