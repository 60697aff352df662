"""`--json` and `--quiet`."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from fdes._cli.main import COMMANDS, main
from fdes._errors import DataWarning, warn
from tests.cli.test_batch import write_prices
from tests.samples import panel

LINE = "estimate prices.csv --model historical"
DEAD = [f"D{i}" for i in range(12)]


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


def as_json(line):
    done = run(f"{line} --json")
    found = json.loads(done.stdout)
    assert (found["exit_code"], done.stderr) == (done.exit_code, "")
    return found


@pytest.fixture(autouse=True)
def y(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_prices(panel(names=["A", "B", "C"]))


def test_success_lists_the_files_and_the_notes():
    found = as_json(f"{LINE} -o risk.nc --table risk.csv")
    assert (found["command"], found["outcome"], found["error"]) == ("estimate", "success", None)
    assert (found["files"], found["warnings"]) == (["risk.nc", "risk.csv"], [])
    assert found["notes"][0].startswith("Read prices.csv: 3 series")
    assert as_json("report risk.nc")["files"] == ["risk.html"]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_gives_bad_input_as_json(command):
    for arguments in ("", "none.csv none.csv --no-such-option", "none.csv"):
        found = as_json(f"{command} {arguments}")
        assert (found["outcome"], found["exit_code"], found["files"]) == ("bad_input", 2, [])
        assert found["error"]


def test_every_series_that_failed_is_named():
    y = panel(names=["A", *DEAD])
    y[5:, 1:] = np.nan
    y[:5, 1:] = np.random.default_rng(0).normal(size=(5, 12))
    write_prices(y)
    found = as_json(f"{LINE} --holds prices -o risk.nc --chunk 5")
    [short] = [one for one in found["warnings"] if one["code"] == "too_short"]
    assert (found["outcome"], found["files"], short["series"]) == ("partial", ["risk.nc"], DEAD)
    done = run(f"{LINE} --holds prices --quiet")
    assert (done.exit_code, done.stdout, "not estimated in full" in done.stderr) == (3, "", True)


@pytest.mark.filterwarnings("ignore")
def test_a_warning_keeps_its_code_series_and_cases_even_if_filtered(monkeypatch):
    def review(_):
        warn("jumps in A", DataWarning, code="jumps", series=["A", 7], cases=["A fell", "7 rose"])

    monkeypatch.setattr("fdes._intake.source.Source.report", review)
    assert as_json(LINE)["warnings"] == [
        {
            "kind": "data",
            "code": "jumps",
            "message": "jumps in A",
            "series": ["A", "7"],
            "cases": ["A fell", "7 rose"],
        }
    ]


def test_quiet_says_nothing_but_errors():
    assert run(f"{LINE} -o risk.nc --quiet").output == ""
    assert run("convert prices.csv -q").output == ""
    assert run("report none.nc -q").stderr.startswith("Error: ")
    assert "Wrote risk.html" in run("report risk.nc").stdout
