"""How often the simulator's 95% intervals hold the true value, from 1 to 5,000 servers and up to a cv of 8.

    python benchmarks/intervals.py

Every queue has one class, served in order of arrival, with a mean service time of 1. No true value comes from
accumq. It takes about 9 minutes of processor time, and exits with 1 if a goal is missed.
"""

import functools
import heapq
import math
import sys
import warnings
from collections import Counter

import numba
import numpy as np
from scipy import stats

import accumq as aq

COVERAGE_GOAL = 0.9
#: Servers, load, customers in a run, and runs.
QUEUES = [
    (1, 0.7, 300_000, 100),
    (10, 0.8, 500_000, 60),
    (50, 0.85, 1_000_000, 40),
    (500, 0.9, 2_000_000, 25),
    (5000, 0.97, 3_000_000, 20),
]
#: The hyperexponential time is all but 0, or else exponential. That is the one long tail with exact waits.
SERVICES = {
    "exponential": (aq.Exponential(1), 1),
    "hyperexponential, cv 4": (aq.Hyperexponential([15 / 17, 2 / 17], [1e-9, 17 / 2]), 4),
    "lognormal, cv 8": (aq.Lognormal(1, 8), 8),
}
#: The last case is just long enough to draw no warning.
CASES = [*((*queue, name) for queue in QUEUES for name in SERVICES), (500, 0.9, 6_000_000, 20, "lognormal, cv 8")]
LONG_RUN, BATCHES = 200_000_000, 20


def erlang_c(servers, load):
    blocking = stats.poisson.pmf(servers, servers * load) / stats.poisson.cdf(servers, servers * load)
    return blocking / (1 - load * (1 - blocking))


@numba.njit
def long_run(servers, load, cv, rng):
    """P(wait > 0) and the mean wait in each batch of one long run, from empty, with lognormal service."""
    free_at, now, variance = [0.0] * servers, 0.0, math.log1p(cv**2)
    batches = np.zeros((BATCHES, 2))
    for batch in batches:
        for _ in range(LONG_RUN // BATCHES):
            now += rng.exponential(1 / (servers * load))
            wait = max(free_at[0] - now, 0.0)
            heapq.heapreplace(free_at, now + wait + rng.lognormal(-variance / 2, math.sqrt(variance)))
            batch[0] += wait > 0
            batch[1] += wait
    return batches / (LONG_RUN // BATCHES)


@functools.cache
def true_values(servers, load, service, cv):
    """P(wait > 0) and the mean wait, and their standard errors."""
    if servers == 1 or not isinstance(service, aq.Lognormal):
        # For one server this is the Pollaczek-Khinchine formula. Services of no length leave an M/M/c queue as it is.
        waiting = erlang_c(servers, load)
        return np.array([waiting, waiting * (1 + cv**2) / 2 / (servers * (1 - load))]), np.zeros(2)
    settled = long_run(servers, load, cv, np.random.default_rng(servers))[BATCHES // 5 :]
    return settled.mean(axis=0), stats.sem(settled)


def study(servers, load, customers, runs, service, truth):
    """Counts of what the runs did, and their estimates of P(wait > 0)."""
    model = aq.Model("fcfs", [aq.CustomerClass("all", servers * load, service)], servers=servers)
    counts, estimates = Counter(), []
    for seed in range(runs):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = model.simulate(customers, seed, threads=1)[0]
        figures = {
            "P(wait > 0)": (*result.wait.sf(0, return_error=True), truth[0]),
            "mean wait": (*result.wait.mean(return_error=True), truth[1]),
            "mean flow": (*result.flow.mean(return_error=True), truth[1] + 1),
        }
        # An endless interval is no success.
        counts.update(
            {name: int(abs(value - true) <= error < math.inf) for name, (value, error, true) in figures.items()}
        )
        counts["too short"] += any("too short" in str(warning.message) for warning in caught)
        counts["biased"] += any("biased" in str(warning.message) for warning in caught)
        estimates.append(figures["P(wait > 0)"][0])
    return counts, estimates


def main():
    columns, totals = ("P(wait > 0)", "mean wait", "mean flow", "too short", "biased"), Counter()
    print(
        "servers | service | customers | true P(wait > 0) | mean estimate | true mean wait | runs", *columns, sep=" | "
    )
    for servers, load, customers, runs, name in CASES:
        service, cv = SERVICES[name]
        truth, errors = true_values(servers, load, service, cv)
        counts, estimates = study(servers, load, customers, runs, service, truth)
        totals += counts + Counter(runs=runs)
        pairs = (truth[0], errors[0]), (np.mean(estimates), stats.sem(estimates)), (truth[1], errors[1])
        figures = [f"{value:.4g}" + f" ± {2 * error:.2g}" * bool(error) for value, error in pairs]
        print(servers, name, customers, *figures, runs, *(counts[key] for key in columns), sep=" | ", flush=True)
    shares = {column: totals[column] / totals["runs"] for column in columns}
    print(f"Of {totals['runs']} runs:", ", ".join(f"{column} {share:.1%}" for column, share in shares.items()))
    return int(min(shares[column] for column in columns[:3]) < COVERAGE_GOAL)


if __name__ == "__main__":
    sys.exit(main())
