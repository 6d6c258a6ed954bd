"""A model as the arrays that the simulator reads. All replications share them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from accumq._arrays import Floats
from accumq.errors import ModelError
from accumq.model.fields import within
from accumq.model.queue import Model
from accumq.model.services import CustomService, Service
from accumq.simulation.formulas import compile_priority
from accumq.simulation.kernels import blocking, events, functions, records
from accumq.simulation.rule import Rule

Sampler = Callable[[np.random.Generator, int], Floats]

#: Waits of more than this many mean service times are not told apart.
LONGEST_WAIT = 2.0**26
#: The classes with arrival rate 0 together get probes at this share of the others' rate.
_PROBE_SHARE = 0.1
_GUIDE_SIZE = 1024
_DISCRETIONS = {"proportion": records.PROPORTION, "front-end": records.FRONT_END, "tail-end": records.TAIL_END}


class SimulatorInputs:
    """`samplers` and `usage` have an entry for each stream of draws: its source, and its draws per customer."""

    def __init__(self, model: Model, rule: Rule) -> None:
        self.model, self.rule = model, rule
        self.services = [customer.service for customer in model.classes if customer.service is not None]
        extras = [service for service in (model.first_service,) if service is not None]
        means = [service.mean for service in (*self.services, *extras)]
        self.shortest, self.longest = min(means), max(means)
        self.kinds = np.zeros(len(model.classes), records.KIND)
        self.rules = np.zeros(1, records.RULES)
        self._set_arrivals()
        self._set_priorities()
        self._set_interruptions()
        self.blocking = rule.admitted_share is not None
        self.advance = blocking.advance if self.blocking else events.advance
        self.rules["series_per_class"] = self.series_per_class = 4 if self.interrupts else 3
        self.series = records.OVERALL_WAIT + 1 if self.blocking else self.series_per_class * len(model.classes)
        if self.blocking:
            self.rules["admitted_share"] = rule.admitted_share
            self.samplers += [
                _sampler(model.first_service or self.services[0], "first_service"),
                _sampler(model.closedown, "closedown") if model.closedown else lambda rng, size: np.zeros(size),
            ]
            self.usage += [1.0, 1.0]

    def _set_arrivals(self) -> None:
        rates = np.array([customer.arrival_rate for customer in self.model.classes], dtype=float)
        # Without any arrivals, customers so rare that they never meet show what each would find.
        if not rates.any():
            rates += 1e-30 / self.longest
        self.kinds["probe"] = probes = rates == 0
        rates[probes] = _PROBE_SHARE * rates.sum() / max(1, probes.sum())
        shares, self.gap = rates / rates.sum(), 1 / max(rates.sum(), 1e-200)
        self.kinds["cumulative_share"] = np.append(np.cumsum(shares)[:-1], 2.0)
        parts = np.arange(_GUIDE_SIZE) / _GUIDE_SIZE
        self.guide = np.searchsorted(self.kinds["cumulative_share"], parts, "right").astype(records.INDEX)
        self.samplers: list[Sampler] = [
            lambda rng, size: rng.exponential(self.gap, size),
            lambda rng, size: rng.random(size),
            *(_sampler(service, c.title) for service, c in zip(self.services, self.model.classes, strict=True)),
        ]
        self.usage: list[float] = [1.0, 1.0, *shares]

    def _set_priorities(self) -> None:
        rule, kinds = self.rule, self.kinds
        self.rules["shape"] = records.CUSTOM if rule.formulas else records.LINE if rule.starts_below else records.HINGE
        self.rules["resolution"] = resolution = 1e-12 * self.shortest
        kinds["rising"] = True
        if not rule.formulas:
            kinds["rate"], kinds["delay"], kinds["offset"] = np.transpose(rule.linear)
            return
        compiled = [compile_priority(formula) for formula in rule.formulas]
        self._numbers = [np.array(function.numbers) for function in compiled]  # kept alive for their addresses
        kinds["value_address"] = [function.value_address for function in compiled]
        kinds["bounds_address"] = [function.bounds_address for function in compiled]
        kinds["numbers_address"] = [numbers.ctypes.data for numbers in self._numbers]
        functions.settle(kinds, resolution, LONGEST_WAIT * self.longest)

    def _set_interruptions(self) -> None:
        model, rule = self.model, self.rule
        urgent = sum(bool(customer.urgent) for customer in model.classes)
        self.thresholds = np.zeros((len(model.classes), urgent))
        self.interrupts = rule.discretion is not None or model.preemption != "none"
        if rule.discretion is not None:
            self.rules["interruption"] = _DISCRETIONS[rule.discretion]
            for row, limits in zip(self.thresholds, rule.thresholds, strict=True):
                row[: len(limits)] = limits
        elif self.interrupts:
            self.rules["interruption"] = records.OVERTAKING
        if model.preemption.startswith("repeat"):
            chances = [customer.restart_probability for customer in model.classes]
            self.kinds["restart_probability"] = [1.0 if chance is None else chance for chance in chances]
            self.rules["redraw"] = model.preemption == "repeat-different"
        self.restarts = bool(self.kinds["restart_probability"].any())


def _sampler(service: Service, owner: str) -> Sampler:
    def sample(rng: np.random.Generator, size: int) -> Any:
        with within(owner):
            times = service.sample(rng, size)
            if isinstance(service, CustomService) and not (
                times.shape == (size,) and ((times >= 0) & (times < np.inf)).all()
            ):
                raise ModelError("sampler(rng, size) must return that many finite times, each 0 or more")
        return times

    return sample
