import pandas as pd
import pytest

from tests.intake.commands import DAYS


@pytest.fixture
def csv(tmp_path):
    def write(columns, name="a.csv", index=DAYS):
        pd.DataFrame(columns, index).to_csv(tmp_path / name, index=index is not None)
        return tmp_path / name

    return write
