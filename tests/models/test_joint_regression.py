import numpy as np
import pytest
from scipy import optimize

import fdes
from fdes._evaluation.esr import VERSIONS, esr_test
from fdes._numerics.joint import fissler_ziegel, specification
from fdes._status import Failure, Status
from tests.reference import EXPECTED, table


@pytest.fixture(scope="module")
def sample():
    data = table("regression")
    return data.y.to_numpy(), data[["x1", "x2"]].to_numpy()


@pytest.fixture(scope="module")
def forecasts():
    """Loss, VaR and ES."""
    return -table("forecasts")[["y", "q", "e"]].to_numpy().T


@pytest.mark.parametrize("case", EXPECTED["fz_loss"], ids=lambda case: case["call"][-7:-1])
def test_each_loss_is_esregs_and_is_minimised(case, forecasts, sample):
    g1, g2 = case["g1"], case["g2"]
    assert fissler_ziegel(*-forecasts, 0.025, g1, g2).mean() == pytest.approx(case["value"], 1e-12)

    y, x = sample[0][:400], sample[1][:400, 0]
    params = fdes.JointRegression(g1, g2).fit(y, x, alpha=0.1).params
    shift = y.max() if g2 <= 3 else 0

    def loss(b):
        q, e = b[0] + b[1] * x - shift, b[2] + b[3] * x - shift
        return fissler_ziegel(y - shift, q, e, 0.1, g1, g2).mean()

    start = params.coefficient.values.ravel()
    assert loss(start) == pytest.approx(params.objective.item(), rel=1e-12)
    assert optimize.minimize(loss, start, method="Nelder-Mead").fun > loss(start) - 1e-13


@pytest.mark.parametrize("g2", range(1, 6))
def test_the_derivatives_are_derivatives(g2):
    e = np.array([-3.0, -0.7])
    slopes = (np.array(specification(g2, e + 1e-6)) - specification(g2, e - 1e-6)) / 2e-6
    np.testing.assert_allclose(slopes[:3], specification(g2, e)[1:], rtol=1e-7)


@pytest.mark.parametrize("case", EXPECTED["esreg"], ids=lambda case: case["call"][-30:-1])
def test_the_fit_and_its_errors_against_esreg(case, sample):
    # esreg's own default errors hold a halved G2'' for g2 = 1.
    kinds = {"simple": ("simplest", 0.03), "heteroskedastic": ("nid_sclsp_nomisspec", 0.005)}
    kinds |= {"default": ("default", 0.005)} if case["g2"] != 1 else {}
    for kind, (theirs, tolerance) in kinds.items():
        model = fdes.JointRegression(case["g1"], case["g2"], covariance=kind)
        params = model.fit(*sample, alpha=case["alpha"]).params
        errors = params.standard_error.values.ravel()
        np.testing.assert_allclose(errors, case["se"][theirs]["se"], rtol=tolerance)
    assert params.objective.item() <= case["loss"]
    np.testing.assert_allclose(
        params.coefficient.values.ravel(), case["own_polished"]["coef"], 1e-7
    )


def test_a_loss_that_underflows_gives_a_status_and_no_number(sample):
    fit = fdes.JointRegression(2, 5).fit(1e6 * sample[0], sample[1])
    assert fit.params.status == Status.NO_CONVERGENCE and fit.params.coefficient.isnull().all()


@pytest.mark.parametrize(
    "case", EXPECTED["esr_backtest"], ids=lambda c: f"{c['version']}{c['cov']}"
)
def test_esr_p_values_are_esbacks(case, forecasts):
    kind = "simple" if case["cov"] == "simplest" else "default"
    _, two_sided, one_sided = esr_test(*forecasts, 0.025, VERSIONS[case["version"] - 1], kind)
    assert two_sided == pytest.approx(case["pvalue_twosided_asymptotic"], abs=0.015)
    expected = case.get("pvalue_onesided_asymptotic", np.nan)
    assert one_sided == pytest.approx(expected, abs=0.002, nan_ok=True)


def test_the_auxiliary_test_reads_var(forecasts):
    loss, var, es = forecasts
    smoothed = np.r_[var[0], (var[1:] + var[:-1]) / 2]
    expected = EXPECTED["esr_backtest_nonproportional"]["simplest"]["pvalue_twosided_asymptotic"]
    found = esr_test(loss, smoothed, es, 0.025, "auxiliary", "simple")[1]
    assert found == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("version", VERSIONS)
def test_esr_rejects_understated_risk_in_any_units(version, forecasts):
    bold = forecasts * np.array([[1], [0.6], [0.6]])
    found = esr_test(*bold, 0.025, version)
    assert found[1] < 0.01 and not found[2] > 0.01
    np.testing.assert_allclose(esr_test(*bold / 100, 0.025, version)[0], found[0], rtol=1e-6)


@pytest.mark.parametrize(("n", "alpha"), [(140, 0.025), (250, 0.01)])
def test_esr_works_where_the_bandwidth_exceeds_the_level(n, alpha, forecasts):
    for version in VERSIONS:
        assert 0 <= esr_test(*forecasts[:, :n], alpha, version)[1] <= 1


def test_esr_says_why_there_is_no_test(forecasts):
    loss, var, es = forecasts
    flat = np.full(len(loss), 2.0)
    assert 0 < esr_test(loss, flat, 1.4 * flat, 0.025, "intercept")[1] < 1
    for arrays, reason in [
        ((loss, flat, 1.4 * flat), "constant"),
        ((loss, 100 * var, 100 * es), "no loss exceeds"),
        ((loss[:30], 0 * var[:30], es[:30]), "too few"),
    ]:
        with pytest.raises(Failure, match=reason):
            esr_test(*arrays, 0.025, "strict")
