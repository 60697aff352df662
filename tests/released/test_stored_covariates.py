"""What 0.2 stored with realised volatility or an outside curve keeps the model that made it."""

from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import fdes
from tests.formats.inputs import curve_inputs, realized_inputs

FOLDER = Path(__file__).parents[1] / "formats" / "2"


@pytest.mark.parametrize("name", ["realized", "curve-and-scalar"])
def test_stored_fits_predict_the_same_with_the_same_limits(name):
    fit, expected = fdes.load(FOLDER / f"{name}.nc"), fdes.load(FOLDER / f"{name}-risk.nc")
    found = fit.predict(fit.grid(3))
    assert found.direction.equals(expected.direction)
    for variable in ("VaR", "ES", "ES_lower", "ES_upper"):
        assert_allclose(found[variable], expected[variable], rtol=1e-7)


def test_a_stored_model_learns_what_it_did():
    stored = fdes.load(FOLDER / "realized.nc")
    again = stored.model.fit(realized_inputs(400)[0], horizon=2)
    assert_allclose(again.predict().ES, stored.predict().ES, rtol=1e-6)


@pytest.mark.parametrize("model", [None, fdes.default_model()], ids=["stored", "named again"])
def test_forecasts_with_a_curve_go_on_as_they_would_have(model):
    new = fdes.update(fdes.load(FOLDER / "curve-forecasts.nc"), *curve_inputs(400), model=model)
    expected = fdes.load(FOLDER / "curve-forecasts-longer.nc")
    assert_allclose([new.VaR, new.ES], [expected.VaR, expected.ES], rtol=1e-6)
