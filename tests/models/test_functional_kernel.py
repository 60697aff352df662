import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from scipy.spatial.distance import cdist

import fdes
from fdes._numerics import shortlists
from fdes._numerics.selection import kth_smallest
from fdes.semimetrics import L2, PCA, PLS
from tests import samples
from tests.reference import oracle

GRID = np.linspace(0, 1, 12) ** 1.5
ALPHA = [0.025, 0.1, 0.5]


def curves(values):
    return xr.DataArray(values, {"point": GRID}, ("time", "point"))


def data(n=300, seed=0, ties=False):
    random = np.random.default_rng(seed)
    x = random.normal(size=(n + 6, len(GRID))).cumsum(axis=1)
    loss = 3 + x[:n, 3] / 2 + random.standard_t(4, n)
    if ties:
        x[:60], x[60:120], x[n : n + 2], loss = x[0], x[120:180], x[[0, 60]], loss.round()
    return x[:n], loss, x[n:]


def fit(x, loss, alpha=ALPHA, **settings):
    return fdes.FunctionalKernel(**settings).fit(loss, curves(x), alpha=alpha, tail="upper")


def weights(x, queries, k, kernel="quadratic"):
    distances = oracle.pca_distances(x, queries, GRID, 3).round(11)
    return [oracle.neighbor_weights(row, k, kernel) for row in distances]


@pytest.mark.parametrize("kernel", ["quadratic", "beta", "uniform"])
@pytest.mark.parametrize("b", [0, 0.05, 0.7])
@pytest.mark.parametrize(("k", "ties"), [(20, False), (40, True), (120, True), (299, False)])
def test_agrees_with_the_oracle(kernel, b, k, ties):
    x, loss, queries = data(ties=ties)
    risk = fit(x, loss, kernel=kernel, neighbors=k, response_bandwidth=b).predict(queries)
    found = weights(x, queries, k, kernel)
    expected = np.array([[oracle.smoothed_risk(loss, w, a, b) for a in ALPHA] for w in found])
    assert_allclose(risk.VaR, expected[..., 0], rtol=0, atol=1e-8)
    assert_allclose(risk.ES, expected[..., 1], rtol=0, atol=1e-8)
    assert_allclose(risk.tail_count, [[a / (w @ w) for a in ALPHA] for w in found])


def test_a_fixed_radius_weights_what_is_inside_and_reports_an_empty_ball():
    x, loss, queries = data()
    queries[-1] += 100
    risk = fit(x, loss, 0.1, bandwidth=1.5, response_bandwidth=0.3).predict(queries)
    w = np.maximum(1 - (oracle.pca_distances(x, queries, GRID, 3)[0] / 1.5) ** 2, 0)
    assert_allclose(
        [risk.VaR[0, 0], risk.ES[0, 0]], oracle.smoothed_risk(loss, w / w.sum(), 0.1, 0.3)
    )
    assert np.isnan(risk.ES[-1, 0])
    assert risk.status.flag_meanings.split()[int(risk.status[-1, 0])] == "no_neighbors"


def test_the_local_bandwidth_reaches_the_kth_nearest_loss():
    x, loss, queries = data()
    risk = fit(x, loss, 0.1, neighbors=50, response_bandwidth="local").predict(queries)
    for i, w in enumerate(weights(x, queries, 50)):
        b = np.sort(abs(loss - oracle.empirical_risk(loss, w, 0.1)[0]))[49]
        assert_allclose([risk.VaR[i, 0], risk.ES[i, 0]], oracle.smoothed_risk(loss, w, 0.1, b))


def test_leave_one_out_scores_match_the_baseline():
    x, loss, _ = data()
    ks, bs = [25, 200, 60, 299], [0.2, 0.9]
    params = fit(x, loss, 0.05, neighbors=ks, response_bandwidth=bs, cv_points=None).params
    scores = x @ PCA(3).learn(x, GRID, loss)
    expected = oracle.cross_validation_scores(scores, loss, ks, bs, 0.05)
    assert_allclose(params.cv_score, expected, rtol=1e-8)
    i, j = np.unravel_index(expected.argmin(), expected.shape)
    assert (params.neighbors, params.response_bandwidth) == (ks[i], bs[j])


@pytest.mark.parametrize("selector", ["median", "pinball", "fz0", "local-es"])
def test_each_selector_scores_predictions_made_without_nearby_periods(selector):
    x, loss, _ = data(120)
    found = fit(
        x,
        loss,
        0.2,
        neighbors=[40],
        response_bandwidth=0.4,
        selector=selector,
        cv_gap=3,
        cv_points=18,
    )
    scores, local = [], {j: [] for j in (10, 15, 20, 30)}
    for t in range(0, 120, 7):
        others = abs(np.arange(120) - t) > 3
        distance = oracle.pca_distances(x, x[[t]], GRID, 3)[0, others]
        level = 0.5 if selector == "median" else 0.2
        var, es = oracle.smoothed_risk(
            loss[others], oracle.neighbor_weights(distance, 40), level, 0.4
        )
        error = loss[t] - var
        rules = {"median": abs(error), "pinball": error * (0.8 - (error < 0))}
        scores.append(rules.get(selector, oracle.fz0(loss[t], var, es, 0.2)))
        for j, gaps in local.items():
            near = loss[others][np.argsort(distance)[:j]]
            gaps += [abs(es - near[near > var].mean())] if (near > var).any() else []
    expected = min(map(np.mean, local.values())) if selector == "local-es" else np.mean(scores)
    assert_allclose(found.params.cv_score.item(), expected, rtol=1e-8)


def test_overlapping_histories_are_left_out_by_default():
    y = samples.returns(400)
    own, spaced, leaky = (
        fdes.FunctionalKernel(lags=8, cv_gap=gap).fit(y).params.cv_score for gap in (None, 8, 0)
    )
    assert own.equals(spaced)
    assert not own.equals(leaky)
    bare = fdes.FunctionalKernel().fit(y.values, fdes.history(y, 8).values)
    assert_array_equal(bare.params.cv_score, own)


def test_radii_and_semimetrics_can_be_candidates():
    x, _, queries = data()
    loss = 3 * (x[:, 5] - x[:, 4]) + np.random.default_rng(1).normal(size=len(x)) / 3
    informed = lambda curves, grid, loss: np.eye(12)[:, [5]] - np.eye(12)[:, [4]]  # noqa: E731
    chosen = fit(
        x, loss, semimetric=[PCA(1), informed, PLS(1)], bandwidth=[0.3, 50], response_bandwidth=0
    )
    assert (chosen.params.semimetric, chosen.params.bandwidth) == (2, 0.3)
    alone = fit(x, loss, semimetric=informed, bandwidth=0.3, response_bandwidth=0)
    assert_array_equal(chosen.predict(queries).ES, alone.predict(queries).ES)


@pytest.mark.parametrize("b", [0.3, 2.0])
def test_distribution_and_standard_errors_follow_from_the_fitted_law(b):
    x, loss, queries = data()
    fitted = fit(x, loss, 0.1, neighbors=150, response_bandwidth=b)
    risk = fitted.predict(queries[:1]).squeeze()
    v = np.linspace(float(risk.VaR), loss.max() + b, 20001)
    law = fitted.distribution(v, queries[:1]).squeeze()
    assert_allclose(law.cdf[0], 0.9)
    assert_allclose(integrate.cumulative_trapezoid(law.density, v), law.cdf[1:] - 0.9, atol=1e-6)
    es, second = (integrate.simpson(law.density * v**p, x=v) / 0.1 for p in (1, 2))
    s = (weights(x, queries, 150)[0] ** 2).sum()
    assert_allclose(risk.ES, es, rtol=1e-5)
    assert_allclose(risk.VaR_se**2, s * 0.09 / law.density[0] ** 2)
    assert_allclose(risk.ES_se**2, s * (second - es**2 + 0.9 * (es - v[0]) ** 2) / 0.1, rtol=1e-3)


def test_an_unsmoothed_law_still_has_a_density_and_standard_errors():
    random = np.random.default_rng(0)
    x, loss = random.normal(size=(40_000, 12)), random.normal(size=40_000)
    fitted = fit(x, loss, 0.05, kernel="uniform", neighbors=30_000, response_bandwidth=0)
    assert_allclose(
        fitted.distribution([0, 1], x[:1]).density[0], stats.norm.pdf([0, 1]), rtol=0.05
    )
    expected = np.sqrt(0.05 * 0.95 / 30_000) / stats.norm.pdf(stats.norm.isf(0.05))
    assert_allclose(fitted.predict(x[:1]).VaR_se, expected, rtol=0.1)


def test_scalars_stand_beside_the_curve_on_the_scale_of_its_leading_coordinate():
    x, loss, queries = data()
    z = np.random.default_rng(1).normal(size=len(x) + 6) * 1000
    X = xr.Dataset({"shape": curves(x), "vix": ("time", z[:-6])})
    fitted = fdes.FunctionalKernel(neighbors=80, response_bandwidth=0).fit(
        loss, X, alpha=0.1, tail="upper"
    )
    risk = fitted.predict(xr.Dataset({"shape": curves(queries), "vix": ("time", z[-6:])}))
    scores = np.vstack([x, queries]) @ PCA(3).learn(x, GRID, loss)
    points = np.c_[scores, z * scores[:-6, 0].std() / z[:-6].std()]
    for i, distance in enumerate(cdist(points[-6:], points[:-6])):
        assert_allclose(
            risk.ES[i], oracle.empirical_risk(loss, oracle.neighbor_weights(distance, 80), 0.1)[1]
        )
    assert fitted.predict(fitted.grid()).direction.values.tolist() == ["PC1", "PC2", "PC3", "vix"]


def test_the_grid_moves_from_the_mean_along_one_principal_direction_at_a_time():
    x, loss, _ = data()
    fitted = fit(x, loss, neighbors=80, response_bandwidth=0)
    grid, matrix = fitted.grid(5), PCA(3).learn(x, GRID, loss)
    scores, moved = (x - x.mean(0)) @ matrix, (grid.values - x.mean(0)) @ matrix
    for j in range(3):
        assert_allclose(np.sort(moved[j, :, j])[[0, -1]], np.quantile(scores[:, j], [0.05, 0.95]))
        assert_allclose(np.delete(moved[j], j, axis=1), 0, atol=1e-10)
    assert_array_equal(fitted.predict(grid).curve, grid)
    surface = fitted.grid(5, surface=True, directions=["PC1", "PC3"])
    assert_allclose(surface[1, 4], grid[0, 1] + grid[2, 4] - x.mean(0))


@pytest.mark.parametrize("ties", [False, True])
def test_the_tree_changes_no_bit(monkeypatch, ties):
    x, loss, _ = data(600, ties=ties)
    results = []
    for use_tree in (True, False):
        monkeypatch.setattr(shortlists, "_pays", lambda *sizes, use=use_tree: use)
        fitted = fit(x, loss, neighbors=[10, 35], response_bandwidth=[0, 0.5], cv_gap=2)
        results.append(fitted.predict(x).assign(cv_score=fitted.params.cv_score))
    xr.testing.assert_identical(*results)


@given(
    st.integers(0, 2**32),
    st.integers(1, 3000),
    st.floats(0, 1),
    st.floats(0, 1e9),
    st.integers(0, 9),
)
def test_selection_equals_sorting(seed, n, share, guess, digits):
    values = np.random.default_rng(seed).lognormal(0, 4, n).round(digits)
    values[::7] = np.inf
    k = int(share * (n - 1))
    assert kth_smallest(values, n, k, guess, np.empty(n)) == np.sort(values)[k]


@given(st.integers(0, 99), st.floats(-50, 50), st.floats(1e-3, 1e3))
def test_shift_and_scale_equivariance(seed, shift, scale):
    x, loss, queries = data(150, seed)
    base = fit(x, loss, semimetric=L2()).predict(queries)
    moved = fit(x * scale + shift, loss * scale + shift, semimetric=L2()).predict(
        queries * scale + shift
    )
    assert_allclose((moved.ES - shift) / scale, base.ES, rtol=1e-7)


def test_the_error_falls_with_the_sample_size_on_the_papers_process():
    def error(n, seed):
        d = fdes.simulate.functional_regression(n, alpha=0.1, seed=seed)
        fitted = fdes.FunctionalKernel(response_bandwidth=0).fit(d.y, d.X, alpha=0.1, tail="upper")
        return float(abs(fitted.predict(d.X).ES - d.ES).mean())

    small, large = (np.mean([error(n, seed) for seed in range(6)]) for n in (100, 2000))
    assert large < 0.2 < 0.3 < small < 0.6
