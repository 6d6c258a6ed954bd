"""The entry point: finds the subcommand, and turns errors into messages and exit codes."""

import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from accumq._environment import CompilerError
from accumq._version import __version__
from accumq.cli import interrupts
from accumq.cli.choices import CommandWithChoices
from accumq.cli.output import say
from accumq.cli.streams import finish_writing, watch_streams
from accumq.errors import ModelError

#: Each name is a module of this package with a function `command`.
COMMANDS = (
    "example",
    "solve",
    "plot",
    "derive",
    "verify",
    "generate",
    "simulate",
    "tune",
    "capacity",
    "sweep",
    "fit",
    "backtest",
)
#: Bad input, or output that could not be written.
FAILED = 2
#: What a shell reports for a program that SIGPIPE ended.
CLOSED_PIPE = 141


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"accumq {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Exact waiting-time distributions for priority queues. Start with: accumq example ctas > ed.toml"""


def _build(arguments: Sequence[str]) -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    # Importing only the command that will run keeps start-up short.
    for name in [name for name in arguments[:1] if name in COMMANDS] or COMMANDS:
        app.command(name, cls=CommandWithChoices)(importlib.import_module(f"accumq.cli.{name}").command)
    return app


def _run_command(arguments: Sequence[str]) -> int:
    try:
        _build(arguments)(list(arguments), prog_name="accumq")
    except SystemExit as stop:
        if isinstance(stop.__context__, BrokenPipeError):  # which Typer turns into the code 1
            return CLOSED_PIPE
        return int(stop.code or 0)
    return 0


def run(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit code."""
    usual, warnings.showwarning = warnings.showwarning, lambda message, *_, **__: say(f"warning: {message}")
    try:
        if (code := _run_command(arguments)) != FAILED:
            finish_writing()
        return code
    except BrokenPipeError:
        return CLOSED_PIPE
    except (ModelError, CompilerError, OSError) as error:
        if not interrupts.was_interrupted():  # a worker that is lost to the same signal is no news
            named = isinstance(error, OSError) and error.filename and f"{error.filename}: {error.strerror}"
            say(f"error: {named or error}")
        return FAILED
    finally:
        warnings.showwarning = usual


def main() -> None:
    # The matrices here are tiny, and starting BLAS threads costs more than they could save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing Numba makes many long-lived objects, which the collector would scan again and again.
    gc.set_threshold(200_000)
    watch_streams()
    try:
        interrupts.stop_on_signals()
        code = run(sys.argv[1:])
    except BaseException:
        if not interrupts.was_interrupted():  # an interrupt may come out of a library as any other error
            raise
        code = FAILED
    gc.freeze()
    interrupts.leave(code)
