"""Block bootstrap of one series' (covariate, loss) pairs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fdes._errors import check_choice, check_count, check_number
from fdes._panel.limits import with_limits
from fdes._panel.method import Estimates, Method
from fdes._panel.per_series import fitted, queries_of
from fdes._panel.running import store
from fdes._panel.schema import LIMITS, standard
from fdes._panel.series import Task
from fdes._status import Failure, Status
from fdes._types import Array

# A band from fewer than this share of the replicates would describe only the lucky ones.
_LEAST_SUCCESS = 0.8
DRAWS = "draws:"
_CENTRAL_RANGE = 2.5  # The least deviations from the 5% to the 95% draw; a normal law has 3.3.
_BLOCK_HORIZONS = 4  # Shorter blocks cut apart too many outcomes that overlap.
FEWEST_BLOCKS = 4  # With fewer, resamples hardly differ and the band collapses.


@dataclass(frozen=True)
class Bootstrap:
    replicates: int
    confidence: float
    method: str
    block: int | None
    seed: int

    def __post_init__(self) -> None:
        check_count("replicates", self.replicates, 2)
        check_number("confidence", self.confidence, 0, 1)
        check_choice("method", self.method, ("moving", "stationary"))
        check_count("seed", self.seed, 0)
        if self.block is not None:
            check_count("block", self.block)

    def draw(self, n: int, replicate: int, horizon: int = 1) -> Array:
        """Rows of one resample. They depend on the seed and the replicate alone, not on chunks."""
        random = np.random.default_rng([self.seed, replicate])
        length = self.block or max(int(np.cbrt(n) + 1e-9), _BLOCK_HORIZONS * (horizon - 1))
        if length > n / FEWEST_BLOCKS:
            raise Failure(Status.TOO_SHORT)
        steps = np.arange(n)
        if self.method == "moving":
            starts = random.integers(n - length + 1, size=-(-n // length))
            return starts[steps // length] + steps % length
        block_start = np.maximum.accumulate(np.where(random.random(n) < 1 / length, steps, 0))
        return (random.integers(n, size=n)[block_start] + steps - block_start) % n

    def replicate_series(self, model: Method, task: Task, arrays: Mapping[str, Array]) -> Estimates:
        m = len(arrays["queries"]) if "queries" in arrays else 1
        estimates = standard("VaR", "ES").blank(task.alpha, m)
        try:
            params, series = fitted(arrays, task)
            rows = self.draw(series.n_complete, int(arrays["replicate"]), task.horizon)
            series = replace(series, resample=rows)
            params = model._relearn(series, task, params)
            queries = queries_of(model, task, series, arrays)
            store(estimates, model._predict(params, series, task, queries))
        except (Failure, np.linalg.LinAlgError):
            pass  # The replicate stays NaN, and counts against the band.
        return estimates

    def reads(self, model: Method) -> tuple[str, ...]:
        """What `band_series` needs of the estimate.

        Replicates cannot show the bias of shrunk coefficients. The band of a model that has them
        reaches at least as far as its limits, which allow for it.
        """
        shrunk = (scale := model._tags.scale) and scale.is_shrunk
        return ("VaR", "ES", "tail_count", *(LIMITS if shrunk else ()))

    def band_series(self, arrays: Mapping[str, Array]) -> Estimates:
        """Limits and standard errors from the estimates and their (replicate, query, alpha) draws.

        The draws' spread gives a band its width. Their percentiles would miss on the dangerous
        side, as no resample holds a loss worse than the sample's worst.
        """
        found, errors, least = dict(arrays), {}, {}
        for name in ("VaR", "ES"):
            draws = arrays[DRAWS + name]
            finite = np.isfinite(draws)
            enough = np.where(finite.mean(axis=0) >= _LEAST_SUCCESS, 1.0, np.nan)
            draws = np.where(enough == 1, np.where(finite, draws, np.nan), 0.0)
            errors[f"{name}_se"] = error = enough * np.nanstd(draws, axis=0, ddof=1)
            # A few huge draws, as an extrapolation gives, must not set the width of the band.
            lower, upper = np.nanquantile(draws, [0.05, 0.95], axis=0)
            robust = np.where(upper > lower, (upper - lower) / _CENTRAL_RANGE, np.inf)
            found[f"{name}_se"] = np.minimum(error, robust)
            least[f"{name}_lower"] = np.minimum(np.nanmin(draws, axis=0), arrays[name])
        found = with_limits(found, self.confidence)
        found |= {name: np.maximum(found[name], values) for name, values in least.items()}
        for name in arrays.keys() & LIMITS:
            further, limit = (np.minimum if name in least else np.maximum), arrays[name]
            found[name] = np.where(np.isnan(limit), found[name], further(found[name], limit))
        return found | errors
