"""Who is next, who gives way, and when one priority overtakes another."""

import math
from typing import Any

import numpy as np

from accumq.simulation.kernels import functions
from accumq.simulation.kernels.lines import contender
from accumq.simulation.kernels.records import (
    CUSTOM,
    FRONT_END,
    LINE,
    NOBODY,
    PROPORTION,
    System,
    inlined,
    outlined,
)


@inlined
def _linear(kind: Any, age: float, shape: int) -> Any:
    gain, least = age - kind.delay, -math.inf if shape == LINE else 0.0
    return kind.offset + kind.rate * (least if least > gain else gain)  # max() might lose a NaN


@inlined
def priority(system: System, customer: int, ahead: float) -> Any:
    """The customer's priority a time `ahead` from now. It grows from arrival, in service too."""
    person, state, shape = system.customers[customer], system.state[0], system.rules[0].shape
    kind, age = system.kinds[person.kind], state.now - person.arrival + ahead
    if shape != CUSTOM:
        return _linear(kind, age, shape)
    level = functions.value(kind, age)
    if math.isnan(level):
        state.undefined_kind, state.undefined_age = person.kind, age
    return level


@inlined
def _goes_first(system: System, customer: int, level: float, other: int, other_level: float) -> Any:
    if level != other_level:
        return level > other_level
    return system.customers[customer].arrival < system.customers[other].arrival


@inlined
def best_waiting(system: System, ahead: float) -> Any:
    """The waiting customer with the greatest priority. A tie goes to the earlier arrival."""
    state, custom = system.state[0], system.rules[0].shape == CUSTOM
    if not custom:
        best, ties = _sum_of_best(system, ahead)
        if ties == 1:
            return best
    best, top = NOBODY, -math.inf
    for line in range(len(system.kinds)):
        customer = contender(system, line, line)
        while customer != NOBODY:
            state.effort += 1
            level = priority(system, customer, ahead)
            if custom and level == top and best != NOBODY and system.customers[best].kind != line:
                state.blurred += _is_blurred(system, customer) or _is_blurred(system, best)
            if best == NOBODY or _goes_first(system, customer, level, best, top):
                best, top = customer, level
            customer = contender(system, line, customer)
    return best


@inlined
def _sum_of_best(system: System, ahead: float) -> tuple[int, int]:
    """The sum and the count of the oldest customers whose linear priority is the greatest.

    This is the innermost loop, so it has no branch to mispredict. An empty line's priority is NaN.
    """
    people, now, shape = system.customers, system.state[0].now, system.rules[0].shape
    top, total, count = -math.inf, 0, 0
    for line in range(len(system.kinds)):
        level = _linear(system.kinds[line], now - people[people[line].younger].arrival + ahead, shape)
        system.levels[line], top = level, level if level > top else top
    for line in range(len(system.kinds)):
        total += (system.levels[line] == top) * np.int64(people[line].younger)
        count += system.levels[line] == top
    return total, count


@inlined
def _is_blurred(system: System, customer: int) -> Any:
    person = system.customers[customer]
    return functions.is_blurred(system.kinds[person.kind], system.state[0].now - person.arrival)


@inlined
def best_interrupted(system: System) -> Any:
    line = len(system.kinds)
    best, top, customer = NOBODY, -math.inf, system.customers[line].older
    while customer != line:
        level = priority(system, customer, 0.0)
        if best == NOBODY or _goes_first(system, customer, level, best, top):
            best, top = customer, level
        customer = system.customers[customer].older
    return best


@inlined
def may_interrupt(system: System, index: int, customer: int, left: float) -> Any:
    """Whether the class `index` may interrupt a service that has `left` to go, in the mixed queue."""
    person, rule = system.customers[customer], system.rules[0].interruption
    if index >= min(person.kind, system.thresholds.shape[1]):
        return False
    threshold, done = system.thresholds[person.kind, index], max(person.need - left, 0.0)
    if rule == PROPORTION:
        return done < threshold * person.need
    return done < threshold if rule == FRONT_END else left > threshold


@inlined
def weakest_place(system: System, ahead: float, urgent: int) -> Any:
    """The place in the heap of the lowest priority in service, among those that class `urgent` may interrupt."""
    state = system.state[0]
    found, bottom = NOBODY, math.inf
    state.effort += state.busy
    for place in range(state.busy):
        customer = system.serving[place]
        person = system.customers[customer]
        if urgent == NOBODY or may_interrupt(system, urgent, customer, (person.end - state.now) * person.speed):
            level = priority(system, customer, ahead)
            if found == NOBODY or _goes_first(system, system.serving[found], bottom, customer, level):
                found, bottom = place, level
    return found


@outlined
def _linear_crossing(kind: Any, age: float, rival: Any, rival_age: float, shape: int) -> Any:
    """How long until the first priority exceeds the second. It never compares two that have just crossed."""
    gain, rival_gain = age - kind.delay, rival_age - rival.delay
    if kind.offset != rival.offset:
        return 0.0 if kind.offset > rival.offset else math.inf
    if kind.rate == 0:
        return math.inf
    if shape == LINE:
        return 0.0 if gain > rival_gain else math.inf
    if rival.rate == 0 or (gain > rival_gain and (gain <= 0 or kind.rate >= rival.rate)):
        return max(0.0, -gain)  # it leaves zero first
    if kind.rate > rival.rate:
        return max(0.0, (rival.rate * rival_gain - kind.rate * gain) / (kind.rate - rival.rate))
    return math.inf


@inlined
def next_overtaking(system: System, step: float, horizon: float) -> tuple[float, int]:
    """How long until a waiting customer's priority exceeds one in service, and who that is; or NOBODY."""
    people, state, shape = system.customers, system.state[0], system.rules[0].shape
    # Where a priority never falls, the youngest of the class in service is overtaken first.
    for place in range(state.busy):
        system.exposed[people[system.serving[place]].kind] = system.serving[place]
    for place in range(state.busy):
        holder = people[system.serving[place]]
        if holder.arrival > people[system.exposed[holder.kind]].arrival:
            system.exposed[holder.kind] = system.serving[place]
    state.effort += state.busy
    first = NOBODY
    for place in range(state.busy):
        holder = people[system.serving[place]]
        rival, rival_age = system.kinds[holder.kind], state.now - holder.arrival
        steady = rival.rising and rival.settled == 0
        if steady and system.exposed[holder.kind] != system.serving[place]:
            continue
        for line in range(len(system.kinds)):
            customer = NOBODY if steady and line == holder.kind else contender(system, line, line)
            while customer != NOBODY:
                kind, age = system.kinds[line], state.now - people[customer].arrival
                if shape == CUSTOM:
                    state.effort += 10
                    delay = functions.first_crossing(kind, age, rival, rival_age, step, horizon)
                else:
                    delay = _linear_crossing(kind, age, rival, rival_age, shape)
                if delay < horizon:
                    horizon, first = delay, customer
                customer = contender(system, line, customer)
    return horizon, first
