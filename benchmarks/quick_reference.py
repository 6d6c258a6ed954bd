"""The `digits` evaluator with gmpy2's numbers in the place of mpmath's, which makes it about ten times as fast."""

import contextlib
import math
from types import SimpleNamespace
from unittest import mock

import gmpy2
from gmpy2 import mpc, mpfr

from accumq.algebras.precise import PreciseAlgebra

_BITS = 127


def _number(value):
    return mpc(value) if isinstance(value, complex | mpc) else mpfr(value)


def _series(x, ratio):
    term = total = mpfr(1)
    for n in range(1, 200):
        total += (term := term * x * ratio(n))
        if abs(term) < 2.0**-_BITS:
            break
    return total


class _Context:
    """What accumq asks of an mpmath context. It always computes with `_BITS` bits, whatever its `dps`."""

    mpf, mpc, convert = mpfr, mpc, staticmethod(_number)
    exp, log, sqrt, erfc = gmpy2.exp, gmpy2.log, gmpy2.sqrt, gmpy2.erfc
    loggamma = gmpy2.lngamma

    def __init__(self):
        self.inf, self.pi, self.zero = gmpy2.inf(), gmpy2.const_pi(), mpfr(0)

    @property
    def eps(self):
        return mpfr(10) ** -min(self.dps, 34)

    def expm1(self, x):
        return gmpy2.exp(x) - 1 if abs(x) > 1e-9 else x * (1 + x / 2 * (1 + x / 3))

    def log1p(self, x):
        return gmpy2.log(1 + x) if abs(x) > 1e-9 else x * (1 - x / 2 + x * x / 3)

    def hyp1f1(self, _, order, x):
        return _series(x, lambda n: mpfr(1) / (order + n - 1))

    def rgamma(self, x):
        return 1 / gmpy2.gamma(x)

    def fsum(self, terms):
        return sum(terms, self.zero)

    def fdot(self, first, second):
        return self.fsum(a * b for a, b in zip(first, second, strict=True))

    def diff(self, function, x, relative):
        step = mpfr(2) ** -42
        return (function(x * (1 + step)) - function(x * (1 - step))) / (2 * step * x)

    def extradps(self, _):
        return contextlib.nullcontext()


def _start(algebra, digits, usual=PreciseAlgebra.__init__):
    with mock.patch("accumq.algebras.precise.mpmath", SimpleNamespace(mp=SimpleNamespace(clone=_Context))):
        usual(algebra, digits)
    algebra.key = "gmpy2", digits  # so that nothing that it leaves behind is taken for mpmath's


def quick_reference(distribution, t):
    """The tail at t to about 12 significant digits, and its error."""
    digits = 12 + min(math.ceil(-math.log10(max(distribution.sf(t), 1e-9))), 5)
    with gmpy2.context(precision=_BITS), mock.patch.object(PreciseAlgebra, "__init__", _start):
        return distribution._in_digits(t, digits, density=False)
