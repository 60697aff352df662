"""Scale-free summaries of a series' past curves, in groups that name and compute their own rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from fdes._models.scale.path.anniversaries import anniversary_rows
from fdes._models.scale.path.history import (
    PANEL_COLUMNS,
    History,
    base_of,
    centred,
    in_units_of,
    zero_if_missing,
)
from fdes._numerics.path_scale import averages
from fdes._types import Array

GJR_ASYMMETRY, GJR_REVERSION = 0.7, 0.15  # As is usual for daily data.
_AFTERSHOCK_HALF_LIFE = 1.5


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


Features = tuple[Feature, ...]


@dataclass(frozen=True)
class Group:
    features: Features
    rows: Callable[[History, Features], Array]  # (feature, T + 1)
    is_recent: bool = True  # Whether it rests on volatility clustering, and fades without it.
    is_calendar: bool = False  # Whether it rests on the period's date alone.
    by_horizon: bool = False  # Whether its rows differ with the horizon.


class Inputs(NamedTuple):
    """What the scale reads besides the series' own closes."""

    bars: bool = False
    realized: bool = False
    pooled: bool = False
    holdings: bool = False
    calendar: bool = False
    aftershocks: bool = False


def _half_lives(features: Features) -> Iterator[float]:
    return (feature.half_life for feature in features)


def _log_ratios(means: Array, base: Array, features: Features) -> Array:
    cushion = np.array([[feature.cushion] for feature in features])
    return np.log((means / base + cushion) / (1 + cushion))


def _averages_over_base(values: Array, base: Array, features: Features) -> Array:
    return _log_ratios(averages(values, *_half_lives(features)), base, features)


def _bounded_trends(deviation: Array, base: Array, features: Features) -> Array:
    spread = np.sqrt([[feature.half_life] for feature in features]) / 2
    return np.tanh(averages(deviation, *_half_lives(features)) / base * spread)


def _size_rows(history: History, features: Features) -> Array:
    return _averages_over_base(history.size, history.base, features)


def _long_run_rows(history: History, features: Features) -> Array:
    return _log_ratios(history.long_run[None], history.base, features)


def _mean_squares(values: Array, *half_lives: float) -> Array:
    """For normal losses the factor makes a mean square equal to the squared mean size."""
    return 0.64 * averages(values, *half_lives)


def _square_rows(history: History, features: Features) -> Array:
    squares = _mean_squares(history.size * history.size, *_half_lives(features))
    return _log_ratios(np.sqrt(squares), history.base, features)


def _gjr_rows(history: History, features: Features) -> Array:
    half_life, size = features[0].half_life, history.size
    near, far = _mean_squares(size * size, half_life, 1000)
    tilt = GJR_ASYMMETRY * _mean_squares(size * history.deviation, half_life)[0]
    sides = np.array([near + GJR_SIDES[feature] * tilt for feature in features])
    variance = GJR_REVERSION * far + (1 - GJR_REVERSION) * sides
    return _log_ratios(np.sqrt(variance), history.base, features)


def _trend_rows(history: History, features: Features) -> Array:
    return _bounded_trends(history.deviation, history.base, features)


def _swing_rows(history: History, features: Features) -> Array:
    """The size of a trend, whichever way it goes."""
    return np.hypot(_trend_rows(history, features), 0.2) - 0.4


def _aftershock_rows(history: History, features: Features) -> Array:
    """Near 1 after a loss of three bases, and fading from there; as a mean over the horizon."""
    shock = np.clip(zero_if_missing(history.deviation / history.base[:-1]) - 2, 0, 1)
    decay = 0.5 ** (1 / _AFTERSHOCK_HALF_LIFE)
    lasting = np.mean(decay ** np.arange(history.horizon))
    return lasting * np.tanh(averages(shock, _AFTERSHOCK_HALF_LIFE) / (1 - decay))


def _measure_rows(history: History, features: Features) -> Array:
    return _averages_over_base(history.measures[features[0].curve], history.base, features)


def _volume_rows(history: History, features: Features) -> Array:
    return averages(history.volume_surprise, *_half_lives(features))


def _holdings_rows(history: History, features: Features) -> Array:
    assert history.gross is not None
    gross = in_units_of(np.abs(history.loss), history.gross)
    return _averages_over_base(gross, history.base, features)


def _panel_rows(history: History, features: Features) -> Array:
    assert history.panel is not None
    return np.pad(history.panel[:, len(PANEL_COLUMNS) :].T, ((0, 0), (1, 0)))


def _anniversary_rows(history: History, features: Features) -> Array:
    return anniversary_rows(history, tuple(feature.form for feature in features))


def closure_terms(closed: Array) -> Array:
    """Whether any day was closed, and the log of their number."""
    return np.array([closed > 0, np.log(np.maximum(closed, 1))])


def _calendar_rows(history: History, features: Features) -> Array:
    """Means over the horizon, in which only the first period can span closed days."""
    calendar, sizes, horizon = history.calendar, history.weekday_sizes, history.horizon
    if calendar is None or sizes is None:
        return np.zeros((len(features), len(history.loss) + 1))
    return np.vstack([closure_terms(calendar.closed), calendar.ahead(sizes, horizon)]) / horizon


AFTERSHOCK = Feature("loss", 0, form="aftershock")
CLOSURES = (Feature("closed", 0, 0.08, form="at all"), Feature("closed", 0, 0.12, form="days"))
WEEKDAY = Feature("weekday", 0, 1.0, form="size")
# GJR-GARCH with fixed coefficients, and its mirror image.
GJR_SIDES = {Feature("size", 6, form="after losses"): 1, Feature("size", 6, form="after gains"): -1}
TRENDS = tuple(Feature("loss", h, prior) for h, prior in {1: 0.05, 4: 0.1, 16: 0.05, 64: 0}.items())
_BREADTHS = tuple(Feature("panel breadth", h) for h in (1, 4, 16))
_PANEL_SIZES = (Feature("panel size", 4, cushion=0.3),)
_PANEL_TRENDS = tuple(Feature("panel loss", h) for h in (1, 4, 16))
PANEL_FEATURES = (*_BREADTHS, *_PANEL_SIZES, *_PANEL_TRENDS)


def panel_features(breadth: Array, mean: Array) -> Array:
    """PANEL_FEATURES after each day, from the panel's mean standardised size and loss."""
    deviation = centred(mean)
    base = base_of(mean, np.abs(deviation))[0]
    with np.errstate(all="ignore"):
        rows = [
            np.log(np.maximum(averages(breadth, *_half_lives(_BREADTHS)), 0.1)),
            _averages_over_base(np.abs(deviation), base, _PANEL_SIZES),
            _bounded_trends(deviation, base, _PANEL_TRENDS),
        ]
    return zero_if_missing(np.vstack(rows))[:, 1:]


def _groups(inputs: Inputs) -> Iterator[Group]:
    measured = ["range"] * inputs.bars + ["realized"] * inputs.realized
    if inputs.holdings:
        yield Group(tuple(Feature("holdings", h, 0.1, 0.1) for h in (1, 4, 20)), _holdings_rows)
    priors: dict[float, float] = {1: 0.05, 4: 0.15, 60: 0.1, 250: 0.1}
    sizes = (Feature("size", h, 0 if measured else prior, 0.3) for h, prior in priors.items())
    yield Group(tuple(sizes), _size_rows)
    yield Group((Feature("size", 1000, 0.1),), _long_run_rows)
    yield Group((Feature("size", 20, cushion=0.3, form="squares"),), _square_rows)
    yield Group(tuple(GJR_SIDES), _gjr_rows)
    yield Group(TRENDS, _trend_rows)
    yield Group((Feature("swing", 4),), _swing_rows)
    priors = {0.7: 0.2, 3: 0.25, 15: 0.15, 60: 0.1}
    for curve in measured:
        shared = (Feature(curve, h, prior / len(measured), 0.1) for h, prior in priors.items())
        yield Group(tuple(shared), _measure_rows)
    if inputs.bars:
        yield Group((Feature("volume", 0.7), Feature("volume", 5)), _volume_rows)
    if inputs.pooled:
        yield Group(PANEL_FEATURES, _panel_rows)
    forms = ["year", "quarter", "near", "spent"]
    if inputs.bars or inputs.pooled:  # Closes of one series cannot tell the latest from the rest.
        forms += ["week 13", "week 52"]
    anniversaries = (Feature("anniversary", 0, form=form) for form in forms + ["eve"] * inputs.bars)
    yield Group(tuple(anniversaries), _anniversary_rows, is_recent=False, by_horizon=True)
    if inputs.aftershocks:
        yield Group((AFTERSHOCK,), _aftershock_rows, by_horizon=True)
    if inputs.calendar:
        yield Group(
            (*CLOSURES, WEEKDAY), _calendar_rows, is_recent=False, is_calendar=True, by_horizon=True
        )


@cache
def groups_of(inputs: Inputs) -> tuple[Group, ...]:
    """Stored fits hold a coefficient for each feature, so what given `inputs` yield must stay."""
    return tuple(_groups(inputs))
