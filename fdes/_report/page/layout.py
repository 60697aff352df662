"""What a page is made of, and its HTML."""

import base64
import io
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jinja2
import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fdes._report.numbers import figures
from fdes._report.style import blank_figure

# Text stays text, so that the browser's fonts draw any script; the salt makes pages repeatable.
_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "fdes"}
_PIXELS_PER_INCH = 90


@dataclass(frozen=True)
class Cell:
    text: str
    look: str = ""  # Classes of the style sheet: "number", "bad", "good", "doubt" or "code".


@dataclass(frozen=True)
class Table:
    header: list[Cell]
    rows: list[list[Cell]]
    caption: str


@dataclass(frozen=True)
class Picture:
    source: str
    width: int
    caption: str


def _cell(value: Any) -> Cell:
    if isinstance(value, Cell):
        return value
    if isinstance(value, int | np.integer):
        return Cell(f"{value:,}", "number")
    if isinstance(value, float | np.floating):
        return Cell(figures(float(value)), "number")
    return Cell(str(value))


def p_value(p: float) -> Cell:
    return Cell("–" if np.isnan(p) else "< 0.001" if p < 0.001 else f"{p:.3f}", "number")


def panels(count: int, columns: int = 2, height: float = 3.6) -> tuple[Figure, list[Axes]]:
    """A figure with `count` axes in rows."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = blank_figure(8 if columns == 1 else 11, rows * height)
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


@dataclass
class Section:
    title: str
    blocks: list[str | Table | Picture] = field(default_factory=list)

    def say(self, text: str) -> None:
        self.blocks.append(text)

    def table(
        self, header: Sequence[str], rows: Iterable[Sequence[Any]], caption: str = ""
    ) -> None:
        """Add a table, without its empty columns."""
        body = [[_cell(value) for value in row] for row in rows]
        kept = [i for i in range(len(header)) if any(row[i].text for row in body)]
        numeric = [all("number" in row[i].look for row in body) for i in range(len(header))]
        titles = [Cell(header[i], "number" if numeric[i] else "") for i in kept]
        if kept:
            self.blocks.append(Table(titles, [[row[i] for i in kept] for row in body], caption))

    def picture(self, figure: Figure, caption: str) -> None:
        drawing = io.BytesIO()
        with matplotlib.rc_context(_SVG), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            figure.savefig(drawing, format="svg", dpi=150, metadata={"Date": None})
        source = "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()
        self.blocks.append(Picture(source, int(_PIXELS_PER_INCH * figure.get_figwidth()), caption))


@dataclass
class Page:
    title: str
    subtitle: str
    findings: list[Cell] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)

    def find(self, text: str, alarming: bool = False) -> None:
        self.findings.append(Cell(text, "bad" if alarming else ""))

    def section(self, title: str) -> Section:
        self.sections.append(Section(title))
        return self.sections[-1]

    def html(self) -> str:
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader("fdes._report.page", "."),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        filled = [section for section in self.sections if section.blocks]
        return templates.get_template("page.html").render(page=self, sections=filled)
