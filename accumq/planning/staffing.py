"""A staffing table: the fewest servers in each period with which every period meets the targets."""

import contextlib
import functools
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from accumq._arrays import Floats, Integers
from accumq._warnings import collected_warnings, warn
from accumq.algebras.base import exact
from accumq.disciplines.common.discipline import discipline_named
from accumq.disciplines.solve import simulate
from accumq.distributions.result import Solution, model_during, share_who_leave
from accumq.errors import ModelError, NotExactError, UnstableError
from accumq.model.classes import CustomerClass
from accumq.model.fields import probability
from accumq.model.periods import Period
from accumq.model.queue import Model, steady_model
from accumq.model.services import Exponential
from accumq.planning.roster import meets, with_enough, without_spares
from accumq.planning.staffing_table import Staffing
from accumq.planning.trials import Trials
from accumq.planning.tuning.advice import at_the_desk, simple_rule
from accumq.planning.tuning.assessment import baselines, priority_order
from accumq.planning.tuning.search import Options
from accumq.reporting.summary import period_facts
from accumq.reporting.tables import STATIONARY_NOTE
from accumq.reporting.targets import Goal, compliance, goals_of

#: The customers of each run, unless the caller gives a number. Runs that are this many times shorter go first.
_CUSTOMERS, _ROUGH = 10_000_000, 10
#: A change of staff is felt for about this many mean service times.
_MEMORY = 4


def read_shrinkage(value: Any) -> float:
    if (share := probability(value or 0.0, "shrinkage")) == 1:
        raise ModelError("shrinkage of 100% leaves nobody to serve; give less")
    return share


def scheduled(servers: float, shrinkage: float) -> int:
    return math.ceil(Fraction(exact(servers) / (1 - exact(shrinkage))))


def staffing(model: Model, free: Any, options: Options, shrinkage: float) -> Staffing:
    """The model's own priorities are kept, unless something is `free`. That is tuned once, for the busiest period."""
    if options.method == "exact":
        raise NotExactError('a queue with periods has no exact solution; use the method "auto" or "stationary"')
    demand, notes = np.array([period_facts(model, period)["demand"] for period in model.periods]), list[str]()
    if free is not None:
        model, notes = _tuned_for(model, model.periods[int(demand.argmax())], free, options)
    start = _stationary_table(model, options)
    table, runs, customers = start, None, options.customers or _CUSTOMERS
    for length in () if options.method == "stationary" else (customers // _ROUGH or 1, customers):
        runs = _Runs(model, length, options)
        if table is not None and (table := with_enough(table, runs.slacks, demand)) is not None:
            table = without_spares(table, runs.slacks, _spacing(model))
    return _result(model, table, start, runs, options, shrinkage, notes)


def _alone(model: Model, period: Period) -> Model:
    staffed = _with_table(model, np.ones(len(model.periods), dtype=int))
    return steady_model(model_during(staffed, period.replace(servers=1), steady_model(staffed)))


def _tuned_for(model: Model, period: Period, free: Any, options: Options) -> tuple[Model, list[str]]:
    trials = Trials(_alone(model, period), "servers", free, _for_steady_states(options))
    tuning = trials.tuning(trials.limit(0.0) or trials.easiest)
    best = tuning.model
    classes = [
        c.replace(arrival_rate=own.arrival_rate, target=own.target)
        for c, own in zip(best.classes, model.classes, strict=True)
    ]
    note = f"The priorities are tuned for the busiest period, {period.name}."
    return best.replace(classes=classes, periods=model.periods, servers=model.servers), [note] * bool(tuning._free)


def _for_steady_states(options: Options, method: str = "auto") -> Options:
    return Options(method, options.customers, options.seed, options.progress)


def _stationary_table(model: Model, options: Options) -> Integers | None:
    """The fewest servers for each period's own steady state, or None if no number will do."""
    is_only_a_start = options.method != "stationary"
    steady = _for_steady_states(options, "exact" if is_only_a_start else "auto")

    @functools.cache
    def fewest(own: Model) -> float | None:
        if not own.load:
            return 0
        if not any(customer.target for customer in own.classes):
            return int(own.load) + 1
        if any(_asks_for_all(customer) for customer in own.classes):
            return None
        try:
            with collected_warnings() if is_only_a_start else contextlib.nullcontext():
                return Trials(own, "servers", "none", steady).limit(0.0)
        except NotExactError:
            return Trials(_simplified(own), "servers", "none", steady).limit(0.0)

    found = [fewest(_alone(model, period)) for period in model.periods]
    options.count(steady.tried)
    return None if None in found else np.array(found, dtype=int)


def _asks_for_all(customer: CustomerClass) -> bool:
    """Whether the target allows nobody to be late or to leave, which no staff can promise with random arrivals."""
    return customer.target is not None and (customer.target.fraction == 1 or customer.target.abandonment == 0)


def _simplified(model: Model) -> Model:
    """A queue with the same load that is solved exactly. It only has to be a start."""
    service = Exponential(model.load / sum(customer.arrival_rate or 0.0 for customer in model.classes))
    classes = [
        CustomerClass(
            c.name, c.arrival_rate, service, target=c.target, patience=c.patience and Exponential(c.patience.mean)
        )
        for c in model.classes
    ]
    return Model("fcfs", tuple(classes))


def _spacing(model: Model) -> int:
    longest = max(customer.service.mean for customer in model.classes if customer.service)
    reach = _MEMORY * longest + max(customer.target.within for customer in model.classes if customer.target)
    return 1 + 3 * math.ceil(reach / float(np.median([period.length for period in model.periods])))


def _with_table(model: Model, table: Sequence[int] | Integers) -> Model:
    periods = [period.replace(servers=int(servers)) for period, servers in zip(model.periods, table, strict=True)]
    return model.replace(periods=periods, servers=1)


def _targets_by_period(solution: Solution) -> list[dict[str, dict[str, Any]]]:
    def judged(result: Any) -> dict[str, Any]:
        share, error = result.service_level(result.target.within, return_error=True)
        return compliance(result.target, (float(share), float(error)), share_who_leave(result))

    return [{result.name: judged(result) for result in period if result.target} for period in solution.periods.values()]


class _Runs:
    """Simulations of one length and seed, under many tables."""

    def __init__(self, model: Model, customers: int, options: Options) -> None:
        self._model, self._customers, self._options = model, customers, options
        self._known: dict[bytes, tuple[list[dict[str, dict[str, Any]]], list[str], int] | None] = {}

    def outcome(self, table: Integers) -> tuple[list[dict[str, dict[str, Any]]], list[str], int] | None:
        """Each period's targets, the run's warnings and its length. It is None if the queue is unstable."""
        if (key := table.tobytes()) not in self._known:
            with collected_warnings() as doubts:
                try:
                    run: Any = simulate(
                        _with_table(self._model, table), True, customers=self._customers, seed=self._options.seed
                    )
                    self._known[key] = _targets_by_period(run), doubts, run.customers
                except UnstableError:
                    self._known[key] = None
            self._options.count(1)
        return self._known[key]

    def slacks(self, table: Integers) -> Floats | None:
        if (outcome := self.outcome(table)) is None:
            return None
        goals = ([goal for target in period.values() for goal in goals_of(target)] for period in outcome[0])
        return np.array([min(map(_safe_slack, own), default=math.inf) for own in goals])


def _safe_slack(goal: Goal) -> float:
    """The slack, less half of its error.

    For a rare class no staff could give that margin, so it is at most a quarter of the share who may be late or leave.
    """
    room = goal.wanted if goal.within is None else 1 - goal.wanted
    return math.inf if math.isnan(goal.slack) else goal.slack - min(goal.error / 2, room / 4)


def _result(
    model: Model,
    table: Integers | None,
    start: Integers | None,
    runs: _Runs | None,
    options: Options,
    shrinkage: float,
    notes: list[str],
) -> Staffing:
    method = "stationary" if options.method == "stationary" else "simulation"
    if table is None or start is None:
        return Staffing(model, method, shrinkage, tuple(notes), [])
    model, advice = _with_table(model, table), []
    if runs and (outcome := runs.outcome(table)):
        targets, doubts, customers = outcome
        for doubt in doubts:
            warn(doubt)
        advice = _simple_rule(model, table, customers, options)
        notes.append(
            f"Simulated with the line carried from period to period. Every table was tried on the same {customers:,} "
            "customers, and each target is met with half of its ± to spare."
        )
    else:
        targets = _targets_by_period(model.solve("stationary", customers=options.customers, seed=options.seed))
        notes.append(STATIONARY_NOTE)
    rows = [
        period_facts(model, period)
        | {"scheduled": scheduled(int(servers), shrinkage), "stationary": int(first), "targets": own}
        for period, servers, first, own in zip(model.periods, table, start, targets, strict=True)
    ]
    return Staffing(model, method, shrinkage, (*at_the_desk(model), *notes), rows, tuple(advice))


def _simple_rule(model: Model, table: Integers, customers: int, options: Options) -> list[str]:
    if len(model.classes) == 1 or discipline_named(model.discipline).is_fcfs(model):
        return []
    others = baselines(model)

    def will_do(key: str) -> bool:
        return key in others and meets(_Runs(others[key], customers, options).slacks(table))

    fcfs = will_do("fcfs")
    order = [model.classes[i].name for i in priority_order(model)] if not fcfs and will_do("static") else None
    return simple_rule(fcfs, order, " with as few servers")
