"""The `fdes` program: finds the command, and turns errors into messages and exit codes."""

import copy
import importlib
import io
import logging
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click

from fdes._cli.options import Exit
from fdes._cli.terminal import say
from fdes._errors import InputError, recording_warnings
from fdes._version import __version__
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


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"Warning: {message}", stderr=True)


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage(), stderr=getattr(record, "stderr", record.levelno > logging.INFO))


@contextmanager
def _printing_notes() -> Iterator[None]:
    logger = logging.getLogger("fdes")
    before = logger.level, logger.propagate, logger.handlers
    logger.propagate, logger.handlers = False, [_Printer()]
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        level, logger.propagate, logger.handlers = before
        logger.setLevel(level)


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """A batch scheduler's SIGTERM gets the same orderly end as Ctrl-C."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, before)
        yield


def _explain(error: BaseException) -> tuple[str, Exit]:
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted.", Exit.INTERRUPTED
    if isinstance(error, MemoryError):
        return "Error: out of memory", Exit.FAILED
    return f"Error: {error}", Exit.BAD_INPUT if isinstance(error, InputError) else Exit.FAILED


def _reserving_outputs(command: click.Command) -> click.Command:
    """`command`, keeping other runs from its outputs from before it reads until it ends."""

    def run(**options: Any) -> Any:
        output = options.get("output") or options.get("update")
        with ExitStack() as stack:
            stack.enter_context(recording_warnings())
            for path in filter(None, (output, options.get("table"), options.get("plot"))):
                stack.enter_context(reserved(path))
            return command.callback and command.callback(**options)

    reserving = copy.copy(command)
    reserving.callback = run
    return reserving


class _Program(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return _reserving_outputs(importlib.import_module(f"fdes._cli.{cmd_name}").command)

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # A name may not fit the terminal's encoding.
                stream.reconfigure(errors="backslashreplace")
        try:
            with warnings.catch_warnings(), _termination_as_interrupt(), _printing_notes():
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click ends quietly when the reader of our output has gone.
        except (InputError, OSError, MemoryError, KeyboardInterrupt) as error:
            message, code = _explain(error)
            say("\n".join([message, *getattr(error, "__notes__", ())]), stderr=True)
            ctx.exit(code)


@click.group(cls=_Program, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="fdes")
def main() -> None:
    """Conditional Value-at-Risk and Expected Shortfall.

    Exit codes: 0 success, 1 the run failed, 2 bad input, 3 some series could not be estimated.
    """
