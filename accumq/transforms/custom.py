"""A service transform or a Laplace exponent that a user wrote as a formula."""

import math
from decimal import Decimal
from typing import Any

import numpy as np

from accumq._lazy import cached_property
from accumq.algebras.base import Algebra, Value
from accumq.algebras.series import Series
from accumq.errors import ModelError
from accumq.model.forms import split_analytic
from accumq.model.growth import without_growth
from accumq.transforms.evaluators import Bound
from accumq.transforms.law import Law, Roughness

_TERMS = 14
#: The roots of s whose powers may cancel in a formula, as they do in cosh(sqrt(s)).
_RAMIFICATIONS = (1, 2, 3, 4)
#: A direction beside the imaginary axis, so a branch cut that enters the right half plane meets it.
_RAY = np.exp(1.5j)


def _taylor(formula: Bound, algebra: Any, count: int) -> list[Value]:
    """Up to `count` Taylor coefficients at 0, as far as the first fractional power that does not cancel."""
    longest: list[Value] = []
    for m in _RAMIFICATIONS:
        series = formula.evaluate(algebra, 1, algebra.power(algebra.variable(m * (count + 4)), m))
        terms = [series[n] or algebra.number(0) for n in range(series.order)]
        for n in range(len(terms)):
            if n % m and not any(algebra.cancelled(terms[n], 1000 * near) for near in terms[: n + 2]):
                terms = terms[:n]
                break
        longest = max(longest, terms[::m], key=len)
        if len(longest) >= count:
            break
    return longest[:count]


class _UserFormula(Bound):
    """The formula may cancel at small x, so there the kernel takes its Taylor polynomial instead."""

    def __init__(self, text: str, formula: Bound, taylor: list[Decimal]) -> None:
        self.text, self.formula, self.radius = text, formula, 1e-100
        # A series that stops early, at an infinite moment, is of no use beyond rounding distance.
        if len(taylor) == _TERMS and taylor[0] and any(taylor[1:]):
            self.radius = 0.05 / max(float(abs(c / taylor[0])) ** (1 / n) for n, c in enumerate(taylor) if n)
        coefficients = [float(c * Decimal(self.radius) ** n) for n, c in enumerate(taylor, 1)]
        inputs = {"n": len(taylor), "K": formula, "c": coefficients, "radius": self.radius}
        super().__init__(("near_zero",), inputs, passes=3)

    def evaluate(self, algebra: Algebra, row: int, x: Value) -> Value:
        if isinstance(x, Series) and x.low > 0:
            return x.substituted_in(_taylor(self.formula, algebra, x.terms_needed()))
        return self.formula.evaluate(algebra, row, x)

    @cached_property
    def _measured(self) -> tuple[Any, Any]:
        return measured_rounding(self)

    @cached_property
    def _jump(self) -> complex | None:
        return branch_jump(self)

    def refuse_a_jump(self) -> None:
        """Past a branch cut the formula is another function, whose inverse would pass every check of the error."""
        if self._jump is not None:
            raise ModelError(
                f"{self.text!r} jumps at s = {self._jump:.3g}, where a power, root or logarithm changes branch; "
                "apply it to each factor alone, as in a**p * b**p for (a*b)**p"
            )

    def rounding(self, least: float) -> float:
        """The kernel's relative error against mpmath, at arguments of this size and larger."""
        self.refuse_a_jump()
        sizes, errors = self._measured
        return 2 * float(errors[max(0, np.searchsorted(sizes, least) - 1)])


def measured_rounding(guarded: _UserFormula) -> tuple[Any, Any]:
    """Rising sizes of the argument, and the kernel's greatest relative error from each on."""
    from accumq.algebras.precise import PreciseAlgebra

    algebra = PreciseAlgebra(150)
    sizes = np.union1d(10.0 ** np.arange(-30, 20, 0.5), np.maximum(1e-30, guarded.radius * np.array([1.01, 1.5, 2.5])))
    points = np.outer(sizes, np.exp([0.3j, 1.4j])).ravel()
    precise = np.array([complex(guarded.formula.evaluate(algebra, 1, algebra.ctx.mpc(x))) for x in points])
    errors = abs(guarded.call.run(points[None], 1, 1, range(1))[0, 0] / precise - 1).reshape(-1, 2).max(axis=1)
    return sizes, np.maximum.accumulate(np.nan_to_num(errors, nan=0.0)[::-1])[::-1]


def branch_jump(guarded: _UserFormula) -> complex | None:
    """A point of the ray at which the formula jumps. mpmath confirms it, so that rounding is not taken for one."""
    from accumq.algebras.precise import PreciseAlgebra

    algebra = PreciseAlgebra(150)
    ends = np.array([1e-15, 1e15])
    for _ in range(5):  # closes in on the roughest place
        points = np.geomspace(ends[0], ends[1], 6000) * _RAY
        values = guarded.call.run(points[None], 1, 1, range(1))[0, 0]
        with np.errstate(all="ignore"):
            roughest = np.nan_to_num(abs(np.diff(values, 6)) / np.maximum(1, abs(values[6:]))).argmax()
        ends = abs(points[[roughest, roughest + 6]]) * [1 - 1e-13, 1 + 1e-13]
    before, after = (guarded.formula.evaluate(algebra, 1, algebra.ctx.mpc(x)) for x in ends * _RAY)
    return complex(points[roughest]) if abs(after - before) > 1e-9 * max(1, abs(before)) else None


def custom_law(text: str, key: str) -> Law:
    """`key` says whether the formula is a "transform" or an "exponent"."""
    form, numbers = split_analytic(f"1 - ({without_growth(text)})" if key == "transform" else without_growth(text))
    formula = Bound(("custom_formula", form), {f"c{i}": number for i, number in enumerate(numbers)})
    algebra = formula.series_algebra(_TERMS)
    with algebra.field.context():
        try:
            taylor = _taylor(formula, algebra, _TERMS + 1)[1:]
        except ArithmeticError as error:
            raise ModelError(f"{text!r} has no expansion at s = 0: {error}") from None
        guarded = _UserFormula(text, formula, taylor)
    roughness = Roughness(kinked="exp" in form, formulas=frozenset({guarded}))
    return Law([(1, guarded)], float(taylor[0]) if taylor else math.nan, roughness, None)


def with_mean(law: Law, text: str) -> Law:
    if math.isnan(law.mean):
        raise ModelError(f"{text!r} has fractional powers or logarithms of s that cancel near 0; write it without them")
    return law
