"""Writing a figure to a file, with no display."""

import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from fdes._errors import InputError, warn
from fdes._types import FilePath
from fdes._writing.atomic import atomic_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = (".png", ".svg", ".pdf")
_DOTS_PER_INCH = 150
_GLYPH = r"Glyph (\d+) .* missing"


def check_figure_path(path: FilePath) -> None:
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"cannot draw {path}: end its name with one of {', '.join(_SUFFIXES)}")


def save_figure(figure: "Figure", path: FilePath) -> None:
    """Write `figure` whole or not at all, in the format that the suffix names."""
    check_figure_path(path)
    with atomic_write(path) as scratch, warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _GLYPH)
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        figure.savefig(scratch, format=Path(path).suffix[1:].lower(), dpi=_DOTS_PER_INCH)
    lacking: dict[str, None] = {}
    for caution in caught:
        if glyph := re.match(_GLYPH, str(caution.message)):
            lacking[chr(int(glyph[1]))] = None
        else:
            warn(str(caution.message), caution.category)
    if lacking:
        warn(
            f"the font lacks {''.join(lacking)[:40]!r}, so {path} shows boxes there. Name a font "
            "that has them as font.family in a matplotlibrc file, or use fdes report, whose "
            "pictures take the browser's fonts.",
            UserWarning,
        )
