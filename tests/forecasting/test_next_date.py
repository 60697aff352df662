"""The day on which the next period ends: assumed, given, from a calendar, and corrected."""

import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import fdes
from fdes._cli.main import main
from tests.models.test_periods import with_holidays
from tests.samples import never_compute, panel

Y = with_holidays(4, weight=2)[0]
EVE, AFTER = Y[:"2008-09-30"], Y[:"2008-10-08"]
PLAN = {"min_train": 900}


def day(result):
    return np.datetime_as_string(result.next_date.values, "D").tolist()


def test_each_series_keeps_its_weekly_pattern():
    dates = pd.date_range("2020-01-01", "2021-06-04")  # To a Friday.
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(len(dates), 3)), dates)
    y.loc[dates.day_of_week >= 5, 1] = y.loc[dates.day_of_week.isin([4, 5]), 2] = np.nan
    risk = fdes.default_model().fit(y).predict()
    assert day(risk) == ["2021-06-05", "2021-06-07", "2021-06-06"]
    assert fdes.table(risk)["next_date"].dt.day.tolist() == [5, 7, 6]


def test_a_given_holiday_gets_the_forecast_that_the_record_will_have():
    assumed, given = (fdes.forecast(EVE, next_date=date, **PLAN) for date in (None, "2008-10-08"))
    assert (day(assumed), day(given)) == ("2008-10-01", "2008-10-08")
    assert given.ES_next > 1.3 * assumed.ES_next
    assert given.ES_next == fdes.forecast(AFTER, **PLAN).ES[-1]
    xr.testing.assert_equal(given.ES.variable, assumed.ES.variable)


def test_an_update_corrects_the_date():
    assumed = fdes.forecast(EVE, **PLAN)
    given = fdes.forecast(EVE, next_date="2008-10-08", **PLAN)
    xr.testing.assert_identical(fdes.update(assumed, EVE, next_date="2008-10-08"), given)
    for old in (assumed, given):
        xr.testing.assert_identical(fdes.update(old, AFTER), fdes.forecast(AFTER, **PLAN))


def test_a_saved_fit_keeps_its_date(tmp_path):
    fit = fdes.default_model().fit(EVE, next_date=pd.Timestamp("2008-10-08"))
    fdes.save(fit, tmp_path / "fit.nc")
    again = fdes.load(tmp_path / "fit.nc").predict()
    assert day(again) == "2008-10-08"
    assert again.ES == fit.predict().ES > 1.3 * fdes.default_model().fit(EVE).predict().ES


def test_dates_by_series_stay_lazy():
    import dask

    y = panel(300)
    dates = {"C": "2011-03-02", "A": "2011-02-28", "B": "2011-03-01"}
    with dask.config.set(scheduler=never_compute):
        lazy = fdes.forecast(y.chunk(asset=1), next_date=dates, min_train=250)
    xr.testing.assert_identical(lazy.compute(), fdes.forecast(y, next_date=dates, min_train=250))
    assert day(lazy) == ["2011-02-28", "2011-03-01", "2011-03-02"]


@pytest.mark.parametrize(
    "y, date, words",
    [
        (EVE, "2008-09-30", "must be after the last observation, of 2008-09-30"),
        (EVE, "08/10/2008", "must be a date such as"),
        (EVE, 20081008, "must be a date such as"),
        (EVE, "XNYZ", "neither a date nor the code.*XNYS"),
        (EVE.to_numpy(), "2008-10-08", "needs data with dates"),
    ],
)
def test_a_bad_date_is_refused(y, date, words):
    with pytest.raises(fdes.InputError, match=words):
        fdes.default_model().fit(y, next_date=date)


def test_a_date_without_its_due_weight_is_warned_of():
    with pytest.warns(fdes.EstimationWarning, match="changes no figure"):
        fdes.Historical().fit(EVE, next_date="2008-10-08")
    with pytest.warns(fdes.EstimationWarning, match="365 days after the data"):
        fdes.default_model().fit(EVE, next_date="2009-09-30")


def test_a_missing_library_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "exchange_calendars", None)
    with pytest.raises(fdes.InputError, match=r"fdes\[calendars\]"):
        fdes.forecast(EVE, next_date="XNYS")


def test_the_commands_take_a_calendar_and_an_update_keeps_it(tmp_path):
    prices, output = tmp_path / "prices.csv", tmp_path / "forecasts.nc"
    (100 * np.exp(EVE.cumsum() / 100)).rename("A").rename_axis("date").to_csv(prices)

    def run(*arguments):
        done = CliRunner().invoke(main, [str(one) for one in arguments])
        assert done.exit_code == 0, done.output
        return " ".join(done.output.split())

    said = run("forecast", prices, "--end", "2008-07-03", "--calendar", "XNYS", "-o", output)
    assert "ends on Monday 2008-07-07, by the calendar XNYS" in said
    run("forecast", prices, "--end", "2008-08-29", "--update", output)
    assert day(fdes.load(output)) == ["2008-09-02"]  # After Labor Day.
    assert "Wednesday 2008-10-01, by the data's own pattern" in run("estimate", prices)
    assert "2008-10-08, as given" in run("estimate", prices, "--next-date", "2008-10-08")
