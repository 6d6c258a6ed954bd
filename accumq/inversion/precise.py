"""Euler inversion in mpmath, for any number of digits."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from accumq.algebras.base import Value
from accumq.algebras.precise import PreciseAlgebra
from accumq.inversion.kinks import SAME_TIME, Kinks
from accumq.inversion.transform import Transform

_MOST_NANOSECONDS = 8e9
#: How many times slower than the kernel mpmath is.
_SLOWDOWN = 8000
_MOST_KINKS = 40


def euler_rule(
    algebra: PreciseAlgebra, t: Value, digits: int, count: int, stretch: float = 2
) -> tuple[list[Value], list[Value], Callable[[int], list[Value]]]:
    """Nodes s and factors w with f(t) ≈ Re Σ weight·w·F(s), and the Euler weights of a sum of any length."""
    ctx = algebra.ctx
    decay = digits * math.log(10) + 3
    step = 2 * ctx.pi / (stretch * t)
    nodes = [ctx.mpc(decay / (stretch * t), step * (k + 0.5)) for k in range(count)]

    def weights(length: int) -> list[Value]:
        steepness = 2 * math.sqrt(decay * (1 + 1 / stretch))
        first_half = [ctx.erfc(steepness * (ctx.mpf(2 * k + 1) / (2 * length) - 0.5)) / 2 for k in range(length // 2)]
        return [*first_half, *[ctx.mpf(0.5)] * (length % 2), *(1 - weight for weight in reversed(first_half))]

    return nodes, [ctx.exp(node * t) * step / ctx.pi for node in nodes], weights


def fewest_nodes(digits: int, stretch: float = 2) -> int:
    return math.ceil((digits * math.log(10) + 3) * (1 + 1 / stretch) * 2.2 * stretch / math.pi)


class _NearKinks:
    """The few kinks nearest to one time, as `Kinks` describes them."""

    def __init__(self, algebra: PreciseAlgebra, kinks: Kinks | None, t: float) -> None:
        self.ctx, self.terms = algebra.ctx, []
        if kinks is not None:
            distances = abs(kinks.delays - t) + 1e-3 * t
            chosen = np.argsort(-abs(kinks.weights) * (1e-3 * t) ** kinks.powers / distances**4)[:_MOST_KINKS]
            terms = np.transpose([kinks.delays, kinks.powers, kinks.weights])[chosen].tolist()
            self.terms = [tuple(map(algebra.number, term)) for term in terms]

    def transform(self, s: Value) -> Value:
        delayed, power = functools.cache(lambda d: self.ctx.exp(-s * d)), functools.cache(lambda p: s**-p)
        return self.ctx.fsum(c * delayed(d) * power(p) for d, p, c in self.terms)

    def at(self, t: Value) -> Value:
        reached = [(max(t - d, self.ctx.zero), p, c) for d, p, c in self.terms if p and t >= d * (1 - SAME_TIME)]
        return self.ctx.fsum(c * since ** (p - 1) * self.ctx.rgamma(p) for since, p, c in reached)


def invert(
    transform: Transform, row: int, time: Callable[[Any], Value], digits: int, *, density: bool
) -> tuple[Value, Value]:
    """The tail or the density at `time(algebra)`, and its error; the goal is `digits` decimal places."""
    roughness = transform.traits.roughness
    may_cancel = transform.traits.own or bool(roughness.formulas)
    spare = math.log10(transform.traits.condition) + transform.bound.lost_digits + 10 * may_cancel
    algebra = PreciseAlgebra(math.ceil(1.5 * digits + spare) + 6)  # half as many digits again go to exp(a·t)
    ctx, t = algebra.ctx, time(algebra)
    if t == 0:
        return _at_zero(transform, row, digits, density)
    found = Kinks.near(transform, row, 1.25 * float(t), density=density) if roughness.kinked else None
    kinks = _NearKinks(algebra, found, float(t))
    most = max(
        _MOST_NANOSECONDS / (_SLOWDOWN * (transform.bound.cost + 5 * len(kinks.terms))), 2 * fewest_nodes(digits)
    )
    # The sum must reach each ripple that is still alive; see band.py.
    ripples = [
        math.ceil(10 * t / spacing)
        for spacing, cv in roughness.ripples
        if 2 * math.pi**2 * cv**2 * t / spacing < 2.3 * digits
    ]
    count = math.ceil(
        1.2
        * max([fewest_nodes(digits), *(needed for needed in ripples if needed < max(most, 10 * fewest_nodes(digits)))])
    )
    # A constant adds only a spike at 0, which the weights keep away from t; this one keeps the terms small.
    start = transform.at_infinity(row) if density else 0

    def term(s: Value) -> Value:
        K = transform.in_algebra(algebra, s)[row]
        return (start - K if density else K / s) - kinks.transform(s)

    terms: list[Value] = []
    while True:
        nodes, factors, weights = euler_rule(algebra, t, digits, count)
        terms += [term(node) * factor for node, factor in zip(nodes[len(terms) :], factors[len(terms) :], strict=True)]
        shorter = count // 2 if roughness.kinked else math.floor(count / 1.2)
        value, rough = ctx.fdot(weights(count), terms), ctx.fdot(weights(shorter), terms[:shorter])
        error = 3 * abs(value - rough)
        if error <= ctx.mpf(10) ** -digits or 2 * count > most:
            break
        count *= 2
    for needed in sorted(needed for needed in ripples if needed > count)[:3]:
        window = weights(fewest_nodes(digits))
        step, bump = 2 * nodes[0].imag, window[::-1] + window
        around = (nodes[0] + 1j * step * (k + needed // 5 - len(window)) for k in range(len(bump)))
        error += 3 * abs(ctx.fdot(bump, (term(s) * ctx.exp(s * t) for s in around))) * step / ctx.pi
    leak = ctx.exp(-nodes[0].real * 2 * t)
    return value.real + kinks.at(t) - leak * kinks.at(3 * t), error + leak


def _at_zero(transform: Transform, row: int, digits: int, density: bool) -> tuple[Value, Value]:
    algebra = PreciseAlgebra(digits + 10)
    if density:
        value = algebra.ctx.mpf(transform.density_at_zero(row))
        return value, 1e-12 * value
    unit = 1 / algebra.ctx.mpf(transform.traits.scale * transform.traits.least_ratio)
    near, far = (transform.in_algebra(algebra, unit * algebra.ctx.mpf(10) ** (n * digits))[row].real for n in (30, 60))
    return far, abs(far - near) + 100 * algebra.ctx.eps
