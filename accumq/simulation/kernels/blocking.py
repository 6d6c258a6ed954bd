"""The q-policy: one server, in order of arrival, that stops admitting before its busy period ends.

Fajardo (2015), definition 2.1: the queue is open while the time since the busy period began is less than the
share 1 − q of the work admitted in it. An accreditation threshold (section 2.5) admits the same customers,
but the others learn their fate only when the period ends. The work of a customer who leaves does not count.
"""

from accumq.kernels.jit import jit
from accumq.simulation.kernels import patience
from accumq.simulation.kernels.records import (
    BLOCKED,
    BUSY_PERIOD,
    CLOSEDOWNS,
    FIRST_SERVICES,
    FLOW,
    GAPS,
    LEFT,
    OFFERED,
    OPTIONS,
    OVERALL_WAIT,
    RESIDENCE,
    SERVICES,
    WAIT,
    System,
    can_go_on,
    draw,
    observe,
)


@jit(**OPTIONS)
def advance(system: System) -> None:
    """Run until enough customers have arrived, or the caller must supply draws or log space."""
    state, after_class = system.state[0], system.rules[0].series_per_class
    while can_go_on(system):
        gap = draw(system, GAPS)
        state.now += gap  # the time since the latest busy period began
        state.elapsed += gap
        state.to_serve -= 1
        wait = max(state.busy_period - state.now, 0.0)
        opens = state.now >= state.busy_period + state.closedown
        admitted = opens or state.now < system.rules[0].admitted_share * state.busy_period
        if opens:
            if state.busy:
                observe(system, after_class + BUSY_PERIOD, state.busy_period)
            state.busy, state.now, state.busy_period = 1, 0.0, 0.0
            state.closedown = draw(system, CLOSEDOWNS)
        limit = patience.drawn(system, 0)
        if admitted and wait > limit:
            observe(system, after_class + LEFT, limit)
            observe(system, after_class + OFFERED, wait)
        elif admitted:
            service = draw(system, FIRST_SERVICES if opens else SERVICES)
            state.busy_period += service
            state.work += service
            observe(system, WAIT, wait)
            observe(system, FLOW, wait + service)
            observe(system, RESIDENCE, service)
        observe(system, after_class + BLOCKED, 0.0 if admitted else 1.0)
        observe(system, after_class + OVERALL_WAIT, min(wait, limit))
