"""Writing a figure to a file, with no display."""

from pathlib import Path
from typing import TYPE_CHECKING

from fdes._errors import InputError
from fdes._types import FilePath
from fdes._writing.atomic import atomic_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = (".png", ".svg", ".pdf")
_DOTS_PER_INCH = 150


def check_figure_path(path: FilePath) -> None:
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"cannot draw {path}: end its name with one of {', '.join(_SUFFIXES)}")


def save_figure(figure: "Figure", path: FilePath) -> None:
    """Write `figure` whole or not at all, in the format that the suffix names."""
    check_figure_path(path)
    with atomic_write(path) as scratch:
        figure.savefig(scratch, format=Path(path).suffix[1:].lower(), dpi=_DOTS_PER_INCH)
