"""Labels as a person would write them."""

from typing import Any

import numpy as np
import pandas as pd


def show_label(label: Any) -> str:
    """A time or a name as a person would write it."""
    if isinstance(label, np.datetime64 | pd.Timestamp):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    return str(label)
