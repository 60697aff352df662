"""The limits of VaR and ES, and the pit, for every model."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from arch import arch_model
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import fdes
from benchmarks.claims import limits as study
from fdes._cli.main import main
from fdes._panel.limits import overlap, with_limits
from fdes._panel.series import Task
from tests.samples import MODELS, returns

every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
LIMITS = ["VaR_lower", "VaR_upper", "ES_lower", "ES_upper"]
FHS = fdes.Filtered(fdes.Historical(), "gjr")


@every_model
def test_limits_surround_the_estimate_grow_with_confidence_and_follow_the_units(model):
    fit = model.fit(returns(), alpha=[0.025, 0.05])
    narrow, wide = fit.predict(confidence=0.5), fit.predict(confidence=0.99)
    assert (narrow.attrs["confidence"], wide.attrs["confidence"]) == (0.5, 0.99)
    for name in ("VaR", "ES"):
        lower, upper = f"{name}_lower", f"{name}_upper"
        ends = [wide[lower], narrow[lower], narrow[name], narrow[upper], wide[upper]]
        assert (np.diff(ends, axis=0) > 0).all()
        assert (wide[upper] - wide[name] > wide[name] - wide[lower]).all()
    small = model.fit(returns() / 128, alpha=[0.025, 0.05]).predict(confidence=0.5)
    assert_allclose(128 * small[LIMITS].to_array(), narrow[LIMITS].to_array(), rtol=1e-4)


def test_an_extreme_keeps_its_own_confidence_unless_it_is_one_of_several():
    model = fdes.Extreme(k=40)
    fit = model.fit(returns())
    xr.testing.assert_identical(fit.predict(), fit.predict(confidence=0.95))
    assert fdes.Filtered(model).fit(returns()).predict().attrs["confidence"] == 0.95
    members = [m.fit(returns()).predict(confidence=0.9).ES_upper for m in (model, FHS)]
    together = fdes.Combination([model, FHS], [1, 3]).fit(returns()).predict()
    assert_allclose(together.ES_upper, (members[0] + 3 * members[1]) / 4)


@pytest.mark.parametrize("confidence", [0, 1, 90, "high", np.nan])
def test_a_confidence_must_be_a_probability(confidence):
    with pytest.raises(fdes.InputError, match="confidence="):
        fdes.Historical().fit(returns()).predict(confidence=confidence)


@pytest.mark.parametrize("name", ["all-models", "outside-covariates"])
def test_fits_of_format_1_get_limits(name):
    fit = fdes.load(Path(__file__).parents[1] / "formats" / "1" / f"{name}.nc")
    risk = fit.predict(fit.grid(3))
    assert ((risk.ES_lower < risk.ES) & (risk.ES_upper > risk.ES)).all()


@given(st.floats(0.01, 0.999), st.floats(0, 1e4))
def test_limits_are_ordered_for_any_tail_and_normal_for_a_long_one(confidence, count):
    unit = {"VaR": np.zeros(2), "ES": np.zeros(2), "VaR_se": np.ones(2), "ES_se": np.ones(2)}
    found = with_limits(unit | {"tail_count": np.array([count, 1e14])}, confidence)
    assert (found["ES_lower"] < 0).all() and (found["ES_upper"] >= found["VaR_upper"]).all()
    z = stats.norm.ppf((1 + confidence) / 2)
    assert_allclose([found["ES_lower"][1], found["VaR_upper"][1]], [-z, z], rtol=1e-5)


def test_the_overlap_of_hits_matches_the_bivariate_normal():
    sums = np.convolve(np.random.default_rng(0).normal(size=400_000), np.ones(5), "valid")
    z = [stats.norm.ppf(0.05)] * 2
    both = [
        stats.multivariate_normal(cov=[[5, j], [j, 5]]).cdf(np.multiply(z, 5**0.5))
        for j in range(1, 5)
    ]
    expected = 1 + 2 * np.sum(np.subtract(both, 0.05**2)) / (0.05 * 0.95)
    assert_allclose(overlap(sums, Task(np.array([0.05]), horizon=5))[0], expected, rtol=0.02)


@pytest.mark.parametrize(
    ("model", "case"),
    [
        (fdes.Historical(), lambda: study.independent(400, 500)),
        (fdes.Historical(), lambda: study.ten_normal_days(study.independent(300))),
        (fdes.InterquantileRegression(), lambda: study.scalar(200)),
        (fdes.IntegratedQuantile(5), lambda: study.ten_normal_days(study.scalar(150))),
        (fdes.ProductKernel(), lambda: study.scalar(200)),
        (FHS, lambda: study.clustered(300)),
        (fdes.default_model(), lambda: study.clustered(150)),
    ],
)
def test_limits_cover_the_truth(model, case):
    below, above = study.misses(model, case())
    assert (above < 0.11).all() and (abs(below + above - 0.1) < 0.07).all()


def test_a_band_leans_to_the_dangerous_side_as_the_limits_do():
    fit = fdes.Historical().fit(study.STUDENT.rvs(1000, random_state=0))
    band, limits = fit.bootstrap(replicates=200), fit.predict()
    for name in ("ES_lower", "ES_upper"):
        assert_allclose(band[name] - band.ES, limits[name] - limits.ES, rtol=0.2)
    assert band.ES_upper - band.ES > 1.7 * (band.ES - band.ES_lower)


def test_the_band_of_a_shrunk_scale_reaches_as_far_as_its_limits():
    fit = fdes.default_model().fit(returns())
    band, limits = fit.bootstrap(replicates=3, confidence=0.99), fit.predict(confidence=0.99)
    assert band.ES_lower <= limits.ES_lower and band.ES_upper >= limits.ES_upper


@pytest.mark.parametrize("kind", ["garch", "gjr"])
@pytest.mark.parametrize("law", ["normal", "t", "skewt"])
def test_the_error_of_garch_is_the_delta_method_on_the_covariance_of_arch(kind, law):
    y = np.append(fdes.simulate.garch(3000, df=9, seed=3).y, -4)
    model = arch_model(y, o=int(kind == "gjr"), dist=law)
    peer = model.fit(disp="off")

    def var(values):
        shape = values[len(values) - model.distribution.num_params :]
        variance = model.fix(values).forecast().variance.iloc[-1, 0]
        return -values[0] - np.sqrt(variance) * model.distribution.ppf(0.025, shape)

    gradient = optimize.approx_fprime(peer.params.to_numpy(), var, 1e-6)
    expected = np.sqrt(gradient @ peer.param_cov @ gradient)
    assert_allclose(fdes.Garch(kind, law).fit(y).predict().VaR_se, expected, rtol=0.2)


@every_model
@pytest.mark.parametrize("digits", [9, 0])
def test_the_pit_agrees_with_the_hits_at_every_level(model, digits):
    y = (3 * returns()).round(digits)
    found = fdes.forecast(y, model, alpha=[0.1, 0.02, 0.05], min_train=400, refit=300)
    ordered = found.isel(time=(found.status != 23).all("alpha"))
    assert ordered.sizes["time"] > 100
    hit = ordered.loss > ordered.VaR
    assert_array_equal(ordered.pit > 1 - ordered.alpha, hit)
    assert_array_equal(1 - ordered.pit - ordered.alpha <= 0, hit)


def test_estimate_prints_and_stores_limits_at_the_confidence_asked(tmp_path):
    data, result = tmp_path / "returns.csv", tmp_path / "risk.nc"
    returns().to_series().rename("r").to_csv(data)
    command = ["estimate", str(data), "--model", "historical", "-o", str(result)]
    output = CliRunner().invoke(main, [*command, "--confidence", "0.8"]).output
    expected = fdes.Historical().fit(returns()).predict(confidence=0.8)
    assert "80% limits" in output and f"{expected.VaR_upper.item():.3f}" in output
    assert_allclose(fdes.load(result).ES_next_lower[0], expected.ES_lower)
    refused = CliRunner().invoke(main, [*command, "--confidence", "80"])
    assert refused.exit_code == 2 and "--confidence=80" in refused.output


def test_one_wild_loss_does_not_put_the_limit_of_es_below_that_of_var():
    y = np.random.default_rng(0).normal(size=300)
    y[50] = -100
    risk = fdes.Historical().fit(y, alpha=0.05).predict()
    assert risk.VaR_lower <= risk.ES_lower < risk.ES
