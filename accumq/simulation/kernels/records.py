"""The simulator's state: arrays of records, which the caller allocates and the kernels update in place."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

_Function = TypeVar("_Function", bound=Callable[..., Any])

#: No kernel allocates, so reference counts are left out: they would take most of an event's time.
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}


def inlined(function: _Function) -> _Function:
    """A step of a kernel, compiled into each caller."""
    return cast(_Function, register_jitable(forceinline=True, **OPTIONS)(function))


def outlined(function: _Function) -> _Function:
    """A step of a kernel that is too long or too rare to copy into each caller."""
    return cast(_Function, register_jitable(**OPTIONS)(function))


#: Indices are unsigned, which spares every look-up the test for a negative one.
INDEX, NOBODY = np.uint32, 2**32 - 1
#: How priorities are given: a hinge that is flat until `delay`, a line through `delay`, or a compiled function.
HINGE, LINE, CUSTOM = range(3)
#: What interrupts a service: nothing, a greater priority, or an urgent arrival under one of the discretion rules.
NEVER, OVERTAKING, PROPORTION, FRONT_END, TAIL_END = range(5)
#: Which idle server an arrival takes, in the order of `model.servers.DISPATCHES`. It is ANY if all have the speed 1.
FASTEST, SLOWEST, RANDOM, LONGEST_IDLE, ANY = range(5)
#: Streams of draws. Class k's service times are stream SERVICES + k. The records name any further streams.
GAPS, UNIFORMS, SERVICES = range(3)
#: Each class has `series_per_class` series in each period. They start with these, of the customers who are served.
WAIT, FLOW, RESIDENCE, GROSS_SERVICE = range(4)
#: With patience they end with two for those who leave: the wait, and what it would have been had they stayed.
LEFT, OFFERED = -2, -1
#: The q-policy has one class, so its other streams and series follow that class's.
FIRST_SERVICES, CLOSEDOWNS = SERVICES + 1, SERVICES + 2
BUSY_PERIOD, BLOCKED, OVERALL_WAIT = range(3)
#: No event takes more draws than this from one stream, or writes more observations.
MOST_PER_EVENT = 8


def _record(*, floats: str = "", integers: str = "", indices: str = "") -> np.dtype[np.void]:
    groups = (floats, np.float64), (integers, np.int64), (indices, INDEX)
    return np.dtype([(name, kind) for names, kind in groups for name in names.split()], align=True)


#: `end` is when the service will end, or when it was interrupted. `left` is what remained of `need` at that time.
#: Those two are work, and `slowed` is the time that servers of another `speed` than 1 have added to it. `series` is the
#: first of the customer's own. One who is `gone` has been counted as having left. Unused records are chained through
#: `younger`.
CUSTOMER = _record(
    floats="arrival wait need left end wasted paused patience speed slowed",
    indices="kind series interrupted gone older younger",
)
Customers = NDArray[Any]
#: The `wait` of a customer who still waits, and of one who was in service when the replication started.
NOT_STARTED, UNSEEN_WAIT = -1.0, -2.0
#: From the age `settled` on, the class's priority never falls if `rising`, and otherwise always falls.
#: A `probe` class has arrival rate 0: its customers queue like any others, but take none of a server's time.
KIND = _record(
    floats="offset rate delay restart_probability settled",
    integers="probe rising value_address bounds_address numbers_address patience_stream",
)
#: Gaps between arrivals are `pace` times as long as on average. One of the `staff` has the speed `fraction`, unless 0.
PERIOD = _record(floats="length pace fraction", integers="staff")
STREAM = _record(indices="next stop")
#: A run is measured in customers if it is `steady`, and otherwise in whole cycles of its periods.
RULES = _record(
    floats="resolution admitted_share",
    integers="shape interruption redraw series_per_class steady dispatch dispatch_stream fractional kept_gone",
)
#: `work` is what restarts have added to the offered work, less what left; or under the q-policy all the admitted work.
#: `begun` is the work that has gone into service in this period, with what was under way at its start.
STATE = _record(
    floats="now next_arrival elapsed work undefined_age busy_period closedown period_end pace begun",
    integers="to_serve present busy short effort since_shift blurred period staff first_idle idle owes_slow",
    indices="free logged undefined_kind",
)


class System(NamedTuple):
    """One replication. `rules` and `state` have one element each."""

    rules: Any
    kinds: Any
    periods: Any
    #: By period: the classes' cumulative shares of the arrivals; and for each of many equal parts of [0, 1), the first
    #: class that a uniform draw in it can choose.
    shares: Any
    guide: Any
    #: By the class in service, and then by the urgent class that arrives.
    thresholds: Any
    state: Any
    customers: Any
    #: Scratch space: for each class, its youngest customer in service, and its best waiting priority.
    exposed: Any
    levels: Any
    #: The customers in service, as a heap with the first to finish on top.
    serving: Any
    #: The speeds of the idle servers, as a ring.
    idle: Any
    #: The work that has been done in each period.
    worked: Any
    streams: Any
    draws: Any
    log_series: Any
    log_values: Any


@inlined
def draw(system: System, stream: int) -> Any:
    cursor = system.streams[stream]
    value = system.draws[cursor.next]
    cursor.next += 1
    if cursor.next + MOST_PER_EVENT > cursor.stop:
        system.state[0].short = 1
    return value


@inlined
def observe(system: System, series: int, value: float) -> None:
    state = system.state[0]
    system.log_series[state.logged] = series
    system.log_values[state.logged] = value
    state.logged += 1


@inlined
def discard(system: System, customer: int) -> None:
    state = system.state[0]
    system.customers[customer].younger, state.free = state.free, customer
    state.present -= 1


@inlined
def can_go_on(system: System) -> Any:
    state = system.state[0]
    return state.to_serve > 0 and not state.short and can_observe(system)


@inlined
def can_observe(system: System) -> Any:
    return system.state[0].logged + MOST_PER_EVENT <= len(system.log_values)
