import numpy as np
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import fdes


def shifted(seed, factor):
    return np.random.default_rng(seed).standard_t(4, 500) * np.repeat([1, factor], 250)


def most_likely_volatility(y):
    """Tomorrow's, at the top of arch's likelihood. Its own search stops where rounding takes it."""
    model = arch_model(y, o=1, rescale=False)

    def fixed(x):
        weights = np.abs(x[2:])
        gain, loss, beta = weights / max(weights @ [0.5, 0.5, 1], 1)
        return model.fix([x[0], np.exp(x[1]), gain, loss - gain, beta])

    point = [0.01, -4, 0.08, 0.08, 0.88]
    for _ in range(2):
        point = minimize(lambda x: -fixed(x).loglikelihood, point, method="Nelder-Mead").x
    return np.sqrt(fixed(point).forecast().variance.iloc[-1, 0])


@pytest.mark.parametrize(("seed", "factor"), [(20, 0.1), (3, 10), (15, 10)])
def test_garch_finds_the_top_of_the_likelihood_after_a_shift_in_volatility(seed, factor):
    y = shifted(seed, factor)
    assert_allclose(fdes.Garch().fit(y).params.volatility, most_likely_volatility(y), rtol=0.01)


@pytest.mark.parametrize(
    ("residuals", "seed"), [("empirical", 7), ("empirical", 22), ("empirical", 26), ("t", 11)]
)
def test_garch_follows_a_hundredfold_fall_instead_of_stopping_anywhere(residuals, seed):
    params = fdes.Garch(residuals=residuals).fit(shifted(seed, 0.01)).params
    assert abs(params.mean_loss) < 0.005 and 0.005 < params.volatility < 0.05
