"""A model as a setup in which every parameter has its value, unless it is left free."""

import dataclasses
import math
from typing import Any

from accumq.algebras.base import exact
from accumq.disciplines.priority import common_exponential_mean
from accumq.disciplines.ranking import Ranking
from accumq.errors import NotExactError
from accumq.model.disciplines import thresholds
from accumq.model.processes import BrownianDriver, CompoundPoissonDriver
from accumq.model.queue import Model
from accumq.model.services import Exponential
from accumq.symbolic.queues.mixed import LETTERS
from accumq.symbolic.setups import Setup, checked_setup


def setup_of(model: Model, given: Any, free: Any) -> tuple[Setup, dict[str, int]]:
    """Also the number that each class has in the symbols, which count from the highest."""
    ranks = [-c.due if c.due is not None else c.priority_rate for c in model.classes]
    if model.discipline == "due-date":
        positions = sorted(range(len(ranks)), key=lambda i: -(ranks[i] or 0))
    else:
        rates = [None if model.discipline == "q-policy" else rank for rank in ranks]
        positions = sorted(Ranking.of(rates).positions, key=lambda i: bool(model.classes[i].delay))
    options, values = _local_time(model) if model.driver else _queue(model, positions)
    asked = checked_setup(model.discipline, options, given, free)
    kept = {name: value for name, value in values.items() if not asked.frees(name)}
    setup = checked_setup(model.discipline, options, kept | dict(asked.values), free)
    if isinstance(setup.services, list):  # m_1 or m frees a whole service time
        freed = [None if f"m_{k}" in setup.free or "m" in setup.free else x for k, x in enumerate(setup.services, 1)]
        setup = dataclasses.replace(setup, services=freed)
    return setup, {c.name: positions.index(i) + 1 for i, c in enumerate(model.classes)}


def _local_time(model: Model) -> tuple[dict[str, Any], dict[str, Any]]:
    match model.driver:
        case BrownianDriver(drift=drift, sigma=sigma, spectrum="positive"):
            return {"driver": "brownian"}, {"mu": drift, "sigma": sigma}
        case CompoundPoissonDriver(drift=drift, arrival_rate=rate, service=Exponential(mean=mean), spectrum="positive"):
            return {"driver": "compound-poisson"}, {"alpha": drift, "lambda_1": rate, "m_1_1": mean}
    raise NotExactError('this driver has no closed forms; derive "local-time" with driver "positive" or "negative"')


def _queue(model: Model, positions: list[int]) -> tuple[dict[str, Any], dict[str, Any]]:
    classes = [model.classes[i] for i in positions]
    options: dict[str, Any] = {"classes": len(classes), "preemption": model.preemption, "servers": model.servers}
    values: dict[str, Any] = {}
    for k, customer in enumerate(classes, 1):
        values |= {f"lambda_{k}": customer.arrival_rate, f"b_{k}": customer.priority_rate}
        values[f"nu_{k}"] = customer.restart_probability if k > 1 else None
    if model.servers == 1:
        options["services"] = [customer.service or customer.input for customer in classes]
    elif mean := common_exponential_mean(model):
        values["mu"] = 1 / exact(mean)
    else:
        raise NotExactError("several servers have formulas only if all classes share one exponential service")
    delays = [customer.delay or customer.due or 0.0 for customer in classes]
    if any(delays):
        if math.inf in delays or (model.discipline != "due-date" and delays[0]):
            raise NotExactError("formulas allow a finite delay or due date, and a delay for the lower class only")
        values["delay"] = exact(delays[-1]) - exact(delays[0])
    elif model.discipline == "due-date":
        values["delay"] = 0
    if model.discipline == "mixed":
        options |= {"urgent": sum(bool(c.urgent) for c in classes), "discretion": model.discretion}
        for k, position in enumerate(positions, 1):
            letter = LETTERS[model.discretion or "proportion"]
            values |= {f"{letter}_{i}_{k}": limit for i, limit in enumerate(thresholds(model, position), 1)}
    if model.discipline == "q-policy":
        share = model.q if model.threshold_rate is None else exact(model.threshold_rate) / exact(values["b_1"])
        values |= {"q": share, "closedown": model.closedown and model.closedown.mean}
        options["first_service"] = model.first_service
    return options, {name: value for name, value in values.items() if value is not None}
