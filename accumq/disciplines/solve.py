"""From a model to the method that answers it."""

from typing import Any

from accumq.disciplines.common.discipline import discipline_named
from accumq.distributions.result import Solution, UnsimulatedSolution
from accumq.errors import NotExactError
from accumq.model.fields import keyword
from accumq.model.queue import Model, require_stable

_SIMULATION_OPTIONS = ("customers", "seed", "precision", "threads", "progress", "at")


def solve(model: Model, method: str, simulation: dict[str, Any]) -> Solution:
    method = keyword(method, "method", ("auto", "exact", "simulation", "stationary", "lattice"))
    for option in simulation:
        keyword(option, "option", _SIMULATION_OPTIONS)
    require_stable(model)
    if method == "simulation":
        return simulate(model, **simulation)
    if method == "stationary":
        from accumq.disciplines.stationary import solve_stationary

        options = {key: value for key, value in simulation.items() if key != "progress"}
        return solve_stationary(model, lambda steady: solve(steady, "auto", options), options)
    if method == "lattice":
        from accumq.disciplines.lattice import solve_lattice

        return solve_lattice(model)
    try:
        if model.periods:
            raise NotExactError("a queue whose periods change has no steady state")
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


def simulate(model: Model, coarse: bool = False, /, **options: Any) -> Solution:
    """Simulate the model by its discipline's rule. A `coarse` run is quicker, and as good at the targets' times."""
    rule = discipline_named(model.discipline).simulator_rule(model)
    from accumq.simulation.simulate import simulate

    return simulate(model, rule, coarse, **options)
