"""Print the figures behind docs/evidence.md, or the rows of the studies named."""

import argparse
import importlib
import inspect
import pkgutil
import warnings
from pathlib import Path

from benchmarks import claims
from benchmarks.common import print_table

STUDIES = [module.name for module in pkgutil.iter_modules(claims.__path__) if module.name[0] != "_"]


def rows_of(study, folder):
    """A study that needs market data takes their folder, which is None if none was given."""
    rows = importlib.import_module(f"{claims.__name__}.{study}").rows
    return rows(folder) if inspect.signature(rows).parameters else rows()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"any of {', '.join(STUDIES)}")
    parser.add_argument("--data", type=Path, help="folder that holds the market data files")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"there is no study {unknown.pop()!r}")
    warnings.simplefilter("ignore")
    rows = (row for study in arguments.studies or STUDIES for row in rows_of(study, arguments.data))
    print_table("Evidence", ["Claim", "Setting", "Measured", "Target"], rows)
