"""Brokers' and funds' lists of positions. The layouts are theirs, and the values are made up."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fdes
from fdes._reading.positions.read import Form, read_positions
from tests.intake.commands import run

EXPORTS = Path(__file__).parents[1] / "exports"
EXPECTED = json.loads((EXPORTS / "expected.json").read_text())
# The last prices are ALDR 50, BIRC 120, CEDR 25, DOGW 80, IXM4 5000, OLQ4 75 and FIRT.L 450 pence.
PRICES = pd.read_csv(EXPORTS / "book_prices.csv", index_col=0, parse_dates=True)
TWO = {"ALDR": 5000, "BIRC": 24000}


def read(source, prices=PRICES, **form):
    """The table, and the warnings about it."""
    if isinstance(source, str):
        Path("p.csv").write_text("\n".join(x.strip() for x in source.split(" // ")) + "\n", "utf-8")
        source = Path("p.csv")
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = read_positions(source, prices, Form(**form))
    return table, " ".join(str(warning.message) for warning in caught)


def exposures(table):
    table = table[~table["cash"]].reindex(columns=["name", "value", "quantity", "multiplier"])
    last = PRICES.iloc[-1][table["name"]].to_numpy()
    values = table["value"].fillna(table["quantity"] * table["multiplier"].fillna(1) * last)
    return values.groupby(table["name"]).sum().round(6).to_dict()


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "name", [n for n, its in EXPECTED.items() if isinstance(its.get("values"), dict)]
)
def test_an_export_and_its_plain_copy_give_the_listed_book(name):
    table, said = read(EXPORTS / name)
    assert exposures(table) == EXPECTED[name]["values"]
    assert bool(said) == name.startswith(("pence", "unmarked"))
    done = run(
        "convert", EXPORTS / name, "--prices", EXPORTS / "book_prices.csv", "-o", "plain.csv"
    )
    assert done.exit_code == 0, done.output
    plain, said = read(Path("plain.csv"))
    assert exposures(plain) == exposures(table) and not said
    assert plain["cash"].tolist() == table["cash"].tolist()
    assert "Positions" in run("convert", EXPORTS / name).output


def test_a_first_line_without_a_ticker_is_refused():
    with pytest.raises(fdes.InputError, match=r"line 2 .*Larch"):
        read(EXPORTS / "first_line_dropped.csv")


SHAPES = {
    "a sweep fund at par, and trades below": (
        "Account Number,Investment Name,Symbol,Shares,Share Price,Total Value, // "
        "123,FEDERAL MONEY MARKET INVESTOR,VMFXX,700.5,1,700.5, // 123,ALDER,ALDR,100,50,5000, // "
        "123,BIRCH,BIRC,200,120,24000, //  //  // "
        "Account Number,Trade Date,Transaction Type,Symbol,Shares,Share Price,Net Amount, // "
        "123,2024-06-03,Buy,CEDR,10,25,-250, // 123,2024-06-04,Buy,DOGW,10,80,-800, // "
        "123,2024-06-05,Buy,ALDR,10,50,-500,",
        TWO,
    ),
    "cash among dashes": (
        "Symbol,Description,Quantity,Price,Market Value,% Of Account,Security Type // "
        'ALDR,ALDER,100,$50.00,"$5,000.00",16.67%,Equity // '
        'BIRC,BIRCH,200,$120.00,"$24,000.00",80%,'
        'Equity // Cash & Cash Investments,--,--,--,"$1,000.00",3.33%,Cash and Money Market // '
        'Futures Cash,--,--,--,$0.00,--,-- // Account Total,--,--,--,"$30,000.00",--,--',
        TWO,
    ),
    "a fund's cash by currency": (
        "Ticker,Name,Asset Class,Market Value,Weight (%),Shares,Price,Market Currency // "
        "ALDR,ALDER,Equity,5000,16.67,100,50,USD // BIRC,BIRCH,Equity,24000,80.00,200,120,JPY // "
        "JPY,JPY CASH,Cash,400,1.33,64000,0.63,JPY // XTSLA,CSH FND TREASURY,Money Market,500,1.67,"
        "500,1,USD // "
        "MSFUT,CASH COLLATERAL USD MSFUT,Cash Collateral and Margins,100,0.33,100,100,USD",
        TWO,
    ),
    "cash without a ticker, last": (
        "Name,Ticker,Weight,Shares Held,Local Currency // ALDER,ALDR,16.7,100,USD // "
        "BIRCH,BIRC,80.0,200,USD // US DOLLAR,-,3.3,1000,USD",
        TWO,
    ),
    "cash first, in German": (
        "Bezeichnung;Symbol;Stück;Kurs;Währung;Wert in EUR // Verrechnungskonto;;;;EUR;1.000 // "
        "Erle AG;ALDR;100;50,00;EUR;5.000,00 // Birke AG;BIRC;200;120,00;EUR;24.000,00",
        TWO,
    ),
    "a value in the base currency": (
        "Symbol,Currency,Quantity,Price,Market Value,Market Value (Base) // "
        "ALDR,USD,100,50,5000,5000 // BIRC,JPY,200,19200,3840000,24000",
        TWO,
    ),
    "a rate the other way up": (
        "Symbol,Ccy,Qty,Price,Value,FX Rate // ALDR,USD,100,50,5000,1 // "
        "BIRC,JPY,200,19200,3840000,160",
        TWO,
    ),
    "local prices and converted values": (
        "Symbol,Ccy,Qty,Price,Value // ALDR,USD,100,50,5000 // BIRC,JPY,200,19200,24000",
        TWO,
    ),
    "a short future's open profit": (
        "Symbol,Asset Class,Quantity,Multiplier,Price,Market Value // ALDR,STK,100,1,50,5000 // "
        "IXM4,FUT,-2,50,5000,1250 // OLQ4,FUT,4,1000,75,-800",
        {"ALDR": 5000, "IXM4": -500_000, "OLQ4": 300_000},
    ),
    "a notional without a quantity": (
        "Ticker,Market Value,Notional // ALDR,5000, // IXM4,0,-750000",
        {"ALDR": 5000, "IXM4": -750_000},
    ),
    "an exposure beside the value": (
        "Ticker,Contracts,Market Value,Exposure // ALDR,100,5000,5000 // IXM4,3,0,750000",
        {"ALDR": 5000, "IXM4": 750_000},
    ),
    "sections with their own headings": (
        "Equities // Symbol,Qty,Mark,Mark Value // ALDR,100,50,5000 //  // Futures // "
        "Symbol,Qty,Multiplier,Trade Price,Mark,P/L Day // IXM4,+1,50,4900,5000,120 //  // "
        "Profits and Losses // Symbol,P/L Open,Mark Value // ALDR,20,5000",
        {"ALDR": 5000, "IXM4": 250_000},
    ),
    "pence in a heading": (
        "Code,Units held,Price (pence),Value (£),Cost (£) // FIRT.L,1000,450,4500,4000 // "
        "Totals,,,4500,4000",
        {"FIRT.L": 4500},
    ),
    "pence as a currency": (
        "Ticker,Shares,Price,Currency // FIRT.L,1000,450,GBX // ALDR,100,50,GBP",
        {"FIRT.L": 4500, "ALDR": 5000},
        "hundredths",
    ),
    "pence on the price": (
        'Symbol,Qty,Price,Market Value // FIRT.L,1000,450.00p,"£4,500.00" // ALDR,100,£50.00,£5000',
        {"FIRT.L": 4500, "ALDR": 5000},
    ),
    "millions that do not say so": (
        "Symbol,Shares,Price,Value // ALDR,100000,50,5.0 // BIRC,200000,120,24.0",
        {"ALDR": 5e6, "BIRC": 24e6},
        "units of 1,000,000",
    ),
    "a title's thousands that are not the table's": (
        "Net assets in thousands // Symbol,Shares,Value // ALDR,100,5000 // BIRC,200,24000",
        TWO,
        "units of 1,",
    ),
    "a scale on a rare currency": ("Symbol,Value (TWDm) // ALDR,0.005 // BIRC,0.024", TWO),
    "a unit that is not known": ("Symbol,Value (bags) // ALDR,5000 // BIRC,24000", TWO, "'bags'"),
    "a cost beside the value": (
        "Instrument,Qty.,Avg. cost,LTP,Invested,Cur. val,P&L // ALDR,100,40,50,4000,5000,1000 // "
        "BIRC,200,100,120,20000,24000,4000",
        TWO,
    ),
    "a cost alone": ("Symbol,Shares,Amount invested // ALDR,100,4000 // BIRC,200,20000", TWO),
    "a cost called value": (
        "Symbol,Shares,Last Price,Value // ALDR,100,50,4000 // BIRC,200,120,21000",
        TWO,
        "price file agrees",
    ),
    "a value that only the numbers show": (
        "Symbol,Shares,Value,Now // ALDR,100,4000,5000 // BIRC,200,21000,24000",
        TWO,
    ),
    "headings in an unknown language": (
        "Tunnus;Määrä;Kurssi;Arvo // ALDR;100;50,00;5000,00 // BIRC;200;120,00;24000,00",
        TWO,
    ),
    "a position that is a quantity": (
        "Financial Instrument,Position,Market Value // ALDR,100,5000 // BIRC,200,24000",
        TWO,
    ),
    "accounts with numbers, and their sum": (
        "Account,111 // Ticker,Units,Value // ALDR,60,3000 // Total,,3000 //  // Account,222 // "
        "Ticker,Units,Value // ALDR,40,2000 // BIRC,200,24000 // Total,,26000 //  // "
        "All accounts // "
        "Ticker,Units,Value // ALDR,100,5000 // BIRC,200,24000 // Total,,29000",
        TWO,
    ),
    "accounts under one header": (
        "Ticker,Units,Value // Joint // ALDR,60,3000 // Subtotal,,3000 // Pension // "
        "ALDR,40,2000 // "
        "BIRC,200,24000 // Subtotal,,26000 // Total,,29000",
        TWO,
    ),
    "lots by their dates": (
        "Symbol,Last Price $,Quantity,Price Paid $,Value $ // ALDR,50,100,44,5000 // "
        "01/05/2024,50,60,40,3000 // 03/08/2024,50,40,50,2000 // BIRC,120,200,100,24000 // "
        "02/02/2024,120,200,100,24000 // CASH,,,,310.5 // TOTAL,,,,29310.5",
        TWO,
    ),
    "lots before their summary": (
        "Symbol,Acquired,Quantity,Value // ALDR,2024-01-05,60,3000 // ALDR,2024-03-08,40,2000 // "
        "ALDR,Various,100,5000 // BIRC,2024-02-02,200,24000",
        TWO,
    ),
    "lots without names": (
        "Symbol,Date,Quantity,Value // ALDR,,100,5000 // ,2024-01-05,60,3000 // "
        ",2024-03-08,40,2000 "
        "// BIRC,,200,24000 // ,2024-02-02,200,24000",
        TWO,
    ),
    "lots alone, of which one is the sum of two": (
        "Symbol,Purchase Date,Quantity // ALDR,2024-01-05,50 // ALDR,2024-03-08,30 // "
        "ALDR,2024-04-08,20 // BIRC,2024-02-02,200",
        TWO,
    ),
    "summaries first and lots later": (
        "LevelOfDetail,Symbol,Quantity,PositionValue // SUMMARY,ALDR,100,5000 // "
        "SUMMARY,BIRC,200,24000 // LOT,ALDR,60,3000 // LOT,ALDR,40,2000 // LOT,BIRC,200,24000",
        TWO,
    ),
    "a statement with other views of the book": (
        "Mark-to-Market Performance Summary,Header,Asset Category,Symbol,Prior Quantity,Current "
        "Quantity,Current Price // Mark-to-Market Performance Summary,Data,Stocks,ALDR,0,100,50 // "
        "Mark-to-Market Performance Summary,Data,Stocks,DOGW,5,0,80 // "
        "Open Positions,Header,Asset Category,Symbol,Quantity,Mult,Close Price,Value // "
        "Open Positions,Data,Stocks,ALDR,100,1,50,5000 // Open Positions,Total,Stocks,,,,,5000 // "
        "Open Positions,Header,Asset Category,Symbol,Quantity,Mult,Close Price,Notional Value // "
        "Open Positions,Data,Futures,IXM4,-1,50,5000,-250000 // "
        "Financial Instrument Information,Header,Symbol,Conid,Multiplier // "
        "Financial Instrument Information,Data,DOGW,265598,1",
        {"ALDR": 5000, "IXM4": -250_000},
    ),
    "a sum among the accounts": (
        "Account,Symbol,Qty // A,ALDR,60 // A,BIRC,200 // B,ALDR,40 // All,ALDR,100 // "
        "All,BIRC,200",
        TWO,
    ),
    "lots at their costs": ("Symbol,Qty,Cost // ALDR,70,2800 // BIRC,200,9 // ALDR,30,1500", TWO),
    "cash alone": ("name,value,currency // Cash JPY,-2e7,JPY", {}),
    "values in pence": (
        "Ticker,Qty,Price,Ccy,Value // FIRT.L,1000,450,GBp,450000",
        {"FIRT.L": 4500},
    ),
    "cash by its ticker or its words": (
        "Symbol,Text,Value // ALDR,,5000 // SPAXX**,,9 // ,Cash held at broker,9 // BIRC,,24000",
        TWO,
    ),
    "blocks with a heading that trades have too": (
        "Account:,Joint,Number:,1 // Symbol,Qty,Action // ALDR,100,hold //  // "
        "Account:,IRA,Number:,2 // Symbol,Qty,Action // BIRC,200,hold",
        TWO,
    ),
    "trades without a title": (
        "Symbol,Qty // ALDR,100 // BIRC,200 //  // Symbol,Date,Qty // DOGW,2024-06-01,10",
        TWO,
        "left out the table from line 6",
    ),
    "blocks that differ by a column": (
        "Joint // Symbol,Qty // ALDR,60 //  // IRA // Symbol,Qty,Note // ALDR,40, // BIRC,200,x",
        TWO,
    ),
    "thousands omitted": ("Investments (000s omitted) // Ticker,Value // ALDR,5 // BIRC,24", TWO),
    "thousands in German": ("Depot in Tsd. EUR // Ticker;Wert // ALDR;5,0 // BIRC;24,0", TWO),
    "summaries above their accounts": (
        "Symbol,Account,Qty // ALDR,,100 // ALDR,IRA,60 // ALDR,Joint,40 // BIRC,IRA,200",
        TWO,
    ),
    "lots by their terms": ("Symbol,Term,Qty // BIRC,,200 // BIRC,Long,200 // ALDR,,100", TWO),
    "sectors with their sums": (
        "Ticker,Shares,Value // Portfolio,,29000 // Energy,,5000 // ALDR US,100,5000 // "
        "Banks,,24000 // BIRC US,200,24000",
        TWO,
    ),
    "figures under the table": (
        "Stück;Name;WKN;Wert // 100;Erle;ALDR;5.000,00 //  // Kaufwert;EUR;4.000,00",
        {"ALDR": 5000},
    ),
    "a short marked on its quantity": (
        "Symbol,Quantity,Value // ALDR,100,5000 // CEDR,100 S,2500",
        {"ALDR": 5000, "CEDR": -2500},
    ),
    "contracts long and short": (
        "Symbol,Long,Short,Contract Size // IXM4,2,,50 // OLQ4,,3,1000",
        {"IXM4": 500_000, "OLQ4": -225_000},
    ),
    "contracts of no size": ("Symbol,Contracts // IXM4,2", {"IXM4": 10_000}, "Multiplier"),
    "a future that only its name shows": (
        "Ticker,Text,Market Value // ALDR,Future plc,5000 // IXM4,S&P500 EMINI FUT JUN24,120",
        {"ALDR": 5000, "IXM4": 120},
        "contract of 'IXM4',",
    ),
    "two ends of a period": (
        "Symbol,Beginning Value,Ending Value // ALDR,4800,5000 // BIRC,23000,24000",
        TWO,
    ),
    "a header of two rows": (
        ",Cost,,Market, // Ticker,Price,Value,Price,Value // ALDR,49.5,4950,50,5000",
        {"ALDR": 5000},
    ),
    "a side with its share of the fund": (
        "Ticker,Value // Longs (200%) // ALDR,5000 // Short Positions (100% of NAV) // CEDR,2500",
        {"ALDR": 5000, "CEDR": -2500},
    ),
    "a column of units": ("Ticker,Value,Unit // ALDR,5,USD 000 // BIRC,24,USD 000", TWO),
    "a line of units": ("Units,Thousands //  // Ticker,Value // ALDR,5 // BIRC,24", TWO),
    "local values alone": ("Ticker,Local Value // ALDR,5000 // BIRC,24000", TWO, "one currency"),
    "a closed line": ("Symbol,Status,Qty // ALDR,Open,100 // BIRC,Closed,200", TWO, "ed: 'BIRC'"),
    "an old value": (
        "Symbol,Shares,Value // ALDR,125,5000 // BIRC,200,24000",
        TWO,
        "'ALDR' on line 2",
    ),
    "a weight out of proportion": (
        "Symbol,Value,Weight // ALDR,5000,16% // BIRC,24000,60% // CEDR,2500,8%",
        TWO | {"CEDR": 2500},
        "weights of 'BIRC'",
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_other_shapes(shape):
    text, right, *warning = SHAPES[shape]
    table, said = read(text)
    assert exposures(table) == right
    assert len(set(table.get("currency", []))) <= 1
    assert warning[0] in said if warning else not said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Symbol,Qty,Price,Value // ALDR,100,50,5000 // BIRC,200,120,42000", "'BIRC' on line 3"),
        (
            "Symbol,Qty,Price,Value // ALDR,100,50,5000 // BIRC,200,19200,3840000",
            "'BIRC' on line 3",
        ),
        (
            "Symbol,Type,Qty,Value // ALDR,Stock,100,5000 // IXM4,Future,3,1500",
            "'IXM4'.*Multiplier",
        ),
        ("Symbol,Qty,Price,Value // ALDR,100,50,5000 // IXM4,3,5000,0", "'IXM4'.*Multiplier"),
        ("Symbol,Qty,Price,Value,Type // ALDR,100,50,5000,Margin // XYZ,9,7,63,Cash", "for 'XYZ'"),
        ("Symbol,Value,Type // ALDR,5000,Cash // XYZ,63,Cash", "no prices for 'XYZ'"),
        ("Symbol,Name,Value // ALDR,Alder,5000 // CCV,Cash Converters,70", "no prices for 'CCV'"),
        ("Symbol,Qty,Value // XYZ,,5000 // ALDR,100,5000", "no prices for 'XYZ'"),
        ("Joint, , // Code,Units held,Value // XYZ,1,5", "It has .*'Units held'"),
        ("Symbol,Value // ALDR,5000 // COP,700", "no prices for 'COP'"),
        ("Symbol,Value,Duration // ALDR,5000,0 // XYZ,700,0", "no prices for 'XYZ'"),
        ("Name;Symbol;Wert;Währung // Lärche;;1000;EUR // Erle;ALDR;5000;EUR", "line 2 .*Lärche"),
        ("Symbol,Qty // ALDR,100 // ALDR,60 // ALDR,40", "lines 2 and 3.*only repeats or sums"),
        ("Symbol,Qty,Cost // ALDR,100,45 // ALDR,60,24 // ALDR,40,21", "only repeats or sums"),
        ("name,currency,value // ALDR,USD,about -1000000 // BIRC,USD,5", "'ALDR' on line 2"),
        ("name,currency,value // ALDR,USD, // BIRC,USD,5", "no size for 'ALDR'"),
        ("name,currency,value // XYZ,USD,tbd // BIRC,USD,5", "no prices for 'XYZ'"),
        ("name,currency,value // BIRC,USD,5 // Cash,EUR,tbd", "'Cash' on line 3"),
        ("Symbol,Period,Qty // ALDR,2024-06-27,100 // ALDR,2024-06-28,90", "'As of'"),
        ("Symbol,Underlying,Qty // ALDR 240621C00050000,ALDR,3", "an option needs"),
        ("As of,Symbol,Qty // 03/04/2024,ALDR,1 // 03/05/2024,ALDR,2", "form 2024-06-28"),
    ],
)
def test_what_does_not_reconcile_is_refused(text, message):
    with pytest.raises(fdes.InputError, match=message):
        read(text)


def test_the_advice_of_a_refusal_settles_it():
    text = "Symbol,Qty,Price,Value // ALDR,100,50,5000 // BIRC,200,120,42000"
    assert exposures(read(text, size_column="Value")[0])["BIRC"] == 42000
    assert exposures(read(text, sizes="shares")[0]) == TWO


def test_local_values_keep_their_currencies():
    local = PRICES.assign(BIRC=PRICES["BIRC"] * 160)
    text = "Symbol,Currency,Qty,Value // ALDR,USD,100,5000 // BIRC,JPY,200,3840000"
    assert read(text, local)[0]["currency"].tolist() == ["USD", "JPY"]
    text = "Symbol,Value // USD holdings // ALDR,5000 // JPY holdings // BIRC,3840000"
    assert read(text, local)[0]["currency"].tolist() == ["USD", "JPY"]
    table, said = read(EXPORTS / "local_currency.csv", local)
    assert table["value"][3] == 24000 and table["price_currency"][3] == "JPY" and not said


@pytest.mark.parametrize(
    "text",
    [
        "date,name,value // 2024-06-27,ALDR,1 // 2024-06-28,ALDR,2 // 2024-06-28,BIRC,3",
        "Symbol,Value,ReportDate // ALDR,1,20240627 // ALDR,2,20240628 // BIRC,3,20240628",
        "As of 27 Jun 2024 // Symbol,Value // ALDR,1 // As of 28 Jun 2024 // Symbol,Value // "
        "ALDR,2 // BIRC,3",
    ],
)
def test_the_books_of_two_dates_are_never_added(text):
    table, said = read(text)
    assert table["date"].dt.day.tolist() == [27, 28, 28] and not said and "group" not in table


def test_the_plain_file_reads_whole():
    lines = {
        "ALDR": {"group": "Stocks", "quantity": -100},
        "BIRC": {"group": "Stocks", "currency": "JPY", "value": 3.84e6},
        "Index June": {"group": "Hedges", "quantity": -2, "multiplier": 50, "underlying": "IXM4"},
        "Short bond": {"group": "Rates", "value": 1e5, "duration": 0.9, "maturity": 1},
        "Total return note": {"group": "Rates", "value": 2e5, "duration": 7.5, "maturity": 10},
        "ALDR put": {"group": "Hedges", "quantity": 5, "multiplier": 100, "underlying": "ALDR"}
        | {"delta": -0.4, "gamma": 0.03, "vega": 0.1, "implied": "OLQ4"},
        "Cash": {"group": "Cash", "currency": "EUR", "value": 250},
    }
    frame = pd.DataFrame.from_dict(lines, "index").rename_axis("name").reset_index()
    frame.rename(columns=str.upper).iloc[:, ::-1].to_csv("plain.csv", index=False)
    for source in (lines, frame, frame.set_index("name"), Path("plain.csv")):
        table, said = read(source)
        assert table.pop("cash").tolist() == [False] * 6 + [True] and not said
        found = table.mask(table == "").reset_index(drop=True)
        pd.testing.assert_frame_equal(found, frame, check_like=True, check_dtype=False)
    assert len(read("name,value,duration // A,1,2 // B,2,2 // Total,3,2")[0]) == 2
    mixed, _ = read("name,value,quantity,duration // ALDR,,3, // Bund,7,,2 // Cash,9,,")
    assert mixed["value"].fillna(mixed["quantity"]).tolist() == [3, 7, 9]
    bond, _ = read({"Gilt": {"value": 5, "duration": 4, "maturity": "2029-06-28"}})
    assert bond["maturity"].item() == pytest.approx(5, abs=0.01)


def test_too_many_lines_are_refused_before_they_are_read():
    Path("big.csv").write_text("name,value\n" + "ALDR,1\n" * 2_000_000)
    with pytest.raises(fdes.InputError, match="250,000 lines"):
        read(Path("big.csv"))


HEADINGS = {
    "name": ["Symbol", "Ticker", "Code", "Papier"],
    "quantity": ["Quantity", "Shares", "Qty", "Amount", "Position", "Stück"],
    "price": ["Price", "Last", "Close Price", "Kurs"],
    "value": ["Market Value", "Value", "Value (USD)", "Current value", "Wert"],
    "cost": ["Cost Basis", "Invested value", "Book value"],
    "gain": ["Gain/Loss", "P&L"],
    "weight": ["Weight (%)", "% of Account"],
    "text": ["Description", "Product"],
    "bought": ["Acquired", "Open Date"],
}


def random_list(seed):
    """The text of a random book in a random layout, and what it holds."""
    random = np.random.default_rng(seed)

    def chance(share):
        return bool(random.random() < share)

    sizes = [["quantity"], ["value"], ["quantity", "value"]][random.integers(3)]
    others = [key for key in ("price", "cost", "gain", "weight", "text", "bought") if chance(0.5)]
    keys = random.permutation(["name", *sizes, *others])
    header = [random.choice(HEADINGS[key]) for key in keys]
    if "value" not in keys and "price" not in keys:  # Then an amount is taken for a value.
        header = [text.replace("Amount", "Units") for text in header]
    separator, scale = (
        random.choice([",", ";", "\t"]),
        1000 if len(sizes) == 2 and chance(0.2) else 1,
    )
    style, marks = random.choice([".2f", ",.2f"]), ",." if separator == ";" else ".,"
    book, rows, blocks = {}, [["Holdings report"]] * chance(0.5), random.integers(1, 4)

    def text(cell):
        if isinstance(cell, str):
            return cell
        return format(cell, style).translate(str.maketrans(".,", marks))

    def add(name, quantity, price, value, bought=""):
        line = {"name": name, "quantity": quantity, "price": price, "value": value / scale}
        line |= {"cost": value * 0.8, "gain": value * 0.2, "weight": value / 1e3}
        rows.append([text((line | {"text": f"{name} Inc", "bought": bought})[key]) for key in keys])

    for block in range(blocks):
        rows += [[], [f"Account {'ABC'[block]}"]] * int(blocks > 1) + [header]
        total = 0
        for name in random.permutation(PRICES.columns[:4])[: random.integers(1, 5)].tolist():
            quantity = 10 * random.integers(2, 900) * random.choice([1, 1, 1, -1])
            price = PRICES[name].iloc[-1]
            book[name], total = book.get(name, 0) + quantity * price, total + quantity * price
            lots = "bought" in keys and chance(0.4)
            if not lots or chance(0.5):
                add(name, quantity, price, quantity * price)
            for part, day in [(0.3, "2024-01-05"), (0.7, "2024-03-08")] * lots:
                add(name, quantity * part, price, quantity * part * price, day)
        if "value" in keys and chance(0.5):
            add(random.choice(["Cash", "Pending Activity", "USD"]), "", "", 1000)
            total += 1000
        if "value" in keys and chance(0.5):
            add("Total", "", "", total)
    if chance(0.3):
        rows += [[], ["Trades"], ["Trade Date", "Symbol", "Quantity"], ["2024-06-03", "OLQ4", "7"]]
    return "\n".join(separator.join(f'"{cell}"' for cell in row) for row in rows), book


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_a_random_book_in_a_random_layout_is_read_rightly_or_refused(seed):
    text, book = random_list(seed)
    try:
        table, _ = read(text)
    except fdes.InputError as refusal:
        assert "it is unclear" in str(refusal)
    else:
        table = table.assign(value=1e3 * table["weight"]) if "weight" in table else table
        assert exposures(table) == pytest.approx(book, abs=30), text
