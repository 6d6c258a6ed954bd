"""From a model to the method that answers it."""

from typing import Any

from accumq.disciplines.common.discipline import discipline_named
from accumq.distributions.result import Solution, UnsimulatedSolution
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
        return simulate(model, **simulation)
    if method == "lattice":
        from accumq.disciplines.lattice import solve_lattice

        return solve_lattice(model)
    try:
        exact = discipline_named(model.discipline).solve(model)
        exact._progress = simulation.get("progress")
        if method == "auto" and isinstance(exact, UnsimulatedSolution):
            exact._simulate_the_rest(simulation)
        return exact
    except NotExactError as why:
        if method == "exact":
            raise NotExactError(f'{why}; method "auto" or "simulation" gives an estimate') from None
        reason = f"Simulated, because {why}."
    solution = simulate(model, **simulation)
    solution.reason = reason
    return solution


def simulate(model: Model, **options: Any) -> Solution:
    rule = discipline_named(model.discipline).simulator_rule(model)
    from accumq.simulation.simulate import simulate

    return simulate(model, rule, **options)
