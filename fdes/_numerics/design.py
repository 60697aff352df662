"""The design matrix of a linear model, checked for rank and kept well conditioned."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fdes._numerics.columns import (
    centered_columns,
    cholesky_until_dependent,
    combine,
    cross,
    first_constant,
    move_intercepts,
)
from fdes._numerics.quantile_fit import fit_quantiles
from fdes._status import Failure, Status
from fdes._types import Array

_UNEXPLAINED = 1e-12  # The least share of a column's variance that the others must leave.


class Design:
    """An intercept and the covariates in `rows` (n, p).

    Coefficients that go in or come out describe the covariates as given, intercept first.
    Inference is done on `orthonormal` columns, where units and offsets cost no digits, and
    carried back by `restore`.
    """

    def __init__(self, rows: Array, names: Sequence[str] | None = None) -> None:
        self.n, self.k = rows.shape[0], rows.shape[1] + 1
        if self.n <= self.k:
            raise Failure(
                Status.TOO_SHORT,
                f"{self.n} complete rows are too few for {self.k} terms; "
                "give more rows or fewer covariates",
                blames_input=True,
            )
        rows = np.ascontiguousarray(rows, float)
        self.columns, self.center = centered_columns(rows if rows.flags.writeable else rows.copy())
        gram = cross(self.columns, self.columns) / self.n
        self._factor, dependent = cholesky_until_dependent(gram, _UNEXPLAINED)
        constant = first_constant(gram, self.center)
        if max(dependent, constant) >= 0:
            names = names or [f"x{j}" for j in range(1, self.k)]
            message = self._diagnose(gram, constant, dependent, names)
            raise Failure(Status.COLLINEAR, message, blames_input=True)

    def _diagnose(self, gram: Array, constant: int, dependent: int, names: Sequence[str]) -> str:
        if constant >= 0:
            kind = "a column of ones" if self.center[constant] == 1 else "constant"
            name = names[constant]
            return f"covariate {name!r} is {kind}; drop it, as the intercept is added for you"
        earlier = slice(dependent)
        share = np.linalg.solve(self._factor[earlier, earlier].T, self._factor[dependent, earlier])
        spread = np.sqrt(gram.diagonal())
        involved = np.abs(share[1:]) * spread[1:dependent] > 1e-4 * spread[dependent]
        others = (
            ", ".join(repr(names[j]) for j in np.flatnonzero(involved).tolist()) or "the intercept"
        )
        return f"covariate {names[dependent - 1]!r} is collinear with {others}; drop one of them"

    @cached_property
    def _whitener(self) -> Array:
        scale = self._factor.diagonal()
        return np.linalg.inv(self._factor / scale[:, None]) / scale

    @cached_property
    def orthonormal(self) -> Array:
        """(term, row) columns that span the design and whose mean products are the identity."""
        return combine(self.columns, self._whitener)

    @cached_property
    def restore(self) -> Array:
        """The matrix that turns coefficients on `orthonormal` into those of the covariates."""
        matrix = self._whitener.T.copy()
        matrix[0] -= self.center @ matrix[1:]
        return matrix

    def restore_covariance(self, covariance: Array) -> Array:
        """A covariance of stacked orthonormal coefficients, as (equation, term) squared."""
        blocks = covariance.reshape(-1, self.k, len(covariance) // self.k, self.k)
        return np.einsum("ti,aibj->atbj", self.restore, blocks @ self.restore.T)

    def _centered(self, coefficients: Array) -> Array:
        moved = np.array(coefficients, dtype=float, order="C")
        move_intercepts(moved, self.center, 0.0, 1.0)
        return moved

    def quantiles(
        self, y: Array, levels: Array, weights: Array | None = None, start: Array | None = None
    ) -> Array:
        """Exact (level, term) quantile-regression coefficients; `start` only saves time."""
        return fit_quantiles(self.columns, self.center, y, levels, weights, start)

    def fitted(self, coefficients: Array) -> Array:
        """(level, row) values of (level, term) coefficients."""
        return combine(self.columns, self._centered(coefficients))

    def residuals(self, y: Array, coefficients: Array) -> Array:
        """(level, row) residuals, exactly zero for the rows that a plane passes through."""
        gap = y - self.fitted(coefficients)
        size = combine(np.abs(self.columns), np.abs(self._centered(coefficients)))
        offset = (np.abs(coefficients[:, 1:] * self.center)).sum(axis=1, keepdims=True)
        gap[np.abs(gap) <= 4e-15 * (size + size.mean(axis=1, keepdims=True) + offset)] = 0.0
        return gap
