"""Euler inversion in mpmath, for any number of digits."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from accumq.algebras.base import Value
from accumq.algebras.precise import PreciseAlgebra
from accumq.solution.inversion.kinks import Kinks
from accumq.solution.inversion.transform import Transform

_MOST_NANOSECONDS = 3e10
#: How many times slower than the kernel mpmath is.
_SLOWDOWN = 8000


def working_algebra(transform: Transform, digits: int) -> PreciseAlgebra:
    """Half as many digits again go to the growth of exp(a·t)."""
    spare = (
        math.log10(transform.traits.condition) + transform.bound.lost_digits + 10 * transform.traits.texture.unvetted
    )
    return PreciseAlgebra(math.ceil(1.5 * digits + spare) + 8)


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
        return [ctx.erfc(steepness * (ctx.mpf(2 * k + 1) / (2 * length) - 0.5)) / 2 for k in range(length)]

    return nodes, [ctx.exp(node * t) * step / ctx.pi for node in nodes], weights


def fewest_nodes(digits: int, stretch: float = 2) -> int:
    return math.ceil((digits * math.log(10) + 3) * (1 + 1 / stretch) * 2.2 * stretch / math.pi)


def invert(
    transform: Transform, row: int, time: Callable[[Any], Value], digits: int, *, density: bool
) -> tuple[Value, Value]:
    """The tail or the density at `time(algebra)`, and its error; the goal is `digits` decimal places."""
    algebra = working_algebra(transform, digits)
    ctx, t, texture = algebra.ctx, time(algebra), transform.traits.texture
    if t == 0:
        return _at_zero(transform, row, digits, density)
    most = _MOST_NANOSECONDS / (_SLOWDOWN * transform.bound.cost)
    count = fewest_nodes(digits)
    alive = [
        2 * float(t) / spacing for spacing, cv in texture.ripples if 2 * math.pi**2 * cv**2 * t / spacing < 2.3 * digits
    ]
    count = max([count, *(math.ceil(5 * node) for node in alive if 5 * node < most)])
    kinks = Kinks.near(transform, row, 1.25 * float(t), density=density) if texture.kinked else None
    pieces = (
        []
        if kinks is None
        else [
            tuple(map(algebra.number, term))
            for term in np.transpose([kinks.delays, kinks.powers, kinks.weights]).tolist()
        ]
    )
    # A constant adds only a spike at 0, which the weights keep away from t; this one keeps the terms small.
    start = transform.at_infinity(row) if density else 0

    def term(s: Value) -> Value:
        K = transform.in_algebra(algebra, s)[row]
        return (start - K if density else K / s) - ctx.fsum(c * ctx.exp(-s * d) * s**-p for d, p, c in pieces)

    def known(u: Value) -> Value:
        return ctx.fsum(
            c * max(u - d, ctx.zero) ** (p - 1) * ctx.rgamma(p) for d, p, c in pieces if p and u >= d * (1 - 1e-14)
        )

    terms: list[Value] = []
    while True:
        count = math.ceil(1.2 * count)
        nodes, factors, weights = euler_rule(algebra, t, digits, count)
        terms += [term(node) * factor for node, factor in zip(nodes[len(terms) :], factors[len(terms) :], strict=True)]
        shorter = count // 2 if texture.kinked else math.floor(count / 1.2)
        value, rough = ctx.fdot(weights(count), terms), ctx.fdot(weights(shorter), terms[:shorter])
        error = 3 * abs(value - rough)
        if error <= ctx.mpf(10) ** -digits or count > max(most, 4 * fewest_nodes(digits)):
            leak = ctx.exp(-nodes[0].real * 2 * t)
            return value.real + known(t) - leak * known(3 * t), error + leak
        count = math.ceil(1.6 * count)


def _at_zero(transform: Transform, row: int, digits: int, density: bool) -> tuple[Value, Value]:
    algebra = PreciseAlgebra(digits + 10)
    if density:
        value = algebra.ctx.mpf(transform.density_at_zero(row))
        return value, 1e-12 * value
    unit = 1 / algebra.ctx.mpf(transform.traits.scale * transform.traits.least_ratio)
    near, far = (transform.in_algebra(algebra, unit * algebra.ctx.mpf(10) ** (n * digits))[row].real for n in (30, 60))
    return far, abs(far - near) + 100 * algebra.ctx.eps
