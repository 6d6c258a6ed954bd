"""Small simulations of what the package's simulator does not cover: particles, local time and first passage."""

import math
from collections import deque

import numpy as np

from accumq.disciplines.common.discipline import discipline_named
from accumq.simulation.inputs import SimulatorInputs


def preemptive_path(rng, arrival_rates, priority_rates, sizes, count):
    """Preemptive-resume accumulating priority, for classes listed by falling rate. `sizes[k](n)` draws services.

    Each row is a stretch of service: its class, its customer's arrival, its start and end, and two entries that
    are -1 unless the customer has just entered for the first time by preempting: the class that it displaced, and
    whether that one had waited before its own first entry.
    """
    classes = rng.choice(len(sizes), count, p=np.divide(arrival_rates, sum(arrival_rates)))
    times = [*np.cumsum(rng.exponential(1 / sum(arrival_rates), count)).tolist(), math.inf]
    works = np.choose(classes, [size(count) for size in sizes]).tolist()
    lines, rows, now, n, served = [deque() for _ in sizes], [], 0.0, 0, None
    b = priority_rates

    while n < count or served is not None:
        stop, taker = times[n], None
        if served is not None:
            job = lines[served][0]  # arrival, work left, whether it waited
            for k in range(served):
                if lines[k] and b[k] > b[served]:
                    overtakes = (b[k] * lines[k][0][0] - b[served] * job[0]) / (b[k] - b[served])
                    if overtakes <= stop:
                        stop, taker = max(overtakes, now), k
            if now + job[1] <= stop:
                stop, taker = now + job[1], served
            job[1] -= stop - now
            rows[-1][3] = stop
        now, victim = stop, (-1, -1)
        if taker is None:
            k = int(classes[n])
            lines[k].append([now, works[n], None])
            n += 1
            if served is not None:
                continue
            taker = k
        elif taker == served:
            lines[served].popleft()
            heads = [k for k, line in enumerate(lines) if line]
            taker = max(heads, key=lambda k: (b[k] * (now - lines[k][0][0]), -lines[k][0][0]), default=None)
        else:
            victim = served, lines[served][0][2]
        served = taker
        if served is not None:
            job = lines[served][0]
            rows.append([served, job[0], now, now, *(victim if job[2] is None else (-1, -1))])
            job[2] = now > job[0] if job[2] is None else job[2]
    return np.array(rows, dtype=float)


def reflected(steps):
    """Lindley's recursion from 0: the level after each step."""
    walk = np.cumsum(steps)
    return walk - np.minimum(np.minimum.accumulate(walk), 0)


def local_time_input(rng, drift, arrival_rate, jumps, spectrum):
    """The queue fed by the local time of a compound Poisson driver, as alternating rises and falls.

    It gives each rise's height and duration, and the time without input that follows it.
    """
    gaps = rng.exponential(1 / arrival_rate, len(jumps))
    if spectrum == "positive":
        # The driver falls between jumps, and local time grows at the rate `drift` while it is held at 0.
        before = np.append(0, reflected(jumps - drift * gaps)[:-1])
        resting = gaps - (before + jumps) / drift
        ends, lengths = np.cumsum(gaps)[resting > 0], resting[resting > 0]
        return (drift - 1) * lengths[:-1], lengths[:-1], np.diff(ends) - lengths[1:]
    # The driver touches 0 only at jumps, and each touch brings an exponential mass.
    touches = np.cumsum(gaps)[reflected(drift * gaps - jumps) == 0]
    return rng.exponential(1 / drift, len(touches) - 1), np.zeros(len(touches) - 1), np.diff(touches)


def fluid_queue(heights, durations, pauses, levels):
    """The share of the time that the backlog is above each level, and the idle and the busy periods."""
    low = reflected(heights - pauses)
    start = np.append(0, low[:-1])
    peak, clock = start + heights, np.cumsum(durations + pauses)
    above = [
        np.sum(durations * np.clip((peak - a) / heights, 0, 1) + np.clip(peak - a, 0, pauses)) / clock[-1]
        for a in levels
    ]
    empties = pauses > peak
    idle = (pauses - peak)[empties]
    return above, idle, np.diff(clock[empties], prepend=0) - idle


def passage_times(rng, drift, arrival_rate, size, level, until, count):
    """The time for level + jumps − drift·t to reach 0, if from `until` on it only drains at unit rate."""
    times, now, left, running = np.empty(count), np.zeros(count), np.full(count, float(level)), np.arange(count)
    while len(running):
        gap = np.minimum(rng.exponential(1 / arrival_rate, len(running)), until - now)
        hits, stops = left <= drift * gap, gap == until - now
        times[running[stops]] = (until + left - drift * gap)[stops]
        times[running[hits]] = (now + left / drift)[hits]
        on = ~hits & ~stops
        running, now, left = running[on], (now + gap)[on], (left - drift * gap)[on] + size(on.sum())
    return times


def simulator_inputs(model):
    return SimulatorInputs(model, discipline_named(model.discipline).simulator_rule(model))
