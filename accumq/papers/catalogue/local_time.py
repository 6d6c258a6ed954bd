"""The slides on a fluid queue fed by the local time of a reflected Lévy process."""

import sympy as sp

from accumq.derivations.nodes import Expr
from accumq.papers.catalogue.entries import LST, Density, E, Entry, cases, s, section, t

ENTRIES: list[Entry] = []
Q, idle, busy, rate = sp.symbols("backlog idle_period busy_period local_time_rate")
mu, sigma, alpha, lam, mean, theta, b, c = sp.symbols("mu sigma alpha lambda_1 m_1_1 theta b c")
psi = sp.Function("psi")
#: The backlog is exponential, given that there is one.
decay = rate / E(Q)

section(ENTRIES, "local-time", cases("local-time"))(
    "positive", "backlog, spectrally positive", LST(Q, s), 1 - mu + mu * theta / (theta + s)
)
section(ENTRIES, "local-time", cases("local-time", driver="negative"))(
    "negative", "backlog, spectrally negative", LST(Q, s), 1 - mu + mu * psi(1) / (psi(1) + s)
)

add = section(ENTRIES, "local-time", cases("local-time", driver="brownian"))
add(
    "example-1",
    "decay rate, Brownian driver",
    decay,
    -2 * (1 - mu) / sigma**2,
    correction=2 * (1 - mu) / sigma**2,
    note="theta* has the wrong sign.",
)


def straddling(mu: Expr) -> Expr:
    return 4 * mu / (sp.sqrt(2 * s + mu**2) * (sp.sqrt(2 * s + mu**2) + 2 - mu) ** 2)


add = section(ENTRIES, "local-time", cases("local-time", driver="brownian", sigma=1))
add(
    "example-1-idle",
    "idle period",
    LST(idle, s),
    straddling(mu),
    note="The numerator is illegible, and is taken from the value 1 at s = 0.",
)
add("example-1-duality", "busy period, by duality", LST(busy, s), straddling(1 - mu))
bracket = sp.sqrt(2 * t / sp.pi) - (2 - mu) * t * sp.exp((2 - mu) ** 2 * t / 2) * sp.erfc((2 - mu) * sp.sqrt(t / 2))
add(
    "example-1-density",
    "density of the idle period",
    Density(idle, t),
    2 * mu * sp.exp(-(mu**2) * t / 2) * bracket,
    points=3,
)

add = section(ENTRIES, "local-time", cases("local-time", driver="compound-poisson"))
add("example-2-rate", "rate of local time, compound Poisson driver", rate, alpha - lam * mean)
add("example-2", "its decay rate", decay, lam / (alpha - 1) - 1 / mean)

add = section(ENTRIES, "local-time", cases("stable-example"))
add(
    "example-3",
    "decay rate, stable driver",
    psi(1),
    b + sigma**2 / 2 - c,
    correction=3 * b + sigma**2 / 2 - 2 * c,
    note="psi(1) must be 3b + sigma^2/2 - 2c.",
)
third, printed, right = sp.Rational(1, 3), 1 + b / (sigma * c) ** 2, 1 + 2 * b**3 / (sigma * c) ** 2
add(
    "example-3-rate",
    "its rate of local time",
    rate,
    2
    * (c / sigma**2) ** (2 * third)
    * ((sp.sqrt(printed) + 1) ** third + (sp.sqrt(printed) - 1) ** third)
    / printed**2,
    correction=(2 * c / sigma**2) ** (2 * third) * ((sp.sqrt(right) + 1) ** third - (sp.sqrt(right) - 1) ** third) ** 2,
    note="The text is garbled, and this is its nearest reading. The correction is Cardano's root of psi(mu) = 0.",
)
