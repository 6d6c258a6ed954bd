"""How a verdict is reached. It is computed afresh each time.

A few numerical points come first, since they refute most false claims at once and guard a proof against a
hidden division by zero. Then the difference is reduced in symbols. Only if that fails do more points follow.
"""

import contextlib
import itertools
import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from typing import Any

import sympy as sp

from accumq.algebras.base import Value
from accumq.algebras.decimals import DecimalAlgebra
from accumq.disciplines.common.setup import Setup
from accumq.errors import NotExactError, UnstableError
from accumq.symbolic.algebras import Unprovable
from accumq.symbolic.claims import Undefined
from accumq.symbolic.field import Formulas, Irrational
from accumq.symbolic.own import queue_in
from accumq.symbolic.parameters import SymbolicParameters
from accumq.symbolic.polynomials import TooLong
from accumq.symbolic.queue import SymbolicQueue

DIGITS = 50
POINTS = 24
_FIRST_POINTS = 2
#: For each instance of a claim: the indices that pick it, the claimed value, and the true one.
Sides = Callable[[SymbolicQueue], Iterable[tuple[dict[str, int], Callable[[], Value], Value]]]


@dataclass(frozen=True)
class Counterexample:
    """`values` holds every symbol, and `distributions` the service times that have these moments."""

    values: dict[str, Any]
    claimed: Any
    actual: Any
    indices: dict[str, int] = field(default_factory=dict)
    distributions: dict[str, Any] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Numbers are floats, and `exact` has them in full as text."""
        figures = {"claimed": self.claimed, "actual": self.actual, "values": self.values}
        plain = _mapped(figures | {"distributions": self.distributions}, _as_float)
        return {**plain, "indices": self.indices, "exact": _mapped(figures, str)}

    def __str__(self) -> str:
        where = ", ".join(f"{name} = {_brief(value)}" for name, value in (self.indices | self.values).items())
        digits = next((n for n in range(10, DIGITS, 5) if _brief(self.claimed, n) != _brief(self.actual, n)), DIGITS)
        sides = f"claimed {_brief(self.claimed, digits)}, but the true value is {_brief(self.actual, digits)}"
        return f"{sides}, at {where}" if where else sides


def _mapped(data: Any, function: Callable[[Any], Any]) -> Any:
    if isinstance(data, dict | list):
        return (
            [_mapped(x, function) for x in data]
            if isinstance(data, list)
            else {k: _mapped(x, function) for k, x in data.items()}
        )
    return data if isinstance(data, str) else function(data)


def _as_float(value: Any) -> float:
    return float(value) if sp.S(value).is_extended_real else math.nan


def _brief(value: Any, digits: int = 10) -> str:
    if value is sp.nan:
        return "no real value"
    text = str(sp.N(value, digits))
    return (
        text.rstrip("0").removesuffix(".") if text.lstrip("-").replace(".", "", 1).isdigit() and "." in text else text
    )


def _number(value: Value) -> Any:
    if isinstance(value, int | Fraction):
        return sp.Rational(value)
    if value is None or value == math.inf:
        return sp.nan if value is None else sp.oo
    return sp.Float(str(value.real), DIGITS) if not value.imag else sp.N(sp.S(value), DIGITS)


@dataclass(frozen=True)
class Verdict:
    """`verdict` is "proved", "checked" or "refuted", and `classes` the class counts that it is for.

    It is true unless the claim is refuted.
    """

    verdict: str
    classes: tuple[int, ...]
    #: How many numerical points agreed.
    points: int = 0
    #: Why no proof was reached.
    reason: str = ""
    counterexample: Counterexample | None = None

    def __bool__(self) -> bool:
        return self.verdict != "refuted"

    def to_dict(self) -> dict[str, Any]:
        example = self.counterexample and self.counterexample.to_dict()
        return {**vars(self), "classes": list(self.classes), "counterexample": example}

    @property
    def _scope(self) -> str:
        counts = [str(count) for count in self.classes]
        listed = " and ".join(filter(None, [", ".join(counts[:-1]), *counts[-1:]]))
        return f" for {listed} class{'' if self.classes == (1,) else 'es'}" if counts else ""

    def __repr__(self) -> str:
        if self.verdict == "checked":
            return f"checked{self._scope}: it agrees at {self.points} points, but {self.reason}"
        return f"{self.verdict}{self._scope}: {self.counterexample or 'the difference reduces to zero'}"


class Runs:
    """The runs of one setup, kept so that several claims can share what has been derived."""

    def __init__(self, setup: Setup, queue_of: Callable[[SymbolicParameters], SymbolicQueue] = queue_in) -> None:
        self.setup, self.queue_of = setup, queue_of
        self._queues: dict[Any, SymbolicQueue] = {}

    def _queue(self, key: Any, field: Any, *arguments: Any, **options: Any) -> SymbolicQueue:
        if key not in self._queues:
            with field.context():
                self._queues[key] = self.queue_of(SymbolicParameters(self.setup, field, *arguments, **options))
        return self._queues[key]

    def symbolic(self, deadline: float, *, transforms: bool) -> SymbolicQueue:
        """A run at a symbolic argument ties its symbols to one another, so it is never shared."""
        field = Formulas(trusting=self.setup.derivation is None)
        field.polynomials.deadline = deadline
        queue = (
            self.queue_of(SymbolicParameters(self.setup, field, transforms=True))
            if transforms
            else self._queue(None, field)
        )
        queue.parameters.field.polynomials.deadline = deadline
        return queue

    def at(self, seed: int, task: Callable[[SymbolicQueue], Any], *, transforms: bool) -> Any:
        """Run the task on a stable queue: in exact rationals if it can be, and otherwise with 90 digits."""
        for attempt in range(24):
            shrink = Fraction(1, 2**attempt)
            try:
                for exactly in (False,) if transforms else (True, False):
                    field = Formulas(rational=True) if exactly else DecimalAlgebra(DIGITS + 40)
                    with contextlib.suppress(Irrational), field.context():
                        key = seed, attempt, exactly, transforms
                        return task(self._queue(key, field, seed, shrink, transforms=transforms))
            except UnstableError as error:
                unstable = error
        raise UnstableError(f"no stable queue was found with the values given: {unstable}")


def _agree(claimed: Value, actual: Value, digits: int) -> bool:
    if claimed is None or math.inf in (claimed, actual):
        return bool(claimed == actual)
    if isinstance(claimed, Fraction) and isinstance(actual, Fraction | int):
        return claimed == actual
    kind = Decimal if isinstance(claimed, Decimal) else type(abs(claimed))
    return bool(abs(claimed - actual) <= kind(10) ** -digits * (abs(actual) or 1))


class _Trial:
    def __init__(self, sides: Sides, runs: Runs, transforms: bool, digits: int) -> None:
        self.sides, self.runs, self.transforms, self.digits = sides, runs, transforms, digits
        self.agreed = 0
        self._undefined: list[Counterexample] = []
        self._seeds = itertools.count()

    def _compare(self, queue: SymbolicQueue) -> Counterexample | None:
        for indices, claim, actual in self.sides(queue):
            try:
                claimed = claim()
            except Undefined:
                claimed = None
            if not _agree(claimed, actual, self.digits):
                values = {name: _number(value) for name, value in queue.parameters.known.items() if value != math.inf}
                drawn = _mapped(queue.parameters.drawn, _number)
                return Counterexample(values, _number(claimed), _number(actual), indices, drawn)
        return None

    def search(self, points: int) -> Counterexample | None:
        """One point where the claim divides by zero is bad luck. Three are a fault of the claim."""
        while self.agreed < points:
            found = self.runs.at(next(self._seeds), self._compare, transforms=self.transforms)
            if found is None:
                self.agreed += 1
            elif found.claimed is not sp.nan or len(self._undefined) == 2:
                return found  # type: ignore[no-any-return]
            else:
                self._undefined.append(found)
        return None

    def obstacle(self, deadline: float) -> str:
        """What stands in the way of a proof, or nothing if it goes through."""
        try:
            if time.monotonic() >= deadline:
                raise TooLong
            queue = self.runs.symbolic(deadline, transforms=self.transforms)
            for _, claim, actual in self.sides(queue):
                claimed = claim()
                if not (
                    claimed == actual
                    if math.inf in (claimed, actual)
                    else queue.parameters.field.vanishes(claimed - actual)
                ):
                    return "the difference does not reduce to zero by rational algebra"
        except TooLong:
            return "the time allowed for a proof ran out"
        except (Unprovable, Undefined, NotExactError, ArithmeticError):
            return "a step has no exact form"
        return ""


def decide(
    sides: Sides,
    cases: Iterable[Runs],
    timeout: float,
    *,
    transforms: bool = False,
    provable: bool = True,
    points: int = POINTS,
    digits: int = DIGITS,
) -> Verdict:
    """A claim is proved only if it is in every case. `points` is shared among the cases."""
    trials = [_Trial(sides, runs, transforms, digits) for runs in cases]

    def counts(chosen: Iterable[_Trial]) -> tuple[int, ...]:
        return tuple(sorted({trial.runs.setup.classes for trial in chosen} - {0}))

    def refutations(points: int) -> Iterator[Verdict]:
        for trial in trials:
            if found := trial.search(points):
                yield Verdict("refuted", counts([trial]), sum(t.agreed for t in trials), counterexample=found)

    share = -(-points // len(trials))
    if (refuted := next(refutations(min(share, _FIRST_POINTS)), None)) is not None:
        return refuted
    deadline = time.monotonic() + timeout
    obstacles = filter(None, (trial.obstacle(deadline) for trial in trials))
    if not (reason := next(obstacles, "") if provable else "no proof was tried"):
        return Verdict("proved", counts(trials), sum(trial.agreed for trial in trials))
    if (refuted := next(refutations(share), None)) is not None:
        return refuted
    return Verdict("checked", counts(trials), sum(trial.agreed for trial in trials), reason)
