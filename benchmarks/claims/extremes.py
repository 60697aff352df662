"""How often the limits of `Extreme` cover the true VaR and ES."""

import numpy as np
import xarray as xr

import fdes

N, RUNS = 2500, 1000
LEVELS = [0.01, 0.001, 0.0001]
LAWS = {"Pareto": "pareto", "Fréchet": "frechet", "Student's t": "student"}


def misses(law, confidence, interval="gamma"):
    """The shares of runs with the truth below and above the limits, along (measure, level)."""
    truth = fdes.simulate.heavy_tailed(N * RUNS, law=law, alpha=LEVELS)
    y = xr.DataArray(truth.y.values.reshape(N, RUNS), dims=("time", "run"))
    model = fdes.Extreme(interval=interval, confidence=confidence)
    risk = model.fit(y, alpha=LEVELS, tail="upper").predict()
    below = [(truth[name] < risk[f"{name}_lower"]).mean("run") for name in ("VaR", "ES")]
    above = [(truth[name] > risk[f"{name}_upper"]).mean("run") for name in ("VaR", "ES")]
    return np.array(below), np.array(above)


def rows():
    cases = [(name, 0.9, "gamma") for name in LAWS] + [
        ("Pareto", 0.95, i) for i in ("gamma", "auto")
    ]
    for name, confidence, interval in cases:
        below, above = misses(LAWS[name], confidence, interval)
        covered = 1 - below - above
        model = "Extreme" if interval == "gamma" else f'Extreme(interval="{interval}")'
        yield (
            f"{confidence:.0%} limits of `{model}` cover VaR and ES",
            f"{name} losses, γ = 0.25; n = {N:,}; α = 1%, 0.1%, 0.01%",
            f"{covered.min():.0%} to {covered.max():.0%}; too low in up to {above.max():.0%}",
            "85% to 95%" if confidence == 0.9 and name != "Student's t" else "",
        )
