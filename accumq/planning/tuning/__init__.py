"""`tune`: the priority rates, delays, due dates or thresholds that meet every class's target."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from accumq._arithmetic import own_arithmetic
from accumq._arrays import Floats
from accumq._warnings import warn
from accumq.disciplines.common.discipline import discipline_named
from accumq.errors import ModelError, UnstableError
from accumq.model.fields import keyword, number, shown, within
from accumq.model.queue import Model, require_stable, steady_model
from accumq.planning.evaluation import Progress
from accumq.planning.own import require_model
from accumq.planning.tuning.assessment import assess, baselines, priority_order
from accumq.planning.tuning.interval import feasible_interval
from accumq.planning.tuning.result import Tuning
from accumq.planning.tuning.rounding import best_model, simplest_model
from accumq.planning.tuning.search import SAFETY_FACTOR, Options, Search
from accumq.planning.tuning.space import Space
from accumq.planning.tuning.thresholds import with_fewest_interruptions
from accumq.reporting.tables import STATIONARY_NOTE, WHOLE_CYCLE_NOTE, class_label

__all__ = ["Tuning", "tune"]

_ROUNDED = "The values are rounded as far as the targets allow. --precise gives those with the most slack."


@own_arithmetic
def tune(
    model: Model,
    free: str | Sequence[str] | None = None,
    *,
    objective: str | None = None,
    weights: Mapping[str, float] | None = None,
    method: str = "auto",
    customers: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    rounded: bool = False,
) -> Tuning:
    """The setting that meets every class's target with the largest least slack.

    `free` lists what may change: "rates" (the default), "delays", "dues" (the default for due dates), "thresholds",
    "constants" (the default for priority formulas that have some), one constant by its name, or one class's value,
    such as "routine.priority_rate". With `objective="mean"`, or with `weights` for the classes,
    it is the setting with the least weighted mean wait that meets the targets. A model with no exact solution is
    simulated, with `customers` and `seed`. With `rounded`, the values are then rounded as far as the targets allow.
    docs/planning.md has the details.
    """
    require_model(model, "tune")
    options, shares = Options.read(method, customers, seed, progress), _read_weights(model, objective, weights)
    if shares is None:
        require_targets(model)
    require_stable(model)
    result = tuned(model, free, shares, options, None, "rounded" if rounded and shares is None else "best")
    if rounded and shares is None and result.feasible and result._free:
        return dataclasses.replace(result, notes=(*result.notes, _ROUNDED))
    return result


def require_targets(model: Model) -> None:
    if not any(customer.target for customer in model.classes):
        raise ModelError("no class has a target; add one to a class, as in target = { within = 60, fraction = 0.85 }")


def _read_weights(model: Model, objective: Any, weights: Any) -> Floats | None:
    """Each class's share in the weighted mean wait, or None if the objective is the largest least slack."""
    default = "slack" if weights is None else "mean"
    if keyword(objective or default, "objective", ("slack", "mean")) == "slack":
        if weights is not None:
            raise ModelError("the objective slack would ignore the weights; remove them, or use the objective mean")
        return None
    shares = np.array([c.load if c.arrival_rate is None else c.arrival_rate for c in steady_model(model).classes])
    if weights is not None:
        if not isinstance(weights, Mapping):
            raise ModelError(f"weights must map names of classes to numbers, not {shown(weights)}")
        shares[:] = 0.0
        with within("weights"):
            for name, weight in weights.items():
                shares[model.position(str(name))] = number(weight, f"the weight of {shown(name)}")
    if not shares.any():
        raise ModelError("every class has the weight 0, so there is no mean wait to lower; give one a weight")
    return np.asarray(shares / shares.sum())


def tuned(
    model: Model,
    free: Any,
    weights: Floats | None,
    options: Options,
    hint: Model | None,
    wanted: Literal["best", "rounded", "simplest"],
) -> Tuning:
    """`tune`, with its arguments already checked. `hint` is a setting that is known to be good.

    The "simplest" setting is the rounded one, unless equal rates will do.
    """
    space = Space(model, free)
    hints = [space.point_of(known) for known in (space.model, hint) if known is not None]
    names = [customer.name for customer in model.classes]

    def attempt(reason: str | None) -> Tuning:
        search = Search(space, options, reason is not None, weights)
        point = search.maximize_slack(hints)
        if lowering := weights is not None and search.least(point) >= 0:
            point = search.minimize_mean_wait(point)
        search.require_exact(point)
        if wanted == "best":
            best = best_model(search, point)
        else:
            best = simplest_model(search, point, may_be_equal=wanted == "simplest")
        if space.thresholds:
            best = with_fewest_interruptions(search, best, weights if lowering else None)
        found = assess(best, names, weights, options)
        if found["status"] == "unstable":
            raise UnstableError(found["note"], found["utilization"])
        others = baselines(best) if len(names) > 1 else {}
        if best != model and model not in others.values() and not discipline_named(model.discipline).is_fcfs(model):
            others = {"given": model} | others
        comparison = {key: assess(other, names, weights, options) for key, other in others.items()}
        if "static" in comparison:
            comparison["static"]["order"] = [names[position] for position in priority_order(best)]
        targets = any(customer.target for customer in model.classes)
        interval, gap = feasible_interval(search, best) if targets and found["feasible"] else (None, None)
        if found["status"] == "inaccurate":
            warn(found["note"])
        free_names = [named.name for named in space.parameters] + [f"{names[i]}.thresholds" for i in space.thresholds]
        return Tuning(
            best,
            options.unsimulated if reason is None else "simulation",
            _binding(found, search, point if lowering else None),
            interval,
            (*_notes(model, best, search, reason), *_gaps(search.gap_at(point), gap)),
            tuple(free_names),
            None if weights is None else dict(zip(names, weights.tolist(), strict=True)),
            found,
            comparison,
        )

    return options.exact_or_simulated(attempt)


def _binding(found: dict[str, Any], search: Search, lowered: Floats | None) -> tuple[str, ...]:
    """After the mean was `lowered`, the classes that are down to their margin. Otherwise those with the least slack."""
    targets = {figures["name"]: figures["target"] for figures in found["classes"] if figures["target"]}
    if lowered is not None:
        spare = search.slacks(lowered[None], SAFETY_FACTOR + 0.5)[0]
        return tuple(name for name, slack in zip(targets, spare, strict=True) if slack < 2e-5)
    # The search equalized the slacks of a shorter run, so those of this run differ by more than their own errors.
    return tuple(
        name
        for name, target in targets.items()
        if target["slack"] - found["slack"] <= 2e-5 + 2 * (target["slack_error"] + found["slack_error"])
    )


def _gaps(beside_best: str | None, beside_range: str | None) -> list[str]:
    """Notes on the settings that were left out, from the reasons why they are not exact."""
    if beside_best:
        return [f"Only exact settings were tried. A better one may lie just beyond, where {beside_best}."]
    return [f"The range may go on beyond the settings that are exact, where {beside_range}."] * bool(beside_range)


def _notes(given: Model, best: Model, search: Search, reason: str | None) -> list[str]:
    notes, space = [], search.space
    if best.discipline != given.discipline:
        notes.append(f"The discipline changes from {given.discipline} to {best.discipline}.")
    if len(best.classes) == 1 or (space.parameters and not (space.moving.any() or space.thresholds)):
        notes.append("Nothing here can change the order of service, so there is nothing to tune.")
    if any(c.target and c.target.fraction == 1 for c in best.classes):
        notes.append("Random arrivals put no bound on a wait, so a target of 100% is out of reach. Ask for less.")
    rates = [customer.priority_rate for customer in best.classes]
    if idle := [
        class_label(c.name) for c in best.classes if c.priority_rate == 0 and not c.target and space.rates.any()
    ]:
        notes.append(
            f"With no target, {', '.join(idle)} gets the rate 0 and is served last. A target would protect it."
        )
    if min((rate for rate in rates if rate), default=math.inf) < 1e-4 * max(rate or 0.0 for rate in rates):
        notes.append("Rates that are this far apart amount to static priority.")
    if space.thresholds:
        notes.append("The thresholds allow as little interruption as this result needs.")
    if best.classes[0].urgent:
        notes.append("FCFS and static priority are compared among the classes that are not urgent.")
    if best.periods:
        notes.append(WHOLE_CYCLE_NOTE)
    if search.options.method == "stationary":
        notes.append(STATIONARY_NOTE)
    if reason is not None:
        notes.append(
            f"Tuned by simulation, because {reason}. Every setting was tried on the same {search.customers:,} "
            "customers. The figures, with 95% intervals, are from a separate run."
        )
    return notes
