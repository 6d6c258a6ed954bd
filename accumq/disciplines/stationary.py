"""The stationary approximation, in which each period is in its own steady state and passes nothing on."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from accumq.distributions.distribution import Distribution
from accumq.distributions.inverted import ServiceTime
from accumq.distributions.mixture import Mixture
from accumq.distributions.recipes import Recipe
from accumq.distributions.result import TIME_TO_SERVICE, ByPeriod, ClassResult, Solution, model_during
from accumq.errors import ModelError, UnstableError
from accumq.model.periods import Period, rates_in
from accumq.model.queue import Model, has_patience, pool_of, steady_model

_MOST_NAMED = 5
_APPROXIMATION = "This is an approximation: each period is in its own steady state, and no line carries over."


class _Steady(NamedTuple):
    """One period. It has no solution if it has no steady state."""

    period: Period
    solution: Solution | None
    #: The mean number of arrivals of each class, in one cycle.
    arrivals: list[float]
    #: The work that its servers can do in one cycle.
    capacity: float


def solve_stationary(model: Model, solve: Callable[[Model], Solution], options: dict[str, Any]) -> Solution:
    """The solution that mixes the periods' steady states. `solve` finds one, and `options` are those it was given."""
    if not model.periods:
        raise ModelError('the method "stationary" is for a model with periods; use "auto" for this one')
    known: dict[Model, Solution | None] = {}

    def steady(period: Period) -> _Steady:
        capacity, solution = pool_of(model, period).capacity, None
        if capacity:
            if (own := steady_model(model, period)) not in known:
                known[own] = _if_stable(solve, own)
            solution = known[own]
        arrivals = [rate * period.length for rate in rates_in(period, model.classes)]
        return _Steady(period, solution, arrivals, capacity * period.length)

    periods, on_average = list(map(steady, model.periods)), steady_model(model)
    whole = _mixed(model, periods)
    whole.periods = ByPeriod({p.period.name: _mixed(model_during(model, p.period, on_average), [p]) for p in periods})
    whole._made_by(Recipe(Model.solve, model, "stationary", **options))
    return whole


def _if_stable(solve: Callable[[Model], Solution], model: Model) -> Solution | None:
    try:
        return solve(model)
    except UnstableError:
        return None


def _mixed(model: Model, periods: Sequence[_Steady]) -> Solution:
    names = ["wait", "flow", *["offered_wait", "served_wait", TIME_TO_SERVICE] * has_patience(model)]
    classes = [
        ClassResult(customer, {name: partial(_mixture, model, periods, position, name) for name in names})
        for position, customer in enumerate(model.classes)
    ]
    capacity = math.fsum(p.capacity for p in periods)
    used = math.fsum(p.capacity * (p.solution.utilization if p.solution else 1.0) for p in periods)
    solution = Solution(model, "stationary", used / capacity if capacity else math.nan, classes)
    simulated = (p.solution.reason for p in periods if p.solution and p.solution.method == "simulation")
    solution.reason = " ".join(filter(None, [_APPROXIMATION, next(simulated, ""), _overloaded(periods)]))
    return solution


def _mixture(model: Model, periods: Sequence[_Steady], position: int, name: str) -> Mixture:
    customer, ever_arrives = model.classes[position], any(p.arrivals[position] for p in periods)

    def part(steady: _Steady) -> tuple[float, Distribution | None]:
        weight = steady.arrivals[position] if ever_arrives else sum(steady.arrivals)
        is_of_served = name in ("flow", "served_wait") and customer.patience is not None
        if not weight or (is_of_served and steady.solution is None):
            return 0.0, None
        if steady.solution is None:
            return weight, ServiceTime(customer.patience) if name == "wait" and customer.patience else None
        result = steady.solution[position]
        return weight * (1 - result.abandonment_probability * is_of_served), getattr(result, name)

    return Mixture(list(map(part, periods)), customer.service.mean if customer.service else 1.0)


def _overloaded(periods: Sequence[_Steady]) -> str:
    titles = [p.period.title for p in periods if p.solution is None and any(p.arrivals)]
    listed = ", ".join(titles[:_MOST_NAMED]) + f" and {len(titles) - _MOST_NAMED} more" * (len(titles) > _MOST_NAMED)
    return f"It counts nobody as served where there is no steady state: in {listed}." * bool(titles)
