import openpyxl
import pandas as pd
import pytest
import xarray as xr

import fdes
from fdes._reading.positions.read import Form, read_positions

LABELS = ["AAPL", "IBM", "BRK-B", "0700", "TOTAL", "L"]
UNKNOWN = pd.DataFrame(float("nan"), [0], LABELS)  # Prices that contradict nothing.
BOOK = {"AAPL": 1_250_000, "IBM": -40_000, "BRK-B": 500}

pytestmark = pytest.mark.filterwarnings("error::fdes.DataWarning")


@pytest.fixture
def read(tmp_path):
    def read(text, labels=LABELS[:4], **form):
        (tmp_path / "p.csv").write_text(text.replace(" / ", "\n") + "\n")
        return read_positions(tmp_path / "p.csv", UNKNOWN[labels], Form(**form), decimal=None)

    return read


def sizes(found):
    size = next(name for name in ("value", "quantity", "weight") if name in found)
    return dict(zip(found["name"], found[size].round(9), strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "ticker,value / AAPL,1250000 / IBM,-40000 / BRK-B,500",
        'Name,Market Value / aapl,"1,250,000" / IBM,"(40,000)" / BRK.B,500 / Total,"1,210,500"',
        'AAPL,"$1,250,000.00" / IBM,"-$40,000.00" / BRK/B,$500.00',
        "Titel;Wert / AAPL;1.250.000,00 € / IBM;40.000,00- / BRK-B;500,00 € / Summe;1.210.500,00",
        "Book of 1 March / Symbol\tLong/Short\tExposure / AAPL\tLong\t1,250,000 / "
        "IBM\tSHORT\t40,000 / BRK-B\tlong\t500 / \t\t1,290,500",
        "Stock,L/S,Amount / AAPL,L,1.25m / IBM,S,-40k / BRK-B,L,500",
        "Stock,Long USD,Short USD / AAPL,1250000, / IBM,-,40000 / BRK-B,500, / Total,1250500,40000",
        "Stock,Value / Longs / AAPL,1250000 / BRK-B,500 / Subtotal,1250500 / Shorts / IBM,40000",
        "Stock,Value (USD 000) / AAPL,1250 / IBM,-40 / BRK-B,0.5",
        "No,Company,Ticker,Qty,Price,Cost value,Market value,Weight / "
        "1,Apple,AAPL,625000,2,3,1250000,97% / 2,IBM,IBM,-20000,2,3,40000,3% / "
        "3,Berk,BRK-B,250,2,3,500,0%",
        "Stock,Value / ,(EUR 000) / AAPL,1250 / IBM,-40 / BRK-B,0.5",
        "Stock,Value,Term,Type / AAPL,1250000,Short,S / IBM,-40000,Long,S / BRK-B,500,Long,S",
        "name   value / AAPL   1,250,000 / IBM    -40,000 / BRK-B  500",
        ",AAPL,IBM,BRK-B / value,1250000,-40000,500",
        "t,value / AAPL US Equity,1250000 / IBM US Equity,-40000 / BRK/B US Equity,500",
        "t,Value GBPm / AAPL,1.25 / IBM,-0.04 / BRK-B,0.0005",
        "Held in M&G / t,Weight,USD / AAPL,97,1250000 / IBM,-3,-40000 / BRK-B,0,500",
        "t,M-T-M value / AAPL,1250000 / IBM,-40000 / BRK-B,500",
        "Holdings (USD '000) / t,value / AAPL,1250 / IBM,-40 / BRK-B,0.5",
        "t,value / AAPL,1250 / IBM,-40 / BRK-B,0.5 / All values in thousands",
        "t,Long ($k),Short ($k) / AAPL,1250, / IBM,,40 / BRK-B,0.5,",
        "t,value / Stocks / AAPL,1250000 / BRK-B,500 / Securities sold short (1) / IBM,40000",
        "t,value / Shorts / IBM,-40000 / Others / AAPL,1250000 / BRK-B,500 / NET,1210500",
    ],
)
def test_values_as_people_type_them(read, text):
    found = read(text)
    assert (sizes(found), found.attrs["sizes"]) == (BOOK, "values")


@pytest.mark.parametrize(
    ("heading", "cells", "short"),
    [
        ("Short?", "no,yes,no", True),
        ("is_long", "True,False,True", True),
        ("short", "0,1,0", True),
        ("sign", "1,-1,1", True),
        ("Action", "Buy,Sell Short,Buy", True),
        ("Type", "Long Equity,Short Equity,Long Equity", True),
        ("Note", "core,short,review", True),
        ("Note", ",short,", True),
        ("Position", "5,-5,5", True),
        ("Weight", "97%,-3%,0%", True),
        ("Sell?", "no,yes,no", False),
        ("Day %", "1,-1,1", False),
        ("Active weight", "1,-1,1", False),
        ("Class", "Equity,Short duration,Equity", False),
    ],
)
def test_another_column_may_mark_a_short(read, heading, cells, short):
    rows = zip(BOOK.items(), cells.split(","), strict=True)
    text = " / ".join(f"{name},{abs(value)},{cell}" for (name, value), cell in rows)
    found = read(f"t,Market value,{heading} / {text} / Cash,-1,")
    assert sizes(found) == BOOK | {"IBM": -40_000 if short else 40_000, "Cash": -1}


def test_sides_reach_no_further_than_they_should(read):
    assert read("t,value / Longs / AAPL,1 / Shorts / IBM,2 / Cash,3")["value"].tolist() == [
        1,
        -2,
        3,
    ]
    found = read("t,value,Book / AAPL,1,Long equity / IBM,-2,Long equity / BRK-B,3,Pairs")
    assert (found["value"].tolist(), found["group"].iloc[2]) == ([1, -2, 3], "Pairs")
    found = read("t,value / Shorts / Tech / AAPL,1 / Value / BRK-B,3")
    assert found["value"].tolist() == [-1, -3]


@pytest.mark.parametrize(
    "heading", ["Unit value", "Last (USD)", "Market cap ($bn)", "Dividend amount", "VaR $"]
)
def test_not_every_amount_of_money_is_the_value(read, heading):
    found = read(f"t,Shares,{heading} / AAPL,5,70")
    assert (sizes(found), found.attrs["sizes"]) == ({"AAPL": 5}, "shares")


def test_kinds_and_currencies(read):
    assert read("t,Quantity / AAPL,5").attrs["sizes"] == "shares"
    assert read("t,Position / AAPL,60% / IBM,40%").attrs["sizes"] == "weights"
    assert read("AAPL,0.6 / IBM,0.4").attrs["sizes"] == "weights"
    assert read("t,Position / AAPL,5", sizes="shares").attrs["sizes"] == "shares"
    assert sizes(read("t,Shares,Value / AAPL,5,70", sizes="shares")) == {"AAPL": 5}
    assert sizes(read("t,a,b / AAPL,5,70", sizes="values", size_column="B")) == {"AAPL": 70}
    assert read("t,Qty,Multiplier / AAPL,5,50 / IBM,2,")["multiplier"].fillna(1).tolist() == [50, 1]
    for text in ("t,value,currency / AAPL,1,USD / IBM,1,EUR", "t,value / AAPL,$1 / IBM,€1"):
        assert read(text)["currency"].tolist() == ["USD", "EUR"]
    assert read("t,Value EUR / AAPL,5").attrs["currency"] == "EUR"
    assert read("t,Value,Ccy / AAPL,5,chf").attrs["currency"] == "CHF"


def test_a_name_with_prices_is_never_a_total_or_a_side(read):
    found = read("t,value / TOTAL,5 / 700,6 / L,7", LABELS)
    assert sizes(found) == {"TOTAL": 5, "0700": 6, "L": 7}


@pytest.mark.parametrize(
    "text",
    [
        "t,value,Desk / AAPL,1,Tech / IBM,2,tech / BRK-B,3,Value",
        "Sector,t,value / Tech,AAPL,1 / ,IBM,2 / Tech total,,3 / Value,BRK-B,3",
        "t,value / Tech / AAPL,1 / IBM,2 / Value / BRK-B,3",
    ],
)
def test_groups(read, text):
    assert read(text)["group"].tolist() == ["Tech", "Tech", "Value"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,value / APPL,1 / IBM,2", "no prices for 'APPL'.*'AAPL'"),
        ("XYZ,$1 / IBM,$2", "no prices for 'XYZ'"),
        ("t,value / XYZ,n/a / IBM,2", "no prices for 'XYZ'"),
        ("t,value / XYZ,1", "'XYZ'.*the prices are of 'AAPL'"),
        ("t,value / AAPL,1 / IBM,2 / aapl,3", "'AAPL' is on lines 2 and 4"),
        ("t,value / AAPL, / IBM,2", "no size for 'AAPL'"),
        ("t,value / IBM,2 / AAPL,1O0", "'AAPL' on line 3, '1O0'"),
        ("AAPL,tbd / IBM,$2", "'AAPL' on line 1, 'tbd'"),
        ("t,value / AAPL,1,000 / IBM,200", "line 2 .* more cells than the header"),
        ("t,value,desk / AAPL,1,000 / IBM,200,A", "thousands"),
        ("t,value / AAPL,100 / ,35 / IBM,200", "line 3 has the size '35' and no name"),
        ("t,value / AAPL,100 / NET,35", "no prices for 'NET'"),
        ("t,value / AAPL,100 / NET,100 / IBM,100", "no prices for 'NET'"),
        ("t,value / Shorts / IBM,1 / Tech / AAPL,1", "whether 'AAPL', under 'Tech', is still"),
        ("t,type,qty / AAPL,Stock,1 / IBM,Put,1", "'IBM' is marked 'Put'"),
        ("t\tvalue / AAPL\t120.000 / IBM\t45.000", "--positions-decimal"),
        ("t,Position / AAPL,100", "values, shares or weights"),
        ("t,Amount,Price / AAPL,100,5", "values, shares or weights"),
        ("t,a,b / AAPL,1,2", "which of 'a', 'b'"),
        ("t,side,value / AAPL,long,-1", "'AAPL' is marked long"),
        ("t,side,value / AAPL,long,1 / IBM,shrot,1", "side of 'IBM'"),
        ("t;value / AAPL;1.500 / IBM;200", "line 2.*--positions-decimal"),
    ],
)
def test_refusals_name_the_position(read, text, message):
    with pytest.raises(fdes.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,value / AAPL,1 / IBM,2 / Total,5", "add up to 3"),
        ("t,value / AAPL,1 / XYZ, / IBM,2", "no positions: 'XYZ'"),
        ("As of,t,value / 2024-03-07,AAPL,1 / 2024-03-08,IBM,2", "all these dates"),
        ("t,value,u,cost / AAPL,1,BRK-B,5 / IBM,2,,", "second list is not read: 'BRK-B'"),
    ],
)
def test_nothing_is_left_out_in_silence(read, text, message):
    with pytest.warns(fdes.DataWarning, match=message):
        assert sizes(read(text)) == {"AAPL": 1, "IBM": 2}


def test_foreign_cash_keeps_its_risk(read):
    assert "price_currency" not in read("t,Value $ / AAPL,1 / USD cash,2")
    assert read("t,Value $ / AAPL,1 / Cash EUR,2")["price_currency"].tolist() == ["", "EUR"]


def test_a_workbook_and_python_objects(tmp_path):
    workbook = openpyxl.Workbook()
    for row in [["Positions"], [], ["Ticker", "Value"], *BOOK.items()]:
        workbook.active.append(row)
    workbook.save(tmp_path / "p.xlsx")
    series = pd.Series(BOOK)
    frame = series.rename_axis("ticker").to_frame("value")
    array = xr.DataArray(series, dims="asset")
    for given in (tmp_path / "p.xlsx", BOOK, series, frame, frame.reset_index(), array):
        assert sizes(read_positions(given, UNKNOWN, Form())) == BOOK
    assert read_positions(series.rename("shares"), UNKNOWN, Form()).attrs["sizes"] == "shares"
    assert sizes(read_positions({"AAPL": 1.234, 700: 100}, UNKNOWN, Form())) == {
        "AAPL": 1.234,
        "0700": 100,
    }
