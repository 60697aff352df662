import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fdes
from tests.reference import EXPECTED, table

LOSSES = table("losses")["loss"]
samples = st.lists(st.integers(-20, 20), min_size=1, max_size=30).map(lambda v: np.array(v, float))


def test_agree_with_expectrem():
    levels = [row["tau"] for row in EXPECTED["expectiles"]]
    theirs = [row["Expectrem"]["value"] for row in EXPECTED["expectiles"]]
    np.testing.assert_allclose(fdes.expectile(LOSSES, levels), theirs, rtol=1e-11)
    for row in EXPECTED["extremes"]:
        theirs = row["hill"]["Expectrem"]["value"]
        assert fdes.hill(LOSSES, row["k"]).item() == pytest.approx(theirs, rel=1e-12)


@given(samples, st.floats(1e-6, 1 - 1e-6), st.integers(0, 99))
def test_a_weighted_expectile_solves_its_equation(y, level, seed):
    weights = np.append(1, np.random.default_rng(seed).integers(0, 4, len(y) - 1))
    xi = fdes.expectile(y, level, weights=weights).item()
    assert weights @ (np.where(y > xi, level, 1 - level) * (y - xi)) == pytest.approx(0, abs=1e-10)


@given(samples, st.floats(0.01, 0.99))
def test_expectiles_mirror_and_move_with_the_data(y, level):
    moved = fdes.expectile(1e6 - 3 * y, 1 - level).item()
    assert moved == pytest.approx(1e6 - 3 * fdes.expectile(y, level).item(), abs=1e-8)


def test_panels_gaps_and_labelled_weights():
    y = xr.DataArray(
        LOSSES.to_numpy(copy=True).reshape(500, 2), {"time": range(500), "asset": ["a", "b"]}
    )
    y[:100, 1] = np.nan
    weights = pd.Series(np.arange(1.0, 501))
    lazy = fdes.expectile(y.chunk(time=99), [0.9], weights=weights[::-1])
    assert lazy.chunks and lazy.dims == ("asset", "level")
    expected = stats.expectile(y.values[100:, 1], 0.9, weights=weights[100:])
    assert lazy.sel(asset="b").compute().item() == pytest.approx(expected)
    assert fdes.hill(y, [20, 30]).sel(asset="b", k=30) == fdes.hill(y.values[100:, 1], 30)


def test_hill_is_missing_where_it_has_no_meaning():
    with pytest.warns(fdes.EstimationWarning, match="3 missing"):
        index = fdes.hill([-1.0, 1.0, 2.0, 4.0, 4.0], [1, 2, 4, 5])
    np.testing.assert_allclose(index, [np.nan, np.log(2), np.nan, np.nan])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fdes.expectile([1, 2], 1), "levels"),
        (lambda: fdes.expectile([], 0.5), "empty"),
        (lambda: fdes.expectile([1, np.inf], 0.5), "infinite"),
        (lambda: fdes.expectile([1, 2], 0.5, weights=[1, -1]), "not negative"),
        (lambda: fdes.expectile([1, 2], 0.5, weights=[1]), "one weight for each"),
        (lambda: fdes.hill([1, 2], 0.5), "whole number"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(fdes.InputError, match=message):
        call()
