"""Forecasts that the first release stored go on with the numbers that it would have given."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fdes
from tests.released.nightly import FOLDER, RUNS, SCHEDULE, forecast, write_inputs

pytestmark = pytest.mark.filterwarnings("ignore::fdes.DataWarning")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_as_released(name):
    found, expected = pd.read_csv("out.csv"), pd.read_csv(FOLDER / f"{name}-updated.csv")
    assert list(found) == list(expected)
    figures = ["VaR", "ES", "loss", "ES_next"]
    assert_allclose(found[figures], expected[figures], rtol=1e-5)


@pytest.mark.parametrize("name", RUNS)
def test_night_after_night_the_data_are_read_as_they_were(name):
    data = RUNS[name][1]
    write_inputs(5)
    forecast(f"{data} --update '{FOLDER / name}.nc' -o monday.nc")
    write_inputs(0)
    forecast(f"{data} --update monday.nc -o out.csv")
    assert_as_released(name)


def test_a_fixed_bandwidth_on_times_of_day_is_measured_in_minutes():
    write_inputs(0)
    forecast(f"{' '.join(RUNS['clock'])} {SCHEDULE} -o out.csv")
    assert_as_released("clock")
    curves = pd.read_csv("clock.csv", index_col=0, parse_dates=True)
    y = fdes.returns(fdes.read("prices.csv"))
    X = fdes.covariates(curves, y)
    fit = fdes.FunctionalKernel(neighbors=0.5, response_bandwidth=0).fit(y, X, alpha=0.1)
    assert X.point.values.tolist() == [570, 600, 660, 720]
    assert_allclose(fit.predict(curves[-1:]).ES.squeeze(), fit.predict().ES.squeeze())


def test_python_names_the_filled_weekends_and_can_forecast_again():
    write_inputs(0)
    old, y = fdes.load(FOLDER / "weekends.nc"), fdes.returns(fdes.read("filled.csv"))
    with pytest.raises(fdes.InputError, match="count weekends filled"):
        fdes.update(old, y)
    afresh = fdes.forecast(y, fdes.Historical(), alpha=0.1, min_train=150)
    assert fdes.update(old, y, recompute=True).ES.equals(afresh.ES)


def test_the_call_that_made_the_default_model_still_names_it():
    write_inputs(0)
    old, y = fdes.load(FOLDER / "tenors.nc"), fdes.returns(fdes.read("prices.csv"))
    X = fdes.covariates(pd.read_csv("tenors.csv", index_col=0, parse_dates=True), y, kind="scalars")
    fdes.save(fdes.update(old, y, X, model=fdes.default_model(lags=5)), "out.csv")
    assert_as_released("tenors")
    with pytest.raises(fdes.InputError, match="were made by"):
        fdes.update(old, y, X, model=fdes.default_model(lags=6))
