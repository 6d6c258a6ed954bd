"""`simulate`: a pilot run sizes the job, and independent replications then measure the queue."""

import math
import secrets
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from accumq._environment import core_count
from accumq._warnings import warn
from accumq.distributions.result import Solution
from accumq.errors import UnstableError
from accumq.model.fields import times_at
from accumq.model.queue import Model, blocked_share, require_stable
from accumq.simulation import options, start
from accumq.simulation.grid import Grid, known_marks, observed_atoms
from accumq.simulation.inputs import SimulatorInputs
from accumq.simulation.kernels import records
from accumq.simulation.limits import Memory, SecondMoments, tail_indices
from accumq.simulation.replication import Replication
from accumq.simulation.rule import Rule
from accumq.simulation.run import REPLICATIONS, Progress, Run
from accumq.simulation.solution import SimulatedSolution, simulated_solution, utilization

#: The default length of a run lies between these, and grows with the load.
_DEFAULT_CUSTOMERS = (2_000_000, 50_000_000)
#: A run to a precision starts with at least the first, and by default gives up at the second.
_PRECISION_CUSTOMERS = (200_000, 1_000_000_000)
_DEFAULT_CYCLES = 512
_FEWEST_IN_CLASS = 100
_BIASED = "its figures are biased by an unknown amount, and decide no target"


class _Pilot(NamedTuple):
    load: float
    atoms: list[float]
    blurred: bool


def simulate(
    model: Model,
    rule: Rule,
    coarse: bool,
    /,
    *,
    customers: int | None = None,
    seed: int | None = 0,
    precision: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    at: Iterable[float] = (),
) -> Solution:
    """Estimate the steady state of a model. docs/simulation.md describes the options, and `Grid` what is `coarse`."""
    customers, precision = options.read_customers(customers), options.read_precision(precision)
    threads = options.read_threads(threads) or core_count()
    seed = secrets.randbits(48) if seed is None else options.read_seed(seed) or 0
    times = times_at(at, model.time_unit)
    require_stable(model)
    inputs = SimulatorInputs(model, rule)
    indices, squares = tail_indices(inputs), SecondMoments(inputs)
    memory = Memory(inputs, squares)
    *seeds, pilot_seed = np.random.SeedSequence(seed).spawn(REPLICATIONS + 1)
    pilot = _pilot(inputs, pilot_seed, customers or _DEFAULT_CUSTOMERS[0])
    if pilot.blurred and rule.same_order and (stand_in := rule.same_order()):
        inputs = SimulatorInputs(*stand_in)

    least = memory.least_run(pilot.load)
    if precision is None:
        usual = max(20 * _rounded_up(least), _DEFAULT_CYCLES * inputs.step, _DEFAULT_CUSTOMERS[0])
        most = first = customers or int(min(usual, _DEFAULT_CUSTOMERS[1]))
    else:
        most = customers or _PRECISION_CUSTOMERS[1]
        first = int(min(max(2 * _rounded_up(least), _PRECISION_CUSTOMERS[0]), most))
    warm_up = int(min(memory.warm_up(pilot.load), max(first / REPLICATIONS, 20_000)))
    grid = Grid(inputs, REPLICATIONS, [*times, *known_marks(inputs), *pilot.atoms], coarse)
    run = Run(inputs, grid, seeds, warm_up)

    def extend(goal: int) -> tuple[float, SimulatedSolution]:
        run.extend(goal, threads, progress, last=goal == most)
        load = _stable_load(run)
        halfway = run.warm_up + run.customers / REPLICATIONS / 2
        run.biased = memory.line_is_building(load, halfway) or run.trend.drift() is not None or _is_piling_up(run)
        return load, simulated_solution(run, seed, indices, squares)

    load, solution = extend(first)
    while precision is not None:
        reached, widest = _relative_error(solution)
        if reached <= precision:
            break
        needed = run.customers * (reached / precision) ** 2
        # Without a limit from the user, minutes are not spent on what is plainly out of reach.
        hopeless = customers is None and run.customers >= most / 100 and needed > 4 * most
        if run.customers >= most or hopeless:
            advice = f"; that takes {_in_words(needed)}" if needed < math.inf else ""
            warn(
                f"after {run.customers:,} customers the mean wait of {widest} is not known to "
                f"{100 * precision:.3g}%{advice}"
            )
            break
        load, solution = extend(int(min(max(1.2 * needed, 1.3 * run.customers), 4 * run.customers, most)))
    for doubt in _doubts(run, memory, load, indices):
        warn(doubt)
    solution.model = model
    return solution


def _rounded_up(count: float) -> float:
    """To one digit."""
    unit = 10.0 ** math.floor(math.log10(count))
    return math.ceil(count / unit) * unit


def _in_words(count: float) -> str:
    feasible = count <= options.MAX_CUSTOMERS
    return f"about {_rounded_up(count):,.0f} customers" if feasible else "more customers than can be simulated"


def _pilot(inputs: SimulatorInputs, seed: np.random.SeedSequence, customers: int) -> _Pilot:
    """A short run that is not part of the estimate. It finds the atoms, and the load that restarts add."""
    length = min(max(customers // 200, 50_000 if inputs.restarts else 10_000), 200_000)
    replication = Replication(inputs, seed, length)
    replication.seat(start.in_service(inputs, seed))
    blocks, observed = [], 0
    for _, series, values in replication.run(math.ceil(length / inputs.step)):
        blocks.append((series.copy(), values.copy()))
        if (observed := observed + len(series)) > records.MOST_PER_EVENT * length:  # a cycle may be far longer
            break
    state, model = replication.state, inputs.model
    load = model.load * (1 - blocked_share(model))
    if inputs.restarts and state["elapsed"] and not inputs.impatient:
        # The pilot is too short to tell a load near 1 from one above it.
        load = min(max(load + state["work"] / state["elapsed"] / inputs.capacity, 0.0), max(load, 0.99))
    return _Pilot(load, observed_atoms(*map(np.concatenate, zip(*blocks, strict=True))), bool(state["blurred"]))


def _stable_load(run: Run) -> float:
    model = run.inputs.model
    if _is_piling_up(run) and run.backlog.mean() > 10 * math.sqrt(run.customers / REPLICATIONS):
        raise UnstableError(
            "the queue is unstable: the customers who never leave pile up, because others keep the servers from them; "
            "give them more priority or a patience, or add servers",
            model.load,
        )
    if not run.inputs.restarts or run.inputs.impatient:
        return model.load * (1 - blocked_share(model))
    load, error = utilization(run)
    if load - 2 * error > 1:
        raise UnstableError(
            f"the queue is unstable: with the work that restarts waste, its load is at least {load - error:.3g}, and "
            'must be below 1; cut the work of the classes, or use preemption = "resume"',
            load,
        )
    return load


def _is_piling_up(run: Run) -> bool:
    """Where some leave, the load does not tell whether enough time is left for those who do not."""
    inputs = run.inputs
    if not inputs.impatient or (inputs.model.load < 1 and not inputs.restarts):
        return False
    return bool(run.backlog.mean() > max(1.0, 6 * run.backlog.std() / math.sqrt(REPLICATIONS - 1)))


def _relative_error(solution: Solution) -> tuple[float, str]:
    """The widest interval of a mean wait as a share of that mean, and whose it is. A mean of 0 counts as known."""

    def share(mean: float, error: float) -> float:
        return 0.0 if mean == 0 else error / mean if mean < math.inf else math.inf

    return max((share(*solution[c.name].wait.mean(return_error=True)), c.title) for c in solution.model.classes)


def _doubts(run: Run, memory: Memory, load: float, indices: list[float]) -> Iterator[str]:
    """Why the intervals may be too narrow."""
    inputs, model = run.inputs, run.inputs.model
    # A warm-up of half the planned length still leaves a bias well inside the intervals.
    cut_short = memory.warm_up(load) > 2 * run.warm_up and not inputs.restarts
    least = max(memory.least_run(load), REPLICATIONS * memory.warm_up(load) if cut_short else 0)
    sizes = run.trend.class_sizes
    if _is_piling_up(run):
        yield f"the line of those who never leave keeps growing, so the queue may be unstable, and {_BIASED}"
    elif load >= 1 and not inputs.impatient:
        yield f"the run is too short to tell whether the queue is stable: with restarts its load is about {load:.3g}"
    elif run.customers < least:
        effect = _BIASED if run.biased else "its intervals are too narrow"
        yield f"the run is too short for a load of {load:.6g}, so {effect}; it needs {_in_words(least)}"
    elif drift := run.trend.drift():
        yield (
            f"the run has not reached the steady state: {drift.figure} drifts from {drift.early:.4g} in its first "
            f"half to {drift.late:.4g} in its second, so {_BIASED}; simulate at least 10 times as many customers"
        )
    elif sizes.min() < _FEWEST_IN_CLASS:
        yield (
            f"the run is too short for {model.classes[sizes.argmin()].title}, which had only {sizes.min()} customers; "
            "simulate more"
        )
    present = [index for index, customer in zip(indices, model.classes, strict=True) if customer.arrival_rate]
    heaviest = min([*present, model.first_service.outline.tail_index if model.first_service else math.inf])
    if heaviest <= 3:
        yield (
            f"service times have a heavy tail (no moments from the order {heaviest:.3g} on), so a few very long ones "
            "rule the waits; a run of any length tends to understate the waits and their intervals"
        )
    if inputs.rule.formulas and model.preemption == "repeat-identical" and run.work.any():
        restarted = zip(model.classes, inputs.services, inputs.kinds["restart_probability"], strict=True)
        if heavy := [c.title for c, service, chance in restarted if chance and service.outline.decay == 0]:
            yield (
                f"{heavy[0]} has heavy-tailed service under repeat-identical; if it can be preempted however long it "
                "has waited, the queue is unstable, though no run may show it"
            )
    if run.blurred.sum() > 1e-5 * run.customers:
        yield (
            "some priorities overflowed or were too close for a float to tell apart, and counted as ties; "
            "write the same order with slower functions, such as w for exp(w) or tanh(w)"
        )
