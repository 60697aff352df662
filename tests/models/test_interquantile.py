import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy import stats

import fdes
from fdes._cli.main import main
from tests.reference import FOLDER, oracle, table

INTERVALS = [(0, 0.025), (0.1, 0.9), (0.95, 1), (0, 1)]


@pytest.fixture(scope="module")
def data():
    return table("regression")


@pytest.fixture(scope="module")
def fit(data):
    return fdes.InterquantileRegression(INTERVALS).fit(data.y, data[["x1", "x2"]])


def design_of(data):
    return np.c_[np.ones(len(data)), data.x1, data.x2]


def test_coefficients_and_errors_are_the_oracles(fit, data):
    assert fit.params.coefficient.dims == ("interval", "term")
    for i, pair in enumerate(INTERVALS):
        expected = oracle.interquantile_regression(data.y.to_numpy(), design_of(data), *pair)
        np.testing.assert_allclose(fit.params.coefficient[i], expected[0], rtol=1e-8)
        np.testing.assert_allclose(fit.params.standard_error[i], expected[1], rtol=1e-8)
    lower = fit.params.sel(interval="(0, 0.025)", term="intercept")
    found = fit.predict(np.zeros((1, 2)))
    np.testing.assert_allclose(found.ES.item(), -lower.coefficient, rtol=1e-12)
    np.testing.assert_allclose(found.ES_se.item(), lower.standard_error, rtol=1e-12)


def test_newey_west_is_the_literal_double_sum(data):
    model = fdes.InterquantileRegression((0, 1), covariance="newey-west", covariance_lags=4)
    part = data[:300]
    x = design_of(part)
    bread = np.linalg.inv(x.T @ x)
    scores = x * (part.y.to_numpy() - x @ bread @ x.T @ part.y.to_numpy())[:, None]
    kernel = np.maximum(1 - np.abs(np.subtract.outer(range(300), range(300))) / 5, 0)
    found = model.fit(part.y, part[["x1", "x2"]]).params.covariance.values[0, :, 0]
    np.testing.assert_allclose(found, bread @ scores.T @ kernel @ scores @ bread, rtol=1e-9)


def test_the_joint_covariance_approaches_the_normal_laws():
    y = np.random.default_rng(0).normal(size=200_000)
    params = fdes.InterquantileRegression((0, 0.1), lags=0).fit(y).params
    q = stats.norm.ppf(0.1)
    f = stats.norm.pdf(q)
    gap, tail_variance = q + f / 0.1, 1 - q * f / 0.1 - (f / 0.1) ** 2
    shared = 0.9 * gap / f
    expected = [[0.09 / f**2, shared], [shared, (tail_variance + 0.9 * gap**2) / 0.1]]
    np.testing.assert_allclose(len(y) * params.covariance.values[:, 0, :, 0], expected, rtol=0.1)


def test_gmm_lowers_the_moment_norm(data):
    x = np.linalg.qr(design_of(data))[0]

    def norms(first_stage):
        model = fdes.InterquantileRegression(INTERVALS, first_stage)
        planes = model.fit(data.y, data[["x1", "x2"]]).params.quantile_coefficient
        residual = (data.y.to_numpy() - planes.values @ design_of(data).T).round(12)
        levels = planes.level.values[:, None]
        moments = np.where(levels < 0.5, (residual < 0) - levels, (residual > 0) - (1 - levels))
        return np.linalg.norm(moments @ x, axis=1)

    before, after = norms("exact"), norms("gmm")
    assert (after <= before).all() and after.sum() < 0.9 * before.sum()


def test_efficient_weights_are_least_squares_by_the_gap(data):
    y, x = data.y.to_numpy(), design_of(data)
    gap = x @ (oracle.quantile_regression(y, x, 0.9) - oracle.quantile_regression(y, x, 0.1))
    gap = np.maximum(gap, gap.mean() / 4)
    model = fdes.InterquantileRegression((0, 1), weights="efficient")
    expected = np.linalg.lstsq(x / gap[:, None], y / gap)[0]
    np.testing.assert_allclose(model.fit(y, x[:, 1:]).params.coefficient[0], expected, rtol=1e-8)


def test_wald_tests(fit):
    one = fit.params.sel(interval="(0.1, 0.9)", term="x1")
    z = ((one.coefficient - 0.1) / one.standard_error).item()
    found = fit.wald("zero", intervals=(0.1, 0.9), terms="x1", value=0.1)
    np.testing.assert_allclose([found.statistic, found.p_value], [z**2, 2 * stats.norm.sf(abs(z))])
    assert fit.wald().degrees_of_freedom == 6
    named = fit.wald("equal", intervals=INTERVALS[1:3], terms="x2")
    matrix = np.zeros((1, 4, 3))
    matrix[0, 1:3, 2] = 1, -1
    xr.testing.assert_allclose(fit.wald(matrix), named)


def test_wald_has_its_size_and_counts_redundant_restrictions_once():
    rng = np.random.default_rng(0)
    y, x = xr.DataArray(rng.normal(size=(500, 150)), dims=("time", "run")), rng.normal(size=500)
    test = fdes.InterquantileRegression([(0, 0.5), (0.5, 1), (0, 1)]).fit(y, x).wald()
    assert (test.degrees_of_freedom == 1).all()
    assert stats.kstest(test.p_value, "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"hypothesis": "same"}, "not one of"),
        ({"terms": "x9"}, "x9"),
        ({"intervals": [(0, 0.3)]}, "among"),
        ({"intervals": (0, 1)}, "two intervals"),
        ({"hypothesis": np.ones(5)}, "4 intervals by 3 terms"),
        ({"hypothesis": np.ones((2, 12))}, "follows from"),
        ({"value": [1, 2]}, "each of 6"),
    ],
)
def test_bad_hypotheses_are_named(fit, arguments, message):
    with pytest.raises(fdes.InputError, match=message):
        fit.wald(**arguments)


@pytest.mark.parametrize("intervals", [[], 0.1, [(0.5, 0.1)], [(0, 95)], [(0, 1), (0, 1.0)], "all"])
def test_bad_intervals_are_refused(intervals):
    with pytest.raises(fdes.InputError, match="intervals"):
        fdes.InterquantileRegression(intervals)


def test_an_empty_tail_has_a_flag_and_no_standard_error(data):
    model = fdes.InterquantileRegression([(0, 0.01), (0.1, 0.9)])
    with pytest.warns(fdes.EstimationWarning, match="fewer than five"):
        params = model.fit(data.y[:50], data.x1[:50]).params
    assert params.interval_status.values.tolist() == [20, 0]
    assert params.standard_error.isnull().values.tolist() == [[True, True], [False, False]]


def regress(*arguments, file=FOLDER / "regression.csv"):
    return CliRunner().invoke(main, ["regress", str(file), "--response", "y", *map(str, arguments)])


def test_the_command_prints_and_saves_the_fit(fit, tmp_path):
    pairs = [word for pair in INTERVALS for word in ("--interval", *pair)]
    result = regress(*pairs, "-o", tmp_path / "fit.nc")
    assert result.exit_code == 0, result.output
    assert f"{fit.params.coefficient.values[0, 1]:#.5g}" in result.output
    assert "Mean above the 0.95 quantile" in result.output and "chi-squared(6)" in result.output
    xr.testing.assert_allclose(fdes.load(tmp_path / "fit.nc").wald(), fit.wald())


def test_the_command_shifts_by_date_in_a_file_that_runs_backwards(data, tmp_path):
    dated = data.set_index(np.datetime64("2001-01-01") + np.arange(len(data))).rename_axis("date")
    dated[::-1].to_csv(tmp_path / "data.csv")
    result = regress("--model", "joint-regression", "--shift", 1, file=tmp_path / "data.csv")
    expected = fdes.JointRegression().fit(data.y, data[["x1", "x2"]].shift()).params.coefficient
    assert f"{expected.values[0, 1, 1]:#.5g}" in result.output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--response", "z"], "'y', 'x1', 'x2'"),
        (["--model", "joint-regression", "--interval", 0, 0.1], "--interval does not apply"),
        (["--covariance", "hac"], "newey-west"),
        (["--alpha", 0.975], "did you mean 0.025"),
    ],
)
def test_the_command_names_bad_input(arguments, message):
    result = regress(*arguments)
    assert result.exit_code == 2 and message in result.output


@pytest.mark.parametrize(("value", "message"), [("see memo", "holds text"), (np.nan, "is empty")])
def test_the_command_names_a_column_without_numbers(value, message, data, tmp_path):
    data.assign(note=value).to_csv(tmp_path / "data.csv", index=False)
    result = regress(file=tmp_path / "data.csv")
    assert result.exit_code == 2 and f"'note' {message}" in result.output
    assert regress("--columns", "y,x1", file=tmp_path / "data.csv").exit_code == 0
