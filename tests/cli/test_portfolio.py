import pandas as pd
import pytest
from click.testing import CliRunner

import fdes
from fdes._cli.main import main

PRICES = fdes.datasets.path("stocks")
POSITIONS = PRICES.with_name("positions.csv")


def run(*words, code=0):
    result = CliRunner().invoke(main, list(map(str, words)))
    assert result.exit_code == code, (result.output, result.exception)
    return result.output


def test_from_positions_to_a_table_a_backtest_and_a_page(tmp_path):
    saved, table, plot = (tmp_path / name for name in ("b.nc", "b.xlsx", "b.png"))
    words = ["portfolio", PRICES, POSITIONS, "--model", "historical", "--start", "2010"]
    printed = run(*words, "-o", saved, "--table", table, "--plot", plot)
    book = fdes.portfolio(
        fdes.read(PRICES).sel(time=slice("2010", None)), POSITIONS, fdes.Historical()
    )
    assert fdes.load(saved).equals(book) and fdes.load(saved).input == "stocks.csv, positions.csv"
    assert f"ES {book.ES.item():,.0f} USD" in printed and plot.stat().st_size

    rows = pd.read_excel(table).set_index("name")
    assert rows.ES["Book"] == pytest.approx(book.ES.item())
    assert rows.value["MSFT"] == -600_000 and set(rows.date) == {pd.Timestamp("2013-03-01")}
    sums = rows.groupby("kind").ES_contribution.sum()
    assert sums["group"] == pytest.approx(book.ES.item()) == sums["position"]

    run(*words, "-o", tmp_path / "record.csv")
    hits = fdes.backtest(book).hit_rate.item()
    for record in (saved, tmp_path / "record.csv"):
        run("backtest", record, "-o", tmp_path / "tests.nc")
        assert fdes.load(tmp_path / "tests.nc").hit_rate.item() == hits
    run("report", saved)
    assert "AAPL contributes most" in saved.with_suffix(".html").read_text()


def test_mistakes_end_with_a_message_and_overwrite_nothing(tmp_path):
    positions = tmp_path / "p.csv"
    positions.write_text(text := "ticker,value\nIBM,1\nFB,1\n")
    assert "FB on 2012-05-18" in run("portfolio", PRICES, positions, code=2)
    assert "is an input" in run("portfolio", PRICES, positions, "--table", positions, code=2)
    assert "Error" in run("portfolio", positions, PRICES, code=2)
    assert positions.read_text() == text
