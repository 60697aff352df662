"""Distances between curves.

Each semimetric learns a linear map from a curve to a few coordinates, whose Euclidean distance
is the semimetric, so that curves are projected once. Integrals use trapezoid weights on the
curve's own grid. Wherever a semimetric is taken, a function ``f(curves, grid, loss)`` that
returns such a map as a ``(points, coordinates)`` matrix will do too. A kernel also takes any
distance ``f(a, b)`` between two sets of curves, such as scikit-fda's ``l1_distance``.
"""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from fdes._errors import InputError, check_count, check_number
from fdes._intake import fdata, grids
from fdes._numerics import curves as curve_loops
from fdes._settings import Custom, Settings, show
from fdes._types import Array

__all__ = ["L2", "PCA", "PLS", "Fourier", "Path", "Semimetric", "Spline"]

# Relative size below which a component is rounding noise, and is given no weight.
_NEGLIGIBLE = 1e-13


class Semimetric(Settings, ABC):
    """The base class. A subclass implements `learn`.

    >>> class Latest(fdes.semimetrics.Semimetric):
    ...     def learn(self, curves, grid, loss):
    ...         return np.eye(len(grid))[:, -1:]
    >>> model = fdes.FunctionalKernel(semimetric=Latest(), lags=5)
    """

    @abstractmethod
    def learn(self, curves: Array, grid: Array, loss: Array) -> Array:
        """The ``(points, coordinates)`` map, from ``(n, points)`` training curves and losses."""

    def _size(self, grid: Array) -> int:
        """The most coordinates that `learn` gives; raises InputError if the grid will not do."""
        return len(grid)


def _principal_map(spread: Array, transform: Array, n_components: int) -> Array:
    """The map to the leading principal components of transformed curves, from their covariance."""
    return curve_loops.principal_map(spread, transform, n_components, _NEGLIGIBLE)


@dataclass(frozen=True)
class L2(Semimetric):
    """The root of the integrated squared difference between two curves.

    >>> fdes.semimetrics.L2().learn(np.zeros((5, 3)), np.arange(3.0), np.zeros(5)).diagonal() ** 2
    array([0.5, 1. , 0.5])
    """

    def learn(self, curves: Array, grid: Array, loss: Array) -> Array:
        return np.diag(np.sqrt(grids.trapezoid_weights(grid)))


@dataclass(frozen=True)
class _Components(Semimetric):
    n_components: int = 3

    def _validate(self) -> None:
        check_count("n_components", self.n_components)

    def _size(self, grid: Array) -> int:
        if self.n_components > len(grid):
            raise InputError(
                f"n_components={self.n_components} exceeds the {len(grid)} points of a curve; "
                "ask for fewer components or longer curves"
            )
        return self.n_components


@dataclass(frozen=True)
class PCA(_Components):
    """The distance between scores on the leading centred principal components.

    >>> fdes.semimetrics.PCA(2)
    PCA(n_components=2)
    """

    def learn(self, curves: Array, grid: Array, loss: Array) -> Array:
        transform = L2().learn(curves, grid, loss)
        return _principal_map(curve_loops.covariance(curves), transform, self._size(grid))


@lru_cache(maxsize=16)
def _path_transform(decay: float, grid: tuple[float, ...]) -> Array:
    discount = decay ** np.arange(len(grid), 0.0, -1)
    cumulate = np.tril(np.ones((len(grid), len(grid))))
    return discount[:, None] * cumulate * np.sqrt(grids.trapezoid_weights(np.array(grid)))


@dataclass(frozen=True)
class Path(_Components):
    """Principal components of the recent path, for a history of returns.

    The return at lag j is weighted by ``decay ** j``, and the weighted returns are cumulated from
    the latest backwards. The leading components are then a recent trend and a recent reversal.

    >>> fdes.semimetrics.Path()
    Path(n_components=2, decay=0.9)
    """

    n_components: int = 2
    decay: float = 0.9

    def _validate(self) -> None:
        super()._validate()
        check_number("decay", self.decay, 0, 1, "(]")

    def learn(self, curves: Array, grid: Array, loss: Array) -> Array:
        return self._from_covariance(curve_loops.covariance(curves), grid)

    def _from_covariance(self, spread: Array, grid: Array) -> Array:
        transform = _path_transform(self.decay, tuple(grid.tolist()))
        return _principal_map(spread, transform, self._size(grid))


@dataclass(frozen=True)
class PLS(_Components):
    """The distance between partial-least-squares scores against the loss.

    >>> fdes.semimetrics.PLS(2)
    PLS(n_components=2)
    """

    def learn(self, curves: Array, grid: Array, loss: Array) -> Array:
        root = np.sqrt(grids.trapezoid_weights(grid))
        covariance = curve_loops.covariance(curves) * np.outer(root, root)
        cross = (loss - loss.mean()) @ curves * root / len(loss)
        floor = _NEGLIGIBLE * np.trace(covariance)
        deflate, rotations = np.eye(len(grid)), np.zeros((len(grid), self._size(grid)))
        for i in range(self.n_components):
            if cross @ cross <= floor * loss.var():
                break
            rotation = deflate @ cross / np.linalg.norm(cross)
            loading = covariance @ rotation / (rotation @ covariance @ rotation)
            deflate -= np.outer(rotation, loading)
            cross = cross - loading * np.linalg.norm(cross)
            rotations[:, i] = rotation
        return root[:, None] * rotations


@dataclass(frozen=True)
class _Basis(Semimetric):
    """The exact L2 distance between derivatives of least-squares fits in a basis."""

    derivative: int = 1
    n_basis: int | None = None
    # The map depends on the grid alone. It travels with the settings, sparing workers scikit-fda.
    _maps: dict[bytes, Array] = field(default_factory=dict, init=False, repr=False, compare=False)

    def _validate(self) -> None:
        check_count("derivative", self.derivative, 0)

    @abstractmethod
    def _evaluate(self, grid: Array) -> tuple[Array, Array]:
        """The basis on the grid, and its derivatives at quadrature nodes times root weights."""

    def _map(self, grid: Array) -> Array:
        grid = np.asarray(grid, float)
        if (key := grid.tobytes()) not in self._maps:
            values, slopes = self._evaluate(grid)
            if np.linalg.matrix_rank(values) < values.shape[1]:
                raise InputError(
                    f"n_basis={values.shape[1]} is more than the curves' {len(grid)} points can "
                    "determine; lower it"
                )
            self._maps[key] = np.linalg.pinv(values).T @ np.linalg.qr(slopes).R.T
        return self._maps[key]

    def _size(self, grid: Array) -> int:
        if len(grid) < 3:
            raise InputError(f"{self} needs curves of at least 3 points; these have {len(grid)}")
        return self._map(grid).shape[1]

    def learn(self, curves: Array, grid: Array, loss: Array) -> Array:
        return self._map(grid).copy()


def _gauss_rule(grid: Array, spans: int, order: int) -> tuple[Array, Array]:
    """Nodes and root weights of a Gauss rule on each of `spans` equal parts of the range."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    edges, step = np.linspace(grid[0], grid[-1], spans + 1, retstep=True)
    places = edges[:-1, None] + step * (nodes + 1) / 2
    return places.ravel(), np.sqrt(np.tile(step * weights / 2, spans))[:, None]


@dataclass(frozen=True)
class Spline(_Basis):
    """The L2 distance between derivatives of least-squares B-spline fits, integrated exactly.

    The splines have order ``derivative + 3`` and equally spaced knots. By default there is an
    interior knot for every third point, as in Ferraty and Vieu (2006), and at most 20.

    >>> fdes.semimetrics.Spline(derivative=1, n_basis=8)
    Spline(derivative=1, n_basis=8)
    """

    def _validate(self) -> None:
        super()._validate()
        if self.n_basis is not None:
            check_count("n_basis", self.n_basis, self.derivative + 3)

    def _evaluate(self, grid: Array) -> tuple[Array, Array]:
        order = self.derivative + 3
        knots = max(0, min(len(grid) // 3, (len(grid) - order - 1) // 2, 20))
        n_basis = self.n_basis or order + knots
        nodes, roots = _gauss_rule(grid, n_basis - order + 1, order)
        values, slopes = fdata.spline_basis(grid, nodes, n_basis, self.derivative)
        return values, roots * slopes


@dataclass(frozen=True)
class Fourier(_Basis):
    """The L2 distance between derivatives of least-squares Fourier fits, integrated exactly.

    The period is the curve's range. `n_basis` is odd, and 7 by default.

    >>> fdes.semimetrics.Fourier(n_basis=5)
    Fourier(derivative=0, n_basis=5)
    """

    derivative: int = 0

    def _validate(self) -> None:
        super()._validate()
        if self.n_basis is not None:
            check_count("n_basis", self.n_basis, 3)
            if self.n_basis % 2 == 0:
                raise InputError(f"n_basis={self.n_basis} must be odd: a constant, then pairs")

    def _evaluate(self, grid: Array) -> tuple[Array, Array]:
        n_basis = self.n_basis or max(3, min(7, len(grid) // 2 * 2 - 1))
        nodes, roots = _gauss_rule(grid, n_basis, 16)
        values, slopes = fdata.fourier_basis(grid, nodes, n_basis, self.derivative)
        return values, roots * slopes


def _is_distance(value: Any) -> bool:
    """Whether this is a function of two sets of curves, rather than of (curves, grid, loss)."""
    if hasattr(value, "learn") or not callable(value):
        return False
    try:
        parameters = list(inspect.signature(value).parameters.values())
    except (TypeError, ValueError):
        return False
    placed = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    is_map = len(placed) > 2 and (placed[1].name == "grid" or placed[2].name == "loss")
    return len(placed) >= 2 and sum(p.default is p.empty for p in placed) <= 2 and not is_map


def _check(value: Any, distances: bool = False) -> None:
    if isinstance(value, type) or not (isinstance(value, Semimetric | Custom) or callable(value)):
        raise InputError(
            f"semimetric={value!r} must be one of fdes.semimetrics, such as PCA(3), a function "
            "f(curves, grid, loss) that returns a matrix, or for a kernel a distance f(a, b)"
        )
    if _is_distance(value) and not distances:
        raise InputError(
            f"{show(value)} gives distances, and here coordinates are needed; use it in a "
            "FunctionalKernel, or take one of fdes.semimetrics"
        )


def _size(semimetric: Any, grid: Array) -> int:
    """How many coordinates to reserve, before any data are seen."""
    return semimetric._size(grid) if isinstance(semimetric, Semimetric) else len(grid)


def _learn(semimetric: Any, curves: Array, grid: Array, loss: Array) -> Array:
    """The map of any semimetric, a user's included, with exactly `_size` columns."""
    if isinstance(semimetric, Custom):
        raise semimetric.refusal()
    if _is_distance(semimetric):  # It has no map; `grid` moves along the curves' main shapes.
        semimetric = L2()
    if type(semimetric).__module__ == __name__:
        return semimetric.learn(curves, grid, loss)
    learn: Callable[..., Any] = getattr(semimetric, "learn", semimetric)
    # The curves are views of the data, which a user's code might change.
    matrix = np.asarray(learn(curves.copy(), grid, loss.copy()), dtype=float)
    if matrix.ndim != 2 or len(matrix) != len(grid) or not np.isfinite(matrix).all():
        raise InputError(
            f"a semimetric must return a finite ({len(grid)}, coordinates) matrix; "
            f"got the shape {matrix.shape}"
        )
    size = _size(semimetric, grid)
    if matrix.shape[1] > size:  # The same distances, in no more coordinates than points.
        return np.linalg.qr(matrix.T).R.T
    return (
        matrix if matrix.shape[1] == size else np.pad(matrix, ((0, 0), (0, size - matrix.shape[1])))
    )
