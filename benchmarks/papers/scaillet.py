"""Scaillet (2005): Table I, and risk against yesterday's return for five indices.

The curves, with their bands, are also drawn into scaillet.png.
"""

import warnings

from matplotlib.figure import Figure

import fdes
from benchmarks.common import data_folder, print_table

PRINTED = {
    "CAC": (0.020, 0.028),
    "DAX": (0.022, 0.031),
    "SP500": (0.016, 0.023),
    "DJ": (0.015, 0.023),
    "NIKKEI": (0.023, 0.031),
}


def table_one(y):
    risk = fdes.Historical().fit(y, alpha=0.05).predict().squeeze("alpha")
    rows = [
        [
            name,
            f"{float(risk.VaR.loc[name]):.4f} ({var:.3f})",
            f"{float(risk.ES.loc[name]):.4f} ({es:.3f})",
        ]
        for name, (var, es) in PRINTED.items()
    ]
    print_table("Table I, alpha = 0.05, printed values in brackets", ["Index", "VaR", "ES"], rows)


def curves(y):
    fit = fdes.ProductKernel(tail_mean="observed").fit(y, alpha=0.05)
    bands = fit.bootstrap(fit.grid(11), replicates=500)
    figure, rows = Figure(figsize=(20, 4), layout="constrained"), []
    for ax, name in zip(figure.subplots(1, 5), PRINTED, strict=True):
        fdes.plot.risk_curve(bands, ax=ax, asset=name)
        points = (bands.sel(asset=name).isel(position=i).squeeze() for i in (0, 5, 10))
        rows.append([name, *(f"{p.ES:.4f} ({p.ES_lower:.4f} to {p.ES_upper:.4f})" for p in points)])
    figure.savefig("scaillet.png")
    header = ["Index", "Yesterday at its first quartile", "Median", "Third quartile"]
    print_table("ES given yesterday's return, with 90% bands", header, rows)


def main():
    warnings.simplefilter("ignore", UserWarning)
    prices = fdes.read(data_folder(__doc__) / "qrm_five_indices.csv.gz")
    y = fdes.returns(prices, percent=False).sel(time=slice("1994-01-03", "2000-07-07"))
    table_one(y)
    curves(y)


if __name__ == "__main__":
    main()
