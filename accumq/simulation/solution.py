"""A finished run as a Solution."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from accumq._arrays import Floats
from accumq.distributions.result import TIME_TO_SERVICE, ByPeriod, ClassResult, Makers, SolutionWithRun, model_during
from accumq.model.queue import Model, pool_of
from accumq.simulation.distribution import Tail, Unobserved, ratio
from accumq.simulation.histograms import Histograms
from accumq.simulation.kernels import records
from accumq.simulation.limits import SecondMoments
from accumq.simulation.run import REPLICATIONS, Run

_SERIES = ("wait", "flow", "residence", "gross_service")
_WHOLE_CYCLE = slice(None)
#: A smaller share of the second moment of service is lost in the ordinary intervals.
_LEAST_UNSEEN = 0.03


class SimulatedSolution(SolutionWithRun):
    def __init__(self, run: Run, seed: int, model: Model, busy: tuple[float, float], classes: list[Makers]) -> None:
        self.customers, self.seed, self.warm_up = run.customers, seed, run.warm_up * REPLICATIONS
        self.errors = {"utilization": busy[1]}
        super().__init__(model, "simulation", busy[0], list(map(ClassResult, model.classes, classes)))


def simulated_solution(run: Run, seed: int, indices: list[float], squares: SecondMoments) -> SimulatedSolution:
    """The solution that a finished run gives.

    `indices` are the orders from which the moments of each class's gross service time are infinite.
    """
    inputs, histograms, model = run.inputs, Histograms(run), run.inputs.scheduled
    if inputs.blocking:
        indices = [min(indices[0], (model.first_service or inputs.services[0]).outline.tail_index)]
    moments = np.array([squares.rates, squares.unseen(run.customers * inputs.gap)])
    tails = [_tails(run, histograms, position, indices, moments) for position in range(len(model.classes))]

    def solution(model: Model, periods: slice, busy: tuple[float, float]) -> SimulatedSolution:
        classes = [_class_makers(run, histograms, periods, position, own) for position, own in enumerate(tails)]
        return SimulatedSolution(run, seed, model, busy, classes)

    whole = solution(model, _WHOLE_CYCLE, utilization(run))
    whole.periods = ByPeriod(
        {
            period.name: solution(model_during(model, period, inputs.model), slice(i, i + 1), _utilization_in(run, i))
            for i, period in enumerate(model.periods)
        }
    )
    if inputs.blocking:
        _add_blocking(whole, histograms, inputs.series_per_class, indices[0])
    return whole


def _add_blocking(solution: SimulatedSolution, histograms: Histograms, first: int, index: float) -> None:
    def maker(series: int, tail: Tail) -> Callable[[], Any]:
        return partial(histograms.distribution, [first + series], tail)

    share, solution.errors["blocking_probability"] = maker(records.BLOCKED, Tail())().sf(0, return_error=True)
    solution._makers["blocking_probability"] = partial(float, share)
    solution._makers["busy_period"] = maker(records.BUSY_PERIOD, Tail(index))
    if solution.model.threshold_rate is not None:
        solution._makers["overall_wait"] = maker(records.OVERALL_WAIT, Tail(index - 1))


def utilization(run: Run) -> tuple[float, float]:
    """The share of the servers' capacity that is used, and its half-width. The offered part needs no estimate."""
    inputs, model = run.inputs, run.inputs.model
    if not (inputs.blocking or inputs.restarts or inputs.impatient) or model.load == 0:
        return model.load, 0.0
    if not run.elapsed.any():
        return model.load, float("inf")
    value, error = ratio(run.work / inputs.capacity, run.elapsed)
    value = float(value) + (0.0 if inputs.blocking else model.load)
    # Only services that outlast their period can take it above 1.
    return min(value, 1.0) if inputs.impatient and not inputs.scheduled.periods else value, float(error)


def _utilization_in(run: Run, position: int) -> tuple[float, float]:
    model, lengths = run.inputs.scheduled, run.inputs.periods["length"]
    if not (capacity := pool_of(model, model.periods[position]).capacity):
        return math.nan, math.nan
    value, error = ratio(run.worked[:, position] / capacity, run.elapsed * lengths[position] / lengths.sum())
    return float(value), float(error)


def _tails(run: Run, histograms: Histograms, position: int, indices: list[float], moments: Floats) -> dict[str, Tail]:
    inputs, model = run.inputs, run.inputs.model
    offsets, patience = inputs.kinds["offset"], model.classes[position].patience
    # A class that always preempts another never waits for it.
    felt = np.flatnonzero(offsets >= offsets[position]) if model.preemption != "none" else range(len(indices))
    shared = min((indices[k] for k in felt if model.classes[k].arrival_rate), default=float("inf"))
    own, certain = indices[position], inputs.is_single and not inputs.interrupts and not inputs.blocking
    unseen = _unseen_wait(run, histograms, position, *moments[:, felt].sum(axis=1))
    # A wait includes the rest of a service in progress, whose tail is one order heavier than a whole service's.
    offered = Tail(shared - 1, certain, unseen)
    wait = Tail(max(shared - 1, patience.outline.tail_index)) if patience else offered
    return {
        "offered_wait": offered,
        "wait": wait,
        "flow": Tail(min(wait.index, own, shared if inputs.interrupts else own), certain, wait.unseen),
        "residence": Tail(min(shared, own) if inputs.interrupts else own, certain),
        "gross_service": Tail(own, certain),
    }


def _unseen_wait(run: Run, histograms: Histograms, position: int, second_moment: float, unseen: float) -> float:
    """How much of a class's mean wait the run is likely to lack, because it met none of the longest services."""
    # With a server to spare, no single service holds up the line.
    if run.inputs.capacity * (1 - run.inputs.model.load) > 1 or unseen <= _LEAST_UNSEEN * second_moment:
        return 0.0
    mean = histograms.mean_of(histograms.rows(_WHOLE_CYCLE, position, [records.WAIT]))
    return float(mean * unseen / max(second_moment - unseen, 1e-9 * unseen))


def _class_makers(run: Run, histograms: Histograms, periods: slice, position: int, tails: dict[str, Tail]) -> Makers:
    inputs = run.inputs

    def maker(name: str, *series: int) -> Callable[[], Any]:
        return partial(histograms.distribution, histograms.rows(periods, position, series), tails[name])

    makers = {name: maker(name, series) for series, name in enumerate(_SERIES[: 3 + inputs.interrupts])}
    if not inputs.interrupts:
        makers["gross_service"] = makers["residence"]
    elif inputs.kinds["probe"][position]:
        reason = (
            f"{inputs.model.classes[position].title} has arrival_rate 0, and under preemption a simulation can give "
            "only its wait; for more, give it a small rate"
        )
        makers |= dict.fromkeys(_SERIES[1:], partial(Unobserved, reason))
    if inputs.impatient:
        makers |= {"wait": maker("wait", records.WAIT, records.LEFT), "served_wait": makers["wait"]}
        makers["offered_wait"] = partial(histograms.offered_wait, periods, position, tails["offered_wait"])
        makers[TIME_TO_SERVICE] = partial(histograms.time_to_service, periods, position)
    return makers
