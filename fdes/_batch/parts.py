"""Finished chunks on disk, beside the output, until they are joined into it."""

import hashlib
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from fdes._batch.jobs import Chunk
from fdes._errors import InputError
from fdes._reading.saved import open_lazily, open_netcdf
from fdes._version import __version__
from fdes._writing.atomic import atomic_write
from fdes._writing.netcdf import Piece, write_netcdf, write_pieces
from fdes._writing.tidy import write_tidy

_SUFFIX = ".fdes-part"
_SERIES_PER_EXPORT = 64


def chunk_key(chunk: Chunk, fingerprint: str) -> str:
    """A name that changes with the settings, the fdes version, and any label or value."""
    key = hashlib.sha256(f"{__version__} {fingerprint}".encode())
    previous = None if chunk.previous is None else chunk.previous["data_digest"]
    for array in (chunk.y, chunk.X, previous):
        if array is not None:
            key.update(repr((array.sizes, array.attrs.get("units"))).encode())
            for values in (array.values, *(array[dim].values for dim in array.dims)):
                text = values.dtype.kind in "OU"
                key.update(repr(values.tolist()).encode() if text else values.tobytes())
    return key.hexdigest()[:32]


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def _read(path: Path) -> xr.Dataset:
    with open_netcdf(path) as stored:
        return stored.load()


class Parts:
    """The folder ``OUTPUT.parts``. A part is named by its key and by the checksum of its bytes."""

    def __init__(self, output: Path) -> None:
        self.output, self.folder = output, output.with_name(f"{output.name}.parts")
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder} is in the way of this run's folder; move it")
        self._earlier = {p.name.split("-")[0]: p for p in self.folder.glob(f"*{_SUFFIX}")}
        self._used: dict[int, Path] = {}

    def __len__(self) -> int:
        return len(self._used)

    @property
    def inherited(self) -> bool:
        """Whether an earlier run left parts here, which a failure of this one must not cost."""
        return bool(self._earlier)

    def recall(self, start: int, key: str) -> xr.Dataset | None:
        """An earlier run's result for this very chunk, if it is there and intact."""
        path = self._earlier.get(key)
        if path is None or path.name != f"{key}-{_checksum(path)}{_SUFFIX}":
            return None
        self._used[start] = path
        return _read(path)

    def keep(self, start: int, key: str, result: xr.Dataset) -> None:
        self.folder.mkdir(exist_ok=True)
        written = self.folder / f"unchecked{_SUFFIX}"
        write_netcdf(result, written)
        self._used[start] = written.replace(self.folder / f"{key}-{_checksum(written)}{_SUFFIX}")

    def _pieces(self) -> Iterator[Piece]:
        for start in sorted(self._used):
            yield {"asset": start}, _read(self._used[start])

    def join(self, assets: Sequence[str]) -> None:
        """Write the output, one part in memory at a time."""
        first = _read(self._used[0])
        names = [n for n, v in first.variables.items() if "asset" in v.dims and n != "asset"]
        whole = first.drop_dims("asset")
        whole = whole.assign_coords(asset=("asset", np.array(assets, object), first["asset"].attrs))
        for name in names:
            variable = first.variables[name]
            shape = tuple({**variable.sizes, "asset": len(assets)}.values())
            nothing = np.broadcast_to(np.zeros((), variable.dtype), shape)
            whole[name] = (variable.dims, nothing, variable.attrs)
        whole = whole.set_coords([name for name in names if name in first.coords])
        joined = self.folder / f"joined{_SUFFIX}"
        write_pieces(whole, names, self._pieces(), joined)
        if self.output.suffix.lower() == ".csv":
            exported = self.folder / f"exported{_SUFFIX}"
            with open_lazily(joined) as stored:
                write_tidy(stored.chunk(asset=_SERIES_PER_EXPORT), exported)
            joined = exported
        with atomic_write(self.output) as scratch:
            shutil.move(joined, scratch)

    def clear(self) -> None:
        """Remove the parts, and what a killed run left half-written, but nothing else."""
        for path in self.folder.glob(f"*{_SUFFIX}*"):
            path.unlink(missing_ok=True)
        with suppress(OSError):
            self.folder.rmdir()
