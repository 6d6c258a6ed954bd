"""exp, log, sine, cosine and arctangent as branch-free polynomials, which vectorize where the C library's do not.

Each is within a few units in the last place.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from accumq.kernels.jit import inline

_DOUBLE = ir.DoubleType()
# Each constant is split so that the first parts, times a whole number of up to 20 bits, are exact.
_LN2 = (6.93147180369123816490e-01, 1.90821492927058770002e-10)
_HALF_PI = (1.57079632673412561417e00, 6.07710050630396597660e-11, 2.02226624879595063154e-21)
#: Adding this rounds a float to a whole number, which then stands in the low bits.
_ROUNDER = 1.5 * 2.0**52


def _instruction(signature: Any, emit: Callable[[Any, Any], Any]) -> Any:
    return intrinsic(lambda _, x: (signature, lambda context, builder, _, arguments: emit(builder, arguments[0])))


bits_of = _instruction(types.int64(types.float64), lambda builder, x: builder.bitcast(x, ir.IntType(64)))
from_bits = _instruction(types.float64(types.int64), lambda builder, x: builder.bitcast(x, _DOUBLE))


def polynomial(coefficients: Sequence[float]) -> Any:
    """A compiled c_0 + c_1·x + ..., in even and odd halves so that two chains of multiply-adds overlap."""

    def emit(builder: Any, x: Any) -> Any:
        flags = ("contract",)
        square = builder.fmul(x, x)

        def horner(terms: Sequence[float]) -> Any:
            value = _DOUBLE(terms[-1])
            for term in reversed(terms[:-1]):
                value = builder.fadd(builder.fmul(value, square, flags=flags), _DOUBLE(term), flags=flags)
            return value

        return builder.fadd(
            builder.fmul(horner(coefficients[1::2]), x, flags=flags), horner(coefficients[::2]), flags=flags
        )

    return _instruction(types.float64(types.float64), emit)


def complex_polynomial(coefficients: Sequence[float]) -> Any:
    """The same at a complex point. It is unrolled, since an inner loop keeps the outer one from vectorizing."""

    def emit(builder: Any, z: Any) -> Any:
        x, y = builder.extract_value(z, 0), builder.extract_value(z, 1)
        re, im = _DOUBLE(coefficients[-1]), _DOUBLE(0.0)
        for term in reversed(coefficients[:-1]):
            re, im = (
                builder.fsub(builder.fadd(builder.fmul(re, x), _DOUBLE(term)), builder.fmul(im, y)),
                builder.fadd(builder.fmul(re, y), builder.fmul(im, x)),
            )
        return builder.insert_value(builder.insert_value(z, re, 0), im, 1)

    return _instruction(types.complex128(types.complex128), emit)


_exp_terms = polynomial([1 / math.factorial(n) for n in range(2, 14)])
_sine_terms = polynomial([(-1) ** n / math.factorial(2 * n + 1) for n in range(1, 9)])
_cosine_terms = polynomial([(-1) ** n / math.factorial(2 * n) for n in range(1, 9)])
_atanh_terms = polynomial([1 / (2 * n + 1) for n in range(1, 11)])
_atan_terms = polynomial([(-1) ** n / (2 * n + 1) for n in range(1, 12)])


@inline
def exp_parts(x: float) -> tuple[float, float]:
    """exp(x) and exp(x) − 1. Below the smallest normal number the former is 0."""
    bounded = -708.0 if x < -708.0 else 709.0 if x > 709.0 else x
    shifted = bounded * 1.4426950408889634 + _ROUNDER
    twos = shifted - _ROUNDER
    rest = bounded - twos * _LN2[0] - twos * _LN2[1]
    scale = 0.0 if x < -708.0 else from_bits((bits_of(shifted) + 1023) << 52)
    excess = scale * (rest + rest * rest * _exp_terms(rest))
    return scale + excess, (scale - 1.0) + excess


@inline
def circle_parts(x: float) -> tuple[float, float, float]:
    """sin(x), cos(x) and cos(x) − 1."""
    shifted = x * 0.6366197723675814 + _ROUNDER
    quarters, turn = shifted - _ROUNDER, bits_of(shifted)
    rest = x - quarters * _HALF_PI[0] - quarters * _HALF_PI[1] - quarters * _HALF_PI[2]
    rest = 0.0 if abs(rest) > 1.0 else rest  # so large an x has no digits left; stay finite
    square = rest * rest
    sine, sag = rest + rest * square * _sine_terms(square), square * _cosine_terms(square)
    sine, cosine = (1.0 + sag, -sine) if turn & 1 else (sine, 1.0 + sag)
    sine, cosine = (-sine, -cosine) if turn & 2 else (sine, cosine)
    return sine, cosine, cosine - 1.0 if turn & 3 else sag


@inline
def log_near(value: float, excess: float) -> float:
    """log(value), where `excess` is value − 1 without its rounding error."""
    twos = (bits_of(value) - 0x3FE6A09E667F3BCD) >> 52  # leaves a mantissa between √½ and √2
    rest = excess if twos == 0 else from_bits(bits_of(value) - (twos << 52)) - 1.0
    ratio, count = rest / (2.0 + rest), from_bits(twos + 0x4338000000000000) - _ROUNDER
    square = ratio * ratio
    # `value - value` carries a NaN or an infinity through the bit operations.
    small: float = 2.0 * (ratio + ratio * square * _atanh_terms(square)) + count * _LN2[1]
    return float(count * _LN2[0]) + small + (value - value)


@inline
def angle(y: float, x: float) -> float:
    """atan2(y, x), reduced to within π/16 of 0, π/8 or π/4."""
    steep = abs(y) > abs(x)
    small, large = (abs(x), abs(y)) if steep else (abs(y), abs(x))
    base, tangent = (math.pi / 8, 0.41421356237309503) if small > 0.198912367379658 * large else (0.0, 0.0)
    base, tangent = (math.pi / 4, 1.0) if small > 0.6681786379192989 * large else (base, tangent)
    rest = (small - tangent * large) / (large + tangent * small + 1e-300)
    square = rest * rest
    result: float = base + (rest + rest * square * _atan_terms(square))
    result = math.pi / 2 - result if steep else result
    result = math.pi - result if x < 0 else result
    return -result if y < 0 else result
