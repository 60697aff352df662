import re

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import fdes
from fdes._cli.main import main
from fdes._models.words import in_words


@pytest.mark.parametrize(
    ("model", "end"),
    [
        (fdes.default_model(), "and a kernel for the tail)"),
        (fdes.default_model(lags=10), "for the tail), with lags 10"),
        (fdes.ProductKernel(bandwidth="cv"), "a product kernel, with bandwidth cv"),
        (fdes.Filtered(fdes.Historical()), "simulation, on losses divided by an EWMA volatility"),
        (fdes.Combination([fdes.Garch(), fdes.Historical()]), "GARCH; and historical simulation"),
    ],
)
def test_a_model_is_named_in_words(model, end):
    assert in_words(model).endswith(end)


def test_a_large_panel_gets_a_summary_and_its_riskiest_series(tmp_path):
    moves = np.outer(np.random.default_rng(0).normal(size=300), np.arange(1.0, 42.0) / 10)
    dates, names = pd.bdate_range("2020-01-01", periods=300), [f"S{i}" for i in range(1, 42)]
    pd.DataFrame(moves, dates, names).to_csv(path := tmp_path / "pnl.csv", index_label="date")
    line = ["estimate", str(path), "--model", "historical", "--holds", "returns", "--chunk", "20"]
    said = CliRunner().invoke(main, [*line, "--alpha", "0.05", "--alpha", "0.1"]).output
    assert re.findall(r"^(S\d+) +0.05 ", said, re.M) == names[:-11:-1]
    assert re.findall(r"^(S\d+) +0.1 ", said, re.M) == names[:-11:-1]
    worst = -np.sort(moves[:, 20])[:15].mean()
    assert f"median ES {worst:.4g}" in said and "the 10 riskiest of 41 series" in said
