"""The rates of the counting equations, for customers who leave. docs/patience.md states the equations."""

from accumq.derivations.language import Derivation, total
from accumq.derivations.registry import registered


@registered(kernel=None)
def scan_rates() -> Derivation:
    """As a class's frontier ages, others overtake it, or are there to be found when a server scans down to it.

    Row j arrives at the rate `lam`_j and draws level at the age h_j, until which the share `S`_j of it stays.
    """
    d = Derivation("The rates at a class's frontier")
    j, N, lam, S, slope = d.index("j"), d.integer("N"), d.numbers("lam"), d.numbers("S"), d.numbers("slope")
    d.emit("overtaking", total(lam[j] * S[j] * (1 - slope[j]), j, 1, N))
    d.emit("found", total(lam[j] * S[j] * slope[j], j, 1, N))
    return d


@registered(kernel=None)
def count_falls() -> Derivation:
    """With n − 1 overtakers in line, a service ends at the rate M, or one of them leaves at the rate gamma."""
    d = Derivation("The rate at which the count of overtakers falls")
    d.emit("rate", d.number("M") + (d.number("n") - 1) * d.number("gamma"))
    return d
