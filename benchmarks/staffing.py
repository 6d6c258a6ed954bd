"""Erlang C staffing beside pyworkforce: the fewest agents who answer 80% of the calls in 20 seconds.

It needs the `benchmark` extra.
"""

from functools import partial

import timing
from pyworkforce.queuing import ErlangC

import accumq as aq

#: In minutes.
HANDLE_TIME, WITHIN = 3.0, 1 / 3


def by_accumq(rate):
    calls = aq.CustomerClass("calls", rate, aq.Exponential(HANDLE_TIME), target=aq.Target(WITHIN, 0.8))
    found = aq.capacity(aq.Model("fcfs", [calls]), "servers")
    return found.value, found.model.solve()[0].service_level(WITHIN)


def by_pyworkforce(rate):
    found = ErlangC(transactions=30 * rate, aht=HANDLE_TIME, asa=WITHIN, interval=30).required_positions(0.8)
    return found["raw_positions"], found["service_level"]


if __name__ == "__main__":
    for erlangs in (10, 100, 1000):
        rate = erlangs / HANDLE_TIME
        (agents, level), (their_agents, their_level) = by_accumq(rate), by_pyworkforce(rate)
        timing.report(
            f"{erlangs:,} erlangs: {agents} agents, less pyworkforce's", abs(agents - their_agents), "", at_most=0
        )
        timing.report("  difference in the service level", abs(level - their_level), "", at_most=1e-9)
        for tool in (by_accumq, by_pyworkforce):
            timing.report(f"  {tool.__name__.removeprefix('by_')}", 1000 * timing.best_time(partial(tool, rate)), "ms")
