"""Independent answers: the slow oracle, and R's numbers for four simulated inputs."""

import json
from pathlib import Path

import pandas as pd

FOLDER = Path(__file__).parent
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


def table(name):
    return pd.read_csv(FOLDER / f"{name}.csv")
