"""One table, written in random combinations of the forms that exports take, comes back."""

import csv
import gzip
import io

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import fdes

NAMES = ["Müller AG", "S&P 500", "NA"]
FORMS = {
    "layout": ["wide", "long", "bars", "grouped", "headless"],
    "dates": [
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%y",
        "%Y%m%d",
        "%b %d, %Y",
        "%d-%b-%Y",
        "serial",
        "epoch",
    ],
    "clock": ["", " %H:%M", " %I:%M:%S %p", "T%H:%M:%S-05:00", "column"],
    "marks": [(".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0"), (".", "'")],
    "unit": ["{}", "${}", "{} €", "{}%"],
    "decimals": [0, 2, 3, 4],
    "missing": ["", "NA", "#N/A", ".", "null", "-"],
    "separator": [",", ";", "\t", "|"],
    "quoting": [csv.QUOTE_MINIMAL, csv.QUOTE_ALL],
    "encoding": ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"],
    "newline": ["\n", "\r\n", "\r"],
    "above": [[], [["Prices, daily"], []], [["Exported", "2024-05-06"], ["Rows", "30"], []]],
    "below": [[], [[], ["Source: the exchange, 2024"]], [[], ["Yearly"], ["", "x"], ["2020", "1"]]],
    "order": ["ascending", "descending", "shuffled"],
    "margin": ["", "index", "left", "right"],
    "rows": [5, 30],
    **{name: [False, True] for name in ("gap", "padded", "packed")},
}


def spell_time(time, form):
    if form["dates"] == "serial":
        return [repr((time - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1))]
    if form["dates"] == "epoch":
        return [str(time.value // 10**6)]
    if form["clock"] == "column":
        return [time.strftime(form["dates"]), time.strftime("%H:%M")]
    return [time.strftime(form["dates"] + form["clock"])]


def spell_number(value, form):
    if np.isnan(value):
        return form["missing"]
    text = f"{value:,.{form['decimals']}f}".translate(dict(zip(b".,", form["marks"], strict=True)))
    return form["unit"].format(text)


def lay_out(table, form):
    """The header rows and the data rows."""
    times = [spell_time(time, form) for time in table.index]
    when, rows = ["Date", "Time"][: len(times[0])], list(zip(times, table.to_numpy(), strict=True))

    def cells(*values):
        return [spell_number(value, form) for value in values]

    match form["layout"]:
        case "long":
            body = [[*t, name, *cells(v[i])] for i, name in enumerate(NAMES) for t, v in rows]
            return [[*when, "Ticker", "Close"]], body
        case "bars":
            header = [*when, "Open", "Close", "Adj Close", "Volume"]
            return [header], [[*t, *cells(v[0] + 1, v[0] + 2, v[0]), "70"] for t, v in rows]
        case "grouped":
            fields = [*[""] * len(when), "Open", "", "", "Close", "", ""]
            return [fields, [*when, *NAMES, *NAMES]], [[*t, *cells(*v + 1, *v)] for t, v in rows]
    return [[*when, *NAMES]] * (form["layout"] == "wide"), [[*t, *cells(*v)] for t, v in rows]


def write(table, form, rng):
    order = {
        "ascending": table,
        "descending": table[::-1],
        "shuffled": table.sample(frac=1, random_state=rng),
    }
    header, body = lay_out(order[form["order"]], form)
    if form["margin"] == "right":
        header, body = ([[*row, ""] for row in rows] for rows in (header, body))
    elif form["margin"]:
        header = [["", *row] for row in header]
        body = [[str(i) * (form["margin"] == "index"), *row] for i, row in enumerate(body)]
    width = len(body[0]) * form["padded"]
    rows = [
        *form["above"] * bool(header),
        *header,
        *body[:2],
        *[[]] * form["gap"],
        *body[2:],
        *form["below"],
    ]
    text = io.StringIO()
    writer = csv.writer(
        text, delimiter=form["separator"], quoting=form["quoting"], lineterminator=form["newline"]
    )
    writer.writerows(row + [""] * (width - len(row)) for row in rows)
    data = text.getvalue().encode(form["encoding"])
    return gzip.compress(data) if form["packed"] else data


def check(seed, path):
    rng = np.random.default_rng(seed)
    form = {name: choices[rng.integers(len(choices))] for name, choices in FORMS.items()}
    if form["layout"] == "headless" and form["dates"] == "serial":
        form["dates"] = "epoch"  # Under no name, serial numbers are like any other series.
    days = pd.bdate_range("2021-03-01", periods=form["rows"], unit="ns")
    times = days + pd.Timedelta(hours=15, minutes=30) * int(form["clock"] != "")
    values = [50, 2500, -900] + rng.normal(0, 5, (len(times), 3)).cumsum(0) / 4
    table = pd.DataFrame(values.round(form["decimals"]), times, NAMES)
    table.iloc[rng.integers(len(times)), 1] = np.nan
    path.write_bytes(write(table, form, rng))
    remedies = {}
    while True:
        try:
            array = fdes.read(path, **remedies)
            if "decimal point assumed" not in array.attrs["reading"] or form["marks"][0] == ".":
                break
            remedies["decimal"] = ","  # Nothing but 2.500 in a file with no Continental trait.
        except fdes.InputError as error:
            # Only a real ambiguity may be refused, and the option that it names must settle it.
            if "day_first" in str(error) and form["rows"] < 13 and "day_first" not in remedies:
                remedies["day_first"] = form["dates"].startswith("%d")
            else:
                assert "decimal=" in str(error) and form["decimals"] in (0, 3), form
                assert "decimal" not in remedies, form
                remedies["decimal"] = form["marks"][0]
    expected = table[NAMES[:1]] if form["layout"] == "bars" else table
    np.testing.assert_array_equal(array.time, times, err_msg=str(form))
    np.testing.assert_array_equal(array, expected, err_msg=str(form))
    assert form["layout"] in ("bars", "headless") or list(array.asset.values) == NAMES, form
    assert (array.attrs.get("units") == "percent") == (form["unit"] == "{}%"), form


@settings(max_examples=60)
@given(st.integers(0, 2**32))
def test_any_combination_of_forms_reads_back(tmp_path, seed):
    check(seed, tmp_path / "table.csv")
