"""What `fdes estimate` and its report say of a curve, a stress and a choice of semimetric."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import fdes
from benchmarks.claims.curves import planted
from fdes._report.effects import verdict
from fdes._report.page.build import build_page
from fdes._report.page.layout import Section
from tests.cli.test_batch import run, write_prices


@pytest.fixture
def y(tmp_path, monkeypatch):
    """The curve moves the risk of A alone."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Section, "picture", lambda self, figure, caption: self.say(caption))
    times = pd.bdate_range("2015-01-01", periods=900)
    (moved, X), (calm, _) = planted(900, 1, 0.4), planted(900, 1, 0.0, seed=8)
    curves = pd.DataFrame(X.values[1:, 0], times[:-1], range(1, 13))
    pd.concat([curves, curves[:1].set_axis(times[-1:])]).to_csv("curves.csv", index_label="date")
    values = np.column_stack([moved, calm])
    return write_prices(xr.DataArray(values, {"time": times, "asset": ["A", "B"]}))


def test_the_terminal_and_the_report_call_a_shape_risky_only_with_evidence(y):
    code, text = run("estimate prices.csv --covariates curves.csv -o risk.nc --chunk 1")
    stored = fdes.load("risk.nc")
    assert code == 0
    assert stored.test_p_value[0] < 0.001 < 0.05 < stored.test_p_value[1]
    page, alone = (build_page(result, "risk") for result in (stored, stored.sel(asset=["B"])))
    for said in (text, page):
        assert "The covariates move the tail of 1 of 2 series" in said
    assert "Held fixed: the volatility from the series" in page and "risk curve" not in text
    assert "The ES of A moves most with the slope" in page
    assert "What sets the volatility" in page
    assert "no evidence that the covariates move the tail of B" in alone
    assert "moves most" not in alone
    untested = build_page(stored.sel(asset=["A"]).drop_vars("test_p_value"), "risk")
    assert "may be chance" in untested
    assert "moves most" not in untested


def test_stress_and_the_history_test_are_pythons(y):
    span = "2016-01-01:2016-02-01"
    code, text = run(
        f"estimate prices.csv --stress -3,-5,2 --stress {span} -o risk.nc --table risk.csv "
        "--plot risk.svg"
    )
    stored, fit = fdes.load("risk.nc"), fdes.default_model().fit(y)
    risk = fit.stress({"a": [-3, -5, 2], "b": span})
    assert code == 0
    np.testing.assert_array_equal(stored.ES_stress, risk.ES)
    np.testing.assert_array_equal(stored.test_p_value, fdes.curve_test(y).p_value)
    np.testing.assert_allclose(pd.read_csv("risk.csv").ES[[1, 2, 4, 5]], risk.ES.values.ravel())
    assert set(pd.read_csv("risk.csv").date) == {str(fdes.curve_test(y).as_of.values[0])[:10]}
    assert f"{risk.ES[0, 0].item():#.4g}" in text
    assert "volatility stays at today's level" in text
    assert "Risk after -3,-5,2" in build_page(stored, "risk")
    titles = [ax.get_title() for ax in fdes.plot.overview(stored.isel(asset=[0])).axes]
    assert titles == ["Shapes along PC1", "Risk at today's volatility", "What sets the volatility"]


def test_a_pooled_stress_in_chunks_moves_the_whole_panel(y):
    paths = ["-3,-5,2", "2016-01-01:2016-02-01"]
    run("estimate prices.csv --pool --chunk 1 --stress {} --stress {} -o risk.nc".format(*paths))
    risk = fdes.default_model().fit(y, pool=True).stress(dict(enumerate(paths)))
    np.testing.assert_array_equal(fdes.load("risk.nc").ES_stress, risk.ES)


def test_repeated_semimetrics_compete_and_the_winner_is_named(y):
    code, text = run(
        "estimate prices.csv --covariates curves.csv --columns A --model kernel -o risk.nc "
        "--semimetric pca:1 --semimetric pca:2 --neighbors 0.3 --response-bandwidth 0"
    )
    assert code == 0
    for said in (text, build_page(fdes.load("risk.nc"), "risk")):
        assert "Among 2 semimetrics, cross-validation chose PCA(n_components=2)." in said


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--stress crash", "must be returns such as"),
        ("--stress 2001:2002", "not within the fitted data"),
        ("--model interquantile --semimetric pca --semimetric path", "takes one --semimetric"),
    ],
)
def test_refusals_leave_no_output(y, options, message):
    code, text = run(f"estimate prices.csv -o risk.nc {options}")
    assert code != 0
    assert message in text
    assert not list(Path().glob("risk*"))


def test_a_verdict_allows_for_the_number_of_series_and_those_not_tested():
    p, status = np.array([0.03, 0.5, 0.9, np.nan]), np.array([0, 0, 0, 1])
    assert verdict("A", p[:1], status[:1], "history").startswith("The recent path moves")
    many = verdict("ABCD", p, status, "history")
    assert many.startswith("There is no evidence")
    assert "p = 0.090" in many
    assert many.endswith("1 not tested: the test needs 200 usable observations.")


def test_pictures_mark_today_and_draw_the_stored_weights():
    y, X = (array.isel(run=0) for array in planted(500, 1, 0.3))
    fit = fdes.default_model().fit(y, X.assign_attrs(units="MW"))
    risk, axes = fit.predict(fit.grid()), Figure().subplots(1, 4)

    def line(ax, label):
        return next(line for line in ax.lines if line.get_label() == label)

    shapes = fdes.plot.curve_shapes(risk, ax=axes[0], direction="PC2")
    np.testing.assert_array_equal(line(shapes, "today").get_ydata(), X[-1])
    assert shapes.get_ylabel() == "Covariate curve (MW)"
    curve = fdes.plot.risk_curve(risk, ax=axes[1], direction="PC1")
    level = X.integrate("point")
    assert line(curve, "today").get_xdata()[0] == pytest.approx(
        100 * (level <= level[-1]).mean(), abs=3
    )
    assert curve.get_xlabel() == "PC1: low to high level (percentile)"
    lags = line(fdes.plot.scale_weights(fit, ax=axes[2]), "size of a move")
    np.testing.assert_allclose(lags.get_ydata(), 100 * fit.params.lag_weight[0])
    points = fdes.plot.scale_weights(fit, of="point", ax=axes[3]).lines[-1]
    np.testing.assert_allclose(points.get_ydata()[1:-1], 100 * fit.params.point_weight[1:-1])
    with pytest.raises(fdes.InputError, match="PathVolatility"):
        fdes.plot.scale_weights(fdes.Historical().fit(y))
