"""Arguments and options that several commands share."""

import functools
import inspect
import math
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

from accumq.distributions.result import DEFAULT_QUANTILES
from accumq.errors import ModelError
from accumq.model import reading
from accumq.model.fields import number, probability, within
from accumq.model.queue import Model
from accumq.model.targets import with_targets

ModelFile = Annotated[str, typer.Argument(metavar="FILE", help="A model file (TOML or JSON), or - for standard input.")]
Method = Annotated[str, typer.Option(help="auto, exact, simulation, or for periods stationary.")]
Tolerance = Annotated[float, typer.Option(help="The absolute tolerance of exact probabilities.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Csv = Annotated[bool, typer.Option("--csv", help="Print CSV.")]
At = Annotated[
    list[str] | None,
    typer.Option("--at", metavar="TIMES", help="Also give P(wait > t) at these times, as in --at 15,60."),
]
Targets = Annotated[
    list[str] | None,
    typer.Option(
        "--target",
        metavar="TARGET",
        help='Set a target, as in "urgent=90% within 30", 80/20 for every class, or "5% leave". Repeat it for several.',
    ),
]
Quantiles = Annotated[
    list[str] | None,
    typer.Option("--quantiles", metavar="LEVELS", help="The quantiles to give.  [default: 0.5,0.9,0.95,0.99]"),
]


def option(metavar: str, text: str, *flags: str) -> Any:
    """An option whose help text states its own default."""
    return typer.Option(*flags, metavar=metavar, help=text, show_default=False)


def read_model(file: str, targets: list[str] | None = None) -> Model:
    if file != "-":
        return with_targets(reading.load(file), targets or ())
    with within("standard input"):
        model = reading.from_bytes(sys.stdin.buffer.read(reading.MAX_FILE_BYTES + 1))
    return with_targets(model, targets or ())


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


def with_group(group: type) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the fields of a dataclass as options, which it receives together as its first argument."""
    fields = inspect.signature(group).parameters

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def expanded(**given: Any) -> None:
            shared = group(**{name: given.pop(name) for name in fields})
            command(shared, **given)

        _, *own = inspect.signature(command).parameters.values()
        parameters = [*own, *fields.values()]
        # Typer reads the options from these two.
        expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return expanded

    return decorate
