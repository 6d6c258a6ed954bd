"""The functions of a derivation for one complex point, written so that a loop over points vectorizes.

On a branch cut each gives NaN. That is how a search along the negative real axis finds where a transform ends.
"""

import math
from collections.abc import Callable
from typing import Any

from accumq.kernels.jit import inline
from accumq.kernels.real_math import angle, bits_of, circle_parts, complex_polynomial, exp_parts, from_bits, log_near


@inline
def size(z: complex) -> float:
    """|z|, for comparisons only."""
    unit: float = _inverse_scale(z)
    re, im = z.real * unit, z.imag * unit
    return math.sqrt(re * re + im * im) / unit


@inline
def rough_size(z: complex) -> float:
    """Between |z| and √2·|z|."""
    return abs(z.real) + abs(z.imag)


@inline
def _inverse_scale(z: complex) -> float:
    """A power of two near 1/|z|, which keeps a square from overflowing."""
    return float(from_bits(0x7FD0000000000000 - (bits_of(abs(z.real) + abs(z.imag)) & 0x7FF0000000000000)))


@inline
def reciprocal(z: complex) -> complex:
    unit = _inverse_scale(z)
    re, im = z.real * unit, z.imag * unit
    factor = unit / (re * re + im * im)
    return complex(re * factor, -im * factor)


@inline
def witnessed(z: complex, witness: complex) -> complex:
    """z, unless the witness is real and below 0 by more than rounding."""
    return complex(math.nan if (witness.imag == 0) & (witness.real < -1e-13) else z.real, z.imag)


@inline
def positive(z: complex) -> complex:
    return complex(witnessed(z, z))


@inline
def exp(z: complex) -> complex:
    modulus, _ = exp_parts(z.real)
    sine, cosine, _ = circle_parts(z.imag)
    return complex(modulus * cosine, modulus * sine)


@inline
def expm1(z: complex) -> complex:
    modulus, excess = exp_parts(z.real)
    sine, cosine, sag = circle_parts(z.imag)
    return complex(excess * cosine + sag, modulus * sine)


@inline
def log(z: complex) -> complex:
    unit = _inverse_scale(z)
    re, im = z.real * unit, z.imag * unit
    square = re * re + im * im
    modulus = 0.5 * log_near(square, square - 1.0) - log_near(unit, unit - 1.0)
    return complex(math.nan if (z.imag == 0) & (z.real < 0) else modulus, angle(z.imag, z.real))


@inline
def log1p(z: complex) -> complex:
    re, im = 1.0 + z.real, z.imag
    modulus = 0.5 * log_near(re * re + im * im, z.real * (2.0 + z.real) + im * im)
    return complex(math.nan if (im == 0) & (re <= 0) else modulus, angle(im, re))


@inline
def sqrt(z: complex) -> complex:
    larger = math.sqrt(0.5 * (size(z) + abs(z.real)))
    smaller = 0.5 * z.imag / (larger + 1e-300)
    re, im = (larger, smaller) if z.real >= 0 else (abs(smaller), larger if z.imag > 0 else -larger)
    return complex(math.nan if (z.imag == 0) & (z.real < 0) else re, im)


@inline
def power(z: complex, exponent: complex) -> complex:
    whole = (exponent.imag == 0) & (exponent.real == float(int(exponent.real)))
    # A whole power has no cut, so a negative z is moved just off the axis.
    moved = whole & (z.imag == 0) & (z.real < 0)
    value = exp(exponent * log(complex(z.real + 1e-300, 1e-300 if moved else z.imag)))
    return complex(value.real, 0.0 if moved else value.imag)


def _remainder(order: int, lower: Callable[[complex], complex]) -> Any:
    """(exp(z) − its first `order` Taylor terms) / z^order: by its series near 0, and further out from `lower`."""
    series, term = complex_polynomial([1 / math.factorial(n + order) for n in range(22)]), 1 / math.factorial(order - 1)

    def remainder(z: complex) -> complex:
        near, far = series(z), (lower(z) - term) * reciprocal(z)
        return complex(near if rough_size(z) < 2.0 else far)

    return inline(remainder)


@inline
def _exprem1(z: complex) -> complex:
    return complex(expm1(z) * reciprocal(z))


exprem2 = _remainder(2, _exprem1)
exprem3 = _remainder(3, exprem2)
exprem4 = _remainder(4, exprem3)
