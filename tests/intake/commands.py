"""Small series, and the commands run in this process."""

from pathlib import Path

import numpy as np
import pandas as pd
from click.testing import CliRunner

import fdes
from fdes._cli.main import main

CASES = Path(__file__).parents[1] / "cases"
DAYS = pd.bdate_range("2021-01-04", periods=200, name="date", unit="ns")
NOISE = np.random.default_rng(0).normal(0, 1, 200)
PATH = 100 * np.exp(NOISE.cumsum() / 100)


def run(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments])


def estimate(folder, *arguments):
    """The result of `fdes estimate`, and what it printed."""
    done = run("estimate", *arguments, "--threads", 1, "--chunk", 99, "-o", folder / "risk.nc")
    assert done.exit_code == 0, done.output
    return fdes.load(folder / "risk.nc"), done.output
