"""The event loop of every discipline but the q-policy."""

import math

from accumq.kernels.jit import jit
from accumq.simulation.kernels import lines, priorities
from accumq.simulation.kernels.records import (
    CUSTOM,
    FLOW,
    GAPS,
    GROSS_SERVICE,
    NOBODY,
    OPTIONS,
    OVERTAKING,
    RESIDENCE,
    SERVICES,
    UNIFORMS,
    UNSEEN_WAIT,
    WAIT,
    System,
    can_go_on,
    draw,
    inlined,
    observe,
)

#: Comparisons of priorities in one call, which keeps the call short however long the lines are.
_MOST_EFFORT = 2_000_000
#: The clock is set back this often, in arrivals, so that times keep their digits in a run of any length.
_SHIFT_EVERY = 1024
_NOT_STARTED = -1.0


@jit(**OPTIONS)
def advance(system: System) -> None:
    """Run until enough customers have left, or the caller must supply draws, log space or customer records."""
    state = system.state[0]
    state.effort = 0
    while can_go_on(system) and state.free != NOBODY and state.effort < _MOST_EFFORT and state.undefined_kind == NOBODY:
        first_end = system.customers[system.serving[0]].end if state.busy else math.inf
        if system.rules[0].interruption == OVERTAKING and state.present > state.busy:
            challenger, place = _overtake(system, min(first_end, state.next_arrival) - state.now)
            if challenger != NOBODY:
                if place != NOBODY:
                    _preempt(system, challenger, place)
                continue
        if first_end <= state.next_arrival:
            _complete(system)
        else:
            _arrive(system)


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
    if person.wait == _NOT_STARTED:
        person.wait = max(state.now - person.arrival, delay)  # a wait too short for the clock is still above 0
    return challenger, place


@inlined
def _arrive(system: System) -> None:
    state, people = system.state[0], system.customers
    state.now = state.next_arrival
    if state.present == 0:
        state.now = 0.0
        state.since_shift = 0
    elif state.since_shift > max(_SHIFT_EVERY, len(people)):
        for other in range(len(people)):
            people[other].arrival -= state.now
            people[other].end -= state.now
        state.now = 0.0
        state.since_shift = 0
    gap = draw(system, GAPS)
    state.next_arrival = state.now + gap
    state.elapsed += gap
    state.since_shift += 1
    state.present += 1

    chance = draw(system, UNIFORMS)
    index = system.guide[int(chance * len(system.guide))]
    while chance >= system.kinds[index].cumulative_share:
        index += 1
    customer = state.free
    person = people[customer]
    state.free = person.younger
    person.kind, person.arrival, person.wait = index, state.now, _NOT_STARTED
    person.wasted, person.paused, person.interrupted = 0.0, 0.0, 0
    person.need = person.left = draw(system, SERVICES + index)

    if state.busy < len(system.serving):
        state.busy += 1
        _start(system, customer, state.busy - 1)
        return
    lines.join(system, customer, people[index].older)
    if index < system.thresholds.shape[1]:
        place = priorities.weakest_place(system, 0.0, index)
        if place != NOBODY:
            _preempt(system, customer, place)


@inlined
def _start(system: System, customer: int, place: int) -> None:
    person, now = system.customers[customer], system.state[0].now
    if person.wait == _NOT_STARTED:
        person.wait = now - person.arrival
    if person.interrupted:
        person.paused += now - person.end
    person.end = now if system.kinds[person.kind].probe else now + person.left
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
    person.left, person.end, person.interrupted = max(person.end - state.now, 0.0), state.now, 1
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
    _start(system, challenger, place)


@inlined
def _complete(system: System) -> None:
    state, people = system.state[0], system.customers
    state.now = people[system.serving[0]].end
    _depart(system, system.serving[0])
    if state.present < state.busy:
        state.busy -= 1
        lines.seat(system, system.serving[state.busy], 0)
        return
    customer = priorities.best_waiting(system, 0.0)
    # In the mixed queue an interrupted service goes on before anyone who could not interrupt it.
    suspended = priorities.best_interrupted(system)
    if suspended != NOBODY and (
        customer == NOBODY
        or not priorities.may_interrupt(system, people[customer].kind, suspended, people[suspended].left)
    ):
        customer = suspended
    lines.leave(system, customer)
    _start(system, customer, 0)


@inlined
def _depart(system: System, customer: int) -> None:
    state, person, count = system.state[0], system.customers[customer], system.rules[0].series_per_class
    # Sums of durations, not differences of clock times, so that equal services give equal observations.
    gross = person.need + person.wasted
    first = person.kind * count
    if person.wait != UNSEEN_WAIT:
        observe(system, first + WAIT, person.wait)
    observe(system, first + FLOW, max(person.wait, 0.0) + gross + person.paused)
    observe(system, first + RESIDENCE, gross + person.paused)
    if count > GROSS_SERVICE:
        observe(system, first + GROSS_SERVICE, gross)
    person.younger, state.free = state.free, customer
    state.present -= 1
    state.to_serve -= 1
