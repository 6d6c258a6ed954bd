"""Servers of unequal speeds, and the change from one period to the next.

Only the speeds of the idle servers are kept, in a ring whose front is the one that an arrival takes.
"""

import math
from typing import Any

from accumq.simulation.kernels import lines
from accumq.simulation.kernels.records import (
    FASTEST,
    GAPS,
    LONGEST_IDLE,
    RANDOM,
    SLOWEST,
    System,
    draw,
    inlined,
    outlined,
)


@inlined
def _place(system: System, from_front: int) -> Any:
    return (system.state[0].first_idle + from_front) & (len(system.idle) - 1)


@outlined
def take(system: System, chance: float) -> Any:
    """The speed of the idle server that is next to work. `chance` is a uniform draw."""
    state = system.state[0]
    chosen = _place(system, int(chance * state.idle) if system.rules[0].dispatch == RANDOM else 0)
    speed, system.idle[chosen] = system.idle[chosen], system.idle[_place(system, 0)]
    state.first_idle, state.idle = _place(system, 1), state.idle - 1
    return speed


@outlined
def release(system: System, speed: float) -> None:
    state, dispatch, ring = system.state[0], system.rules[0].dispatch, system.idle
    behind = state.idle
    if dispatch != LONGEST_IDLE:
        state.first_idle, behind = _place(system, -1), 0
        sign = 1.0 if dispatch == FASTEST else -1.0 if dispatch == SLOWEST else 0.0
        while behind < state.idle and sign * (ring[_place(system, behind + 1)] - speed) > 0:
            ring[_place(system, behind)] = ring[_place(system, behind + 1)]
            behind += 1
    ring[_place(system, behind)] = speed
    state.idle += 1


@inlined
def speed_from_now(system: System, speed: float) -> Any:
    """Of a server that has just finished. Whoever goes off duty, one of those who stay must be the slow one."""
    state = system.state[0]
    if state.busy > state.staff:
        state.owes_slow |= speed != 1 and system.periods[state.period].fraction > 0
    elif state.owes_slow:
        state.owes_slow = 0
        return system.periods[state.period].fraction
    return speed


@outlined
def next_period(system: System) -> None:
    """Gaps have no memory, so the one that was under way is drawn again."""
    state, people = system.state[0], system.customers
    state.now, under_way = state.period_end, 0.0
    state.effort += 10 + state.busy
    for place in range(state.busy):
        under_way += (people[system.serving[place]].end - state.now) * people[system.serving[place]].speed
    if state.period >= 0:
        system.worked[state.period] += state.begun - under_way
        state.elapsed += system.periods[state.period].length
        state.to_serve -= state.period == len(system.periods) - 1
    state.period = (state.period + 1) % len(system.periods)
    period, gap = system.periods[state.period], draw(system, GAPS)
    state.period_end, state.pace, state.staff, state.begun = (
        state.now + period.length,
        period.pace,
        period.staff,
        under_way,
    )
    state.next_arrival = state.now + gap * period.pace if period.pace < math.inf else math.inf
    if system.rules[0].fractional:
        _change_fraction(system, period.fraction)


@inlined
def _change_fraction(system: System, fraction: float) -> None:
    """A service on the slow server goes on at the new fraction, or at full speed if there is none."""
    state = system.state[0]
    state.owes_slow, state.idle = fraction > 0, 0
    for place in range(state.busy):
        customer = system.serving[place]
        person = system.customers[customer]
        if person.speed != 1:
            speed = fraction if fraction > 0 else 1.0
            end = state.now + (person.end - state.now) * person.speed / speed
            person.slowed, person.end, person.speed = person.slowed + end - person.end, end, speed
            lines.seat(system, customer, place)
            state.owes_slow = 0
            break
    for still_to_come in range(state.staff - state.busy - 1, -1, -1):
        is_slow = state.owes_slow and not still_to_come
        release(system, fraction if is_slow else 1.0)
        state.owes_slow &= not is_slow
