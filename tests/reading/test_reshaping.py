"""Tables side by side, years against months, ragged lines and epochs that change their unit."""

import calendar

import numpy as np
import pandas as pd
import pytest

import fdes
from tests.reading.test_columns import Market

pytestmark = pytest.mark.filterwarnings("ignore::fdes.DataWarning")

MARKET = Market(60)
OWN_DAYS = {
    "AAA": pd.Series(MARKET.prices[1], MARKET.days)[5:30],
    "BBB.L": pd.Series(MARKET.prices[2], MARKET.days).drop(MARKET.days[[3, 20, 21]]),
    "CCC": pd.Series(MARKET.prices[3], MARKET.days)[:50],
}


def read_lines(tmp_path, rows, separator=",", end="\n", **options):
    (tmp_path / "a.csv").write_text("\n".join(separator.join(map(str, r)) for r in rows) + end)
    return fdes.read(tmp_path / "a.csv", **options)


def serial(day):
    return (day - pd.Timestamp("1899-12-30")).days


# The rows above each table, and a row of it from the name, the day and the value.
BLOCKS = {
    "pairs": ([["Date", "{}"]], lambda n, t, v: [t.date(), v]),
    "named dates": ([["{} date", "{}"]], lambda n, t, v: [f"{t:%m/%d/%Y}", v]),
    "no name for dates": ([["", "{}", ""]], lambda n, t, v: [f"{t:%d.%m.%Y}", v, ""]),
    "serial numbers": ([["Datum", "{}"]], lambda n, t, v: [serial(t), v]),
    "packed dates": ([["Date", "{}"]], lambda n, t, v: [f"{t:%Y%m%d}", v]),
    "dates after": ([["{}", "Date"]], lambda n, t, v: [v, t.date()]),
    "ticker first": ([["Ticker", "Date", "Close"]], lambda n, t, v: [n, t.date(), v]),
    "titles and fields": (
        [["{}", "", "", ""], ["Date", "PX_LAST", "PX_VOLUME", ""]],
        lambda n, t, v: [t.date(), v, 1000 + t.day**2, ""],
    ),
    "dates for each field": (
        [["{}", "", "{}", ""], ["Date", "PX_LAST", "Date", "PX_VOLUME"]],
        lambda n, t, v: [t.date(), v, t.date(), 1000.5],
    ),
    "details above": (
        [["Security", "{}"], ["Period", "D"], ["", ""], ["Date", "Last Price"]],
        lambda n, t, v: [t.date(), v],
    ),
}


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(("above", "row"), BLOCKS.values(), ids=BLOCKS)
def test_each_series_keeps_its_own_dates(tmp_path, above, row, step):
    blocks = [
        [[cell.format(name) for cell in line] for line in above]
        + [row(name, *pair) for pair in series[::step].items()]
        for name, series in OWN_DAYS.items()
    ]
    grid = pd.concat([pd.DataFrame(block, dtype=object) for block in blocks], axis=1).fillna("")
    array = read_lines(tmp_path, grid.to_numpy().tolist())
    expected = pd.DataFrame(OWN_DAYS)
    assert list(array.asset) == list(expected)
    np.testing.assert_array_equal(array.time, expected.index)
    np.testing.assert_array_equal(array, expected)


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_own_dates_in_typed_files(tmp_path, suffix):
    pairs = [s.rename(n).rename_axis(f"date_{n}").reset_index() for n, s in OWN_DAYS.items()]
    frame, path = pd.concat(pairs, axis=1), tmp_path / f"a.{suffix}"
    frame.to_excel(path) if suffix == "xlsx" else frame.to_parquet(path)
    np.testing.assert_array_equal(fdes.read(path), pd.DataFrame(OWN_DAYS))


@pytest.mark.parametrize("later", [pd.offsets.BDay(2), pd.offsets.QuarterEnd()])
def test_a_second_date_of_the_same_row_is_no_calendar(tmp_path, later):
    frame = MARKET.frame("A,B", "AB")
    frame.insert(1, "Due", frame.index + later)
    frame.to_csv(tmp_path / "a.csv")
    np.testing.assert_array_equal(fdes.read(tmp_path / "a.csv"), frame[["A", "B"]])


@pytest.mark.filterwarnings("error::fdes.DataWarning")
@pytest.mark.parametrize("header", [True, False])
def test_the_end_of_a_bar_is_no_calendar(tmp_path, header):
    frame = MARKET.frame("open,high,low,close,volume,turnover", "ohlcvA")
    frame.insert(5, "close time", frame.index + pd.Timedelta("23:59:59"))
    frame.to_csv(tmp_path / "a.csv", header=header)
    np.testing.assert_array_equal(fdes.read(tmp_path / "a.csv"), frame[["close"]])


def test_the_date_of_the_last_dividend_is_no_calendar(tmp_path):
    frame = MARKET.frame("Close", "c")
    frame["Dividend date"], frame["Dividend"] = frame.index - pd.offsets.MonthEnd(), 0.25
    frame.to_csv(tmp_path / "a.csv")
    np.testing.assert_array_equal(fdes.read(tmp_path / "a.csv"), frame[["Close"]])


MONTHLY = np.r_[np.nan, np.nan, MARKET.returns[0][:43], [np.nan] * 3].reshape(4, 12)
MONTH_NAMES = [
    calendar.month_name[1:],
    ["Jan", "Feb", "Mär", "Apr", "Mai", "Jun", "Jul", "Aug", "Sep", "Okt", "Nov", "Dez"],
    [
        "janv.",
        "févr.",
        "mars",
        "avr.",
        "mai",
        "juin",
        "juil.",
        "août",
        "sept.",
        "oct.",
        "nov.",
        "déc.",
    ],
    list(range(1, 13)),
]


@pytest.mark.parametrize("months", MONTH_NAMES, ids=lambda months: str(months[2]))
@pytest.mark.parametrize(
    "form", ["plain", "newest first", "turned", "decorated", "parquet", "mirrored"]
)
def test_years_against_months(tmp_path, months, form):
    table = pd.DataFrame(MONTHLY, pd.Index(range(2018, 2022), name="Year"), list(map(str, months)))
    table["Total"], path = table.sum(axis=1), tmp_path / "a.csv"
    if form == "parquet":
        table.reset_index().to_parquet(path)
    elif form == "mirrored":
        table.reset_index().astype(float).iloc[:, ::-1].to_csv(path, index=False)
    elif form == "decorated":
        table.loc["Average"] = table.mean()
        text = table.rename_axis(None).map("{:.2f}%".format, "ignore").to_csv(sep=";")
        path.write_text(f"Fund A, net of fees\n\n{text.replace('.', ',')}\nSource: the fund\n")
    else:
        {"plain": table, "newest first": table[::-1], "turned": table.T}[form].to_csv(path)
    array = fdes.read(path)
    np.testing.assert_array_equal(array.time, pd.date_range("2018-03", periods=43, freq="ME"))
    np.testing.assert_array_equal(array[:, 0], MARKET.returns[0][:43])


def test_years_against_quarters_for_several_funds(tmp_path):
    rows = [["Fund", "Year", "Q1", "Q2", "Q3", "Q4"]]
    rows += [
        [f, y, *MONTHLY[y - 2019, i : i + 4]] for f, i in [("A", 2), ("B", 6)] for y in (2019, 2020)
    ]
    array = read_lines(tmp_path, rows)
    np.testing.assert_array_equal(array.time, pd.date_range("2019", periods=8, freq="QE"))
    np.testing.assert_array_equal(array.sel(asset="B"), MONTHLY[:2, 6:10].ravel())


def test_a_financial_year_is_refused(tmp_path):
    head = ["Year", *calendar.month_abbr[7:], *calendar.month_abbr[1:7]]
    with pytest.raises(fdes.InputError, match="its years begin with 'Jul'"):
        read_lines(tmp_path, [head, ["2019/20", *MONTHLY[1]], ["2020/21", *MONTHLY[2]]])


def test_a_year_that_lacks_fields(tmp_path):
    head, full = ["Year", *calendar.month_abbr[1:], "YTD"], [2020, *MONTHLY[1], 9.5]
    assert read_lines(tmp_path, [head, full, [2021, 1.5, 2.5]]).sizes["time"] == 14
    for rows in ([head, full, [2021, 1.5, 2.5, 4.04]], [head, [2019, 1.5, 2.5], full]):
        with pytest.raises(fdes.InputError, match="fields where the table has 14"):
            read_lines(tmp_path, rows)


def lines_of(header, letters):
    frame = MARKET.frame(header, letters)
    return [
        ["Date", *frame],
        *([t.date(), *row] for t, row in zip(frame.index, frame.values, strict=True)),
    ]


BARS = ("Open,High,Low,Close,Volume", "ohlcv")


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize("rows", [[1], [30, 31, 32], [60], range(40, 61), range(2, 61, 2)])
@pytest.mark.parametrize("lost", [1, 4, 5])
def test_a_lost_field_is_harmless_only_after_the_close(tmp_path, separator, rows, lost):
    lines = lines_of(*BARS)
    for row in rows:
        del lines[row][lost]
    if lost == 5:
        np.testing.assert_array_equal(
            read_lines(tmp_path, lines, separator)[:, 0], MARKET.prices[0]
        )
    else:
        with pytest.raises(fdes.InputError, match=f"line {rows[0] + 1} has 5 fields"):
            read_lines(tmp_path, lines, separator)


@pytest.mark.parametrize("letters", ["ABC", "012"])
def test_a_wide_table_may_leave_off_series_that_are_not_listed(tmp_path, letters):
    lines, expected = lines_of("A,B,C", letters), MARKET.frame("A,B,C", letters)
    expected.iloc[:20, 2] = expected.iloc[50:, 1:] = np.nan
    lines[1:21], lines[51:] = [x[:3] for x in lines[1:21]], [x[:2] for x in lines[51:]]
    np.testing.assert_array_equal(read_lines(tmp_path, lines), expected)


def test_a_gap_among_returns_could_be_any_series(tmp_path):
    lines = lines_of("A,B,C", "012")
    del lines[10][1], lines[11][1]
    with pytest.raises(fdes.InputError, match="line 11 has 3 fields"):
        read_lines(tmp_path, lines)


@pytest.mark.parametrize("extra", [["ex-dividend"], ["split 2:1", "checked"], ["", "note"], [0.25]])
def test_a_remark_may_follow_the_last_field(tmp_path, extra):
    lines = lines_of("Close", "c")
    lines[7] += extra
    np.testing.assert_array_equal(read_lines(tmp_path, lines)[:, 0], MARKET.prices[0])


@pytest.mark.parametrize("column", [1, 4])
def test_a_split_value_is_refused_though_the_line_ends_in_text(tmp_path, column):
    lines = [[*line, "USD"] for line in lines_of(*BARS)]
    lines[7][column] = "49,5"
    with pytest.raises(fdes.InputError, match="line 8 has 8 fields"):
        read_lines(tmp_path, lines)


def test_a_last_line_with_no_volume_and_no_line_end(tmp_path):
    lines = lines_of(*BARS)
    lines[-1][4:] = [f"{lines[-1][4]:.2f}"]
    assert read_lines(tmp_path, lines, end="").sizes["time"] == 60
    lines[-1][4] = lines[-1][4][:2]
    with pytest.raises(fdes.InputError, match="cut short"):
        read_lines(tmp_path, lines, end="")


@pytest.mark.parametrize("change", [5, 30, 55])
@pytest.mark.parametrize("units", [(10**9, 10**6), (10**6, 10**3), (1, 10**6)])
def test_epochs_that_change_their_unit(tmp_path, change, units):
    counts = [day.value // units[i >= change] for i, day in enumerate(MARKET.days)]
    lines = [["time", "A"], *zip(counts, MARKET.prices[0], strict=True)]
    np.testing.assert_array_equal(read_lines(tmp_path, lines).time, MARKET.days)
    with pytest.raises(fdes.InputError, match="not a date like the others"):
        read_lines(tmp_path, lines, date_format="ms")


def test_milliseconds_across_1970_are_one_unit(tmp_path):
    days = pd.date_range("1968-01-01", "1999-01-01", freq="W", unit="ns")
    lines = [["time", "A"], *([day.value // 10**6, 1.5] for day in days)]
    np.testing.assert_array_equal(read_lines(tmp_path, lines).time, days)
