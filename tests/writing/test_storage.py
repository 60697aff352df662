import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import fdes
from fdes._writing import netcdf
from tests.samples import KERNEL, MODELS, panel, returns

FORMATS = Path(__file__).parents[1] / "formats"
FORMAT_1 = FORMATS / "1"


@pytest.mark.parametrize(
    "name", ["1/all-models", "1/outside-covariates", "2/pooled-bars", "2/outside-curve"]
)
def test_stored_fits_predict_what_they_did(name):
    fit, expected = fdes.load(FORMATS / f"{name}.nc"), fdes.load(FORMATS / f"{name}-risk.nc")
    found = fit.predict(fit.grid(3))
    assert expected.ES.notnull().all()
    assert_allclose([found.VaR, found.ES], [expected.VaR, expected.ES], rtol=1e-7)


def test_forecasts_of_format_1_can_be_judged_and_updated():
    old, y = fdes.load(FORMAT_1 / "forecasts.nc"), fdes.returns(fdes.datasets.load("indices"))
    assert fdes.backtest(old).p_value.sel(test="kupiec").notnull().all()
    new = fdes.update(old, y[:700])
    xr.testing.assert_equal(new.ES.sel(time=old.time).variable, old.ES.variable)
    assert_allclose(new.ES[old.sizes["time"]], old.ES_next)


def test_pooled_forecasts_of_format_2_update_with_the_model_that_made_them():
    old = fdes.load(FORMATS / "2" / "forecasts.nc")
    bars = fdes.read_bars(fdes.datasets.path("bars")).isel(time=slice(340))
    new = fdes.update(old, fdes.returns(bars["close"]), bars=bars)
    xr.testing.assert_equal(new.ES.sel(time=old.time).variable, old.ES.variable)
    assert_allclose(new.ES[old.sizes["time"]], old.ES_next, rtol=1e-7)


def test_a_lazy_result_is_written_in_pieces_and_opens_in_plain_xarray(tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "_BYTES_PER_PIECE", 1)
    fit = KERNEL.fit(panel().chunk(asset=1))
    curves = fit.predict(fit.grid(3))
    fdes.save(curves, tmp_path / "risk.nc")
    stored = xr.load_dataset(tmp_path / "risk.nc")
    xr.testing.assert_equal(stored, curves.compute())
    assert stored.attrs == curves.attrs
    assert (stored.ES.units, stored.curve.units) == ("percent", "percent")


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_every_variable_explains_itself(model, tmp_path):
    fit = model.fit(returns())
    for result in (fit, fit.predict(), fdes.forecast(returns(), model, min_train=690)):
        fdes.save(result, tmp_path / "result.nc")
        with netCDF4.Dataset(tmp_path / "result.nc") as file:
            assert {"Conventions", "sign_convention", "settings", "fdes_version"} <= set(
                file.ncattrs()
            )
            assert all("long_name" in variable.ncattrs() for variable in file.variables.values())
            assert len(file["status"].flag_values) == len(file["status"].flag_meanings.split())


def test_a_fit_keeps_a_users_volatility_and_semimetric(tmp_path):
    y, scale = returns(701)[:700], abs(returns(701, seed=5)) + 1
    kernel = fdes.FunctionalKernel(lambda curves, grid, loss: np.eye(30)[:, -2:], neighbors=300)
    fit = fdes.Filtered(kernel, scale).fit(y)
    fdes.save(fit, tmp_path / "fit.nc")
    loaded = fdes.load(tmp_path / "fit.nc")
    xr.testing.assert_equal(loaded.predict(), fit.predict())
    assert fit.predict().ES.notnull().all()
    with pytest.raises(fdes.InputError, match="code, which files do not store"):
        loaded.model.fit(y)


def test_a_failed_save_leaves_the_earlier_file_alone(tmp_path):
    path = tmp_path / "risk.nc"
    path.write_text("earlier")
    y = returns()
    with pytest.raises(fdes.InputError, match="infinite"):
        fdes.save(fdes.Historical().fit(y.where(y < 1, np.inf).chunk()).predict(), path)
    with pytest.raises(fdes.InputError, match="cannot be stored"):
        fdes.save(xr.Dataset({"things": ("x", [{}, 1])}), path)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("risk.nc", "earlier")]


def test_load_names_what_is_wrong_with_a_file(tmp_path):
    path = tmp_path / "file.nc"
    with pytest.raises(fdes.InputError, match="no such file"):
        fdes.load(path)
    path.write_bytes((FORMAT_1 / "forecasts.nc").read_bytes()[:3000])
    with pytest.raises(fdes.InputError, match="damaged"):
        fdes.load(path)
    shutil.copy(FORMAT_1 / "forecasts.nc", path)
    with netCDF4.Dataset(path, "a") as file:
        file.fdes_format_version = 99
    with pytest.raises(fdes.InputError, match="upgrade fdes"):
        fdes.load(path)
