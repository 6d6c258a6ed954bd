"""Transforms that are themselves an inverse transform, at a fixed time, in a second argument."""

import functools
import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

from accumq.algebras.base import Algebra, Computed
from accumq.kernels.calling import Complexes
from accumq.kernels.inversion import Line, filters
from accumq.solution.distribution import Estimates, Floats
from accumq.solution.exact import ExactDistribution
from accumq.solution.inverted import Inverted

#: Odd settings, so that these nodes do not fall on those of the outer inversion.
_STRETCH, _PRECISE_STRETCH, _ALIASING = 9.7, 3.7, 32.3
_FEWEST, _MOST = 512, 2**13
_PARTS = ("M", "q_re", "q_im", "w_re", "w_im", "v_re", "v_im")


class InnerRule:
    """The inputs of `derivations.due_date.inverse_at_delay`, for T(q) = K(q)/q^power."""

    def __init__(self, source: Inverted, time: float, power: int) -> None:
        self.source, self.time, self.power = source, time, power
        self.line = Line(time, _STRETCH, _ALIASING)
        self._values = functools.cache(lambda count: source._complement(self.line.nodes(0, count)))

    def inputs(self, count: int, nudge: complex = 0) -> dict[str, Any]:
        """A `nudge` adds that multiple of the change from a shorter sum to the weights."""
        nodes = self.line.nodes(0, count)
        weights, change = filters(count, _STRETCH, (0.5,))
        w = (weights + nudge * change) * np.exp(nodes * self.time) * (self.line.step / math.pi)
        v = w * self._values(count) / nodes**self.power
        floats = [count, self.line.abscissa, *(part.tolist() for part in (nodes.imag, w.real, w.imag, v.real, v.imag))]
        precise = functools.lru_cache(maxsize=1)(self._in_digits)

        def part(index: int) -> Computed:
            return Computed(
                lambda algebra: (
                    precise(algebra, count)[index] if hasattr(algebra, "ctx") else _plain(algebra, floats[index], index)
                )
            )

        return {name: part(index) for index, name in enumerate(_PARTS)}

    def _in_digits(self, algebra: Any, count: int) -> list[Any]:
        from accumq.solution.inversion.precise import euler_rule, fewest_nodes

        # The outer inversion has set a third of the digits aside; this one takes a few more.
        digits = math.ceil(algebra.digits * 0.6)
        count = fewest_nodes(digits, _PRECISE_STRETCH) * count // _FEWEST
        nodes, factors, weights = euler_rule(algebra, algebra.number(self.time), digits, count, _PRECISE_STRETCH)
        w = [factor * weight for factor, weight in zip(factors, weights(count), strict=True)]
        transform, row = self.source._transform, self.source._row
        v = [weight * transform.in_algebra(algebra, q)[row] / q**self.power for weight, q in zip(w, nodes, strict=True)]
        return [
            count,
            nodes[0].real,
            [q.imag for q in nodes],
            *([getattr(z, side) for z in values] for values in (w, v) for side in ("real", "imag")),
        ]


def _plain(algebra: Algebra, value: Any, index: int) -> Any:
    return algebra.number(value) if index == 1 else value


class Nested(ExactDistribution):
    """A result whose inner inversion is lengthened until it, too, meets the tolerance.

    The result is linear in the inner weights. So two nudged copies give the inner sum's last change and its
    quadrature twin, whose amplitude is the same error estimate as the outer inversion uses.
    """

    def __init__(self, rule: InnerRule, make: Callable[[dict[str, Any]], Inverted]) -> None:
        self._at = functools.cache(lambda count, nudge=0: make(rule.inputs(count, nudge)))
        self._first = 2 * _FEWEST
        self._scale = self._at(self._first)._scale

    def _curve(self, t: Floats, tol: float, *, density: bool = False, far: bool = True) -> Estimates:
        values, errors, open_ = np.zeros(len(t)), np.zeros(len(t)), np.arange(len(t))
        count = self._first
        while len(open_):
            (found, outer), *nudged = (
                self._at(count, nudge)._curve(t[open_], tol, density=density, far=far) for nudge in (0, 1, 1j)
            )
            with np.errstate(invalid="ignore"):
                inner = 3 * np.nan_to_num(np.hypot(*(other - found for other, _ in nudged)))
            values[open_], errors[open_] = found, outer + inner
            open_ = open_[inner > np.maximum(tol / 2, 10 * outer)] if count < _MOST else open_[:0]
            count *= 2
        return values, errors

    def _moments(self, count: int) -> list[tuple[Decimal, float]]:
        nodes = self._first
        while True:
            found, *nudged = (self._at(nodes, nudge)._moments(count) for nudge in (0, 1, 1j))
            changes = [
                math.hypot(*(float(other[n][0] - value) for other in nudged)) for n, (value, _) in enumerate(found)
            ]
            moments = [(value, error + 3 * change) for (value, error), change in zip(found, changes, strict=True)]
            if nodes >= _MOST or all(error <= 1e-9 * abs(float(value)) for value, error in moments):
                return moments
            nodes *= 2

    def _complement(self, s: Complexes) -> Complexes:
        kinked = self._at(self._first)._tails.traits.texture.kinked
        return self._at(_MOST if kinked else self._first)._complement(s)

    def _in_digits(self, t: float, digits: int, *, density: bool) -> tuple[Any, Any]:
        (rough, _), (value, error) = (
            self._at(count)._in_digits(t, digits, density=density) for count in (_FEWEST, 5 * _FEWEST // 4)
        )
        return value, error + 5 * abs(value - rough)

    @property
    def decay_rate(self) -> float:
        return self._at(self._first).decay_rate


class Spliced(ExactDistribution):
    """A tail that is `before` up to a time, and from then on `after`, or with `adds` the sum of the two.

    `after` counts its time from the joint, where the tail has a kink. `whole` has the transform and the moments.
    """

    def __init__(
        self,
        before: ExactDistribution,
        joint: float,
        after: ExactDistribution,
        whole: ExactDistribution,
        *,
        adds: bool = False,
    ) -> None:
        self._before, self._joint, self._after, self._whole, self._adds = before, joint, after, whole, adds
        self._scale, self._support = before._scale, before._support

    def _curve(self, t: Floats, tol: float, *, density: bool = False, far: bool = True) -> Estimates:
        values, errors = np.zeros(len(t)), np.zeros(len(t))
        # A tail is the same on both sides of the joint, and a density is continuous from the right.
        late = t >= self._joint if density else t > self._joint
        for part, chosen, start in ((self._before, ~late | self._adds, 0.0), (self._after, late, self._joint)):
            if chosen.any():
                found, slack = part._curve(t[chosen] - start, tol / (1 + self._adds), density=density, far=far)
                values[chosen] += found
                errors[chosen] += slack
        small = (
            np.flatnonzero(late & (errors > 1e-6 * values) & (values < 1e-3))
            if far and self._adds and not density
            else []
        )
        if len(small):  # the two parts cancel there, and the kink is long past
            found, slack = self._whole._curve(t[small], tol)
            better = slack < errors[small]
            values[small], errors[small] = np.where(better, found, values[small]), np.minimum(slack, errors[small])
        return values, errors

    def _moments(self, count: int) -> list[tuple[Decimal, float]]:
        return self._whole._moments(count)

    def _complement(self, s: Complexes) -> Complexes:
        return self._whole._complement(s)

    def _in_digits(self, t: float, digits: int, *, density: bool) -> tuple[Any, Any]:
        if t < self._joint or (t == self._joint and not density):
            return self._before._in_digits(t, digits, density=density)
        value, error = self._after._in_digits(Decimal(repr(t)) - Decimal(repr(self._joint)), digits, density=density)  # type: ignore[arg-type]
        more, slack = self._before._in_digits(t, digits, density=density) if self._adds else (0, 0)
        return value + more, error + slack

    @property
    def decay_rate(self) -> float:
        return (self._whole if self._adds else self._after).decay_rate
