"""Seeded random models with nested priority functions, and three judges of the errors that they report."""

import warnings
from dataclasses import dataclass
from unittest import mock

import numpy as np
from random_models import EVERY_SERVICE, SMOOTH, random_service, spread

import accumq as aq
from accumq.disciplines.common.levels import Levels
from accumq.disciplines.common.nested import NestedQueue
from accumq.disciplines.common.queue import solution_of
from accumq.frontier import grid

FAMILIES = ("linear", "due dates", "delays", "capped age", "horizons", "curves")
#: The service types that are quick to judge.
QUICK = tuple(kind for kind in SMOOTH if kind != "narrow gamma")


def _priority_keys(rng, family, count, wait):
    """Highest class first. `wait` is a typical one."""
    times = np.sort([float(f"{wait * spread(rng, 0.1, 3):.3g}") for _ in range(count)])
    rates = np.sort([1.0, *(float(f"{spread(rng, 0.03, 1):.3g}") for _ in range(count - 1))])[::-1]
    cap = 1.5 * times[-1]
    curves = [f"2*w + {times[0]}", "w", f"{times[1]}*log(1 + w/{cap})", f"{times[0]}*w/({2 * cap} + w)"]
    return {
        "linear": ("accumulating", [{"priority_rate": b} for b in rates]),
        "due dates": ("due-date", [{"due": t} for t in times]),
        "delays": ("accumulating", [{"priority_rate": b, "delay": t} for b, t in zip(rates, times, strict=True)]),
        "capped age": ("custom", [{"priority": f"min(w, {cap}) + {t}"} for t in times[::-1]]),
        "horizons": ("custom", [{"priority": f"{b / t:.9g}*min(w, {t})"} for b, t in zip(rates, times, strict=True)]),
        "curves": ("custom", [{"priority": text} for text in curves[-count:]]),
    }[family]


def random_nested_model(rng, family, kinds=EVERY_SERVICE):
    """Two to four classes in any order, at a load from 0.1 to 0.98: plain, with resume, or with several servers."""
    load, count = rng.choice([rng.uniform(0.1, 0.9), rng.uniform(0.9, 0.98)], p=[0.8, 0.2]), int(rng.integers(2, 5))
    count, unit = max(count, 3 * (family == "due dates")), rng.choice([1, 1, 60, 1e-3])
    keys = rng.choice([{}, {"preemption": "resume"}, {"servers": int(rng.integers(2, 40))}], p=[0.6, 0.28, 0.12])
    servers, kinds = keys.get("servers", 1), rng.choice(kinds, 2)
    services = [aq.Exponential(unit) if servers > 1 else random_service(rng, kinds, unit) for _ in range(count)]
    loads, wait = load * rng.dirichlet(np.full(count, 2.0)), max(s.mean for s in services) / servers / (1 - load)
    discipline, priorities = _priority_keys(rng, family, count, wait)
    classes = [
        {"arrival_rate": servers * share / service.mean, "service": service} | priority
        for share, service, priority in zip(loads, services, priorities, strict=True)
    ]
    return aq.Model(discipline, [classes[i] for i in rng.permutation(count)], **keys)


def by_the_equation(model):
    """The solution from the integral equation, even where a transform would do."""
    if model.discipline != "accumulating":
        return model.solve("exact")
    lines = [(0.0, c.delay or 0.0, c.priority_rate) for c in model.classes]
    return solution_of(model, NestedQueue(model, Levels.of_lines(model, lines)))


@dataclass
class Verdict:
    """The greatest error that was reported for a probability, and each judge's greatest discrepancy over its error."""

    reported: float
    shares: dict[str, float]


def _share(found, truth):
    (values, errors), (true_values, true_errors) = np.array(found), np.array(truth)
    return float(np.max(abs(values - true_values) / (errors + true_errors + 1e-15)))


def judged(rng, model, family):
    solution, classes = by_the_equation(model), range(len(model.classes))
    scale = max(c.service.mean for c in model.classes) / model.servers / (1 - model.load)
    times = np.sort(np.append(scale * 10 ** rng.uniform(-3, 1.5, 40), 0))
    wanted = [*((k, "wait") for k in classes), (int(rng.choice(classes)), "flow")]

    def tails(solved, **options):
        return np.hstack([getattr(solved[k], name).sf(times, return_error=True, **options) for k, name in wanted])

    def means(solved):
        return np.transpose([solved[k].wait.mean(return_error=True) for k in classes])

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", aq.AccuracyWarning)
        found, mean, shares = tails(solution), means(solution), {}
        if family == "linear":
            shares["linear"] = _share(found, tails(model.solve(), tol=1e-11))
        else:
            with mock.patch.object(grid, "_MOST_CELLS", 2 * grid._MOST_CELLS):
                shares["finer"] = _share(found, tails(by_the_equation(model), tol=1e-11))
        if model.preemption == "none" and np.isfinite(mean[0]).all():
            plain = [{"arrival_rate": c.arrival_rate, "service": c.service} for c in model.classes]
            loads, fcfs = [c.load for c in model.classes], aq.Model("fcfs", plain, servers=model.servers).solve()
            shares["conservation"] = _share(mean @ loads, means(fcfs) @ loads)
    return Verdict(float(found[1].max()), shares)
