"""What `verify` returns."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Literal

import sympy as sp

from accumq.algebras.base import Value
from accumq.symbolic.points import DIGITS


@dataclass(frozen=True)
class Counterexample:
    """`values` holds every symbol, and `distributions` the service times that have these moments."""

    values: dict[str, Any]
    claimed: Any
    actual: Any
    indices: dict[str, int] = field(default_factory=dict)
    distributions: dict[str, Any] = field(default_factory=dict)
    #: What the other names in the claim, such as rho, stand for at this queue.
    shorthands: dict[str, Any] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"shorthands": {}} | state)  # pickles of release 0.1 have none

    def to_dict(self) -> dict[str, Any]:
        """Numbers are floats, and `exact` has them in full as text, complex ones too."""
        figures = {"claimed": self.claimed, "actual": self.actual, "values": self.values, "shorthands": self.shorthands}
        plain = mapped(figures | {"distributions": self.distributions}, _as_float)
        return {**plain, "indices": self.indices, "exact": mapped(figures, str)}

    def __str__(self) -> str:
        most = max([DIGITS, *(len(str(side)) for side in (self.claimed, self.actual) if side.has(sp.Float))])
        digits = next((n for n in range(10, most, 5) if _brief(self.claimed, n) != _brief(self.actual, n)), most)
        parts = [f"claimed {_brief(self.claimed, digits)}, but the true value is {_brief(self.actual, digits)}"]
        for word, values in (("at", self.indices | self.values), ("where", self.shorthands)):
            if values:
                parts.append(f"{word} " + ", ".join(f"{name} = {_brief(value)}" for name, value in values.items()))
        return ", ".join(parts)


def mapped(data: Any, function: Any) -> Any:
    """The function applied to each number in nested lists and dictionaries."""
    if isinstance(data, list):
        return [mapped(x, function) for x in data]
    if isinstance(data, dict):
        return {key: mapped(x, function) for key, x in data.items()}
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


def in_sympy(value: Value, digits: int = DIGITS) -> Any:
    """A number of any arithmetic. None is NaN."""
    if isinstance(value, int | Fraction):
        return sp.Rational(value)
    if value is None or value == math.inf:
        return sp.nan if value is None else sp.oo
    real = sp.Float(str(value.real), digits)
    return real + sp.I * sp.Float(str(value.imag), digits) if value.imag else real


@dataclass(frozen=True)
class Coverage:
    """The queues at which a claim agreed. A range is None if the queue has no such thing."""

    loads: tuple[float, float] | None = None
    #: The range of the ratio of a class's priority rate to that of the class above.
    rate_ratios: tuple[float, float] | None = None
    equal_rates: bool = False
    complex_arguments: bool = False

    @classmethod
    def joined(cls, parts: Iterable["Coverage"]) -> "Coverage":
        parts = list(parts)
        return cls(
            span(load for part in parts for load in part.loads or ()),
            span(ratio for part in parts for ratio in part.rate_ratios or ()),
            any(part.equal_rates for part in parts),
            any(part.complex_arguments for part in parts),
        )

    def __str__(self) -> str:
        ranges = {"loads": self.loads, "rate ratios": self.rate_ratios}
        parts = [f"{name} from {ends[0]:.3g} to {ends[1]:.3g}" for name, ends in ranges.items() if ends]
        return ", ".join(parts + ["equal rates"] * self.equal_rates + ["complex arguments"] * self.complex_arguments)


def span(values: Iterable[Value]) -> tuple[float, float] | None:
    floats = [float(value) for value in values]
    return (min(floats), max(floats)) if floats else None


@dataclass(frozen=True)
class Verdict:
    """`verdict` is "proved", "checked" or "refuted", or "undecided" if the time ran out before any of these.

    `classes` has the class counts that it is for, or is "all". A verdict is true if it is proved or checked.
    """

    verdict: str
    classes: tuple[int, ...] | Literal["all"]
    #: How many numerical points agreed.
    points: int = 0
    #: Why no proof was reached, or how far one reaches.
    reason: str = ""
    counterexample: Counterexample | None = None
    #: The region that those points lie in.
    covered: Coverage = field(default=Coverage(), kw_only=True)
    #: A likely cause of a refutation.
    hint: str = field(default="", kw_only=True)

    def __bool__(self) -> bool:
        return self.verdict in ("proved", "checked")

    def to_dict(self) -> dict[str, Any]:
        example = self.counterexample and self.counterexample.to_dict()
        classes = self.classes if self.classes == "all" else list(self.classes)
        return {**vars(self), "classes": classes, "counterexample": example, "covered": dict(vars(self.covered))}

    @property
    def _scope(self) -> str:
        if self.classes == "all":
            return " for every number of classes"
        counts = [str(count) for count in self.classes]
        listed = " and ".join(filter(None, [", ".join(counts[:-1]), *counts[-1:]]))
        return f" for {listed} class{'' if self.classes == (1,) else 'es'}" if counts else ""

    def __repr__(self) -> str:
        if self.verdict == "checked":
            region = f" ({self.covered})" if str(self.covered) else ""
            return f"checked{self._scope}: it agrees at {self.points} points{region}, but {self.reason}"
        finding = self.counterexample or self.reason or "the difference reduces to zero"
        return f"{self.verdict}{self._scope}: {finding}" + (f". {self.hint}" if self.hint else "")
