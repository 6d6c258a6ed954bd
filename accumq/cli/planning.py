"""What `tune`, `capacity` and `sweep` share: their options, and how an answer is printed and saved."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from accumq.cli import options
from accumq.cli.output import print_csv, print_json, print_tables, say_caveats
from accumq.cli.simulate import Seed
from accumq.model.queue import Model
from accumq.reporting.tables import ResultView, caveats
from accumq.simulation.options import read_customers, read_seed

if TYPE_CHECKING:
    from accumq.planning.sizing import Capacity
    from accumq.planning.staffing_table import Staffing
    from accumq.planning.tuning import Tuning

TARGETS_MISSED = 1

Free = Annotated[
    list[str] | None,
    typer.Option(
        metavar="WHAT",
        help="What may change: rates, delays, dues, thresholds, constants, none, one constant by its name, or one "
        "class's value as in NAME.priority_rate. Repeat it for several.  [default: rates; dues or constants where the "
        "model has those; none for a staffing table]",
    ),
]
Output = Annotated[str | None, typer.Option("--output", "-o", metavar="FILE", help="Write the resulting model here.")]
Customers = Annotated[str | None, typer.Option(metavar="N", help="The customers in each simulation, as in 1e6.")]


@dataclass(frozen=True)
class SharedOptions:
    """The options with which all three commands end."""

    target: options.Targets = None
    method: options.Method = "auto"
    customers: Customers = None
    seed: Seed = 0
    as_json: options.Json = False
    as_csv: options.Csv = False

    def output_format(self) -> str:
        return options.output_format(self.as_json, self.as_csv)

    def solver_keywords(self) -> dict[str, Any]:
        """The keywords that say how to solve, checked under the names of their flags."""
        customers, seed = read_customers(self.customers, "--customers"), read_seed(self.seed, "--seed")
        return {"method": self.method, "customers": customers, "seed": seed}


with_shared_options = options.with_group(SharedOptions)


def entries(model: Model, values: list[str] | None) -> list[str] | None:
    """The entries of an option that names classes. Commas separate them, unless a class has one in its name."""
    return values if not values or any("," in c.name for c in model.classes) else options.listed(values)


def print_and_save(result: "Tuning | Capacity | Staffing", view: ResultView, form: str, output: str | None) -> None:
    """Print the result, write its model to `output`, and exit with TARGETS_MISSED if it is not feasible."""
    # The answer comes first, so that a file that cannot be written does not lose it.
    if form == "json":
        print_json(result.to_dict())
    elif form == "csv":
        print_csv(view.rows())
        say_caveats(result.model.warnings)
    else:
        print_tables([*view.lines(), *caveats(result.model.warnings)], view.tables())
    if output:
        result.save(output)
    if not result.feasible:
        raise typer.Exit(TARGETS_MISSED)
