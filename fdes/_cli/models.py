"""The options that choose a model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from fdes._cli.help import COMMON, under
from fdes._cli.terminal import say
from fdes._models.named import MODELS, SEMIMETRICS, SETTINGS, build_model
from fdes._models.scale.named import VOLATILITIES

if TYPE_CHECKING:
    from fdes._batch.jobs import ModelJob
    from fdes._intake.source import Source
    from fdes._panel.model import Model

MODEL_OPTIONS = ("model", "volatility", "closes", "pool", "curve", *SETTINGS)

_MODEL = "Tuning the model"

model_options = under(
    _MODEL,
    under(
        COMMON,
        click.option(
            "--model",
            type=click.Choice(list(MODELS)),
            metavar="NAME",
            help=f"One of {', '.join(MODELS)}. The default is a functional kernel behind the path "
            "scale; kernel is the plain published estimator.",
        ),
    ),
    click.option(
        "--semimetric",
        metavar="NAME[:N,N]",
        multiple=True,
        help=f"One of {', '.join(SEMIMETRICS)}, with its arguments, such as pca:3 or spline:1,10. "
        "Repeat it to let cross-validation choose.",
    ),
    click.option("--lags", type=int, help="Length of the series' own history."),
    click.option("--neighbors", metavar="K[,K]", help="A count, a share, candidates, or auto."),
    click.option(
        "--bandwidth", metavar="H[,H]", help="A fixed radius; rule or cv for product-kernel."
    ),
    click.option(
        "--response-bandwidth", metavar="B[,B]", help="A number, candidates, auto or local."
    ),
    click.option("--kernel", type=click.Choice(["quadratic", "beta", "uniform"]), help="Weights."),
    click.option(
        "--selector",
        type=click.Choice(["pinball", "median", "local-es", "fz0"]),
        help="Cross-validation score.",
    ),
    click.option(
        "--volatility",
        type=click.Choice(list(VOLATILITIES)),
        help="Put the chosen model behind a volatility filter.",
    ),
)
learning_options = under(
    _MODEL,
    click.option("--closes", is_flag=True, help="Keep highs, lows and volume out of the scale."),
    click.option(
        "--pool",
        is_flag=True,
        help="Learn from the panel's common moves, with shared coefficients.",
    ),
    click.option(
        "--curve",
        is_flag=True,
        help="The columns are the points of one curve; add the envelope that all stay within.",
    ),
)


def wanting_bars(options: dict[str, Any]) -> dict[str, Any]:
    """The reading options, asking for bars if the model would use them."""
    path = options["model"] in (None, "default") or options["volatility"] == "path"
    return {**options, "bars": path and not options["closes"]}


def whole_curve(job: ModelJob, source: Source, options: dict[str, Any]) -> dict[str, Any]:
    """The options, with all the points of a curve in one chunk."""
    return {**options, "chunk": len(source.assets)} if job.curve else options


def choose_model(options: dict[str, Any], outside_curves: bool) -> Model:
    """The model that the options describe, announced."""
    from fdes._models.words import in_words

    model = build_model(options, outside_curves)
    say(f"Model: {in_words(model)}")
    return model
