"""The model that `forecast` and the command line use unless told otherwise."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from fdes import semimetrics
from fdes._intake.measures import warn_of_ranges
from fdes._models.combination import Combination
from fdes._models.kernel.functional import FunctionalKernel
from fdes._models.scale.filtered import Filtered
from fdes._models.scale.path.volatility import PathVolatility
from fdes._panel.model import Model
from fdes._settings import is_built_in, with_former_defaults


def default_model(*, bars: Any = None, realized: Any = None, **settings: Any) -> Filtered:
    """The best model that fdes has: a functional kernel behind the path scale.

    `PathVolatility` sets the scale from the past curves, and from `bars` and `realized` where they
    are given. X moves that scale, and the mean, through whichever of its traits earn a weight.
    The kernel then shapes the tail of the standardised loss, from the days with a similar
    volatility and a similar path over the last 30. It takes half the sample as neighbours and
    smooths by a rule of thumb. These are fixed because a tail has too few observations to choose
    them reliably. The scale weighs closed days and the day of the week, a thin tail is extended,
    and a horizon borrows the tail of one period.

    `settings` replace those of the `FunctionalKernel`. With a `semimetric` or a `bandwidth`, the
    kernel and the scale read a curve in X by its coordinates, and no traits are sought.

    >>> bars = fdes.read_bars(fdes.datasets.path("bars"))
    >>> fdes.default_model(bars=bars).fit(fdes.returns(bars["close"])).predict().ES.shape
    (2, 1)
    """
    defaults: dict[str, Any] = {
        "semimetric": "auto",
        "neighbors": "auto" if settings.get("bandwidth") else 0.5,
        "response_bandwidth": "rule",
        "lags": 30,
        "extend_tail": True,
    }
    kernel = FunctionalKernel(**defaults | settings)
    # A semimetric or a radius of the user's is meant for the curve in X, so the kernel reads that.
    traits = kernel.semimetric == "auto" and kernel.bandwidth is None
    one = isinstance(kernel.semimetric, semimetrics.Semimetric)
    of_X = kernel.semimetric if one else None
    scale = PathVolatility(bars, realized, not traits, of_X, calendar=True, aftershocks=True)
    warn_of_ranges(bars)
    return Filtered(kernel, scale, mean=True, volatility_covariate=True, traits=traits, borrow=True)


def default_kernel(model: Any) -> FunctionalKernel | None:
    """The kernel of a model that `default_model` may have made; a subclass is the user's own."""
    is_default = (
        type(model) is Filtered
        and type(model.model) is FunctionalKernel
        and is_built_in(model.volatility)
        and isinstance(model.volatility, PathVolatility)
        and model.mean
        and model.volatility_covariate
    )
    return model.model if is_default else None


def as_released(model: Any) -> Iterator[Model]:
    """`model`, and what the call that made it gave in earlier releases."""
    yield model
    yield with_former_defaults(model)
    if (kernel := default_kernel(model)) is None:
        return
    kernel = replace(kernel, extend_tail=False)
    scale = replace(model.volatility, covariates=True, calendar=False, aftershocks=False)
    yield replace(model, model=kernel, volatility=scale, traits=False, borrow=False)
    if kernel.semimetric == "auto":
        kernel = replace(kernel, semimetric=semimetrics.Path(1 if kernel.lags == 1 else 2, 0.9))
    if kernel.response_bandwidth == "rule":
        kernel = replace(kernel, response_bandwidth=0.5)
    yield Combination(
        [Filtered(kernel, name, volatility_covariate=True) for name in ("gjr", "ewma-absolute")]
    )
