"""A user's models and volatilities, from public names alone."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import fdes
from fdes.extend import Model, Volatility, check, register
from tests.samples import MODELS, never_compute, panel, returns
from tests.test_docs import BLOCK

PAGE = Path(__file__).parents[2] / "docs" / "extending.md"
Y = returns()


@register
@dataclass(frozen=True)
class Normal(Model):
    widen: float = 1.0
    notes: dict = field(default_factory=dict)

    def learn(self, loss):
        loss.sort()  # The data stay as they were.
        return {"alpha": np.array([loss.mean(), loss.std()]), "count": len(loss)}

    def risk(self, params, alpha):
        assert isinstance(params["count"], int | np.integer)
        mean, spread = params["alpha"] * [1, self.widen]
        z = stats.norm.isf(alpha)
        return mean + spread * z, mean + spread * stats.norm.pdf(z) / alpha


@register
@dataclass(frozen=True)
class Average(Volatility):
    span: int = 20

    def scale(self, params, loss):
        return np.append(np.nan, pd.Series(abs(loss)).ewm(span=self.span).mean())


@register
@dataclass(frozen=True)
class Proportional(Volatility):
    def learn(self, loss, X):
        return {"ratio": np.nanmean(abs(loss) / X[:, 0]), "as given": object()}

    def scale(self, params, loss, X):
        return params["ratio"] * X[:, 0]


def test_the_pages_examples_give_the_same_on_threads_and_on_a_cluster(tmp_path, monkeypatch):
    from distributed import Client

    monkeypatch.chdir(tmp_path)
    page = {"__name__": "__main__"}
    for _, code in BLOCK.findall(PAGE.read_text()):
        exec(code, page)
    models = [
        fdes.Filtered(page["Student"](), page["Blend"]()),
        fdes.Filtered(page["Nearest"](), page["Floored"]()),
        fdes.FunctionalKernel(lambda a, b: abs(a - b).max(axis=1), neighbors=99, cv_points=9),
    ]
    y = panel(540)[:, ::2].fillna(0.1)
    with dask.config.set(scheduler=never_compute):
        lazy = [fdes.forecast(y.chunk(asset=1), model).ES for model in models]
        lazy += [model.fit(y.chunk(asset=1)).predict().ES for model in models]
    threads = dask.compute(*lazy, scheduler="threads")
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"):
        cluster = dask.compute(*lazy)
    for ours, theirs in zip(threads, cluster, strict=True):
        assert ours.notnull().all() and ours.equals(theirs)
    assert threads[0].equals(fdes.forecast(y, models[0]).ES)


def test_an_own_model_behind_an_own_volatility_is_what_its_formulas_say():
    loss = -Y.values
    scale = Average().scale({}, loss - loss.mean())
    z = (loss[1:] - loss.mean()) / scale[1:-1]
    fit = fdes.Filtered(Normal(), Average(), mean=True).fit(Y, alpha=[0.01, 0.05])
    expected = loss.mean() + scale[-1] * (z.mean() + z.std() * stats.norm.isf([0.01, 0.05]))
    assert_allclose(fit.predict().VaR, expected, rtol=1e-12)
    assert_allclose(fit.params.alpha_, [z.mean(), z.std()])
    assert Y.equals(returns())


def test_an_own_volatility_reads_scenarios_and_grows_with_the_root_of_the_horizon():
    x = abs(returns(701, seed=2)).rolling(time=9, min_periods=1).mean().rename("x")
    model = fdes.Filtered(Normal(), Proportional())
    risk = model.fit(Y, x).predict([1.0, 3.0]).ES.values.ravel()
    assert risk[1] == pytest.approx(3 * risk[0])
    z = pd.Series(-Y.values).rolling(4).sum().shift(-3).to_numpy()[:-3] / x.values[:-4]
    expected = x.values[-1] * (z.mean() + z.std() * stats.norm.isf(0.025))
    assert model.fit(Y, x, horizon=4).predict().VaR.item() == pytest.approx(expected)


@pytest.mark.parametrize(
    "model", [Normal(1.1, {"a": [1, 2]}), Average(), MODELS["default"], MODELS["combination"]]
)
def test_sound_classes_pass_the_battery(model):
    check(model)


def test_the_battery_takes_the_users_data():
    check(Proportional(), Y.values, 1 + abs(returns(seed=2).values[:, None]))


@register
class Peeking(Volatility):
    def scale(self, params, loss):
        return np.append(abs(loss), 1) + 1


@register
class Centred(Volatility):
    def scale(self, params, loss):
        return np.full(len(loss) + 1, loss.std()) + np.append(0, abs(loss))


@register
class Random(Normal):
    def learn(self, loss):
        return super().learn(np.random.default_rng().choice(loss, 100))


@register
class Mirrored(Normal):
    def risk(self, params, alpha):
        return stats.norm.ppf(alpha), stats.norm.ppf(alpha) + 1


class Unregistered(Normal):
    pass


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (Peeking(), "looks ahead"),
        (Centred(), "looks ahead"),
        (Random(), "random"),
        (Mirrored(), "rises with alpha"),
        (Unregistered(), r"register\(Unregistered\)"),
    ],
)
def test_the_battery_names_each_fault(model, words):
    with pytest.raises(AssertionError, match=words):
        check(model)


def test_a_class_that_is_not_registered_is_named_and_its_results_still_serve(tmp_path):
    model = fdes.Filtered(Unregistered())
    fdes.save(model.fit(Y), tmp_path / "fit.nc")
    with pytest.raises(fdes.InputError, match="Unregistered is your own code"):
        fdes.load(tmp_path / "fit.nc")
    fdes.save(fdes.forecast(Y[:-3], model), tmp_path / "forecasts.nc")
    stored = fdes.load(tmp_path / "forecasts.nc")
    fdes.report(stored, tmp_path / "page.html")
    with pytest.raises(fdes.InputError, match="Unregistered is your own code"):
        fdes.update(stored, Y)
    assert fdes.update(stored, Y, model=model).ES.equals(fdes.forecast(Y, model).ES)


@pytest.mark.parametrize(
    ("method", "body", "words"),
    [
        ("learn", lambda self, loss: loss.std(), "must return a dict"),
        ("risk", lambda self, params, alpha: alpha, "the pair VaR, ES"),
        ("risk", lambda self, params, alpha: (1.0, 2.0), r"shape \(1, 2\)"),
        ("scale", lambda self, params, loss: abs(loss), "an entry for the next period"),
        ("scale", lambda self, params, loss: np.append(1, loss), "negative value"),
    ],
)
def test_a_wrong_answer_of_the_users_code_is_named(method, body, words):
    kind = type("Mine", (Volatility if method == "scale" else Normal,), {method: body})
    model = fdes.Filtered(fdes.Historical(), kind()) if method == "scale" else kind()
    with pytest.raises(fdes.InputError, match=words):
        model.fit(Y, alpha=[0.01, 0.05]).predict()


def test_parameters_whose_shape_the_data_decide_are_learned_again():
    class Exceedances(Model):
        def learn(self, loss):
            return {"beyond": np.append(99.0, loss[loss > 50])}

        def risk(self, params, alpha):
            return params["beyond"].min() + 0 * alpha, params["beyond"].mean() + 0 * alpha

    loss = np.append(np.linspace(0, 1, 99), 61.0)
    assert Exceedances().fit(loss[::-1], tail="upper").predict().ES.item() == 80


@dataclass(frozen=True)
class Doubled(fdes.PathVolatility):
    def learn(self, loss, **known):
        return super().learn(loss, **known) | {"after": len(loss) // 2}

    def scale(self, params, loss, **known):
        factor = np.where(np.arange(len(loss) + 1) > params["after"], 2, 1)
        return factor * super().scale(params, loss, **known)


def test_the_quick_walk_does_not_bypass_a_subclass():
    default = fdes.default_model()
    own = fdes.Filtered(default.model, Doubled(), mean=True, volatility_covariate=True)
    ours, plain = (fdes.forecast(Y, model, refit=200) for model in (own, default))
    assert not np.allclose(ours.ES, plain.ES, rtol=0.01)
    assert_allclose(own.fit(Y).predict().ES, ours.ES_next, rtol=1e-12)


@dataclass(frozen=True)
class Last(fdes.semimetrics.Semimetric):
    k: int = 1

    def learn(self, curves, grid, loss):
        return np.eye(len(grid))[:, -self.k :]


def last(curves, grid, loss, k):
    return Last(k).learn(curves, grid, loss)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (Last, "were made by"),
        (lambda k: partial(last, k=k), "were made by"),
        (lambda k: lambda curves, grid, loss: last(curves, grid, loss, k), "no longer gives"),
    ],
    ids=["field", "argument", "closure"],
)
def test_an_update_splices_no_two_versions_of_the_users_code(make, words):
    def model(k):
        return fdes.FunctionalKernel(make(k), neighbors=100, response_bandwidth=0, lags=10)

    y = panel()
    earlier = fdes.forecast(y[:-20], model(1))
    with pytest.raises(fdes.InputError, match=words):
        fdes.update(earlier, y, model=model(8))
    assert fdes.update(earlier, y, model=model(1)).ES.equals(fdes.forecast(y, model(1)).ES)


def test_a_fit_shows_as_a_table_in_a_notebook():
    markup = Normal().fit(panel())._repr_html_()
    assert "<table" in markup and "<td>630</td>" in markup


def test_a_book_takes_an_own_model_and_volatility():
    prices, model = fdes.datasets.load("stocks"), fdes.Filtered(Normal(), Average())
    book = fdes.portfolio(prices, {"IBM": 100.0}, model, record=False)
    profit = 100 * prices.sel(asset="IBM").to_pandas().dropna().pct_change().dropna()
    xr.testing.assert_allclose(book.ES.variable, model.fit(profit).predict().ES.variable, rtol=0.05)
