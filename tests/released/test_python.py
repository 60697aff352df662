"""A program written from the first release's manual. It passes on that release: never adapt it."""

import json

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import fdes
from fdes import plot, semimetrics, simulate

PRICES = fdes.datasets.load(name="indices")[-401:]
PANEL = fdes.returns(PRICES, kind="log", percent=True, dim="time")
R = PANEL.sel(asset="SP500", drop=True)
LINEAR = simulate.heteroskedastic_regression(
    400, alpha=0.1, slope=0.2, scale_slope=0.2, persistence=0.5, error_persistence=0.0, df=6, seed=1
)
TUNED = {"neighbors": 0.5, "response_bandwidth": 0, "lags": 8}
TESTS = [
    *("kupiec", "independence", "conditional_coverage", "dynamic_quantile", "exceedance_residual"),
    *("calibration", "acerbi_szekely", "du_escanciano", "du_escanciano_conditional"),
    *("esr_strict", "esr_auxiliary", "esr_intercept"),
]
MODELS = [
    fdes.default_model(lags=10, neighbors=0.5, semimetric=semimetrics.PCA(2)),
    fdes.FunctionalKernel(
        kernel="beta", bandwidth=None, selector="fz0", cv_points=100, cv_gap=2, lags=4
    ),
    fdes.FunctionalKernel(semimetrics.L2(), "uniform", **TUNED),
    fdes.FunctionalKernel(semimetrics.PLS(n_components=2), **TUNED),
    fdes.FunctionalKernel(semimetrics.Path(2, decay=0.8), **TUNED),
    fdes.FunctionalKernel(semimetrics.Spline(derivative=1, n_basis=5), **TUNED),
    fdes.FunctionalKernel(semimetrics.Fourier(0, 3), **TUNED),
    fdes.ProductKernel("rule", response_bandwidth="rule", tail_mean="smoothed", lags=1),
    fdes.IntegratedQuantile(n_quantiles=5, grid="right", slack=None, rearrange=True, lags=1),
    fdes.IntegratedQuantile(5, quantiles=fdes.ProductKernel()),
    fdes.InterquantileRegression(first_stage="exact", covariance="newey-west", covariance_lags=3),
    fdes.JointRegression(g1=2, g2=1, lags=1),
    fdes.Extreme(k=60, method="quantile", beta=1.0, interval="log", confidence=0.9),
    fdes.Historical(decay=0.995),
    fdes.Garch(kind="garch", residuals="t", mean=False),
    fdes.Filtered(fdes.ProductKernel(), volatility="ewma", decay=0.9, volatility_covariate=True),
    fdes.Combination([fdes.Historical(), fdes.Filtered(fdes.Historical(), "gjr")], weights=[1, 1]),
]


def axes():
    return Figure().subplots()


@pytest.fixture(scope="module")
def runs():
    settings = {"alpha": [0.05, 0.1], "window": 100, "refit": 150}
    models = {"plain": fdes.Historical(), "filtered": fdes.Filtered(fdes.Historical())}
    return {
        name: fdes.forecast(PANEL, model=m, X=None, min_train=100, horizon=1, **settings)
        for name, m in models.items()
    }


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_models_fit_predict_and_save(model, tmp_path):
    fit = model.fit(R, alpha=[0.05, 0.1], tail="lower", dim="time")
    risk = fit.predict()
    assert risk.VaR.dims == risk.ES.dims == risk.status.dims == ("alpha",)
    assert ((risk.VaR > 0) & (risk.VaR < risk.ES) & (risk.ES < 15)).all()
    assert json.loads(risk.attrs["settings"])["type"] == type(fit.model).__name__
    assert isinstance(fit.params, xr.Dataset)
    assert type(fit.model).__name__ in fit.summary()
    fdes.save(fit, tmp_path / "fit.nc")
    assert_allclose(fdes.load(tmp_path / "fit.nc").predict().ES, risk.ES)


def test_conventions_and_failures():
    risk = fdes.Historical().fit(np.arange(1.0, 1001.0), tail="upper").predict()
    assert (risk.VaR, risk.ES) == (975, 988)
    assert isinstance(fdes.__version__, str)
    assert isinstance(semimetrics.PCA(), semimetrics.Semimetric)
    assert issubclass(fdes.InputError, ValueError)
    with pytest.raises(fdes.InputError):
        fdes.Historical().fit(R, alpha=0.9)
    with pytest.warns(fdes.EstimationWarning):
        assert fdes.Historical().fit(R[:5]).predict().status == 1
    with pytest.warns(fdes.DataWarning):
        fdes.intraday_curves(fdes.datasets.load("eurusd")[:110], hours="00:00-23:00")


def test_scenarios_bands_and_their_pictures():
    fit = fdes.FunctionalKernel(lags=4).fit(R, fdes.history(R, 4), alpha=0.1)
    grid = fit.grid(points=3, directions=["PC1", "PC2"], surface=False, span=(0.2, 0.8))
    bands = fit.bootstrap(grid, replicates=5, confidence=0.8, method="stationary", block=4, seed=1)
    assert bands.ES.dims == ("direction", "position", "alpha")
    assert {"VaR_lower", "ES_upper", "ES_se", "tail_count", "curve", "score"} <= set(
        bands.variables
    )
    law = fit.distribution([0, 1, 2], grid.isel(direction=0, position=1))
    assert (law.cdf.diff("loss") > 0).all()
    assert plot.risk_curve(bands, ax=axes(), direction="PC1").has_data()
    assert plot.curve_shapes(bands, ax=axes(), direction="PC1").has_data()
    assert plot.surface(fit.predict(fit.grid(3, surface=True)), ax=axes(), measure="VaR").has_data()
    assert plot.distribution(law, ax=axes()).has_data()
    assert plot.cross_validation(fit, ax=axes()).has_data()
    assert plot.overview(fit.predict(grid)).axes


def test_regressions():
    y, X = LINEAR.y, LINEAR.X
    fit = fdes.InterquantileRegression(intervals=[(0, 0.1), (0.9, 1)]).fit(y, X, alpha=0.1)
    assert {"VaR_se", "ES_se"} <= set(fit.predict(X[:2]))
    assert 0 < fit.wald(hypothesis="equal", intervals=None, terms=None, value=0.0).p_value < 1
    lines = fdes.quantile_regression(y, X, [0.1, 0.9], weights=np.ones(y.size))
    assert lines.dims == ("level", "term")
    assert plot.coefficients(lines, ax=axes(), term=lines.term.values[1]).has_data()
    weighted = fdes.IntegratedQuantile(4, "midpoint", "nonnegative").fit(y, X, alpha=0.2)
    assert_allclose(weighted.params.weight.sum(), 1)
    assert plot.quantile_weights(weighted, ax=axes()).has_data()
    assert fdes.efficiency_gain(stats.t(3), alpha=0.1, n_quantiles=5, weights="efficient").gain > 0


def test_extremes():
    claims = simulate.heavy_tailed(500, law="frechet", tail_index=0.3).y
    fit = fdes.Extreme(interval="auto").fit(claims, alpha=0.001, tail="upper")
    risk = fit.predict()
    assert risk.ES_lower < risk.ES < risk.ES_upper
    assert plot.tail_path(fit.path(k=range(10, 60)), ax=axes()).has_data()
    ordered = np.log(np.sort(claims.values))
    assert_allclose(fdes.hill(claims, k=[50]), ordered[-50:].mean() - ordered[-51])
    assert_allclose(fdes.expectile(claims, [0.5], weights=np.ones(500)), claims.mean())


def test_simulations():
    for sample in (
        simulate.functional_regression(30, noise="normal", n_points=10),
        simulate.heavy_tailed_curves(30, n_points=10),
        simulate.garch(30, df=8.0),
    ):
        assert sample.y.size == 30
        assert (sample.VaR < sample.ES).all()


def test_forecasts_update(runs):
    today = runs["filtered"]
    assert today.VaR.dims == ("time", "asset", "alpha")
    assert today.pit.dims == today.loss.dims == ("time", "asset")
    assert_allclose(today.loss, -PANEL.sel(time=today.time))
    model = fdes.Filtered(fdes.Historical())
    yesterday = fdes.forecast(PANEL[:-1], model, alpha=[0.05, 0.1], window=100, refit=150)
    assert fdes.update(yesterday, PANEL, model=model).identical(today)
    assert_allclose(today.VaR[-1], yesterday.VaR_next)


def test_results_select_join_and_tabulate(runs):
    for result in (runs["plain"], fdes.Historical().fit(PANEL, alpha=0.1).predict()):
        parts = [result.sel(asset=[name]) for name in result.asset.values]
        assert xr.concat(parts, "asset").identical(result)
        assert xr.merge(parts, join="outer", compat="no_conflicts").ES.size == result.ES.size
        assert len(result.to_dataframe()) == result.ES.size


def test_estimates_of_different_days_and_inputs_combine():
    model = fdes.ProductKernel()
    before, after = model.fit(R[:-1]), model.fit(R)
    for ask in (lambda fit: fit.predict().ES, lambda fit: fit.bootstrap(replicates=2).ES_se):
        assert (ask(after) - ask(before)).notnull().all()
        # The one step that docs/upgrading.md asks for: a merge refuses two different `as_of`.
        days = {"before": ask(before), "after": ask(after)}
        both = xr.Dataset({name: risk.reset_coords(drop=True) for name, risk in days.items()})
        assert list(both.to_dataframe()) == ["before", "after"]
    assert model.fit(R.values).predict().ES.equals(after.predict().ES.reset_coords(drop=True))


def test_backtests_and_comparisons(runs):
    verdicts = fdes.backtest(runs["plain"].sel(alpha=[0.1]), covariance="simple", seed=1)
    assert verdicts.test.values.tolist()[: len(TESTS)] == TESTS
    assert verdicts.p_value.dims == ("asset", "alpha", "test")
    assert_allclose(
        verdicts.hits[:, 0], (runs["plain"].loss > runs["plain"].VaR[..., 1]).sum("time")
    )
    table = runs["plain"].isel(asset=0, alpha=1).to_dataframe()[["loss", "VaR", "ES"]]
    elsewhere = fdes.backtest(table.to_xarray().assign_coords(alpha=0.1), tests=["kupiec"])
    assert elsewhere.p_value.item() == verdicts.p_value[0, 0, 0]
    ranking = fdes.compare(runs, confidence=0.9)
    assert ranking.dm_statistic.equals(fdes.compare(runs, score="fz0").dm_statistic)
    assert {"fz0", "pinball", "hit_rate", "dm_p_value", "mcs_p_value", "in_mcs"} <= set(ranking)
    assert plot.forecasts(runs["plain"], ax=axes(), asset="SP500", alpha=0.1).has_data()
    assert plot.score_differences(runs, ax=axes(), asset="SP500", alpha=0.1).has_data()
    assert plot.heat_map(runs["plain"], ax=axes(), variable="VaR", alpha=0.1).has_data()


def test_reading(tmp_path):
    (tmp_path / "long.csv").write_text(
        "Titel\nTag;Name;Kurs\n01.02.2021;A;9,5\n01.02.2021;A;1,5\n02.02.2021;A;x\n03.02.2021;A;2\n"
    )
    prices = fdes.read(
        tmp_path / "long.csv",
        columns=["A"],
        value_column="Kurs",
        asset_column="Name",
        time_column="Tag",
        date_format="%d.%m.%Y",
        decimal=",",
        missing="x",
        encoding="utf-8",
        duplicates="last",
        separator=";",
        skip_rows=1,
        header_rows=1,
    )
    assert prices.dims == ("time", "asset")
    assert prices.values.tolist() == [[1.5], [2.0]]
    assert prices.attrs["reading"]
    path = fdes.datasets.path("oil")
    oil = fdes.read(path, day_first=None, sheet=None)
    fdes.save(oil, tmp_path / "oil.nc")
    assert fdes.read(tmp_path / "oil.nc", chunks=1).chunks


def test_curves():
    prices = fdes.datasets.load("eurusd")[:1000]
    days = fdes.intraday_curves(
        prices,
        hours="17:00-17:00",
        timezone="America/New_York",
        step="1h",
        max_gap="2h",
        split="08:00",
    )
    assert_allclose(days.close_to_close[1:-1], (days.overnight + days.open_to_close)[1:-1])
    assert {"curve", "previous_curve", "morning", "afternoon", "status"} <= set(days)
    smooth = fdes.intraday_curves(prices, hours="00:00-20:00", n_basis=6, keep_stale=False)
    assert fdes.realized_volatility(smooth.curve, every=2).max() > 0
    regressors = fdes.volatility_regressors(abs(R), week=4, month=20)
    assert_allclose(regressors[-1], [abs(R)[-n:].mean() for n in (1, 4, 20)])
    curves = fdes.history(R, 5).dropna("time")
    assert_allclose(fdes.from_fdatagrid(fdes.to_fdatagrid(curves)), curves)
