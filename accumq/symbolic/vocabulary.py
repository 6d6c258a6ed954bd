"""What the names in a claim stand for: parameters, shorthands, and the moments of the queue's quantities."""

import re

import sympy as sp

from accumq.algebras.base import Algebra, Value
from accumq.derivations.nodes import Expr
from accumq.model.fields import suggestion
from accumq.symbolic.queue import SymbolicQueue
from accumq.symbolic.sources import MOST_ORDER
from accumq.symbolic.subjects import Subject
from accumq.symbolic.variables import Variable


def defined_as(queue: SymbolicQueue, name: str) -> Expr | None:
    """A shorthand in terms of other names."""
    if (symbol := sp.Symbol(name)) in queue.shorthands:
        return queue.shorthands[symbol]
    known = queue.parameters.known
    if name in known or queue.setup.derivation is not None:
        return sp.Symbol("lam") if name == "lambda" and "lam" in known else None
    arrivals = [sp.Symbol(other) for other in known if re.fullmatch(r"lambda_\d+", other)]
    if name == "lambda" and arrivals:
        return sp.Add(*arrivals)
    if name == "W_0" and arrivals and "mu" not in known and not queue.setup.preemption.startswith("repeat"):
        return sp.Add(*(rate * sp.Symbol(f"m_{k}_2") for k, rate in enumerate(arrivals, 1))) / 2
    if (found := re.fullmatch(r"mu_(\d+)", name)) and 1 <= int(found[1]) <= len(arrivals):
        return 1 / sp.Symbol(f"m_{found[1]}_1")
    if name == "mu" and arrivals and (len(arrivals) == 1 or _share_one_mean(queue)):
        return 1 / sp.Symbol("m_1_1")
    found = re.fullmatch(r"m_(\d+)_(\d\d?)", name)
    if found and queue.setup.servers > 1 and 1 <= int(found[1]) <= len(arrivals):
        return sp.Symbol(f"residence_{found[1]}_{found[2]}")
    return queue.notation.aliases.get(name)


def _share_one_mean(queue: SymbolicQueue) -> bool:
    """Whether all services have one mean by the values given, and not by the chance of a draw."""
    means = {
        service.given.mean if service.given else queue.setup.values.get(f"{service.prefix}_1")
        for service in queue.parameters.services
    }
    return len(means) == 1 and None not in means


def subject_named(queue: SymbolicQueue, name: str) -> Subject | None:
    """flow_2_1 is the first moment of the flow time of class 2, and w is short for wait."""
    head, _, order = re.sub(r"^w_", "wait_", name).rpartition("_")
    for text, constant in ((name, True), (head, False)):
        quantity, _, row = text.rpartition("_")
        for key in [(0, text), *([(int(row), quantity)] if row.isdigit() and int(row) else [])]:
            if key in queue.quantities and callable(queue.quantities[key]) == constant:
                if constant:
                    return Subject(queue.setup, *key, "constant")
                if order == "variance" or (order.isdigit() and int(order) <= MOST_ORDER):
                    return Subject(queue.setup, *key, int(order) if order.isdigit() else order)
    return None


def value_named(queue: SymbolicQueue, name: str, algebra: Algebra, s: Value) -> Value | None:
    """The value of a name that is no shorthand, or None if the queue has none such."""
    if (value := queue.value_of(name)) is not None or (value := queue.named_value(name, algebra, s)) is not None:
        return value
    subject = subject_named(queue, name)
    return None if subject is None else subject.value(queue)


def is_known(queue: SymbolicQueue, name: str) -> bool:
    known = name in queue.names and name != str(queue.argument)
    return known or any(
        x is not None for x in (defined_as(queue, name), queue.value_of(name), subject_named(queue, name))
    )


def advice_on(queue: SymbolicQueue, name: str) -> str:
    """How to mend a name that the queue lacks."""
    if name == "mu" and "m_2_1" in queue.parameters.known:
        return "each class has its own service rate here, so write mu_1, mu_2 and so on"
    if name == str(queue.argument):
        return "only a claim about a transform, such as d[0].wait.lst, has that argument"
    if name in queue.functions:
        return f"it is a function, so give its argument, as in {name}(lambda_1)"
    moments = [
        f"{what}_{row}_1" if row else f"{what}_1"
        for (row, what), x in queue.quantities.items()
        if isinstance(x, Variable)
    ]
    return suggestion(name, [*queue.names, *queue.functions, *moments])
