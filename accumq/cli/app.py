"""The entry point: finds the subcommand, and turns errors into messages and exit codes."""

import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from accumq._version import __version__
from accumq.cli.choices import CommandWithChoices
from accumq.cli.output import say
from accumq.errors import ModelError

#: Each name is a module of this package with a function `command`.
COMMANDS = ("example", "solve", "plot", "derive", "verify", "generate", "simulate", "tune", "capacity", "sweep", "fit")
BAD_INPUT = 2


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


def run(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit code."""
    usual, warnings.showwarning = warnings.showwarning, lambda message, *_, **__: say(f"warning: {message}")
    try:
        _build(arguments)(list(arguments), prog_name="accumq")
    except SystemExit as stop:
        return int(stop.code or 0)
    except ModelError as error:
        say(f"error: {error}")
        return BAD_INPUT
    except OSError as error:
        say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        return BAD_INPUT
    finally:
        warnings.showwarning = usual
    return 0


def main() -> None:
    # The matrices here are tiny, and starting BLAS threads costs more than they could save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing Numba makes many long-lived objects, which the collector would scan again and again.
    gc.set_threshold(200_000)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # A file or a pipe gets UTF-8, whatever the terminal speaks.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    code = run(sys.argv[1:])
    gc.freeze()
    sys.exit(code)
