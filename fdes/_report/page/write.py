"""The HTML page of a result, as a file."""

import os
import tempfile
from pathlib import Path
from typing import Any

from fdes._errors import InputError
from fdes._reading.saved import open_netcdf
from fdes._types import FilePath
from fdes._writing.atomic import atomic_write, check_writable


def _write(source: Path, name: str, path: Path) -> None:
    with open_netcdf(source) as result:
        if path.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"cannot write {path}: the report is a page; end its name with .html")
        check_writable(path, source)
        from fdes._report.page.build import build_page

        page = build_page(result, name)
    with atomic_write(path) as scratch:
        scratch.write_text(page, encoding="utf-8")


def report(result: Any, path: FilePath) -> None:
    """Write the page of ``fdes report`` for a result, a fit, or the netCDF file of either.

    >>> r = fdes.returns(fdes.datasets.load("oil"))
    >>> fdes.report(fdes.Historical().fit(r).predict(), "oil.html")
    """
    if isinstance(result, str | os.PathLike):
        _write(Path(result), Path(result).name, Path(path))
        return
    from fdes._storage import save

    with tempfile.TemporaryDirectory() as folder:
        save(result, saved := Path(folder, "result.nc"))
        _write(saved, Path(path).stem, Path(path))
