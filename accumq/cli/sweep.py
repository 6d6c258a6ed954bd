"""`accumq sweep`"""

import math
import sys
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from accumq.cli import options
from accumq.cli.destination import is_same_file
from accumq.cli.output import print_json, print_tables, progress_bar, say, say_caveats
from accumq.cli.planning import SharedOptions, with_shared_options
from accumq.distributions.distribution import DEFAULT_TOLERANCE
from accumq.errors import ModelError
from accumq.model.fields import number, probability, shown, whole_number, within
from accumq.reporting.tables import STATIONARY_NOTE, WHOLE_CYCLE_NOTE, Table, figure, percent
from accumq.reporting.targets import Goal

if TYPE_CHECKING:
    import pandas as pd

_MOST_VALUES = 10_000_000
_MOST_SHOWN = 2000


def read_grid(entries: list[str] | None) -> dict[str, Any]:
    grid = {}
    for entry in entries or ():
        name, equals, values = (part.strip() for part in entry.rpartition("="))
        with within(f"--vary {shown(entry)}"):
            if not equals or name in grid:
                raise ModelError("give NAME=VALUES once for a parameter, as in volume=0.8,1,1.2 or volume=0.5:1.2:8")
            grid[name] = _spaced(values.split(":")) if ":" in values else options.listed([values])
    return grid


def _spaced(parts: list[str]) -> Any:
    geometric = len(parts) == 4 and parts[3].strip().lower() == "log"
    if len(parts) != 3 + geometric:
        raise ModelError("a range is FIRST:LAST:COUNT, with :log after it for equal ratios")
    first, last = (number(part, "an end of the range", positive=geometric) for part in parts[:2])
    count = whole_number(parts[2], "the COUNT in FIRST:LAST:COUNT", least=2, most=_MOST_VALUES)
    values = (np.geomspace if geometric else np.linspace)(first, last, count)
    return np.array([float(f"{value:.14g}") for value in values])  # 0.3 rather than 0.30000000000000004


def _goals(row: dict[Any, Any]) -> list[Goal]:
    """The parts of a row's target that have a figure."""
    goals = [Goal(row["target_within"], row["target_fraction"], row["target_achieved"], row["target_error"])]
    if "target_abandonment" in row:
        goals.append(Goal(None, row["target_abandonment"], row["abandonment_probability"], row["abandonment_error"]))
    return [goal for goal in goals if not math.isnan(goal.slack)]


def _table(rows: "pd.DataFrame") -> Table:
    """The sweep as a table for people. Errors show in the digits, or as the intervals of a simulation."""
    settings = list(rows.columns[1 : rows.columns.get_loc("class")])
    estimates = [name for name in rows.columns[len(settings) + 1 :] if f"{name}_error" in rows.columns]
    targets, leaving, lines = "target_met" in rows.columns, "abandonment_probability" in rows.columns, []
    for row in rows.to_dict("records"):
        simulated, solved = row["method"] == "simulation", bool(row["method"])
        line = [
            row["class"],
            *(f"{row[name]:.6g}" if isinstance(row[name], float) else str(row[name]) for name in settings),
        ]
        line.append(figure(row["utilization"], digits=4))
        line += [figure(row[name], row[f"{name}_error"], interval=simulated) * solved for name in estimates]
        verdicts = {goal.verdict for goal in _goals(row)} if targets and solved else set()
        if targets:
            has_wait = verdicts and not math.isnan(row["target_fraction"])
            line.append(percent(row["target_achieved"], row["target_error"], interval=simulated) if has_wait else "")
        if leaving:
            line.append(percent(row["abandonment_probability"], row["abandonment_error"], interval=simulated) * solved)
        is_close = "too close to call" in verdicts and "missed" not in verdicts
        verdict = "" if not verdicts else "too close to call" if is_close else "met" if row["target_met"] else "missed"
        lines.append([*line, ", ".join(word for word in (verdict, row["status"]) if word not in ("", "ok"))])
    titles = [name.replace("wait_mean", "mean wait").replace("wait_quantile_", "quantile ") for name in estimates]
    titles = [f"P(wait > {name.removeprefix('wait_sf_')})" if name.startswith("wait_sf_") else name for name in titles]
    titles += ["achieved"] * targets + ["leave"] * leaving
    return Table("Sweep", ["class", *settings, "utilization", *titles, "result"], lines)


def _summary(rows: "pd.DataFrame", has_periods: bool) -> list[str]:
    settings = rows.drop_duplicates("setting")
    counts = [f"{count:,} {status}" for status, count in settings["status"].value_counts().items() if status != "ok"]
    if simulated := (settings["method"] == "simulation").sum():
        counts.append(f"{simulated:,} simulated, with 95% intervals")
    if "target_met" in rows.columns:
        counts.insert(0, f"{rows.groupby('setting')['target_met'].all().sum():,} with every target met")
    lines = [f"{len(settings):,} setting(s){': ' * bool(counts)}{'; '.join(counts)}."]
    lines += [WHOLE_CYCLE_NOTE] * (has_periods and "target_met" in rows.columns)
    lines += [STATIONARY_NOTE] * bool((settings["method"] == "stationary").any())
    refused = settings[settings["status"].isin(["invalid", "not exact"])].drop_duplicates("status")
    return lines + [f"The first that is {row['status']}: {row['note']}." for row in refused.to_dict("records")]


@with_shared_options
def command(
    shared: SharedOptions,
    file: options.ModelFile,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUES",
            help="A parameter such as volume, servers or CLASS.priority_rate, with a list 1,2,5 or a range "
            "FIRST:LAST:COUNT[:log]. Repeat it for a grid.",
        ),
    ] = None,
    table: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="CSV or a workbook, with a column for each parameter, a row a setting."),
    ] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a --table workbook.")] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The code page of --table, as in cp1251.")
    ] = None,
    at: options.At = None,
    quantiles: Annotated[
        list[str] | None, typer.Option(metavar="LEVELS", help="Also give these quantiles, which is much slower.")
    ] = None,
    means: Annotated[bool, typer.Option(help="Give the mean waits.")] = True,
    output: Annotated[
        str | None, typer.Option("--output", "-o", metavar="FILE", help="Write CSV here, as the rows are found.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from where --output ends.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Start again, even if --output exists.")] = False,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Share the work among this many processes.")] = None,
    dask: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask scheduler there, or on a new one: local.")
    ] = None,
    tol: options.Tolerance = DEFAULT_TOLERANCE,
) -> None:
    """Each class's wait and target over a grid or a table of settings."""
    form, how = shared.output_format(), shared.solver_keywords()
    grid, levels = read_grid(vary), [probability(entry, "--quantiles") for entry in options.listed(quantiles)]
    if not grid and table is None:
        raise ModelError("there is nothing to vary; add --vary, as in --vary volume=0.8,1,1.2, or --table")
    if table is None and (sheet or encoding):
        raise ModelError("--sheet and --encoding describe a --table; add one, or remove them")
    for source in (file, table):
        if output and source and is_same_file(output, source):
            raise ModelError(f"--output is {source} itself, which would be lost; name another file")
    model = options.read_model(file, shared.target)

    from accumq.cli.executors import chosen_executor
    from accumq.planning.sweeping import sweep
    from accumq.planning.sweeping.journal import as_csv as csv_text
    from accumq.planning.sweeping.settings import read_settings

    say_caveats(model.warnings)
    listed = None if table is None else read_settings(model, table, sheet, encoding)
    with chosen_executor(workers, dask) as executor, progress_bar("Sweeping") as progress:
        rows = sweep(
            model, grid, table=listed, at=options.times(at), quantiles=levels, means=means, tol=tol, output=output,
            resume=resume, overwrite=overwrite, executor=executor, progress=progress, **how,
        )  # fmt: skip
    if form == "json":
        print_json(rows.to_dict("records"))
    elif form == "csv":
        sys.stdout.write(csv_text(rows))
    elif output:
        print_tables([*_summary(rows, bool(model.periods)), f"Wrote {len(rows):,} rows to {output}."], [])
    else:
        print_tables(_summary(rows, bool(model.periods)), [_table(rows[:_MOST_SHOWN])])
        if len(rows) > _MOST_SHOWN:
            say(f"Only the first {_MOST_SHOWN:,} of {len(rows):,} rows are shown; --csv or --output gives them all.")
