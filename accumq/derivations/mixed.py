"""The urgent classes and the interruptible service of the mixed queue: Fajardo (2015), chapter 4.

The other classes wait as in priority.py, which also gives every class's completion period.
"""

import sympy as sp

from accumq.derivations.classes import Classes
from accumq.derivations.language import Derivation
from accumq.derivations.nodes import Positive
from accumq.derivations.registry import registered


@registered()
def urgent_wait() -> Derivation:
    """The wait of the urgent class `own`. Z_j is the part of a class-j service that it cannot interrupt."""
    d = Derivation("Wait of an urgent class")
    c = Classes(d, ranked=False)
    j, k, Z = c.j, d.integer("own"), d.family("Z")

    free = d.let("P_0", 1 - c.sum(c.rho(j), 1, k) - c.sum(c.lam[j] * Z.mean(j), k + 1, c.N))
    x = c.static_theta("x", k - 1, d.argument)
    phi = d.let("phi", x - c.sum(c.eta(j, x), 1, k))
    d.result("wait", Positive((free * x + c.sum(c.lam[j] * Z(j, x), k + 1, c.N)) / phi))
    return d


@registered("mixed_residence", variants=("proportion", "front-end", "tail-end"))
def residence(discretion: str) -> Derivation:
    """Equation 4.36. The service of class `own` has M stretches, and the classes 1 to level_i interrupt the i-th.

    Under the proportion rule, `size` holds each stretch's share. Under the time-based rules it holds the full
    lengths, and row i of P is the time that a service spends in stretch i.
    """
    d = Derivation(f"Residence time under the {discretion} rule")
    c = Classes(d, ranked=False)
    i, M, level, size = d.index("i"), d.integer("M"), d.integers("level"), d.numbers("size")
    by_share = discretion == "proportion"
    own, P = (d.integer("own"), None) if by_share else (None, d.family("P"))

    passed, residence = d.let("y", 0), d.let("R", 0)
    with d.each(i, 1, M):
        x = c.static_theta("x", level[i], d.argument)
        if P is not None:
            d.let(residence, residence + sp.exp(-passed) * P(i, x))
        d.let(passed, passed + size[i] * x)
    d.emit("residence", c.K(own, passed) if by_share else residence)
    return d
