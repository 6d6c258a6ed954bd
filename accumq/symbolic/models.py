"""A model as a setup in which every parameter has its value, unless it is left free."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from accumq.disciplines.common.discipline import discipline_named
from accumq.disciplines.common.setup import Setup, require_classic
from accumq.errors import NotExactError
from accumq.model.processes import BrownianDriver, CompoundPoissonDriver, Driver
from accumq.model.queue import Model
from accumq.model.services import Exponential
from accumq.symbolic.setups import checked_setup


def setup_of(model: Model, given: Any, free: Any) -> tuple[Setup, dict[str, int]]:
    """The model's setup, and the number that each class has in the symbols, which count from the highest."""
    discipline = discipline_named(model.discipline)
    require_classic(model)
    solved = discipline.setup(model)
    options, values = _driver(model.driver) if model.driver else (_options(solved, discipline.options), solved.values)
    if values.get("delay") == math.inf:
        raise NotExactError("formulas need a finite due date; a class that is never due is one of static priority")
    asked = checked_setup(model.discipline, options, given, free)
    kept = {name: value for name, value in values.items() if not asked.frees(name)}
    setup = checked_setup(model.discipline, options, kept | dict(asked.values), free)
    if isinstance(setup.services, list):  # m_1 or m frees a whole service time
        freed = [None if f"m_{k}" in setup.free or "m" in setup.free else x for k, x in enumerate(setup.services, 1)]
        setup = dataclasses.replace(setup, services=freed)
    rows = {customer.name: row for row, customer in enumerate(solved.customers, 1)}
    return setup, {customer.name: rows[customer.name] for customer in model.classes}


def _options(solved: Setup, offered: Sequence[str] | None) -> dict[str, Any]:
    """The options of `derive` for a model's setup. With several servers, the rate mu stands for the services."""
    options = {key: getattr(solved, key) for key in ("classes", "preemption", "servers", *(offered or ()))}
    return options | {"services": None} if solved.servers > 1 else options


def _driver(driver: Driver) -> tuple[dict[str, Any], dict[str, Any]]:
    match driver:
        case BrownianDriver(drift=drift, sigma=sigma, spectrum="positive"):
            return {"driver": "brownian"}, {"mu": drift, "sigma": sigma}
        case CompoundPoissonDriver(drift=drift, arrival_rate=rate, service=Exponential(mean=mean), spectrum="positive"):
            return {"driver": "compound-poisson"}, {"alpha": drift, "lambda_1": rate, "m_1_1": mean}
    raise NotExactError('this driver has no closed forms; derive "local-time" with driver "positive" or "negative"')
