"""Wald tests of linear restrictions on (interval, term) coefficients."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from fdes._errors import InputError, check_choice
from fdes._models.linear.base import LinearModel
from fdes._numerics.density import relative_scale
from fdes._panel.inputs import unpack
from fdes._panel.method import Method, Params
from fdes._panel.per_series import PARAM
from fdes._panel.schema import Schema, Variable, without_prefix
from fdes._panel.series import Task
from fdes._status import Status
from fdes._types import Array

_RECENT = 20
_EVIDENCE = 2.5  # In standard errors.

WALD = Schema(
    {
        "statistic": Variable((), "Wald statistic"),
        "degrees_of_freedom": Variable((), "number of independent restrictions"),
        "p_value": Variable((), "chi-squared p-value"),
        "clustered": Variable((), "whether unfiltered volatility spoils the test", dtype=np.bool_),
    }
)


def _selector(name: str, wanted: Any, labels: list[str], default: list[str]) -> Array:
    """The rows of the identity that pick the `wanted` labels."""
    chosen = default if wanted is None else np.array(wanted, object, ndmin=1).tolist()
    if not chosen or any(label not in labels or chosen.count(label) > 1 for label in chosen):
        raise InputError(f"{name}={chosen!r} must be distinct ones among {labels}")
    return np.eye(len(labels))[[labels.index(label) for label in chosen]]


def _numbers(name: str, values: Any) -> Array:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise InputError(f"{name}={values!r} must hold finite numbers")
    return array


def restrictions(
    params: xr.Dataset, hypothesis: Any, intervals: Any, terms: Any, value: Any
) -> tuple[Array, Array]:
    """R over all the coefficients, and the right-hand side."""
    all_intervals, all_terms = params.interval.values.tolist(), params.term.values.tolist()
    named = isinstance(hypothesis, str)
    across = _selector("intervals", intervals, all_intervals, all_intervals)
    within = _selector("terms", terms, all_terms, (named and all_terms[1:]) or all_terms)
    if named:
        check_choice("hypothesis", hypothesis, ("equal", "zero"))
        if hypothesis == "equal" and len(across) < 2:
            raise InputError("hypothesis='equal' needs two intervals; fit more, or test 'zero'")
        matrix = np.kron(np.diff(across, axis=0) if hypothesis == "equal" else across, within)
    else:
        given, shape = _numbers("hypothesis", hypothesis), (len(across), len(within))
        if not given.any() or (given.shape[-2:] != shape and given.shape[-1:] != (np.prod(shape),)):
            raise InputError(
                f"hypothesis has the shape {given.shape}; each restriction needs weights, not all "
                f"zero, on {shape[0]} intervals by {shape[1]} terms"
            )
        matrix = given.reshape(-1, np.prod(shape)) @ np.kron(across, within)
        if np.linalg.matrix_rank(matrix) < len(matrix):
            raise InputError("hypothesis has a restriction that follows from the others; drop it")
    target = _numbers("value", value)
    if target.shape not in ((), (len(matrix),)):
        raise InputError(f"value must be one number, or one for each of {len(matrix)} restrictions")
    return matrix, target


def is_clustered(x: Array, loss: Array) -> bool:
    """Whether large errors follow large errors, beyond what the covariates `x` explain.

    The rank of each error's size is set against the mean rank of those just before it.
    """
    if len(loss) < 3 * _RECENT:
        return False
    design = np.column_stack([np.ones(len(x)), (x - x.mean(axis=0)) / (x.std(axis=0) + 1e-300)])
    size = np.abs(loss - design @ np.linalg.lstsq(design, loss)[0])
    size /= relative_scale(design @ np.linalg.lstsq(design, size)[0], size.mean())
    rank = np.argsort(np.argsort(size)) - (len(size) - 1) / 2
    terms = rank[_RECENT:] * np.convolve(rank, np.ones(_RECENT), "valid")[:-1]
    return bool(terms.sum() > _EVIDENCE * np.linalg.norm(terms))


def wald_series(
    model: Method, task: Task, matrix: Array, target: Array, arrays: Mapping[str, Array]
) -> dict[str, Any]:
    params = without_prefix(arrays, PARAM + model._tags.core_prefix)
    result = _test(params, matrix, target) | {"clustered": False}
    if model._core is model and params["status"] == Status.OK:
        regression = cast(LinearModel, model)
        sample = regression._sample(unpack(arrays, task)[0], task)
        apart = slice(None, None, task.horizon)  # Outcomes that overlap cluster by construction.
        x = regression._coordinates(params, sample.x)
        result["clustered"] = is_clustered(x[apart], sample.loss[apart])
    return result


def _test(params: Params, matrix: Array, target: Array) -> dict[str, Any]:
    coefficient = params["coefficient"]
    means = slice(-len(coefficient), None)
    covariance = params["covariance"][means, :, means].reshape(coefficient.size, -1)
    used = matrix.any(axis=0)
    matrix, covariance = matrix[:, used], covariance[np.ix_(used, used)]
    variance = matrix @ covariance @ matrix.T
    if not (np.isfinite(variance).all() and (variance.diagonal() > 0).all()):
        return dict.fromkeys(WALD.variables, np.nan)
    scale = np.sqrt(variance.diagonal())
    distance = (matrix @ coefficient.ravel()[used] - target) / scale
    # Intervals that add up to another make some restrictions redundant; those do not count.
    spreads, axes = np.linalg.eigh(variance / np.outer(scale, scale))
    free = spreads > 1e-13 * spreads[-1]
    statistic = np.sum((distance @ axes[:, free]) ** 2 / spreads[free])
    p_value = chdtrc(free.sum(), statistic)
    return {"statistic": statistic, "degrees_of_freedom": float(free.sum()), "p_value": p_value}
