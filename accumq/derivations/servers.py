"""Unequal servers with exponential service. B is the share of arrivals that would be lost with no waiting room."""

from accumq.derivations.language import Derivation, total
from accumq.derivations.nodes import log1p
from accumq.derivations.registry import registered


@registered(kernel=None)
def overflow() -> Derivation:
    """Servers that are tried in a fixed order. Gaps in the stream that reaches one have the transform 1/(1 + r).

    With r at s as `here`, and at s plus that server's rate as `beyond`, this is r for the stream that passes it.
    The transform at the server's own rate is the chance of finding it busy.
    """
    d = Derivation("The stream that finds a server busy")
    here, beyond = d.number("here"), d.number("beyond")
    d.emit("passed", here * (1 + beyond) / (1 + here))
    return d


@registered(kernel=None)
def idle_sets() -> Derivation:
    """With random or longest-idle dispatch, 1/B = Σ n!·e_n(r), which is the integral over x > 0 of this weight.

    `count`_j servers have the rate r_j, in units of the arrival rate.
    """
    d = Derivation("The weight of the sets of idle servers", "x")
    x, j, N, count, r = d.argument, d.index("j"), d.integer("N"), d.numbers("count"), d.numbers("r")
    d.emit("log_weight", total(count[j] * log1p(x * r[j]), j, 1, N) - x)
    with d.each(j, 1, N):
        d.emit("taken", count[j] * r[j] / (1 + x * r[j]), j)  # its mean under the weight is the share that these serve
    return d


@registered(kernel=None)
def delay_from_loss() -> Derivation:
    """What takes the place of Erlang's C, over the load."""
    d = Derivation("The chance of waiting, from that of being lost")
    B, rho = d.number("B"), d.number("rho")
    d.emit("delayed", B / (rho * (1 - rho + rho * B)))
    return d
