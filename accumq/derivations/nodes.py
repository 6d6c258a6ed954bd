"""The SymPy functions that the derivation language adds to arithmetic, exp, log, Sum and Piecewise."""

from typing import Any

import sympy as sp

#: SymPy ships no type annotations; this name says what such an `Any` holds.
Expr = Any


class _Node(sp.Function):  # type: ignore[misc]
    """A function of this language."""


class Call(_Node):
    """Call(K, j, x): row j of the family K at x. For a distribution that is 1 − E exp(−x X_j)."""

    nargs = 3

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return CallSlope(*self.args) * self.args[2].diff(symbol)


class CallSlope(_Node):
    """CallSlope(K, j, x): the derivative of Call(K, j, x) in x."""

    nargs = 3


class Mean(_Node):
    """Mean(K, j): the slope of row j at 0, which is E X_j."""

    nargs = 2


class Quotient(_Node):
    """Quotient(K, j, a, b): (K_j(a) − K_j(b)) / (a − b), which stays accurate as a nears b."""

    nargs = 4


class Expectation(_Node):
    """Expectation(h, X, K, j): the mean of the expression h when X has the distribution of row j of K."""

    nargs = 4

    def _eval_derivative(self, symbol: Expr) -> Expr:
        slope = self.args[0].diff(symbol)
        return Expectation(slope, *self.args[1:]) if slope != 0 else sp.S.Zero


class Positive(_Node):
    """Its argument, marked as positive on the real axis wherever the transform converges.

    The first such value to turn negative, left of 0, locates the singularity that sets the decay rate.
    In Positive(value, witness) it is the witness that stays positive, for a value with a removable zero.
    """

    nargs = (1, 2)

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return self.args[0].diff(symbol)


class Defined(_Node):
    """Defined(name, *arguments): a use of a function that `Derivation.define` named."""


class expm1(_Node):
    """exp(x) − 1, without the cancellation."""

    nargs = 1

    def fdiff(self, argindex: int = 1) -> Expr:
        return self + 1


class log1p(_Node):
    """log(1 + x), without the cancellation."""

    nargs = 1

    def fdiff(self, argindex: int = 1) -> Expr:
        return 1 / (1 + self.args[0])


class powm1(_Node):
    """powm1(x, a) = (1 + x)^a − 1, without the cancellation."""

    nargs = 2

    def fdiff(self, argindex: int = 1) -> Expr:
        x, a = self.args
        return (self + 1) * (a / (1 + x) if argindex == 1 else log1p(x))


class exprem(_Node):
    """exprem(x, n) = (exp(x) − its first n Taylor terms) / xⁿ, without the cancellation. Kernels have n up to 4."""

    nargs = 2

    def fdiff(self, argindex: int = 1) -> Expr:
        x, n = self.args
        return self - n * exprem(x, n + 1)


def in_plain_functions(expression: Expr) -> Expr:
    """The expression without the functions that exist only for the sake of floating point."""
    return (
        expression.replace(Positive, lambda x, *_: x)
        .replace(expm1, lambda x: sp.exp(x) - 1)
        .replace(log1p, lambda x: sp.log(1 + x))
        .replace(powm1, lambda x, a: (1 + x) ** a - 1)
        .replace(exprem, lambda x, n: (sp.exp(x) - sum(x**i / sp.factorial(i) for i in range(n))) / x**n)
    )
