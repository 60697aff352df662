"""What a page is made of, and its HTML."""

import base64
import hashlib
import io
import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import Any, NamedTuple

import jinja2
import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fdes._report.numbers import figures, show_p
from fdes._report.style import blank_figure
from fdes._report.words import without_flags

# Text stays text, so that the browser's fonts draw any script; the salt makes pages repeatable.
_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "fdes"}
_PIXELS_PER_INCH = 92
_PANEL_INCHES = 5.4  # Two stand side by side on a desk, and one can be read on a phone.
_LEAD_INCHES = 5.0, 3.2
_MOST_FIGURES = 4
_PHONE_CHARACTERS = 40  # A wider table becomes a list of cards there.
_SEEN_AT_A_GLANCE = 4  # Rows that need no sorting.
_DATE = re.compile(r"\d{4}-\d\d-\d\d[\d :]*")
_GRAVITY = ("bad", "doubt", "good", "")


class Cell(NamedTuple):
    text: str
    look: str = ""  # A class of the style sheet: number, date, bad, good, doubt or code.


@dataclass(frozen=True)
class Table:
    header: list[Cell]
    rows: list[list[Cell]]
    caption: str
    listing: bool  # Whether it can be sorted and searched.

    @property
    def is_wide(self) -> bool:
        """Whether it would overrun a phone, even with its headings wrapped."""
        heads = (max(map(len, head.text.split() or [""])) for head in self.header)
        cells = (max(len(cell.text) for cell in column) for column in zip(*self.rows, strict=True))
        return sum(max(pair) + 2 for pair in zip(heads, cells, strict=True)) > _PHONE_CHARACTERS

    @property
    def labels(self) -> str:
        """The headings as style properties, from which each cell of a card takes its label."""
        escaped = ("".join(f"\\{ord(char):x}" for char in head.text) for head in self.header)
        return "".join(f"--h{i}:'{text}';" for i, text in enumerate(escaped, 1))


@dataclass(frozen=True)
class Picture:
    sources: list[tuple[str, str]]  # For a desk, and for a phone if that needs its own.
    width: int
    caption: str


class KeyFigure(NamedTuple):
    label: str
    value: str
    detail: str


def _cell(value: Any) -> Cell:
    if isinstance(value, Cell):
        return value
    if isinstance(value, int | np.integer):
        return Cell(f"{value:,}", "number")
    if isinstance(value, float | np.floating):
        return Cell(figures(float(value)), "number")
    return Cell(str(value), "date" if _DATE.fullmatch(str(value)) else "")


def p_value(p: float) -> Cell:
    return Cell(show_p(p), "number")


def panels(count: int, height: float = 3.6, wide: bool = False) -> tuple[list[Figure], list[Axes]]:
    """A figure for each of `count` axes, so that the page can lay them out to fit the screen."""
    drawn = [blank_figure(11 if wide else _PANEL_INCHES, height) for _ in range(count)]
    return drawn, [figure.add_subplot() for figure in drawn]


def _source(figure: Figure) -> str:
    drawing = io.BytesIO()
    with matplotlib.rc_context(_SVG), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
        figure.savefig(drawing, format="svg", dpi=150, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()


def _sources(figure: Figure) -> tuple[str, str]:
    """A wide figure is drawn again for phones, where its text would shrink beyond reading."""
    desk = _source(figure)
    if figure.get_figwidth() <= _PANEL_INCHES:
        return desk, ""
    figure.set_figwidth(_PANEL_INCHES)
    return desk, _source(figure)


def _picture(drawn: list[Figure], caption: str) -> Picture:
    width = int(_PIXELS_PER_INCH * drawn[0].get_figwidth())
    return Picture(list(map(_sources, drawn)), width, caption)


@dataclass
class Section:
    title: str
    folded: bool
    blocks: list[str | Table | Picture] = field(default_factory=list)

    def say(self, text: str) -> None:
        self.blocks.append(text)

    def table(
        self,
        header: Sequence[str],
        rows: Iterable[Sequence[Any]],
        caption: str = "",
        of_series: bool = False,
    ) -> None:
        """Add a table, without its empty columns."""
        body = [[_cell(value) for value in row] for row in rows]
        kept = [i for i in range(len(header)) if any(row[i].text for row in body)]
        numeric = {i for i in kept if all(row[i].look == "number" for row in body if row[i].text)}
        titles = [Cell(header[i], "number" if i in numeric else "") for i in kept]
        if kept:
            listing = of_series and len(body) > _SEEN_AT_A_GLANCE
            body = [[row[i] for i in kept] for row in body]
            self.blocks.append(Table(titles, body, caption, listing))

    def picture(self, drawn: Figure | list[Figure], caption: str) -> None:
        self.blocks.append(_picture(drawn if isinstance(drawn, list) else [drawn], caption))


class Lead(NamedTuple):
    figures: list[KeyFigure]
    picture: Picture | None
    answer: str
    verdict: Cell | None
    warnings: list[str]
    notes: list[str]


@dataclass
class Page:
    """A first screen of figures, an answer, a picture and a verdict; then the sections."""

    title: str
    subtitle: str
    date: str
    subject: str = ""  # The series that the first screen is about, if it is about one.
    sections: list[Section] = field(default_factory=list)
    _figures: list[KeyFigure] = field(default_factory=list)
    _drawn: tuple[Figure, str] | None = None
    _answers: list[str] = field(default_factory=list)
    _verdicts: list[Cell] = field(default_factory=list)
    _troubles: list[Cell] = field(default_factory=list)
    _warnings: list[str] = field(default_factory=list)
    _notes: list[str] = field(default_factory=list)

    @property
    def is_answered(self) -> bool:
        return bool(self._answers)

    def figure(self, label: str, value: str, detail: str = "") -> None:
        """A large number for the first screen, which has room for four."""
        self._figures.append(KeyFigure(label, value, detail))

    def lead_axes(self, caption: str) -> Axes | None:
        """Where to draw the first screen's picture; None if it has one already."""
        if self._drawn is not None:
            return None
        self._drawn = blank_figure(*_LEAD_INCHES), caption
        return self._drawn[0].add_subplot()

    def answer(self, text: str) -> None:
        """The first leads the page, and any others are notes."""
        self._answers.append(text)

    def judge(self, text: str, look: str = "") -> None:
        """The outcome of a test. The gravest is the page's verdict, and any others are notes."""
        self._verdicts.append(Cell(text, look))

    def trouble(self, text: str, look: str) -> None:
        """What failed or is doubtful: a warning, or the verdict where nothing was tested.

        Without a `look` it says that the first screen's figures are sound, and then it leads.
        """
        self._troubles.append(Cell(text, look))

    def warn(self, text: str) -> None:
        if (text := without_flags(text)) not in self._warnings:
            self._warnings.append(text)

    def note(self, text: str) -> None:
        self._notes.append(text)

    def section(self, title: str, folded: bool = True) -> Section:
        self.sections.append(Section(title, folded))
        return self.sections[-1]

    def _lead(self) -> Lead:
        sound = [one for one in self._troubles if not one.look]
        candidates = self._verdicts or sound or self._troubles
        verdict = min(candidates, key=lambda one: _GRAVITY.index(one.look), default=None)
        troubles = [one.text for one in self._troubles if one.look and one is not verdict]
        others = [one.text for one in self._verdicts if one is not verdict]
        answer, *more = self._answers or [""]
        picture = self._drawn and _picture([self._drawn[0]], self._drawn[1])
        cautions, notes = [*troubles, *self._warnings], [*more, *others, *self._notes]
        return Lead(self._figures[:_MOST_FIGURES], picture, answer, verdict, cautions, notes)

    def html(self) -> str:
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader(__package__, "."),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        script = resources.files(__package__).joinpath("tables.js").read_text(encoding="utf-8")
        tables = [one for part in self.sections for one in part.blocks if isinstance(one, Table)]
        return templates.get_template("page.html").render(
            page=self,
            lead=self._lead(),
            sections=[section for section in self.sections if section.blocks],
            most_columns=max((len(table.header) for table in tables), default=1),
            has_listing=any(table.listing for table in tables),
            script=script,
            # The browser runs this script and no other, whatever a name may hold.
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        )
