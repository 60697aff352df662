"""Running a function of one series over a panel, at once or through dask."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from fdes._intake.labels import whole_along
from fdes._panel.blas import serial_blas
from fdes._types import Array

SeriesFunction = Callable[[dict[str, Array]], Mapping[str, Any]]
Outputs = Mapping[str, tuple[tuple[Hashable, ...], type]]


def _run_block(
    function: SeriesFunction,
    batch: Sequence[Hashable],
    free: Sequence[Hashable],
    input_dims: Mapping[str, tuple[Hashable, ...]],
    outputs: Outputs,
    sizes: Mapping[Hashable, int],
    *blocks: Array,
) -> dict[str, Array]:
    here = dict(sizes)
    for dims, block in zip(input_dims.values(), blocks, strict=True):
        here.update((d, n) for d, n in zip(dims, block.shape, strict=True) if d in free)
    results: dict[str, Array] = {
        name: np.empty([here[dim] for dim in (*batch, *dims)], dtype)
        for name, (dims, dtype) in outputs.items()
    }
    axes = [[i for i, dim in enumerate(batch) if dim in dims] for dims in input_dims.values()]
    with serial_blas():
        for index in np.ndindex(*(here[dim] for dim in batch)):
            arrays = (
                np.asarray(block[tuple(index[i] for i in own)], order="C")
                for block, own in zip(blocks, axes, strict=True)
            )
            values = function(dict(zip(input_dims, arrays, strict=True)))
            for name, result in results.items():
                result[(*index, ...)] = values[name]
    return results


def _run_lazily(
    run: Callable[..., dict[str, Array]],
    arrays: Sequence[xr.DataArray],
    free: Sequence[Hashable],
    batch: Sequence[Hashable],
    outputs: Outputs,
    sizes: Mapping[Hashable, int],
) -> dict[str, Any]:
    import dask.array as da

    indexed: list[Any] = []
    for array in arrays:
        indexed += [da.asarray(array.data), array.dims]
    # Each block is a dict of arrays, from which one cheap layer for each output picks.
    blocks = da.blockwise(
        run, tuple(free), *indexed, concatenate=True, token="fdes", meta=np.empty((0,) * len(free))
    )
    return {
        name: da.blockwise(
            partial(_pick, name),
            (*batch, *dims),
            blocks,
            tuple(free),
            new_axes={dim: sizes[dim] for dim in dims if dim not in free},
            token=name,
            meta=np.empty((0,) * (len(batch) + len(dims)), dtype),
        )
        for name, (dims, dtype) in outputs.items()
    }


def _pick(name: str, block: Mapping[str, Array]) -> Array:
    return block[name]


def map_series(
    function: SeriesFunction,
    inputs: Mapping[str, xr.DataArray],
    batch: Sequence[Hashable],
    outputs: Outputs,
    sizes: Mapping[Any, int] | None = None,
    split: Hashable | None = None,
) -> xr.Dataset:
    """Call `function` once for each position along the `batch` dimensions; lazy if an input is.

    It gets a dict of contiguous arrays, each with its other dimensions in their own order, and
    returns a mapping with the names of `outputs`, which gives each one's dimensions after the
    batch and its dtype. `sizes` has the lengths of the outputs' own dimensions. Inputs must be
    aligned already, and may lack batch dimensions. `split` names one more dimension, which every
    output has, along which the work may be cut into chunks. Only batch labels are attached.
    For worker processes `function` should be a partial of a module-level function.
    """
    free = [*batch] if split is None else [*batch, split]
    arrays = {
        name: whole_along(array, *(dim for dim in array.dims if dim not in free)).transpose(
            *(dim for dim in batch if dim in array.dims), ...
        )
        for name, array in inputs.items()
    }
    lengths = {**{d: n for a in arrays.values() for d, n in a.sizes.items()}, **(sizes or {})}
    dims = {name: array.dims for name, array in arrays.items()}
    run = partial(_run_block, function, tuple(batch), free, dims, dict(outputs), lengths)
    if any(array.chunks is not None for array in arrays.values()):
        results = _run_lazily(run, list(arrays.values()), free, batch, outputs, lengths)
    else:
        results = run(*(array.values for array in arrays.values()))
    coords = {
        name: coord.variable
        for array in reversed(arrays.values())
        for name, coord in array.coords.items()
        if set(coord.dims) <= set(batch)
        and name not in outputs
        and name not in lengths.keys() - batch
    }
    return xr.Dataset(
        {name: ((*batch, *dims), results[name]) for name, (dims, _) in outputs.items()}, coords
    )
