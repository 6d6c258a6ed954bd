"""`sweep`: a grid or a table of settings to a tidy table."""

import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd

from accumq._warnings import warn
from accumq.distributions.distribution import DEFAULT_TOLERANCE
from accumq.errors import ModelError
from accumq.model.fields import number, probability, times_at
from accumq.model.queue import Model, has_patience
from accumq.planning.evaluation import Figures, Progress, Request, read_method, subjects
from accumq.planning.own import swept
from accumq.planning.sweeping import chunks
from accumq.planning.sweeping.journal import Journal, mark_of
from accumq.planning.sweeping.settings import SweepSettings
from accumq.simulation.options import read_customers, read_seed


def sweep(
    model: Model | Any,
    grid: Mapping[str, Any] | None = None,
    *,
    table: Any = None,
    at: Sequence[float] = (),
    quantiles: Sequence[float] = (),
    means: bool = True,
    tol: float = DEFAULT_TOLERANCE,
    method: str = "auto",
    customers: int | None = None,
    seed: int = 0,
    output: "str | os.PathLike[str] | None" = None,
    resume: bool = False,
    overwrite: bool = False,
    executor: Any = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Each class's wait and target at many settings, with a row for each setting and class.

    `grid` maps parameters such as "volume" or "urgent.priority_rate" to their values, and every combination is a
    setting. `table` lists settings one by one: a DataFrame, a list of dictionaries, or a CSV file. With `output`, rows
    go to that CSV file as they are found, and `resume` goes on from where it ends. `executor` is any
    concurrent.futures executor, or a Dask client. docs/planning.md describes the parameters and the columns.
    A `Derivation` may stand for the model; see docs/own-transforms.md.
    """
    if grid is not None and not isinstance(grid, Mapping):
        raise ModelError('the grid must be a dictionary such as {"volume": [0.8, 1]}; pass rows of settings as table=')
    model, grid = swept(model, grid)
    if (resume or overwrite) and output is None:
        raise ModelError(f"{'resume' if resume else 'overwrite'} needs an output file; name one")
    if resume and overwrite:
        raise ModelError("resume and overwrite exclude each other; keep one")
    request = Request(
        bool(means),
        tuple(dict.fromkeys(times_at(at, model.time_unit))),
        tuple(dict.fromkeys(probability(q, "a quantile") for q in np.atleast_1d(quantiles))),
        number(tol, "tol", positive=True),
        read_method(method),
        read_customers(customers),
        read_seed(seed) or 0,
    )
    settings, executor, names = SweepSettings(model, grid or {}, table), chunks.as_executor(executor), subjects(model)
    targets = any(c.target for c in model.classes) or any(named.path[0] == "target" for named in settings.parameters)

    def rows_of(start: int, figures: Figures) -> pd.DataFrame:
        columns = _setting_columns(settings, names, start, len(figures.status)) | _figure_columns(
            figures, request, targets, has_patience(model)
        )
        return pd.DataFrame(columns, copy=False).astype(dict.fromkeys(["class", "status", "method", "note"], "str"))

    known, journal = rows_of(0, Figures(0, len(names), request)), None
    if output is not None:
        mark = mark_of([model.to_toml(), repr(request), *settings.shown, *settings.shown.values()])
        journal = Journal(output, mark, known, len(names))
        known = journal.open(resume=resume, overwrite=overwrite)
        # Text was made safe for spreadsheets on its way to the file.
        known = known.assign(**_setting_columns(settings, names, 0, len(known) // len(names)))
    parts, done, report = [known] if len(known) else [], len(known) // len(names), progress or (lambda *_: None)
    report(done, settings.count)
    with closing(chunks.run((model, settings.parameters, request), settings.columns, done, executor)) as results:
        for figures in results:
            parts.append(rows_of(done, figures))
            if journal is not None:
                journal.append(parts[-1])
            done += len(figures.status)
            report(done, settings.count)
    result = pd.concat(parts, ignore_index=True)
    if len(doubts := result["note"][result["status"] == "inaccurate"]):
        warn(f"{len(doubts) // len(names):,} setting(s) have the status inaccurate. The first: {doubts.iloc[0]}")
    return result


def _setting_columns(settings: SweepSettings, names: list[str], start: int, count: int) -> dict[str, Any]:
    numbers = np.repeat(np.arange(start, start + count), len(names))
    values = {name: column[numbers] for name, column in settings.shown.items()}
    return {"setting": numbers, **values, "class": np.tile(np.array(names, dtype=object), count)}


def _figure_columns(figures: Figures, request: Request, targets: bool, leaving: bool) -> dict[str, Any]:
    """The columns have the names that `solve --csv` gives them."""
    classes = figures.within.shape[1]
    shared = {"status": figures.status, "method": figures.methods, "utilization": figures.utilization}
    columns: dict[str, Any] = {name: np.repeat(values, classes) for name, values in shared.items()}
    estimates = {"wait_mean": figures.means} if request.means else {}
    estimates |= {f"wait_quantile_{q:.15g}": figures.quantiles[..., i] for i, q in enumerate(request.quantiles)}
    estimates |= {f"wait_sf_{t:.15g}": figures.tails[..., i] for i, t in enumerate(request.at)}
    for name, (values, errors) in estimates.items():
        columns |= {name: values.ravel(), f"{name}_error": errors.ravel()}
    if leaving:
        columns |= {
            "abandonment_probability": figures.leaving[0].ravel(),
            "abandonment_error": figures.leaving[1].ravel(),
        }
    if targets:
        fraction, (achieved, error) = figures.fraction.ravel(), (part.ravel() for part in figures.achieved)
        columns |= {"target_within": figures.within.ravel(), "target_fraction": fraction}
        # A target without a figure is not met, so that `.all()` never passes an unstable setting.
        most_leaving = figures.most_leaving.ravel()
        met = pd.arrays.BooleanArray(figures.slack[0].ravel() >= 0, np.isnan(fraction) & np.isnan(most_leaving))
        columns |= {"target_abandonment": most_leaving} if leaving else {}
        columns |= {"target_achieved": achieved, "target_error": error, "target_met": met}
    return columns | {"note": np.repeat(figures.notes, classes)}
