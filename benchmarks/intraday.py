"""Do intraday curves improve on daily returns? Walk-forward forecasts at alpha = 0.025."""

import warnings

import numpy as np

import fdes
from benchmarks.common import data_folder, print_table

# The file, the end of the morning, and the points between changes of five minutes or more.
MARKETS = {
    "USD/CHF": ("usdchf_30min.csv.gz", "12:00", 1),
    "AAPL": ("aapl_15min_2017_2023.csv.gz", "12:00", 1),
    "SPY": ("spy_1min_2019_2023.csv.gz", "02:30", 5),  # Its columns count minutes from 09:30.
}
SPLITS = {"AAPL": "2020-08-31"}
BASE = "past returns"


def forecasts(y, known, realized):
    """The default alone, with the curve, with realised volatility, and with both."""
    plain, measured = fdes.default_model(), fdes.default_model(realized=realized)
    inputs = {
        BASE: (plain, None),
        "curve": (plain, known),
        "realised volatility": (measured, None),
        "both": (measured, known),
    }
    return {
        name: fdes.forecast(y, model, X, alpha=0.025, min_train=500)
        for name, (model, X) in inputs.items()
    }


def row(market, y, known, realized):
    rivals = forecasts(y, known, realized)
    result = fdes.compare(rivals).squeeze()
    common = sum(rival.ES + rival.loss for rival in rivals.values()).count().item()
    base = result.fz0.sel(model=BASE).item()
    cells = [market, f"{common:,}", f"{base:.3f}"]
    for name in result.model.values[1:]:
        p_value = result.dm_p_value.sel(model=name, rival=BASE).item()
        cells.append(f"{result.fz0.sel(model=name).item() - base:+.3f} (p = {p_value:.2f})")
    return cells


def main():
    folder = data_folder(__doc__)
    warnings.simplefilter("ignore", fdes.DataWarning)
    warnings.simplefilter("ignore", fdes.EstimationWarning)
    daily, afternoons = [], []
    for market, (file, noon, every) in MARKETS.items():
        days = fdes.intraday_curves(fdes.read(folder / file), split=noon)
        y = days.close_to_close.where(days.time != np.datetime64(SPLITS.get(market, "1900")))
        realized = fdes.realized_volatility(days.curve, every=every)
        daily.append(row(market, y, days.previous_curve, realized))
        afternoons.append(row(market, days.afternoon, days.morning, realized))
    header = ["Market", "Days", "FZ0, past returns", "Curve", "Realised volatility", "Both"]
    print_table("Close to close, given yesterday", header, daily)
    print_table("The afternoon, given the morning", header, afternoons)


if __name__ == "__main__":
    main()
