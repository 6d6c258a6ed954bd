"""The integrand of the integral equation for nested priority functions. docs/nested.md states it."""

import sympy as sp

from accumq.derivations.language import Derivation, total
from accumq.derivations.registry import registered


@registered()
def frontier() -> Derivation:
    """The transform, in the lag, of the rate at which work that starts at one age ends at a later one.

    In between, `overtakers`_i of row i arrive on average, for i up to N, and `nobody` is the chance that none does.
    Work starts with the density `starts`_j·P(X_j > x), and what has `ended` at the earlier age is taken out.
    """
    d = Derivation("The integrand of the frontier's equation", "z")
    z, j, K = d.argument, d.index("j"), d.family("K")
    N, overtakers, nobody = d.integer("N"), d.numbers("overtakers"), d.number("nobody")
    M, starts, ended = d.integer("M"), d.numbers("starts"), d.number("ended")
    E = d.let("E", sp.exp(-total(overtakers[j] * K(j, z), j, 1, N)))
    d.emit("integrand", E * total(starts[j] * K(j, z), j, 1, M) / z - (E - nobody) * ended)
    return d


@registered()
def excess() -> Derivation:
    """What is left of the time K at a moment picked in proportion to its length."""
    d = Derivation("The equilibrium excess", "x")
    K = d.family("K")
    d.result("excess", K(1, d.argument) / (K.mean(1) * d.argument))
    return d
