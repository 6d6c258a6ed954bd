"""A law is a weighted sum of closed forms and measures. A list of laws makes a family."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from accumq._lazy import cached_property
from accumq.algebras.base import FLOATS, Computed, Value
from accumq.errors import NotExactError
from accumq.transforms.evaluators import Bound, Evaluator, Repetition, Superposition
from accumq.transforms.gauss import panel_rule
from accumq.transforms.measures import Pieces

#: The nanoseconds for a point that repeated laws must cost, before they are worth a kernel of their own.
_WORTH_SHARING = 100


@dataclass(frozen=True)
class ClosedForm:
    """A closed form of the registry. All of one name in a family share one kernel call."""

    name: str
    parameters: Mapping[str, Any]


@dataclass(frozen=True)
class Roughness:
    """What makes a transform hard to invert."""

    #: The distribution has atoms or kinks away from 0.
    kinked: bool = False
    #: (spacing, cv): sums of such times bunch up at multiples of the spacing, until the cv blurs them.
    ripples: frozenset[tuple[float, float]] = frozenset()
    #: The formulas in it that a user wrote. Each one's `rounding` is measured, since it cannot be assumed.
    formulas: frozenset[Any] = frozenset()

    def refuse_jumps(self) -> None:
        """Raise if a user's formula takes a wrong branch somewhere off the real axis."""
        for formula in self.formulas:
            formula.refuse_a_jump()

    def scaled(self, factors: Iterable[float]) -> "Roughness":
        if not self.ripples:
            return self
        ripples = frozenset((spacing * factor, cv) for factor in set(factors) for spacing, cv in self.ripples if factor)
        return dataclasses.replace(self, ripples=ripples)


def blend(parts: Iterable[Roughness]) -> Roughness:
    parts = list(parts)
    ripples = frozenset().union(*(roughness.ripples for roughness in parts))
    return Roughness(any(t.kinked for t in parts), ripples, frozenset().union(*(t.formulas for t in parts)))


@dataclass(frozen=True, eq=False)
class Law:
    """1 − E exp(−xX), or a Laplace exponent. With no terms it is the time 0."""

    terms: Sequence[tuple[Any, ClosedForm | Evaluator]] = ()
    mean: float = 0.0
    roughness: Roughness = dataclasses.field(default_factory=Roughness)
    #: The same distribution as atoms and densities, which thresholds and repeat-identical service need.
    as_measures: Callable[[], Pieces] | None = list
    #: The rate of the restarts that `real_rule` is for.
    restart_rate: float = 0.0

    @cached_property
    def measures(self) -> Pieces:
        if self.as_measures is None:
            raise NotExactError(
                "a custom service has only a transform, and the repeat-identical, front-end and tail-end rules "
                "need a density; use a phase-type or empirical service"
            )
        return self.as_measures()

    @property
    def decay(self) -> float:
        return min((measure.decay for _, measure in self.measures), default=math.inf)

    def has_exponential_moment(self, rate: Value) -> bool:
        return float(rate) < self.decay * (1 - 1e-12) or rate < 0

    @cached_property
    def _real_rules(self) -> dict[Any, tuple[Value, Value]]:
        return {}

    def real_rule(self, algebra: Any) -> tuple[Value, Value]:
        """Nodes and weights for an expectation over this service time when it is repeated after restarts."""
        if not (self.restart_rate and self.terms):
            return np.zeros(0), np.zeros(0)
        if algebra.key not in self._real_rules:
            rules = [
                (algebra.number(w), *measure.fine_rule(algebra, self.restart_rate)) for w, measure in self.measures
            ]
            nodes, weights = np.concatenate([r[1] for r in rules]), np.concatenate([r[2] * r[0] for r in rules])
            nodes, weights = panel_rule(algebra, nodes, weights, self.restart_rate)
            if algebra is FLOATS and any(measure.endless for _, measure in self.measures):
                # Repeats of an unbounded time have a power tail. A far node of no weight shows the kernel that.
                nodes, weights = np.append(nodes, 60 / self.restart_rate), np.append(weights, 0.0)
            self._real_rules[algebra.key] = nodes, weights
        return self._real_rules[algebra.key]

    def repeated(self, rate: float) -> "Law":
        """The same service time, which restarts at this rate."""
        return dataclasses.replace(self, restart_rate=rate)

    def cut_at(self, age: float, name: str) -> None:
        """Prepare for pieces that end at this age, the threshold `name`. A law without a density is refused now."""
        self.measures  # noqa: B018

    def piece(self, start: float, stop: float) -> "Law":
        """The time that a service spends between the ages `start` and `stop`."""
        if start >= stop or not self.terms:
            return Law()
        if start == 0 and stop == math.inf:
            return self
        terms = [(product(w, share), part) for w, whole in self.measures for share, part in whole.piece(start, stop)]
        mean = sum(float(weight) * part.means[0] for weight, part in terms)
        return Law(terms, mean, dataclasses.replace(self.roughness, kinked=True), None)


def product(first: Any, second: Any) -> Any:
    if first == 1 or second == 1:
        return second if first == 1 else first
    return Computed(lambda algebra: algebra.number(first) * algebra.number(second))


def mixture(parts: Iterable[tuple[Any, Law]]) -> Law:
    """Σ weight·law. The weights need not be probabilities."""
    parts = [(weight, law) for weight, law in parts if weight != 0]
    return Law(
        [(product(weight, share), term) for weight, law in parts for share, term in law.terms],
        sum(float(weight) * law.mean for weight, law in parts),
        blend(law.roughness for _, law in parts),
        lambda: [(product(weight, share), measure) for weight, law in parts for share, measure in law.measures],
    )


def family(laws: Sequence[Law]) -> Evaluator:
    """Row j is laws[j − 1]."""
    rows = {law: row for row, law in enumerate(dict.fromkeys(laws), 1)}
    result = _side_by_side(list(rows))
    if len(rows) < len(laws):
        is_worth_it = result.cost * (len(laws) / len(rows) - 1) > _WORTH_SHARING
        result = Repetition(result, [rows[law] for law in laws]) if is_worth_it else _side_by_side(laws)
    result.laws = laws
    # Power series divide by the rate of restarts, and then cancel.
    restarts = [law.restart_rate * law.mean for law in laws if law.restart_rate * law.mean > 0]
    result.lost_digits = max(0.0, -math.log10(min(restarts, default=1.0)))
    return result


def _side_by_side(laws: Sequence[Law]) -> Evaluator:
    groups: dict[str, list[ClosedForm]] = {}
    for law in laws:
        for _, term in law.terms:
            if isinstance(term, ClosedForm):
                groups.setdefault(term.name, []).append(term)
    kernels = {
        name: Bound(
            (name,),
            {key: [f.parameters[key] for f in group] for key in group[0].parameters},
            rows=len(group),
        )
        for name, group in groups.items()
    }
    next_row = {name: iter(range(1, len(group) + 1)) for name, group in groups.items()}
    rows = [
        [(w, kernels[t.name], next(next_row[t.name])) if isinstance(t, ClosedForm) else (w, t, 1) for w, t in law.terms]
        for law in laws
    ]
    alone = len(kernels) == 1 and all(
        len(row) == 1 and row[0][0] == 1 and row[0][1] in kernels.values() for row in rows
    )
    return rows[0][0][1] if alone else Superposition(rows)
