"""The quantile solver against HiGHS on 5,000 seeded problems, most of them degenerate."""

from collections import defaultdict

import numpy as np

import fdes
from benchmarks.common import print_table
from tests.quantile_problems import excess_over_highs, problem

PROBLEMS = 5000


def main():
    excesses, differing = defaultdict(list), defaultdict(int)
    for seed in range(PROBLEMS):
        kind, y, X, level, weights = problem(seed)
        alone = fdes.quantile_regression(y, X, level, weights=weights).values[0]
        after_another = fdes.quantile_regression(y, X, [level / 2, level], weights=weights).values[
            1
        ]
        excesses[kind].append(excess_over_highs(y, X, level, weights, alone))
        differing[kind] += not np.array_equal(alone, after_another)
    print_table(
        "Loss relative to HiGHS's",
        ["Data", "Problems", "Most above", "Most below", "Answers that depend on the start"],
        [[kind, len(e), max(e), min(e), differing[kind]] for kind, e in excesses.items()],
    )


if __name__ == "__main__":
    main()
