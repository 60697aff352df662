import numpy as np
import pytest
from arch import arch_model
from numpy.testing import assert_allclose

import fdes


def shifted(seed, factor):
    return np.random.default_rng(seed).standard_t(4, 500) * np.repeat([1, factor], 250)


@pytest.mark.parametrize(("seed", "factor"), [(20, 0.1), (3, 10), (15, 10)])
def test_garch_finds_what_arch_finds_after_a_shift_in_volatility(seed, factor):
    y = shifted(seed, factor)
    peer = arch_model(y, o=1, rescale=False).fit(disp="off").forecast().variance.iloc[-1, 0]
    assert_allclose(fdes.Garch().fit(y).params.volatility, np.sqrt(peer), rtol=0.02)


@pytest.mark.parametrize(
    ("residuals", "seed"), [("empirical", 7), ("empirical", 22), ("empirical", 26), ("t", 11)]
)
def test_garch_follows_a_hundredfold_fall_instead_of_stopping_anywhere(residuals, seed):
    params = fdes.Garch(residuals=residuals).fit(shifted(seed, 0.01)).params
    assert abs(params.mean_loss) < 0.005 and 0.005 < params.volatility < 0.05
