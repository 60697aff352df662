"""Any function of two sets of curves as the distance of a kernel."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from skfda.misc.metrics import LpDistance, PairwiseMetric, l1_distance

import fdes
from fdes._models.kernel import distances

RANDOM = np.random.default_rng(0)
GRID = np.array([0.0, 0.1, 0.2, 0.5, 1.0])
CURVES, QUERIES = RANDOM.normal(size=(300, 5)), RANDOM.normal(size=(4, 5))
LOSS = RANDOM.normal(size=300) * np.exp(0.5 * abs(CURVES).max(axis=1))
X = xr.DataArray(CURVES, {"point": GRID}, ("time", "point"))


def fitted(distance, **settings):
    settings = {"neighbors": 60, "response_bandwidth": 0} | settings
    return fdes.FunctionalKernel(distance, **settings).fit(LOSS, X, alpha=0.1, tail="upper")


def brute_force(distance):
    weight = np.maximum(1 - (distance / np.sort(distance)[60]) ** 2, 0)
    weight /= weight.sum()
    var = min(v for v in LOSS if weight[v >= LOSS].sum() >= 0.9 - 1e-12)
    return var, var + weight @ np.maximum(LOSS - var, 0) / 0.1


@pytest.mark.parametrize(
    "supremum",
    [
        LpDistance(np.inf),
        PairwiseMetric(LpDistance(np.inf)),
        lambda a, b: abs(a.data_matrix - b.data_matrix).max(axis=(1, 2)),
        lambda a, b, metric="chebyshev": cdist(a, b, metric),
    ],
    ids=["paired", "pairwise", "FDataGrid", "arrays"],
)
def test_the_supremum_distance_matches_a_brute_force_kernel(supremum, monkeypatch):
    monkeypatch.setattr(distances, "_CURVES_AT_ONCE", 128)
    risk = fitted(supremum).predict(QUERIES).squeeze("alpha")
    expected = [brute_force(abs(CURVES - query).max(axis=1)) for query in QUERIES]
    assert_allclose(np.transpose([risk.VaR, risk.ES]), expected, rtol=1e-10)


def test_scikit_fda_integrates_on_the_curves_own_grid():
    curves = fdes.to_fdatagrid(X)
    expected = brute_force(l1_distance(curves[7], curves))
    assert fitted(l1_distance).predict(CURVES[7]).ES.item() == pytest.approx(expected[1])


def test_cross_validation_scores_a_distance_as_it_does_the_same_map_and_names_the_winner():
    def euclid(a, b):
        assert len(a) == 1  # Never a matrix of all against all.
        return cdist(a, b)

    def first(curves, grid, loss=None):
        return np.eye(5)[:, :1]

    fit = fitted([first, euclid, lambda curves, grid, loss: np.eye(5)], neighbors=[30, 90])
    assert_allclose(fit.params.cv_score[1], fit.params.cv_score[2], rtol=1e-9)
    assert ["semimetric", "euclid"] in [line.split() for line in fit.summary().splitlines()]


def test_a_saved_fit_needs_its_distance_registered(tmp_path):
    def manhattan(a, b):
        return cdist(a, b, "cityblock")

    fdes.save(fit := fitted(manhattan), tmp_path / "fit.nc")
    with pytest.raises(fdes.InputError, match=r"register\(manhattan\)"):
        fdes.load(tmp_path / "fit.nc").predict(QUERIES)
    fdes.extend.register(manhattan)
    assert fdes.load(tmp_path / "fit.nc").predict(QUERIES).ES.equals(fit.predict(QUERIES).ES)


def test_what_is_no_distance_is_refused():
    with pytest.raises(fdes.InputError, match="finite distance of at least 0"):
        fitted(lambda a, b: -cdist(a, b))
    with pytest.raises(fdes.InputError, match="coordinates are needed"):
        fdes.InterquantileRegression(semimetric=l1_distance)
