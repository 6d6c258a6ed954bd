"""Customers who leave. Leaving is no event: they stay in line, and are found to have gone when their turn comes.

That costs nothing while they wait, and shows how long each would have had to wait.
"""

import math
from typing import Any

from accumq.kernels.jit import jit
from accumq.simulation.kernels import lines
from accumq.simulation.kernels.records import (
    LEFT,
    NOT_STARTED,
    OFFERED,
    OPTIONS,
    System,
    can_observe,
    discard,
    draw,
    inlined,
    observe,
    outlined,
)


@inlined
def drawn(system: System, kind: int) -> Any:
    stream = system.kinds[kind].patience_stream
    return draw(system, stream) if stream else math.inf


@inlined
def has_left(system: System, customer: int) -> Any:
    person = system.customers[customer]
    return system.state[0].now - person.arrival > person.patience and person.wait == NOT_STARTED


@inlined
def _count_as_gone(system: System, customer: int) -> None:
    state, rules, person = system.state[0], system.rules[0], system.customers[customer]
    if not person.gone:
        person.gone = 1
        observe(system, person.series + rules.series_per_class + LEFT, person.patience)
        state.work -= 0.0 if system.kinds[person.kind].probe else person.need
        state.to_serve -= rules.steady


@outlined
def take_out(system: System, customer: int, offered_wait: float) -> None:
    """Take one who has left out of the line."""
    person = system.customers[customer]
    _count_as_gone(system, customer)
    observe(system, person.series + system.rules[0].series_per_class + OFFERED, offered_wait)
    person.wait = person.patience
    lines.leave(system, customer)
    discard(system, customer)


@jit(**OPTIONS)
def sweep(system: System) -> bool:
    """Count all who have left by now, and say whether the log had room for them.

    In an overloaded queue some turns never come. So a line keeps only the youngest `kept_gone` of those who have gone.
    """
    people = system.customers
    for line in range(len(system.kinds)):
        customer, gone = people[line].older, 0
        while customer != line:
            if not can_observe(system):
                return False
            older = people[customer].older
            if has_left(system, customer):
                _count_as_gone(system, customer)
                gone += 1
                if gone > system.rules[0].kept_gone:
                    take_out(system, customer, math.inf)
            customer = older
    return True
