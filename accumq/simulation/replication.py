"""One independent run of a queue: its random stream, its state, and what it has observed."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from accumq._arrays import Floats
from accumq.errors import ModelError, UnstableError
from accumq.model.fields import shown
from accumq.simulation import start
from accumq.simulation.inputs import SimulatorInputs
from accumq.simulation.kernels import patience, records

#: Customers in one call of the kernel: enough to hide Python's overhead, and few enough to stay in cache.
_BLOCK = 16_384
#: Limits on the waiting customers. Restarts can make a queue unstable, so theirs is reached sooner.
_MOST_WAITING, _MOST_WITH_RESTARTS = 2**22, 2**17
#: A line this long is slow to simulate if every customer in it must be examined at every event.
_LONG_LINE = 200

#: The steps that were made, and the series and the values of their observations.
Block = tuple[int, NDArray[np.uint32], Floats]


class Replication:
    """What it observes depends only on its seed, on whom it seats, and on the lengths that it is asked to run."""

    def __init__(self, inputs: SimulatorInputs, seed: np.random.SeedSequence, customers: int) -> None:
        self._inputs, self._rng = inputs, np.random.Generator(np.random.SFC64(seed))
        self._block = min(_BLOCK, customers)
        sizes = (np.array(inputs.usage) * self._block).astype(np.int64) + 8 * records.MOST_PER_EVENT
        streams = np.zeros(len(sizes), records.STREAM)
        streams["next"] = streams["stop"] = np.cumsum(sizes)  # all used up, so the first block fills them
        self._starts = streams["stop"] - sizes
        classes = len(inputs.kinds)
        rings: Any = np.zeros(classes + 1, records.CUSTOMER)
        rings["older"] = rings["younger"] = np.arange(classes + 1)
        rings["arrival"] = np.nan
        states = np.zeros(1, records.STATE)
        self.state = state = states[0]
        state["free"] = state["undefined_kind"] = records.NOBODY
        state["short"], state["pace"], state["staff"] = True, 1.0, inputs.pool.size
        if inputs.scheduled.periods:  # the first event is the start of the first period
            state["period"], state["next_arrival"] = -1, math.inf
        else:
            state["period_end"] = math.inf
        idle = np.zeros(2 ** inputs.most_servers.bit_length() if inputs.unequal else 0)
        if inputs.unequal:
            idle[: inputs.pool.size], state["idle"] = start.speeds_in_turn(inputs.pool), inputs.pool.size
        self.worked = np.zeros(len(inputs.periods))
        log_size = 5 * self._block + records.MOST_PER_EVENT
        self._system = records.System(
            inputs.rules, inputs.kinds, inputs.periods, inputs.shares, inputs.guide, inputs.thresholds, states, rings,
            np.zeros(classes, records.INDEX), np.zeros(classes), np.zeros(inputs.most_servers, records.INDEX), idle,
            self.worked, streams, np.empty(sizes.sum()), np.empty(log_size, records.INDEX), np.empty(log_size),
        )  # fmt: skip

    def seat(self, people: records.Customers) -> None:
        """Start with these customers in service, on the servers that are first in turn."""
        rings = self._system.customers
        self._system.serving[: len(people)] = len(rings) + np.argsort(people["end"])  # a sorted list is a heap
        self._system = self._system._replace(customers=np.concatenate([rings, people]))
        self.state["present"] = self.state["busy"] = self.state["first_idle"] = len(people)
        self.state["idle"] -= len(people)

    def run(self, steps: int) -> Iterator[Block]:
        """Go on for this many customers or cycles."""
        state = self.state
        state["to_serve"] = steps
        while (before := int(state["to_serve"])) > 0:
            if state["short"]:
                self._refill()
            if state["free"] == records.NOBODY:
                if self._inputs.impatient:
                    yield from self._swept()
                self._make_room()
            state["logged"] = 0
            self._inputs.advance(self._system)
            if state["undefined_kind"] != records.NOBODY:
                raise self._undefined()
            yield self._logged(before - max(int(state["to_serve"]), 0))
        if self._inputs.impatient:  # all who left during these steps belong to them
            yield from self._swept()

    def _logged(self, steps: int) -> Block:
        logged = self.state["logged"]
        return steps, self._system.log_series[:logged], self._system.log_values[:logged]

    def _swept(self) -> Iterator[Block]:
        finished = self._inputs.blocking
        while not finished:
            self.state["logged"] = 0
            finished = patience.sweep(self._system)
            yield self._logged(0)

    @property
    def staying(self) -> int:
        """How many of those present will not leave, however long they wait."""
        people = self._system.customers
        may_leave = (people["wait"] == records.NOT_STARTED) & (people["patience"] < math.inf)
        return int(self.state["present"] - may_leave.sum())

    def _refill(self) -> None:
        """Replace the used draws of each stream that is running low. The unused ones are as good as new."""
        streams, starts = self._system.streams, self._starts
        for stream in np.flatnonzero(2 * streams["next"] > starts + streams["stop"]):
            first, used_up_to = starts[stream], streams["next"][stream]
            self._system.draws[first:used_up_to] = self._inputs.samplers[stream](self._rng, int(used_up_to - first))
            streams["next"][stream] = first
        self.state["short"] = False

    def _make_room(self) -> None:
        inputs, old = self._inputs, self._system.customers
        waiting = int(self.state["present"] - self.state["busy"])
        if 2 * self.state["present"] < len(old) and self.state["free"] != records.NOBODY:
            return
        if inputs.restarts and (waiting >= _MOST_WITH_RESTARTS or (waiting >= _LONG_LINE and self._is_swamped())):
            raise UnstableError(
                f"the queue is unstable, or too nearly so to simulate: restarts waste so much work that {waiting:,} "
                'customers were waiting; cut the work of the classes, or use preemption = "resume"'
            )
        if waiting >= _MOST_WAITING:
            raise ModelError(f"{waiting:,} customers were waiting, which is too many to simulate; lower the load")
        new: Any = np.zeros(max(64, 2 * len(old)), records.CUSTOMER)
        new[: len(old)] = old
        new["younger"][len(old) :] = np.append(np.arange(len(old) + 1, len(new)), self.state["free"])
        self.state["free"] = len(old)
        self._system = self._system._replace(customers=new)

    def _is_swamped(self) -> bool:
        """Whether the load is plainly above 1, in a model that would take hours to reach the limit on its lines."""
        inputs, capacity = self._inputs, float(self.state["elapsed"]) * self._inputs.capacity
        scanned = inputs.kinds["settled"].max() > _LONG_LINE * inputs.gap and not inputs.scheduled.periods
        margin = 5 * math.sqrt(inputs.longest * capacity)
        return bool(scanned and self.state["work"] > (1 - inputs.model.load) * capacity + margin)

    def _undefined(self) -> ModelError:
        customer = self._inputs.model.classes[self.state["undefined_kind"]]
        return ModelError(
            f"{customer.title}: priority = {shown(customer.priority)} is not a real number at "
            f"w = {self.state['undefined_age']:.6g}; write it so that it is defined for every w from 0 on"
        )
