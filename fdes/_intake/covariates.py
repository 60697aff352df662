"""Outside covariates as people have them, made into the `X` of a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdes._errors import InputError, check_choice, note
from fdes._intake.calendars import spacing
from fdes._intake.fdata import grid_points, named_curves
from fdes._intake.grids import axis_of, positions
from fdes._intake.holes import CHECKED, fill_holes, warn_of_holes
from fdes._intake.labels import as_labelled, as_series, check_finite, check_times
from fdes._intake.returns import FROM_LEVELS
from fdes._intake.timing import dated_for, known_before
from fdes._labels import show_label
from fdes._reading.request import listing, quoted

_COLUMN = "_column"


def from_long(table: pd.DataFrame, assets: Sequence[Any], rows: Sequence[str] = ()) -> xr.DataArray:
    """A table with columns of text as (time, column), or as (time, asset, column) if one of them
    names the series. Only the `rows` with these labels are kept."""
    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    if table.empty or len(texts) == table.shape[1]:
        raise InputError("the covariates have no numbers")
    if table.index.is_unique and (varied := [n for n in texts if table[n].nunique() > 1]):
        raise InputError(
            f"the covariate {quoted(varied[0])} holds text; convert it or leave it out"
        )
    for label in rows:
        if not any((table[name] == label).any() for name in texts):
            raise InputError(f"no row of the covariates is labelled {quoted(label)}")
    for name in texts:
        chosen = table[name].isin(rows)
        table = table[chosen.to_numpy()] if chosen.any() else table
    wanted = [str(asset) for asset in assets]
    key = next((name for name in texts if table[name].isin(wanted).any()), None)
    table = table if key is None else table[table[key].isin(wanted).to_numpy()]
    parts = [table] if key is None else [table[(table[key] == a).to_numpy()] for a in wanted]
    for asset, part in zip(wanted, parts, strict=False):
        if part.empty:
            raise InputError(f"the covariates have no rows for {quoted(asset)}")
        if not part.index.is_unique:
            splitter = next((name for name in texts if part[name].nunique() > 1), None)
            if splitter is None:
                date = show_label(part.index[part.index.duplicated()][0])
                raise InputError(f"the covariates have two rows for {date}; keep one")
            raise InputError(
                f"the covariates have a row for each {quoted(splitter)} "
                f"({listing(list(part[splitter].unique()))}); choose with rows= (--covariate-rows)"
            )
    arrays = [_from_frame(part.drop(columns=texts).sort_index()) for part in parts]
    if key is None:
        return arrays[0]
    joined = xr.concat(arrays, "asset", join="outer").assign_coords(asset=list(assets))
    return joined.transpose("time", ...)


def _from_frame(table: pd.DataFrame) -> xr.DataArray:
    names = np.array([str(label) for label in table.columns], object)
    array = as_labelled(table, "the covariates", "time", "asset")
    if table.columns.dtype.kind == "m":
        names = table.columns.to_numpy()
    return array.rename(asset=_COLUMN).assign_coords({_COLUMN: names})


def as_columns(
    array: xr.DataArray, along: Any, kind: str | None, interpolate: bool
) -> xr.DataArray:
    """`array` with `along` last, as the `point` of a curve or the `covariate` among scalars."""
    labels = array[along].values
    grid = labels if labels.dtype.kind in "mM" else positions(labels, kind == "curve")
    if kind is None and (grid is None or len(labels) < 2 or along == "covariate"):
        kind = "scalars"
    array = array.transpose("time", ..., along)
    if kind == "scalars":
        if interpolate:
            raise InputError(
                "only curves are interpolated; give kind='curve' (--covariates-as curve)"
            )
        names = np.array([show_label(label) for label in labels], object)
        return array.rename({along: "covariate"}).assign_coords(covariate=names)
    axis = dict(array[along].attrs) | axis_of(labels)
    if along not in (_COLUMN, "point", "asset"):
        axis.setdefault("long_name", str(along))
    if grid is None:
        grid = np.arange(len(labels))
    elif grid.dtype.kind == "m" and labels.dtype.kind != "m":
        grid = grid / np.timedelta64(1, "m")  # Minutes, as the points of intraday curves are.
        axis["units"] = "minutes"
    curves = (
        array.rename({along: "point"}).assign_coords(point=("point", grid, axis)).sortby("point")
    )
    if not (seen := curves.notnull().any(curves.dims[:-1])).all() and seen.sum() > 1:
        note(f"  Left out {int((~seen).sum())} of the curve's points, which never have a value.")
        curves = curves.isel(point=seen.to_numpy())
    first, last = (show_label(labels[i]) for i in (grid.argmin(), grid.argmax()))
    count = curves.sizes["point"]
    note(f"  Each row is a curve of {count} points, from {first} to {last} (--covariates-as).")
    if interpolate:
        values, count = fill_holes(curves.to_numpy(), grid_points(curves["point"].values))
        note(f"  Interpolated the holes in {count:,} curves.")
        return curves.copy(data=values)
    return curves


@dataclass(frozen=True, eq=False)
class Covariates:
    """Scalars or curves, with "time" first, and how their rows are dated."""

    values: xr.DataArray
    dated: str = "known"

    def beside(self, observed: xr.DataArray) -> xr.DataArray:
        """The `X` of the series whose values `observed` marks."""
        values = self.values
        for dim in set(observed.dims[1:]) & set(values.dims):
            if len(absent := observed.get_index(dim).difference(values.get_index(dim))):
                raise InputError(f"the covariates have nothing for {dim} {quoted(absent[0])}")
            values = values.sel({dim: observed[dim].values}) if dim in values.indexes else values
        X = (known_before if self.dated == "known" else dated_for)(values, observed)
        return X.assign_attrs({CHECKED: 1})

    def report_holes(self, X: xr.DataArray, y: xr.DataArray) -> None:
        if "point" not in X.dims:
            return
        warn_of_holes(X.drop_attrs(deep=False), "point", y)
        seen = self.values.count("point")
        if self.dated == "known" and ((seen > 0) & (seen < X.sizes["point"])).any():
            note("  In a hole, a point keeps its last value for up to a week (see --interpolate).")


def _as_table(values: Any, y: xr.DataArray, dim: str, rows: Sequence[str]) -> xr.DataArray:
    """With "time", any dimensions of `y`, and at most one more."""
    if isinstance(values, pd.DataFrame | pd.Series):
        table = pd.DataFrame(values).infer_objects()
        if table.index.nlevels > 1:
            kinds = [level.inferred_type for level in table.index.levels]
            time = next((i for i, kind in enumerate(kinds) if kind.startswith("date")), 0)
            table = table.reset_index([i for i in range(len(kinds)) if i != time])
        return from_long(
            table,
            y["asset"].values.tolist() if "asset" in y.coords and y["asset"].ndim else [],
            rows,
        )
    array = as_labelled(values, "the covariates", dim, _COLUMN).reset_coords(drop=True)
    if dim not in array.indexes and dim in array.dims:
        array = array.assign_coords({dim: array[dim].values})
    array = array.sortby(dim) if dim in array.dims and array[dim].dtype.kind == "M" else array
    check_times(array, "the covariates", dim)
    return array.rename({dim: "time"}).compute()


def _observed(y: xr.DataArray) -> xr.DataArray:
    """Where `y` has values; for returns also the price that each series began with."""
    observed, times = y.notnull(), y["time"].to_numpy()
    if y.attrs.get("return_kind") not in FROM_LEVELS or len(times) < 2:
        return observed
    step: Any = np.timedelta64(round(spacing(times) * 86400), "s") if times.dtype.kind == "M" else 1
    observed = observed.reindex(time=np.r_[times[:1] - step, times], fill_value=False)
    begun = observed.cumsum("time") > 0
    return observed | (begun.shift(time=-1, fill_value=False) & ~begun)


def side_by_side(arrays: Mapping[Any, xr.DataArray]) -> xr.Dataset:
    """One Dataset, in which no curve is put on another's grid and no table gains its columns."""
    parts = {}
    for name, array in arrays.items():
        if array.sizes.get("covariate") == 1:
            array = array.squeeze("covariate", drop=True)
        for along in {"point", "covariate"} & set(array.dims):
            if sum(along in other.dims for other in arrays.values()) > 1:
                array = array.rename({along: f"{name}_{along}"})
        parts[name] = array
    return xr.Dataset(parts)


def covariates(
    values: Any,
    y: Any,
    *,
    dated: str = "known",
    kind: str | None = None,
    interpolate: bool = False,
    rows: str | Sequence[str] = (),
    dim: str = "time",
) -> Any:
    """The `X` for `y`, with a row for the next period, as ``--covariates`` makes it.

    Parameters
    ----------
    values : scalars or curves by date, as pandas, xarray or scikit-fda. In a long DataFrame, a
        column that names the series of `y` gives each its own rows. Each variable of a Dataset or
        a dict is treated alone, and each of several curves keeps its own grid.
    y : the returns or losses. Lazy ones are computed, to find their gaps.
    dated : "known" if a row is dated by when it became known, as a close is. Each period then gets
        the last values known when it began. "for" if a row is dated by the period that it is for
        and was known before it, as a day-ahead forecast is.
    kind : "curve" or "scalars". By default columns are a curve if their labels are positions:
        ascending numbers or times of day, tenors such as 3M and y10, or ten or more numbered names.
    interpolate : fill the holes of each curve that has half of its points, with straight lines.
    rows : in a long DataFrame, the labels of the rows to use.

    >>> r = fdes.returns(fdes.datasets.load("indices")).sel(time=slice("2014-02", "2018-12-28"))
    >>> X = fdes.covariates(fdes.datasets.load("vix"), r)
    >>> X.values[-1]  # The close of the last day, which serves the next.
    array([28.34])
    >>> risk = fdes.InterquantileRegression().fit(r, X).predict()
    """
    check_choice("dated", dated, ("known", "for"))
    if kind is not None:
        check_choice("kind", kind, ("curve", "scalars"))
    y = as_series(y, "y", dim).compute().transpose(dim, ...).reset_coords(drop=True)
    if dim not in y.indexes:
        raise InputError("y needs dates or row numbers as labels, to tell which row of X is next")
    y = y.rename({dim: "time"})
    observed = _observed(y) if dated == "known" else y.notnull()

    def prepare(given: Any, alone: bool) -> xr.DataArray:
        array = _as_table(given, y, dim, [rows] if isinstance(rows, str) else rows)
        check_finite(array, "the covariates")
        zones = {one["time"].attrs.get("time_zone") for one in (y, array)} - {None}
        if len(zones) > 1:
            raise InputError(f"y and the covariates are in the time zones {zones}; convert one")
        own = [d for d in array.dims if d not in y.dims]
        if alone and array.ndim == 2 and not own and array.dims[1] == "asset":
            own = ["asset"]  # As fdes.read names the columns of any table.
        if len(own) > 1:
            raise InputError(f"the covariates have the dimensions {own} that y lacks; keep one")
        array = as_columns(array, own[0], kind, interpolate) if own else array
        table = Covariates(array.transpose("time", ...), dated)
        X = table.beside(observed).isel(time=slice(observed.sizes["time"] - y.sizes["time"], None))
        table.report_holes(X, y)
        return X.rename(time=dim).rename(None if "covariate" in X.dims else array.name)

    if isinstance(values := named_curves(values), Mapping):
        alone = not isinstance(values, xr.Dataset)
        return side_by_side({name: prepare(one, alone) for name, one in values.items()})
    return prepare(values, True)
