"""`accumq simulate`"""

from typing import Annotated, Any

import typer

from accumq.cli import options
from accumq.cli.output import print_csv, print_json, print_summary, print_tables, progress_bar
from accumq.errors import NotExactError
from accumq.simulation.options import read_customers, read_precision, read_seed, read_threads

Customers = Annotated[
    str | None,
    typer.Option(metavar="N", help="How many customers to simulate, as in 1e7. With --precision it is a limit."),
]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same simulated figures.")]
Precision = Annotated[
    str | None,
    typer.Option(metavar="SHARE", help="Simulate until each mean wait is known to this share of itself, as in 1%."),
]


def run_options(customers: str | None, seed: int, precision: str | None) -> dict[str, Any]:
    """The keywords for `Model.simulate`, checked under the names of their flags."""
    return {
        "customers": read_customers(customers, "--customers"),
        "seed": read_seed(seed, "--seed"),
        "precision": read_precision(precision, "--precision"),
    }


def command(
    file: options.ModelFile,
    customers: Customers = None,
    seed: Seed = 0,
    precision: Precision = None,
    threads: Annotated[
        int | None, typer.Option(metavar="N", help="It changes the speed only.  [default: one for each core]")
    ] = None,
    compare: Annotated[
        bool,
        typer.Option(
            "--compare", help="Put the exact figures beside the simulated, or with periods the stationary ones."
        ),
    ] = False,
    at: options.At = None,
    quantiles: options.Quantiles = None,
    target: options.Targets = None,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
) -> None:
    """Estimate each class's wait by simulation, with 95% intervals."""
    from accumq.reporting.comparison import comparison_rows, comparison_tables

    form = options.output_format(as_json, as_csv)
    times, levels = options.times(at), options.levels(quantiles)
    run = run_options(customers, seed, precision) | {"threads": read_threads(threads, "--threads")}
    model = options.read_model(file, target)
    method = "stationary" if model.periods else "exact"
    try:
        # The exact side comes first, so that a refusal does not waste a long run.
        with progress_bar("Solving") as progress:
            exact = model.solve(method, progress=progress).to_dict(times, levels) if compare else None
    except NotExactError as reason:
        raise NotExactError(f"--compare has nothing to compare with, so leave it out: {reason}") from None
    with progress_bar("Simulating") as progress:
        simulated = model.simulate(**run, at=times, progress=progress).to_dict(times, levels)
    if exact is None:
        print_summary(simulated, form)
    elif form == "json":
        print_json(simulated | {method: exact, "comparison": comparison_rows(exact, simulated)})
    elif form == "csv":
        print_csv(comparison_rows(exact, simulated))
    else:
        print_tables(*comparison_tables(exact, simulated))
