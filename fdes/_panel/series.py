"""What a model sees: one series as NumPy arrays, the task, and the queries."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import block_diag

from fdes._numerics.linear import project
from fdes._panel.layout import Layout
from fdes._types import Array

CONFIDENCE = 0.9
_UNFAMILIAR = 1.5
# The inputs that pooling adds to a panel.
POOL_MOVES, POOL_COEFFICIENTS, POOL_TRAITS = "pool_moves", "pool_coefficients", "pool_traits"
NEXT_DAY = "next_day"  # The input that says when the period after the data ends.

Built = TypeVar("Built")


@dataclass(frozen=True, eq=False)
class Task:
    """What is asked, the same for every series of a panel."""

    alpha: Array
    tail: str = "lower"
    layout: Layout = field(default_factory=Layout)  # Of the user's X.
    horizon: int = 1
    inference: bool = True  # False when nobody will read standard errors, as in a forecast.
    context: tuple[str, ...] = ()  # Names of the columns of Series.context.
    confidence: float = CONFIDENCE  # The coverage of limits.
    days: Array | None = None  # The panel's calendar in days since 1970, if it has dates.
    pooled: bool = False

    @property
    def sign(self) -> float:
        """``y = sign * loss``."""
        return -1.0 if self.tail == "lower" else 1.0


@dataclass(frozen=True, eq=False)
class Series:
    """The T valid observations of one series, in time order.

    The matrices have T + 1 rows: row t holds what was known before ``loss[t]``, and the last row
    is for the period after the data. They may hold NaN.
    """

    loss: Array  # One-period losses, from which histories and volatility are built.
    target: Array  # What is predicted at t: the loss of the periods t .. t + horizon - 1.
    X: Array  # The user's covariates; no columns when X was omitted.
    supplied: Array  # Series from the model's settings; see Supplied.
    n_train: int  # Parameters come from this many observations; later ones only move the state.
    horizon: int = 1
    context: Array | None = None  # Scalars that a wrapper adds to the covariates.
    resample: Array | None = None  # In a bootstrap, the rows drawn, with repeats.
    days: Array | None = None  # (T,) the date of each observation.
    moves: Array | None = None  # (T, k) the pooled panel's common moves at the end of each.
    shared: Array | None = None  # The pooled panel's coefficients.
    shared_traits: Array | None = None  # Its weight for each trait of X, by epoch.
    ends: Array | None = None  # (T,) when the period after each observation was expected to end.
    n_assumed: int = 0  # Of the last rows of X, which only repeat the latest known one.
    whole: "Series | None" = None  # The series that this one is the beginning of.
    sum_per_target: float = 1.0  # Behind a filter, the horizon's sum has a scale of its own.

    @classmethod
    def of(cls, loss: Array, X: Array, supplied: Array, horizon: int = 1, **more: Any) -> Self:
        target = loss
        if horizon > 1:
            padded = np.concatenate([loss, np.full(horizon, np.nan)])
            target = sum(sliding_window_view(padded, horizon)[:-1].T, np.zeros(len(loss)))
        return cls(loss, target, X, supplied, len(loss), horizon, **more)

    @property
    def n_complete(self) -> int:
        """How many training targets were complete when training ended."""
        return max(self.n_train - self.horizon + 1, 0)

    @property
    def latest_X(self) -> Array:
        """The row of X for the period after the data, or else the last one without a hole."""
        complete = np.flatnonzero(~np.isnan(self.X).any(axis=1))
        return self.X[complete[-1] if len(complete) else -1]

    @property
    def pool_dates(self) -> int:
        """How many of the pooled panel's dates had passed when training ended."""
        return 0 if self.moves is None else int(self.moves[self.n_train - 1, 0])

    @property
    def counts(self) -> Array:
        """How often each training observation counts in a likelihood.

        A bootstrap reweights the terms and keeps a recursion in time order, as Gonçalves and White
        (2004) do: short blocks laid end to end would destroy the persistence being estimated.
        """
        if self.resample is None:
            return np.ones(self.n_train)
        return np.bincount(self.resample, minlength=self.n_train).astype(float)

    def training_rows(self) -> Array:
        """The rows to learn from. Models take their (covariate, target) pairs from these alone."""
        return np.arange(self.n_complete) if self.resample is None else self.resample

    def window(self, start: int, trained: int, stop: int) -> "Series":
        """Observations `start` to `stop`, of which those before `trained` are for training."""
        return Series(
            self.loss[start:stop],
            self.target[start:stop],
            self.X[start : stop + 1],
            self.supplied[start : stop + 1],
            trained - start,
            self.horizon,
            days=None if self.days is None else self.days[start:stop],
            moves=None if self.moves is None else self.moves[start:stop],
            shared=self.shared,
            shared_traits=self.shared_traits,
            ends=None if self.ends is None else self.ends[start:stop],
            whole=None if start else self.whole or self,
        )

    @cached_property
    def _built(self) -> dict[Hashable, Any]:
        return {}

    def from_the_past(self, key: Hashable, build: Callable[["Series"], Built]) -> Built:
        """`build` of the whole series, kept so that expanding windows need not each repeat it.

        Only for what uses no parameters, and at each row nothing but the rows before it.
        """
        whole = self.whole or self
        if key not in whole._built:
            whole._built[key] = build(whole)
        return whole._built[key]


@dataclass(frozen=True, eq=False)
class Queries:
    """Where to predict: as of each of `rows`, unless a scenario replaces the covariates."""

    rows: Array  # (m,) positions in the series, from n_train to T.
    history: Array | None = None  # (m, lags) scenario histories in the units of y, oldest first.
    X: Array | None = None  # (m, width) scenario values of the user's covariates.
    losses: Array | None = None  # (m, r) losses at which the distribution is wanted.

    def __len__(self) -> int:
        return len(self.rows)

    def covariates(self, series: Series) -> Array:
        return series.X[self.rows] if self.X is None else self.X

    def take(self, keep: Array) -> "Queries":
        parts = {name: None if v is None else v[keep] for name, v in vars(self).items()}
        return replace(self, **parts)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Seen:
    """Where the training rows lie around their centre."""

    scoring: Array  # (width, D) from a row less the centre to its scores.
    weight: Array  # (width,) one over each column's spread.
    furthest: float  # The greatest distance from the centre, under those weights.
    today: Array  # (D,) the scores of the latest row.


@dataclass(frozen=True, eq=False)
class Axes:
    """Directions along which `grid` moves a query, in the columns (own history, then X)."""

    center: Array  # (width,)
    directions: Array  # (D, width): the change in the query for one unit of score.
    scores: Array  # (n, D): the training data along each direction.
    seen: "Seen | None" = None
    unit: Array | float = 1.0  # Of each column of a query, in those of `seen`.
    trait: str = ""  # What in X moves risk, if the model looks for that and has found something.
    is_cut_off: Callable[[Array], Array] | None = (
        None  # Which rows of X ask for too large an effect.
    )

    def with_direction(self, direction: Array, scores: Array, today: float) -> "Axes":
        """One more, which takes no part in telling what is unfamiliar."""
        assert self.seen is not None
        scoring = np.pad(self.seen.scoring, ((0, 0), (0, 1)))
        seen = replace(self.seen, scoring=scoring, today=np.append(self.seen.today, today))
        directions = np.vstack([self.directions, direction])
        scores = _side_by_side(self.scores, scores[:, None])
        return replace(self, directions=directions, scores=scores, seen=seen)

    def beside(self, other: "Axes") -> "Axes":
        """These columns and directions, then those of `other`."""
        assert self.seen is not None and other.seen is not None
        ours, theirs = self.seen, other.seen
        seen = Seen(
            block_diag(ours.scoring, theirs.scoring),
            np.append(ours.weight, theirs.weight),
            math.hypot(ours.furthest, theirs.furthest),
            np.append(ours.today, theirs.today),
        )
        units = (axes.unit * np.ones(len(axes.center)) for axes in (self, other))
        return Axes(
            np.append(self.center, other.center),
            block_diag(self.directions, other.directions),
            _side_by_side(self.scores, other.scores),
            seen,
            np.concatenate(list(units)),
            other.trait,
            lambda rows: other.cuts_off(rows[:, len(self.center) :]),
        )

    def cuts_off(self, queries: Array) -> Array:
        return np.zeros(len(queries), bool) if self.is_cut_off is None else self.is_cut_off(queries)

    def unfamiliar(self, queries: Array) -> Array:
        """Which rows lie half as far again from the centre as any in the data, either along a
        direction or over all columns together."""
        if (seen := self.seen) is None:
            return np.zeros(len(queries), bool)
        moved = (queries - self.center) / self.unit
        scores = project(moved, seen.scoring) / _UNFAMILIAR
        beyond = (scores < self.scores.min(axis=0)) | (scores > self.scores.max(axis=0))
        moving = np.ptp(self.scores, axis=0) > 1e-9 * np.abs(self.scores).max(axis=0)
        moving &= seen.scoring.any(axis=0)
        distance = np.linalg.norm(moved * seen.weight, axis=1)
        far = (beyond & moving).any(axis=1) | (distance > _UNFAMILIAR * seen.furthest)
        return far | self.cuts_off(queries)


def _side_by_side(*scores: Array) -> Array:
    """Only each column's distribution counts, so a shorter one gives way to its quantiles."""
    levels = np.linspace(0, 1, longest := max(map(len, scores)))
    return np.hstack([s if len(s) == longest else np.quantile(s, levels, axis=0) for s in scores])
