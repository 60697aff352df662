"""The `fdes` program: finds the command, and turns errors into messages and exit codes."""

import copy
import importlib
import io
import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click

from fdes._cli.help import option_under
from fdes._cli.journal import Journal, current_journal
from fdes._cli.options import Exit
from fdes._cli.terminal import is_quiet, muting, say
from fdes._errors import DataWarning, EstimationWarning, InputError, recording_warnings
from fdes._version import __version__
from fdes._writing.atomic import staged
from fdes._writing.interrupts import Interrupts
from fdes._writing.lock import reserved

COMMANDS = (
    "estimate",
    "forecast",
    "portfolio",
    "backtest",
    "regress",
    "extremes",
    "report",
    "convert",
)
_FOR_PROGRAMS = [
    option_under("For programs", *names, is_flag=True, help=text)
    for *names, text in (
        ("--quiet", "-q", "Print only warnings and errors."),
        ("--json", "Print only the outcome, the files and every warning, as JSON."),
    )
]
_INTERRUPTS = "fdes.interrupts"


class _Printer(logging.Handler):
    def __init__(self, journal: Journal) -> None:
        super().__init__()
        self._journal = journal

    def emit(self, record: logging.LogRecord) -> None:
        self._journal.notes.append(record.getMessage().strip())
        if (grave := record.levelno > logging.INFO) or not is_quiet():
            say(record.getMessage(), stderr=getattr(record, "stderr", grave))


@contextmanager
def _printing_notes(journal: Journal) -> Iterator[None]:
    logger = logging.getLogger("fdes")
    before = logger.level, logger.propagate, logger.handlers
    logger.propagate, logger.handlers = False, [_Printer(journal)]
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        level, logger.propagate, logger.handlers = before
        logger.setLevel(level)


@contextmanager
def _printing_warnings(journal: Journal) -> Iterator[None]:
    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        journal.add_warning(message)
        say(f"Warning: {message}", stderr=True)

    with warnings.catch_warnings():
        warnings.showwarning = show
        for category in (DataWarning, EstimationWarning) if journal.wanted else ():
            warnings.simplefilter("default", category)  # Whatever PYTHONWARNINGS hides from people.
        yield


def _explain(error: BaseException) -> tuple[str, Exit]:
    if isinstance(error, KeyboardInterrupt):
        reason, code = "Interrupted.", Exit.INTERRUPTED
    elif isinstance(error, MemoryError):
        reason, code = "out of memory", Exit.FAILED
    else:
        reason, code = str(error), Exit.BAD_INPUT if isinstance(error, InputError) else Exit.FAILED
    return "\n".join([reason, *getattr(error, "__notes__", ())]), code


def _supervised(command: click.Command) -> click.Command:
    """`command` with the options for programs, and with its outputs written all or none.

    Other runs are kept from those outputs from before it reads until it ends.
    """

    def run(quiet: bool, json: bool, **options: Any) -> None:
        journal, code = current_journal(), 0
        journal.wanted = json
        output = options.get("output") or options.get("update")
        with ExitStack() as stack:
            stack.enter_context(muting(*["stdout"] * (quiet or json), *["stderr"] * json))
            stack.enter_context(_printing_notes(journal))
            stack.enter_context(_printing_warnings(journal))
            stack.enter_context(recording_warnings())
            for path in filter(None, (output, options.get("table"), options.get("plot"))):
                stack.enter_context(reserved(path))
            with staged() as stage:
                try:
                    assert command.callback is not None
                    command.callback(**options)
                except click.exceptions.Exit as end:
                    if (code := end.exit_code) not in (0, Exit.PARTIAL):
                        raise
                click.get_current_context().meta[_INTERRUPTS].last_chance()
        journal.files = [str(path) for path, _ in stage.files.values()]
        journal.close(code)
        if code:
            raise click.exceptions.Exit(code)

    supervised = copy.copy(command)
    supervised.params, supervised.callback = [*command.params, *_FOR_PROGRAMS], run
    return supervised


class _Program(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return _supervised(importlib.import_module(f"fdes._cli.{cmd_name}").command)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        ctx.ensure_object(Journal).command = args[0]
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # A name may not fit the terminal's encoding.
                stream.reconfigure(errors="backslashreplace")
        journal = ctx.ensure_object(Journal)
        journal.wanted = "--json" in ctx.args  # Also where the other options cannot be parsed.
        try:
            with Interrupts() as ctx.meta[_INTERRUPTS]:
                return super().invoke(ctx)
        except (BrokenPipeError, click.exceptions.Exit):
            raise  # click ends quietly when the reader of our output has gone.
        except (InputError, OSError, MemoryError, KeyboardInterrupt) as error:
            message, code = _explain(error)
            journal.close(code, message)
            if not journal.wanted:
                say(message if code == Exit.INTERRUPTED else f"Error: {message}", stderr=True)
            ctx.exit(code)
        except click.UsageError as error:
            if not journal.wanted:
                raise
            journal.close(Exit.BAD_INPUT, error.format_message())
            ctx.exit(Exit.BAD_INPUT)
        except Exception as error:
            journal.close(Exit.FAILED, repr(error))
            raise


@click.group(cls=_Program, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="fdes")
def main() -> None:
    """Conditional Value-at-Risk and Expected Shortfall.

    Exit codes: 0 success, 1 the run failed, 2 bad input, 3 some series could not be estimated.
    """
