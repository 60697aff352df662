import numpy as np
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import fdes
from tests import samples
from tests.reference import oracle

Y = samples.returns(3000)


def empirical(loss, alpha=0.025):
    return np.array(oracle.empirical_risk(loss, np.full(len(loss), 1 / len(loss)), alpha))


def risk_of(model, y=Y):
    risk = model.fit(y).predict()
    return np.array([risk.VaR.item(), risk.ES.item()])


def test_age_weights_match_the_oracle():
    weight = 0.99 ** np.arange(len(Y))[::-1]
    expected = oracle.empirical_risk(-Y.values, weight / weight.sum(), 0.025)
    assert_allclose(risk_of(fdes.Historical(decay=0.99)), expected)


@pytest.mark.parametrize(("name", "power"), [("ewma", 2), ("ewma-absolute", 1)])
def test_exponential_filters_match_a_plain_loop(name, power):
    loss = -Y.values + Y.values.mean()
    h = [np.average(abs(loss[:75]) ** power, weights=0.94 ** np.arange(75))]
    for value in loss:
        h.append(0.9 * h[-1] + 0.1 * abs(value) ** power)
    scale = np.array(h) ** (1 / power)
    expected = scale[-1] * empirical(loss / scale[:-1]) - Y.values.mean()
    assert_allclose(risk_of(fdes.Filtered(fdes.Historical(), name, mean=True, decay=0.9)), expected)


def test_the_compiled_gjr_fit_agrees_with_arch():
    params = fdes.Filtered(fdes.Historical(), "gjr").fit(Y).params
    omega, a, gamma, beta = arch_model(Y.values, mean="Zero", o=1).fit(disp="off").params
    assert_allclose(params.recursion, [omega, a, a + gamma, beta], atol=5e-4)


def test_the_absolute_fit_minimises_its_quasi_likelihood():
    params = fdes.Filtered(fdes.Historical(), "gjr-absolute").fit(Y[:600]).params

    def cost(theta):
        h, total = params.recursion_start.item(), 0.0
        for loss in -Y.values[:600]:
            total += np.log(h) + abs(loss) / h
            h = theta[0] + theta[1 + (loss > 0)] * abs(loss) + theta[3] * h
        return total

    best = optimize.minimize(cost, [0.05, 0.05, 0.1, 0.85], bounds=[(1e-6, 1)] * 4, method="SLSQP")
    assert cost(params.recursion.values) <= best.fun + 1e-6


@pytest.mark.parametrize("kind", ["garch", "gjr"])
@pytest.mark.parametrize("residuals", ["empirical", "normal", "t", "skewt"])
def test_garch_matches_arch_and_quadrature(kind, residuals):
    law = "normal" if residuals == "empirical" else residuals
    peer = arch_model(Y.values, o=int(kind == "gjr"), dist=law).fit(disp="off")
    if residuals == "empirical":
        unit = empirical(-peer.std_resid)
    else:
        shape = peer.params.to_numpy()[4 + (kind == "gjr") :]
        quantile = lambda p: -float(peer.model.distribution.ppf(p, shape))  # noqa: E731
        unit = np.array([quantile(0.025), integrate.quad(quantile, 0, 0.025)[0] / 0.025])
    expected = np.sqrt(peer.forecast().variance.iloc[-1, 0]) * unit - peer.params["mu"]
    fit = fdes.Garch(kind, residuals).fit(Y)
    risk = fit.predict()
    assert_allclose([risk.VaR.item(), risk.ES.item()], expected, rtol=2e-3)
    assert_allclose(fit.distribution(risk.VaR * (1 + 1e-12)).cdf, 0.975)


def test_garch_adds_up_expected_variances_over_a_horizon():
    peer = arch_model(Y.values[:-1], mean="Zero", o=1).fit(disp="off")
    expected = np.sqrt(peer.forecast(horizon=10).variance.iloc[-1].sum()) * stats.norm.isf(0.025)
    found = fdes.forecast(Y, fdes.Garch(residuals="normal", mean=False), min_train=2999, horizon=10)
    assert_allclose(found.VaR.item(), expected, rtol=1e-3)


def test_a_users_volatility_is_aligned_by_date_and_its_gaps_are_skipped():
    truth = fdes.simulate.garch(3000).volatility.assign_coords(time=Y.time).copy()
    truth[100:110], truth[2500] = np.nan, 0
    model = fdes.Filtered(fdes.Historical(), truth[::-1].to_pandas())
    found = fdes.forecast(Y, model, min_train=2000, refit=5000)
    standard = (-Y / truth)[:2000].dropna("time").values
    assert_allclose(found.ES[:400, 0], truth[2000:2400] * empirical(standard)[1])
    assert found.status[500, 0] == found.status_next == 10
    with pytest.raises(fdes.InputError, match="negative"):
        fdes.Filtered(fdes.Historical(), -truth).fit(Y)


def test_a_long_stale_run_does_not_blow_up_the_tail():
    stale = Y.copy()
    stale[1000:1400] = 0
    model = fdes.Filtered(fdes.Historical(), "ewma")
    assert risk_of(model, stale)[1] < 1.5 * risk_of(model)[1]


def test_scenarios_are_in_the_units_of_y_at_todays_volatility():
    scale = Y.copy(data=np.full(len(Y), 3.0))
    filtered, plain = fdes.Filtered(samples.KERNEL, scale).fit(Y[:-1]), samples.KERNEL.fit(Y[:-1])
    assert_allclose(filtered.grid(), plain.grid(), atol=1e-12)
    assert_allclose(filtered.predict(plain.grid()).ES, plain.predict(plain.grid()).ES)


def test_a_combination_averages_and_fails_with_any_member():
    members = [fdes.Historical(), samples.KERNEL, fdes.FunctionalKernel(lags=9, neighbors=99)]
    expected = np.average([risk_of(m) for m in members], axis=0, weights=[1, 2, 5])
    assert_allclose(risk_of(fdes.Combination(members, [1, 2, 5])), expected)
    empty = fdes.FunctionalKernel(bandwidth=1e-9, response_bandwidth=0)
    assert fdes.Combination([fdes.Historical(), empty]).fit(Y).predict().status == 3


def test_the_default_is_close_to_the_truth_and_far_closer_than_history():
    truth = fdes.simulate.garch(3000).ES[1500:]
    default, history = (
        float(abs(fdes.forecast(Y, model, min_train=1500, refit=500).ES / truth.values - 1).mean())
        for model in (None, fdes.Historical())
    )
    assert default < 0.12 < 0.25 < history
