"""Finished chunks on disk, beside the output, until they are joined into it."""

import hashlib
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import dask.threaded
import numpy as np
import xarray as xr

from fdes._batch.jobs import Chunk
from fdes._errors import DATA_WARNINGS, InputError, data_warnings
from fdes._panel.workers import build
from fdes._reading.saved import open_lazily, open_netcdf
from fdes._writing.atomic import atomic_write, flush, is_table, is_zarr, naming
from fdes._writing.attributes import restored, storable
from fdes._writing.formats import write_result
from fdes._writing.interrupts import uninterrupted
from fdes._writing.netcdf import Piece, write_pieces, write_scratch

_SUFFIX = ".fdes-part"
_SERIES_PER_EXPORT = 64
_BYTES_AT_HAND = 2**26  # A result up to this size is joined from memory.


def chunk_key(chunk: Chunk, fingerprint: str) -> str:
    """A name that changes with the settings, the fdes version, and any label or value."""
    key = hashlib.sha256(f"{build()} {fingerprint}".encode())
    for array in chunk.arrays():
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


@contextmanager
def opened(path: Path) -> Iterator[xr.Dataset]:
    """A file that stays open for a long time, through which Ctrl-C must work."""
    stored = open_lazily(path)
    try:
        yield stored
    finally:
        with uninterrupted():
            stored.close()


class Parts:
    """The folder ``OUTPUT.parts``. A part is named by its key and by the checksum of its bytes."""

    def __init__(self, output: Path, n_series: int) -> None:
        self.output, self.folder = output, output.with_name(f"{output.name}.parts")
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder} is in the way of this run's folder; move it")
        self._earlier = {p.name.split("-")[0]: p for p in self.folder.glob(f"*{_SUFFIX}")}
        self._used: dict[int, Path] = {}
        self._at_hand: dict[int, xr.Dataset] = {}
        self._n_series = n_series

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
        """The part is not flushed to the disk: its checksum tells if a crash has damaged it."""
        with naming(self.output, self.folder):
            self.folder.mkdir(exist_ok=True)
        with uninterrupted(), naming(self.output, written := self._scratch()):
            write_scratch(result, written)
            name = f"{key}-{_checksum(written)}{_SUFFIX}"
            self._used[start] = written.replace(self.folder / name)
        if result.nbytes / result.sizes["asset"] * self._n_series <= _BYTES_AT_HAND:
            self._at_hand[start] = storable(result).copy(deep=True)  # A view would hold its base.

    def _part(self, start: int) -> xr.Dataset:
        return self._at_hand[start] if start in self._at_hand else _read(self._used[start])

    def _scratch(self) -> Path:
        return self.folder / f"{uuid.uuid4().hex}{_SUFFIX}.tmp"

    def _pieces(self) -> Iterator[Piece]:
        for start in sorted(self._used):
            yield {"asset": start}, self._part(start)

    def join(self, assets: Sequence[Any]) -> None:
        """Write the output, one part in memory at a time."""
        first = self._part(0)
        names = [n for n, v in first.variables.items() if "asset" in v.dims and n != "asset"]
        whole = first.drop_dims("asset")
        # An update reads all the data again, so what was said of them before no longer counts.
        whole.attrs = {k: v for k, v in first.attrs.items() if k != DATA_WARNINGS} | data_warnings()
        labels = np.array(assets, object if isinstance(assets[0], str) else None)
        whole = whole.assign_coords(asset=("asset", labels, first["asset"].attrs))
        for name in names:
            variable = first.variables[name]
            shape = tuple({**variable.sizes, "asset": len(assets)}.values())
            nothing = np.broadcast_to(np.zeros((), variable.dtype), shape)
            whole[name] = (variable.dims, nothing, variable.attrs)
        whole = whole.set_coords([name for name in names if name in first.coords])
        with naming(self.output, joined := self._scratch()):
            write_pieces(whole, names, self._pieces(), joined)
            flush(joined)  # Here, so that a kill meanwhile leaves nothing beside the output.
        if is_table(self.output) or is_zarr(self.output):
            with opened(joined) as stored, dask.config.set(scheduler=dask.threaded.get):
                write_result(restored(stored).chunk(asset=_SERIES_PER_EXPORT), self.output)
        else:
            with uninterrupted(), atomic_write(self.output) as scratch:
                shutil.move(joined, scratch)

    def clear(self, keep_finished: bool = False) -> None:
        """Remove the parts, and what this or a killed run left half-written, but nothing else."""
        for path in self.folder.glob(f"*{_SUFFIX}.*" if keep_finished else f"*{_SUFFIX}*"):
            path.unlink(missing_ok=True)
        with suppress(OSError):
            self.folder.rmdir()
