import numpy as np
import openpyxl
import pandas as pd
import pytest

import fdes
from fdes._writing.table import write_table

NAMES = ["0700", "=1+1", "MAR1", "Nestlé", "a\x1bb"]
TABLE = pd.DataFrame(
    {
        "series": NAMES,
        "date": pd.to_datetime(["2024-01-02"] * 4 + [None]),
        "ES": [1 / 3, -2.5, np.nan, 1234567.891, np.inf],
        "hits": [1, 2, 3, 4, 5],
    }
)


def test_a_workbook_keeps_names_as_text_and_numbers_as_numbers(tmp_path):
    write_table(TABLE, tmp_path / "t.xlsx", {"model": "=Historical()"})
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    names, dates, es, hits = (column[1:] for column in book["Table"].columns)
    assert [cell.value for cell in names] == [*NAMES[:4], "a\\x1bb"]
    assert {cell.data_type for cell in names} == {"s"}
    assert [cell.value for cell in dates] == [pd.Timestamp("2024-01-02")] * 4 + [None]
    assert [cell.value for cell in es] == [pytest.approx(1 / 3), -2.5, None, 1234567.891, "inf"]
    assert [cell.value for cell in hits] == [1, 2, 3, 4, 5]
    assert (book["About"]["B2"].value, book["About"]["B2"].data_type) == ("=Historical()", "s")


def test_a_csv_has_every_digit_and_no_formula(tmp_path):
    write_table(TABLE, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text("utf-8").splitlines()[:4] == [
        "\ufeffseries,date,ES,hits",
        "0700,2024-01-02,0.3333333333333333,1",
        "'=1+1,2024-01-02,-2.5,2",
        "MAR1,2024-01-02,,3",
    ]


def test_another_format_is_refused_and_nothing_is_left(tmp_path):
    with pytest.raises(fdes.InputError, match=r"\.csv or \.xlsx"):
        write_table(TABLE, tmp_path / "t.xls")
    assert not list(tmp_path.glob("*t.xls*"))
