"""The runs of one queue that a verdict rests on: one in symbols, and one in numbers at each point."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any, TypeVar

from accumq.algebras.decimals import DecimalAlgebra
from accumq.disciplines.common.setup import Setup
from accumq.errors import UnstableError
from accumq.symbolic.deadline import require_time
from accumq.symbolic.field import Formulas, Irrational
from accumq.symbolic.own import queue_in
from accumq.symbolic.parameters import SymbolicParameters
from accumq.symbolic.points import Point, short
from accumq.symbolic.queue import SymbolicQueue

Answer = TypeVar("Answer")
#: A knob is tried this far either way, and in the end may go as far as the cube.
_REACH = 1e3


class Runs:
    """The runs of one setup. They are kept, so that several claims can share what has been derived."""

    def __init__(self, setup: Setup, queue_of: Callable[[SymbolicParameters], SymbolicQueue] = queue_in) -> None:
        self.setup, self.queue_of = setup, queue_of
        self._queues: dict[Any, SymbolicQueue] = {}
        self._aimed: dict[tuple[Point, bool], Point] = {}

    def symbolic(self, *, transforms: bool = False) -> SymbolicQueue:
        """A run at a symbolic argument ties its symbols to one another, so it is never shared."""
        if transforms or None not in self._queues:
            field = Formulas(trusting=self.setup.derivation is None)
            self._queues[transforms or None] = self.queue_of(
                SymbolicParameters(self.setup, field, transforms=transforms)
            )
        return self._queues[transforms or None]

    def sample(self) -> SymbolicQueue:
        """A queue to look names up in."""
        return self.queue_of(
            SymbolicParameters(self.setup, Formulas(trusting=self.setup.derivation is None), naming=True)
        )

    def at(self, point: Point, task: Callable[[SymbolicQueue], Answer], *, transforms: bool) -> Answer:
        """Run the task in exact rationals if it can be, and otherwise with the point's digits."""

        def run(field: Any) -> Answer:
            with field.context():
                if (key := (point, type(field), transforms)) not in self._queues:
                    self._queues[key] = self.queue_of(
                        SymbolicParameters(self.setup, field, point, transforms=transforms)
                    )
                return task(self._queues[key])

        if not transforms:
            with contextlib.suppress(Irrational):
                return run(Formulas(rational=True))
        return run(DecimalAlgebra(point.digits + point.spare + 20))

    def aimed(self, point: Point, *, transforms: bool) -> Point:
        """A wide point with its knob turned until the queue has the point's load, as far as the values given allow."""
        if point.wide and (point, transforms) not in self._aimed:
            self._aimed[point, transforms] = self._aim(point, transforms)
        return self._aimed.get((point, transforms), point)

    def _parameters(self, point: Point, transforms: bool) -> SymbolicParameters:
        require_time()
        parameters = SymbolicParameters(self.setup, DecimalAlgebra(30), point, transforms=transforms)
        parameters.only_load = True
        with parameters.field.context():
            try:
                self.queue_of(parameters).find_load()
            except (UnstableError, ArithmeticError):
                parameters.load = parameters.load if (parameters.load or 0) >= 1 else math.inf
        return parameters

    def _aim(self, point: Point, transforms: bool) -> Point:
        knobs = sorted(self._parameters(point, transforms).knobs, key=lambda knob: knob != "arrival rates")
        for knob in knobs:

            def load(factor: float, knob: str = knob) -> float:
                return self._parameters(replace(point, knob=knob, factor=short(factor, 10)), transforms).load or 0.0

            low, high = load(1 / _REACH), load(_REACH)
            if abs(high - low) > 0.01:
                sign = 1 if high > low else -1
                factor = _solved(lambda x, sign=sign: load(x**sign), point.load) ** sign  # type: ignore[misc]
                return replace(point, knob=knob, factor=Fraction(short(factor, 10)))
        return point


def _solved(load: Callable[[float], float], target: float) -> float:
    """The factor at which a rising load is the target. A load of 0 only says that the queue is stable."""
    below, above, x = 0.0, math.inf, 1.0
    last = 0.0, 0.0
    for _ in range(40):
        if abs((found := load(x)) - target) <= 1e-4 * min(target, 1 - target):
            return x
        below, above = (x, above) if found < target else (below, x)
        if not found and above < below * (1 + min(0.2, (1 - target) / 3)):
            return below * target
        guess = math.nan
        if 0 < found < math.inf and found != last[1]:
            guess, last = x + (target - found) * (x - last[0]) / (found - last[1]), (x, found)
        halfway = below * 10 if above == math.inf else math.sqrt(below * above) or above / 10
        if not _REACH**-3 < (x := guess if below < guess < above else halfway) < _REACH**3:
            break
    return below or above
