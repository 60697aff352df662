import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate
from scipy.spatial.distance import cdist
from sklearn.cross_decomposition import PLSRegression

import fdes
from fdes.semimetrics import L2, PCA, PLS, Fourier, Path, Spline
from tests.reference import EXPECTED, oracle, table

R = EXPECTED["semimetrics"]
LOSS, CURVES = table("curves").y.to_numpy(), table("curves").drop(columns="y").to_numpy()
GRID = np.linspace(0, 1, 50)


def distances(semimetric, curves=CURVES, grid=GRID):
    coordinates = curves @ semimetric.learn(curves, grid, LOSS[: len(curves)])
    return cdist(coordinates[:5], coordinates[:5])


@pytest.mark.parametrize("case", R["own_deriv_exact_integral"])
def test_spline_distances_are_the_exact_integrals(case):
    semimetric = Spline(case["nderiv"], case["nknot"] + case["nderiv"] + 3)
    assert_allclose(distances(semimetric), case["top_left_5x5"], rtol=1e-9)
    assert_allclose(distances(Spline(case["nderiv"])), case["top_left_5x5"], rtol=1e-9)


def test_l2_matches_r():
    assert_allclose(distances(L2()), R["l2"]["top_left_5x5"])


def test_pca_matches_the_oracle_on_an_uneven_grid():
    expected = oracle.pca_distances(CURVES, CURVES[:5], GRID**2, 3)[:, :5]
    assert_allclose(distances(PCA(3), grid=GRID**2), expected, atol=1e-10)


@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_fourier_distances_follow_parseval(derivative):
    t = 3 + 2 * GRID
    curves = np.array([np.sin(2 * np.pi * t), 2 * np.cos(np.pi * t)])
    expected = np.hypot((2 * np.pi) ** derivative, 2 * np.pi**derivative)
    assert_allclose(distances(Fourier(derivative, 7), curves, t)[0, 1], expected)


def test_pls_scores_match_scikit_learn():
    weighted = CURVES * np.sqrt(oracle.trapezoid_weights(GRID))
    scores = PLSRegression(3, scale=False).fit(weighted, LOSS).transform(weighted[:5])
    assert_allclose(distances(PLS(3)), cdist(scores, scores), atol=1e-9)


def test_path_cumulates_discounted_returns_from_the_latest_backwards():
    paths = (CURVES[:, ::-1] * 0.8 ** np.arange(1, 51)).cumsum(axis=1)
    expected = oracle.pca_distances(paths, paths[:5], np.arange(50.0), 2)[:, :5]
    assert_allclose(distances(Path(2, 0.8), grid=np.arange(-50.0, 0)), expected, atol=1e-10)


def test_components_that_the_curves_lack_get_no_weight():
    flat = np.outer(LOSS, np.sin(GRID))
    expected = abs(LOSS[0] - LOSS[1]) * np.sqrt(integrate.trapezoid(np.sin(GRID) ** 2, GRID))
    for semimetric in (PCA(3), PLS(3)):
        assert_allclose(distances(semimetric, flat)[0, 1], expected)
        assert not semimetric.learn(flat, GRID, LOSS)[:, 1:].any()


@pytest.mark.parametrize(
    ("semimetric", "message"),
    [
        (PCA(60), "exceeds the 50 points"),
        (Spline(0, 80), "n_basis=80"),
        (lambda curves, grid, loss: np.ones(3), "must return a finite"),
    ],
)
def test_a_semimetric_that_does_not_suit_the_curves_is_refused(semimetric, message):
    with pytest.raises(fdes.InputError, match=message):
        fdes.FunctionalKernel(semimetric).fit(LOSS, CURVES)


def test_fdatagrid_round_trip_keeps_labels():
    curves = fdes.history(fdes.returns(fdes.datasets.load("oil"))[:50, 0].drop_vars("asset"), 4)[4:]
    assert fdes.from_fdatagrid(fdes.to_fdatagrid(curves)).equals(curves)
