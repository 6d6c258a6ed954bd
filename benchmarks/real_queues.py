"""Patience and periods. Usage: python benchmarks/real_queues.py [exact] [simulator] [staffing]"""

import sys
import time
from functools import partial

import timing
import numpy as np
import yardstick
from speed import in_turns, one_run

import accumq as aq

ONE = aq.Exponential(1)


def five_classes():
    """The yardstick's priority rates and shares of the arrivals, at a load of 1 on 20 servers."""
    given = yardstick.model()["classes"]
    volume = 20 / sum(c["arrival_rate"] for c in given)
    classes = [
        aq.CustomerClass(c["name"], volume * c["arrival_rate"], ONE, c["priority_rate"], patience=aq.Exponential(3))
        for c in given
    ]
    return aq.Model("accumulating", classes, servers=20)


def erlang_a():
    return aq.Model("fcfs", [aq.CustomerClass("calls", 1000, ONE, patience=aq.Exponential(2))], servers=1000)


def half_hours(patience=aq.Exponential(6), volumes=None):  # noqa: B008
    """Three classes on about 50 servers, with calls of five minutes."""
    volumes = 1 - 0.55 * np.cos(np.linspace(0, 2 * np.pi, 48, endpoint=False)) if volumes is None else volumes
    classes = [
        aq.CustomerClass(name, rate, aq.Exponential(5), priority, aq.Target(within, 0.8), patience=patience)
        for name, rate, priority, within in (("gold", 2, 1, 0.25), ("silver", 3, 0.5, 0.5), ("basic", 4.5, 0.2, 1))
    ]
    periods = [
        aq.Period(f"{n // 2:02}:{30 * (n % 2):02}", 30, volume, servers=round(50 * volume))
        for n, volume in enumerate(volumes)
    ]
    return aq.Model("accumulating", classes, servers=50, periods=periods)


def exact():
    def tails(make, end):
        return [result.wait.sf(np.linspace(0, end, 1000)) for result in make().solve("exact")]

    for what, make, end, goal in (
        ("5 classes with patience, 20 servers", five_classes, 3, 0.25),
        ("Erlang A, 1,000 servers", erlang_a, 0.2, 1),
    ):
        ours, theirs = in_turns(partial(tails, make, end), one_run)
        timing.report(f"{what} x 1,000 times", 1000 * ours, "ms")
        timing.report(f"{what}, in runs of the yardstick", ours / theirs, "x", at_most=goal)


def simulator():
    def speed(model):
        start = time.process_time()
        run = model.simulate(5 * 10**6, threads=1)
        [result.wait.mean() for result in run]
        return (run.customers + run.warm_up) / (time.process_time() - start)

    plain, patient = half_hours(None, []), half_hours(volumes=[])
    models = {"plain": plain, "patience": patient, "periods": half_hours(None), "patience and periods": half_hours()}
    rounds = np.array([[speed(model) for model in models.values()] for _ in range(6)][1:])
    timing.report("the simulator on 50 servers, in millions of customers a second", np.median(rounds[:, 0]) / 1e6, "")
    for name, share in list(zip(models, np.median(rounds / rounds[:, :1], axis=0), strict=True))[1:]:
        timing.report(f"with {name}, as a share of that", share, "", at_least=0.8)


def staffing():
    half_hours().simulate(10**6)
    start = time.process_time()
    table = aq.capacity(half_hours(), "servers")
    timing.report("a staffing table for 48 half hours, in processor time", time.process_time() - start, "s", at_most=60)
    timing.report("its mean number of servers", np.mean(list(table.servers.values())), "")
    return table


if __name__ == "__main__":
    for part in (exact, simulator, staffing):
        if not sys.argv[1:] or part.__name__ in sys.argv[1:]:
            part()
