"""Prices, returns, losses and the rest, told apart in files and in Python."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import fdes
from fdes._intake.source import load_source
from tests.intake.commands import DAYS, NOISE, PATH, estimate, run

OTHER = np.random.default_rng(1).normal(0, 1, 200)
YIELD = 3 + NOISE.cumsum() / 30
HISTORICAL = fdes.Historical()


def guess(columns):
    table = pd.DataFrame(columns)
    y = fdes.returns(table.set_axis(DAYS[: len(table)]), holds="auto")
    return y.attrs["return_kind"].removesuffix(" as given")


@pytest.mark.parametrize(
    ("kind", "values", "names"),
    [
        ("return", NOISE, ["Income (Loss)", "Win/Loss", "Profit & Loss", "(Loss) gain", "P&L"]),
        ("return", NOISE, ["Gewinn/Verlust", "Stop loss strategy", "Close", "Price change"]),
        ("return", NOISE[:12], ["A", "Surplus or loss"]),
        ("loss", NOISE, ["loss", "Loss (USD)", "Loss (gain)", "(Gain) Loss", "desk_losses"]),
        ("loss", 100 + 5 * NOISE, ["loss", "Claim amount"]),
        (
            "log return",
            PATH,
            ["Total Return Index", "High Yield Fund", "Realty Income", "BP", "3M"],
        ),
        ("log return", PATH[:8], ["A", "EURUSD rate"]),
        ("log return", PATH / 100, ["EURUSD", "Close"]),
    ],
)
def test_a_name_only_breaks_a_tie(kind, values, names):
    assert {name: guess({name: values}) for name in names} == dict.fromkeys(names, kind)


@pytest.mark.parametrize(
    ("values", "names", "evidence"),
    [
        (PATH, ["Cumulative PnL", "cum_pnl", "P&L YTD", "Total losses", "PnL"], "running total"),
        (
            YIELD,
            ["10Y yield", "DGS10", "Swap rate", "y10", "SOFR", "Yield close", "3M rate"],
            "a rate",
        ),
        (np.exp(12 + OTHER / 4).round(), ["A", "Close"], "like a volume"),
        (100 * YIELD, ["Spread (bp)", "OAS"], "a rate"),
        (PATH - np.median(PATH), ["Return", "Loss", "Close"], "wanders"),
        ((PATH - np.median(PATH[:40]))[:40], ["A"], "wanders"),
        (1 + NOISE / 100, ["Close", "Return", "A"], "gross"),
        (1 + NOISE[:15] / 100, ["Close", "A"], "gross"),
        (NOISE, ["Loss/Gain"], "which of them is the loss"),
        (-np.exp(NOISE), ["Loss"], "nearly always negative"),
        (np.exp(NOISE), ["Close", "A"], "jumps about"),
    ],
)
def test_a_refusal_names_the_column_and_the_evidence(values, names, evidence):
    for name in names:
        with pytest.raises(fdes.InputError, match=evidence) as caught:
            guess({name: values})
        assert repr(name) in str(caught.value)


def test_neighbours_settle_what_one_column_cannot():
    assert guess({"A": PATH, "GAIN": PATH, "USDT": 1 + OTHER / 5000, "Real Return": PATH})
    assert guess({"A": NOISE, "RF": YIELD / 250, "New": np.r_[[np.nan] * 197, 1, 1.2, 0.9]})


@pytest.mark.parametrize("suffix", ["csv", "nc"])
@pytest.mark.parametrize("odd", [NOISE, 1 + NOISE / 100, np.exp(NOISE)])
def test_every_column_of_a_wide_file_is_checked(tmp_path, suffix, odd):
    table = pd.DataFrame({f"s{i}": odd if i == 111 else PATH for i in range(120)}, DAYS)
    path = tmp_path / f"wide.{suffix}"
    if suffix == "csv":
        table.to_csv(path)
    else:
        xr.DataArray(table, dims=("time", "asset"), name="value").to_netcdf(path)
    with pytest.raises(fdes.InputError, match="'s0' holds prices, but 's111'"):
        load_source([path], {}).take(100, 120)


def test_differences_and_gross_returns():
    levels = pd.Series([1.0, np.nan, -2.0, 0.0])
    assert_allclose(fdes.returns(levels, holds="differences"), [np.nan, -3, 2])
    gross = xr.DataArray([1.1, 0.5], dims="time").chunk()
    assert_allclose(fdes.returns(gross, "simple", holds="gross"), [10, -50])
    assert_allclose(fdes.returns(gross, holds="gross"), 100 * np.log([1.1, 0.5]))
    with pytest.warns(fdes.DataWarning, match="gross returns"):
        fdes.returns(1 + NOISE / 100)


@pytest.mark.parametrize(
    "call",
    [
        lambda p: fdes.default_model().fit(p),
        lambda p: fdes.Garch().fit(p.values),
        lambda p: HISTORICAL.fit(p.to_pandas()),
        lambda p: HISTORICAL.fit(p.where(p.time.dt.day != 7, 0)),
        lambda p: fdes.forecast(p, min_train=150),
        lambda p: fdes.Filtered(fdes.ProductKernel()).fit(p, OTHER),
        lambda p: HISTORICAL.fit(p.chunk(asset=1)).predict().compute(),
        lambda p: fdes.forecast(p.chunk(asset=1), HISTORICAL, min_train=150).compute(),
    ],
)
def test_prices_are_refused_by_a_fit(call):
    panel = xr.DataArray(np.c_[NOISE, PATH], {"time": DAYS.values, "asset": ["A", "B"]})
    with pytest.raises(fdes.InputError, match=r"'(B|1)' wanders from .* fdes.returns\(prices\)"):
        call(panel)


@pytest.mark.parametrize("values", [PATH - np.median(PATH), 1 + NOISE / 100, YIELD / 250])
def test_what_may_be_no_return_gets_a_warning(values):
    with pytest.warns(fdes.DataWarning, match="y is taken as returns"):
        HISTORICAL.fit(values)


def test_a_code_for_a_gap_gets_a_warning():
    with pytest.warns(fdes.DataWarning, match="-999 in 'A'"):
        HISTORICAL.fit(pd.Series(np.r_[NOISE, -999], name="A"))


def test_a_persistent_response_is_never_refused():
    with pytest.warns(fdes.DataWarning, match="wanders"):
        assert fdes.InterquantileRegression(lags=1).fit(PATH).params.status == 0
    with pytest.warns(fdes.DataWarning, match="wanders"):
        assert HISTORICAL.fit(PATH, tail="upper").params.status == 0


@pytest.mark.parametrize("tail", ["lower", "upper"])
def test_unusual_returns_and_losses_pass_in_silence(tail):
    spikes = np.diff(40 + 500 * (NOISE > 2) + OTHER)
    samples = [
        100 + 5 * NOISE,
        0.02 + NOISE / 1000,
        np.exp(2 * NOISE),
        np.arange(1.0, 1001),
        spikes,
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("error", fdes.DataWarning)
        for sample in [*samples, np.sort(NOISE), fdes.returns(PATH, holds="returns")]:
            assert HISTORICAL.fit(sample, tail=tail).params.status == 0
        fdes.InterquantileRegression().fit(2 * PATH + OTHER, PATH, tail=tail)
        fdes.quantile_regression(PATH, OTHER, 0.5)


@pytest.mark.parametrize("weekmask", ["Mon Tue Wed Thu Fri", "Sun Mon Tue Wed Thu"])
def test_filled_days_are_no_periods(tmp_path, csv, weekmask):
    prices = pd.Series(PATH, pd.bdate_range("2021", periods=200, freq="C", weekmask=weekmask))
    filled = prices.asfreq("D", "ffill").rename_axis("date")
    path, changes = csv({"A": filled}, index=filled.index), 100 * np.log(filled).diff()
    expected = HISTORICAL.fit(NOISE[1:], alpha=0.1).predict().ES.item()
    for y in (
        lambda: changes,
        lambda: fdes.returns(filled),
        lambda: fdes.returns(fdes.read(path)),
        lambda: xr.DataArray(changes, dims="time").chunk(),
    ):
        with pytest.warns(fdes.DataWarning, match="rows on (weekends|Fridays and Saturdays)"):
            assert_allclose(HISTORICAL.fit(y(), alpha=0.1).predict().ES, expected)
    assert_allclose(estimate(tmp_path, path, "--model", "historical", "-a", 0.1)[0].ES, expected)


def test_a_market_that_trades_every_day_keeps_its_weekends():
    sticky = pd.Series(NOISE * (OTHER > 0), pd.date_range("2021", periods=200))
    assert HISTORICAL.fit(sticky).params.n_observations == 200


def test_a_longer_period_is_named():
    rows = np.arange(200)
    table = pd.DataFrame({"A": NOISE, "B": NOISE, "C": NOISE}, DAYS)
    table.loc[rows % 5 > 0, "B"] = table.loc[(rows % 5 > 0) & (rows < 100), "C"] = np.nan
    with pytest.warns(fdes.DataWarning, match="in 2 series") as caught:
        HISTORICAL.fit(table)
    message = str(caught[0].message)
    assert "'B' has a period of a week" in message and "from 2021-01-04 to 2021-05-24" in message


@pytest.mark.parametrize(
    "times",
    [
        xr.date_range("2001", periods=200, calendar="360_day", use_cftime=True),
        xr.date_range("2001", periods=200, calendar="noleap", use_cftime=True),
        pd.period_range("1970", periods=200, freq="Q").astype(str),
        pd.date_range("2001", periods=200, freq="MS").strftime("%b %Y"),
        DAYS.strftime("%d/%m/%Y"),
    ],
)
def test_descending_dates_of_any_kind_are_refused(times):
    y = xr.DataArray(NOISE, {"time": ("time", times)}, "time")
    assert HISTORICAL.fit(y).params.status == 0
    with pytest.raises(fdes.InputError, match="not sorted"):
        fdes.forecast(y[::-1], HISTORICAL, min_train=100)


def test_start_and_end_include_their_periods_and_results_say_what_they_are(tmp_path, csv):
    path = csv({"PnL (EUR)": 1000 * NOISE, "P&L in €": 1000 * OTHER}, "desk.csv")
    span = ("--start", "2021-02", "--end", "2021-06-30")
    risk, _ = estimate(tmp_path, path, "--model", "historical", *span)
    y = fdes.returns(fdes.read(path), holds="auto").sel(time=slice("2021-02", "2021-06"))
    expected = HISTORICAL.fit(y).predict()
    assert_allclose(risk.ES, expected.ES)
    for result in (risk, expected):
        said = result.attrs["input"], result.attrs["return_kind"], result.ES.units
        assert said == ("desk.csv", "return as given", "EUR")
    for command in (["regress", "-y", "PnL (EUR)"], ["convert"], ["extremes"]):
        assert "108 rows, 2021-02-01 to 2021-06-30" in run(*command, path, *span).output
    assert "data run from 2021-01-04" in run("convert", path, "--start", 2030).output
    assert "such as 2020-03-31" in run("convert", path, "--end", "01/02/2021").output
