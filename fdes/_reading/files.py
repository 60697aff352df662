"""From a path to the bytes of its tables, within stated limits."""

import bz2
import gzip
import importlib
import io
import lzma
import re
import stat
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import Any

from fdes._errors import InputError
from fdes._reading.request import listing, option

MAX_BYTES = 2 * 1024**3
MAX_RATIO = 200  # Real tables pack 3 to 30 times.
RATIO_FREE_BYTES = 128 * 1024**2
MAX_COLUMNS = 100_000
MAX_CELLS = 300_000_000
MAX_SPARSITY = 20
SPARSE_FREE_CELLS = 30_000_000

_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n\x1a\n")
_STREAMS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_SAVE, _UNPACK = "which fdes does not read; save the table as CSV or Parquet", "unpack it first"
# Formats that are known by their first bytes, and not read.
_FOREIGN = {
    rb"%PDF": "a PDF document, not a table",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture, not a table",
    rb"7z\xbc\xaf": f"a 7-Zip archive; {_UNPACK}",
    rb"Rar!": f"a RAR archive; {_UNPACK}",
    rb"\x28\xb5\x2f\xfd": f"a Zstandard archive; {_UNPACK}",
    rb"\x04\x22\x4d\x18": f"an LZ4 archive; {_UNPACK}",
    rb".{257}ustar[\x00 ]": f"a tar archive; {_UNPACK}",
    rb"CDF[\x01\x02\x05]|\x89HDF": f"a packed netCDF file; {_UNPACK}",
    rb"\$FL[23]@": f"an SPSS file, {_SAVE}",
    rb"RD[XAB][23]\n|[XB]\n\x00\x00\x00[\x02\x03]": f"an R data file (RData or rds), {_SAVE}",
    rb"HEADER RECORD\*{7}LIBV8": f"a SAS transport file of version 8, {_SAVE}",
    rb"MATLAB \d": f"a MATLAB file, {_SAVE}",
    rb"New MicroTSP|EViews File": f"an EViews workfile, {_SAVE}",
    rb"\x93NUMPY": f"a NumPy array, {_SAVE}",
    rb"\x80[\x02-\x05]": "a Python pickle, which is not safe to open; save it as Parquet",
    rb"SQLite format": f"an SQLite database, {_SAVE}",
    rb".{8}DUCK[^ -~]": f"a DuckDB database, {_SAVE}",
    rb"\x00\x01\x00\x00Standard (Jet|ACE)": f"an Access database, {_SAVE}",
    rb"Obj\x01": f"an Avro file, {_SAVE}",
    rb"ORC[\x00-\x08\n\x0e-\x1f].{0,200}\x00": f"an ORC file, {_SAVE}",
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_TABLE_SUFFIXES = (
    (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet", ".feather", ".dta", ".sas7bdat", ".xpt"),
    (".txt", ".dat", ".prn", ""),
)
_ZARR_PARTS = ("zarr.json", ".zgroup", ".zmetadata", ".zarray")


@contextmanager
def undamaged(kind: str) -> Iterator[None]:
    """Turn a decoder's failure into a refusal. On damaged bytes decoders raise nearly anything."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:150] or type(error).__name__
        raise InputError(
            f"the {kind} is damaged or cut short ({cause}); export or download it again"
        ) from None


def check_size(rows: int, columns: int, filled: int | None = None) -> None:
    """Refuse a table too large to hold, or a large one of which few cells are `filled`."""
    if filled is not None and rows * columns > max(SPARSE_FREE_CELLS, MAX_SPARSITY * filled):
        raise InputError(
            f"its {columns:,} series share few of their {rows:,} times, so {filled:,} values would "
            f"take {8 * rows * columns / 1024**3:,.1f} GiB; the limit is {SPARSE_FREE_CELLS:,} "
            f"cells, or {MAX_SPARSITY} for each value. Read some series with {option('columns')}, "
            "or round the times to a common grid"
        )
    if columns > MAX_COLUMNS:
        raise InputError(f"{columns:,} columns are over the limit of {MAX_COLUMNS:,}; use netCDF")
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{rows:,} rows of {columns:,} columns are over the limit of {MAX_CELLS:,} cells; "
            "split the table, or use netCDF"
        )


def _first_bytes(path: Path, count: int) -> bytes:
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError("it is a folder, a pipe or a device, not a file")
        with path.open("rb") as file:
            return file.read(count)
    except FileNotFoundError:
        raise InputError("there is no such file") from None
    except OSError as error:
        raise InputError(str(error.strerror).lower()) from None


def is_netcdf(path: Path) -> bool:
    return _first_bytes(path, 8).startswith(_NETCDF)


def is_workbook(path: Path) -> bool:
    return path.is_file() and _first_bytes(path, 4).startswith((*_ZIP, b"\xd0\xcf\x11\xe0"))


def is_zarr(path: Path) -> bool:
    return any((path / part).is_file() for part in _ZARR_PARTS)


def is_array_file(path: Path) -> bool:
    """Whether a path is netCDF or Zarr, which are read a part at a time."""
    return is_zarr(path) if path.is_dir() else is_netcdf(path)


def needing(extra: str, module: str, what: str) -> ModuleType:
    """A library that only some users need."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"{what} needs an extra: pip install 'fdes[{extra}]'") from None


def parquet_files(folder: Path) -> list[Path]:
    """Those in a folder and below it, without the notes that Spark and the like leave there."""
    found = [
        path
        for path in sorted(folder.rglob("*"))
        if not any(part.startswith((".", "_")) for part in path.relative_to(folder).parts)
        and path.is_file()
        and (path.suffix.lower() == ".parquet" or _first_bytes(path, 4) == b"PAR1")
    ]
    if not found:
        raise InputError("it is a folder without Parquet files or a Zarr store; name its files")
    return found


def stem(name: str) -> str:
    """A file's name without its folder and extensions: BRK.B for data/BRK.B.csv.gz."""
    path = PurePosixPath(name)
    packed = path.suffix.lower() in (".gz", ".bz2", ".xz", ".zip")
    return PurePosixPath(path.stem).stem if packed else path.stem


def unpack(path: Path) -> list[tuple[str, bytes]]:
    """The name and the bytes of each table in a file; only a zip archive holds several."""
    size = path.stat().st_size
    if size > MAX_BYTES:
        raise InputError(
            f"its {size / 1024**3:.1f} GiB are over the limit of {MAX_BYTES / 1024**3:g} GiB; "
            "split it, or use netCDF"
        )
    data = _inflate(_first_bytes(path, size))
    tables = _members(path.name, data, size) if data.startswith(_ZIP) else [(path.name, data)]
    for _, content in tables:
        _refuse_foreign(content)
    return tables


def _check_unpacked(size: int, packed: int) -> None:
    if size > (limit := min(MAX_BYTES, max(RATIO_FREE_BYTES, MAX_RATIO * packed))):
        raise InputError(
            f"it unpacks to more than {limit / 1024**2:,.0f} MiB; the limit is "
            f"{MAX_BYTES / 1024**3:g} GiB and {MAX_RATIO} times the packed size"
        )


def _inflate(data: bytes) -> bytes:
    for magic, opener in _STREAMS.items():
        if data.startswith(magic):
            packed, unpacked = io.BytesIO(data), io.BytesIO()
            with undamaged("compressed file"), opener(packed) as stream:
                while block := stream.read(1 << 24):
                    unpacked.write(block)
                    _check_unpacked(unpacked.tell(), packed.tell())
            return unpacked.getvalue()
    return data


def _members(name: str, data: bytes, size: int, nested: bool = False) -> list[tuple[str, bytes]]:
    with undamaged("zip archive or workbook"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_unpacked(sum(member.file_size for member in archive.infolist()), size)
        names = archive.namelist()
        if any(member.flag_bits & 1 for member in archive.infolist()):
            raise InputError("the archive is protected by a password; unpack it first")
        if _WORKBOOK_PARTS.intersection(names):
            return [(name, data)]
        if nested or {"mimetype", "[Content_Types].xml"} & set(names):
            raise InputError("it is neither a workbook nor an archive of tables; save as CSV")
        tables = []
        for member in _table_names(names):
            with archive.open(member) as file:
                content = file.read(archive.getinfo(member).file_size + 1)
            inner = content.startswith(_ZIP)
            tables += _members(member, content, size, True) if inner else [(member, content)]
        return tables


def _table_names(names: list[str]) -> list[str]:
    paths = {name: PurePosixPath(name.lower()) for name in names if not name.endswith("/")}
    for suffixes in _TABLE_SUFFIXES:
        tables = [
            name
            for name, path in paths.items()
            if path.suffix in suffixes and not path.name.startswith((".", "readme", "licen"))
        ]
        if tables:
            return tables
    raise InputError(f"the archive holds no table, only {listing(names) or 'nothing'}")


def _refuse_foreign(data: bytes) -> None:
    if not data:
        raise InputError("it is empty")
    for magic, what in _FOREIGN.items():
        if re.match(magic, data, re.DOTALL):
            raise InputError(f"it is {what}")
