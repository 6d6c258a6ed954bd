"""The fluid queue fed by the local time of a reflected Lévy process, from the exponent Ψ of its inverse.

Local time grows at the mean rate 1/Ψ′(0). `guess` is near the root θ* > 0 of Ψ(θ*) = θ*.
docs/disciplines/local-time.md shows how the periods reduce to these forms.
"""

from accumq.derivations.language import Derivation, Family
from accumq.derivations.nodes import Expr, Positive
from accumq.derivations.registry import registered


def _exponent(d: Derivation) -> tuple[Family, Expr]:
    Psi = d.family("Psi")
    return Psi, d.root("theta", lambda x: Psi(1, x), d.number("guess"))


@registered()
def backlog() -> Derivation:
    """P(Q > a) = exp(−θ*·a)/Ψ′(0)."""
    d = Derivation("Backlog of the queue fed by local time")
    s, (Psi, theta) = d.argument, _exponent(d)
    d.emit("backlog", s / (Psi.mean(1) * Positive(theta + s)))
    return d


@registered(variants=("idle", "busy"), kernel="slopes")
def typical_period(period: str) -> Derivation:
    """An idle or a busy period. `drift` is the limit of Ψ(s)/s."""
    d = Derivation(f"A typical {period} period")
    s, (Psi, theta), drift = d.argument, _exponent(d), d.number("drift")
    if period == "idle":
        d.emit("period", (s - Psi(1, s)) / ((1 - drift) * (s - theta)))
    else:
        # When local time's rate is near 1, plain iteration is too slow to be a safeguard.
        Phi = d.root("Phi", lambda x: s + Psi(1, x), theta + s / (1 - drift), contracts=False)
        d.emit("period", s / ((1 - drift) * Phi))
    return d


@registered()
def straddling_period() -> Derivation:
    """The period that covers a fixed time is a typical one, K, picked in proportion to its length."""
    d = Derivation("The period that straddles a stationary time")
    K = d.family("K")
    d.result("period", K.slope(1, d.argument) / K.mean(1))
    return d
