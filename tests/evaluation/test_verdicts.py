"""Verdicts hold their size, and the laws behind them agree with slow and plain versions."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import fdes
from benchmarks.claims import verdicts as study
from benchmarks.claims._processes import gjr
from fdes._evaluation import chance, coverage, shortfall
from fdes._evaluation.record import Record, Untestable
from fdes._numerics.design import Design
from fdes._numerics.lines import LineDesign
from tests.evaluation.test_backtest import normal_forecasts, one, panel, with_hits

OF_VAR = ["kupiec", "independence", "conditional_coverage", "dynamic_quantile", "duration"]


def record(hits, alpha):
    unknown = np.full(len(hits), np.nan)
    return Record(np.array(hits, float), np.full(len(hits), 0.5), unknown, unknown, alpha)


@pytest.mark.parametrize(
    "test", [coverage.kupiec, coverage.independence, coverage.conditional_coverage]
)
def test_exact_p_values_agree_with_listing_every_record(test):
    n, alpha, found = 9, 0.2, []
    for hits in itertools.product([0, 1], repeat=n):
        try:
            outcome = test(record(hits, alpha))
        except Untestable:
            continue
        weight = alpha ** sum(hits) * (1 - alpha) ** (n - sum(hits))
        found.append([outcome.statistic, outcome.p_finite_sample, weight, sum(hits)])
    statistic, p, weight, count = np.array(found).T
    as_large = statistic >= statistic[:, None] - 1e-9
    peers = (count == count[:, None]) | (test is not coverage.independence)
    np.testing.assert_allclose(p, (as_large & peers) @ weight / (peers @ weight), atol=1e-10)


@pytest.mark.parametrize("ends", [(0, 0), (1, 0), (0, 1), (1, 1)])
def test_the_duration_test_maximises_the_censored_weibull_likelihood(ends):
    hits = np.random.default_rng(0).random(600) < np.repeat([0.01, 0.15, 0.02], 200)
    hits[[0, -1]] = ends
    days = np.flatnonzero(hits) + 1
    censored = [
        spell for spell, hit in zip([days[0], 600 - days[-1]], ends, strict=True) if not hit
    ]

    def cost(log_scale, shape=1.0):
        law = stats.weibull_min(shape, scale=np.exp(log_scale))
        return -law.logpdf(np.diff(days)).sum() - law.logsf(censored).sum()

    free = optimize.minimize(lambda theta: cost(*theta), [3, 0.8], method="Nelder-Mead").fun
    ratio = 2 * (optimize.minimize_scalar(cost, (2, 4)).fun - free)
    outcome = coverage.duration(record(hits, 0.06))
    assert outcome.statistic == pytest.approx(ratio, rel=1e-5)
    assert outcome.p_value == pytest.approx(stats.chi2.sf(ratio, 1), rel=1e-4)


def test_the_duration_test_holds_its_size_far_beyond_the_lengths_that_are_simulated():
    runs = np.random.default_rng(0).random((200, 20_000)) < 0.1
    outcomes = np.array([coverage.duration(record(hits, 0.1)) for hits in runs])
    assert (outcomes[:, 3] < 0.05).mean() < 0.09 < 0.9 < (outcomes[:, 1] < 0.05).mean()


def test_too_many_hits_alone_fail_no_test_of_their_timing():
    runs = [record(hits, 0.01) for hits in np.random.default_rng(0).random((200, 500)) < 0.08]
    for test in (coverage.independence, coverage.duration):
        assert np.mean([test(run).p_finite_sample < 0.05 for run in runs]) < 0.09


def test_lagged_products_of_sparse_hits_are_those_of_the_whole_record():
    hits = chance.Hits(12, 0.3, np.array([[0, 1, 4, 11, 13], [5, 12, 13, 14, 20]]))
    values, whole = np.arange(1.0, 11).reshape(2, 5), np.zeros((2, 21))
    np.put_along_axis(whole, hits.days, values * hits.real, axis=1)
    expected = [[row[lag:] @ row[:-lag] for lag in (1, 2, 3, 4)] for row in whole]
    np.testing.assert_array_equal(hits.lagged_products(values, 4), expected)


@pytest.mark.parametrize(("n", "alpha", "law"), [(250, 0.025, "skewed t"), (1000, 0.01, "normal")])
def test_right_forecasts_seldom_fail(n, alpha, law):
    result = fdes.backtest(study.right(n, 400, alpha, study.LAWS[law]), tests=study.QUICK)
    assert 0.01 < study.rejected(result.p_overall) < 0.08
    assert (
        study.rejected(result.p_finite_sample).max() < 0.08 < study.rejected(result.p_value).max()
    )


@pytest.mark.parametrize(
    ("scale", "n", "fault"), [(0.75, 1000, "too many hits"), (1.5, 1000, "too few hits")]
)
def test_wrong_forecasts_fail_and_the_fault_is_named(scale, n, fault):
    loss, volatility = gjr(n, 50, seed=2)
    result = fdes.backtest(study.forecasts(loss, scale * volatility), tests="kupiec")
    assert ((result.p_overall < 0.05) & result.suspicion.str.startswith(fault)).mean() > 0.8


def test_a_thin_tail_and_clustered_hits_are_named_too():
    data = normal_forecasts(4000)
    thin = one(data.assign(ES=1.05 * data.VaR), "kupiec")
    assert thin.p_overall < 0.01 and thin.suspicion == "losses beyond VaR exceed ES"
    bunched = one(with_hits(10, n=1000)[["loss", "VaR"]].roll(time=500), "kupiec")
    assert bunched.p_overall < 0.01 and bunched.suspicion == "hits do not come at random times"


def test_the_verdict_does_not_depend_on_the_tests_asked_the_seed_or_pit():
    data = normal_forecasts(500)
    other = one(data.drop_vars("pit"), "calibration", seed=5)
    assert fdes.backtest(data).p_overall == other.p_overall


def test_a_verdict_is_withheld_where_the_record_is_too_short_for_the_test():
    short, long = (one(normal_forecasts(n), "esr_strict") for n in (1000, 2500))
    assert short.p_value > 0 and short.p_finite_sample.isnull() and "longer" in short.reason.item()
    assert long.p_finite_sample == long.p_value


def test_var_alone_gets_the_same_tests_of_var_and_a_reason_for_the_rest():
    data = panel()
    whole, alone = fdes.backtest(data), fdes.backtest(data[["loss", "VaR"]])
    names = ["p_value", "p_finite_sample", "pinball", "hits", "traffic_light_recent"]
    xr.testing.assert_equal(alone[names].sel(test=OF_VAR), whole[names].sel(test=OF_VAR))
    assert alone.reason.drop_sel(test=OF_VAR).str.startswith("needs").all()
    assert alone.p_overall.notnull().all() and (alone.note == "").all()
    with pytest.raises(fdes.InputError, match="wrong way round"):
        fdes.backtest(data[["loss"]].assign(VaR=-data.VaR))
    rivals = {"whole": data, "bold": data[["loss"]].assign(VaR=data.VaR / 3)}
    assert fdes.compare(rivals).in_mcs.sel(asset="a").values.tolist() == [[True, False]]
    with pytest.raises(fdes.InputError, match="'bold' has no ES"):
        fdes.compare(rivals, score="fz0")


@pytest.mark.parametrize(
    ("alpha", "hits", "n", "expected"),
    [
        (0.01, 12, 250, "met"),
        (0.01, 13, 250, "breached"),
        (0.025, 30, 250, "met"),
        (1 - 0.975, 31, 250, "breached"),
        (0.01, 20, 258, "met"),
        (0.01, 13, 100, "breached"),
        (0.01, 12, 100, ""),
        (0.05, 40, 250, ""),
    ],
)
def test_desk_limits(alpha, hits, n, expected):
    assert one(with_hits(hits, n, alpha), "kupiec").desk_limit == expected


@pytest.mark.parametrize("factor", [1e-3, 0.01, 100, 1e6])
@pytest.mark.parametrize("names", [["loss", "VaR", "ES"], ["loss", "VaR"]])
def test_losses_and_var_in_different_units_are_refused(factor, names):
    loss, volatility = gjr(2000, 2, seed=0)
    data = study.forecasts(loss, volatility)[names]
    with pytest.raises(fdes.InputError, match="different units"):
        fdes.backtest(data.assign(loss=factor * data.loss), tests="kupiec")
    half = data.assign(loss=data.loss * [factor, 1])
    with pytest.warns(fdes.EstimationWarning, match="different units"):
        assert one(half, "kupiec").p_overall.isnull().values.tolist() == [True, False]
    assert one(half, "kupiec", same_units=True).p_overall[0] < 1e-6


def test_a_large_mean_or_a_cautious_var_is_not_taken_for_other_units():
    data = normal_forecasts(500)[["loss", "VaR"]].assign(VaR=lambda d: 0 * d.VaR + 1.96)
    for usual in (data + 1000, data - 1.96, data - 1000, data.assign(VaR=10 * data.VaR)):
        assert one(usual, "kupiec").note == ""


@given(
    st.integers(0, 10**6), st.integers(5, 400), st.sampled_from([0, 1, 12]), st.floats(0.01, 0.5)
)
def test_the_plain_line_is_as_good_as_that_of_the_simplex(seed, n, digits, level):
    rng = np.random.default_rng(seed)
    x, y = np.r_[0, 1, rng.lognormal(size=n - 2)].round(digits), rng.standard_t(3, n).round(digits)
    weights, levels = rng.uniform(0.5, 2, n), np.array([level])
    for rows in (x[:, None], x[:, None][:, :0]):
        costs = []
        for design in (LineDesign(rows), Design(rows)):
            gap = y - design.fitted(design.quantiles(y, levels, weights))[0]
            costs.append(weights @ (gap * (level - (gap < 0))))
        assert costs[0] == pytest.approx(costs[1], rel=1e-7, abs=1e-12)


def test_a_backtest_compiles_only_its_own_few_loops():
    code = (
        "import fdes; from fdes._numerics.simplex import solve_levels\n"
        "from tests.evaluation.test_backtest import normal_forecasts\n"
        "assert fdes.backtest(normal_forecasts()).p_value.notnull().all()\n"
        "fdes.backtest(normal_forecasts(), covariance='simple')\n"
        "assert not solve_levels.signatures"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("n", [3, 137, 450])
def test_the_bootstrap_draws_the_samples_that_numpy_would(n):
    values = np.random.default_rng(1).standard_t(4, n)
    samples = values[np.random.default_rng(7).integers(n, size=(shortfall.BOOTSTRAP_DRAWS, n))]
    samples = samples[np.ptp(samples, axis=1) > 0]
    expected = samples.mean(axis=1) / samples.std(axis=1, ddof=1) * np.sqrt(n)
    np.testing.assert_allclose(shortfall._bootstrap_ratios(values, 7), expected, 1e-7, 1e-10)


def test_an_annualised_var_is_refused_and_a_ten_day_one_is_judged():
    data = normal_forecasts(500)[["loss", "VaR"]]
    with pytest.raises(fdes.InputError, match="annualised"):
        one(data.assign(VaR=data.VaR * 252**0.5), "kupiec")
    assert one(data.assign(VaR=data.VaR * 10**0.5), "kupiec").p_overall < 0.01
