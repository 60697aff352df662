"""Sample expectiles and Hill's estimator, for a series or a panel."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from fdes._errors import EstimationWarning, InputError, check_count, warn
from fdes._intake.labels import as_labelled, check_finite
from fdes._numerics.expectiles import ExpectileCurve
from fdes._numerics.extrapolation import top
from fdes._panel.apply import SeriesFunction, map_series
from fdes._types import Array


def _read(values: Any, name: str, dim: str) -> xr.DataArray:
    """A sample, in which order and repeated labels do not matter."""
    array = as_labelled(values, name, dim, "asset")
    if dim not in array.dims:
        raise InputError(f"{name} has no dimension {dim!r}, only {array.dims}; name it with dim=")
    if not array.size:
        raise InputError(f"{name} is empty")
    check_finite(array, name)
    return array


def _sorted(arrays: Mapping[str, Array]) -> ExpectileCurve | None:
    """The observations of one series, or None if it has none."""
    if np.isinf(arrays["y"]).any():
        raise InputError("the sample holds an infinite value; use NaN for a gap")
    seen = ~np.isnan(arrays["y"])
    weights = arrays["weights"][seen] if "weights" in arrays else None
    if weights is not None and not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError("weights must be finite and not negative wherever y has a value")
    if not seen.any() or (weights is not None and not weights.any()):
        return None
    return ExpectileCurve.of(arrays["y"][seen], weights)


def _along(
    function: SeriesFunction, inputs: dict[str, xr.DataArray], dim: str, name: str, labels: Array
) -> xr.DataArray:
    """The function's "value" for each series, along a new dimension unless `labels` is a scalar."""
    batch = [d for d in inputs["y"].dims if d != dim]
    if name in batch:
        raise InputError(f"the sample has the dimension {name!r}, which results need; rename it")
    result = map_series(function, inputs, batch, {"value": ((name,), float)}, {name: labels.size})
    array = result["value"].assign_coords({name: labels.ravel()})
    return array if labels.ndim else array.squeeze(name)


def _expectiles(levels: Array, arrays: Mapping[str, Array]) -> dict[str, Any]:
    sample = _sorted(arrays)
    return {"value": np.nan if sample is None else sample(1 - levels)}


def _matching_weights(weights: Any, y: xr.DataArray, dim: str) -> xr.DataArray:
    array = _read(weights, "weights", dim)
    if extra := set(array.dims) - set(y.dims):
        raise InputError(f"weights has the dimension {extra.pop()!r}, which y lacks")
    try:
        return xr.align(y, array, join="left")[1]
    except ValueError:
        raise InputError(
            f"weights {dict(array.sizes)} does not match y {dict(y.sizes)}; "
            "give one weight for each observation"
        ) from None


def expectile(y: Any, levels: Any, *, weights: Any = None, dim: str = "time") -> xr.DataArray:
    """Exact sample expectiles (Newey and Powell 1987), for any number of levels from one sort.

    The expectile ξ at level τ solves ``τ Σ w (y − ξ)₊ = (1 − τ) Σ w (ξ − y)₊``.

    Parameters
    ----------
    y : a sample along `dim`; other dimensions are a panel. NaN is skipped.
    levels : one level in (0, 1), or a list, which gives the dimension `level`. 0.5 is the mean.
    weights : a weight for each observation, on any scale; equal by default.

    >>> fdes.expectile([1.0, 2.0, 6.0], [0.5, 0.8]).values
    array([3. , 4.5])
    """
    try:
        tau = np.array(levels, dtype=float)
    except (TypeError, ValueError):
        tau = np.array(np.nan)
    if tau.ndim > 1 or not tau.size or not ((tau > 0) & (tau < 1)).all():
        raise InputError(f"levels={levels!r} must be a number in (0, 1) or a list of them")
    inputs = {"y": _read(y, "y", dim)}
    if weights is not None:
        inputs["weights"] = _matching_weights(weights, inputs["y"], dim)
    result = _along(partial(_expectiles, tau.ravel()), inputs, dim, "level", tau)
    _warn_of_gaps(result, "the series has no observation with a positive weight")
    units = inputs["y"].attrs.get("units", "1")
    return result.rename("expectile").assign_attrs(long_name="expectile", units=units)


def _hill(k: Array, arrays: Mapping[str, Array]) -> dict[str, Any]:
    sample = _sorted(arrays)
    return {"value": np.nan if sample is None else top(sample, k).tail_index}


def check_tail_sizes(k: Any) -> Array:
    """`k` as an array of whole numbers, with no dimension if it is one number."""
    sizes = np.array(k, dtype=object)
    if sizes.ndim > 1 or not sizes.size:
        raise InputError(f"k={k!r} must be a whole number or a list of them")
    # One of each type, and the least, speak for a long list.
    for size in {type(size): size for size in sizes.flat}.values():
        check_count("k", size)
    check_count("k", min(sizes.flat))
    if max(sizes.flat) > np.iinfo(np.int64).max:
        raise InputError(f"k={max(sizes.flat)} is more than any sample holds")
    return sizes.astype(np.int64)


def hill(losses: Any, k: Any, *, dim: str = "time") -> xr.DataArray:
    """The tail index of Hill (1975): the mean log ratio of the k largest losses to the next.

    Moments of order below 1 / index are finite. The result is NaN, with a warning, where the
    threshold is not positive, most of the k losses equal it, or the sample has no more than k.

    Parameters
    ----------
    losses : a sample along `dim`, positive when money is lost: pass ``-returns``. NaN is skipped.
    k : a number of losses, or a list or range, which gives the dimension `k`.

    >>> round(fdes.hill(np.exp([0.0, 1.0, 1.2, 1.4]), 2).item(), 6)
    0.3
    """
    sizes = check_tail_sizes(k)
    inputs = {"y": _read(losses, "losses", dim)}
    result = _along(partial(_hill, sizes.ravel()), inputs, dim, "k", sizes)
    _warn_of_gaps(result, "k is too large for a positive threshold, or the losses are tied with it")
    return result.rename("tail_index").assign_attrs(long_name="Hill's tail index", units="1")


def _warn_of_gaps(result: xr.DataArray, cause: str) -> None:
    if result.chunks is None and (missing := int(np.isnan(result.values).sum())):
        warn(f"of {result.size} estimates, {missing} missing: {cause}", EstimationWarning)
