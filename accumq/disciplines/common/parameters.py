"""Where a discipline gets its parameters, and with them the arithmetic in which it is bound."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from accumq.algebras.base import FLOATS, Algebra, Computed, Value
from accumq.codegen.compiler import Request
from accumq.disciplines.common.setup import Setup
from accumq.distributions.nested import InnerRule
from accumq.errors import UnstableError
from accumq.model.queue import FULL_LOAD
from accumq.transforms.drivers import DriverExponent
from accumq.transforms.evaluators import Bound, Evaluator
from accumq.transforms.law import Law, family
from accumq.transforms.processes import subordinator_law
from accumq.transforms.services import exponential_law, service_law


class Parameters:
    """The numbers of a model, for `solve` and for exported modules.

    `derive` and `verify` pass `symbolic.parameters.SymbolicParameters` instead, in which a parameter without a value
    is a symbol, or is drawn at random. The `meaning` of a parameter, and its range from `low` to `high`, are for those.
    """

    #: Whether formulas are wanted, rather than distributions.
    for_formulas = False
    #: The arithmetic of what does not depend on s.
    scalars: Algebra = FLOATS
    #: The service time 0.
    nothing: Any = Law()

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        #: Classes with equal service times share one law.
        self._laws: dict[Any, Law] = {}

    def number(self, name: str, meaning: str, low: Any = "0.2", high: Any = "1.5", *, most: Any = math.inf) -> Value:
        """A parameter from 0 to `most`."""
        return self.setup.values[name]

    def positive(self, name: str, meaning: str, low: Any = "0.2", high: Any = "1.5") -> Value:
        return self.setup.values[name]

    def arrival_rate(self, name: str, meaning: str, among: int = 1) -> Value:
        """One of `among` parameters that load the queue."""
        return self.setup.values[name]

    def service_rate(self, name: str, meaning: str) -> Value:
        return self.setup.values[name]

    def optional(self, name: str, default: int, meaning: str, *, most: Any = math.inf) -> Value:
        """A parameter that has its default unless it is given or freed."""
        return self.setup.values.get(name, default)

    def descending(
        self, names: Sequence[str], meanings: Sequence[str], high: Any = None, *, most: Any = math.inf
    ) -> list[Value]:
        """Parameters that do not rise along the list. Without `high`, they are about as long as a service."""
        return [self.setup.values[name] for name in names]

    def named(self, name: str, meaning: str, value: Value, *, higher: bool = False) -> Value:
        """A part of a formula that is better read under a name."""
        return value

    def service(self, given: Any, prefix: str, function: str, title: str, *, cut: bool = False) -> Any:
        """A service time, with the moments `prefix`_n and the transform `function`. Thresholds may `cut` it."""
        return self._laws.get(given) or self._laws.setdefault(given, service_law(given))

    def exponential(self, mean: Value) -> Any:
        return exponential_law(mean)

    def input_exponent(self, given: Any, row: int) -> Any:
        """The Laplace exponent of a class's fluid input."""
        return subordinator_law(given, self.setup.customers[row - 1].title)

    def driver_exponent(self, *, feeds_queue: bool) -> Any:
        return DriverExponent(self.setup.driver)

    def family(self, laws: Sequence[Any]) -> Evaluator:
        """Row j is laws[j − 1]."""
        return family(laws)

    def shares_of(self, times: Evaluator, shares: Sequence[Value]) -> Evaluator:
        """Row j is the share shares[j − 1] of the time in row j of `times`."""
        parts = Bound(("scaled",), {"factor": shares, "K": times}, rows=len(shares))
        factors = zip(map(float, shares), times.laws, strict=True)
        parts.laws = [Law((), factor * law.mean, law.roughness.scaled([factor])) for factor, law in factors]
        return parts

    def with_named_moments(self, work: Evaluator) -> Evaluator:
        """The same family, whose moments formulas call h_k_n."""
        return work

    def formula(self, request: Request, inputs: Mapping[str, Any], label: str = "", **hints: Any) -> Bound:
        """A derivation with these inputs. `label` names it where a transform is written out; `hints` go to `Bound`."""
        return Bound(request, inputs, **hints)

    def inner_inverse(self, time: Any, until: Value, title: str, name: str, *, of_tail: bool) -> Any:
        """The means to bind a formula that inverts a transform of `time`, or of its tail, at the time `until`."""
        return InnerRule(time.distribution, float(until), power=int(of_tail))

    def constant(self, formula: Bound, result: str, row: int = 1, first: int = 1) -> Value:
        """A result that does not depend on s."""
        return Computed(lambda algebra: formula.results(algebra, 0, first, first)[result][row])

    def means(self, times: Evaluator) -> Sequence[Value]:
        return times.means

    def mean_of(self, time: Any) -> Value:
        return time.distribution.mean()

    def require_stable(self, load: Value, advice: Callable[[], str] | None = None) -> None:
        """Raise an UnstableError unless the load is below 1.

        `advice` words the error, where a model's own load does not show why the queue is unstable.
        """
        if not load < FULL_LOAD:
            plain = f"its load is {float(load):.6g}, and must be below 1"
            raise UnstableError(f"the queue is unstable: {advice() if advice else plain}", float(load))
