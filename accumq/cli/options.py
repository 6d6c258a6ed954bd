"""Arguments and options that several commands share."""

import math
import sys
from typing import Annotated, Any

import typer

from accumq.distributions.result import DEFAULT_QUANTILES
from accumq.errors import ModelError
from accumq.model import reading
from accumq.model.fields import number, probability, within
from accumq.model.queue import Model

ModelFile = Annotated[str, typer.Argument(metavar="FILE", help="A model file (TOML or JSON), or - for standard input.")]
Method = Annotated[str, typer.Option(help="auto, exact or simulation.")]
Tolerance = Annotated[float, typer.Option(help="The absolute tolerance of exact probabilities.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Csv = Annotated[bool, typer.Option("--csv", help="Print CSV.")]
At = Annotated[
    list[str] | None,
    typer.Option("--at", metavar="TIMES", help="Also give P(wait > t) at these times, as in --at 15,60."),
]
Quantiles = Annotated[
    list[str] | None,
    typer.Option("--quantiles", metavar="LEVELS", help="The quantiles to give.  [default: 0.5,0.9,0.95,0.99]"),
]


def option(metavar: str, text: str, *flags: str) -> Any:
    """An option whose help text states its own default."""
    return typer.Option(*flags, metavar=metavar, help=text, show_default=False)


def read_model(file: str) -> Model:
    if file != "-":
        return reading.load(file)
    with within("standard input"):
        return reading.from_bytes(sys.stdin.buffer.read(reading.MAX_FILE_BYTES + 1))


def output_format(as_json: bool, as_csv: bool) -> str:
    """One of "table", "json" and "csv"."""
    if as_json and as_csv:
        raise ModelError("--json and --csv exclude each other; keep one")
    return "json" if as_json else "csv" if as_csv else "table"


def listed(values: list[str] | None) -> list[str]:
    """The entries of an option that may be repeated, or given once with commas."""
    return [entry.strip() for value in values or () for entry in value.split(",") if entry.strip()]


def times(values: list[str] | None) -> list[float]:
    return [number(entry, "--at", most=math.inf) for entry in listed(values)]


def levels(values: list[str] | None) -> list[float]:
    return [probability(entry, "--quantiles") for entry in listed(values)] or list(DEFAULT_QUANTILES)
