"""Transforms that are themselves an inverse transform, at a fixed time, in a second argument."""

import functools
import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

from accumq._arithmetic import own_arithmetic
from accumq._arrays import Complexes, Estimates, Floats
from accumq._lazy import cached_property
from accumq._warnings import warn
from accumq.algebras.base import Computed, exact
from accumq.codegen.compiler import Request
from accumq.distributions.distribution import DEFAULT_TOLERANCE
from accumq.distributions.exact import ExactDistribution
from accumq.distributions.inverted import Inverted
from accumq.inversion.tails import Tails
from accumq.inversion.transform import Traits, Transform
from accumq.kernels.inversion import Line, filters
from accumq.transforms.evaluators import Bound

#: Odd settings, so that these nodes do not fall on those of the outer inversion.
_STRETCH, _PRECISE_STRETCH, _ALIASING = 9.7, 3.7, 32.3
_FEWEST, _MOST = 512, 2**13
_PARTS = ("M", "q_re", "q_im", "w_re", "w_im", "v_re", "v_im")
#: A result is linear in the inner weights. So two nudged copies give the inner sum's last change and its
#: quadrature twin, whose amplitude is the same error estimate as the outer inversion uses.
_NUDGES = (0, 1, 1j)


class InnerRule:
    """The inputs of the inversion rule in `derivations.due_date`, for T(q) = K(q)/q^power."""

    def __init__(self, source: Inverted, time: float, power: int) -> None:
        self.source, self.time, self.power = source, time, power
        self.line = Line(time, _STRETCH, _ALIASING)
        self._values = functools.cache(lambda count: source._complement(self.line.nodes(0, count)))
        #: What aliasing and rounding leave in a probability, however long the sum.
        self.noise = 1e-14 + 2e-15 * source._tails.traits.condition

    def inputs(self, count: int, nudge: complex | None) -> dict[str, Any]:
        """A `nudge` adds that multiple of the change from a shorter sum to the weights. None is for mpmath."""
        if nudge is None:
            precise = functools.lru_cache(maxsize=1)(functools.partial(self._in_digits, count))
            return {name: Computed(functools.partial(lambda n, a: precise(a)[n], n)) for n, name in enumerate(_PARTS)}
        nodes = self.line.nodes(0, count)
        weights, change = filters(count, _STRETCH, (0.5,))
        w = (weights + nudge * change) * np.exp(nodes * self.time) * (self.line.step / math.pi)
        v = w * self._values(count) / nodes**self.power
        parts = count, self.line.abscissa, *(part.tolist() for part in (nodes.imag, w.real, w.imag, v.real, v.imag))
        return dict(zip(_PARTS, parts, strict=True))

    @cached_property
    def settled(self) -> bool:
        """Whether the shortest sum inverts T itself to within the noise, so that longer ones can add nothing."""
        roughness = self.source._tails.traits.roughness
        nodes, change = self.line.nodes(0, _FEWEST), filters(_FEWEST, _STRETCH, (0.85,))[1]
        amplitude = abs((change * np.exp(nodes * self.time) * self._values(_FEWEST) / nodes).sum()) * self.line.step
        return not (roughness.kinked or roughness.ripples) and bool(amplitude < self.noise)

    def _in_digits(self, count: int, algebra: Any) -> list[Any]:
        from accumq.inversion.precise import euler_rule, fewest_nodes

        # The outer inversion has set a third of the digits aside; this one takes a few more.
        digits = math.ceil(algebra.digits * 0.6)
        count = fewest_nodes(digits, _PRECISE_STRETCH) * count // _FEWEST
        nodes, factors, weights = euler_rule(algebra, algebra.number(self.time), digits, count, _PRECISE_STRETCH)
        w = [factor * weight for factor, weight in zip(factors, weights(count), strict=True)]
        transform, row = self.source._transform, self.source._row
        v = [weight * transform.in_algebra(algebra, q)[row] / q**self.power for weight, q in zip(w, nodes, strict=True)]
        sides = [[getattr(z, side) for z in values] for values in (w, v) for side in ("real", "imag")]
        return [count, nodes[0].real, [q.imag for q in nodes], *sides]

    def formula(self, request: Request, inputs: dict[str, Any], passes: float = 1) -> "Binder":
        """A derivation with these inputs and the rule's own. Its results share each copy, and so its moments."""

        @functools.cache
        def bound(count: int, nudge: complex | None) -> Bound:
            made = Bound(request, inputs | self.inputs(count, nudge), passes=passes)
            made.cost += 6 * count
            return made

        return bound


Binder = Callable[[int, complex | None], Bound]


class _InnerTransform(Transform):
    def expansion(self, row: int, horizon: float, order: float, coarse: bool = False) -> None:
        """An expansion in 1/s holds only beyond the last inner node, where it says nothing of the true kinks."""

    def at_infinity(self, row: int) -> float:
        """The inner sum rounds more than a plain formula does."""
        near, far = self.far_out[0]
        return float(far) if abs(near - far) < 1e-13 else super().at_infinity(row)


class _PreciseTransform(_InnerTransform):
    """A transform whose inner rule exists in mpmath only, so it takes its limits from the twin in floats."""

    def __init__(self, bound: Bound, twin: Transform) -> None:
        super().__init__(bound, twin.result, twin.traits)
        self._twin = twin

    def at_infinity(self, row: int) -> float:
        return self._twin.at_infinity(row)

    def density_at_zero(self, row: int) -> float:
        return self._twin.density_at_zero(row)


class Nested(ExactDistribution):
    """A result whose inner inversion is lengthened until it, too, meets the tolerance.

    The inner sum cannot tell where a transform diverges, so `decay` has to say.
    """

    def __init__(
        self,
        rule: InnerRule,
        bound: Binder,
        result: str,
        traits: Traits,
        decay: Callable[[], float],
        least: float = 0.0,
    ) -> None:
        self._rule, self._bound, self._decay, self._support = rule, bound, decay, (least, math.inf)

        @functools.cache
        def at(count: int, nudge: complex) -> Inverted:
            return Inverted(Tails(_InnerTransform(bound(count, nudge), result, traits)))

        self._at = at
        self._scale = traits.scale * math.sqrt(traits.condition)

    def _curve(self, t: Floats, tol: float, *, density: bool = False, far: bool = True) -> Estimates:
        values, errors, open_ = np.zeros(len(t)), np.zeros(len(t)), np.arange(len(t))
        count = 2 * _FEWEST
        while len(open_):
            (found, outer), *nudged = (
                self._at(count, nudge)._curve(t[open_], tol, density=density, far=far) for nudge in _NUDGES
            )
            with np.errstate(invalid="ignore"):
                inner = 3 * np.nan_to_num(np.hypot(*(other - found for other, _ in nudged)))
            values[open_], errors[open_] = found, outer + inner
            open_ = open_[inner > np.maximum(tol / 2, 10 * outer)] if count < _MOST else open_[:0]
            count *= 2
        errors[t == 0] += self._rule.noise / (self._scale / 100 if density else 1)
        return values, errors

    def _moments(self, count: int) -> list[tuple[Decimal, float]]:
        nodes = _FEWEST
        while True:
            nudges = _NUDGES[:1] if self._rule.settled else _NUDGES
            found, *nudged = (self._at(nodes, nudge)._moments(count) for nudge in nudges)
            values = [value for value, _ in found]
            inner = [3 * math.hypot(*(float(other[n][0] - v) for other in nudged)) for n, v in enumerate(values)]
            if nodes >= _MOST or all(e <= 3e-10 * abs(float(v)) for v, e in zip(values, inner, strict=True)):
                break
            nodes *= 2
        moments, noise = [], self._rule.noise
        for n, ((value, outer), change) in enumerate(zip(found, inner, strict=True), 1):
            noise *= self._rule.time * max(1, n / 3)  # it is spread over times about as long as the inner one
            moments.append((value, outer + change + noise))
        return moments

    def _rough_complement(self, s: Complexes) -> tuple[Complexes, Floats]:
        count = 2 * _FEWEST
        while True:
            found, *nudged = (self._at(count, nudge)._complement(s) for nudge in _NUDGES)
            errors = 3 * np.hypot(*(abs(other - found) for other in nudged))
            if count >= _MOST or errors.max() < 1e-12:
                return found, errors
            count *= 2

    def _complement(self, s: Complexes) -> Complexes:
        values, errors = self._rough_complement(s)
        if errors.max() > DEFAULT_TOLERANCE:
            warn(f"the transform has an error of up to {errors.max():.1e}, at s = {s[errors.argmax()]:g}")
        return values

    def _in_digits(self, t: float, digits: int, *, density: bool) -> tuple[Any, Any]:
        twin = self._at(2 * _FEWEST, 0)._transform
        (rough, _), (value, error) = (
            Inverted(Tails(_PreciseTransform(self._bound(count, None), twin)))._in_digits(t, digits, density=density)
            for count in (_FEWEST, 5 * _FEWEST // 4)
        )
        return value, error + 5 * abs(value - rough)

    @cached_property
    @own_arithmetic
    def decay_rate(self) -> float:
        return self._decay()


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

    def _late(self, t: Any, density: bool) -> Any:
        return t > self._joint

    def _curve(self, t: Floats, tol: float, *, density: bool = False, far: bool = True) -> Estimates:
        values, errors = np.zeros(len(t)), np.zeros(len(t))
        late = self._late(t, density)
        for part, chosen, start in ((self._before, ~late | self._adds, 0.0), (self._after, late, self._joint)):
            if chosen.any():
                found, slack = part._curve(t[chosen] - start, tol / (1 + self._adds), density=density, far=far)
                values[chosen] += found
                errors[chosen] += slack
        small = np.flatnonzero(late & (errors > 1e-6 * values) & (values < 1e-3) & (far and self._adds and not density))
        if len(small):  # the two parts cancel there, and the kink is long past
            found, slack = self._whole._curve(t[small], tol)
            better = slack < errors[small]
            values[small], errors[small] = np.where(better, found, values[small]), np.minimum(slack, errors[small])
        return values, errors

    def _moments(self, count: int) -> list[tuple[Decimal, float]]:
        return self._whole._moments(count)

    def _complement(self, s: Complexes) -> Complexes:
        return self._whole._complement(s)

    def _rough_complement(self, s: Complexes) -> tuple[Complexes, Floats]:
        return self._whole._rough_complement(s)

    def _in_digits(self, t: float, digits: int, *, density: bool) -> tuple[Any, Any]:
        if not self._late(t, density):
            return self._before._in_digits(t, digits, density=density)
        since: Any = exact(t) - exact(self._joint)  # a float would round it
        value, error = self._after._in_digits(since, digits, density=density)
        more, slack = self._before._in_digits(t, digits, density=density) if self._adds else (0, 0)
        return value + more, error + slack

    @property
    def decay_rate(self) -> float:
        return self._whole.decay_rate
