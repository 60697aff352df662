"""Whether extrapolating a kernel's tail beats the plain kernel."""

import warnings

import numpy as np

import fdes
from benchmarks.common import print_table

ALPHA, N, QUERIES, RUNS = 0.001, 2000, 50, 50
LAWS = [("frechet", 0.25), ("pareto", 0.25), ("pareto", 0.4), ("student", 0.4), ("student", 0.25)]


def relative_errors(model, law, gamma):
    errors = []
    for seed in range(RUNS):
        data = fdes.simulate.heavy_tailed_curves(
            N + QUERIES, law=law, tail_index=gamma, alpha=ALPHA, seed=seed
        )
        train, test = data.isel(time=slice(N)), data.isel(time=slice(N, None)).rename(time="case")
        fit = model.fit(train.y, train.X, alpha=ALPHA, tail="upper")
        errors.append((fit.predict(test.X).ES / test.ES - 1).values)
    return np.array(errors)


def conditional():
    kernel = fdes.FunctionalKernel(fdes.semimetrics.PCA(2), response_bandwidth=0, cv_points=500)
    rows = []
    for law, gamma in LAWS:
        errors = [relative_errors(m, law, gamma) for m in (kernel, fdes.Extreme(kernel=kernel))]
        cells = (f"{np.nanmean(np.abs(e)):.0%} ({np.nanmedian(e):+.0%})" for e in errors)
        rows.append([law, gamma, *cells, f"{np.isnan(errors[1]).mean():.0%}"])
    title = f"Mean absolute (median signed) relative error of ES, α = {ALPHA}, n = {N}, {RUNS} runs"
    print_table(title, ["Noise", "γ", "Plain kernel", "Extrapolated", "No estimate"], rows)


def main():
    warnings.simplefilter("ignore", fdes.EstimationWarning)
    conditional()


if __name__ == "__main__":
    main()
