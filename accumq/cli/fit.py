"""`accumq fit`"""

import sys
from typing import Annotated

import typer

from accumq.cli import options
from accumq.cli.choices import FITTED_DISCIPLINES
from accumq.cli.destination import check_destination, is_same_file
from accumq.cli.logs import LogFile, LogOptions, opened
from accumq.cli.options import option
from accumq.cli.output import print_csv, print_json, print_tables, say
from accumq.errors import ModelError


@options.with_group(LogOptions)
def command(
    reading: LogOptions,
    log: LogFile,
    output: Annotated[
        str | None, option("FILE", "Write the model here, and print a summary.", "--output", "-o")
    ] = None,
    count_unserved: Annotated[
        bool, typer.Option("--count-unserved", help="Count customers who left unserved in the arrival rates.")
    ] = False,
    service_type: Annotated[
        str,
        option(
            "TYPE",
            "auto (the default) picks the best. Or a type such as gamma; empirical, to keep the samples; "
            "or common-exponential, with which several servers are solved exactly.",
        ),
    ] = "auto",
    discipline: Annotated[str, option("NAME", f"{FITTED_DISCIPLINES}.  [default: accumulating]")] = "accumulating",
    servers: Annotated[str, option("N", "The number of servers, or auto to find it from the waits.")] = "1",
    patience: Annotated[
        bool, typer.Option("--patience", help="Fit how long customers wait before they leave.")
    ] = False,
    patience_type: Annotated[
        str | None, option("TYPE", "auto (the default), exponential, gamma, weibull, lognormal or common-exponential.")
    ] = None,
    by: Annotated[str | None, option("PERIOD", "Fit a schedule: by hour, by 30min, or by weekday,hour.")] = None,
    hold_out: Annotated[
        int | None, option("DAYS", "Keep the last days from the fit, and test the model on them.")
    ] = None,
    target: options.Targets = None,
    order: Annotated[list[str] | None, option("CLASSES", "List these classes first, as in high,low.")] = None,
    time_unit: Annotated[str | None, option("UNIT", "The model's unit: seconds, minutes, hours or days.")] = None,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
) -> None:
    """A commented model file from a log of customers. It finds the columns by their names and values."""
    from accumq.fitting import fit
    from accumq.fitting.result import FitView

    form = options.output_format(as_json, as_csv)
    if output and is_same_file(output, log):
        raise ModelError("--output is the log itself, which would be lost; name another file")
    if output:
        check_destination(output, log, "--output")
    result = fit(
        opened(log), **vars(reading), count_unserved=count_unserved, service_type=service_type, discipline=discipline,
        servers=servers, order=order, time_unit=time_unit, patience=patience, patience_type=patience_type, by=by,
        hold_out=hold_out, targets=target or (),
    )  # fmt: skip
    if output:
        result.save(output)
    view = FitView(result)
    if form == "json":
        print_json(result.to_dict())
    elif form == "csv":
        print_csv(view.rows())
    elif output:
        print_tables(view.lines(), view.tables())
    else:
        # A model file is UTF-8 whatever the terminal's encoding is.
        sys.stdout.flush()
        sys.stdout.buffer.write(result.to_toml().encode())
        sys.stdout.buffer.flush()
    if form == "csv" or (form == "table" and not output and not sys.stdout.isatty()):
        if result.dropped:
            say("dropped rows: " + "; ".join(f"{count:,} {reason}" for reason, count in result.dropped.items()))
        if result.backtest:
            say(result.backtest.verdict)
