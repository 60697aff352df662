"""Files that were once misread in silence, or refused without cause."""

import json
from pathlib import Path

import numpy as np
import pytest

import fdes

pytestmark = pytest.mark.filterwarnings("ignore::fdes.DataWarning")

CASES = Path(__file__).parents[1] / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
# Filled weekends are a matter of what the numbers mean, and are tested with that.
TABLES = [name for name, its in EXPECTED.items() if "values" in its and "weekends" not in name]
SETTLED_BY = {"nse_block_deal.csv": {"asset_column": "series", "columns": "EQ"}}


@pytest.mark.parametrize("name", TABLES)
def test_the_table_is_read(name):
    array = fdes.read(CASES / name, **SETTLED_BY.get(name, {}))
    np.testing.assert_array_equal(array.time, np.array(EXPECTED[name]["time"], "datetime64[ns]"))
    np.testing.assert_allclose(array.T, np.array(EXPECTED[name]["values"], float), rtol=1e-15)


@pytest.mark.parametrize("name", [n for n, its in EXPECTED.items() if "error_mentions" in its])
def test_the_file_is_refused(name):
    with pytest.raises(fdes.InputError) as refusal:
        fdes.read(CASES / name)
    message = str(refusal.value).split(name)[1]
    assert all(word in message for word in EXPECTED[name]["error_mentions"])


def test_a_block_deal_is_refused_with_the_column_that_sets_it_apart():
    with pytest.raises(fdes.InputError, match=r"--asset-column.*'series'.*'EQ'.*--columns"):
        fdes.read(CASES / "nse_block_deal.csv")


def test_shares_traded_are_no_asset():
    assert list(fdes.read(CASES / "prices_and_shares_traded.csv").asset) == list("ABCDE")


def test_a_code_among_returns_in_percent_is_missing():
    with pytest.warns(fdes.DataWarning, match="-66 means missing"):
        assert fdes.read(CASES / "crsp_code_66.csv").min() > -5
