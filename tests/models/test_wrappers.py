"""A wrapper passes on what its model is."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fdes
from tests.samples import returns

Y = returns().to_pandas()
TENORS = pd.DataFrame(np.random.default_rng(0).normal(size=(700, 3)), Y.index, ["2Y", "5Y", "10Y"])
REGRESSION = fdes.InterquantileRegression([(0, 0.2), (0.8, 1)])
WRAPPERS = {
    "filter": lambda model: fdes.Filtered(model, "gjr"),
    "path": lambda model: fdes.Filtered(model, "path"),
    "combination": lambda model: fdes.Combination([model]),
    "both": lambda model: fdes.Combination([fdes.Filtered(fdes.Filtered(model))]),
}


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_terms_confidence_and_levels_pass_through(wrap):
    params = wrap(REGRESSION).fit(Y, TENORS).params
    terms = next(
        params[dim]
        for dim in params.dims
        if dim.removeprefix("model1_").removeprefix("inner_") == "term"
    )
    assert terms.values.tolist() == ["intercept", "2Y", "5Y", "10Y"]
    assert wrap(fdes.Extreme(k=40, confidence=0.99)).fit(Y).predict().confidence == 0.99
    with pytest.warns(fdes.DataWarning, match="wanders"):
        wrap(REGRESSION).fit(100 * np.exp(Y.cumsum() / 100), TENORS)


def test_a_filtered_regression_tests_a_term_by_its_name():
    fit = fdes.Filtered(REGRESSION, "gjr").fit(Y, TENORS)
    plain = fdes.Filtered(REGRESSION, "gjr").fit(Y, TENORS.set_axis(list("abc"), axis=1))
    assert fit.wald(terms="5Y").statistic == plain.wald(terms="b").statistic


def test_a_combination_of_one_has_its_members_limits():
    member = fdes.Extreme(k=40, confidence=0.99)
    alone, combined = (m.fit(Y).predict() for m in (member, fdes.Combination([member])))
    assert_allclose(combined.ES_upper, alone.ES_upper)


def test_the_default_still_refuses_prices_beside_covariates():
    with pytest.raises(fdes.InputError, match="like a price"):
        fdes.default_model().fit(100 * np.exp(Y.cumsum() / 100), TENORS)


@pytest.mark.parametrize("wrap", [lambda model: model, WRAPPERS["filter"]])
def test_each_level_of_an_extreme_shows_its_own_tail_index(wrap):
    model, y = wrap(fdes.Extreme()), returns(3000, seed=1)
    both = model.fit(y, alpha=[0.001, 0.03]).predict().tail_index
    each = [model.fit(y, alpha=level).predict().tail_index.item() for level in (0.001, 0.03)]
    assert each[0] != each[1]
    assert_allclose(both, each)
