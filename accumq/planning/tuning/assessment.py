"""How one model does against its targets, by the ordinary solver; and the usual disciplines to compare it with."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from accumq._arrays import Floats
from accumq.disciplines.common.discipline import discipline_named
from accumq.model.classes import priority_formula
from accumq.model.expressions import as_floats
from accumq.model.queue import Model, has_patience
from accumq.planning.evaluation import Request, SettingsSolver
from accumq.planning.parameters import with_discipline
from accumq.planning.tuning.search import Options
from accumq.planning.tuning.space import RATE, typical_wait, urgency
from accumq.reporting.targets import compliance


def assess(model: Model, names: Sequence[str], weights: Floats | None, options: Options) -> dict[str, Any]:
    """A model's waits and targets as plain data, by `solve`. Classes and weights are in the order of `names`."""
    request = Request(means=True, method=options.method, customers=options.customers, seed=options.seed)
    figures = SettingsSolver(model, (), request)(())
    options.count(1)
    order = [model.position(name) for name in names]
    classes = []
    for position in order:
        (mean, mean_error), target = figures.means[:, 0, position].tolist(), model.classes[position].target
        in_time, leaving, slack = (
            pair[:, 0, position].tolist() for pair in (figures.achieved, figures.leaving, figures.slack)
        )
        own: dict[str, Any] = {
            "name": model.classes[position].name,
            "wait": {"mean": mean, "errors": {"mean": mean_error}},
        }
        if has_patience(model):
            own |= {"abandonment_probability": leaving[0], "abandonment_error": leaving[1]}
        margins = {"met": slack[0] >= 0, "slack": slack[0], "slack_error": slack[1]}
        classes.append(own | {"target": target and compliance(target, in_time, leaving) | margins})
    targets: list[Any] = [figures["target"] for figures in classes if figures["target"]]
    weakest = min(targets, key=lambda target: target["slack"], default={"slack": math.nan, "slack_error": math.nan})
    surely_missed = any(not target["met"] and not target["too_close_to_call"] for target in targets)
    found = {
        "feasible": all(target["met"] for target in targets) and bool(figures.methods[0]),
        "too_close_to_call": not surely_missed and any(target["too_close_to_call"] for target in targets),
        "slack": weakest["slack"],
        "slack_error": weakest["slack_error"],
        "status": figures.status[0],
        "note": figures.notes[0],
        "method": figures.methods[0],
        "utilization": float(figures.utilization[0]),
        "classes": classes,
    }
    if weights is not None:
        # Errors of one run are not independent, so they add up in full.
        mean, error = (figures.means[:, 0, order][:, weights > 0] @ weights[weights > 0]).tolist()
        found |= {"weighted_mean": mean, "weighted_mean_error": error}
    return found


def priority_order(tuned: Model) -> list[int]:
    """The classes from the most favoured down. Urgent ones stay as listed, and ties go to the tighter target."""

    def rank(position: int) -> tuple[float, ...]:
        c = tuned.classes[position]
        if c.urgent or discipline_named(tuned.discipline).ranks_as_listed:
            return (0, position)
        if c.priority:
            ages = typical_wait(tuned) * np.geomspace(0.1, 10, 5)
            return (1, -float(as_floats(priority_formula(c), ages).sum()), -urgency(tuned, position))
        return (1, c.due or 0.0, -(c.priority_rate or 0.0), c.delay or 0.0, -urgency(tuned, position))

    return sorted(range(len(tuned.classes)), key=rank)


def baselines(tuned: Model) -> dict[str, Model]:
    """FCFS, and static priority in the tuned order. In the mixed discipline they rule below the urgent classes."""
    order, discipline = priority_order(tuned), discipline_named(tuned.discipline)
    if discipline.interchangeable:
        static = with_discipline(tuned, "static")
        return {
            "fcfs": with_discipline(tuned, "fcfs"),
            "static": static.replace(classes=[static.classes[position] for position in order]),
        }
    if RATE not in discipline.tunable:
        return {}
    # These disciplines have no static form, but rates this far apart differ from it by less than rounding.
    others = [position for position in order if not tuned.classes[position].urgent]
    steps = np.append(np.geomspace(1, max(1e-20 ** max(len(others) - 2, 0), 1e-280), max(len(others) - 1, 1)), 0.0)
    fcfs = static = tuned
    for position, rate in zip(others, steps.tolist(), strict=False):
        fcfs = fcfs.replace_class(position, priority_rate=1.0)
        static = static.replace_class(position, priority_rate=rate)
    return {"fcfs": fcfs, "static": static}
