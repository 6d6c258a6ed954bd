"""A model as the arrays that the simulator reads. All replications share them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from accumq._arrays import Floats
from accumq.errors import ModelError
from accumq.model.fields import within
from accumq.model.periods import rates_in
from accumq.model.queue import Model, has_patience, mean_capacity, mean_rates, pool_of, steady_model
from accumq.model.servers import DISPATCHES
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
#: A run would spend nearly all its time on the changes of period beyond this many for each arrival.
_MOST_CHANGES = 1000
_DISCRETIONS = {"proportion": records.PROPORTION, "front-end": records.FRONT_END, "tail-end": records.TAIL_END}


class SimulatorInputs:
    """The arrays and samplers that describe one model to the simulator.

    `samplers` and `usage` have an entry for each stream of draws: its source, and its draws per customer.
    `model` has the mean rates and staff of the `scheduled` one. Without periods the two are the same.
    """

    def __init__(self, scheduled: Model, rule: Rule) -> None:
        self.scheduled, self.rule = scheduled, rule
        self.model = model = steady_model(scheduled)
        self.capacity, self.impatient = mean_capacity(model), has_patience(model)
        self.services = [customer.service for customer in model.classes if customer.service is not None]
        extras = [service for service in (model.first_service,) if service is not None]
        means = [service.mean for service in (*self.services, *extras)]
        self.shortest, self.longest = min(means), max(means)
        self.kinds = np.zeros(len(model.classes), records.KIND)
        self.rules = np.zeros(1, records.RULES)
        self.periods = np.zeros(len(scheduled.periods) or 1, records.PERIOD)
        self._set_arrivals()
        self._set_priorities()
        self._set_interruptions()
        self.blocking = rule.admitted_share is not None
        self.advance = blocking.advance if self.blocking else events.advance
        self.rules["series_per_class"] = self.series_per_class = 3 + self.interrupts + 2 * self.impatient
        #: The series of the classes, by period and class. Any others follow those.
        self.layout = len(self.periods), len(model.classes), self.series_per_class
        self.series = math.prod(self.layout) + (records.OVERALL_WAIT + 1) * self.blocking
        if self.blocking:
            self.rules["admitted_share"] = rule.admitted_share
            self.samplers += [
                _sampler(model.first_service or self.services[0], "first_service"),
                _sampler(model.closedown, "closedown") if model.closedown else lambda rng, size: np.zeros(size),
            ]
            self.usage += [1.0, 1.0]
        self._set_servers()
        self._set_patience()

    @property
    def is_single(self) -> bool:
        """Whether it is the classic queue with one server, for which tails and stability are known."""
        return self.most_servers == 1 and not (self.unequal or self.impatient or self.scheduled.periods)

    def _add_stream(self, sampler: Sampler, usage: float) -> int:
        self.samplers.append(sampler)
        self.usage.append(usage)
        return len(self.samplers) - 1

    def _set_arrivals(self) -> None:
        classes, periods = self.scheduled.classes, self.scheduled.periods
        rates = np.array([mean_rates(self.model), *(rates_in(period, classes) for period in periods)])
        if not rates.any():
            if periods:
                raise ModelError("nobody arrives in any period, so there is nothing to simulate; add some arrivals")
            rates += 1e-30 / self.longest  # customers so rare that they never meet show what each would find
        self.kinds["probe"] = probes = rates[0] == 0
        rates[:, probes] = _PROBE_SHARE * rates.sum(axis=1, keepdims=True) / max(1, probes.sum())
        totals = rates.sum(axis=1)
        shares, *by_period = rates / np.where(totals > 0, totals, 1.0)[:, None]
        self.gap, self.shares = 1 / max(totals[0], 1e-200), np.cumsum(by_period or [shares], axis=1)
        self.shares[self.shares >= self.shares[:, -1:]] = 2.0  # so rounding never picks a class that does not arrive
        size = _GUIDE_SIZE // (16 if periods else 1)
        self.guide = np.array(
            [np.searchsorted(row, np.arange(size) / size, "right") for row in self.shares], records.INDEX
        )
        #: A run's length is counted in steps: customers, or whole cycles. This is how many customers a step has.
        self.step, self.rules["steady"] = 1.0, not periods
        if periods:
            self.periods["length"] = [period.length for period in periods]
            self.periods["pace"] = [totals[0] / total if total else math.inf for total in totals[1:]]
            self.step = self.periods["length"].sum() / self.gap
            if len(periods) > _MOST_CHANGES * self.step:
                raise ModelError(
                    f"there are {len(periods) / self.step:.3g} periods to each arrival, which is too many to simulate; "
                    "check that their lengths are in the model's unit of time"
                )
        self.samplers: list[Sampler] = [
            lambda rng, size: rng.exponential(self.gap, size),
            lambda rng, size: rng.random(size),
            *(_sampler(service, c.title) for service, c in zip(self.services, self.model.classes, strict=True)),
        ]
        self.usage: list[float] = [1.0, 1.0, *shares]

    def _set_servers(self) -> None:
        scheduled = self.scheduled
        pools = [pool_of(scheduled, period) for period in scheduled.periods[: 1 if scheduled.server_speeds else None]]
        #: The servers with which a replication starts.
        self.pool, *_ = pools = pools or [pool_of(scheduled)]
        self.periods["staff"], self.most_servers = [pool.size for pool in pools], max(pool.size for pool in pools)
        if scheduled.periods and not scheduled.server_speeds:
            self.periods["fraction"] = [min(pool.speeds, default=1.0) % 1 for pool in pools]
        self.rules["fractional"] = self.periods["fraction"].any()
        self.unequal = any(speed != 1 for pool in pools for speed in pool.speeds)
        self.rules["dispatch"] = DISPATCHES.index(self.pool.dispatch) if self.unequal else records.ANY
        if self.rules["dispatch"] == records.RANDOM:
            self.rules["dispatch_stream"] = self._add_stream(lambda rng, size: rng.random(size), 1.0)

    def _set_patience(self) -> None:
        for position, customer in enumerate(self.model.classes):
            if customer.patience is not None:
                sampler = _sampler(customer.patience, f"{customer.title}: patience")
                stream = self._add_stream(sampler, self.usage[records.SERVICES + position])
                self.kinds["patience_stream"][position] = stream
        # Where a priority may rise and fall, all who are in line are examined at every event.
        self.rules["kept_gone"] = 256 if self.kinds["settled"].any() else 4096 + 16 * self.most_servers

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
