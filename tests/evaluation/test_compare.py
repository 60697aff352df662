import dask
import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr

import fdes
from fdes._evaluation.compare import with_backtests
from tests.evaluation.test_backtest import normal_forecasts, panel
from tests.reference import oracle


def scaled(data, factor):
    return data.assign(VaR=data.VaR * factor, ES=data.ES * factor)


def test_scores_and_diebold_mariano_on_common_dates():
    true = normal_forecasts(1100)
    bold = scaled(true, 0.7).isel(time=slice(50, None)).copy(deep=True)
    bold.ES[-50:] = np.nan
    result = fdes.compare({"true": true, "bold": bold}).squeeze()
    ours, theirs = (
        oracle.fz0(d.loss.values, d.VaR.values, d.ES.values, 0.025)
        for d in (true.isel(time=slice(50, -50)), bold.dropna("time"))
    )
    fit = sm.OLS(ours - theirs, np.ones(1000)).fit(cov_type="HAC", cov_kwds={"maxlags": 6})
    assert result.n_forecasts == 1000
    np.testing.assert_allclose(result.fz0, [ours.mean(), theirs.mean()])
    t = fit.tvalues[0]
    np.testing.assert_allclose(result.dm_statistic, [[np.nan, t], [-t, np.nan]])
    assert result.dm_p_value.sel(model="true", rival="bold") == pytest.approx(fit.pvalues[0])


def test_the_confidence_set_keeps_the_good_and_their_copies():
    true = normal_forecasts(2000)
    factors = {"bold": 0.6, "true": 1, "copy": 1 + 1e-14, "near": 1.01, "timid": 1.6}
    result = fdes.compare({name: scaled(true, f) for name, f in factors.items()}).squeeze()
    assert result.in_mcs.values.tolist() == [False, True, True, True, False]
    assert result.mcs_p_value.sel(model="copy") == result.mcs_p_value.sel(model="true")
    assert result.dm_p_value.sel(model="true", rival="copy").isnull()


def test_panels_align_by_label_and_chunks_change_nothing(tmp_path):
    data = panel()
    other = scaled(data, 0.9).isel(asset=[2, 1, 0]).transpose()
    eager = fdes.compare({"a": data, "b": other})
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed early")):
        lazy = fdes.compare({"a": data.chunk(asset=1), "b": other.chunk(time=70)})
    lazy.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "result.nc"), eager)
    alone = fdes.compare({"a": data.sel(asset="c"), "b": other.sel(asset="c")})
    xr.testing.assert_equal(alone, eager.sel(asset="c", drop=True))


def test_what_cannot_be_tested_has_a_note():
    true = normal_forecasts(300)
    short = fdes.compare({"a": true, "b": scaled(true, 2).isel(time=slice(10))})
    assert short.fz0.notnull().all() and "too few" in short.note.item()
    gains = {"a": true, "b": true.assign(VaR=true.VaR - 3, ES=true.ES - 3)}
    assert "pinball" in fdes.compare(gains).note.item()
    assert fdes.compare(gains, score="pinball").in_mcs.values.tolist() == [[True, False]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(loss=d.loss / 100), "losses differ"),
        (lambda d: d.assign_coords(alpha=0.01), "no alpha in common"),
        (lambda d: d.assign_coords(time=d.time + np.timedelta64(999, "D")), "no time in common"),
        (lambda d: d.drop_vars("time").isel(time=slice(9)), "differ in length"),
        (lambda d: d.assign_attrs(horizon=10), "horizon"),
        (lambda d: d.expand_dims(asset=2), "dimensions"),
    ],
)
def test_unlike_forecasts_are_refused(change, message):
    true = normal_forecasts(50)
    with pytest.raises(fdes.InputError, match=message):
        fdes.compare({"a": true, "b": change(true)})


def test_the_date_is_a_coordinate_so_that_whole_results_do_arithmetic():
    good = normal_forecasts(300)
    last, bold = good.time.values[-1], good.assign(VaR=good.VaR / 2).isel(time=slice(-1))
    tested = {
        name: fdes.backtest(one, tests="kupiec") for name, one in {"a": good, "b": bold}.items()
    }
    compared = fdes.compare({"a": good, "b": bold})
    both = with_backtests(compared, tested)
    assert both.as_of.values.ravel().tolist() == good.time.values[[-1, -2]].tolist()
    for result, date in ((tested["a"], last), (compared, good.time.values[-2])):
        numbers = result.drop_vars(name for name in result if result[name].dtype.kind == "U")
        assert (numbers / 100).fillna(0).round(2).as_of.values == date
        assert numbers.to_array().dtype == float
