import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import fdes
from fdes._numerics.extrapolation import METHODS, stable_window
from fdes._report.page.build import build_page
from fdes._status import Status
from fdes.plot import tail_path
from fdes.simulate import heavy_tailed, heavy_tailed_curves
from tests.reference import EXPECTED, oracle, table

LOSSES = table("losses")["loss"].to_numpy()


def fit(losses=LOSSES, alpha=0.001, **settings):
    return fdes.Extreme(**settings).fit(losses, alpha=alpha, tail="upper")


def risk(*args, **settings):
    return fit(*args, **settings).predict().squeeze()


@pytest.mark.parametrize(("k", "beta"), [(25, 1.0), (50, 0.3), (12, 0.0)])
def test_agrees_with_the_oracle(k, beta):
    expected = oracle.extreme_risk(LOSSES, k, 0.001, beta)
    for method in METHODS:
        found = risk(k=k, method=method, beta=beta)
        assert pytest.approx(expected[f"ES {method}"], rel=1e-9) == found.ES
        for name in ("tail_index", "VaR", "expectile", "matched_alpha"):
            assert found[name] == pytest.approx(expected[name], rel=1e-9)
        matched = risk(k=k, method=method, beta=beta, alpha=found.matched_alpha.item())
        assert pytest.approx(found.ES.item(), rel=1e-12) == matched.XES


def test_agrees_with_expectrem():
    r = EXPECTED["extremes"][0]
    for ours, name in [
        (risk(k=25, method="quantile").ES, "extreme_es_direct"),
        (risk(k=25, method="expectile-index").ES, "extreme_es_indirect"),
        (risk(k=25, beta=0).expectile, "extreme_expectile_laws"),
    ]:
        assert ours == pytest.approx(r[name]["Expectrem"]["value"], rel=1e-10)


def test_the_default_method_follows_the_sign_of_the_data():
    assert risk(k=40).ES == risk(k=40, method="expectile-mean").ES
    assert risk(abs(LOSSES), k=40).ES == risk(abs(LOSSES), k=40, method="expectile-index").ES


def test_intervals():
    def half(found, k, alpha):
        return stats.norm.isf(0.025) * found.tail_index * np.log(k / 1000 / alpha) / np.sqrt(k)

    usual, wide = risk(k=50, interval="auto"), risk(k=8, alpha=1e-6, interval="auto")
    assert usual.ES_lower == pytest.approx(usual.ES * (1 - half(usual, 50, 0.001)))
    near = [risk(k=50, alpha=0.01, interval=interval).ES_upper for interval in ("auto", "delta")]
    assert near[0] == near[1]
    assert half(wide, 8, 1e-6) > 1
    assert wide.VaR_lower == pytest.approx(wide.VaR * np.exp(-half(wide, 8, 1e-6)))
    assert (
        usual.ES_upper < risk(k=50, interval="log").ES_upper < risk(k=50, interval="delta").ES_upper
    )


def test_the_delta_interval_covers_a_pareto_tail():
    data = heavy_tailed(200_000, law="pareto", alpha=0.02)
    runs = xr.DataArray(data.y.values.reshape(1000, 200), dims=("time", "run"))
    found = risk(runs, 0.02, k=100, interval="delta")
    for name in ("VaR", "ES"):
        covered = (found[f"{name}_lower"] < data[name]) & (data[name] < found[f"{name}_upper"])
        assert 0.91 < covered.mean() < 0.99


def test_the_default_limits_miss_as_often_on_the_dangerous_side_as_on_the_safe():
    data = heavy_tailed(200_000, law="pareto", tail_index=0.3, alpha=1e-4)
    runs = xr.DataArray(data.y.values.reshape(200, 1000), dims=("time", "run"))
    found = fit(runs, 1e-4, k=25).predict(confidence=0.9)
    for name in ("VaR", "ES"):
        assert 0.03 < (data[name] > found[f"{name}_upper"]).mean() < 0.07
        assert 0.03 < (data[name] < found[f"{name}_lower"]).mean() < 0.07
    assert fit().predict().attrs["confidence"] == 0.95


@settings(max_examples=8)
@given(st.integers(0, 1000), st.permutations([1e-4, 0.004, 0.05, 0.1]), st.sampled_from([70, 900]))
def test_a_level_gets_the_same_answer_whichever_others_are_asked(seed, levels, n):
    y = heavy_tailed(n, law="frechet", seed=seed).y
    together = risk(y, levels)
    for alpha in levels:
        alone, own = risk(y, alpha), together.sel(alpha=alpha)
        for name in ("VaR", "ES", "VaR_lower", "ES_upper", "XES", "tail_count"):
            np.testing.assert_array_equal(own[name], alone[name])
        assert own.status in (alone.status, Status.OUT_OF_ORDER)


def test_a_stored_fit_with_one_k_for_all_levels_keeps_it(tmp_path):
    shared = fit(alpha=[0.001, 0.05], shared_k=True, interval="auto")
    assert shared.params.k > 50 > fit().params.k
    fdes.save(shared, tmp_path / "fit.nc")
    stored = xr.load_dataset(tmp_path / "fit.nc")
    stored.attrs["settings"] = stored.attrs["settings"].replace(', "shared_k": true', "")
    stored.drop_vars([name for name in stored if "by_level" in name]).to_netcdf(tmp_path / "old.nc")
    old = fdes.load(tmp_path / "old.nc")
    assert old.model == shared.model
    expected = risk(alpha=[0.001, 0.05], k=int(shared.params.k), interval="auto")
    xr.testing.assert_equal(old.predict(), expected)
    np.testing.assert_allclose(fdes.table(old.path()).ES, expected.ES)
    assert f"the {shared.params.k:.0f} largest" in build_page(old.path(), "old.nc")


def test_stored_forecasts_with_one_k_for_all_levels_are_updated_with_it():
    plan = {"alpha": [0.001, 0.05], "tail": "upper", "min_train": 500, "refit": 200}
    model = fdes.Extreme(shared_k=True, interval="auto")
    y = xr.DataArray(LOSSES, {"time": np.arange(1000)})
    old = fdes.forecast(y[:600], model, **plan)
    old.attrs["settings"] = old.attrs["settings"].replace(', "shared_k": true', "")
    for given_model in (None, fdes.Extreme()):
        found = fdes.update(old, y, model=given_model)
        xr.testing.assert_equal(found.ES, fdes.forecast(y, model, **plan).ES)


def test_the_first_calm_stretch_wins_over_a_calmer_one():
    wobble = np.repeat([5, 0.1, 5, 0.01], [20, 21, 29, 30]) * (-1.0) ** np.arange(100)
    first, chosen, last = stable_window(wobble + np.linspace(0, 0.01, 100))
    assert (first, last) == (20, 40) and first <= chosen <= last


def test_the_path_holds_each_fit_and_the_median_of_its_window():
    chosen = fit(alpha=[0.001, 0.002], k=range(10, 101))
    path = chosen.path()
    assert path.attrs["model"] == "Extreme(k=range(10, 101))"
    for name, values in fit(alpha=[0.001, 0.002], k=37).predict().drop_vars("tail_count").items():
        np.testing.assert_allclose(path[name].sel(k=37), values)
    window = path.ES.sel(alpha=0.001, k=slice(int(path.window_start), int(path.window_end)))
    assert chosen.predict().ES.sel(alpha=0.001) == pytest.approx(window.median().item())


def test_the_automatic_k_leaves_room_to_extrapolate():
    data = heavy_tailed(20_000, law="pareto", alpha=[0.025, 1e-5])
    found = risk(data.y, data.alpha.values)
    assert (found.status == Status.OK).all()
    assert ((found.ES_lower < data.ES) & (found.ES_upper > data.ES)).all()
    assert found.ES[0] == pytest.approx(data.ES[0].item(), rel=0.05)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from([1e-4, 1e5]), st.sampled_from(METHODS))
def test_scale_and_mirror(seed, factor, method):
    y = heavy_tailed(400, seed=seed).y
    mirrored = fdes.Extreme(method=method).fit(-factor * y, alpha=0.001).predict()
    np.testing.assert_allclose(mirrored.ES, factor * risk(y, method=method).ES, rtol=1e-9)


@pytest.mark.parametrize(
    ("losses", "options", "status"),
    [
        (LOSSES - 100, {}, Status.NONPOSITIVE_THRESHOLD),
        (LOSSES, {"k": 700}, Status.NONPOSITIVE_THRESHOLD),
        (np.append(LOSSES, [-1e5] * 50), {"k": 50}, Status.NONPOSITIVE_THRESHOLD),
        (np.minimum(LOSSES, 0.5), {}, Status.TIED_THRESHOLD),
        (np.append(np.minimum(LOSSES, 1), [5, 9]), {"k": 30}, Status.TIED_THRESHOLD),
        (abs(LOSSES) ** 4, {}, Status.INFINITE_MEAN),
        (abs(LOSSES) ** 4, {"k": 50}, Status.INFINITE_MEAN),
        (LOSSES[:30], {}, Status.TOO_SHORT),
        (np.append(LOSSES[:30], [np.nan] * 30), {"k": 30}, Status.TOO_SHORT),
        (abs(LOSSES) ** 0.5, {"k": 4}, Status.FEW_TAIL_OBSERVATIONS),
        (abs(LOSSES), {"k": 25, "alpha": 0.025}, Status.NO_EXTRAPOLATION),
        (abs(LOSSES) ** 1.5, {"k": 50}, Status.INFINITE_VARIANCE),
        (LOSSES - 1, {"k": 50, "method": "expectile-ratio", "beta": -1}, Status.OUT_OF_ORDER),
    ],
)
def test_trouble_gets_a_status_and_never_a_wild_number(losses, options, status):
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        fitted = fit(losses, **options)
        found, path = fitted.predict(), fitted.path()
    assert found.status.item() == status
    assert found.ES.isnull().item() == (status < Status.FEW_TAIL_OBSERVATIONS)
    assert not ((path.ES <= 0) | (path.ES_lower < 0) | np.isinf(path.ES)).any()


@pytest.mark.parametrize(
    "options",
    [{"k": 0}, {"k": 2.5}, {"k": []}, {"k": "all"}, {"k": 1000}, {"method": "hill"}, {"kernel": 3}],
)
def test_bad_settings(options):
    with pytest.raises(fdes.InputError, match=next(iter(options))):
        fit(**options)


def test_panels_are_lazy_and_fits_are_saved(tmp_path):
    y = xr.DataArray(np.c_[LOSSES, LOSSES], {"asset": ["a", "b"]}, ("time", "asset"))
    y[:400, 1] = np.nan
    lazy, alone = fit(y.chunk(asset=1)), fit(LOSSES[400:])
    assert lazy.path().ES.chunks
    np.testing.assert_array_equal(lazy.path().ES.sel(asset="b").dropna("k"), alone.path().ES)
    fdes.save(alone, tmp_path / "fit.nc")
    xr.testing.assert_equal(fdes.load(tmp_path / "fit.nc").path(), alone.path())


def test_the_distribution_inverts_var():
    fitted = fit(k=50)
    cdf = fitted.distribution([np.sort(LOSSES)[499], fitted.predict().VaR.item()]).cdf
    np.testing.assert_allclose(cdf, [0.5, 0.999])


def test_a_uniform_kernel_extrapolates_from_the_neighbours_alone():
    data = heavy_tailed_curves(1000)
    kernel = fdes.FunctionalKernel(fdes.semimetrics.PCA(2), "uniform", 400, response_bandwidth=0)
    fitted = fdes.Extreme(30, kernel=kernel).fit(data.y, data.X, alpha=0.001, tail="upper")
    query = data.X.values[:1] / 2
    distance = oracle.pca_distances(data.X.values, query, data.point.values, 2)[0]
    expected = oracle.extreme_risk(data.y.values[np.argsort(distance)[:400]], 30, 0.001)
    for found in (fitted.predict(query), fitted.path(query).sel(k=30)):
        assert found.ES.item() == pytest.approx(expected["ES expectile-mean"], rel=1e-9)


def test_a_product_kernel_weights_the_tail():
    y, x = heavy_tailed(1000, law="frechet").y.values, np.linspace(0, 1, 1000)[:, None]
    model = fdes.Extreme(40, "quantile", kernel=fdes.ProductKernel(bandwidth=0.2))
    fitted = model.fit(y, x, alpha=0.001, tail="upper")
    weight, share = stats.norm.pdf(x[:, 0], 0.3, 0.2), 40 / fitted.params.n_effective.item()
    weight /= weight.sum()
    threshold, mean = oracle.empirical_risk(y, weight, share)
    index = weight @ np.maximum(np.log(y / threshold), 0) / share
    found = fitted.predict(np.array([[0.3], [np.nan], [30.0]]))
    assert found.ES[0].item() == pytest.approx(mean * (share / 0.001) ** index)
    assert found.status[1] == Status.MISSING_COVARIATE
    assert found.status[2] == Status.TOO_SHORT
    assert fitted.predict(fitted.grid(3)).ES.notnull().all()


def test_conditional_extrapolation_beats_the_largest_neighbour():
    kernel = fdes.FunctionalKernel(neighbors=500, response_bandwidth=0)
    errors = np.zeros(2)
    for seed in range(8):
        data = heavy_tailed_curves(2000, law="frechet", alpha=0.001, seed=seed)
        for i, model in enumerate((kernel, fdes.Extreme(kernel=kernel))):
            found = model.fit(data.y, data.X, alpha=0.001, tail="upper").predict(data.X.values[:20])
            errors[i] += np.abs(found.ES.values / data.ES.values[:20] - 1).mean()
    assert errors[1] < errors[0]


def test_filtered_forecasts_match_history_and_ignore_the_future():
    r = fdes.returns(fdes.datasets.load("indices")).isel(asset=0)
    changed = r.copy()
    changed[-500:] *= 3
    model = fdes.Filtered(fdes.Extreme())
    before, after = (
        fdes.forecast(y, model, alpha=0.01, min_train=2000, refit=1000) for y in (r, changed)
    )
    xr.testing.assert_equal(before.ES[:-499], after.ES[:-499])
    result = fdes.backtest(before, tests="du_escanciano")
    assert result.p_value.notnull().all()
    # At a level that the sample reaches, extrapolation has little to add.
    empirical = fdes.forecast(
        r, fdes.Filtered(fdes.Historical()), alpha=0.01, min_train=2000, refit=1000
    )
    np.testing.assert_allclose(before.VaR, empirical.VaR, rtol=0.1)


@pytest.mark.parametrize(
    ("law", "frozen"),
    [("student", stats.t(4)), ("frechet", stats.invweibull(4)), ("pareto", stats.pareto(4))],
)
def test_the_simulated_laws(law, frozen):
    data = heavy_tailed(5000, law=law, alpha=0.01)
    assert stats.kstest(data.y.values, frozen.cdf).pvalue > 0.01
    assert data.VaR.item() == pytest.approx(frozen.isf(0.01))
    assert data.ES.item() == pytest.approx(frozen.expect(lb=frozen.isf(0.01)) / 0.01, rel=1e-6)
    curves = heavy_tailed_curves(5000, law=law, alpha=0.1)
    assert (curves.y > curves.VaR).mean() == pytest.approx(0.1, abs=0.013)


def test_the_picture():
    path = fit().path()
    ax = tail_path(path, ax=Figure().subplots(), alpha=0.001)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), path.ES[:, 0])
    assert f"chosen k = {path.chosen_k:.0f}" in ax.get_legend_handles_labels()[1]
    with pytest.raises(fdes.InputError, match="not among"):
        tail_path(path, alpha=0.3)


def test_the_fitted_tail_is_drawn_through_var_against_the_sample():
    fitted = fit(1e6 * LOSSES, 1e-4)
    ax = fdes.plot.fitted_tail(fitted, ax=Figure().subplots())
    (once_in, losses), (span, line) = (drawn.get_data() for drawn in ax.lines[:2])
    np.testing.assert_allclose(losses, 1e6 * np.sort(LOSSES)[::-1][: len(losses)])
    np.testing.assert_allclose(once_in[:2], [1000 / 0.5, 1000 / 1.5])
    np.testing.assert_allclose(span, [1000 / fitted.params.k, 1e4])
    np.testing.assert_allclose(line, [fitted.params.threshold, fitted.predict().VaR.item()])
    assert "10,000,000" in [label.get_text() for label in ax.get_yticklabels()]
    with pytest.raises(fdes.InputError, match="keep_losses"):
        fdes.plot.fitted_tail(fitted.path())
