"""Reading text files: vendors' layouts, single variations and refusals."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fdes
from fdes._reading.load import read_table

pytestmark = pytest.mark.filterwarnings("ignore::fdes.DataWarning")

LAYOUTS = Path(__file__).parents[1] / "layouts"
EXPECTED = json.loads((LAYOUTS / "expected.json").read_text())
NAN = np.nan


@pytest.fixture
def file(tmp_path):
    def write(text, name="table.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


def times(array):
    return [str(time).removesuffix(" 00:00:00") for time in array.indexes["time"]]


def series(array):
    return dict(zip(array.asset.values.tolist(), array.values.T.tolist(), strict=True))


def column(*cells, header="Date;A"):
    return "\n".join([header, *(f"2021-03-{i:02};{cell}" for i, cell in enumerate(cells, 1)), ""])


@pytest.mark.parametrize("name", EXPECTED)
def test_vendor_layouts(name):
    expected = EXPECTED[name]
    if "error_mentions" in expected:
        with pytest.raises(fdes.InputError) as refusal:
            fdes.read(LAYOUTS / name)
        message = str(refusal.value).split(name)[1]
        assert all(word in message for word in expected["error_mentions"])
    else:
        array = fdes.read(LAYOUTS / name)
        assert array.dims == ("time", "asset")
        np.testing.assert_array_equal(array.time, np.array(expected["time"], "datetime64[ns]"))
        np.testing.assert_array_equal(array.T, np.array(expected["values"], float))


def test_guesses_and_units_are_reported():
    german = fdes.read(LAYOUTS / "spreadsheet_german.csv")
    assert list(german.asset.values) == ["Müller AG", "Index"]
    for guess in ("cp1252", "semicolon", "day first", "decimal comma", "1 line above"):
        assert guess in german.attrs["reading"]
    assert "units" not in fdes.read(LAYOUTS / "investing.csv").attrs
    assert fdes.read(LAYOUTS / "investing.csv", columns="Change %").attrs["units"] == "percent"
    assert fdes.read(LAYOUTS / "monthly_returns_with_annual_table.csv").attrs["units"] == "percent"


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234.5", "1,234", "12,34,567.5"], [1234.5, 1234, 1234567.5]),
        (["1.234,5", "1.234", ",5"], [1234.5, 1234, 0.5]),
        (["1 234,5", "1\u202f234", "1'234,5"], [1234.5, 1234, 1234.5]),
        (["(1.5)", "2.5-", "−3.5", "+4.5", "１.５"], [-1.5, -2.5, -3.5, 4.5, 1.5]),
        (["-$1.5", "$-2.5", "($3.5)", "$ 4"], [-1.5, -2.5, -3.5, 4]),
        (["1,5 €", "2 €", "1,5E+02 €"], [1.5, 2, 150]),
        (["0,123", "1,234"], [0.123, 1.234]),
        (["0.1", "n/a", "#DIV/0!", "-", "0.30000000000000004"], [0.1, 0.1 + 0.2]),
        (["-999", "-800.5", "900.5"], [-999, -800.5, 900.5]),
    ],
)
def test_numbers(file, cells, expected):
    assert series(fdes.read(file(column(*cells)))) == {"A": expected}


def test_an_undeclared_sentinel_is_dropped_with_a_warning_and_can_be_kept(file):
    path = file(column("1.5", "-999", "-2.5"))
    with pytest.warns(fdes.DataWarning, match="-999 means missing"):
        assert series(fdes.read(path)) == {"A": [1.5, -2.5]}
    assert series(fdes.read(path, missing="1.50")) == {"A": [-999, -2.5]}


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["Friday, February 26th, 2021"], ["2021-02-26"]),
        (["26-Feb-21", "01-Mar-21"], ["2021-02-26", "2021-03-01"]),
        (["March 26, 2021"], ["2021-03-26"]),
        (["26FEB2021"], ["2021-02-26"]),
        (["26 févr. 2021", "1 juil. 2021"], ["2021-02-26", "2021-07-01"]),
        (["3. März 2021"], ["2021-03-03"]),
        (["3 de enero de 2021"], ["2021-01-03"]),
        (["2021年3月1日"], ["2021-03-01"]),
        (["01.02.2021"], ["2021-02-01"]),
        (["12/31/49", "1/3/50"], ["1949-12-31", "1950-01-03"]),
        (
            ["2/26/2021 12:05 AM", "2/26/2021 1:05:09 pm"],
            ["2021-02-26 00:05:00", "2021-02-26 13:05:09"],
        ),
        (["2021-02-26T16:00:00.250+09:00"], ["2021-02-26 16:00:00.250000"]),
        (["01.01.2017 22:00:00.000 GMT+0100"], ["2017-01-01 22:00:00"]),
        (["Fri Feb 26 16:00:00 EST 2021"], ["2021-02-26 16:00:00"]),
        (["202102261630"], ["2021-02-26 16:30:00"]),
        (["1614357000"], ["2021-02-26 16:30:00"]),
        (["1614357000000001000"], ["2021-02-26 16:30:00.000001"]),
        (["44253", "44253.6875"], ["2021-02-26", "2021-02-26 16:30:00"]),
        (["20.210.226"], ["2021-02-26"]),
        (["2020-02", "2020-03"], ["2020-02-29", "2020-03-31"]),
        (["Feb 2020"], ["2020-02-29"]),
        (["2020M02"], ["2020-02-29"]),
        (["2020Q1", "2020Q2"], ["2020-03-31", "2020-06-30"]),
        (["2019", "2020"], ["2019-12-31", "2020-12-31"]),
    ],
)
def test_dates(file, cells, expected):
    text = "Date;A\n" + "".join(f"{cell};1.5\n" for cell in cells)
    assert times(fdes.read(file(text))) == expected


@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%m/%d/%Y"])
def test_the_first_of_each_month_is_told_from_days_in_january(file, pattern):
    months = pd.date_range("2019-01-01", periods=30, freq="MS")
    text = "Date,A\n" + "".join(f"{day:{pattern}},{90 + i}.5\n" for i, day in enumerate(months))
    assert fdes.read(file(text)).indexes["time"].equals(months)


def test_the_hour_that_comes_twice_is_read_once(file):
    hours = pd.date_range("2021-10-31", periods=5, freq="h", tz="Europe/Berlin")
    array = fdes.read(file("time,A\n" + "".join(f"{t},{i}.5\n" for i, t in enumerate(hours))))
    assert series(array) == {"A": [0.5, 1.5, 2.5, 4.5]}
    assert "clocks went back" in array.attrs["reading"]


ONE, TWO = "2021-03-01", "2021-03-02"
A, AB = {"A": [1.5, 2.5]}, {"A": [1.5, 2.5], "B": [7.5, 8.5]}
TABLES = {
    "index column": (f",Date,A\n0,{ONE},1.5\n1,{TWO},2.5\n", A),
    "row names of R": (f'"Date" "A"\n"1" {ONE} 1.5\n"2" {TWO} 2.5\n', A),
    "dates as row names": (f'"A","B"\n"{ONE}",1.5,7.5\n"{TWO}",2.5,8.5\n', AB),
    "details above": (f"Rows,2\nFrom,{ONE}\n{TWO}\n\nDate,A\n{ONE},1.5\n{TWO},2.5\n", A),
    "a note inside": (f"Date,A\n{ONE},1.5\nExchange closed\n{TWO},2.5\nTotal,4\n", A),
    "exports pasted together": (f"Date,A\n{ONE},1.5\nDate,A\n{TWO},2.5\n", A),
    "a second table": (f"Date,A\n{ONE},1.5\n{TWO},2.5\n\nSize\nDate,A\n{ONE},9\n{TWO},9\n", A),
    "units row": (f"Date,A,B\n,USD,EUR\n{ONE},1.5,7.5\n{TWO},2.5,8.5\n", AB),
    "merged group cells": (
        f",A,,B,\nDate,Open,Close,Open,Close\n{ONE},1,1.5,7,7.5\n{TWO},2,2.5,8,8.5\n",
        AB,
    ),
    "one ticker in three rows": (
        f"Price,Close,Open\nTicker,A,A\nDate,,\n{ONE},1.5,1\n{TWO},2.5,2\n",
        A,
    ),
    "fields in names": (f"Index,A.Close,A.Adjusted\n{ONE},9,1.5\n{TWO},9,2.5\n", A),
    "dates along a row": (
        f"Name,{ONE},{TWO},2021-03-03\nA,1.5,2.5,\nB,7.5,8.5,\n",
        AB,
    ),
    "whole lines in quotes": (f'"Date,A"\n"{ONE},1.5"\n"{TWO},2.5"\n', A),
    "space before a quote": (f'Date, A\n{ONE}, "1,5"\n{TWO}, "2,5"\n', A),
    "aligned by spaces": (
        f"Date         A    B\n----------  ---  ---\n{ONE}  1.5  7.5\n{TWO}  2.5  8.5\n",
        AB,
    ),
    "year, month and day": ("Year,Month,Day,A\n2021,3,1,1.5\n2021,3,2,2.5\n", A),
    "packed time column": (
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>\nA,D,20210301,000000,1,1.5\nA,D,20210302,0,2,2.5\n",
        A,
    ),
    "long, by time": (f"when,who,x\n{ONE},A,1.5\n{ONE},B,7.5\n{TWO},A,2.5\n{TWO},B,8.5\n", AB),
    "an identical repeat": (f"Date,A\n{TWO},2.5\n{ONE},1.5\n{TWO},2.5\n", A),
    "numbers as names": (
        f"Date,7203,6758\n{ONE},1.5,7.5\n{TWO},2.5,8.5\n",
        {"7203": AB["A"], "6758": AB["B"]},
    ),
    "a ticker called LOW": (f"Date,A,LOW\n{ONE},1.5,7.5\n{TWO},2.5,8.5\n", {**A, "LOW": AB["B"]}),
    "an empty adjusted close": (
        f"Date,Close,Adj Close\n{ONE},1.5,\n{TWO},2.5,\n",
        {"Close": A["A"]},
    ),
}


@pytest.mark.parametrize(("text", "expected"), TABLES.values(), ids=TABLES)
def test_tables(file, text, expected):
    array = fdes.read(file(text))
    assert (times(array), series(array)) == ([ONE, TWO], expected)


@pytest.mark.parametrize(
    "header",
    [
        "Datum;Eröffnung;Schlusskurs;Hoch",
        "Date;Ouv.;Dernier;Plus Haut",
        "Fecha;Apertura;Último;Máximo",
        "Data;Otwarcie;Zamknięcie;Wolumen",
        "Data;Chiusura;Chiusura aggiustata;Massimo",
        "timestamp;1. open;4. close;5. volume",
        "Date;Open (USD);Close (USD);Market cap",
    ],
)
def test_the_price_column_by_name(file, header):
    array = fdes.read(file(column("1;2.5;3", header=header)))
    assert series(array) == {header.split(";")[2]: [2.5]}


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Société", "cp1252"), ("Сбербанк России", "cp1251"), ("日本", "utf-16-le"), ("Å", "utf-32")],
)
def test_encodings(file, name, encoding):
    assert fdes.read(file(column("1.5", header=f"Date;{name}"), encoding=encoding)).asset == name


REFUSALS = {
    "thousands or decimals": (column("1,234", "2,345"), "decimal="),
    "a Continental thousand": (column("1.234", "2.345"), "decimal="),
    "prices across a thousand": (f"Date,A\n{ONE},998\n{TWO},1.002\n", "decimal="),
    "two decimal marks": (column("1.5", "2,5", "3.5"), "'2,5'"),
    "two currencies": (column("$1.5", "€2.5"), "different units"),
    "percent and not": (column("1.5%", "0.02"), "different units"),
    "infinity": (column("1.5", "inf", "2.5"), "line 3.*infinite"),
    "an impossible day": ("Date,A\n2021-02-28,1\n2021-02-30,2\n", "2021-02-30"),
    "an impossible hour": ("Date,A\n2021-02-28 10:00,1\n2021-02-28 25:00,2\n", "25:00"),
    "a first date mistyped": (f"Date,A\n2O21-02-28,1\n{ONE},2\n{TWO},3\n", "2O21"),
    "a last date mistyped": (f"Date,A\n{ONE},2\n{TWO},3\n2O21-03-03,1\n", "2O21"),
    "a word for a date": (f"Date,A\ntoday,1.5\n{ONE},2\n{TWO},3\n", "today"),
    "both orders of date": ("Date,A\n13/01/2021,1\n01/14/2021,2\n", "not a date"),
    "half converted dates": ("Date,A\n2021-12-01,1\n13/01/2021,2\n14/01/2021,2\n", "not a date"),
    "numbers that are no dates": ("Date,A\n1.5,1\n2.5,2\n", "date_format"),
    "unknown dates": ("when,A\n2021_03_01,1\n2021_03_02,2\n", "date_format"),
    "a missing date": (f"Date,A\n{ONE},1\n,2\n{TWO},3\n", "line 3 has values but no date"),
    "a split value": (f"Date,A\n{ONE},1.5\n{TWO},1,234.5\n", "line 3 has 3 fields"),
    "every value split": (f"Date,A\n{ONE},1,5\n{TWO},2,5\n", "line 2 has 3 fields"),
    "a lost field": (f"Date,A,B\n{ONE},1,2\n{TWO},2\n2021-03-03,1,2\n", "line 3 has 2 fields"),
    "a last number cut": (column(*["481.5"] * 6, "48").rstrip(), "cut short"),
    "an open quote": (f'Date,A,N\n{ONE},1,"a\n{TWO},2,b\n2021-03-03,1,c\n', "never closed"),
    "ticks at one time": (f"time,price,side\n{ONE},1,buy\n{ONE},2,sell\n", "duplicates="),
    "two values in a long table": (f"date,ticker,x,y\n{ONE},A,1,2\n{ONE},B,1,2\n", "value_column"),
    "one number or two": ("48,17\n49,25\n", "one number or two"),
    "no rows": ("Date,A\n", "no rows of numbers"),
    "no values": (column("", "n/a"), "no values"),
    "nothing": ("\n\n", "empty"),
    "a web page": ("<!DOCTYPE html><p>404</p>", "web page"),
}


@pytest.mark.parametrize(("text", "cause"), REFUSALS.values(), ids=REFUSALS)
def test_refusals_name_the_cause(file, text, cause):
    with pytest.raises(fdes.InputError, match=cause):
        fdes.read(file(text))


def test_overrides(file):
    def read(name, **overrides):
        return fdes.read(LAYOUTS / name, **overrides)

    assert times(read("ambiguous_dates.csv", day_first=True))[0] == "2021-02-01"
    assert times(read("ambiguous_dates.csv", day_first=False))[0] == "2021-01-02"
    assert times(read("ambiguous_dates.csv", date_format="%d/%m/%Y"))[0] == "2021-02-01"
    assert read("conflicting_duplicate.csv", duplicates="first").sel(time=ONE) == 48.09
    assert read("conflicting_duplicate.csv", duplicates="last").sel(time=ONE) == 49.09
    assert read("typo_in_a_number.csv", missing="4O.12").sizes["time"] == 23
    assert read("yahoo.csv", value_column="close")[0] == 48.17
    assert series(read("yahoo.csv", columns=["Low", "Open"])[:1]) == {
        "Low": [47.67],
        "Open": [47.97],
    }
    assert series(read("yfinance_two_tickers.csv", value_column="Open")[:1]) == {
        "AAA": [47.97],
        "BBB": [126.32],
    }
    assert series(read("long_table.csv", columns="NA")[:1]) == {"NA": [126.52]}
    assert times(read("epoch_milliseconds.csv", time_column="close_time"))[0].endswith("59.999000")
    annual = read("monthly_returns_with_annual_table.csv", skip_rows=29, date_format="%Y")
    assert series(annual) == {"Food": [4.1, 12.6], "Steel": [-7.25, 3.02]}
    assert series(fdes.read(file(column("1,234")), decimal=",")) == {"A": [1.234]}
    assert series(fdes.read(file(column("1,234")), decimal=".")) == {"A": [1234]}
    assert series(fdes.read(file("7~8\n1.5~2.5\n"), separator="~", header_rows=1)) == {
        "7": [1.5],
        "8": [2.5],
    }
    assert fdes.read(file("Łódź\n1\n", encoding="cp1250"), encoding="cp1250").asset == "Łódź"


@pytest.mark.parametrize(
    "override",
    [
        {"columns": ["Clos"]},
        {"columns": []},
        {"decimal": ";"},
        {"day_first": "yes"},
        {"separator": "ab"},
        {"encoding": "hex"},
        {"skip_rows": -1},
        {"header_rows": 99},
        {"date_format": "YYYY"},
        {"date_format": "%Q"},
        {"time_column": "When"},
        {"chunks": 0},
    ],
    ids=str,
)
def test_bad_overrides_are_named(override):
    with pytest.raises(fdes.InputError, match=next(iter(override))):
        fdes.read(LAYOUTS / "yahoo.csv", **override)


def test_several_files(file):
    first = file(f"Date,Open,Close\n{ONE},1,1.5\n{TWO},2,2.5\n", "BRK.B.csv")
    second = file(column("", "8,5", header="Datum;Kurs"), "SAP.csv")
    panel = fdes.read([first, second])
    assert list(panel.asset.values) == ["BRK.B", "SAP"]
    np.testing.assert_array_equal(panel, [[1.5, NAN], [2.5, 8.5]])
    assert series(fdes.read([first, second], columns="SAP")) == {"SAP": [8.5]}
    years = [file(f"Date,Close\n{year}-06-30,{year}.5\n", f"A{year}.csv") for year in (2021, 2020)]
    assert series(fdes.read(years)) == {"Close": [2020.5, 2021.5]}
    with pytest.raises(fdes.InputError, match="'A' has two values at 2021-03-01"):
        fdes.read([file(column("1"), "x.csv"), file(column("2"), "y.csv")])


@pytest.mark.parametrize(
    "text",
    [
        "size\n44731.5\n41488\n",
        "44731.5\n41488\n",
        "size\n44731,5\n41488\n",
        'Claims of 1991\n\nsize\n"44,731.5"\n"41,488"\n\nSource: a report\n',
        "id,size\n1,44731.5\n2,41488\nTotal,86219.5\n",
        ",0\n0,44731.5\n1,41488\n",
    ],
)
def test_a_column_of_claims(file, text):
    assert read_table(file(text)).to_numpy().tolist() == [[44731.5], [41488]]
    assert fdes.read(file(text)).indexes["time"].tolist() == [0, 1]


@pytest.mark.parametrize("cells", ["about 4.5\n2\n3", "1\nabc\n3", "1\n2\n4O"])
def test_a_mistyped_claim_is_refused_wherever_it_stands(file, cells):
    with pytest.raises(fdes.InputError, match="is not a number"):
        read_table(file(f"size\n{cells}\n"))


def test_a_series_is_not_lost_to_an_unknown_word_for_missing(file):
    path = file(column("1.5;unlisted", "1.5;unlisted", "1.5;7.5", header="Date;A;B"))
    with pytest.warns(fdes.DataWarning, match="'B' held more text than numbers"):
        fdes.read(path)
    np.testing.assert_array_equal(fdes.read(path, missing="unlisted")[:, 1], [NAN, NAN, 7.5])


def test_names_like_time_do_not_make_dates_of_other_numbers(file):
    claims = "data,x\n44731.5,1.5\n41488,2.5\n45000,3.5\n"
    assert read_table(file(claims))["data"].tolist() == [44731.5, 41488, 45000]
    counted = file("time,A\n1991.50,1.5\n1991.75,2.5\n")
    assert series(fdes.read(counted)) == A
    assert list(read_table(counted)) == ["time", "A"]


def test_a_table_keeps_every_column_and_repeated_dates(file):
    table = read_table(file(f"date;year;close;open;kind\n{TWO};2021;1,5;;a\n{TWO};2021;2;3;b\n"))
    assert table.index.tolist() == [pd.Timestamp(TWO)] * 2
    assert table["kind"].tolist() == ["a", "b"]
    np.testing.assert_array_equal(
        table[["year", "close", "open"]], [[2021, 1.5, NAN], [2021, 2, 3]]
    )
