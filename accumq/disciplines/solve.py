"""From a model to the method that answers it."""

import math
from typing import Any

from accumq.algebras.base import exact
from accumq.disciplines.priority import priority_queue, solution_of
from accumq.distributions.result import Solution
from accumq.errors import NotExactError
from accumq.model.fields import keyword
from accumq.model.queue import Model, require_stable

_SIMULATION_OPTIONS = ("customers", "seed", "precision", "threads", "progress", "at")


def solve(model: Model, method: str, simulation: dict[str, Any]) -> Solution:
    method = keyword(method, "method", ("auto", "exact", "simulation", "lattice"))
    for option in simulation:
        keyword(option, "option", _SIMULATION_OPTIONS)
    require_stable(model)
    if method == "simulation":
        return model.simulate(**simulation)
    if method == "lattice":
        from accumq.disciplines.lattice import solve_lattice

        return solve_lattice(model)
    try:
        return _exactly(model)
    except NotExactError as why:
        if method == "exact":
            raise NotExactError(f'{why}; method "auto" or "simulation" gives an estimate') from None
        reason = f"Simulated, because {why}."
    solution = model.simulate(**simulation)
    solution.reason = reason
    return solution


def _exactly(model: Model) -> Solution:
    # A module is imported only for its own discipline, to keep start-up short.
    match model.discipline:
        case "fcfs" | "static":
            return solution_of(
                priority_queue(model, [1.0 if model.discipline == "fcfs" else None] * len(model.classes))
            )
        case "accumulating":
            return _accumulating(model)
        case "due-date":
            return _due_date(model)
        case "custom":
            return _custom(model)
        case "mixed":
            from accumq.disciplines.mixed import solve_mixed

            return solve_mixed(model)
        case "q-policy":
            from accumq.disciplines.q_policy import solve_q_policy

            return solve_q_policy(model)
        case "levy":
            from accumq.disciplines.levy import solve_levy

            return solve_levy(model)
    from accumq.disciplines.drivers import solve_local_time

    return solve_local_time(model)


def _accumulating(model: Model) -> Solution:
    # A class that never starts to accumulate has the rate 0, and for that rate a delay makes no difference.
    rates = [0.0 if c.delay == math.inf else c.priority_rate or 0.0 for c in model.classes]
    kinds = [(rate, c.delay or 0.0) if rate else (0.0, 0.0) for rate, c in zip(rates, model.classes, strict=True)]
    levels = sorted(set(kinds), key=lambda kind: kind[1])
    if len(levels) == 1 or not levels[-1][1]:
        return solution_of(priority_queue(model, rates))
    (upper_rate, upper_delay), (lower_rate, delay) = levels[0], levels[-1]
    if len(levels) > 2 or upper_delay or upper_rate < lower_rate:
        raise NotExactError(
            "delays have an exact solution only for two classes, of which just the one with the lower rate is delayed"
        )
    from accumq.disciplines.due_date import solve_two_levels

    return solve_two_levels(model, [kind == levels[1] for kind in kinds], (upper_rate, lower_rate), delay)


def _due_date(model: Model) -> Solution:
    dues = [customer.due or 0.0 for customer in model.classes]
    earliest, *later = sorted(set(dues))
    if later in ([], [math.inf]):
        return solution_of(priority_queue(model, [float(due == earliest) for due in dues]))
    if len(later) > 1:
        raise NotExactError("due dates have an exact solution only if there are at most two different ones")
    from accumq.disciplines.due_date import solve_two_levels

    return solve_two_levels(model, [due > earliest for due in dues], (1.0, 1.0), exact(later[0]) - exact(earliest))


def _custom(model: Model) -> Solution:
    from accumq.disciplines.equivalence import equivalent_model

    if (found := equivalent_model(model)) is None:
        raise NotExactError(
            "these priority functions are not known to serve in the order of any exactly solved discipline"
        )
    equivalent, sentence = found
    try:
        solved = _exactly(equivalent)
    except NotExactError as why:
        raise NotExactError(f"{sentence[0].lower()}{sentence[1:].rstrip('.')}, and {why}") from None
    solution = Solution(model, "exact", solved.utilization, [solved[c.name] for c in model.classes], solved._makers)
    solution.reason, solution.equivalent = sentence, equivalent
    return solution
