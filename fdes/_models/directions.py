"""The directions along which `grid` moves covariates: each curve's main shapes, and each scalar."""

import numpy as np

from fdes._numerics.curves import covariance
from fdes._numerics.linear import project
from fdes._panel.layout import Layout
from fdes._panel.series import Axes, Seen
from fdes._types import Array

MOST_SHAPES = 3


def _shape_counts(columns: Layout, coordinates: int) -> list[int]:
    each = coordinates // max(len(columns.blocks), 1)
    return [min(each, len(block), MOST_SHAPES) for block in columns.blocks]


def direction_names(columns: Layout, coordinates: int) -> tuple[str, ...]:
    """`coordinates` counts those of all the curves; with none, each column moves on its own."""
    if not coordinates:
        return columns.names
    counted = zip(columns.blocks, _shape_counts(columns, coordinates), strict=True)
    shapes = (columns.qualified(b, f"PC{i + 1}") for b, count in counted for i in range(count))
    return (*shapes, *columns.scalars)


def _principal_shapes(spread: Array, matrix: Array, count: int) -> tuple[Array, Array]:
    """The map to the semimetric's principal scores, and the mean curve for a unit of each."""
    variances, axes = np.linalg.eigh(matrix.T @ spread @ matrix)
    variances, to_scores = variances[::-1][:count], matrix @ axes[:, ::-1][:, :count]
    moving = variances > 1e-13 * variances[0]
    shapes = to_scores.T @ spread * (moving / np.where(moving, variances, 1))[:, None]
    # A direction's sign is arbitrary: let a positive score raise the curve where it moves most.
    signs = np.where(shapes[np.arange(count), np.abs(shapes).argmax(axis=1)] < 0, -1.0, 1.0)
    return to_scores * signs, shapes * signs[:, None]


def directions_of(
    columns: Layout, x: Array, today: Array, matrix: Array | None, coordinates: int
) -> Axes:
    """From complete training rows, today's row, and the curves' map to coordinates if any."""
    center, steps = x.mean(axis=0), np.eye(columns.width)
    directions = scoring = steps
    if matrix is not None:
        moves, scores = [], []
        counts = _shape_counts(columns, coordinates)
        for (own, _), count in zip(columns.placed(), counts, strict=True):
            to_scores, shapes = _principal_shapes(covariance(x[:, own]), matrix[own], count)
            moves.append(shapes @ steps[own])
            scores.append(steps[:, own] @ to_scores)
        directions = np.vstack([*moves, steps[columns.n_points :]])
        scoring = np.hstack([*scores, steps[:, columns.n_points :]])
    moved = x - center
    spread = np.sqrt(np.einsum("ij,ij->j", moved, moved) / len(moved))
    weight = np.divide(1, spread, out=np.zeros(len(spread)), where=spread > 1e-10 * np.abs(center))
    furthest = np.sqrt(np.einsum("ij,ij,j->i", moved, moved, weight**2).max())
    seen = Seen(scoring, weight, furthest, (today - center) @ scoring)
    return Axes(center, directions, moved if matrix is None else project(moved, scoring), seen)
