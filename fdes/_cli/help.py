"""`--help`, with the common options first and the others under headings."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

COMMON = "Common options"
_HEADING = "fdes_heading"


def under(heading: str, *options: Decorator) -> Decorator:
    """Several click options as one decorator. Those that have no heading yet get this one."""

    def decorate(command: Any) -> Callable[..., Any]:
        before = len(getattr(command, "__click_params__", ()))
        for option in reversed(options):
            command = option(command)
        for parameter in command.__click_params__[before:]:
            vars(parameter).setdefault(_HEADING, heading)
        return command

    return decorate


def option_under(heading: str, *names: str, **settings: Any) -> click.Option:
    option = click.Option(names, **settings)
    vars(option)[_HEADING] = heading
    return option


class Command(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = defaultdict(list, {COMMON: []})
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (entry := parameter.get_help_record(ctx)):
                sections[getattr(parameter, _HEADING, COMMON)].append(entry)
        for heading, entries in sections.items():
            with formatter.section(heading):
                formatter.write_dl(entries, col_max=26)
