"""What a command did, as ``--json`` gives it to a program."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import click

from fdes._cli.options import Exit
from fdes._errors import DataWarning, EstimationWarning
from fdes._version import __version__

_KINDS = {DataWarning: "data", EstimationWarning: "estimation"}


@dataclass
class Journal:
    command: str = ""
    wanted: bool = False
    files: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[dict[str, Any]] = field(default_factory=list)

    def flag(
        self, kind: str, code: str, message: str, series: Iterable[str], cases: Iterable[str] = ()
    ) -> None:
        entry = {"kind": kind, "code": code or kind, "message": message}
        self.warnings.append(entry | {"series": list(series), "cases": list(cases)})

    def add_warning(self, warning: Warning | str) -> None:
        kind = next((name for type_, name in _KINDS.items() if isinstance(warning, type_)), "other")
        code, series, cases = (getattr(warning, name, "") for name in ("code", "series", "cases"))
        self.flag(kind, str(code), str(warning), series, cases)

    def close(self, exit_code: int, error: str | None = None) -> None:
        if self.wanted:
            outcome = {
                "command": self.command,
                "version": __version__,
                "outcome": Exit(exit_code).name.lower() if exit_code else "success",
                "exit_code": int(exit_code),
                "error": error,
                "files": self.files,
                "warnings": self.warnings,
                "notes": self.notes,
            }
            click.echo(json.dumps(outcome))


def current_journal() -> Journal:
    return click.get_current_context().ensure_object(Journal)
