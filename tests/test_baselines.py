import numpy as np
import pytest

from benchmarks.baselines import BASELINES
from benchmarks.claims._processes import STUDENT, gjr, true_risk


@pytest.mark.parametrize("baseline", BASELINES.values())
def test_a_baseline_tracks_the_true_risk_from_the_past_alone(baseline):
    loss, volatility = (values[:, 0] for values in gjr(3000, 1, seed=1))
    returns = np.where(np.arange(3000) == 7, np.nan, -loss)
    risk = np.array(baseline(returns, 0.05, 2000, 1000))
    assert np.isnan(risk[:, :2001]).all()
    truth = np.outer(true_risk(STUDENT, 0.05), volatility)[:, 2001:]
    error, of_a_constant = np.log(risk[:, 2001:] / truth), np.log(volatility[2001:]).std()
    assert np.abs(error.mean(axis=1)).max() < 0.15 and error.std() < 0.75 * of_a_constant
    returns[2500:] *= 3
    np.testing.assert_array_equal(
        np.array(baseline(returns, 0.05, 2000, 1000))[:, :2501], risk[:, :2501]
    )
