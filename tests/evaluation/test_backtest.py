import warnings

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fdes
from tests.reference import EXPECTED, oracle, table

QUICK = ["kupiec", "dynamic_quantile", "calibration", "acerbi_szekely", "du_escanciano"]


def normal_forecasts(n=1000, alpha=0.025, scale=1.0, seed=0, horizon=1):
    """Forecasts of normal losses whose volatility is `scale` times the true one."""
    rng = np.random.default_rng(seed)
    sigma = np.exp(0.3 * np.sin(np.arange(n) / 20))
    shocks = np.convolve(rng.normal(size=n + horizon - 1), np.ones(horizon), "valid")
    loss, z, forecast = sigma * shocks / horizon**0.5, stats.norm.isf(alpha), scale * sigma
    columns = {
        "loss": loss,
        "VaR": forecast * z,
        "ES": forecast * stats.norm.pdf(z) / alpha,
        "pit": stats.norm.cdf(loss / forecast),
    }
    coords = {"time": pd.date_range("1990", periods=n), "alpha": alpha}
    return xr.Dataset({k: ("time", v) for k, v in columns.items()}, coords, {"horizon": horizon})


def panel(n=400):
    parts = [normal_forecasts(n, seed=seed) for seed in range(3)]
    parts[1] = parts[1].where(np.arange(n) % 7 > xr.zeros_like(parts[1].loss))
    return xr.concat(parts, pd.Index(list("abc"), name="asset", dtype=object))


def one(forecasts, test, **options):
    return fdes.backtest(forecasts, tests=test, **options).squeeze()


@pytest.fixture(scope="module")
def reference():
    rows = -table("forecasts")
    columns = {"loss": rows.y, "VaR": rows.q, "ES": rows.e}
    return xr.Dataset({k: ("time", v.to_numpy()) for k, v in columns.items()}, {"alpha": 0.025})


def test_agrees_with_r(reference):
    result = fdes.backtest(reference).squeeze()
    statistic, p, one_sided = (
        result[name].to_series() for name in ("statistic", "p_value", "p_value_one_sided")
    )
    r = EXPECTED["var_test"]
    assert result.hits == r["actual.exceed"]
    for ours, theirs in [
        (statistic["kupiec"], r["uc.LRstat"]),
        (p["kupiec"], r["uc.LRp"]),
        (statistic["independence"], r["derived_ind_LRstat"]),
        (statistic["conditional_coverage"], r["cc.LRstat"]),
        (p["conditional_coverage"], r["cc.LRp"]),
        (p["calibration"], EXPECTED["cc_backtest"][0]["pvalue_twosided_simple"]),
        (statistic["exceedance_residual"], EXPECTED["er_statistics"]["t_simple"]),
        (result.fz0.item(), EXPECTED["fz_loss"][5]["value"]),
    ]:
        assert ours == pytest.approx(theirs, rel=1e-8)
    bootstrap = EXPECTED["er_backtest"][1]
    assert p["exceedance_residual"] == pytest.approx(bootstrap["pvalue_twosided_simple"], abs=0.015)
    assert one_sided["exceedance_residual"] == pytest.approx(
        bootstrap["pvalue_onesided_simple"], abs=0.015
    )


@pytest.mark.parametrize("r", EXPECTED["esr_backtest"], ids=lambda r: f"{r['version']}{r['cov']}")
def test_esr_agrees_with_r(reference, r):
    name = ["esr_strict", "esr_auxiliary", "esr_intercept"][r["version"] - 1]
    result = one(reference, name, covariance="default" if r["cov"] == "default" else "simple")
    # R's optimiser is random, and its own p-value spans 0.011 over twenty seeds.
    assert result.p_value == pytest.approx(r["pvalue_twosided_asymptotic"], abs=0.011)
    assert result.p_value_one_sided.item() == pytest.approx(
        r.get("pvalue_onesided_asymptotic", np.nan), abs=0.01, nan_ok=True
    )


def test_formulas_written_out():
    data, alpha, n = normal_forecasts(), 0.025, 1000
    loss, var, es, pit = (data[name].values for name in ("loss", "VaR", "ES", "pit"))
    result = fdes.backtest(data).squeeze()
    hit = (loss > var) - alpha
    X = np.array([[1, var[t], *hit[t - 4 : t]] for t in range(4, n)])
    depth = np.where(1 - pit <= alpha, (alpha - (1 - pit)) / alpha, 0) - alpha / 2
    covariance = [depth[j:] @ depth[: n - j] / (n - j) for j in range(6)]
    expected = {
        "dynamic_quantile": hit[4:] @ X @ np.linalg.inv(X.T @ X) @ X.T @ hit[4:] / 0.025 / 0.975,
        "acerbi_szekely": 1 - np.sum(loss * (loss > var) / (n * alpha * es)),
        "du_escanciano": n**0.5 * depth.mean() / np.sqrt(alpha * (1 / 3 - alpha / 4)),
        "du_escanciano_conditional": n * sum((c / covariance[0]) ** 2 for c in covariance[1:]),
    }
    np.testing.assert_allclose(result.statistic.sel(test=list(expected)), list(expected.values()))
    assert result.p_value.sel(test="dynamic_quantile") == pytest.approx(
        stats.chi2.sf(expected["dynamic_quantile"], 6)
    )
    assert result.p_value_one_sided.sel(test="kupiec") == pytest.approx(
        stats.binomtest(int(result.hits), n, alpha, "greater").pvalue
    )
    assert result.fz0 == pytest.approx(oracle.fz0(loss, var, es, alpha).mean())
    assert result.pinball == pytest.approx(
        np.mean(np.maximum(0.975 * (loss - var), 0.025 * (var - loss)))
    )


def with_hits(hits, n=250, alpha=0.01, size=3.0):
    loss = np.where(np.arange(n) < hits, size, 0.0)
    columns = {"loss": loss, "VaR": np.full(n, 1.96), "ES": np.full(n, 2.34)}
    return xr.Dataset({k: ("time", v) for k, v in columns.items()}, {"alpha": alpha})


def test_z2_has_the_published_critical_value():
    # Acerbi and Szekely give −0.70 at 5% for 250 days.
    result = one(with_hits(10, alpha=0.025, size=2.34 * 1.7 * 6.25 / 10), "acerbi_szekely")
    assert result.statistic == pytest.approx(-0.7)
    assert result.p_value_one_sided == pytest.approx(0.05, abs=0.003)


@pytest.mark.parametrize(
    ("hits", "zone"), [(0, "green"), (4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")]
)
def test_basel_zones(hits, zone):
    assert one(with_hits(hits), "kupiec").traffic_light == zone


def test_the_recent_zone_forgets_old_hits():
    result = one(with_hits(30, n=500), "kupiec")
    assert (result.traffic_light, result.traffic_light_recent) == ("red", "green")


def test_one_sided_tests_point_at_understated_risk():
    bold, cautious = (fdes.backtest(normal_forecasts(3000, scale=s)) for s in (0.7, 1.2))
    assert bold.p_value_one_sided.count() == 5
    assert bold.p_value_one_sided.max() < 0.01 < 0.5 < cautious.p_value_one_sided.min()


@pytest.mark.parametrize(
    "forecasts",
    [
        normal_forecasts(scale=10),
        normal_forecasts(300).assign(loss=lambda d: d.loss + 50),
        normal_forecasts(100, alpha=0.01),
        normal_forecasts(20_000, alpha=0.05, scale=0.9),
        normal_forecasts(1),
        normal_forecasts(4, scale=0.1),
        normal_forecasts(50).assign(ES=lambda d: d.ES * np.nan),
        normal_forecasts(200).assign(VaR=lambda d: d.VaR - 3, ES=lambda d: d.ES - 3),
        with_hits(5),
    ],
)
def test_every_test_gives_a_number_or_a_reason(forecasts):
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        result = fdes.backtest(forecasts)
    answered = np.isfinite(result.statistic) & (result.p_value >= 0) & (result.p_value <= 1)
    assert (answered | (result.p_value.isnull() & (result.reason != ""))).all()
    assert (result.fz0.notnull() | (result.note != "")).all()


@pytest.mark.parametrize(("hits", "expected"), [(0, -np.log(0.99)), (20_000, -np.log(0.01))])
def test_kupiec_with_no_hits_and_with_nothing_else(hits, expected):
    assert one(with_hits(hits, 20_000), "kupiec").statistic == pytest.approx(40_000 * expected)


def test_a_series_is_judged_alike_alone_lazily_and_without_its_gaps(tmp_path):
    data = panel()
    eager = fdes.backtest(data)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed early")):
        lazy = fdes.backtest(data.chunk(asset=2, time=100))
    lazy.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "result.nc"), eager)
    alone = fdes.backtest(data.sel(asset="b").dropna("time").isel(time=slice(None, None, -1)))
    xr.testing.assert_equal(alone, eager.sel(asset="b", drop=True))


def test_failed_windows_are_counted():
    data = normal_forecasts(100)
    data.VaR[[0, 1, 50, 51, 52]] = np.nan
    result = one(data, "kupiec")
    assert (result.n_forecasts, result.n_missing) == (95, 3)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from([1e-6, 0.01, 1e7]))
def test_units_change_no_test(seed, factor):
    data = normal_forecasts(400, seed=seed)
    scaled = data.assign({name: data[name] * factor for name in ("loss", "VaR", "ES")})
    xr.testing.assert_allclose(one(scaled, QUICK).p_value, one(data, QUICK).p_value)


def test_overlapping_periods_are_thinned():
    data = normal_forecasts(5000, horizon=10)
    result = one(data, "independence")
    assert (result.n_forecasts, result.n_tested) == (5000, 500)
    assert result.p_value > 0.05 > 1e-20 > one(data.assign_attrs(horizon=1), "independence").p_value


def test_the_wrong_sign_is_noticed():
    data = panel()
    flipped = data.assign({name: -data[name] for name in ("loss", "VaR", "ES")})
    with pytest.raises(fdes.InputError, match="wrong way round"):
        fdes.backtest(flipped)
    assert "wrong way round" in one(flipped.chunk(), "kupiec").reason.values[0]
    with pytest.warns(fdes.EstimationWarning, match="wrong way round"):
        mixed = one(flipped.where(data.asset == "a", data), "kupiec")
    assert mixed.p_value.isnull().values.tolist() == [True, False, False]
    assert "1 - pit" in one(data.assign(pit=1 - data.pit), "du_escanciano").reason.values[0]
    assert "swapped" in one(data.rename(VaR="ES", ES="VaR"), "kupiec").note.values[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.to_dataframe(), "must be a Dataset"),
        (lambda d: d.drop_vars("VaR"), "has no VaR"),
        (lambda d: d.drop_vars("alpha"), "has no alpha"),
        (lambda d: d.assign_coords(alpha=0.975), "did you mean 0.025"),
        (lambda d: d.assign_coords(alpha=[0.01, 0.05]), "lacks the dimension alpha"),
        (lambda d: d.assign(loss=d.loss * np.inf), "infinite"),
        (lambda d: d.isel(time=[0, 0, 1]), "repeated time"),
        (lambda d: d.isel(time=[]), "empty"),
        (lambda d: d.assign_attrs(horizon=0), "horizon"),
    ],
)
def test_bad_forecasts_are_refused(change, message):
    with pytest.raises(fdes.InputError, match=message):
        fdes.backtest(change(normal_forecasts(30)))


def test_an_unknown_test_is_refused():
    with pytest.raises(fdes.InputError, match="'kupiec'"):
        fdes.backtest(normal_forecasts(30), tests=["kupeic"])
