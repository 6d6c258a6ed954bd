"""The accumulating priority queue with subordinator input."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from accumq.disciplines.common.discipline import Discipline, Exported, treats_all_alike
from accumq.disciplines.common.parameters import Parameters
from accumq.disciplines.common.preemptive import PreemptiveQueue
from accumq.disciplines.common.priority import Customers, priority_rates
from accumq.disciplines.common.queue import Queue, Time
from accumq.disciplines.common.ranking import Ranking
from accumq.disciplines.common.setup import Setup
from accumq.distributions.distribution import complex_array
from accumq.distributions.inverted import Inverted
from accumq.distributions.result import Makers
from accumq.errors import ModelError, NotExactError
from accumq.inversion.transform import Traits, Transform
from accumq.model.processes import CompoundPoissonInput, DriftInput, as_input
from accumq.model.queue import Model


def _source(given: Any) -> tuple[int, Any]:
    """Whether an input brings work, and its exponent's source. One that brings none is the limit of one with little."""
    if given is None or given == "general":
        return 1, given
    source = as_input(given)
    if source.load:
        return 1, source
    return 0, source.replace(arrival_rate=1.0) if isinstance(source, CompoundPoissonInput) else DriftInput(drift=1.0)


class FluidQueue(PreemptiveQueue):
    """Particles of fluid preempt one another. A class's exponent stands for its arrival rate times its service."""

    def random_variables(self, row: int) -> Sequence[str]:
        return ("workload",) if not row else ("wait", "work_ahead") if self._is_lowest(row) else ("wait",)

    def _is_lowest(self, row: int) -> bool:
        tiers, rates = self.ranking.tiers, self.ranking.rates
        return bool(tiers[row - 1] == tiers[-1] and rates[row - 1] == rates[-1])

    def wait(self, row: int) -> Time:
        return self.probe(row).time("particle", row)

    def flow(self, row: int) -> Time:
        raise NotExactError('a particle of fluid has only a wait; use of="wait"')

    def workload(self) -> Time:
        return self._work("workload")

    def work_ahead(self, row: int) -> Time:
        """What a particle of a lowest class finds before it. The formula wants that class last among its equals."""
        order = sorted(range(len(self.rows)), key=lambda i: i + 1 == row)
        active, exponents = ([part[i] for i in order] for part in (self.arrivals, self.customers.services))
        reordered = FluidQueue(self.given, Customers(active, exponents, exponents), self.ranking, probe=len(order))
        return reordered._work("work_ahead")

    def _work(self, result: str) -> Time:
        formula = self.given.formula(("work_ahead",), self.inputs, passes=6)

        def invert() -> Inverted:
            # Steady input leaves no work, and what the formula leaves is rounding.
            steady = all(isinstance(source, DriftInput) for source in self.setup.services)
            return Inverted.of(formula, result, replace(self.traits(), positive=0.0 if steady else None))

        return Time(formula, result, invert)

    def other_results(self, row: int) -> Makers:
        if row and self._is_lowest(row):
            return {"joint_lst": lambda: partial(_joint_lst, self.work_ahead(row), self.traits())}
        return {}

    def constants(self, row: int) -> Makers:
        return {} if row else super().constants(row)

    def functions(self) -> dict[str, tuple[Any, str | None]]:
        return super().functions() | {f"eta_{k}": (law, None) for k, law in enumerate(self.laws, 1)}

    def name_shorthands(self, notation: Any) -> None:
        for k, active, mean in zip(self.rows, self.arrivals, self.given.means(self.work), strict=True):
            self.given.named(f"rho_{k}", f"load of class {k}", active * mean)
        notation.name_loads([notation.symbol(f"rho_{k}") for k in self.rows], self.ranking.tiers, preemptive=False)

    def traits(self, *other_laws: Any, first: int = 0, size: float = 1.0) -> Traits:
        """An exponent's slope is a load, not a time, so the scale comes from where the exponent bends."""
        rates = 2.0 ** np.arange(-200, 200, 2)
        bent = self.work.on_real_axis(rates).real.sum(axis=0) < 0.95 * rates * sum(self.work.means)
        traits = super().traits(*other_laws, first=first, size=size)
        return replace(traits, scale=0.1 / rates[bent][0] if bent.any() else 1.0)


def _joint_lst(ahead: Time, traits: Traits, alpha: ArrayLike, beta: ArrayLike) -> Any:
    """E exp(−α·wait − β·work ahead) for a particle of the lowest class (Kella and Ravner, 3.2)."""
    first, second = np.broadcast_arrays(complex_array(alpha, "alpha"), complex_array(beta, "beta"))
    if (first.real < 0).any() or (second.real < 0).any():
        raise ModelError("the joint transform needs arguments whose real parts are 0 or more")
    theta = Transform(ahead.source, "theta", traits).values(first.ravel())[0]
    values = ahead.distribution.lst(np.where(first == 0, 0, theta.reshape(first.shape)) + second)
    return values if np.iscomplexobj(alpha) or np.iscomplexobj(beta) else values.real


class Levy(Discipline):
    name, title = "levy", "accumulating priority with Lévy input"
    options = ("classes", "services")
    headlines, tunable = ("workload",), ("priority_rate",)

    def setup(self, model: Model) -> Setup:
        return Setup.of(model, [customer.priority_rate for customer in model.classes])

    def bind(self, given: Parameters) -> Queue:
        active, sources = zip(*(_source(given.setup.service(k + 1)) for k in range(given.setup.classes)), strict=True)
        exponents = [given.input_exponent(source, k) for k, source in enumerate(sources, 1)]
        return FluidQueue(given, Customers(active, exponents, exponents), Ranking.of(priority_rates(given)))

    def exported(self, model: Model) -> Exported:
        return Exported(self.title, model, {"input": "", "priority_rate": ""})

    def is_fcfs(self, model: Model) -> bool:
        return treats_all_alike(model)


DISCIPLINE = Levy()
