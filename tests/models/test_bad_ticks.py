"""A wrong price does not move today's figure without a word, and a real crash is no split."""

import re
import warnings

import numpy as np
import pytest
from click.testing import CliRunner

import fdes
from fdes._cli.main import main
from tests.samples import panel

BARS = fdes.read_bars(fdes.datasets.path("bars")).isel(asset=[0], time=slice(-900, None))
Y = fdes.returns(BARS["close"])


def changed(row, **factors):
    bars = BARS.copy(deep=True)
    for name, factor in factors.items():
        bars[name][row] *= factor
    return bars


def written(bars, folder):
    bars.squeeze("asset", drop=True).to_dataframe().to_csv(path := folder / "AIG.csv")
    return path


def said(*arguments):
    done = CliRunner().invoke(main, [str(one) for one in arguments])
    assert done.exit_code == 0, done.output
    return " ".join(done.output.split())


def es(bars):
    return fdes.default_model(bars=bars).fit(fdes.returns(bars["close"])).predict().ES.item()


@pytest.mark.parametrize("slip", [{"low": 0.1}, {"high": 10}])
def test_a_slipped_decimal_in_a_range_is_ignored_and_named(slip):
    with pytest.warns(fdes.DataWarning, match="own bars contradict.*SP500 on 2018-12-31"):
        found = es(changed(-1, **slip))
    assert found == pytest.approx(es(changed(-1, high=np.nan)), rel=0.01)
    assert found == pytest.approx(es(BARS), rel=0.15)


def test_the_range_of_a_real_crash_counts():
    with warnings.catch_warnings(action="error", category=fdes.DataWarning):
        crash = es(changed(-1, low=0.6, close=0.7))
    assert crash > 1.05 * es(changed(-1, low=0.69, close=0.7))


def spiked():
    y = Y.copy()
    y[-5:-3, 0] += [22.3, -22.3]
    return y


@pytest.mark.parametrize("walk", [False, True])
def test_a_reverting_spike_is_named_with_its_effect(walk):
    def next_es(y):
        if walk:
            return fdes.forecast(y, min_train=800).ES_next.item()
        return fdes.default_model().fit(y).predict().ES.item()

    with pytest.warns(fdes.DataWarning, match="revert at once.*SP500 on 2018-12-24") as caught:
        found = next_es(spiked())
    kept, without = re.search(r"ES is (\S+), and (\S+) without", str(caught[0].message)).groups()
    halfway = Y.copy()
    halfway[-5:-3] = Y[-5:-3].mean()
    assert [float(kept), float(without)] == pytest.approx([found, next_es(halfway)], rel=0.005)


def test_a_command_names_both(tmp_path):
    bars = changed(-30, open=1.25, high=1.25, low=1.25, close=1.25)
    bars["low"][-1] /= 10
    words = said("estimate", written(bars, tmp_path))
    assert words.count("own bars contradict") == words.count("revert at once") == 1


@pytest.mark.parametrize("real", [False, True])
def test_a_bar_tells_a_crash_from_a_split(real, tmp_path):
    bars = changed(slice(-20, None), open=0.5, high=0.5, low=0.5, close=0.5)
    if real:
        bars["open"][-20] = bars["high"][-20] = 1.5 * bars["close"][-20]
    path, output = written(bars, tmp_path), tmp_path / "forecasts.nc"
    with warnings.catch_warnings(record=True, action="always") as caught:
        fdes.read_bars(path)
    assert any("splits" in str(one.message) for one in caught) != real
    assert ("splits" in said("forecast", path, "--drop-splits", "-o", output)) != real
    assert (fdes.load(output).loss.max() > 60) == real


def test_a_series_that_ends_early_is_flagged(tmp_path):
    y = panel(400)
    y[-60:, 0] = np.nan
    with pytest.warns(fdes.DataWarning, match="1 series end long before the others: A on 2011-04"):
        rows = fdes.table(fdes.Historical().fit(y).predict())
    assert rows["status"].str.startswith("stale").tolist() == [True, False, False]
    y.to_pandas().to_csv(path := tmp_path / "returns.csv")
    table = tmp_path / "table.csv"
    said(
        "estimate",
        path,
        "--holds",
        "returns",
        "--model",
        "historical",
        "--chunk",
        1,
        "--table",
        table,
    )
    assert table.read_text().count("stale") == 1
