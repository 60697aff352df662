import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import fdes
from fdes._numerics import quantile_fit
from fdes._numerics.design import Design
from tests.quantile_problems import KINDS, excess_over_highs, problem
from tests.reference import EXPECTED, table

SEEDS = st.integers(0, 10**6)


@pytest.fixture(scope="module")
def data():
    return table("regression")


@pytest.mark.parametrize("first", range(len(KINDS)), ids=KINDS)
def test_the_loss_is_that_of_highs_from_any_start(first):
    for seed in range(first, 300, len(KINDS)):
        _, y, X, level, weights = problem(seed)
        design = Design(X)
        cold = design.quantiles(y, np.array([level]), weights)
        assert abs(excess_over_highs(y, X, level, weights, cold[0])) < 1e-9, seed
        other, chained = design.quantiles(y, np.array([0.6, level]), weights)
        guessed = design.quantiles(y, np.array([level]), weights, start=1.1 * other[None])
        assert (cold[0] == chained).all() and (cold == guessed).all(), seed


def test_coefficients_are_quantregs(data):
    result = fdes.quantile_regression(data.y, data[["x1", "x2"]], [0.5, 0.01, 0.1, 0.025])
    assert result.dims == ("level", "term")
    assert list(result.term.values) == ["intercept", "x1", "x2"]
    for case in EXPECTED["rq"]:
        np.testing.assert_allclose(result.sel(level=case["tau"]), case["coef"], rtol=1e-11)


def test_ties_go_towards_the_median_as_for_var():
    result = fdes.quantile_regression(np.arange(1.0, 1001.0), None, [0.025, 0.975])
    assert result.values.ravel().tolist() == [26, 975]


@given(SEEDS)
def test_units_and_signs_change_nothing(seed):
    _, y, X, level, weights = problem(seed)
    scales = 10.0 ** np.random.default_rng(seed).integers(-8, 9, X.shape[1])
    level = 0.25 if level == 0.5 else level
    plain = Design(X).quantiles(y, np.array([level]), weights)[0]
    other = Design(X * scales).quantiles(-y / 100, np.array([1 - level]), 7 * weights)[0]
    fitted = -100 * (other[0] + X * scales @ other[1:])
    np.testing.assert_allclose(fitted, plain[0] + X @ plain[1:], atol=1e-8 * np.abs(y).max())


def test_large_offsets_cost_no_digits(data):
    X = np.round(data[["x1", "x2"]].to_numpy() * 1024) / 1024
    y = np.round(data.y.to_numpy() * 1024) / 1024
    plain, moved = (fdes.quantile_regression(y + c, X + c, 0.1).values for c in (0, 2.0**36))
    assert (plain[:, 1:] == moved[:, 1:]).all()


def test_whole_weights_repeat_rows(data):
    weights = np.random.default_rng(0).integers(0, 4, len(data))
    copies = data.loc[data.index.repeat(weights)].reset_index(drop=True)
    weighted = fdes.quantile_regression(data.y, data[["x1", "x2"]], 0.1, weights=weights)
    xr.testing.assert_allclose(
        weighted, fdes.quantile_regression(copies.y, copies[["x1", "x2"]], 0.1)
    )


@pytest.mark.parametrize("kind", ["continuous", "rare dummy", "integers"])
def test_the_short_cut_for_long_samples_changes_no_bit(kind, monkeypatch):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(30_000, 3))
    y = X.sum(axis=1) + (1 + np.abs(X[:, 0])) * rng.standard_t(3, len(X))
    if kind == "rare dummy":
        X[:, 2] = np.arange(len(X)) == 12_345
    if kind == "integers":
        X, y = np.round(X), np.round(y)
    quick = fdes.quantile_regression(y, X, [0.001, 0.025, 0.5])
    monkeypatch.setattr(quantile_fit, "_LONG", np.inf)
    xr.testing.assert_equal(quick, fdes.quantile_regression(y, X, [0.001, 0.025, 0.5]))


def test_rows_align_by_label_and_gaps_are_left_out(data):
    X, y = data[["x1", "x2"]].copy(), data.y.copy()
    X.iloc[:5, 0] = y.iloc[5:10] = np.nan
    expected = fdes.quantile_regression(data.y[10:], X[10:], 0.1)
    xr.testing.assert_equal(fdes.quantile_regression(y, X[::-1], 0.1), expected)


def test_a_panel_goes_on_past_a_failure_and_may_be_lazy(data):
    panel = pd.DataFrame({"a": data.y, "short": data.y[:2]})
    with pytest.warns(fdes.EstimationWarning, match="too few observations"):
        result = fdes.quantile_regression(panel, data.x1, 0.1)
    assert result.status.values.tolist() == [0, 1] and result.sel(asset="short").isnull().all()
    assert (result.sel(asset="a") == fdes.quantile_regression(data.y, data.x1, 0.1)).all()
    chunked = xr.DataArray(panel, dims=("time", "asset")).chunk(asset=1)
    lazy = fdes.quantile_regression(chunked, data.x1, 0.1)
    assert lazy.chunks
    np.testing.assert_array_equal(lazy, result)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"levels": 1}, "strictly between"),
        ({"levels": "low"}, "strictly between"),
        ({"levels": [0.1, 0.1]}, "distinct"),
        ({"weights": -np.ones(2000)}, "negative"),
        ({"weights": np.ones(3)}, "weights has 3 rows"),
        ({"weights": np.zeros(2000)}, "too few"),
    ],
)
def test_bad_arguments_are_named(data, change, message):
    with pytest.raises(fdes.InputError, match=message):
        fdes.quantile_regression(data.y, data.x1, **{"levels": 0.1, **change})
