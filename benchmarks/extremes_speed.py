"""The cost of a whole path over k, and of many expectiles, on 75,789 insurance claims."""

import numpy as np
import pandas as pd
from scipy import stats

import fdes
from benchmarks.common import best_time, data_folder, print_table


def main():
    claims = pd.read_csv(data_folder(__doc__) / "soa_1991_claims.csv.gz")["size"].to_numpy()

    def fit(k, method):
        return fdes.Extreme(k, method).fit(claims, alpha=1e-5, tail="upper")

    rows = []
    for method in ("quantile", "expectile-mean", "expectile-index", "expectile-ratio"):
        tasks = lambda m=method: fit(222, m), lambda m=method: fit(range(10, 701), m).path()
        # In turns, so that a change in the machine's load falls on both.
        one, whole = np.min([[best_time(task) for task in tasks] for _ in range(10)], axis=0)
        rows.append([method, 1000 * one, 1000 * whole, whole / one])
    header = ["Method", "Fit at k = 222, ms", "Fit and path for k = 10..700, ms", "Ratio"]
    print_table("The path over k (target: a ratio of at most 3)", header, rows)

    levels = np.linspace(0.001, 0.999, 1000)
    theirs = []

    def with_scipy():
        theirs[:] = [stats.expectile(claims, level) for level in levels]

    slow, fast = best_time(with_scipy, 1), best_time(lambda: fdes.expectile(claims, levels), 20)
    gap = np.abs(fdes.expectile(claims, levels).values / theirs - 1).max()
    header = ["scipy.stats.expectile, ms", "fdes.expectile, ms", "Times faster", "Relative gap"]
    title = "Expectiles at 1,000 levels (target: 100 times faster)"
    print_table(title, header, [[1000 * slow, 1000 * fast, round(slow / fast), float(gap)]])


if __name__ == "__main__":
    main()
