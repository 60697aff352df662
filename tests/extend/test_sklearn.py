import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from skfda.preprocessing.smoothing import BasisSmoother
from skfda.representation.basis import FourierBasis
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline

import fdes
from fdes.sklearn import RiskRegressor
from tests.samples import returns

Y = returns(900).values
X = pd.DataFrame({"x": np.random.default_rng(0).normal(size=900)}, np.arange(900)[::-1])


@pytest.mark.parametrize("given", [X, X[[]]], ids=["covariate", "none"])
def test_the_score_is_that_of_a_walk_forward_without_refits(given):
    regressor = RiskRegressor().fit(given[:600], Y[:600])
    covariates = given.reset_index(drop=True) if given.size else None
    walk = fdes.forecast(Y, X=covariates, min_train=600, refit=999).squeeze("alpha")
    assert_allclose(regressor.predict(given[600:], Y[600:]), walk.VaR, rtol=1e-9)
    fz0 = (walk.loss - walk.VaR).clip(0) / (0.025 * walk.ES) + walk.VaR / walk.ES + np.log(walk.ES)
    assert regressor.score(given[600:], Y[600:]) == pytest.approx(1 - fz0.mean().item())


def test_predict_gives_the_var_of_each_scenario():
    model = fdes.InterquantileRegression()
    expected = model.fit(Y, X.values, alpha=0.1).predict(X.values[:5]).VaR.squeeze()
    assert_allclose(RiskRegressor(model, 0.1).fit(X, Y).predict(X[:5]), expected)


def test_a_search_finds_the_filter_that_suits_the_data():
    regressor = RiskRegressor(fdes.Filtered(fdes.Historical()))
    grid = {"model__decay": [0.3, 0.94], "model__model__decay": [1.0]}
    search = GridSearchCV(regressor, grid, cv=TimeSeriesSplit(2)).fit(X, Y)
    assert search.best_params_["model__decay"] == 0.94
    assert regressor.model == fdes.Filtered(fdes.Historical())


def test_settings_reach_the_model_inside_the_default():
    regressor = clone(RiskRegressor().set_params(model__neighbors=0.8, alpha=0.05))
    assert regressor.model == fdes.default_model(neighbors=0.8)
    assert regressor.get_params()["model__neighbors"] == 0.8
    with pytest.raises(fdes.InputError, match="no setting 'neighbours'"):
        regressor.set_params(model__neighbours=3)


def test_it_follows_a_transformer_that_gives_curves():
    data = fdes.simulate.functional_regression(200)
    curves, smoother = fdes.to_fdatagrid(data.X), BasisSmoother(FourierBasis((-np.pi, np.pi), 5))
    kernel = fdes.FunctionalKernel(neighbors=40, response_bandwidth=0)
    pipeline = make_pipeline(smoother, RiskRegressor(kernel, 0.1, "upper"))
    found = pipeline.fit(curves, data.y).predict(curves[:3])
    smooth = smoother.transform(curves)
    expected = kernel.fit(data.y.values, smooth, alpha=0.1, tail="upper").predict(smooth[:3])
    assert_allclose(found, expected.VaR.squeeze())
