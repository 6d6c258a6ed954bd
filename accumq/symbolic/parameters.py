"""What a discipline binds its formulas to in `derive` and `verify`."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from accumq._lazy import cached_property
from accumq.algebras.base import Value, exact
from accumq.codegen.compiler import Request
from accumq.disciplines.common.parameters import Parameters
from accumq.model.processes import CompoundPoissonInput
from accumq.symbolic.processes import GeneralInput, SymbolicDriver
from accumq.symbolic.programs import Program
from accumq.symbolic.services import Service
from accumq.symbolic.sources import Named, Rows, closed_form, weighted
from accumq.symbolic.symbols import Symbols
from accumq.symbolic.truncated import TruncatedTransform
from accumq.symbolic.variables import variable_of
from accumq.transforms.evaluators import Evaluator
from accumq.transforms.law import family
from accumq.transforms.processes import subordinator_law


class SymbolicParameters(Symbols, Parameters):
    """`Symbols` gives the plain parameters. This adds service times and formulas, as `Parameters` describes them."""

    for_formulas, nothing = True, None

    @property
    def scalars(self) -> Any:  # type: ignore[override]
        return self.field

    @cached_property
    def services(self) -> list[Service]:
        """The service times that the discipline has asked for."""
        return []

    def service(self, given: Any, prefix: str, function: str, title: str, *, cut: bool = False) -> Service:
        self.services.append(Service(self, given, prefix, function, title, cut=cut))
        return self.services[-1]

    def exponential(self, mean: Value) -> Evaluator:
        return closed_form("exponential", mean=mean)

    def input_exponent(self, given: Any, row: int) -> Evaluator:
        exponent: Evaluator
        if given in (None, "general"):
            exponent = GeneralInput(self, row)
        elif isinstance(given, CompoundPoissonInput):  # its jumps may have moments, and no transform, in closed form
            jumps = Service(self, given.service, f"m_{row}", f"B_{row}", f"a jump of class {row}")
            exponent = weighted((exact(given.drift), closed_form("drift")), (exact(given.arrival_rate), jumps))
        else:
            exponent = family([subordinator_law(given, f"class {row}")])
        self.on_demand.append(partial(self._cumulant_named, exponent, row))
        return exponent

    def _cumulant_named(self, exponent: Evaluator, row: int, name: str) -> Value | None:
        found = re.fullmatch(rf"kappa_{row}_([2-9]|[12]\d)", name)
        return self.known.setdefault(name, self.series.moment(exponent, 1, int(found[1]))) if found else None

    def driver_exponent(self, *, feeds_queue: bool) -> SymbolicDriver:
        return SymbolicDriver(self, feeds_queue=feeds_queue)

    def family(self, laws: Sequence[Any]) -> Evaluator:
        return Rows(laws)

    def shares_of(self, times: Evaluator, shares: Sequence[Value]) -> Evaluator:
        return Program(("scaled",), None, {"factor": shares, "K": times}, "Z")

    def with_named_moments(self, work: Any) -> Evaluator:
        return Named(self, work)

    def formula(self, request: Request, inputs: Mapping[str, Any], label: str = "", **hints: Any) -> Program:
        return Program(request, None, inputs, label, hints.get("rows", 1))

    def inner_inverse(self, time: Any, until: Value, title: str, name: str, *, of_tail: bool) -> TruncatedTransform:
        truncated = TruncatedTransform(self, variable_of(time), until, title, name, jumps=not of_tail)
        self.on_demand.append(truncated.value_of)
        return truncated

    def constant(self, formula: Any, result: str, row: int = 1, first: int = 1) -> Value:
        return formula.of(result).constant(self.series, row, first)

    def means(self, times: Evaluator) -> list[Value]:
        return [self.series.moment(times, row, 1) for row in range(1, times.rows + 1)]

    def mean_of(self, time: Any) -> Value:
        return variable_of(time).moment(self, 1)
