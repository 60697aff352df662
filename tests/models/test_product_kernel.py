import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fdes
from tests import samples
from tests.reference import oracle, table

DATA = table("regression")[:400]
X, LOSS = DATA[["x1", "x2"]], -DATA.y.to_numpy()
RULE = 400**-0.2


@pytest.mark.parametrize("alpha", [0.01, 0.1])
@pytest.mark.parametrize(("tail_mean", "which"), [("smoothed", 1), ("observed", 2)])
def test_agrees_with_the_oracle_under_the_rule_of_thumb(alpha, tail_mean, which):
    risk = fdes.ProductKernel(tail_mean=tail_mean).fit(DATA.y, X, alpha=alpha).predict(X[:6])
    h, b = X.std().to_numpy() * RULE, DATA.y.std() * RULE
    expected = np.array(
        [oracle.product_kernel_risk(LOSS, X.values, q, alpha, h, b) for q in X.values[:6]]
    )
    assert_allclose(risk.VaR[:, 0], expected[:, 0], atol=1e-8, rtol=0)
    assert_allclose(risk.ES[:, 0], expected[:, which], atol=1e-8, rtol=0)


def test_a_far_query_rests_on_its_nearest_point_and_says_so():
    risk = fdes.ProductKernel(0.1, 0.5).fit(DATA.y, X.x1, alpha=0.05).predict(1e4).squeeze()
    z = stats.norm.isf(0.05)
    assert_allclose(risk.ES, LOSS[X.x1.argmax()] + 0.5 * stats.norm.pdf(z) / 0.05)
    assert_allclose(risk.VaR_se, np.sqrt(0.05 * 0.95) * 0.5 / stats.norm.pdf(z))
    variance = stats.truncnorm(z, np.inf, scale=0.5).var()
    assert_allclose(risk.ES_se**2, (variance + 0.95 * (risk.ES - risk.VaR) ** 2) / 0.05)
    assert risk.status == 24


def test_the_papers_tail_mean_is_flagged_where_it_falls_below_var():
    risk = fdes.ProductKernel(1.0, 30.0, "observed").fit(DATA.y, X, alpha=0.1).predict(X[:1])
    assert risk.VaR > risk.ES
    assert risk.status == 23


def test_cross_validation_scores_leave_the_point_out():
    x, loss = X.values[:60], LOSS[:60]
    params = fdes.ProductKernel("cv", 0.4).fit(loss, x, alpha=0.1, tail="upper").params
    h = x.std(axis=0, ddof=1) * 60**-0.2
    others = ~np.eye(60, dtype=bool)
    var = [
        oracle.product_kernel_risk(loss[o], x[o], q, 0.1, 1.5 * h, 0.4)[0]
        for o, q in zip(others, x, strict=True)
    ]
    expected = np.mean((loss - var) * (0.9 - (loss < var)))
    assert_allclose(params.cv_score.sel(bandwidth_factor=1.5), expected)
    assert_allclose(params.bandwidth, h * params.cv_score.idxmin("bandwidth_factor").item())


def test_the_grid_spans_the_quartiles_of_each_lag():
    y = samples.returns()
    grid = fdes.ProductKernel(lags=2).fit(y).grid(3)
    assert_allclose(grid.sel(direction="lag1", lag=-1), np.quantile(y[1:-1], [0.25, 0.5, 0.75]))


def test_named_covariates_are_matched_by_name():
    fit = fdes.ProductKernel().fit(DATA.y, X)
    assert fit.predict(X[["x2", "x1"]][:3]).ES.equals(fit.predict(X[:3]).ES)
    with pytest.raises(fdes.InputError, match="lacks the covariate 'x2'"):
        fit.predict(pd.DataFrame({"x1": [1.0], "x3": [1.0]}))
    with pytest.raises(fdes.InputError, match="'ones' is constant"):
        fdes.ProductKernel().fit(DATA.y, X.assign(ones=1.0))
