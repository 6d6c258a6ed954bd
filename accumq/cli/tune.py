"""`accumq tune`"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from accumq.cli import options
from accumq.cli.output import print_csv, print_json, print_tables, progress_bar
from accumq.cli.simulate import Seed
from accumq.errors import ModelError
from accumq.model.fields import shown
from accumq.model.queue import Model
from accumq.simulation.options import read_customers, read_seed

if TYPE_CHECKING:
    from accumq.planning.sizing import Capacity
    from accumq.planning.tuning import Tuning

TARGETS_MISSED = 1

Free = Annotated[
    list[str] | None,
    typer.Option(
        metavar="WHAT",
        help="What may change: rates, delays, dues, thresholds, none, or one class's value as in NAME.priority_rate. "
        "Repeat it for several.  [default: rates; dues for due dates]",
    ),
]
Output = Annotated[str | None, typer.Option("--output", "-o", metavar="FILE", help="Write the resulting model here.")]
Method = Annotated[str, typer.Option(help="auto, exact or simulation.")]
Customers = Annotated[str | None, typer.Option(metavar="N", help="The customers in each simulation, as in 1e6.")]


def solving(method: str, customers: str | None, seed: int) -> dict[str, Any]:
    return {"method": method, "customers": read_customers(customers, "--customers"), "seed": read_seed(seed, "--seed")}


def entries(model: Model, values: list[str] | None) -> list[str] | None:
    """Commas separate entries, unless a class has one in its name."""
    return values if not values or any("," in c.name for c in model.classes) else options.listed(values)


def conclude(result: "Tuning | Capacity", form: str, output: str | None) -> None:
    # The answer comes first, so that a file that cannot be written does not lose it.
    if form == "json":
        print_json(result.to_dict())
    elif form == "csv":
        print_csv(result._rows())
    else:
        print_tables(result._lines(), result._tables())
    if output:
        result.save(output)
    if not result.feasible:
        raise typer.Exit(TARGETS_MISSED)


def _weights(given: list[str] | None) -> dict[str, Any] | None:
    weights = {}
    for entry in given or ():
        name, equals, weight = entry.rpartition("=")
        if not equals or name.strip() in weights:
            raise ModelError(f"--weight takes CLASS=NUMBER, once for a class, not {shown(entry)}")
        weights[name.strip()] = weight
    return weights or None


def command(
    file: options.ModelFile,
    free: Free = None,
    objective: Annotated[
        str | None,
        typer.Option(help="slack (the default) for the largest least slack, or mean for the least weighted mean wait."),
    ] = None,
    weight: Annotated[
        list[str] | None,
        typer.Option(metavar="CLASS=NUMBER", help="A class's weight in the mean wait.  [default: its arrival rate]"),
    ] = None,
    output: Output = None,
    method: Method = "auto",
    customers: Customers = None,
    seed: Seed = 0,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
) -> None:
    """The priority rates that meet every class's target. The exit code is 1 if none are found."""
    form, how = options.output_format(as_json, as_csv), solving(method, customers, seed)
    model = options.read_model(file)
    weights = _weights(entries(model, weight))

    from accumq.planning.tuning import tune

    with progress_bar("Tuning") as progress:
        result = tune(model, entries(model, free), objective=objective, weights=weights, progress=progress, **how)
    conclude(result, form, output)
