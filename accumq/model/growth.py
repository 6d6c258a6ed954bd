"""A user's formula in s with its growing exponentials cancelled on paper, where floats would overflow first.

(exp(s) + 1)·exp(−s) becomes 1 + exp(−s), which also has the expansion for large s that shows its kinks.
"""

import ast
from typing import Any

from accumq.model.expressions import MAX_LENGTH, as_float, interpret

#: An exponent that is beyond the first number where s is the second has no bound.
_UNBOUNDED, _FAR = 1e3, 1e30


def without_growth(text: str) -> str:
    """The same function as a checked formula. It is left as it is unless an exponential grows, or is a power."""
    names: dict[str, Any] = {name: _Split(name) for name in ("s", "pi", "e")}
    names |= {"exp": _Split.exp, "expm1": _Split.expm1, "log": _Split.log, "log1p": _Split.log1p}
    names["sqrt"] = lambda x: x ** _Split("1/2")
    try:
        found: _Split = interpret(text, names, lambda number: _Split(str(number)))
    except OverflowError:
        return text
    return found.text if found.rewritten else text


def _far_out(text: str) -> float:
    return as_float(text, {"s": _FAR})


def _times_exp(factor: str, exponent: str) -> str:
    return factor if exponent == "0" else f"({factor})*exp({exponent})"


def _tidied(text: str) -> str:
    if len(text) > 10 * MAX_LENGTH:  # exponents are repeated, so a tower of them could grow without end
        raise OverflowError
    return ast.unparse(ast.parse(text))


class _Split:
    """rest·exp(exponent), where the rest neither grows nor falls exponentially. `parts` are what it was made from."""

    def __init__(self, rest: str, exponent: str = "0", *parts: "_Split") -> None:
        self.rest, self.exponent = _tidied(rest), _tidied(exponent)
        self.text = _times_exp(self.rest, self.exponent)
        self.size = _far_out(self.exponent)
        self.rewritten: bool = self.size > _UNBOUNDED or any(part.rewritten for part in parts)

    def _exponent_with(self, sign: str, other: "_Split") -> str:
        return self.exponent if other.exponent == "0" else f"{self.exponent} {sign} ({other.exponent})"

    def __add__(self, other: "_Split") -> "_Split":
        top = other if other.size > self.size else self
        terms = (x.rest if x is top else _times_exp(x.rest, x._exponent_with("-", top)) for x in (self, other))
        return _Split(" + ".join(f"({term})" for term in terms), top.exponent, self, other)

    def __sub__(self, other: "_Split") -> "_Split":
        return self + -other

    def __pos__(self) -> "_Split":
        return self

    def __neg__(self) -> "_Split":
        return _Split(f"-({self.rest})", self.exponent, self)

    def __mul__(self, other: "_Split") -> "_Split":
        return _Split(f"({self.rest})*({other.rest})", self._exponent_with("+", other), self, other)

    def __truediv__(self, other: "_Split") -> "_Split":
        return _Split(f"({self.rest})/({other.rest})", self._exponent_with("-", other), self, other)

    def __pow__(self, power: "_Split") -> "_Split":
        if power._varies():
            exponential = (power if self.text == "e" else power * self.log()).exp()
            exponential.rewritten = True  # kinks are looked for where a formula says exp
            return exponential
        exponent = "0" if self.exponent == "0" else f"({self.exponent})*({power.text})"
        return _Split(f"({self.rest})**({power.text})", exponent, self)

    def _varies(self) -> bool:
        return any(isinstance(node, ast.Name) and node.id == "s" for node in ast.walk(ast.parse(self.text)))

    def exp(self) -> "_Split":
        if abs(_far_out(self.text)) > _UNBOUNDED:
            return _Split("1", self.text, self)
        return _Split(f"exp({self.text})", "0", self)

    def expm1(self) -> "_Split":
        if _far_out(self.text) > _UNBOUNDED:
            return _Split(f"-expm1(-({self.text}))", self.text, self)
        return _Split(f"expm1({self.text})", "0", self)

    def log(self) -> "_Split":
        return _Split(f"log({self.rest}) + ({self.exponent})", "0", self)

    def log1p(self) -> "_Split":
        return (self + _Split("1")).log() if self.size > _UNBOUNDED else _Split(f"log1p({self.text})", "0", self)
