"""`accumq backtest`"""

from typing import Annotated

from accumq.cli import options
from accumq.cli.destination import check_destination
from accumq.cli.logs import LogFile, LogOptions, opened
from accumq.cli.options import option
from accumq.cli.output import print_csv, print_json, print_tables
from accumq.cli.pictures import picture, picture_format
from accumq.cli.simulate import Seed, run_options
from accumq.errors import ModelError


@options.with_group(LogOptions)
def command(
    reading: LogOptions,
    file: options.ModelFile,
    log: LogFile,
    at: Annotated[
        list[str] | None, option("TIMES", "Compare the shares who wait longer than these.  [default: four round times]")
    ] = None,
    plot: Annotated[str | None, option("FILE", "Also draw it, into a .png, .svg or .pdf file.")] = None,
    method: options.Method = "auto",
    customers: Annotated[str | None, option("N", "How many customers to simulate, as in 1e7.")] = None,
    seed: Seed = 0,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
) -> None:
    """A model's waits beside those of a log. It says how well they agree, by class and by period."""
    from accumq.fitting.backtest_result import BacktestView
    from accumq.fitting.backtesting import backtest

    form, run = options.output_format(as_json, as_csv), run_options(customers, seed, None)
    if file == log == "-":
        raise ModelError("only one of the model and the log can come from standard input")
    drawn_as = plot and picture_format(plot, "--plot")
    for source in (file, log) if plot else ():
        check_destination(plot or "", source, "--plot")
    model, times = options.read_model(file), options.times(at) or None
    result = backtest(
        model, opened(log), at=times, method=method, customers=run["customers"], seed=seed, **vars(reading)
    )
    view = BacktestView(result)
    if form == "json":
        print_json(result.to_dict())
    elif form == "csv":
        print_csv(view.rows())
    else:
        print_tables(view.lines(), view.tables())
    if plot and drawn_as:
        with picture(plot, drawn_as) as ax:
            result.plot(ax)
