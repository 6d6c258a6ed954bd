"""`accumq solve`"""

from typing import Annotated

import typer

from accumq.cli import options
from accumq.cli.destination import check_destination
from accumq.cli.output import print_summary, progress_bar
from accumq.cli.simulate import Customers, Precision, Seed, run_options
from accumq.distributions.distribution import DEFAULT_TOLERANCE
from accumq.model.fields import number


def command(
    file: options.ModelFile,
    at: options.At = None,
    quantiles: options.Quantiles = None,
    method: Annotated[
        str, typer.Option(help="auto, exact, simulation, stationary (each period by itself) or lattice.")
    ] = "auto",
    tol: options.Tolerance = DEFAULT_TOLERANCE,
    customers: Customers = None,
    seed: Seed = 0,
    precision: Precision = None,
    report: Annotated[
        str | None, typer.Option(metavar="FILE", help="Also write one HTML page with the model, tables and plots.")
    ] = None,
    target: options.Targets = None,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
) -> None:
    """Each class's wait, and whether its target is met. It is simulated where nothing exact is known."""
    form = options.output_format(as_json, as_csv)
    times, levels, tol = options.times(at), options.levels(quantiles), number(tol, "--tol", positive=True)
    run = run_options(customers, seed, precision)
    if report is not None:
        check_destination(report, file, "--report")
    model = options.read_model(file, target)
    with progress_bar("Solving") as progress:
        solution = model.solve(method, **run, at=times, progress=progress)
        summary = solution.to_dict(times, levels, tol)
    print_summary(summary, form)
    if report is not None:
        from accumq.cli.report import write_report

        write_report(report, solution, summary, file)
