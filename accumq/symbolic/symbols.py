"""The parameters of one run: symbols, or numbers drawn at random. Values that the user gave stand in both."""

import math
import random
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import sympy as sp

from accumq._lazy import cached_property
from accumq.algebras.base import Algebra, Value
from accumq.algebras.precise import PreciseAlgebra
from accumq.disciplines.common.setup import Setup
from accumq.errors import ModelError, UnstableError
from accumq.symbolic.algebras import Pointwise, Taylor
from accumq.symbolic.ratios import Symbolic


class Symbols:
    """Without a `seed` the parameters are symbols. `shrink` scales what is drawn, to reach a stable queue.

    With `naming` it keeps names such as h_2_1 as symbols. Otherwise it puts in what they stand for.
    """

    def __init__(
        self,
        setup: Setup,
        field: Any,
        seed: int | None = None,
        shrink: Fraction = Fraction(1),
        *,
        naming: bool = False,
        transforms: bool = False,
    ) -> None:
        self.setup, self.field, self.seed, self.shrink = setup, field, seed, shrink
        self.symbolic, self.naming, self.transforms = seed is None, naming, transforms
        self.series = Taylor(self)
        self.known: dict[str, Value] = {}
        #: What each symbol means, and which of them are moments beyond the first.
        self.meanings: dict[str, str] = {}
        self.higher: set[str] = set()
        #: What else a counterexample must state, such as the service distributions that were drawn.
        self.drawn: dict[str, Any] = {}
        #: Functions that give the value of a symbol which is made only when a claim asks for it, or else None.
        self.on_demand: list[Callable[[str], Value | None]] = []
        self._randoms: dict[str, random.Random] = {}

    @cached_property
    def points(self) -> Algebra:
        """The arithmetic of a transform at one argument."""
        return Pointwise(self) if self.symbolic else PreciseAlgebra(70)

    def draw(self, name: str, low: Any, high: Any) -> Fraction:
        """A short decimal between the two. It depends on the name and the seed only, not on what came before."""
        low, high = Fraction(low), Fraction(high)
        if low == high:
            return Fraction(low)
        generator = self._randoms.setdefault(name, random.Random(f"{name} {self.seed} {self.shrink}"))
        step = Fraction(10) ** (math.floor(math.log10(high - low)) - (1 if (self.seed or 0) < 2 else 5))
        return Fraction(step * generator.randint(math.floor(low / step) + 1, math.ceil(high / step) - 1))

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
        value = self.symbol(name, meaning, lambda: self.draw(name, low, high))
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
        return self.number(name, meaning, self.shrink / (10 * among), self.shrink * 7 / (10 * among))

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
        top = high or min(1, 4 * self.shrink)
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

            def drawn(name: str = name, low: Any = low, high: Any = high) -> Value:
                high = high if high < math.inf else max(top, 2 * low)
                return self.draw(name, low + (high - low) / Fraction(5), high)

            values.append(self.symbol(name, meaning, drawn))
        return values

    def require_stable(self, load: Value, advice: Callable[[], str] | None = None) -> None:
        if isinstance(load, Symbolic) and (expression := self.field.expression(load)).is_number:
            load = float(expression)
        if not isinstance(load, Symbolic) and load >= 1:
            raise UnstableError(f"with these values the queue is unstable: its load is {float(load):.6g}", float(load))

    def named(self, name: str, meaning: str, value: Value, *, higher: bool = False) -> Value:
        """A part of a formula that is better read under a name."""
        if name not in self.known:
            plain = not isinstance(value, Symbolic) or value.plain
            self.known[name] = value if plain or not self.naming else self.field.named(sp.Symbol(name), value)
            self.meanings[name] = meaning
            if higher:
                self.higher.add(name)
        return self.known[name]
