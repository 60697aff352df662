"""`fdes estimate` and `fdes forecast`: results, exit codes, and runs that are cut short."""

import errno
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import fdes
from fdes._batch import jobs, parts
from fdes._cli.main import main
from tests.samples import panel

NAMES = [f"S{i}" for i in range(8)]


def run(line):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    return result.exit_code, result.output


def write_prices(y, path="prices.csv"):
    prices = 100 * np.exp(y.cumsum("time") / 100).where(y.notnull())
    prices.to_pandas().to_csv(path, float_format="%.4f")
    return fdes.returns(fdes.read(path))


@pytest.fixture
def y(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_prices(panel(names=NAMES))


def test_estimate_writes_what_python_gives_and_prints_the_next_period(y, tmp_path):
    code, text = run("estimate prices.csv -o risk.nc --plot risk.png -a 0.05 -a 0.1 --chunk 3")
    fit = fdes.default_model().fit(y, alpha=[0.05, 0.1])
    stored, curves = xr.load_dataset("risk.nc"), fit.predict(fit.grid())
    assert code == 0
    xr.testing.assert_equal(stored[list(curves)], curves)
    np.testing.assert_array_equal(stored.ES_next, fit.predict().ES)
    assert json.loads(stored.settings) == json.loads(curves.settings)
    assert "8 series" in text
    assert f"{stored.ES_next.values[-1, -1]:#.4g}" in text.split("S7")[-1]
    assert sorted(p.name for p in tmp_path.iterdir()) == ["prices.csv", "risk.nc", "risk.png"]


@pytest.mark.parametrize(
    ("options", "model"),
    [
        ("--model historical --volatility ewma", fdes.Filtered(fdes.Historical(), "ewma")),
        ("--model product-kernel --lags 2 --surface", fdes.ProductKernel(lags=2)),
        ("--model extreme", fdes.Extreme()),
        ("--model joint-regression", fdes.JointRegression()),
        ("--model interquantile --lags 2", fdes.InterquantileRegression(lags=2)),
        ("--model integrated-quantile", fdes.IntegratedQuantile()),
        (
            "--model kernel --semimetric pls:2 --lags 9 --neighbors 50,0.5 "
            "--response-bandwidth local",
            fdes.FunctionalKernel(
                fdes.semimetrics.PLS(2), neighbors=[50, 0.5], response_bandwidth="local", lags=9
            ),
        ),
    ],
)
def test_options_choose_the_model(y, options, model):
    assert run(f"estimate prices.csv -o risk.nc --columns S0,S2 --points 3 {options}")[0] == 0
    expected = model.fit(y.sel(asset=["S0", "S2"])).predict()
    np.testing.assert_array_equal(fdes.load("risk.nc").ES_next, expected.ES)


def test_bands_are_the_same_in_one_chunk_and_in_many(y):
    line = "estimate prices.csv --model product-kernel --points 2 --bootstrap 10 --columns S0,S1"
    assert run(f"{line} -o one.nc --chunk 2")[0] == run(f"{line} -o many.nc")[0] == 0
    one = fdes.load("one.nc")
    xr.testing.assert_identical(one, fdes.load("many.nc"))
    assert (one.ES_next_lower < one.ES_next_upper).all()


def test_a_tidy_export_has_the_same_numbers(y):
    assert run("forecast prices.csv --model historical -o out.csv")[0] == 0
    table = pd.read_csv("out.csv").query("asset == 'S3'")
    np.testing.assert_allclose(
        table.ES, fdes.forecast(y, fdes.Historical()).ES.sel(asset="S3")[:, 0]
    )


def test_a_failed_series_gives_exit_code_3_and_the_rest(y):
    write_prices(y.where(y.asset != "S4", 0))
    code, text = run("estimate prices.csv -o risk.nc")
    assert code == 3
    assert "constant ('S4')" in text
    assert int(fdes.load("risk.nc").ES_next.count()) == 7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-a 0.975", "did you mean 0.025"),
        ("-o missing/risk.nc", "does not exist"),
        ("-o prices.csv", "it is an input"),
        ("--plot risk.doc", ".doc"),
        ("--neighbors 5000", "neighbors=5000"),
        ("--neighbors many", "neighbors='many'"),
        ("--model garch --lags 3", "--lags does not apply"),
        ("--semimetric pca:1,2", "only the arguments"),
        ("--lags 695", "no series could be estimated: too few"),
        ("-o risk.xlsx", "must end in .csv or .nc"),
        ("--block 5", "--block needs --bootstrap"),
        ("--bootstrap 5 --block 600", "block=600"),
        ("--model garch --covariates prices.csv", "takes no covariates"),
        ("--covariates prices.csv --open-to-close", "needs intraday prices"),
        ("--workers 1 --scheduler here", "give one of them"),
    ],
)
def test_bad_input_gives_exit_code_2_and_harms_nothing(y, tmp_path, options, message):
    (tmp_path / "risk.nc").write_text("earlier")
    code, text = run(f"estimate prices.csv -o risk.nc {options}")
    assert (code, message in text) == (2, True), text
    assert (tmp_path / "risk.nc").read_text() == "earlier"
    assert sorted(p.name for p in tmp_path.iterdir()) == ["prices.csv", "risk.nc"]


def test_a_daily_update_equals_a_full_run_and_refuses_revised_prices(y):
    lines = pd.read_csv("prices.csv", dtype=str)
    lines[:-3].to_csv("old.csv", index=False)
    assert run("forecast old.csv -o daily.nc --horizon 2 --window 400")[0] == 0
    assert run("forecast prices.csv --update daily.nc --refit 5")[0] == 2
    assert run("forecast prices.csv --update daily.nc")[0] == 0
    assert run("forecast prices.csv -o full.nc --horizon 2 --window 400")[0] == 0
    lines.loc[30, "S5"] = "101.5"
    lines.to_csv("revised.csv", index=False)
    code, text = run("forecast revised.csv --update daily.nc")
    assert (code, "data of S5" in text) == (2, True)
    xr.testing.assert_identical(fdes.load("daily.nc"), fdes.load("full.nc"))


@pytest.mark.parametrize(
    ("fault", "exit_code"), [(KeyboardInterrupt(), 130), (OSError(errno.ENOSPC, "Disk full"), 1)]
)
def test_resume_keeps_only_chunks_that_are_intact_and_still_true(
    y, tmp_path, monkeypatch, fault, exit_code
):
    line, keep = "forecast prices.csv --model historical --threads 1 -o out.nc", parts.Parts.keep
    (tmp_path / "out.nc").write_text("earlier")

    def fail_on_the_seventh(self, *arguments):
        if len(self) == 6:
            raise fault
        keep(self, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(parts.Parts, "keep", fail_on_the_seventh)
        code, text = run(line)
    assert (code, "6 of 8 chunks are kept" in text) == (exit_code, True)
    assert (tmp_path / "out.nc").read_text() == "earlier"

    for part in (tmp_path / "out.nc.parts").iterdir():
        if fdes.load(part).asset == "S0":
            part.write_bytes(part.read_bytes()[:-8] + b"damaged!")
    table = pd.read_csv("prices.csv", dtype=str)
    table.loc[300, "S3"] = "99"
    table.to_csv("prices.csv", index=False)
    computed, call = [], jobs.Forecast.__call__

    def record(job, chunk, alone):
        computed.append(chunk.y.asset.item())
        return call(job, chunk, alone)

    monkeypatch.setattr(jobs.Forecast, "__call__", record)
    assert run(f"{line} --resume")[0] == 0
    assert sorted(computed) == ["S0", "S3", "S6", "S7"]
    expected = fdes.forecast(fdes.returns(fdes.read("prices.csv")), fdes.Historical())
    xr.testing.assert_equal(fdes.load("out.nc"), expected)
    assert not (tmp_path / "out.nc.parts").exists()


def test_other_settings_do_not_resume(y):
    chunk = jobs.Chunk(y)
    keys = {
        parts.chunk_key(chunk, jobs.Estimate(model, alpha, "lower", 21, False, None).fingerprint())
        for model in (fdes.Historical(), fdes.Historical(0.99))
        for alpha in ((0.01,), (0.05,))
    }
    assert len(keys) == 4


def test_a_time_chunked_netcdf_panel_is_streamed(y):
    encoding = {"r": {"chunksizes": (50, 8)}}
    y.rename("r").drop_attrs().to_netcdf("panel.nc", encoding=encoding)
    assert run("estimate panel.nc --holds returns --model historical -o risk.nc --chunk 3")[0] == 0
    np.testing.assert_array_equal(fdes.load("risk.nc").ES, fdes.Historical().fit(y).predict().ES)


def test_an_export_keeps_its_horizon_and_names_for_the_backtest(y):
    write_prices(y[:, :3].assign_coords(asset=["0700", "7203", "=1+1"]))
    for suffix, columns in (("nc", "0700,7203,=1+1"), ("csv", "0700,7203,=1+1"), ("csv", "7203")):
        line = f"forecast prices.csv --model historical --horizon 5 --columns {columns}"
        assert "next 5 periods together" in run(f"{line} -o f.{suffix}")[1]
        assert run(f"backtest f.{suffix} --test kupiec -o from-{suffix}.nc")[0] == 0
        found = fdes.load(f"from-{suffix}.nc").p_value
        xr.testing.assert_equal(
            found, fdes.load("from-nc.nc").p_value.sel(asset=columns.split(","))
        )


def test_stale_series_are_dated_and_a_stale_covariate_is_a_partial_failure(y):
    (y[:-15, 0] ** 2).to_pandas().rename("size").to_csv("old.csv")
    code, text = run("forecast prices.csv --columns S0,S2 --covariates old.csv")
    assert (code, "a covariate is missing ('S0', 'S2')" in text) == (3, True)
    assert "data end 2012-08-31" in text.split("\nS2")[1]


@pytest.mark.parametrize(("name", "holds"), [("Profit/Loss", "returns"), ("TotalLoss", "losses")])
def test_a_profit_and_loss_column_is_a_return(y, name, holds):
    y[:, 0].to_pandas().rename(name).to_csv("desk.csv")
    assert f"The numbers are {holds}" in run("estimate desk.csv --model historical")[1]


def test_a_days_closing_covariate_does_not_predict_a_return_that_began_that_morning(y):
    returns = y[:, 0].dropna("time").to_pandas()
    (100 * np.exp(returns.cumsum() / 100)).shift(freq="10h").rename("fix").to_csv("fix.csv")
    returns.shift(-1).dropna().rename("leak").to_csv("close.csv")
    run("forecast fix.csv --covariates close.csv --model interquantile -o out.nc")
    found = fdes.load("out.nc").squeeze()
    assert abs(xr.corr(found.VaR, found.loss)) < 0.3


def test_a_few_numbered_series_are_not_one_intraday_path(y):
    write_prices(
        xr.concat([y[:, 0] + i / 1e4 for i in range(4)], "asset").T.assign_coords(
            asset=[f"class{i}" for i in range(4)]
        )
    )
    assert "4 of 4 series done" in run("estimate prices.csv --model historical")[1]
