"""accumq beside other tools: the time each takes, and its error against a 30-digit value.

It needs the `benchmark` extra. The 30-digit values come from accumq's mpmath evaluator, and mpmath's own
inversion of a transform written here by hand confirms them.
"""

import time

import timing
import ciw
import mpmath
import numpy as np
import yardstick
from line_solver.lib.thirdparty.butools.queues import MMAPPH1NPPR
from simulator import ciw_network

import accumq as aq

TIMES = np.linspace(0.1, 100, 1000)
CHECKED = [9, 399]
CIW_CUSTOMERS = 200_000


def ours(spec, times):
    return np.array([result.wait.sf(times) for result in aq.from_dict(spec).solve()])


def thirty_digits(spec):
    return np.array([result.wait.sf(TIMES[CHECKED], digits=30) for result in aq.from_dict(spec).solve()])


def show(tool, seconds, found, truth):
    error = float(
        max(abs(mpmath.mpf(value) - true) for value, true in zip(np.ravel(found), truth.ravel(), strict=True))
    )
    print(f"  {tool:<58} {seconds:>10.3g} s   error {error:.0e}", flush=True)


def tail_transform(spec, k):
    """The transform of P(wait > t) in plain mpmath, by the same flat formula."""
    number = lambda value: mpmath.mpf(repr(value))  # noqa: E731
    classes = spec["classes"]
    lam, b = ([number(c[key]) for c in classes] for key in ("arrival_rate", "priority_rate"))
    shape, mean = ([number(c["service"][key]) for c in classes] for key in ("shape", "mean"))
    n, idle, b = len(lam), 1 - mpmath.fdot(lam, mean), [*b, 0]

    def eta(j, x):
        return lam[j] * (1 - (1 + x * mean[j] / shape[j]) ** -shape[j])

    def transform(s):
        Q, below = [0] * (n + 1), [0] * n
        for l in reversed(range(k, n)):
            start = s * b[l] / b[k]

            def equation(x, l=l, start=start):
                return start + sum((1 - b[l] / b[j]) * eta(j, x) for j in range(l))

            x = mpmath.findroot(lambda x: x - equation(x), (equation(start), equation(equation(start)) * 1.01))
            here = [eta(j, x) for j in range(n)]
            weights = [idle + (Q[l + 1] * b[l + 1] / b[j] if j <= l else Q[j]) for j in range(n)]
            Q[l] = b[l + 1] / b[l] * Q[l + 1] + mpmath.fdot(weights, np.subtract(here, below)) / (
                x - sum(here[: l + 1])
            )
            below = here
        return (1 - idle - Q[k]) / s

    return transform


def by_mpmath(spec, digits):
    """De Hoog's method, since Talbot's contour would cross the branch cuts."""
    with mpmath.workdps(digits + 30):
        transforms = [tail_transform(spec, k) for k in range(len(spec["classes"]))]
        times = [mpmath.mpf(repr(t)) for t in TIMES[CHECKED].tolist()]
    with mpmath.workdps(digits):
        return [[mpmath.invertlaplace(f, t, method="dehoog") for t in times] for f in transforms]


def by_ciw(spec):
    ciw.seed(1)
    simulation = ciw.Simulation(ciw_network(spec))
    simulation.simulate_until_max_customers(CIW_CUSTOMERS)
    records = simulation.get_all_records()
    waits = [np.array([r.waiting_time for r in records if r.customer_class == c["name"]]) for c in spec["classes"]]
    return [[np.mean(wait > t) for t in TIMES[CHECKED]] for wait in waits]


def by_butools(spec, times):
    """BuTools lists the lowest class first."""
    classes = spec["classes"][::-1]
    arrivals = [np.matrix([[c["arrival_rate"]]]) for c in classes]
    phases = [(int(c["service"]["shape"]), c["service"]["mean"]) for c in classes]
    starts = [np.matrix(np.eye(1, n)) for n, _ in phases]
    generators = [np.matrix((np.eye(n, k=1) - np.eye(n)) * n / mean) for n, mean in phases]
    found = MMAPPH1NPPR([-sum(arrivals), *arrivals], starts, generators, "stDistr", list(times))
    return 1 - np.array([np.ravel(cdf) for cdf in found])[::-1]


def once(function, *arguments):
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def accumulating():
    spec = yardstick.model()
    truth = thirty_digits(spec)
    print("Accumulating priority, gamma service, 5 classes x 1,000 times")
    for tool, curves in (("accumq", ours), ("yardstick", yardstick.curves)):
        show(tool, timing.best_time(lambda f=curves: f(spec, TIMES)), curves(spec, TIMES)[:, CHECKED], truth)
    for digits in (15, 30):
        seconds, found = once(by_mpmath, spec, digits)
        show(
            f"mpmath.invertlaplace, {digits} digits (scaled from {len(CHECKED)} times)",
            seconds * len(TIMES) / len(CHECKED),
            found,
            truth,
        )
    show(f"Ciw, {CIW_CUSTOMERS:,} customers", *once(by_ciw, spec), truth)


def static():
    classes = [
        {"arrival_rate": c["arrival_rate"], "service": {"type": "erlang", "shape": k + 1, "mean": c["service"]["mean"]}}
        for k, c in enumerate(yardstick.model()["classes"])
    ]
    spec = {"discipline": "static", "classes": classes}

    def flows(times, **options):
        return np.array([result.flow.sf(times, **options) for result in aq.from_dict(spec).solve()])

    truth = flows(TIMES[CHECKED], digits=30)
    print("Static priority, Erlang service, flow time (which is what BuTools gives), 5 classes x 1,000 times")
    show("accumq", timing.best_time(lambda: flows(TIMES)), flows(TIMES)[:, CHECKED], truth)
    seconds, found = once(by_butools, spec, TIMES[CHECKED])
    show(f"BuTools MMAPPH1NPPR (scaled from {len(CHECKED)} times)", seconds * len(TIMES) / len(CHECKED), found, truth)


if __name__ == "__main__":
    mpmath.mp.dps = 40
    accumulating()
    static()
