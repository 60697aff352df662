"""Compiled loops against plain NumPy, at lengths on both sides of a set of lanes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal

from fdes._intake.returns import windows
from fdes._numerics.curves import covariance, descending_order
from fdes._numerics.linear import Spans, dot, evaluate, project
from fdes._numerics.neighbors import kernel_risk
from fdes._numerics.path_scale import scales
from fdes._numerics.ranks import law_around

LENGTHS = [1, 7, 8, 9, 31, 32, 33, 75, 513]


@pytest.mark.parametrize("n", LENGTHS)
def test_a_row_is_projected_to_the_same_bits_wherever_it_lies(n):
    random = np.random.default_rng(n)
    rows, matrix = windows(random.normal(size=n + 4), 5)[5:], random.normal(size=(5, 3))
    found = project(rows, matrix)
    assert_allclose(found, rows @ matrix, atol=1e-14)
    assert_array_equal(found, project(rows.copy(), matrix))
    assert_array_equal(found, np.vstack([project(row[None], matrix) for row in rows]))
    assert_array_equal(2 + found, evaluate(rows, np.c_[np.full(3, 2), matrix.T]))


@pytest.mark.parametrize("n", LENGTHS)
def test_a_sum_stops_at_the_end_of_its_vectors(n):
    values = np.r_[np.arange(1.0, n + 1), np.full(40, np.nan)]
    assert dot(values[:n], values[:n]) == n * (n + 1) * (2 * n + 1) / 6


@pytest.mark.parametrize("n", LENGTHS[1:])
def test_covariance_of_histories_with_a_large_mean(n):
    curves = sliding_window_view(1e6 + np.random.default_rng(n).normal(size=n + 3), 4)
    changed = curves.copy()
    changed[-1, 1] += 5
    for sample in (curves, curves.copy(), changed):
        assert_allclose(covariance(sample), np.cov(sample.T, ddof=0), atol=1e-9)


@given(st.lists(st.floats(allow_nan=False) | st.sampled_from([0.0, -0.0, 1.0]), min_size=1))
def test_descending_order_is_stable(values):
    values = np.array(values)
    assert_array_equal(descending_order(values), np.argsort(-values, kind="stable"))


@pytest.mark.parametrize("mean", [0, 3, 1e9])
def test_descending_order_of_values_that_share_their_leading_digits(mean):
    values = mean + np.random.default_rng(0).normal(size=3000).round(4)
    assert_array_equal(descending_order(values), np.argsort(-values, kind="stable"))


@pytest.mark.parametrize("d", [1, 2, 3, 4, 5, 6])
def test_a_shortlist_gives_the_bits_of_a_scan(d):
    random = np.random.default_rng(d)
    points, queries = random.normal(size=(d, 203)), random.normal(size=(20, d))
    loss = np.sort(random.normal(size=203))[::-1].copy()
    nearest = ((queries[:, :, None] - points) ** 2).sum(axis=1).argsort()
    settings = 30.0, False, 0, 0.3, np.array([0.1]), random.normal(size=(20, 2))
    scanned, listed = (
        kernel_risk(points, loss, queries, np.sort(nearest[:, :count]), *settings)
        for count in (0, 35)
    )
    for left, right in zip(scanned, listed, strict=True):
        assert np.isfinite(left).all()
        assert_array_equal(left, right)


def test_the_exponential_is_within_two_units_in_the_last_place():
    x = np.r_[np.linspace(-700, 700, 5001), np.linspace(-1, 1, 5001), np.nan]
    found = scales(
        x[None], np.ones((1, 1)), np.inf, np.ones(len(x)), Spans.whole(len(x)), np.ones(1)
    )
    assert_allclose(found, np.exp(x), rtol=4.5e-16)


def test_the_law_around_a_level_interpolates_ranks():
    loss, fitted = np.array([-2.0, -1, 0, 0, 1, 3]), np.tile([[[0.0, 1.0]]], (6, 1, 1))
    points = 10 + 2 * np.array([[-3, -2, -0.5, 0, 2, 3, 4, np.nan]])
    found = law_around(loss, fitted, 0, 0.25, points, np.array([[[10.0, 12.0]]]))
    assert_allclose(found, [[0, 0.25, 0.625, 0.75, 0.875, 0.75 + 0.5 / 3, 1, np.nan]])
