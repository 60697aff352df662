"""Checking a Dataset of forecasts, made here or elsewhere, and labelling what is said about it."""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fdes._errors import EstimationWarning, InputError, check_count, warn
from fdes._evaluation.record import WRONG_SIGN, looks_negated
from fdes._intake.book_record import record_of
from fdes._intake.labels import as_labelled, as_series
from fdes._panel.apply import SeriesFunction, map_series
from fdes._panel.inputs import check_levels
from fdes._panel.schema import SAME_AS_Y, Variable

REQUIRED = ("loss", "VaR", "ES")  # Of what is judged; for VaR alone, ES is NaN.
TEXT: Any = np.dtype("U120")  # Fixed width, so that a lazy result can be saved without computing.

SUMMARY = {
    "n_forecasts": Variable((), "number of forecasts with a realised loss", dtype=np.int64),
    "note": Variable((), "why scores are missing or doubtful; empty if they are fine", None, TEXT),
}
SCORES = {
    "hit_rate": Variable((), "share of losses above VaR"),
    "pinball": Variable((), "mean pinball score of VaR; lower is better", SAME_AS_Y),
    "fz0": Variable((), "mean FZ0 score of VaR and ES; lower is better"),
}


@dataclass(frozen=True)
class Forecasts:
    """`loss`, `VaR`, `ES` and perhaps `pit`, in time order along `dim`."""

    arrays: Mapping[str, xr.DataArray]
    dim: str
    horizon: int
    var_alone: bool

    @property
    def batch(self) -> list[Hashable]:
        """Every dimension but time, with alpha last."""
        dims = (dim for array in self.arrays.values() for dim in array.dims)
        return [*dict.fromkeys(dim for dim in dims if dim not in (self.dim, "alpha")), "alpha"]

    def judge(
        self,
        function: SeriesFunction,
        variables: Mapping[str, Variable],
        coords: Mapping[str, list[str]],
    ) -> xr.Dataset:
        """Apply `function` to each series at each level, and label the results."""
        batch = [dim for dim in self.batch if dim not in coords]
        if clash := set(batch) & set(variables):
            raise InputError(f"the dimension {clash.pop()!r} is needed for results; rename it")
        alpha = self.arrays["VaR"]["alpha"].reset_coords(drop=True)
        outputs = {name: (variable.dims, variable.dtype) for name, variable in variables.items()}
        sizes = {dim: len(labels) for dim, labels in coords.items()}
        result = map_series(function, {**self.arrays, "level": alpha}, batch, outputs, sizes)
        units = self.arrays["VaR"].attrs.get("units", "1")
        for name, variable in variables.items():
            result.variables[name].attrs = variable.attrs(units)
        labels = {dim: (dim, names, {"long_name": dim}) for dim, names in coords.items()}
        return result.assign_coords(labels)


def _with_levels(data: xr.Dataset, name: str) -> xr.Dataset:
    """`data` with alpha as a checked dimension of VaR and ES."""
    if "alpha" not in data.coords:
        raise InputError(f"{name} has no alpha; add it, as in .assign_coords(alpha=0.025)")
    levels = check_levels(data["alpha"].values.tolist())
    if data["alpha"].ndim and data["alpha"].dims != ("alpha",):
        raise InputError(f"alpha in {name} must be one number or a dimension of its own")
    data = data.drop_vars("alpha")
    for key in data.data_vars.keys() & {"VaR", "ES"}:
        if "alpha" not in data[key].dims:
            if len(levels) > 1:
                raise InputError(f"{key} in {name} lacks the dimension alpha, which has {levels}")
            data[key] = data[key].expand_dims("alpha", axis=-1)
    attrs = {"long_name": "tail probability", "units": "1"}
    return data.assign_coords(alpha=("alpha", levels, attrs))


def time_dimension(data: xr.Dataset, name: str) -> str:
    dim, own = data.attrs.get("dim", "time"), [d for d in data["loss"].dims if d != "alpha"]
    if dim in own or len(own) == 1:
        return str(dim if dim in own else own[0])
    raise InputError(f"loss in {name} has no dimension {dim!r}, only {own}; set attrs['dim']")


def _in_time_order(array: xr.DataArray, name: str, dim: str) -> xr.DataArray:
    array = as_labelled(array, name, dim, "asset").reset_coords(drop=True)
    times = array.indexes.get(dim)
    if times is not None and times.inferred_type != "string" and not times.is_monotonic_increasing:
        array = array.sortby(dim)
    return as_series(array, name, dim)


def read_forecasts(data: Any, name: str, whole: bool = True) -> Forecasts:
    """The forecasts in `data`, which error messages call `name`.

    A chunk, which is not `whole`, is never refused for its sign: its neighbours may be right.
    """
    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"{name} must be a Dataset with loss, VaR, perhaps ES, and an alpha coordinate, as "
            f"from fdes.forecast or frame.to_xarray().assign_coords(alpha=0.025); "
            f"got {type(data).__name__}"
        )
    data = record_of(data)
    if missing := [key for key in ("loss", "VaR") if key not in data.data_vars]:
        raise InputError(
            f"{name} has no {' or '.join(missing)}; forecasts hold the realised loss and VaR, "
            f"and this holds {', '.join(map(str, data.data_vars)) or 'nothing'}"
        )
    horizon = data.attrs.get("horizon", 1)
    check_count(f"the horizon of {name}", horizon)
    data, dim = _with_levels(data, name), time_dimension(data, name)
    if clash := set(data["VaR"].dims) & {"test", "model", "rival"}:
        raise InputError(f"{name} has the dimension {clash.pop()!r}, which results need; rename it")
    keys = [key for key in (*REQUIRED, "pit") if key in data.data_vars]
    arrays = {key: _in_time_order(data[key], f"{key} in {name}", dim) for key in keys}
    if not all(array.size for array in arrays.values()):
        raise InputError(f"{name} is empty: its sizes are {dict(data.sizes)}")
    # Forecasts of fdes have had their horizon checked, and may have only just begun.
    if "fdes_kind" not in data.attrs and horizon > data.sizes[dim]:
        raise InputError(f"the horizon {horizon:,} exceeds the {data.sizes[dim]:,} rows of {name}")
    if "ES" not in arrays:
        arrays["ES"] = xr.full_like(arrays["VaR"], np.nan)
    if whole:
        _check_sign(arrays["loss"], arrays["VaR"], arrays["ES"], name)
    return Forecasts(arrays, dim, int(horizon), "ES" not in data.data_vars)


def _check_sign(loss: xr.DataArray, var: xr.DataArray, es: xr.DataArray, name: str) -> None:
    """Refuse the return convention at once. In lazy data, each series' `note` tells of it."""
    if any(array.chunks is not None for array in (loss, var, es)) or not (var < 0).any():
        return
    if looks_negated(loss, var, es).sum() > (loss + var).count() / 2:
        raise InputError(
            f"in {name}, {WRONG_SIGN}. Here VaR, ES and loss are all positive when money is "
            "lost: negate VaR and ES, and loss too if it holds returns"
        )


def warn_of_notes(note: xr.DataArray) -> None:
    """One warning that sums up the notes. A lazy result has none to count yet."""
    if note.chunks is None and (counts := Counter(filter(None, note.values.ravel().tolist()))):
        trouble = "; ".join(f"{count} ({text})" for text, count in counts.items())
        trouble = f"of {note.size} track records: {trouble}" if note.size > 1 else note.item()
        noted = (note != "").any([dim for dim in note.dims if dim != "asset"])
        series = note["asset"].values[noted.values] if "asset" in note.dims else ()
        text = f"{trouble}{'' if trouble.endswith('?') else '.'} See `note`."
        warn(text, EstimationWarning, code="doubtful_record", series=series)
