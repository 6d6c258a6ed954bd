"""The parameters of one run: symbols, or numbers drawn at random. Values that the user gave stand in both."""

import math
import random
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any

import sympy as sp

from accumq._lazy import cached_property
from accumq.algebras.base import Algebra, Value
from accumq.algebras.precise import PreciseAlgebra
from accumq.disciplines.common.setup import Setup
from accumq.errors import ModelError, UnstableError
from accumq.symbolic.algebras import Pointwise, Taylor
from accumq.symbolic.points import Point
from accumq.symbolic.ratios import Symbolic


class Symbols:
    """The parameters of one run. They are drawn at `point`, and without one they are symbols.

    With `naming` it keeps names such as h_2_1 as symbols. Otherwise it puts in what they stand for.
    """

    def __init__(
        self, setup: Setup, field: Any, point: Point | None = None, *, naming: bool = False, transforms: bool = False
    ) -> None:
        self.setup, self.field, self.point = setup, field, point or Point(0)
        #: A factor on what is drawn, to reach a stable queue. A wide point has a knob for that.
        self.shrink = Fraction(1, 1 if self.point.stretched or self.scatters else 2**self.point.attempt)
        self.symbolic, self.naming, self.transforms = point is None, naming, transforms
        self.series = Taylor(self)
        self.known: dict[str, Value] = {}
        #: What each symbol means, and which of them are moments beyond the first.
        self.meanings: dict[str, str] = {}
        self.higher: set[str] = set()
        #: What else a counterexample must state, such as the service distributions that were drawn.
        self.drawn: dict[str, Any] = {}
        #: Functions that give the value of a symbol which is made only when a claim asks for it, or else None.
        self.on_demand: list[Callable[[str], Value | None]] = []
        #: The load, once the queue has stated it, and the groups of drawn parameters that a point can scale.
        self.load: float | None = None
        self.knobs: dict[str, None] = {}
        #: Whether the load is all that is wanted of this run.
        self.only_load = False
        #: The ratio of each priority rate to the one before.
        self.rate_ratios: list[Value] = []
        #: Whether a moment that formulas assume to be finite is infinite here.
        self.diverges = False
        #: Whether transforms can be had only at real arguments.
        self.real_arguments = False
        self._randoms: dict[str, random.Random] = {}

    @property
    def scatters(self) -> bool:
        """A user's derivation may be stable for large values rather than small, so every other attempt tries any."""
        return self.setup.derivation is not None and self.point.attempt % 2 == 1

    @cached_property
    def points(self) -> Algebra:
        """The arithmetic of a transform at one argument."""
        return Pointwise(self) if self.symbolic else PreciseAlgebra(self.point.digits + self.point.spare)

    def draw(self, name: str, low: Any, high: Any) -> Fraction:
        """A short decimal between the two. It depends on the name and the seed only, not on what came before."""
        low, high, point = Fraction(low), Fraction(high), self.point
        if low == high:
            return Fraction(low)
        generator = self._randoms.setdefault(name, random.Random(f"{name} {point.seed} {point.attempt} {point.wide}"))
        step = Fraction(10) ** (math.floor(math.log10(high - low)) - (5 if point.wide or point.seed > 1 else 1))
        steps = generator.randint(math.floor(low / step) + 1, math.ceil(high / step) - 1)
        return Fraction(step * (steps + Fraction(generator.randrange(1, 10**4) * point.nudged, 10**9)))

    def scale(self, knob: str) -> Fraction:
        """The factor by which the point scales this group of parameters to reach its load."""
        self.knobs[knob] = None
        return self.point.scale(knob)

    def symbol(self, name: str, meaning: str, drawn: Callable[[], Value], *, higher: bool = False) -> Value:
        if name not in self.known:
            given = self.setup.values.get(name)
            self.known[name] = (
                given if given is not None else self.field.symbol(sp.Symbol(name)) if self.symbolic else drawn()
            )
            self.meanings[name] = meaning
            if higher:
                self.higher.add(name)
        return self.known[name]

    def number(self, name: str, meaning: str, low: Any = "0.2", high: Any = "1.5", *, most: Any = math.inf) -> Value:
        """A parameter that is drawn from `low` to `high`, and may be given from 0 to `most`."""

        def drawn() -> Fraction:
            if most < math.inf:
                return self.draw(name, low, high) if not self.point.stretched else most * self.point.fraction(name)
            return self.draw(name, low, high) * self.point.stretch(name, 1.5) * self.scale(name)

        return self._in_range(name, meaning, drawn, most)

    def _in_range(self, name: str, meaning: str, drawn: Callable[[], Value], most: Any = math.inf) -> Value:
        value = self.symbol(name, meaning, drawn)
        if isinstance(value, Fraction | float) and not (0 <= value <= most and value < math.inf):
            limit = "finite" if most == math.inf else f"at most {most}"
            raise ModelError(f"{name} is the {meaning}, so it must be 0 or more and {limit}, not {value}")
        return value

    def positive(self, name: str, meaning: str, low: Any = "0.2", high: Any = "1.5") -> Value:
        if not (value := self.number(name, meaning, low, high)):
            raise ModelError(f"{name} is the {meaning}, so it must be above 0")
        return value

    def arrival_rate(self, name: str, meaning: str, among: int = 1) -> Value:
        """A parameter that loads the queue."""

        def drawn() -> Fraction:
            share = self.point.share(int(name.rpartition("_")[2]), among) / self.point.time_unit
            unit = self.shrink / (10 * among)
            return self.draw(name, unit, 7 * unit) * share * self.scale("arrival rates")

        return self._in_range(name, meaning, drawn)

    def service_rate(self, name: str, meaning: str) -> Value:
        return self.positive(name, meaning, 1 / self.shrink / 2, 1 / self.shrink)

    def optional(self, name: str, default: int, meaning: str, *, most: Any = math.inf) -> Value:
        """A parameter that has its default unless it is given or freed."""
        if name in self.setup.values or self.setup.frees(name):
            return self.number(name, meaning, "0.05", "0.95", most=most)
        return self.known.setdefault(name, Fraction(default))

    def descending(
        self, names: Sequence[str], meanings: Sequence[str], high: Any = None, *, most: Any = math.inf
    ) -> list[Value]:
        """Parameters that must not rise along the list. They are drawn below `high`, where those given allow it."""
        point, rates = self.point, high is not None
        top = high or min(Fraction(1), 4 * self.shrink) * point.time_unit * point.stretch("thresholds", 1)
        top *= point.stretch("priority rates", 2) if rates else 1
        given = [self.setup.values.get(name) for name in names]
        fixed = [value for value in given if value is not None]
        if fixed != sorted(fixed, reverse=True) or not all(0 <= value <= most for value in fixed):
            bound = "" if most == math.inf else f"{most} ≥ "
            raise ModelError(f"the values must keep the order {bound}{' ≥ '.join(names)} ≥ 0")
        values: list[Value] = []
        for i, (name, meaning) in enumerate(zip(names, meanings, strict=True)):
            low = next((value for value in given[i + 1 :] if value is not None), 0)
            high = values[-1] if values else most
            if given[i] is None and (low == math.inf or high == 0):
                raise ModelError(f"the order {' ≥ '.join(names)} leaves {name} only one value; give it too")

            def drawn(name: str = name, low: Any = low, high: Any = high, i: int = i) -> Value:
                if point.stretched and rates and (i or low):
                    ratio = point.rate_ratio(name, i or 1, len(names))
                    return low + (high - low) * ratio if i else low / ratio
                high = high if high < math.inf else max(top, 2 * low)
                if point.stretched and not rates:
                    return low + (high - low) * point.fraction(name)
                return self.draw(name, low + (high - low) / Fraction(5), high)

            values.append(self.symbol(name, meaning, drawn))
        if rates and not self.symbolic:
            self.rate_ratios = [lower / higher if higher else 1 for higher, lower in pairwise(values)]
        return values

    def require_stable(self, load: Value, advice: Callable[[], str] | None = None) -> None:
        if isinstance(load, Symbolic) and (expression := self.field.expression(load)).is_number:
            load = float(expression)
        if not isinstance(load, Symbolic):
            self.load = float(load) if load < 1e300 else math.inf
            if load >= 1:
                raise UnstableError(f"with these values the queue is unstable: its load is {self.load:.6g}", self.load)

    def named(self, name: str, meaning: str, value: Value, *, higher: bool = False) -> Value:
        """A part of a formula that is better read under a name."""
        if name not in self.known:
            plain = not isinstance(value, Symbolic) or value.plain
            self.known[name] = value if plain or not self.naming else self.field.named(sp.Symbol(name), value)
            self.meanings[name] = meaning
            if higher:
                self.higher.add(name)
        return self.known[name]
