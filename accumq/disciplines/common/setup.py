"""A queue in the papers' terms: its options, and the values of those of its parameters that have one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

from accumq.algebras.base import exact
from accumq.errors import NotExactError
from accumq.model.classes import CustomerClass
from accumq.model.queue import Model, has_patience, has_unequal_servers

if TYPE_CHECKING:
    from accumq.derivations.language import Derivation


@dataclass(frozen=True, eq=False)
class Setup:
    """Classes are in rows, highest first, and count from 1. `values` is keyed by symbols such as lambda_1."""

    discipline: str
    classes: int = 0
    preemption: str = "none"
    servers: int = 1
    urgent: int = 0
    discretion: str = "proportion"
    #: A model's driver, or the name of a kind of driver whose parameters are symbols.
    driver: Any = "positive"
    #: A service time or input for each row, or one for all. For a user's `derivation` it is keyed by input.
    services: Any = None
    first_service: Any = None
    values: Mapping[str, Any] = field(default_factory=dict)
    free: tuple[str, ...] = ()
    derivation: "Derivation | None" = None
    #: With a delay or due dates, how many classes from the top have none.
    undelayed: int = 1
    #: A model's own classes, by row.
    customers: tuple[CustomerClass, ...] = ()

    @classmethod
    def of(
        cls,
        model: Model,
        rates: Sequence[float | None] = (),
        values: Mapping[str, Any] | None = None,
        *,
        order: Sequence[int] = (),
        **options: Any,
    ) -> Self:
        """The setup in which a model gives every parameter its value. `values` has those of its discipline alone.

        `rates` and `order` go by the classes' positions as listed. Without an order, the higher rate comes first.
        """
        require_classic(model)
        rates = rates or [None] * len(model.classes)
        order = order or order_by_rate(rates)
        customers, given = tuple(model.classes[position] for position in order), dict(values or {})
        for k, (position, customer) in enumerate(zip(order, customers, strict=True), 1):
            given[f"lambda_{k}"], given[f"b_{k}"] = customer.arrival_rate, rates[position]
            given[f"nu_{k}"] = customer.restart_probability if k > 1 else None
        if model.servers > 1:
            given["mu"] = _common_service_rate(model)
        return cls(
            model.discipline,
            len(customers),
            model.preemption,
            int(model.servers),
            services=[customer.service or customer.input for customer in customers],
            values={name: value for name, value in given.items() if value is not None},
            customers=customers,
            **options,
        )

    def frees(self, name: str) -> bool:
        return name in self.free or name.rstrip("_0123456789") in self.free

    def service(self, row: int) -> Any:
        return self.services[row - 1] if isinstance(self.services, list | tuple) else self.services


def require_classic(model: Model) -> None:
    """Raise a NotExactError for a model that is solved in numbers at best."""
    if model.periods:
        raise NotExactError("a queue with periods has no steady state, and so no formulas")
    if has_patience(model):
        raise NotExactError("a model with patience has no formulas, only numbers; use solve")
    if has_unequal_servers(model):
        raise NotExactError("formulas need a whole number of equal servers; for unequal ones, use solve")


def order_by_rate(rates: Sequence[float | None]) -> list[int]:
    """Positions from the highest priority down. A rate of None is a static class, which outranks all with a rate."""
    return sorted(range(len(rates)), key=lambda i: (rates[i] is not None, -(rates[i] or 0)))


def common_exponential_mean(model: Model) -> float | None:
    """The mean service time, if all classes share one exponential distribution."""
    means = {c.service.mean if c.service and c.service.outline.is_exponential else None for c in model.classes}
    return means.pop() if len(means) == 1 else None


def _common_service_rate(model: Model) -> Any:
    if model.preemption != "none":
        raise NotExactError("no exact solution is known for preemption with several servers")
    if (mean := common_exponential_mean(model)) is None:
        raise NotExactError("several servers have an exact solution only if all classes share one exponential service")
    return 1 / exact(mean)
