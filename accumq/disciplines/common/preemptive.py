"""Static or accumulating priority with preemption, under each restart rule."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any

from accumq._lazy import cached_property
from accumq.algebras.base import FLOATS, Value
from accumq.codegen.compiler import Request
from accumq.disciplines.common.parameters import Parameters
from accumq.disciplines.common.priority import Customers, PriorityQueue
from accumq.disciplines.common.queue import Time
from accumq.disciplines.common.ranking import Ranking
from accumq.distributions.inverted import Inverted
from accumq.distributions.result import Makers
from accumq.errors import NotExactError
from accumq.inversion.transform import Traits
from accumq.model.queue import FULL_LOAD
from accumq.transforms.evaluators import Bound, Evaluator

#: The results of `arrival_probabilities`: those about the arrival alone, and those about each lower class.
_OF_THE_ARRIVAL = ("idle", "interval_after_idle")
_OF_LOWER_CLASSES = (
    "preempts", "preempts_undelayed", "preempts_delayed", "interval_after_accredited", "interval_after_preemption",
)  # fmt: skip


class PreemptiveQueue(PriorityQueue):
    """An interrupted service is resumed."""

    derivation: Request = ("preemptive",)

    def random_variables(self, row: int) -> Sequence[str]:
        if row:
            return "wait", "flow", "residence", "number_waiting", "gross_service", "interruption"
        return super().random_variables(row)

    def residence(self, row: int) -> Time:
        return self.probe(row).time("residence", row, holds_service=True) if row > 1 else super().residence(row)

    def gross_service(self, row: int) -> Time:
        return Time(self.times, None, partial(self.service_time, row), row)

    def interruption(self, row: int) -> Time:
        if row == 1 or not (self.given.for_formulas or self.interruption_rate(row)):
            title = self.setup.customers[row - 1].title if self.setup.customers else f"class {row}"
            raise NotExactError(f"{title} is never interrupted, so it has no interruption period")
        return self.time("interruption", row)

    def interruption_rate(self, row: int) -> float:
        return float(sum(self.arrivals[j - 1] * (1 - self.ranking.ratio(row, j)) for j in range(1, row)))

    @cached_property
    def _chances(self) -> Bound:
        return self.given.formula(("arrival_probabilities",), self.inputs)

    def other_results(self, row: int) -> Makers:
        return {"probabilities": partial(self._probabilities, row)} if row else {}

    def _probabilities(self, row: int) -> dict[str, Any]:
        """A probability that concerns another class, or that class's level, is keyed by its name."""
        return {
            key: rows[row] if key in _OF_THE_ARRIVAL else {self.setup.customers[l - 1].name: p for l, p in rows.items()}
            for key, rows in self._chances.results(FLOATS, 0, row, row).items()
        }

    def constants(self, row: int) -> Makers:
        """The same probabilities, with the number of the other class after the name."""
        if not row:
            return super().constants(row)
        chance = partial(self.given.constant, self._chances, first=row)
        others = {"accredited": self.rows[row - 1 :]} | dict.fromkeys(_OF_LOWER_CLASSES, self.rows[row:])
        own: Makers = {name: partial(chance, name, row) for name in _OF_THE_ARRIVAL}
        return own | {f"{name}_{l}": partial(chance, name, l) for name, rows in others.items() for l in rows}


class RestartingQueue(PreemptiveQueue):
    """An interrupted service may start again, which changes only the work that a customer brings."""

    def _times_and_work(self) -> tuple[Evaluator, Evaluator]:
        given, meaning, laws = self.given, "restart probability of class {}".format, self.laws
        self.restart_chances = [1, *(given.optional(f"nu_{k}", 1, meaning(k), most=1) for k in self.rows[1:])]
        if not given.for_formulas:
            laws = [law.repeated(rate) for law, rate in zip(laws, self._restart_rates, strict=True)]
        times = given.family(laws)
        return times, given.with_named_moments(self._with_restarts(("restarts", self.setup.preemption), times, "K"))

    def _with_restarts(self, request: Request, times: Evaluator, label: str = "") -> Bound:
        inputs = self.inputs | {"K": times, "nu": self.restart_chances}
        passes = 25 if self.setup.preemption == "repeat-identical" else 1.5
        return self.given.formula(request, inputs, label, rows=len(self.rows), recursive=True, passes=passes)

    def gross_service(self, row: int) -> Time:
        queue = self.probe(row)
        formula = queue._with_restarts(("gross_service", self.setup.preemption), queue.times)

        def invert() -> Inverted:
            restarted = self._restart_rates[row - 1]
            return Inverted.of(formula, "gross", queue.traits(), row) if restarted else self.service_time(row)

        return Time(formula, "gross", invert, row)

    def _load_in_symbols(self, symbol: Any, k: int) -> Any:
        return symbol(f"lambda_{k}") * symbol(f"h_{k}_1" if k > 1 else "m_1_1")

    def _require_stable(self) -> None:
        self.given.require_stable(self.load, self._why_unstable)

    def _why_unstable(self) -> str:
        means = self.work.means
        loads = accumulate(a * m if m < math.inf else m for a, m in zip(self.arrivals, means, strict=True))
        i = next(i for i, load in enumerate(loads) if not load < FULL_LOAD)
        endless = "; its service has too long a tail ever to be sure of finishing" if math.isinf(means[i]) else ""
        return (
            f"its load is {sum(customer.load for customer in self.setup.customers):.6g} as offered, but "
            f"with restarts its load is {self.load:.6g}, and must be below 1. It passes 1 at "
            f"{self.setup.customers[i].title}, whose mean gross service time is {means[i]:.6g}{endless}. "
            'Lower its restart_probability, bring the priority rates closer, or use preemption = "resume"'
        )

    @cached_property
    def _restart_rates(self) -> list[float]:
        """For each row, the rate of restarts while it is served."""
        return [chance * self.interruption_rate(row) for row, chance in enumerate(self.restart_chances, 1)]

    def traits(self, *other_laws: Any, first: int = 0, size: float = 1.0) -> Traits:
        """A rare success is computed as one minus a failure, which adds to the rounding."""
        traits = super().traits(*other_laws, first=first, size=size)
        restarts = max(rate * mean for rate, mean in zip(self._restart_rates, self.work.means, strict=True))
        return replace(traits, condition=traits.condition + restarts)


_BY_PREEMPTION = {
    "none": PriorityQueue,
    "resume": PreemptiveQueue,
    "repeat-different": RestartingQueue,
    "repeat-identical": RestartingQueue,
}


def linear_queue(given: Parameters, rates: Sequence[Value | None], customers: Customers | None = None) -> PriorityQueue:
    """The queue with these priority rates by row, under the setup's rule of preemption. See `Ranking.of`."""
    return _BY_PREEMPTION[given.setup.preemption](given, customers or Customers.of(given), Ranking.of(rates))
