import re

import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import fdes
from fdes import plot
from fdes._report.canvas import save_figure
from fdes._report.words import model_in_brief, model_in_full

NAMES = ["calm", r"$\frac{US$ _wild", "flat"]
RANDOM = np.random.default_rng(0)
RETURNS = xr.DataArray(
    RANDOM.normal(size=(700, 3)) * [1, 3, 0],
    {"time": pd.bdate_range("2020-01-01", periods=700), "asset": NAMES},
    attrs={"units": "percent"},
)
X = pd.DataFrame({"rate": RANDOM.uniform(2, 4, 700), "oil": RANDOM.normal(size=700)})
Y = RETURNS.values[:, 0] * X["rate"]


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def kernel():
    model = fdes.FunctionalKernel(neighbors=[200, 300, 500], response_bandwidth=[0, 0.5], lags=5)
    return model.fit(RETURNS, alpha=0.1)


@pytest.fixture(scope="module")
def grid(kernel):
    return kernel.predict(kernel.grid(5))


@pytest.fixture(scope="module")
def runs():
    return {
        f"${n}$": fdes.forecast(RETURNS, fdes.Historical(), window=n, alpha=0.05)
        for n in (100, 300)
    }


def line(ax, label):
    [found] = [one for one in ax.lines if one.get_label().startswith(label)]
    return found.get_xdata(), found.get_ydata()


def band(ax):
    [area] = ax.collections
    heights = area.get_paths()[0].vertices[:, 1]
    return area.get_label(), heights.min(), heights.max()


def test_a_risk_curve_shows_the_selected_series_with_a_band_of_standard_errors(grid, ax):
    grid = grid.drop_vars(["ES_lower", "ES_upper"])  # As in a file of format 1.
    assert plot.risk_curve(grid, ax=ax, asset="calm", direction="PC2") is ax
    one = grid.sel(asset="calm", direction="PC2", alpha=0.1)
    np.testing.assert_allclose(line(ax, "ES"), [[5, 27.5, 50, 72.5, 95], one.ES])
    np.testing.assert_allclose(line(ax, "VaR")[1], one.VaR)
    label, low, high = band(ax)
    assert "s.e." in label and ax.get_ylabel() == "Loss (%)"
    margin = 1.644854 * one.ES_se
    np.testing.assert_allclose([low, high], [min(one.ES - margin), max(one.ES + margin)], 1e-6)


def test_a_scalar_keeps_its_units_and_a_bootstrap_its_band(ax):
    fit = fdes.ProductKernel().fit(Y, X, alpha=0.1)
    risk = fit.bootstrap(fit.grid(3), replicates=5, confidence=0.8)
    plot.risk_curve(risk, ax=ax, direction="rate")
    np.testing.assert_allclose(line(ax, "ES")[0], X["rate"].quantile([0.25, 0.5, 0.75]))
    one = risk.sel(direction="rate")
    assert band(ax) == ("ES, 80% bootstrap band", one.ES_lower.min(), one.ES_upper.max())


def test_own_scenarios_are_drawn_in_the_order_of_their_covariate(ax):
    risk = fdes.ProductKernel().fit(Y, X[["rate"]], alpha=0.1).predict([[3.5], [2.5], [3.0]])
    plot.risk_curve(risk, ax=ax)
    np.testing.assert_allclose(line(ax, "ES"), [[2.5, 3, 3.5], risk.ES[[1, 2, 0], 0]])


def test_shapes_of_returns_are_cumulated(grid, ax):
    plot.curve_shapes(grid, ax=ax, asset="calm", direction="PC1")
    lowest = grid.curve.sel(asset="calm", direction="PC1")[0]
    np.testing.assert_allclose(line(ax, "percentile 95")[0], np.arange(-5, 0))
    np.testing.assert_allclose(ax.lines[5 + 2].get_ydata(), lowest.cumsum())


def test_a_surface_has_the_first_direction_across(ax):
    fit = fdes.ProductKernel().fit(Y, X, alpha=0.1)
    risk = fit.predict(fit.grid(4, surface=True))
    risk["ES"] = 0 * risk.ES + risk.covariates.sel(covariate="rate", drop=True)
    plot.surface(risk, ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("rate", "oil")
    contours = ax.collections[1]
    np.testing.assert_allclose(contours.get_paths()[3].vertices[:, 0], contours.levels[3])


def test_exactly_the_exceedances_are_marked(runs, ax):
    one = runs["$100$"].sel(asset="calm", alpha=0.05)
    plot.forecasts(runs["$100$"], ax=ax, asset="calm")
    hits = one.loss[one.loss > one.VaR]
    times, losses = line(ax, f"loss above VaR: {len(hits)}, 30.0 expected")
    np.testing.assert_array_equal(times, hits.time)
    np.testing.assert_array_equal(losses, hits)


@pytest.mark.parametrize("score", ["fz0", "pinball"])
def test_score_differences_end_at_the_total_that_a_backtest_finds(runs, ax, score):
    plot.score_differences(runs, ax=ax, score=score, asset="calm")
    common = (run.sel(asset="calm").isel(time=slice(-400, None)) for run in runs.values())
    means = [fdes.backtest(run, tests="kupiec")[score].item() for run in common]
    assert ax.lines[-1].get_ydata()[-1] == pytest.approx(400 * (means[1] - means[0]))


def test_the_fitted_tail_of_one_chosen_level_draws_its_losses_once(ax):
    claims = fdes.simulate.heavy_tailed(300, law="frechet").y
    fit = fdes.Extreme(k=20).fit(claims, alpha=[1e-3, 1e-4], tail="upper")
    labels = fdes.plot.fitted_tail(fit, ax=ax, alpha=1e-4).get_legend_handles_labels()[1]
    assert labels.count("largest losses") == 1


def test_the_heat_map_has_the_riskiest_on_top(runs, ax):
    plot.heat_map(runs["$100$"], ax=ax)
    cells = ax.collections[0].get_array()
    np.testing.assert_allclose(cells[0], runs["$100$"].ES[:, 1, 0])
    assert ax.yaxis_inverted() and cells.mask[2].all()
    assert [tick.get_text() for tick in ax.get_yticklabels()][1:] == ["calm", "flat"]


def test_coefficients_of_the_upper_tail_stand_at_high_levels(ax):
    fit = fdes.IntegratedQuantile(4).fit(Y, X, alpha=[0.1, 0.2], tail="upper")
    plot.coefficients(fit, ax=ax, term="rate")
    drawn = {bars.get_label(): bars.lines[0].get_xydata().T for bars in ax.containers}
    slopes = fit.params.coefficient.sel(term="rate", equation="tail_mean", alpha=[0.2, 0.1])
    np.testing.assert_allclose(drawn["tail mean"], [[0.8, 0.9], slopes])
    assert {bars.lines[0].get_linestyle() for bars in ax.containers} == {"None"}


@pytest.mark.parametrize(("scale", "tick"), [(1e7, r"\d\d?,\d{3},000"), (1e-7, r"0\.000000\d+")])
def test_ticks_are_written_in_full(grid, ax, scale, tick):
    plot.risk_curve(scale * grid[["VaR", "ES"]], ax=ax, asset="calm", direction="PC1")
    ax.figure.draw_without_rendering()
    assert all(re.fullmatch(tick, label.get_text()) for label in ax.get_yticklabels())
    assert not ax.yaxis.get_offset_text().get_text()


def test_interquantile_means_span_their_intervals(ax):
    fit = fdes.InterquantileRegression([(0, 0.2), (0.5, 1)]).fit(Y, X[["rate"]])
    plot.coefficients(fit, ax=ax)
    a, b = fit.params.coefficient.sel(term="rate").values
    expected = [[[0, a], [0.2, a]], [[0.5, b], [1, b]]]
    np.testing.assert_allclose(ax.collections[0].get_segments(), expected)


def test_weights_come_from_the_chosen_member(ax):
    models = [fdes.IntegratedQuantile(2, weights=w) for w in ([0.5, 0.5], [0.25, 0.75])]
    fit = fdes.Combination(models).fit(Y, X, alpha=0.2)
    with pytest.raises(fdes.InputError, match="choose with member="):
        plot.quantile_weights(fit, ax=ax)
    plot.quantile_weights(fit, ax=ax, member=2)
    np.testing.assert_allclose(line(ax, "weight"), [[0.05, 0.15], [0.25, 0.75]])


def test_the_frame_is_on_the_chosen_smoothing(kernel, ax):
    plot.cross_validation(kernel, ax=ax, asset="calm")
    column, row = (round(corner + 0.5) for corner in ax.patches[0].get_xy())
    chosen = kernel.params.sel(asset="calm")
    assert float(ax.get_xticklabels()[column].get_text()) == chosen.neighbors
    assert float(ax.get_yticklabels()[row].get_text()) == chosen.response_bandwidth


def test_a_failed_series_says_why(grid, ax):
    plot.risk_curve(grid, ax=ax, asset="flat", direction="PC1")
    assert [text.get_text() for text in ax.texts] == ["No estimate: the series is constant"]


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        ({}, r"choose with asset= \(from calm.* and direction= \(from PC1"),
        ({"asset": "gold"}, "asset='gold' is not among calm"),
        ({"asset": ["gold"]}, "is not among"),
        ({"alpha": "low"}, "is not among 0.1"),
        ({"ticker": "calm"}, "not a dimension"),
    ],
)
def test_a_selection_must_leave_one_picture(grid, ax, selection, message):
    with pytest.raises(fdes.InputError, match=message):
        plot.risk_curve(grid, ax=ax, **selection)


@pytest.mark.parametrize("name", plot.__all__)
@pytest.mark.parametrize("wrong", [None, [1.0], RETURNS, RETURNS.to_dataset(name="r")])
def test_the_wrong_kind_of_result_is_refused(name, wrong):
    with pytest.raises(fdes.InputError, match=name):
        getattr(plot, name)(wrong)


def test_names_are_drawn_as_they_are(grid, runs, tmp_path):
    for result in (grid.isel(direction=[0]), runs["$100$"], grid.isel(direction=0, position=0)):
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            save_figure(plot.overview(result), tmp_path / "figure.svg")
        assert NAMES[1] in (tmp_path / "figure.svg").read_text(encoding="utf-8")


def test_a_figure_that_fails_leaves_the_old_file(tmp_path):
    target, figure = tmp_path / "old.png", Figure()
    target.write_text("old")
    figure.suptitle(r"$\frac{$")
    with pytest.raises(ValueError, match="frac"):
        save_figure(figure, target)
    with pytest.raises(fdes.InputError, match=r"\.png, \.svg, \.pdf"):
        save_figure(figure, tmp_path / "figure.doc")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_an_overview_opens_no_window_and_is_saved_as_its_suffix_says(tmp_path):
    figure = plot.overview(fdes.Historical().fit(np.arange(500.0)).predict())
    save_figure(figure, tmp_path / "risk.PDF")
    assert figure.canvas.manager is None
    assert (tmp_path / "risk.PDF").read_bytes().startswith(b"%PDF")


def test_a_long_model_is_shown_readably():
    with_bars = fdes.default_model(bars=fdes.read_bars(fdes.datasets.path("bars")))
    assert model_in_brief(str(with_bars)) == "Filtered FunctionalKernel"
    model = str(fdes.Combination([fdes.default_model(), fdes.default_model(lags=5)]))
    assert model_in_brief(model) == "Combination of 2 × Filtered FunctionalKernel"
    lines = model_in_full(model).splitlines()
    assert max(map(len, lines)) < 90
    squeezed = "".join("".join(lines).split()).replace(",)", ")").replace(",]", "]")
    assert squeezed == "".join(model.split())
