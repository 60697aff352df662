"""A curve as the response, and the envelope that all its points stay within."""

import shlex

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy import stats

import fdes
from fdes._cli.main import main
from fdes._panel.envelope import running_margins
from tests.samples import never_compute, undated

YIELDS = fdes.datasets.load("yields").to_pandas()
RISES = 100 * YIELDS.diff()[-700:]
PLAN = {"alpha": [0.05, 0.1], "tail": "upper", "min_train": 500, "curve": "maturity"}


def curves(n, points=6, seed=0):
    values = np.random.default_rng(seed).normal(size=(n, points)) * np.arange(1, points + 1)
    coords = {"time": pd.bdate_range("2000", periods=n), "hour": np.arange(points)}
    return xr.DataArray(values + 50, coords)


def test_for_independent_points_the_envelope_is_sidaks_quantile():
    risk = fdes.Historical().fit(curves(8000), alpha=0.01, tail="upper", curve="hour").predict()
    expected = stats.norm.ppf(0.99 ** (1 / 6)) * np.arange(1, 7)
    assert_allclose(risk.VaR_envelope.squeeze() - 50, expected, rtol=0.08)


def test_the_margin_keeps_its_rate_while_curves_grow_wilder():
    needed = np.random.default_rng(0).exponential(size=6000) * np.linspace(1, 6, 6000) ** 2
    margins = running_margins(needed, 0.05, 1)
    assert (needed > margins[:-1])[500:].mean() == pytest.approx(0.05, abs=0.004)


def test_the_yield_curve_passes_its_envelope_as_often_as_promised(tmp_path):
    forecasts = fdes.forecast(100 * YIELDS.diff()[1:], refit=500, **PLAN)
    assert (
        forecasts.VaR_envelope.notnull().all() and (forecasts.VaR_envelope >= forecasts.VaR).all()
    )
    hits = (forecasts.loss > forecasts.VaR_envelope).any("maturity").sum("time")
    assert_allclose(hits / forecasts.sizes["time"], [0.05, 0.1], rtol=0.2)
    judged = fdes.backtest(forecasts, tests="kupiec")
    assert judged.envelope_hits.values.tolist() == hits.values.tolist()
    law, count = stats.binom(forecasts.sizes["time"], 0.05), hits[0].item()
    expected = min(2 * law.cdf(count), 2 * law.sf(count - 1), 1)
    assert judged.envelope_p_value[0].item() == pytest.approx(expected)
    fdes.report(judged, tmp_path / "page.html")
    assert "went beyond its envelope" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize("horizon", [1, 3])
def test_the_future_chunks_and_updates_change_nothing(horizon, tmp_path):
    rises = RISES.copy()
    rises.iloc[:80, 0] = np.nan
    whole = fdes.forecast(rises, horizon=horizon, **PLAN)
    changed = rises.mul(np.where(np.arange(700) < 600, 1, -4), axis=0)
    other = fdes.forecast(changed, horizon=horizon, **PLAN)
    assert undated(other.VaR_envelope[:101]).equals(undated(whole.VaR_envelope[:101]))
    fdes.save(fdes.forecast(rises[:650], horizon=horizon, **PLAN), tmp_path / "earlier.nc")
    xr.testing.assert_equal(fdes.update(fdes.load(tmp_path / "earlier.nc"), rises), whole)
    y = xr.DataArray(rises.values, {"time": rises.index.values, "maturity": whole.maturity})
    with dask.config.set(scheduler=never_compute):
        lazy = fdes.forecast(y.chunk(maturity=3), horizon=horizon, **PLAN)
    assert_allclose(lazy.VaR_envelope, whole.VaR_envelope, rtol=1e-12)


def test_each_curve_of_a_panel_has_its_own_envelope_and_its_fit_is_saved(tmp_path):
    y = xr.concat([curves(400), 3 * curves(400, seed=1)], "market")
    fdes.save(
        fdes.default_model().fit(y, alpha=0.1, tail="upper", curve="hour"), tmp_path / "fit.nc"
    )
    together = fdes.load(tmp_path / "fit.nc").predict().VaR_envelope
    alone = fdes.default_model().fit(-y[1], alpha=0.1, curve="hour").predict().VaR_envelope
    assert_allclose(together[1], alone, rtol=1e-9)


def test_an_fdatagrid_is_a_curve_and_a_covariate_on_its_grid_is_read_whole():
    X = curves(901, seed=2)
    y = curves(900) + 2 * (X[:, 5] - 50)
    fit = fdes.default_model().fit(fdes.to_fdatagrid(y), X, alpha=0.1, tail="upper")
    assert fit.predict().VaR_envelope.dims == ("hour", "alpha")
    for other in (fdes.to_fdatagrid(X), X[:, 0].drop_vars("hour")):
        assert "VaR_envelope" in fdes.Historical().fit(fdes.to_fdatagrid(y), other).predict()
    risk = fit.predict(X[-1].drop_vars("time") + xr.DataArray([0, 3], dims="case") * (X.hour == 5))
    assert_allclose(risk.VaR_envelope.diff("case"), 6, atol=2)
    assert_allclose(risk.VaR_envelope.isel(case=0), fit.predict().VaR_envelope)


@pytest.mark.parametrize("curve", ["time", "tenor", 1])
def test_a_wrong_dimension_is_refused(curve):
    with pytest.raises(fdes.InputError, match="curve="):
        fdes.Historical().fit(curves(100), curve=curve)


def test_the_commands_give_pythons_numbers_and_a_page(tmp_path, monkeypatch):
    def run(line):
        result = CliRunner().invoke(main, shlex.split(line))
        assert result.exit_code == 0, result.output
        return " ".join(result.output.split())

    monkeypatch.chdir(tmp_path)
    YIELDS[-701:].to_csv("yields.csv")
    YIELDS[-701:-5].to_csv("earlier.csv")
    reading = "--holds differences --tail upper"
    run(f"forecast earlier.csv {reading} --curve --chunk 3 -a 0.05 -a 0.1 -o f.nc")
    run(f"forecast yields.csv {reading} --update f.nc --plot f.png")
    expected = fdes.forecast(YIELDS.diff()[-700:], **PLAN)
    assert_allclose(fdes.load("f.nc").VaR_envelope, expected.VaR_envelope, rtol=1e-9)
    assert "went beyond its envelope" in run("backtest f.nc --test kupiec")
    assert "Envelope" in run(f"estimate yields.csv {reading} --curve -a 0.05 -o e.nc")
    run("report e.nc -o e.html")
    assert "widest at" in (tmp_path / "e.html").read_text()
