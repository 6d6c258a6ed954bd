"""Where customers are: the waiting lines, which are linked lists, and the heap of those in service."""

from typing import Any

from accumq.kernels.simulator.records import NOBODY, System, inlined


@inlined
def join(system: System, customer: int, index: int, older: int) -> None:
    """Put the customer in a line, just behind `older`."""
    people, line, state = system.customers, system.lines[index], system.state[0]
    if line.oldest == NOBODY and index < len(system.kinds):
        line.place = state.occupied
        system.occupied[line.place] = index
        state.occupied += 1
    if older == NOBODY:
        younger, line.oldest = line.oldest, customer
    else:
        younger, people[older].younger = people[older].younger, customer
    if younger == NOBODY:
        line.youngest = customer
    else:
        people[younger].older = customer
    people[customer].older, people[customer].younger = older, younger


@inlined
def rejoin(system: System, customer: int) -> None:
    """Put a preempted customer back in its class's line, in order of arrival."""
    people = system.customers
    kind, arrival = people[customer].kind, people[customer].arrival
    older = system.lines[kind].youngest
    if older != NOBODY and people[system.lines[kind].oldest].arrival >= arrival:
        older = NOBODY
    while older != NOBODY and people[older].arrival > arrival:
        older = people[older].older
    join(system, customer, kind, older)


@inlined
def leave(system: System, customer: int, index: int) -> None:
    people, line, state = system.customers, system.lines[index], system.state[0]
    older, younger = people[customer].older, people[customer].younger
    if older == NOBODY:
        line.oldest = younger
    else:
        people[older].younger = younger
    if younger == NOBODY:
        line.youngest = older
    else:
        people[younger].older = older
    if line.oldest == NOBODY and index < len(system.kinds):
        state.occupied -= 1
        moved = system.occupied[state.occupied]
        system.occupied[line.place] = moved
        system.lines[moved].place = line.place


@inlined
def contender(system: System, index: int, customer: int) -> Any:
    """From `customer` towards the front of its line, the next one who can be the best of its class.

    Of all those past the age at which the priority settles, only one can: the oldest or the youngest.
    """
    kind = system.kinds[index]
    if customer == NOBODY or not kind.rising:
        return customer
    return system.lines[index].oldest if _is_settled(system, index, customer) else customer


@inlined
def next_contender(system: System, index: int, customer: int) -> Any:
    if _is_settled(system, index, customer):
        return NOBODY
    return contender(system, index, system.customers[customer].older)


@inlined
def _is_settled(system: System, index: int, customer: int) -> Any:
    return system.state[0].now - system.customers[customer].arrival >= system.kinds[index].settled


@inlined
def seat(system: System, customer: int, place: int) -> None:
    """Put the customer in the heap instead of whoever has `place`."""
    heap, people, size = system.serving, system.customers, system.state[0].busy
    end = people[customer].end
    while place > 0 and people[heap[(place - 1) >> 1]].end > end:
        heap[place] = heap[(place - 1) >> 1]
        place = (place - 1) >> 1
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size:
            child += people[heap[child + 1]].end < people[heap[child]].end
        if people[heap[child]].end >= end:
            break
        heap[place] = heap[child]
        place = child
    heap[place] = customer
