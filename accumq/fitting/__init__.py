"""From a log of customers to a model.

`sheets` and `table` find the cells, and `roles` the columns, by the names in `vocabulary` and a `sample` of the values.
`rows` reads each row's `moments`, `durations`, `outcomes` and `waits`. `reading` keeps or drops the rows, with
`exposure` for the time observed, and gives the `arrivals`. `estimates` builds the model from `families`,
`patience`, `periods` and `servers`. `backtesting` sets a model's waits beside a log's.
"""

import math
import os
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from accumq._arithmetic import own_arithmetic
from accumq.errors import ModelError
from accumq.fitting import estimates, families
from accumq.fitting.arrivals import Arrivals
from accumq.fitting.backtesting import compared
from accumq.fitting.cycles import Cycle
from accumq.fitting.filters import entries
from accumq.fitting.options import reading_options
from accumq.fitting.patience import CHOICES as PATIENCE_CHOICES
from accumq.fitting.reading import Log, Observations
from accumq.fitting.result import Fit
from accumq.model.fields import keyword, spelling, whole_number, within
from accumq.model.servers import server_count
from accumq.model.targets import with_targets

__all__ = ["Fit", "fit"]

_BACKTEST_CUSTOMERS = 1_000_000


@own_arithmetic
def fit(
    log: Any,
    *,
    class_column: str | None = None,
    one_class: bool = False,
    arrival: str | None = None,
    date: str | None = None,
    service: str | None = None,
    start: str | None = None,
    end: str | None = None,
    wait: str | None = None,
    outcome: str | None = None,
    left: str | Iterable[str] | None = None,
    where: str | Iterable[str] = (),
    hours: str | Iterable[str] | None = None,
    weekdays: str | Iterable[str] | None = None,
    count_unserved: bool = False,
    service_type: str = "auto",
    discipline: str = "accumulating",
    servers: float | str = 1,
    order: str | Iterable[str] | None = None,
    time_unit: str | None = None,
    log_unit: str | None = None,
    date_format: str | None = None,
    time_zone: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    patience: bool = False,
    patience_type: str | None = None,
    by: str | Iterable[str] | None = None,
    hold_out: int | None = None,
    targets: str | Iterable[str] = (),
) -> Fit:
    """Fit a model to a log with one row for each customer: a text file, a workbook or a DataFrame.

    Columns with obvious names are found unaided. The keywords are the options of `accumq fit`, which docs/fit.md
    describes, as in `fit("calls.csv", where="outcome=served", hours="8-12", weekdays="mon-fri").model`.
    Each assumption of the model that the log breaks raises a UserWarning.
    """
    options = reading_options(
        class_column=class_column, one_class=one_class, arrival=arrival, date=date, service=service, start=start,
        end=end, wait=wait, outcome=outcome, left=left, where=where, hours=hours, weekdays=weekdays,
        count_unserved=count_unserved, time_unit=time_unit, log_unit=log_unit, date_format=date_format,
        time_zone=time_zone, decimal=decimal, sheet=sheet, encoding=encoding,
    )  # fmt: skip
    service_type = keyword(service_type, "--service-type", families.CHOICES)
    if patience or patience_type:
        usual = families.COMMON if service_type == families.COMMON else "auto"
        patience_type = keyword(patience_type or usual, "--patience-type", PATIENCE_CHOICES)
    cycle = None if by is None else Cycle.by(by)
    choices = estimates.Choices(
        service_type,
        keyword(discipline, "--discipline", estimates.DISCIPLINES),
        None if spelling(servers, "-") == "auto" else server_count(servers, "--servers"),
        entries(order),
        patience_type,
        cycle,
    )
    held = None if hold_out is None else whole_number(hold_out, "--hold-out", least=0, most=100_000)
    options = replace(options, keeps_leavers=bool(patience_type))
    if cycle:
        options = replace(options, by_hour=cycle.divides_days, by_weekday=cycle.is_weekly)
    source = os.fspath(log) if isinstance(log, str | os.PathLike) else "the log"
    with within(source):
        # The log's cells are let go before the simulations, which need memory of their own.
        seen, tested = _observed(Log(log, options), held)
        result = estimates.estimate(seen, name := os.path.basename(source), choices)
        if tested.has_waits:
            which = f"the last {held:,} day{'s' * (held != 1)} of {name}, held out" if held else name
            result = _with_backtest(result, tested, which)
    result = replace(result, model=with_targets(result.model, targets))
    for message in result.warnings:
        warnings.warn(message, stacklevel=3)
    return result


def _observed(log: Log, held: int | None) -> tuple[Observations, Arrivals]:
    """What to fit, and what to test that on: the last `held` days, which are kept from the fit, or else the same."""
    seen = tested = log.observe()
    if held:
        seen.arrivals.require_waits("--hold-out")
        days = np.unique(seen.arrivals.days)
        if seen.arrivals.clock_kind == "elapsed" or held >= len(days):
            count = "no dates" if seen.arrivals.clock_kind == "elapsed" else f"only {len(days):,} day(s)"
            raise ModelError(f"--hold-out {held:,} would leave nothing to fit, as the rows in use have {count}")
        seen, tested = log.observe((-math.inf, days[-held])), log.observe((days[-held], math.inf), keeps_leavers=True)
    return seen, tested.arrivals


def _with_backtest(result: Fit, arrivals: Arrivals, source: str) -> Fit:
    try:
        backtest = compared(result.model, arrivals, source, customers=_BACKTEST_CUSTOMERS)
    except ModelError as why:
        return replace(result, _notes=(*result._notes, f"There is no back-test, because {why}."))
    doubts = [f"as fitted, {backtest.verdict[0].lower()}{backtest.verdict[1:-1]}"] * (
        backtest.agreement in ("rough", "poor")
    )
    return replace(result, model=estimates.with_warnings(result.model, doubts), backtest=backtest)
