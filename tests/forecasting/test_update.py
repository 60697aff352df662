"""Updates from a fresh download: rescaled and rounded anew, or really revised."""

import logging
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import fdes
from fdes._forecasting.rounding import tick
from tests.cli.test_batch import run
from tests.samples import panel, returns, undated

MODEL, PLAN = fdes.Historical(), {"min_train": 300, "refit": 200}
WITH_X = fdes.InterquantileRegression()


def assert_same_figures(new, old):
    xr.testing.assert_equal(undated(new), undated(old))


def prices(level=50.0, seed=0):
    walk = np.exp(returns(seed=seed).cumsum("time") / 100)
    return (level * walk / walk.min()).drop_attrs()


def download(p, factor=1.0, decimals=4):
    return fdes.returns((p * factor).round(decimals))


def day(y, row):
    return str(y.time.values[row])[:10]


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    level=st.sampled_from([0.08, 0.6, 4.0, 50.0, 3000.0]),
    factor=st.sampled_from([0.9999, 0.997, 0.97, 0.5, 4.0]),
    before=st.sampled_from([2, 4, 6]),
    after=st.sampled_from([2, 4, 6]),
    traded=st.booleans(),
    plan=st.sampled_from([{}, {"horizon": 5}, {"min_train": 660}]),
    seed=st.integers(0, 20),
)
def test_a_rescaled_and_rounded_history_keeps_the_old_forecasts(
    level, factor, before, after, traded, plan, seed
):
    # A price of eight ticks that gains digits is refused: the new data hide the old tick.
    assume(level > 0.1 or after <= before or before > 2)
    p, plan = prices(level, seed), PLAN | plan
    p = p.round(2) if traded else p
    old, y = fdes.forecast(download(p[:690], 1, before), MODEL, **plan), download(p, factor, after)
    new, n = fdes.update(old, y), old.sizes["time"] - plan.get("horizon", 1) + 1
    names = ["VaR", "ES", "loss", "pit", "status"]
    assert_same_figures(new[names].isel(time=slice(n)), old[names].isel(time=slice(n)))
    rerun = fdes.forecast(y, MODEL, **plan)
    xr.testing.assert_identical(new.isel(time=slice(n, None)), rerun.isel(time=slice(n, None)))


@pytest.mark.parametrize("decimals", [2, 4])
@pytest.mark.parametrize("unit", [1, 0.01])
def test_the_tick_is_read_off_the_returns(decimals, unit):
    p = prices(0.5).round(decimals).values
    found = tick(-100 * unit * np.diff(np.log(p)))
    np.testing.assert_allclose(found, 100 * unit * 10.0**-decimals / np.minimum(p[1:], p[:-1]))
    assert not tick(returns().values).any()


@pytest.mark.parametrize(
    ("level", "decimals", "change", "row", "horizon"),
    [
        (50, 2, 1.003, 450, 1),
        (50, 6, 1.0001, 80, 1),
        (0.6, 4, 0.995, 688, 1),
        (0.6, 2, 1.1, 450, 1),
        (50, 4, 1.001, 450, 5),
    ],
)
def test_one_revised_price_is_named_and_recomputed_from(level, decimals, change, row, horizon):
    p, plan = prices(level), PLAN | {"horizon": horizon}
    old = fdes.forecast(download(p[:690], 1, decimals), MODEL, **plan)
    p[row] *= change
    y = download(p, 0.98, decimals)
    with pytest.raises(fdes.InputError, match=f"of {day(p, row)} differs by") as refusal:
        fdes.update(old, y)
    size = float(str(refusal.value).split("differs by ")[1].split()[0])
    assert size == pytest.approx(abs(100 * np.log(change)), rel=0.25)
    new, rerun = fdes.update(old, y, recompute=True), fdes.forecast(y, MODEL, **plan)
    later, earlier = {"time": slice(day(p, row), None)}, {"time": slice(day(p, row - horizon))}
    xr.testing.assert_identical(new.sel(later), rerun.sel(later))
    assert_same_figures(new.ES.sel(earlier), old.ES.sel(earlier))


def test_a_revision_in_a_long_training_period_is_placed_between_two_dates():
    p = prices()
    old = fdes.forecast(download(p[:661]), MODEL, min_train=600)
    p[205] *= 1.01
    with pytest.raises(fdes.InputError, match=f"between {day(p, 201)} and {day(p, 210)}"):
        fdes.update(old, download(p, 0.98))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y: y.drop_isel(time=450), "the value of 2011-09-26 is left out"),
        (lambda y: y[:600], "the value of 2012-04-23 is left out"),
        (lambda y: y[20:], "values before 2011-02-28 differs by -20"),
        (lambda y: y.fillna(0.5), "a value of 2011-12-05 was added"),
        (lambda y: y / 100, "a value of 2010-01-04 differs"),
        (lambda y: 100 * np.expm1(y / 100), "differs"),
        (lambda y: y * 0 + returns(seed=1), "a value of 2010-01-04 differs"),
    ],
)
def test_other_data_are_refused_and_can_be_recomputed(change, message):
    y = returns()
    y[500] = np.nan
    old, y = fdes.forecast(y[:690], MODEL, **PLAN), change(y)
    with pytest.raises(fdes.InputError, match=message):
        fdes.update(old, y)
    new, rerun = fdes.update(old, y, recompute=True), fdes.forecast(y, MODEL, **PLAN)
    if message == "differs":  # The first differences are as small as rounding.
        new, rerun = new.isel(time=slice(100, None)), rerun.isel(time=slice(100, None))
    xr.testing.assert_identical(new, rerun)


def test_forecasts_have_no_gaps_of_their_own_and_update_after_their_start_is_cut_off():
    p = prices()
    old = fdes.forecast(download(p[:690]), WITH_X, covariates(p), **PLAN)
    assert old.dropna("time").sizes == {"time": 389, "alpha": 1}
    late = old.isel(time=slice(-100, None))
    for factor in (1, 0.98):
        y, X = download(p, factor), covariates(p, factor)
        new = fdes.update(late, y, X).ES.dropna("time")
        xr.testing.assert_equal(new, fdes.update(old, y, X).ES[-110:])


def covariates(p, factor=1.0, decimals=4):
    """A price level, the day's range and a volume, as a vendor would restate them."""
    random = np.random.default_rng(3)
    high, low = (p * np.exp(side * abs(random.normal(0, 0.01, len(p)))) for side in (1, -1))
    high, low, close = ((factor * v).round(decimals) for v in (high, low, p))
    volume = (p * 0 + random.lognormal(10, 1, len(p)) / factor).round()
    return xr.Dataset({"close": close, "range": np.log(high / low), "volume": volume}).shift(time=1)


@pytest.mark.parametrize(("level", "decimals"), [(50, 2), (0.6, 2), (4, 4)])
@pytest.mark.parametrize("factor", [0.999, 0.5])
def test_covariates_may_be_rescaled_and_rounded(level, decimals, factor):
    p = prices(level)
    X = covariates(p, 1, decimals).isel(time=slice(690))
    old = fdes.forecast(download(p[:690], 1, decimals), WITH_X, X, **PLAN)
    new = fdes.update(old, download(p, factor, decimals), covariates(p, factor, decimals))
    assert_same_figures(new.ES.sel(time=old.time), old.ES)


def test_bars_may_go_flat_by_rounding_but_not_be_revised():
    def model(factor, high=1):
        p, width = prices(8), np.exp(abs(returns(seed=2)) / 100)
        bars = xr.Dataset({"open": p, "high": p * width * high, "low": p / width, "close": p})
        bars = (factor * bars).round(2).assign(volume=(1e5 * width / factor).round())
        return fdes.Filtered(MODEL, fdes.PathVolatility(bars=bars))

    p = prices(8)
    old = fdes.forecast(download(p[:690], 1, 2), model(1), min_train=500, refit=200)
    new = fdes.update(old, y := download(p, 0.97, 2), model=model(0.97))
    assert_same_figures(new.ES.sel(time=old.time), old.ES)
    row = 510 + int(p[510:680].argmax("time"))
    with pytest.raises(fdes.InputError, match=f"a covariate of {day(p, row)} differs"):
        fdes.update(old, y, model=model(0.97, xr.where(p.time == p.time[row], 1.2, 1)))


def test_revised_or_forgotten_covariates_are_refused():
    p = prices()
    old, y = fdes.forecast(download(p[:690]), WITH_X, covariates(p), **PLAN), download(p, 0.98)
    for row in (100, 450):
        X = covariates(p, 0.98)
        X["range"][row] *= 1.5
        with pytest.raises(fdes.InputError, match=f"a covariate of {day(p, row)} differs"):
            fdes.update(old, y, X)
    later = {"time": slice(day(p, row), None)}
    xr.testing.assert_identical(
        fdes.update(old, y, X, recompute=True).sel(later),
        fdes.forecast(y, WITH_X, X, **PLAN).sel(later),
    )
    with pytest.raises(fdes.InputError, match="covariates were added or left out"):
        fdes.update(old, y)


def test_a_file_of_format_1_is_checked_as_far_as_its_losses_go(caplog):
    old = fdes.load(Path(__file__).parents[1] / "formats" / "1" / "forecasts.nc")
    p = fdes.datasets.load("indices")[:701].copy()
    with caplog.at_level(logging.INFO, "fdes"):
        new = fdes.update(old, download(p, 0.98, 2))
    assert_same_figures(new.ES.sel(time=old.time), old.ES)
    assert ("not checked" in caplog.text, "training_digest" in new) == (True, True)
    early, last = p.copy(), old.time[-3]
    early[50] *= 1.01
    with pytest.raises(fdes.InputError, match=f"a value before {day(old, 0)} or a covariate"):
        fdes.update(old, fdes.returns(early))
    p.loc[last] *= 1.001
    with pytest.raises(fdes.InputError, match=f"a value of {day(old, -3)} differs by 0.1"):
        fdes.update(old, download(p, 0.98, 2))


def test_series_are_found_by_number_or_text_and_added_only_if_wanted():
    y = panel()
    old = fdes.forecast(y[:690, 1:].assign_coords(asset=[700, 7203]), MODEL, **PLAN)
    old["ES"] = old.ES + 1  # Shows that the rows are kept, and not made again.
    y = y.assign_coords(asset=["1", "0700", "7203"])
    new = fdes.update(old, y.chunk(asset=1), add_series=False)
    assert new.asset.values.tolist() == ["0700", "7203"]
    np.testing.assert_array_equal(new.ES.sel(time=old.time), old.ES)
    with pytest.raises(fdes.InputError, match="nothing for the asset 7203"):
        fdes.update(old, y[:, :2], add_series=False)


def test_the_nightly_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    p = xr.concat([prices(seed=seed) for seed in range(3)], "asset").T
    p = p.assign_coords(asset=[10001, 10002, 10003])
    old = fdes.forecast(download(p[:690, [2, 0]]), MODEL, **PLAN)
    fdes.save(old, "daily.nc")

    def update(options=""):
        (0.98 * p).to_pandas().to_csv("prices.csv", float_format="%.4f")
        return run(f"forecast prices.csv --holds prices --update daily.nc {options}")

    code, text = update()
    assert (code, "2 series differ only by rounding" in text) == (0, True), text
    assert_same_figures(fdes.load("daily.nc").ES.sel(time=old.time), old.ES)
    before = Path("daily.nc").read_bytes()
    p[450, 0] *= 1.02
    code, text = update()
    assert (code, f"10001: a value of {day(p, 450)} differs by 1.98 percent" in text) == (2, True)
    assert Path("daily.nc").read_bytes() == before
    assert update("--recompute --add-series")[0] == 0
    new, rerun = fdes.load("daily.nc"), fdes.forecast(download(p, 0.98), MODEL, **PLAN)
    later = {"time": slice(day(p, 450), None), "asset": [10001, 10002]}
    xr.testing.assert_allclose(new.ES.sel(later), rerun.ES.sel(later), rtol=1e-12)
    assert_same_figures(new.ES.sel(time=old.time, asset=10003), old.ES.sel(asset=10003))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["daily.nc", "prices.csv"]
    p = p[:, :2]
    assert (update()[0], "the data lack '10003'" in update("-o less.nc")[1]) == (2, True)


def test_a_revision_within_a_sum_is_not_given_as_one_value_s():
    y = returns()[:130]
    stored = fdes.forecast(y[:-1], fdes.Historical(), alpha=0.2, min_train=100)
    y[0], y[1] = y[0] + 3, y[1] - 3  # One price was raised by 3%.
    with pytest.raises(fdes.InputError, match=r"values between .* differ by at least 6.* in all"):
        fdes.update(stored, y)
