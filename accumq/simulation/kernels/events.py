"""The event loop of every discipline but the q-policy."""

import math
from typing import Any

import numpy as np

from accumq.kernels.jit import jit
from accumq.simulation.kernels import lines, patience, priorities, servers
from accumq.simulation.kernels.records import (
    ANY,
    CUSTOM,
    FLOW,
    GAPS,
    GROSS_SERVICE,
    NEVER,
    NOBODY,
    NOT_STARTED,
    OPTIONS,
    OVERTAKING,
    RANDOM,
    RESIDENCE,
    SERVICES,
    UNIFORMS,
    UNSEEN_WAIT,
    WAIT,
    System,
    can_go_on,
    discard,
    draw,
    inlined,
    observe,
)

#: Comparisons of priorities in one call, which keeps the call short however long the lines are.
_MOST_EFFORT = 2_000_000
#: The clock is set back this often, in arrivals, so that times keep their digits in a run of any length.
_SHIFT_EVERY = 1024


@jit(**OPTIONS)
def advance(system: System) -> None:
    """Run until enough customers have left, or the caller must supply draws, log space or customer records."""
    state = system.state[0]
    state.effort = 0
    while can_go_on(system) and state.free != NOBODY and state.effort < _MOST_EFFORT and state.undefined_kind == NOBODY:
        first_end = system.customers[system.serving[0]].end if state.busy else math.inf
        upcoming = min(state.next_arrival, state.period_end)
        if system.rules[0].interruption == OVERTAKING and state.present > state.busy == state.staff > 0:
            challenger, place = _overtake(system, min(first_end, upcoming) - state.now)
            if challenger != NOBODY:
                if place != NOBODY:
                    _preempt(system, challenger, place)
                continue
        # A server is idle beside a line only when it has just come on duty, or the one whom it called had left.
        is_idle = (state.busy < state.staff) & (state.present > state.busy)
        if is_idle | (first_end <= upcoming):
            _serve_next(system, is_idle)
        elif state.next_arrival <= state.period_end:
            _arrive(system)
        else:
            servers.next_period(system)


@inlined
def _overtake(system: System, horizon: float) -> tuple[int, int]:
    """Move the clock to the next crossing within `horizon`. Return who overtakes, and the place that it takes."""
    state, rules = system.state[0], system.rules[0]
    # Custom priorities are compared a moment ahead, where two that have just crossed are clearly apart.
    step = rules.resolution + 2e-15 * (state.now + horizon) if rules.shape == CUSTOM else 0.0
    delay, challenger = priorities.next_overtaking(system, step, horizon - step)
    if challenger == NOBODY:
        return NOBODY, NOBODY
    state.now += delay
    place = priorities.weakest_place(system, step, NOBODY)
    if rules.shape == CUSTOM:
        challenger = priorities.best_waiting(system, step)
        if not priorities.priority(system, challenger, step) > priorities.priority(system, system.serving[place], step):
            return challenger, NOBODY
    person = system.customers[challenger]
    if patience.has_left(system, challenger):
        patience.take_out(system, challenger, state.now - person.arrival)
        return challenger, NOBODY
    if person.wait == NOT_STARTED:
        person.wait = max(state.now - person.arrival, delay)  # a wait too short for the clock is still above 0
    return challenger, place


@inlined
def _arrive(system: System) -> None:
    state, rules, people = system.state[0], system.rules[0], system.customers
    state.now = state.next_arrival
    if state.present == 0 or state.since_shift > max(_SHIFT_EVERY, len(people)):
        for other in range(len(people) if state.present else 0):
            people[other].arrival -= state.now
            people[other].end -= state.now
        state.period_end -= state.now
        state.now = 0.0
        state.since_shift = 0
    gap = draw(system, GAPS)
    state.next_arrival = state.now + gap * state.pace
    state.elapsed += gap * rules.steady
    state.since_shift += 1
    state.present += 1

    chance, period = draw(system, UNIFORMS), np.uint32(state.period)
    index = system.guide[period, np.uint32(chance * system.guide.shape[1])]
    while chance >= system.shares[period, index]:
        index += 1
    customer = state.free
    person = people[customer]
    state.free = person.younger
    person.kind, person.arrival, person.wait = index, state.now, NOT_STARTED
    person.series = (period * len(system.kinds) + index) * rules.series_per_class
    person.wasted, person.paused, person.slowed, person.interrupted, person.gone = 0.0, 0.0, 0.0, 0, 0
    # Every arrival draws all that it may need, so that runs which share a seed share their customers.
    person.need = person.left = draw(system, SERVICES + index)
    person.patience = patience.drawn(system, index)
    chance = draw(system, rules.dispatch_stream) if rules.dispatch == RANDOM else 0.0

    if state.busy < state.staff:
        state.busy += 1
        _start(system, customer, state.busy - 1, 1.0 if rules.dispatch == ANY else servers.take(system, chance))
        return
    lines.join(system, customer, people[index].older)
    if index < system.thresholds.shape[1] and state.busy == state.staff:
        place = priorities.weakest_place(system, 0.0, index)
        if place != NOBODY:
            _preempt(system, customer, place)


@inlined
def _start(system: System, customer: int, place: int, speed: float) -> None:
    person, now = system.customers[customer], system.state[0].now
    if person.wait == NOT_STARTED:
        person.wait = now - person.arrival
    if person.interrupted:
        person.paused += now - person.end
    work = duration = 0.0 if system.kinds[person.kind].probe else person.left
    if system.rules[0].dispatch != ANY:
        duration /= speed
        person.slowed += person.left / speed - person.left
    person.end, person.speed = now + duration, speed
    system.state[0].begun += work
    lines.seat(system, customer, place)


@inlined
def _preempt(system: System, challenger: int, place: int) -> None:
    state, rules = system.state[0], system.rules[0]
    newcomer = system.customers[challenger]
    lines.leave(system, challenger)
    if system.kinds[newcomer.kind].probe:
        newcomer.wait = max(newcomer.wait, 0.0)
        _depart(system, challenger)
        return
    displaced = system.serving[place]
    person = system.customers[displaced]
    remaining = max(person.end - state.now, 0.0)
    person.left, person.end, person.interrupted = remaining * person.speed, state.now, 1
    person.slowed -= remaining - person.left
    state.begun -= person.left
    chance = system.kinds[person.kind].restart_probability
    if chance > 0 and draw(system, UNIFORMS) < chance:
        person.wasted += person.need - person.left
        if rules.redraw:
            person.need = draw(system, SERVICES + person.kind)
        state.work += person.need - person.left
        person.left = person.need
    if rules.interruption == OVERTAKING:
        lines.rejoin(system, displaced)
    else:
        lines.join(system, displaced, system.customers[len(system.kinds)].older)
    _start(system, challenger, place, person.speed)


@inlined
def _serve_next(system: System, is_idle: bool) -> None:
    """An idle server calls a customer. Or the first service ends, and its server does so, unless it goes off duty."""
    state, unequal, speed = system.state[0], system.rules[0].dispatch != ANY, 1.0
    if not is_idle:
        person = system.customers[system.serving[0]]
        state.now = person.end
        speed = servers.speed_from_now(system, person.speed) if unequal else 1.0
        _depart(system, system.serving[0])
    customer = _called(system) if state.present >= state.busy and state.busy <= state.staff else NOBODY
    if customer != NOBODY:
        state.busy += is_idle
        speed = servers.take(system, 0.0) if is_idle and unequal else speed
        _start(system, customer, state.busy - 1 if is_idle else 0, speed)
    elif not is_idle:
        state.busy -= 1
        lines.seat(system, system.serving[state.busy], 0)
        if unequal and state.busy < state.staff:
            servers.release(system, speed)


@inlined
def _called(system: System) -> Any:
    """Take the next customer out of the line. It is NOBODY if that one has left."""
    people, customer = system.customers, priorities.best_waiting(system, 0.0)
    # In the mixed queue an interrupted service goes on before anyone who could not interrupt it.
    suspended = priorities.best_interrupted(system)
    if suspended != NOBODY and (
        customer == NOBODY
        or not priorities.may_interrupt(system, people[customer].kind, suspended, people[suspended].left)
    ):
        customer = suspended
    if patience.has_left(system, customer):
        patience.take_out(system, customer, system.state[0].now - people[customer].arrival)
        return NOBODY
    lines.leave(system, customer)
    return customer


@inlined
def _depart(system: System, customer: int) -> None:
    person, rules = system.customers[customer], system.rules[0]
    # Sums of durations, not differences of clock times, so that equal services give equal observations.
    gross, first = person.need + person.wasted + person.slowed, person.series
    if person.wait != UNSEEN_WAIT:
        observe(system, first + WAIT, person.wait)
    observe(system, first + FLOW, max(person.wait, 0.0) + gross + person.paused)
    observe(system, first + RESIDENCE, gross + person.paused)
    if rules.interruption != NEVER:
        observe(system, first + GROSS_SERVICE, gross)
    discard(system, customer)
    system.state[0].to_serve -= rules.steady
