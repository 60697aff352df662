"""The series in a user's file."""

from collections.abc import Sequence

import xarray as xr

from fdes._errors import check_count
from fdes._intake.kinds import guess_holds, read_kinds
from fdes._intake.quality import SAMPLED_SERIES, Findings
from fdes._intake.tables import origin
from fdes._reading.load import as_paths, labelled, load_panel, open_stored_panel
from fdes._reading.panel import Panel
from fdes._reading.request import Request
from fdes._types import FilePath


def read(
    path: FilePath | Sequence[FilePath],
    *,
    columns: str | Sequence[str] | None = None,
    value_column: str | None = None,
    asset_column: str | None = None,
    time_column: str | None = None,
    date_format: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    missing: str | Sequence[str] | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    skip_rows: int = 0,
    header_rows: int | None = None,
    sheet: str | None = None,
    duplicates: str | None = None,
    chunks: int | None = None,
) -> xr.DataArray:
    """Read one file or several as a ``(time, asset)`` array.

    CSV and TSV (also packed), workbooks, Parquet (also a folder), Feather, Stata, SAS, netCDF and
    Zarr are read as wide, long or open-high-low-close tables.

    Whatever is not given is worked out from the file and reported in
    ``attrs["reading"]``; a file that can be read in two ways is refused. Prices that jump
    like an unadjusted split, or stand still for long, raise a `DataWarning`.

    Parameters
    ----------
    path
        A file, or a list of files to join on their dates.
    columns
        The series to keep, in this order.
    value_column
        The column (or netCDF variable) of values. By default adjusted close, then close or last.
    asset_column
        The column that names each row's series in a long table, or ``"none"``.
    time_column
        The column (or netCDF dimension) of dates, or ``"none"`` to number the rows.
    date_format
        A ``strptime`` pattern, ``"excel"``, ``"stata"`` or ``"sas"`` for their counts of days, or
        a unit since 1970: ``"days"``, ``"s"``, ``"ms"``, ``"us"`` or ``"ns"``.
    day_first
        Whether 01/02/2021 is the first of February.
    decimal
        The decimal mark, ``"."`` or ``","``.
    missing
        Further spellings of a missing value. Giving any stops the guessing of codes like -999.
    separator, encoding
        Of a text file.
    skip_rows, header_rows
        How many lines to ignore at the top, and how many rows the header has.
    sheet
        The name of a workbook's sheet.
    duplicates
        Which of two different values for one time to keep, ``"first"`` or ``"last"``.
    chunks
        Series per dask chunk. netCDF or Zarr is then not loaded, and keeps its empty rows.

    Returns
    -------
    Floats, ascending in naive wall-clock time (row numbers if the file has no dates), with the
    assets in file order and without the rows that have no value. ``attrs["units"]`` is
    ``"percent"`` if the file marks its values so.

    >>> from pathlib import Path
    >>> text = "Datum;DAX\\n25.02.2021;13.879,33\\n24.02.2021;13.976,00\\n"
    >>> _ = Path("kurse.csv").write_text(text)
    >>> prices = fdes.read("kurse.csv")
    >>> prices.sel(asset="DAX").values
    array([13976.  , 13879.33])
    >>> print(prices.attrs["reading"])
    separator semicolon; time from 'Datum'; dates day first; decimal comma; rows were newest first
    """
    request = Request(
        columns=columns,
        value_column=value_column,
        asset_column=asset_column,
        time_column=time_column,
        date_format=date_format,
        day_first=day_first,
        decimal=decimal,
        missing=missing,
        separator=separator,
        encoding=encoding,
        skip_rows=skip_rows,
        header_rows=header_rows,
        sheet=sheet,
        duplicates=duplicates,
    )
    paths = as_paths(path)
    panel = read_panel(paths, request, chunks)
    return labelled(panel, request).assign_attrs(origin(paths, panel))


def read_panel(path: FilePath | Sequence[FilePath], request: Request, chunks: int | None) -> Panel:
    """The panel of `read`, in memory and checked, or in dask arrays."""
    paths = as_paths(path)
    if chunks is None:
        panel = load_panel(paths, request)
        if guess_holds(read_kinds(panel.part(0, SAMPLED_SERIES))) == "prices":
            findings = Findings()
            panel = findings.without_filled_prices(panel)
            findings.look_at_prices(panel.labels, panel.times, panel.values, panel.bars)
            findings.report()
        return panel
    check_count("chunks", chunks)
    if (stored := open_stored_panel(paths, request)) is not None:
        return stored.lazy_panel(chunks)
    return load_panel(paths, request).chunked(chunks)
