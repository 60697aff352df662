"""A program written from the manual of 0.2. It passes on that release: never adapt it."""

import shlex

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import fdes
from fdes._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::fdes.DataWarning")

BARS = fdes.read_bars(fdes.datasets.path("bars")).isel(time=slice(-402, -1))
R = fdes.returns(BARS["close"])
LAST = np.datetime64("2018-12-28")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_default_with_bars_pooled_and_stressed():
    fit = fdes.default_model(bars=BARS).fit(R, alpha=0.1, horizon=2, pool=True)
    risk = fit.predict(confidence=0.8)
    assert (risk.ES_lower < risk.ES).all() and risk.attrs["confidence"] == 0.8
    assert risk.as_of.dims == ("asset",) and risk["as_of"].sel(asset="SP500") == LAST
    assert list((risk[["VaR", "ES"]] / 100).drop_vars("as_of", errors="ignore")) == ["VaR", "ES"]
    assert (fit.stress({"fall": [-5, -7]}).ES > risk.ES).all()
    assert fdes.table(risk, "risk.xlsx")["date"].tolist() == [LAST] * 2
    fdes.plot.scale_weights(fit, asset="SP500", ax=Figure().subplots())
    assert fit.params.lag_weight.sel(weight_curve="range").notnull().all()


def test_the_path_scale_as_it_was_called_keeps_its_numbers():
    vix = fdes.covariates(fdes.datasets.load("vix"), y := R.sel(asset="SP500"))
    kernel = fdes.FunctionalKernel("auto", neighbors=0.5, response_bandwidth="rule", lags=30)
    model = fdes.Filtered(kernel, fdes.PathVolatility(), mean=True, volatility_covariate=True)
    found = [model.fit(y, X, horizon=h).predict().ES.item() for X, h in ((None, 1), (vix, 5))]
    assert_allclose(found, [5.6918278, 13.9544245], rtol=1e-6)


def test_a_curve_is_tested_measured_and_forecast():
    y = R.sel(asset="NASDAQ")
    table = pd.DataFrame(np.sin(np.outer(range(401), [1, 1.3, 1.7])), BARS.time, ["1Y", "2Y", "5Y"])
    X = fdes.covariates(table, y)
    test = fdes.curve_test(y, X)
    assert 0 < test.p_value == test.p_adjusted <= 1 and test.as_of == LAST
    fit = fdes.default_model().fit(y, X, alpha=0.1)
    risk = fit.predict(fit.grid(3, directions=["PC1", "PC2"]))
    assert risk.curve.dims == ("direction", "position", "point") and risk.ES.notnull().all()
    assert fit.params.point_weight.shape == (3,)
    forecasts = fdes.forecast(y[:-5], X=X, alpha=0.1, min_train=350, limits=True)
    updated = fdes.update(forecasts, y, X)
    assert updated.as_of == LAST and updated.ES_next_upper > updated.ES_next
    assert 0 <= fdes.backtest(updated, tests="kupiec").p_overall <= 1


def test_the_commands():
    prices = fdes.datasets.load("stocks")[-400:]
    prices.to_pandas().to_csv("prices.csv")
    pd.Series({"IBM": 6e5, "MSFT": -3e5}, name="value").rename_axis("name").to_csv("book.csv")
    for line in (
        "estimate prices.csv --columns IBM -a 0.1 --stress -3,-5 --closes -o e.nc --table e.csv",
        "portfolio prices.csv book.csv -a 0.1 --exact -o book.nc --table book.xlsx",
    ):
        result = CliRunner().invoke(main, shlex.split(line))
        assert result.exit_code == 0, result.output
    estimate, book = fdes.load("e.nc"), fdes.load("book.nc")
    assert estimate.ES_stress > estimate.ES_next and estimate.test_p_value > 0
    assert_allclose(book.ES_contribution.sum("asset"), book.ES)
