"""Run every timing and accuracy benchmark, each in a process of its own."""

import subprocess
import sys

from benchmarks.common import data_folder

SIMULATED = ("kernel_speed", "regression_speed", "reading", "large_panels")
ON_MARKET_DATA = (
    "default_model",
    "accuracy",
    "baselines",
    "extremes_speed",
    "books",
    "curve_studies",
    "periods",
)

if __name__ == "__main__":
    folder = str(data_folder(__doc__))
    for name in (*SIMULATED, *ON_MARKET_DATA):
        arguments = [folder] if name in ON_MARKET_DATA else []
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *arguments], check=True)
