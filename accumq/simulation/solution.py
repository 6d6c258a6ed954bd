"""A finished run as a Solution."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from accumq._arrays import Floats
from accumq.distributions.distribution import Distribution
from accumq.distributions.result import ClassResult, SolutionWithRun
from accumq.simulation.distribution import BiasedDistribution, SimulatedDistribution, Tail, Unobserved, ratio
from accumq.simulation.kernels import records
from accumq.simulation.kernels.tally import SUM
from accumq.simulation.limits import SecondMoments
from accumq.simulation.run import REPLICATIONS, Run

_SERIES = ("wait", "flow", "residence", "gross_service")
#: A smaller share of the second moment of service is lost in the ordinary intervals.
_LEAST_UNSEEN = 0.03


class SimulatedSolution(SolutionWithRun):
    def __init__(self, run: Run, seed: int, indices: list[float], squares: SecondMoments) -> None:
        self.customers, self.seed, self.warm_up = run.customers, seed, run.warm_up * REPLICATIONS
        model = run.inputs.model
        value, error = utilization(run)
        self.errors = {"utilization": error}
        makers: dict[str, Callable[[], Any]] = {}
        if run.inputs.blocking:
            share, self.errors["blocking_probability"] = _maker(run, records.BLOCKED, Tail())().sf(0, return_error=True)
            index = min(indices[0], (model.first_service or run.inputs.services[0]).outline.tail_index)
            indices = [index]
            makers["blocking_probability"] = functools.partial(float, share)
            makers["busy_period"] = _maker(run, records.BUSY_PERIOD, Tail(index))
            if model.threshold_rate is not None:
                makers["overall_wait"] = _maker(run, records.OVERALL_WAIT, Tail(index - 1))
        moments = np.array([squares.rates, squares.unseen(run.customers * run.inputs.gap)])
        classes = [ClassResult(c, _class_makers(run, k, indices, moments)) for k, c in enumerate(model.classes)]
        super().__init__(model, "simulation", value, classes, makers)


def utilization(run: Run) -> tuple[float, float]:
    """The share of the time that a server is busy, and its half-width. The offered part needs no estimate."""
    inputs, model = run.inputs, run.inputs.model
    if not (inputs.blocking or inputs.restarts) or model.load == 0:
        return model.load, 0.0
    if not run.elapsed.any():
        return model.load, float("inf")
    value, error = ratio(run.work / model.servers, run.elapsed)
    return float(value) + (0.0 if inputs.blocking else model.load), float(error)


def _class_makers(run: Run, position: int, indices: list[float], moments: Floats) -> dict[str, Callable[[], Any]]:
    inputs, model = run.inputs, run.inputs.model
    offsets = inputs.kinds["offset"]
    # A class that always preempts another never waits for it.
    felt = np.flatnonzero(offsets >= offsets[position]) if model.preemption != "none" else range(len(indices))
    shared = min((indices[k] for k in felt if model.classes[k].arrival_rate), default=float("inf"))
    own = indices[position]
    # A wait includes the rest of a service in progress, whose tail is one order heavier than a whole service's.
    certain = model.servers == 1 and not inputs.interrupts and not inputs.blocking
    unseen = _unseen_wait(run, position, *moments[:, felt].sum(axis=1))
    tails = (
        Tail(shared - 1, certain, unseen),
        Tail(min(shared - 1, own), certain, unseen),
        Tail(min(shared, own) if inputs.interrupts else own, certain),
        Tail(own, certain),
    )
    count = inputs.series_per_class
    makers = {name: _maker(run, position * count + i, tails[i]) for i, name in enumerate(_SERIES[:count])}
    if not inputs.interrupts:
        makers["gross_service"] = makers["residence"]
    elif inputs.kinds["probe"][position]:
        reason = (
            f"{model.classes[position].title} has arrival_rate 0, and under preemption a simulation can give only "
            "its wait; for more, give it a small rate"
        )
        makers |= dict.fromkeys(_SERIES[1:], functools.partial(Unobserved, reason))
    return makers


def _unseen_wait(run: Run, position: int, second_moment: float, unseen: float) -> float:
    """How much of a class's mean wait the run is likely to lack, because it met none of the longest services."""
    model, series = run.inputs.model, position * run.inputs.series_per_class + records.WAIT
    # With a server to spare, no single service holds up the line.
    if model.servers * (1 - model.load) > 1 or unseen <= _LEAST_UNSEEN * second_moment:
        return 0.0
    mean = run.totals[:, series, SUM].sum() / max(run.counts[:, series].sum(), 1)
    return float(mean * unseen / max(second_moment - unseen, 1e-9 * unseen))


def _maker(run: Run, series: int, tail: Tail) -> Callable[[], Distribution]:
    if not run.counts[:, series].any():
        return Unobserved
    kind = BiasedDistribution if run.biased else SimulatedDistribution
    histogram = run.grid.times, run.counts[:, series], run.totals[:, series]
    return functools.partial(kind, *histogram, run.inputs.longest / run.inputs.model.servers, tail)
