import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner

import fdes
from fdes._cli.main import main
from tests.portfolio import test_instruments as mixed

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

    rows = pd.read_excel(table, engine="openpyxl").set_index("name")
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


def test_a_mixed_book_from_files_to_a_workbook_and_a_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, table in {"prices": mixed.PRICES, "fx": mixed.FX, "yields": mixed.YIELDS}.items():
        table.rename_axis("date").to_csv(f"{name}.csv")
    pd.DataFrame(mixed.LINES).T.rename_axis("name").to_csv("book.csv")
    (tmp_path / "trade.csv").write_text("name,currency,value\nCash EUR,EUR,-500000\n")
    words = ["portfolio", "prices.csv", "book.csv", "--model=historical", "--min-train=300"]
    words += ["--fx=fx.csv", "--base=USD", "--yields=yields.csv"]
    words += ["--shock=INDEX=-10%", "--trade=trade.csv"]
    printed = run(*words, "--scenarios", "s.csv", "--table", "b.xlsx", "-o", "b.nc")
    profits, book = pd.DataFrame(mixed.PROFITS), fdes.load("b.nc")
    es = mixed.es(profits.sum(axis=1))
    hedged = mixed.es(profits.sum(axis=1) - 5e5 * mixed.FX.EURUSD.iloc[-1] * mixed.EURO)
    assert f"ES {es:,.0f} USD" in printed and f"ES {hedged:,.0f} USD" in printed
    scenarios = pd.read_csv("s.csv", index_col=0)
    assert mixed.es(scenarios @ book.value.to_series()) == pytest.approx(es)

    workbook = openpyxl.load_workbook("b.xlsx")
    added = ["Summary", "Positions", "Kinds of risk", "Shocks", "Trades", "Warnings"]
    assert workbook.sheetnames == ["Table", "About", *added] and workbook.active.title == "Summary"
    summary = dict(workbook["Summary"].values)
    assert summary["Expected Shortfall (ES)"] == pytest.approx(es) and workbook.active._charts
    shocks = dict(workbook["Shocks"].values)
    assert shocks["Book"] == pytest.approx(book.shock_loss.item())
    run("report", "b.nc")
    assert "VaR 97.5%, 1 day" in (tmp_path / "b.html").read_text()
    assert "is an input" in run(*words, "--scenarios", "fx.csv", code=2)
