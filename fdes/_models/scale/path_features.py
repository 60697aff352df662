"""Scale-free summaries of a series' past curves. Column t uses observations before t alone."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np

from fdes._models.scale import clustering
from fdes._numerics.path_scale import averages
from fdes._types import Array

POWER = 1.5  # Between Laplace's likelihood, which shrugs off jumps, and Gauss's, which chases them.
BASE = {20: 0.9, 1000: 0.1}  # The share of each half-life in the base.
YEARS, QUARTERS = (52, 104, 156), (13, 26, 39, 65, 78, 91)  # In weeks, to keep the weekday.
WEEKS = tuple(sorted(YEARS + QUARTERS))
PANEL_COLUMNS = ("breadth", "mean")  # The day's own values, ahead of the panel's features.

_FIRST_MOVES = 8  # Fewer do not tell a scale.
_QUIET = 0.1  # Events count by their root from about this size on.
_LARGEST_SIZE = 15.0
_WILD = 300  # In long-run sizes; no market moves so far.
_MEASURED_SHARE = 0.6  # Of the response: a range is a less noisy size than one return.
_RANGE_TO_SIZE = 2.0  # For a Brownian motion, the mean range over the mean absolute return.


@dataclass(frozen=True)
class Feature:
    """An exponential average of a curve, bent so that no single day can dominate it."""

    curve: str
    half_life: float
    prior: float = 0.0  # The coefficient before any data are seen.
    cushion: float = 0.0  # Keeps a logarithm finite after a stale spell.
    form: str = ""

    @property
    def name(self) -> str:
        return f"{self.curve} {self.form or format(self.half_life, 'g')}"


def _sizes(measured: bool) -> tuple[Feature, ...]:
    priors = {1: 0.05, 4: 0.15, 60: 0.1, 250: 0.1}
    near = (Feature("size", h, 0 if measured else prior, 0.3) for h, prior in priors.items())
    return (*near, Feature("size", 1000, 0.1))


def _measures(curve: str, share: float) -> tuple[Feature, ...]:
    priors = {0.7: 0.2, 3: 0.25, 15: 0.15, 60: 0.1}
    return tuple(Feature(curve, h, share * prior, 0.1) for h, prior in priors.items())


_ROOT_MEAN_SQUARE = Feature("size", 20, cushion=0.3, form="squares")
_TRENDS = tuple(
    Feature("loss", h, prior) for h, prior in {1: 0.05, 4: 0.1, 16: 0.05, 64: 0}.items()
)
# GJR-GARCH with the coefficients usual for daily data, and its mirror image.
PLAIN_FILTERS = tuple(Feature("size", 6, form=f"after {side}") for side in ("losses", "gains"))
_ASYMMETRY, _REVERSION, _PLAIN_SHARE = 0.7, 0.15, 0.3
_HOLDINGS = tuple(Feature("holdings", h, 0.1, 0.1) for h in (1, 4, 20))
_SWING = Feature("swing", 4)
_ANNIVERSARIES = tuple(
    Feature("anniversary", 0, form=form) for form in ("year", "quarter", "near", "spent")
)
# Closes of one series cannot tell these from the others.
_LATEST = tuple(Feature("anniversary", 0, form=f"week {week}") for week in (13, 52))
_EVE = Feature("anniversary", 0, form="eve")
_VOLUMES = (Feature("volume", 0.7), Feature("volume", 5))
_BREADTHS = tuple(Feature("panel breadth", h) for h in (1, 4, 16))
_PANEL_SIZE = Feature("panel size", 4, cushion=0.3)
_PANEL_TRENDS = tuple(Feature("panel loss", h) for h in (1, 4, 16))
PANEL_FEATURES = (*_BREADTHS, _PANEL_SIZE, *_PANEL_TRENDS)


@cache
def features_of(bars: bool, realized: bool, pooled: bool, holdings: bool) -> tuple[Feature, ...]:
    """The rows of a `Design` after its constant."""
    measured = ["range"] * bars + ["realized"] * realized
    return (
        *(_HOLDINGS if holdings else ()),
        *_sizes(bool(measured)),
        _ROOT_MEAN_SQUARE,
        *PLAIN_FILTERS,
        *_TRENDS,
        _SWING,
        *(feature for curve in measured for feature in _measures(curve, 1 / len(measured))),
        *(_VOLUMES if bars else ()),
        *(PANEL_FEATURES if pooled else ()),
        *_ANNIVERSARIES,
        *(_LATEST if bars or pooled else ()),
        *([_EVE] if bars else ()),
    )


@cache
def priors_of(*given: bool) -> Array:
    """For all rows of a `Design`, from the arguments of `features_of`."""
    return np.array([0.0, *(feature.prior for feature in features_of(*given))])


@cache
def _rows_from_closes(holdings: bool) -> tuple[list[int], ...]:
    features = features_of(False, False, False, holdings)
    groups = _TRENDS, PLAIN_FILTERS, _ANNIVERSARIES
    return tuple([1 + features.index(feature) for feature in group] for group in groups)


@dataclass(frozen=True, eq=False)
class Curves:
    """One series' past, with a value for each of its T observations."""

    loss: Array
    days: Array | None = None
    bars: Array | None = None  # (3, T) log range, absolute log opening gap, and volume.
    realized: Array | None = None
    panel: Array | None = None  # (T, columns) as the series could know them; see `path_pool`.
    gross: Array | None = None  # Of a book, the sum of its positions' absolute losses.


@dataclass(frozen=True, eq=False)
class Design:
    base: Array  # (T + 1,) NaN until the series has moved a few times.
    features: Array  # (1 + features, T + 1)
    response: Array  # (T,) the size over the base, to the POWER; 0 where it is not known.
    usable: Array  # (T,) 1 where the response is known, else 0.
    clustering: Array  # (T + 1,) how far the past supports a moving scale, from 0 to 1.
    certain: Array  # (T + 1,) whether that is beyond doubt.
    level: Array  # (T + 1,) the constant scale that fits the past.
    wild: Array | None = None  # (T,) the errors that alone would swamp the mean, if any do.


def centred(loss: Array) -> Array:
    """Each loss less the mean up to it, so that a large mean is not taken for a large move."""
    moved = loss - loss[:1]
    return moved - np.cumsum(moved) / np.arange(1, len(loss) + 1)


def base_of(loss: Array, size: Array) -> tuple[Array, Array]:
    """The base and its long-run part, which skips stale spells and so is a floor under it."""
    (short, short_share), (long, long_share) = BASE.items()
    moved = np.diff(loss, prepend=loss[:1]) != 0
    lasting = averages(np.where(moved, size, np.nan), long)[0]
    lasting[np.append(0, np.cumsum(moved)) < _FIRST_MOVES] = np.nan
    return short_share * averages(size, short)[0] + long_share * lasting, lasting


def _half_lives(features: tuple[Feature, ...]) -> Iterator[float]:
    return (feature.half_life for feature in features)


def _relative(means: Array, base: Array, features: tuple[Feature, ...]) -> Array:
    cushion = np.array([[feature.cushion] for feature in features])
    return np.log((means / base + cushion) / (1 + cushion))


def _trends(error: Array, base: Array, features: tuple[Feature, ...]) -> Array:
    spread = np.sqrt([[feature.half_life] for feature in features]) / 2
    return np.tanh(averages(error, *_half_lives(features)) / base * spread)


def panel_features(breadth: Array, mean: Array) -> Array:
    """PANEL_FEATURES after each day, from the panel's mean standardised size and loss."""
    error = centred(mean)
    base = base_of(mean, np.abs(error))[0]
    with np.errstate(all="ignore"):
        rows = [
            np.log(np.maximum(averages(breadth, *_half_lives(_BREADTHS)), 0.1)),
            _relative(averages(np.abs(error), _PANEL_SIZE.half_life), base, (_PANEL_SIZE,)),
            _trends(error, base, _PANEL_TRENDS),
        ]
    return _known(np.vstack(rows))[:, 1:]


def _known(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _as_size(measure: Array, size: Array) -> Array:
    """A measure in the units of `size`, which stands in where it is missing."""
    known = (measure > 0) & np.isfinite(size)
    own, theirs = (averages(np.where(known, x, np.nan), 1000)[0, 1:] for x in (size, measure))
    return np.where(known, measure * own / theirs, size)


@lru_cache(maxsize=4)  # The series of a panel mostly share their dates.
def _matches(dates: bytes, horizon: int) -> dict[tuple[int, int], Array]:
    """By weeks back and offset, the match of the period after each date; -1 if none is complete."""
    days = np.frombuffer(dates)
    latest, matches = np.arange(len(days)) + 1 - horizon, {}
    for week in WEEKS:
        found = np.searchsorted(days, days - 7 * week, "right")
        for offset in (-1, 0, 1):
            at = found + offset
            matches[week, offset] = np.where((found > 0) & (at <= latest), at, -1)
    return matches


def _anniversaries(
    event: Array, days: Array | None, horizon: int, sharp: bool, surprise: Array | None
) -> Array:
    """How eventful the coming periods were in earlier quarters: earnings days recur.

    The next date is not known, so its match is whatever followed the match of the last date.
    `sharp` adds the latest two alone, and a `surprise` in volume the eve of an event that is due.
    """
    count = len(event)
    rows = np.zeros(
        (len(_ANNIVERSARIES) + sharp * len(_LATEST) + (surprise is not None), count + 1)
    )
    if days is None or not count:
        return rows
    total = np.append(0, np.cumsum(event))
    coming = np.append((total[horizon:] - total[:-horizon]) / horizon, np.zeros(horizon))
    matches = _matches(days.tobytes(), horizon)

    def mean(weeks: tuple[int, ...], *offsets: int) -> Array:
        values = [coming.take(matches[week, offset]) for week in weeks for offset in offsets]
        return np.sqrt(sum(values) / len(values) + _QUIET) - np.sqrt(_QUIET)

    year, quarter = mean(YEARS, 0), mean(QUARTERS, 0)
    near = mean((*QUARTERS[:3], *YEARS[:2]), -1, 1)
    this_month, this_week = np.tanh(averages(event, 10, 2)[:, 1:] * [[10], [4]])
    found_rows = [year, quarter, near, (year + quarter) * this_month]
    if sharp:
        found_rows += [mean(QUARTERS[:1], 0), mean(YEARS[:1], 0)]
    if surprise is not None:  # Trading picks up on the last day before earnings.
        found_rows.append(surprise.clip(0, 1) * (year + quarter + near) * (1 - this_week))
    rows[:, 1:] = found_rows
    return rows


def _response(size: Array, base: Array, horizon: int) -> Array:
    """The mean powered size of the `horizon` periods from each one on, over its base."""
    padded, total = np.append(size, np.full(horizon, np.nan)), np.zeros(len(size))
    for ahead in range(horizon):
        ratio = np.minimum(padded[ahead : ahead + len(size)] / base[:-1], _LARGEST_SIZE)
        total += ratio * np.sqrt(ratio)
    return total / horizon


def _wild(error: Array, lasting: Array) -> Array | None:
    """Each loss less the mean before it, where it alone moves that mean by a long-run size."""
    before = np.arange(len(error))
    wild = np.abs(error) > np.maximum(before, _WILD) * lasting[:-1]
    return np.where(wild, error * (before + 1) / before, 0) if wild.any() else None


def design(curves: Curves, horizon: int) -> Design:
    """The rows of `features_of`, and the response that they explain."""
    with np.errstate(all="ignore"):
        return _design(curves, horizon)


def _design(curves: Curves, horizon: int) -> Design:
    error = centred(curves.loss)
    size = np.abs(error)
    size[:1] = np.nan  # The first loss is its own mean.
    base, lasting = base_of(curves.loss, size)
    sizes, trends = _sizes(False), _trends(error, base, _TRENDS)
    # For normal losses the factor makes a mean square equal to the squared mean size.
    recent, near, far = 0.64 * averages(
        size * size, _ROOT_MEAN_SQUARE.half_life, PLAIN_FILTERS[0].half_life, 1000
    )
    tilt = 0.64 * _ASYMMETRY * averages(size * error, PLAIN_FILTERS[0].half_life)[0]
    plain = _REVERSION * far + (1 - _REVERSION) * np.array([near + tilt, near - tilt])
    rows = [
        np.ones_like(base),
        _relative(np.vstack([averages(size, *_half_lives(sizes[:-1])), lasting]), base, sizes),
        _relative(np.sqrt([recent, *plain]), base, (_ROOT_MEAN_SQUARE, *PLAIN_FILTERS)),
        trends,
        np.hypot(trends[1], 0.2) - 0.4,
    ]
    if curves.gross is not None:
        gross = _as_size(curves.gross, np.abs(curves.loss))
        rows.insert(1, _relative(averages(gross, *_half_lives(_HOLDINGS)), base, _HOLDINGS))
    # A day on which everything moved is no event of this series.
    crowd = 1.0 if curves.panel is None else np.maximum(curves.panel[:, 0], 0.7)
    event, response = np.clip(_known(size / base[:-1] / crowd) - 2, 0, 6), size
    for measure in (None if curves.bars is None else curves.bars[0], curves.realized):
        if measure is not None:
            measure, kinds = _as_size(measure, size), _measures("", 1)
            rows.append(_relative(averages(measure, *_half_lives(kinds)), base, kinds))
            response = size + _MEASURED_SHARE * (measure - size)
    surprise = None
    if curves.bars is not None:
        spread, gap, volume = curves.bars
        volume = np.log(np.where(volume > 0, volume, np.nan))
        surprise = np.clip(_known(volume - averages(volume, 20)[0, :-1]), -1.5, 2.5)
        rows.append(averages(surprise, *_half_lives(_VOLUMES)))
        gap = _known(_RANGE_TO_SIZE * gap / averages(spread, 20)[0, :-1] / crowd)
        event = (event + 2 * np.clip(gap - 0.7, 0, 6)) / 3 + np.maximum(surprise - 0.4, 0)
    if curves.panel is not None:
        rows.append(np.pad(curves.panel[:, len(PANEL_COLUMNS) :].T, ((0, 0), (1, 0))))
    sharp = curves.bars is not None or curves.panel is not None
    rows.append(_anniversaries(event, curves.days, horizon, sharp, surprise))
    powered = _response(response, base, horizon)
    features = np.ascontiguousarray(_known(np.vstack(rows)))
    mean = np.cumsum(_known(size * np.sqrt(size))) / np.arange(len(size))
    constant = *clustering.of_sizes(error, base), np.append(np.nan, np.cbrt(mean * mean))
    usable, wild = np.isfinite(powered) * 1.0, _wild(error, lasting)
    return Design(base, features, _known(powered), usable, *constant, wild)


def anchored(w: Array, holdings: bool) -> Array:
    """The coefficients of the geometric mean of a scale from closes alone with a plain filter.

    The regression aims at a day's mean size, and the tail answers more to the squares. The filter
    leans the way that the fitted leverage does. It knows nothing of anniversaries or of X, whose
    effects stay whole.
    """
    trends, filters, anniversaries = _rows_from_closes(holdings)
    lean = math.tanh(10 * sum(w[row] for row in trends))
    blend = np.array(w)
    blend[: anniversaries[0]] *= 1 - _PLAIN_SHARE
    for row, side in zip(filters, (1, -1), strict=True):
        blend[row] += _PLAIN_SHARE * (1 + side * lean) / 2
    return blend


def damped(features: tuple[Feature, ...], w: Array, share: float) -> Array:
    """The coefficients when the recent past counts by `share` alone."""
    if share == 1:
        return w
    recent = np.arange(len(w)) <= features.index(_ANNIVERSARIES[0])
    return np.where(recent, share * w, w)


def anniversary_weights(features: tuple[Feature, ...], w: Array) -> Array:
    """For each of WEEKS, the change in the log scale for a small event that long ago."""
    of = {feature.form: coefficient for feature, coefficient in zip(features, w, strict=True)}
    means = {
        week: of["year"] / len(YEARS) if week in YEARS else of["quarter"] / len(QUARTERS)
        for week in WEEKS
    }
    return np.array([means[week] + of.get(f"week {week}", 0) for week in WEEKS]) / (2 * _QUIET**0.5)


def lag_weights(
    features: tuple[Feature, ...], w: Array, lags: Array, share: float = 1.0
) -> dict[str, Array]:
    """By curve, the change in the log scale for a unit more at each lag, among equal moves.

    The unit is the base for sizes, losses and measures, and one for the panel and log volume.
    """

    def kernel(half_life: float) -> Array:
        decay = 0.5 ** (1 / half_life)
        return (1 - decay) * decay ** (lags - 1.0)

    base = sum(share * kernel(half_life) for half_life, share in BASE.items())
    weights: dict[str, Any] = {"size": share * base}
    for feature, coefficient in zip(features, w, strict=True):
        if feature.curve in ("anniversary", "swing"):
            continue
        trend = feature.curve.endswith("loss")
        slope = coefficient * (feature.half_life**0.5 / 2 if trend else 1 / (1 + feature.cushion))
        if feature in PLAIN_FILTERS:
            slope *= 1 - _REVERSION
            side = 1 if feature is PLAIN_FILTERS[0] else -1
            weights["loss"] = weights.get("loss", 0) + side * slope * _ASYMMETRY / 2 * kernel(
                feature.half_life
            )
        weights[feature.curve] = weights.get(feature.curve, 0) + slope * kernel(feature.half_life)
        # What is measured against a base falls when that base rises.
        if feature.curve in ("size", "range", "realized", "panel size"):
            weights["panel size" if feature is _PANEL_SIZE else "size"] -= slope * base
    return weights
