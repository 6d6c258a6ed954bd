"""Where customers are: the waiting lines, and the heap of those in service.

A line is a ring in order of arrival, closed by a record that is no customer. Class k's is record k, so
`customers[k].younger` is its oldest customer and `customers[k].older` its youngest. One more line follows the
classes', for those whom an urgent customer has interrupted.
"""

from typing import Any

from accumq.simulation.kernels.records import NOBODY, System, inlined


@inlined
def join(system: System, customer: int, older: int) -> None:
    """Put the customer in a line, just behind `older`."""
    people = system.customers
    younger = people[older].younger
    people[customer].older, people[customer].younger = older, younger
    people[older].younger = people[younger].older = customer


@inlined
def rejoin(system: System, customer: int) -> None:
    """Put a preempted customer back in its class's line."""
    people = system.customers
    line, arrival = people[customer].kind, people[customer].arrival
    older = line if people[people[line].younger].arrival >= arrival else people[line].older
    while older != line and people[older].arrival > arrival:
        older = people[older].older
    join(system, customer, older)


@inlined
def leave(system: System, customer: int) -> None:
    people = system.customers
    older, younger = people[customer].older, people[customer].younger
    people[older].younger, people[younger].older = younger, older


@inlined
def contender(system: System, line: int, behind: int) -> Any:
    """The next customer ahead of `behind` who can be the best of its line, or NOBODY. Start with `line` itself.

    Of all those past the age at which the priority settles, only one can: the oldest or the youngest.
    """
    customer = system.customers[behind].older
    if customer == line or (behind != line and _is_settled(system, line, behind)):
        return NOBODY
    if system.kinds[line].rising and _is_settled(system, line, customer):
        return system.customers[line].younger
    return customer


@inlined
def _is_settled(system: System, line: int, customer: int) -> Any:
    return system.state[0].now - system.customers[customer].arrival >= system.kinds[line].settled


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
