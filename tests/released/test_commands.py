"""Commands written from the first release's manual. They pass on that release: never adapt them."""

import shlex
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose

import fdes
from fdes._cli.main import main

PRICES = fdes.datasets.load("indices")[-301:]
HISTORICAL = "--model historical --alpha 0.1"


def run(line, code=0):
    result = CliRunner().invoke(main, shlex.split(line))
    assert result.exit_code == code, (result.output, result.exception)


def output(line):
    run(f"{line} -o out.nc")
    return xr.load_dataset("out.nc")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PRICES.to_pandas().to_csv("prices.csv")
    PRICES[:-2].to_pandas().to_csv("earlier.csv")


def test_estimate():
    risk = output("estimate prices.csv --columns SP500 -a 0.05 --alpha 0.1 --points 3 --threads 1")
    assert risk.ES.dims == ("asset", "direction", "position", "alpha")
    assert risk.ES_next.dims == risk.status_next.dims == ("asset", "alpha")
    run("report out.nc --output page.html")
    assert "SP500" in Path("page.html").read_text()
    bands = output(
        "estimate prices.csv --model kernel --semimetric pca:2 --lags 5 --neighbors 100,200 "
        "--response-bandwidth 0 --kernel beta --selector pinball --volatility ewma --surface "
        "--points 2 --bootstrap 4 --confidence 0.8 --block 5 --stationary --seed 1 -a 0.1"
    )
    assert bands.ES_upper.dims == ("asset", "position_1", "position_2", "alpha")


def test_estimates_of_two_days_combine():
    days = {name: output(f"estimate {name}.csv {HISTORICAL}") for name in ("earlier", "prices")}
    assert (days["prices"].ES_next - days["earlier"].ES_next).notnull().all()
    # The one step that docs/upgrading.md asks for: a merge refuses two different `as_of`.
    both = xr.Dataset({name: risk.ES_next.reset_coords(drop=True) for name, risk in days.items()})
    assert list(both.to_dataframe()) == ["earlier", "prices"]


def test_covariates_and_the_confidence_of_bands():
    fdes.datasets.load("vix").to_pandas().to_csv("vix.csv")
    line = (
        "estimate prices.csv --model product-kernel --bandwidth rule --covariates vix.csv "
        "--covariate-columns VIX --holds prices --drop-splits --points 2 --bootstrap 4 --chunk 1"
    )
    assert output(line).ES_lower.equals(output(f"{line} --confidence 0.9 --resume").ES_lower)


def test_intraday():
    fdes.datasets.load("eurusd")[:2400].to_pandas().to_csv("bars.csv")
    line = f"estimate bars.csv {HISTORICAL} --hours 17:00-17:00 --timezone America/New_York"
    assert output(f"{line} --intraday closes").ES_next > 0
    line = line.replace("historical", "kernel --neighbors 0.9 --points 2")
    assert output(f"{line} --open-to-close --step 1h --max-gap 2h --smooth 6").ES_next > 0
    assert output(f"{line} --drop-stale").ES_next > 0
    run(f"{line} --split 08:00", code=3)  # The data end after their last morning.


def test_forecast_update_and_backtest():
    schedule = f"{HISTORICAL} --min-train 100 --window 100 --refit 90 --horizon 1"
    run(f"forecast earlier.csv {schedule} -o plain.nc --plot plain.png")
    run("forecast prices.csv --update plain.nc")
    assert_allclose(xr.load_dataset("plain.nc").ES, output(f"forecast prices.csv {schedule}").ES)
    run(f"forecast prices.csv {schedule} --volatility ewma -o ewma.nc")
    line = "backtest plain.nc ewma.nc --test kupiec --significance 0.1 --covariance simple --all"
    assert output(line).dm_statistic.equals(output(f"{line} --score fz0").dm_statistic)
    table = xr.load_dataset("plain.nc").isel(asset=0, alpha=0).to_dataframe()[["loss", "VaR", "ES"]]
    (-table).set_axis(["pnl", "q", "e"], axis=1).to_csv("desk.csv")
    desk = output("backtest desk.csv -a 0.1 --use VaR=q --use ES=e --negative --test kupiec")
    assert desk.hits.item() == (table.loss > table.VaR).sum()


def test_regress_and_extremes():
    data = fdes.simulate.heteroskedastic_regression(300)
    pd.DataFrame({"y": data.y, "x": data.X.squeeze()}).to_csv("table.csv", index=False)
    line = "regress table.csv --response y --interval 0 0.1 --weights uniform --covariance plain"
    assert output(f"{line} --tail lower --shift 1").coefficient.notnull().all()
    assert "coefficient" in output("regress table.csv -y y -m joint-regression -a 0.1")
    line = "extremes prices.csv --method quantile --beta 1 --interval log --confidence 0.9"
    assert set(output(f"{line} --k 10:40 -a 0.001").ES.dims) == {"asset", "k", "alpha"}
    assert output("extremes prices.csv --weekly -k 5 -a 0.01 --columns NASDAQ").ES.notnull().any()


def test_convert():
    Path("long.csv").write_text(
        "Titel\nTag;Name;Kurs\n01/02/2021;A;9,5\n01/02/2021;A;1,5\n02/02/2021;A;x\n03/02/2021;A;2\n"
    )
    line = (
        "convert long.csv --value-column Kurs --asset-column Name --time-column Tag --decimal , "
        "--missing x --separator ';' --encoding utf-8 --skip-rows 1 --header-rows 1 "
        "--duplicates last -o clean.csv"
    )
    orders = {"--day-first": "02-01", "--month-first": "01-02", "--date-format %d/%m/%Y": "02-01"}
    for option, day in orders.items():
        run(f"{line} {option}")
        assert pd.read_csv("clean.csv").values.tolist()[0] == [f"2021-{day}", 1.5]
    PRICES[:9].to_pandas().to_excel("book.xlsx", sheet_name="closes")
    run("convert book.xlsx --sheet closes -o clean.nc")
    assert_allclose(fdes.read("clean.nc"), PRICES[:9])


def test_exit_codes():
    run("estimate absent.csv", code=2)
    run("estimate prices.csv --workers 0", code=2)
    run("estimate prices.csv --scheduler", code=2)
    PRICES.to_pandas().assign(FLAT=5.0).to_csv("flat.csv")
    run(f"estimate flat.csv {HISTORICAL} --holds prices -o out.nc", code=3)
    assert xr.load_dataset("out.nc").status_next.sel(asset="FLAT") == 2
