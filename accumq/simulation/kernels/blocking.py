"""The q-policy: one server, in order of arrival, that stops admitting before its busy period ends.

Fajardo (2015), definition 2.1: the queue is open while the time since the busy period began is less than the
share 1 − q of the work admitted in it. An accreditation threshold (section 2.5) admits the same customers,
but the others learn their fate only when the period ends.
"""

from accumq.kernels.jit import jit
from accumq.simulation.kernels.records import (
    BLOCKED,
    BUSY_PERIOD,
    CLOSEDOWNS,
    FIRST_SERVICES,
    FLOW,
    GAPS,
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
    state = system.state[0]
    while can_go_on(system):
        gap = draw(system, GAPS)
        state.now += gap  # the time since the latest busy period began
        state.elapsed += gap
        state.to_serve -= 1
        wait = max(state.period - state.now, 0.0)
        opens = state.now >= state.period + state.closedown
        admitted = opens or state.now < system.rules[0].admitted_share * state.period
        if opens:
            if state.busy:
                observe(system, BUSY_PERIOD, state.period)
            state.busy, state.now, state.period = 1, 0.0, 0.0
            state.closedown = draw(system, CLOSEDOWNS)
        if admitted:
            service = draw(system, FIRST_SERVICES if opens else SERVICES)
            state.period += service
            state.work += service
            observe(system, WAIT, wait)
            observe(system, FLOW, wait + service)
            observe(system, RESIDENCE, service)
        observe(system, BLOCKED, 0.0 if admitted else 1.0)
        observe(system, OVERALL_WAIT, wait)
