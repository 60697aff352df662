"""The functional kernel: leave-one-out selection, growth with the data, memory and start-up."""

import tempfile
import warnings
from functools import partial

import numpy as np
import xarray as xr

import fdes
from benchmarks.common import best_time, print_table, run_python
from tests.reference import oracle


def leave_one_out():
    random = np.random.default_rng(0)
    scores = random.normal(size=(2500, 3))
    loss = random.standard_t(5, 2500) * np.exp(scores[:, 0] / 4)
    ks, bs = np.geomspace(40, 1250, 10).round().astype(int), [0.1, 0.2, 0.4, 0.8]
    model = fdes.FunctionalKernel(
        lambda curves, grid, loss: np.eye(3), neighbors=ks, response_bandwidth=bs, cv_points=None
    )
    ours = partial(model.fit, loss, scores, tail="upper")
    baseline = partial(oracle.cross_validation_scores, scores, loss, ks, bs, 0.025)
    gap = float(abs(ours().params.cv_score / baseline() - 1).max())
    slow, fast = best_time(baseline, 1), best_time(ours, 5)
    return slow, fast, slow / fast, gap


def fit_each(model, inputs):
    return [model.fit(y) for y in inputs]


def growth():
    long = fdes.simulate.garch(50_000).y.values
    wide = xr.concat([fdes.simulate.garch(2500, seed=seed).y for seed in range(100)], "asset")
    # Each small input is a tenth of the large one, so that both meet the same data and noise.
    cases = {
        "5,000 to 50,000 observations": (np.split(long, 10), long),
        "10 to 100 series": ([wide[i : i + 10] for i in range(0, 100, 10)], wide),
    }
    models = {"FunctionalKernel()": fdes.FunctionalKernel(), "default": fdes.default_model()}
    rows = []
    for name, model in models.items():
        for case, (tenths, whole) in cases.items():
            small = best_time(partial(fit_each, model, tenths), 2) / 10
            large = best_time(partial(fit_each, model, [whole]), 2)
            rows.append([name, case, small, large, large / small])
    print_table("Ten times the data", ["Model", "Growth", "Small, s", "Large, s", "Ratio"], rows)


def fresh_processes():
    work = "import fdes; f = fdes.{}().fit(fdes.simulate.garch({}).y); f.predict(f.grid())"
    _, peak = run_python("-c", work.format("FunctionalKernel", 100_000))
    print_table("100,000 observations, default settings", ["Peak, MB"], [[peak]])
    rows = []
    for model in ("FunctionalKernel", "default_model"):
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (
                run_python("-c", work.format(model, 1000), NUMBA_CACHE_DIR=cache)[0]
                for _ in range(2)
            )
        rows.append([f"compiling {model}, once for each install", cold - warm])
    rows.append(["import fdes", run_python("-c", "import fdes")[0]])
    rows.append(["fdes --help", run_python("-m", "fdes", "--help")[0]])
    print_table("Start-up", ["Step", "Seconds"], rows)


def main():
    warnings.simplefilter("ignore", fdes.EstimationWarning)
    header = ["NumPy, s", "fdes, s", "Ratio", "Largest relative gap in the scores"]
    print_table("Leave-one-out selection", header, [leave_one_out()])
    growth()
    fresh_processes()


if __name__ == "__main__":
    main()
