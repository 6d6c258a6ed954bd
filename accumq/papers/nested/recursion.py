"""The thesis's nested recursions, tied together and bound to the parameters of a queue."""

import functools
import itertools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import sympy as sp

from accumq.algebras.base import Value
from accumq.derivations.language import Derivation
from accumq.disciplines.common.priority import PriorityQueue
from accumq.disciplines.mixed import MixedQueue
from accumq.papers.nested import mixed, preemptive
from accumq.papers.nested.notation import pair
from accumq.symbolic.programs import Program
from accumq.symbolic.services import Capped
from accumq.symbolic.sources import Rows
from accumq.symbolic.variables import Variable
from accumq.transforms.evaluators import Superposition


@functools.cache
def _derivations(recursion: Callable[[str], dict[str, Callable[[], Derivation]]], rule: str) -> dict[str, Derivation]:
    return {name: make() for name, make in recursion(rule).items()}


class Recursion:
    """All its derivations share one table of inputs, in which each is a family of the others."""

    def __init__(self, queue: PriorityQueue) -> None:
        self.queue, self.N = queue, (N := queue.setup.classes)
        self._pairs = [divmod(row, N + 2) for row in range(1, pair(N + 2, 0, N))]
        self.inputs: dict[str, Any] = {"N": N, "urgent": queue.setup.urgent, "lam": queue.arrivals, "B": queue.times}
        self.inputs |= {
            "b": [*queue.inputs["b"][:N], 0],
            "first_of": self._table(lambda k, _: k),
            "second_of": self._table(lambda _, l: l),
        }
        if isinstance(queue, MixedQueue):
            self._add_thresholds(queue)
            derivations = _derivations(mixed.recursion, queue.discretion)
        else:
            derivations = _derivations(preemptive.recursion, queue.setup.preemption)
        for name, derivation in derivations.items():
            self.inputs[name] = Program(derivation, "value", self.inputs)

    def _table(self, entry: Callable[[int, int], Any]) -> list[Any]:
        return [entry(k, l) for k, l in self._pairs]

    def _add_thresholds(self, queue: MixedQueue) -> None:
        def threshold(k: int, i: int) -> Value:
            return limit(queue, i, k) if k in queue.rows and i else 0

        def kappa(k: int, i: int) -> Value:
            return (
                tail(queue, i, limit(queue, k, i))
                if queue.discretion == "front-end" and 0 < k < i <= self.N
                else Fraction(1)
            )

        def protected(k: int, i: int) -> Any:
            if not 0 < k < i <= self.N:
                return None
            whole = (queue.times, i) if k > queue.setup.urgent else (queue.protected(k), i)
            return Superposition([[(1 / kappa(k, i), *whole)]])

        self.inputs |= {"kappa": self._table(kappa), "Z": Rows(self._table(protected))}
        self.inputs["above"] = [len(queue.thresholds[k]) for k in queue.rows]
        # An endless threshold is only ever multiplied by its tail, which is 0.
        self.inputs["limit"] = self._table(lambda k, i: 0 if threshold(k, i) == math.inf else threshold(k, i))
        self.inputs["tail"] = self._table(lambda k, i: tail(queue, k, threshold(k, i)) if queue.cut else 0)
        self.inputs["U"] = Rows(
            self._table(
                lambda k, i: queue.laws[k - 1].capped(threshold(k, i)) if queue.cut and k in queue.rows else None
            )
        )

    def variable(self, name: str, *indices: int) -> Variable:
        if not indices[0] or not all(0 <= index <= self.N + 1 for index in indices):
            raise IndexError(indices)
        return Variable(self.inputs[name], pair(indices[0], indices[1], self.N) if indices[1:] else indices[0])


def rebase(queue: Any, order: int) -> None:
    """Make the moments of the work with restarts symbols, by solving each for a tilted moment that it brings in.

    The change of variables can be undone, so a proof in the new symbols holds in the old. It is far shorter.
    """
    parameters, field = queue.given, queue.given.field
    for k, n in itertools.product(queue.rows[1:], range(1, order + 1)):
        moment = parameters.series.moment(queue.work.inner, k, n)
        names = {i: str(field.polynomials.symbols[i]) for i in moment.positions()}
        position = max(i for i, name in names.items() if name.startswith(f"e_{k}_"))
        parameters.known[names[position]] = field.solved(moment - field.symbol(sp.Symbol(f"h_{k}_{n}")), position)
        for source in (queue.times, queue.work, queue.work.inner, *parameters.services):
            source.memo.get(field.key, {}).clear()
    parameters.known = {name: value for name, value in parameters.known.items() if not name.startswith("h_")}


def limit(queue: MixedQueue, i: int, k: int) -> Value:
    """The threshold of class k against class i. One that cannot interrupt has the threshold that says so."""
    if i < 1:
        raise IndexError(i)
    return (
        queue.thresholds[k][i - 1]
        if i <= len(queue.thresholds[k])
        else math.inf
        if queue.discretion == "tail-end"
        else 0
    )


def tail(queue: MixedQueue, k: int, age: Value) -> Value:
    """The chance that a service of class k exceeds an age that is 0, endless or one of its thresholds."""
    capped = queue.laws[k - 1].capped(age) if age else None
    return capped.tail() if isinstance(capped, Capped) else Fraction(age == 0)
