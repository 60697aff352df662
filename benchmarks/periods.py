"""The default model by horizon, level and calendar, on four panels and on power prices."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

import fdes
from benchmarks.common import data_folder, print_table
from fdes._models.default import as_released

PANELS = ("us_bars", "china_bars", "euro_bars", "world_bars")
LEVELS = [0.025, 0.01, 0.001]
PLAN = {"alpha": LEVELS, "min_train": 750, "refit": 250}
# The default without the calendar, the extended tail and the borrowing.
PLAIN = list(as_released(fdes.default_model()))[2]


def fz0(run):
    scores = (run.loss - run.VaR).clip(0) / (run.alpha * run.ES) + run.VaR / run.ES + np.log(run.ES)
    return scores.mean("time").mean("asset") - 1


def hit_rate(run, where=True):
    judged = (run.loss + run.VaR).notnull() & where
    return (run.loss > run.VaR).where(judged).mean(["time", "asset"])


def failing(run):
    p = fdes.backtest(run, tests=["kupiec"]).p_overall
    return (p < 0.05).sum("asset") / p.count("asset")


def root_rule(run, undated, horizon):
    """`run` with the forecasts for one period without dates, times the root of the horizon."""
    scaled = {name: horizon**0.5 * undated[name].variable for name in ("VaR", "ES")}
    return run.assign(scaled)


def after_gaps(y):
    """Where a return spans four days or more."""
    days = y.time.where(y.notnull()).to_pandas().ffill().shift()
    return y.time - xr.DataArray(days, y.coords) >= np.timedelta64(4, "D")


def by_horizon(y):
    """For each horizon, the figures by level, and the runs for one day."""
    plain, undated = fdes.forecast(y, PLAIN, **PLAN), fdes.forecast(y.drop_vars("time"), **PLAN)
    runs = {horizon: fdes.forecast(y, horizon=horizon, **PLAN) for horizon in (1, 10, 20)}
    figures = [
        xr.Dataset(
            {
                "score": fz0(run) - fz0(plain if h == 1 else root_rule(run, undated, h)),
                "hits": hit_rate(run),
                "failing": failing(run),
            }
        ).assign_coords(horizon=h)
        for h, run in runs.items()
    ]
    return xr.concat(figures, "horizon"), runs[1], plain


def power_prices(folder):
    table = pd.read_csv(folder / "electricity.csv.gz", parse_dates=["date"])
    prices = table.set_index(["date", "market"]).mean(axis=1).unstack()
    y = fdes.returns(prices.rename_axis(index="time", columns="asset"), holds="differences")
    for tail in ("lower", "upper"):
        for name, model in (("Default", None), ("Plain", PLAIN)):
            run = fdes.forecast(y, model, tail=tail).squeeze("alpha")
            rates = (hit_rate(run, run.time.dt.dayofweek == day).item() for day in range(7))
            yield [tail, name, *(f"{rate:.1%}" for rate in rates)]


def main():
    folder = data_folder(__doc__)
    warnings.simplefilter("ignore")
    figures, calendar = [], []
    for name in PANELS:
        y = fdes.returns(fdes.read(folder / f"{name}.csv.gz"))
        found, *runs = by_horizon(y)
        figures.append(found)
        rates = (f"{hit_rate(run, after_gaps(y))[0]:.1%}" for run in runs)
        shares = (", ".join(f"{share:.0%}" for share in failing(run).values) for run in runs)
        calendar.append([f"`{name}`", y.sizes["asset"], *rates, *shares])
    figures = xr.concat(figures, "panel")
    forms = {"score": "{:+.3f}", "hits": "{:.2%}", "failing": "{:.0%}"}
    rows = [
        [horizon, f"{alpha:.1%}"]
        + [
            ", ".join(map(form.format, figures[name].sel(horizon=horizon, alpha=alpha).values))
            for name, form in forms.items()
        ]
        for horizon in figures.horizon.values
        for alpha in LEVELS
    ]
    header = ["Days", "α", "FZ0 less the plain default's, or the root rule's", "Hits", "Failing"]
    print_table(f"By panel: {', '.join(PANELS)}", header, rows)
    header = ["Data", "Series", "Hits after gaps", "Plain", "Failing by level", "Plain"]
    print_table("One day ahead", header, calendar)
    header = ["Tail", "Model", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
    print_table("Hits on daily changes in power prices", header, power_prices(folder))


if __name__ == "__main__":
    main()
