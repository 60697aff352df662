import numpy as np
import pytest
from scipy import stats

import fdes
from fdes._numerics.optimal_weights import pareto_shape
from tests.reference import oracle, table

PAPER = {"alpha": 0.1, "n_quantiles": 25, "grid": "right"}
MIXTURE = stats.Mixture([stats.Normal(), stats.Normal(mu=-1.881, sigma=0.2)], weights=[0.95, 0.05])


@pytest.fixture(scope="module")
def sample():
    data = table("regression")[:997]
    return data.y.to_numpy(), data[["x1", "x2"]].to_numpy()


@pytest.mark.parametrize(
    ("law", "tail", "variance", "signed", "nonnegative", "mixture"),
    [
        (stats.t(4), "lower", 17.319, 2.7, 2.5, 2.4),
        (stats.t(3), "lower", 31.497, 6.6, 5.7, 5.3),
        (stats.t(2), "lower", 113.249, 17.5, 14.0, 11.9),
        (stats.genpareto(0.1), "upper", 35.943, 0.3, 0.3, 0.3),
        (stats.genpareto(0.2), "upper", 75.817, 2.2, 1.9, 1.8),
        (stats.genpareto(0.3), "upper", 164.282, 5.8, 4.9, 4.5),
        (stats.norm(), "lower", 3.601, 1.4, 1.4, 1.4),
        (stats.gumbel_r(), "lower", 1.608, 2.9, 2.9, 2.9),
        (stats.expon(), "upper", 17.474, 0.2, 0.2, 0.2),
        (MIXTURE, "lower", 2.147, 25.7, 22.7, 16.7),
    ],
)
def test_table_1_of_the_paper(law, tail, variance, signed, nonnegative, mixture):
    free, positive, beta = (
        fdes.efficiency_gain(law, tail=tail, weights=weights, **PAPER).isel(alpha=0)
        for weights in ("efficient", "nonnegative", "beta")
    )
    assert free.uniform_variance.item() == pytest.approx(variance, abs=5e-4)
    assert 100 * free.gain.item() == pytest.approx(signed, abs=0.05)
    assert 100 * positive.gain.item() == pytest.approx(nonnegative, abs=0.05)
    assert (mixture - 0.05) / 100 < beta.gain <= positive.gain + 1e-12


@pytest.mark.parametrize("weights", ["efficient", "nonnegative", "beta"])
def test_weights_keep_their_constraints(weights):
    result = fdes.efficiency_gain(stats.t(3), weights=weights, **PAPER).isel(alpha=0)
    w, quantiles = result.weight.values, stats.t.ppf(result.level.values, 3)
    np.testing.assert_allclose([w.sum(), w @ quantiles], [1, quantiles.mean()], rtol=1e-10)
    if weights == "efficient":
        expected = oracle.efficient_weights(
            result.level.values, quantiles, stats.t.pdf(quantiles, 3)
        )
        np.testing.assert_allclose(w, expected[0], atol=1e-10)
    else:
        assert w.min() >= 0


@pytest.mark.parametrize(
    ("grid", "levels", "weights"),
    [
        ("right", [2, 4, 6, 8], [2, 2, 2, 2]),
        ("midpoint", [1, 3, 5, 7], [2, 2, 2, 2]),
        ("trapezoid", [1, 2, 4, 6, 8], [2, 1, 2, 2, 1]),
    ],
)
def test_es_is_the_sum_over_the_grid(grid, levels, weights, sample):
    y, X = sample
    design = np.c_[np.ones(len(y)), X]
    planes = np.array([oracle.quantile_regression(y, design, level / 80) for level in [*levels, 8]])
    found = fdes.IntegratedQuantile(4, grid, rearrange=False).fit(y, X, alpha=0.1).predict(X[:5])
    quantiles = design[:5] @ planes.T
    np.testing.assert_allclose(found.VaR[:, 0], -quantiles[:, -1], rtol=1e-9)
    np.testing.assert_allclose(found.ES[:, 0], -quantiles[:, :-1] @ weights / 8, rtol=1e-9)


def test_crossed_quantiles_are_sorted_before_the_users_weights(sample):
    weights, far = np.array([0.1, 0.2, 0.7]), np.array([[-30.0, 0.0]])
    fit = fdes.IntegratedQuantile(3, weights=weights).fit(*sample, alpha=0.1)
    quantiles = fit.params.quantile_coefficient.values[0] @ np.r_[1, far[0]]
    assert (np.diff(quantiles) < 0).any()
    assert fit.predict(far).ES.item() == pytest.approx(-np.sort(quantiles) @ weights)


@pytest.mark.parametrize("weights", ["efficient", "nonnegative", "beta"])
def test_both_ways_round_the_plug_in_trap_move_the_estimate(weights):
    y = np.random.default_rng(0).standard_t(3, 3000)

    def fitted(**settings):
        return fdes.IntegratedQuantile(lags=0, **settings).fit(y, alpha=0.1).predict()

    plain = fitted()
    assert 1e-3 < abs(fitted(weights=weights).ES - plain.ES) < plain.ES_se
    var = -plain.VaR.item()
    room = 0.2 * (var - y[y < var]).mean() * len(y) ** (-1 / 3)
    assert (plain.ES - fitted(weights=weights, slack=0.2).ES).item() == pytest.approx(room)


@pytest.mark.parametrize("covariance", ["plain", "sandwich"])
def test_standard_errors_approach_the_asymptotic_ones(covariance):
    y = np.random.default_rng(0).normal(size=100_000)
    model = fdes.IntegratedQuantile(25, "right", covariance=covariance, lags=0)
    found = model.fit(y, alpha=0.1).predict()
    assert found.ES_se.item() == pytest.approx(np.sqrt(3.601 / len(y)), rel=0.03)
    density = stats.norm.pdf(stats.norm.ppf(0.1))
    assert found.VaR_se.item() == pytest.approx(0.3 / density / np.sqrt(len(y)), rel=0.05)


@pytest.mark.parametrize("shape", [-0.2, 0.0, 0.4])
def test_the_pareto_shape_is_close_to_maximum_likelihood(shape):
    excess = stats.genpareto.rvs(shape, size=1000, random_state=0)
    expected = stats.genpareto.fit(excess, floc=0)[0]
    assert pareto_shape(excess, np.ones(1000)) == pytest.approx(expected, abs=0.015)


def test_kernel_quantiles_are_those_of_the_weighted_sample(sample):
    y, X = sample
    model = fdes.IntegratedQuantile(5, quantiles=fdes.ProductKernel(bandwidth=0.5))
    found = model.fit(y, X, alpha=0.1).predict(X[:1])
    weight = stats.norm.pdf((X - X[0]) / 0.5).prod(axis=1)
    levels = [0.01, 0.03, 0.05, 0.07, 0.09, 0.1]
    *nodes, var = (oracle.empirical_risk(-y, weight / weight.sum(), p)[0] for p in levels)
    np.testing.assert_allclose([found.VaR.item(), found.ES.item()], [var, np.mean(nodes)])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"weights": [0.5, 0.5]}, "has 20 levels"),
        ({"n_quantiles": 2, "weights": [1, 1]}, "add up to 2"),
        ({"weights": "optimal"}, "not one of"),
        ({"slack": 1}, "slack needs"),
        ({"quantiles": "kernel"}, "ProductKernel"),
        ({"quantiles": fdes.ProductKernel(), "lags": 2}, "its own settings"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(fdes.InputError, match=message):
        fdes.IntegratedQuantile(**settings)


@pytest.mark.parametrize("law", [stats.t, stats.poisson(3), stats.t(-1), "normal"])
def test_a_law_must_be_continuous_and_complete(law):
    with pytest.raises(fdes.InputError, match="continuous"):
        fdes.efficiency_gain(law)
