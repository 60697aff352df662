"""Operations on whole results, as programs written for 0.1 use them. These pass on that release."""

import numpy as np
import pytest
import xarray as xr

import fdes

R = fdes.returns(fdes.datasets.load("indices")[-301:])
OPERATIONS = {
    "divide": lambda risk: 100 * (risk / 100),
    "add": lambda risk: (risk + risk) - risk,
    "negate": lambda risk: abs(-risk),
    "power": lambda risk: risk**1,
    "ufunc": lambda risk: np.sqrt(risk.astype(float) ** 2),
    "round": lambda risk: risk.round(12),
    "clip": lambda risk: risk.clip(min=0),
    "fillna": lambda risk: risk.fillna(0),
    "where": lambda risk: risk.where(risk.ES > 0, 0),
    "sum": lambda risk: risk.sum("alpha"),
    "cumsum": lambda risk: risk.cumsum("alpha"),
    "quantile": lambda risk: risk.quantile(0.5, "alpha"),
    "weighted": lambda risk: risk.weighted(risk.alpha).mean("alpha"),
    "compare": lambda risk: risk * (risk > 0),
    "to_array": lambda risk: risk.to_array().to_dataset("variable"),
}


@pytest.fixture(scope="module", params=["estimate", "forecast", "file"])
def result(request, tmp_path_factory):
    if request.param == "estimate":
        return fdes.Historical().fit(R, alpha=0.1).predict()
    forecasts = fdes.forecast(R, fdes.Historical(), alpha=0.1, min_train=280)
    fdes.save(forecasts, path := tmp_path_factory.mktemp("stored") / "forecasts.nc")
    return xr.load_dataset(path) if request.param == "file" else forecasts


@pytest.mark.parametrize("name", OPERATIONS)
def test_an_operation_on_a_whole_result_keeps_its_figures(result, name):
    found = OPERATIONS[name](result).ES
    np.testing.assert_allclose(found.values.ravel(), result.ES.values.ravel())
