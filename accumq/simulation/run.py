"""A fixed number of replications, run on any number of threads, and their histograms."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

import numpy as np

from accumq.simulation import start
from accumq.simulation.drift import Trend
from accumq.simulation.grid import Grid
from accumq.simulation.inputs import SimulatorInputs
from accumq.simulation.replication import Replication

#: Enough for Student's t to be near the normal, and few enough to keep each replication long.
REPLICATIONS = 32

Progress = Callable[[float, float], None]


class Run:
    """All replications of one simulation, and what they have observed.

    Each replication writes to its own rows, so the results do not depend on which thread ran it, or when.
    With periods, every length is rounded up to whole cycles, since a part of one would favour its first periods.
    """

    def __init__(self, inputs: SimulatorInputs, grid: Grid, seeds: list[np.random.SeedSequence], warm_up: int) -> None:
        self.inputs, self.grid, self._seeds = inputs, grid, seeds
        self._steps, self._warm_up = 0, math.ceil(warm_up / inputs.step)
        #: Set by the caller, if what was observed is not yet the steady state.
        self.biased = False
        self.counts = np.zeros((REPLICATIONS, inputs.series, len(grid.times)), np.uint32)
        # A spare row keeps two threads from writing to one cache line.
        self.totals = np.zeros((REPLICATIONS, inputs.series + 4, 3))
        #: `backlog` is by how many the customers who never leave have grown since the warm-up.
        self.elapsed, self.work, self.blurred, self.backlog, self._staying = np.zeros((5, REPLICATIONS))
        self.worked = np.zeros((REPLICATIONS, len(inputs.periods)))
        self.trend = Trend(inputs, grid, REPLICATIONS)
        self._replications: dict[int, Replication] = {}
        self._done = [0] * REPLICATIONS
        self._stop = threading.Event()

    @property
    def customers(self) -> int:
        """The customers observed in all. With periods it is the mean number in so many cycles."""
        return round(self._steps * self.inputs.step)

    @property
    def warm_up(self) -> int:
        """The customers that each replication discards."""
        return round(self._warm_up * self.inputs.step)

    def extend(self, customers: int, threads: int, progress: Progress | None, *, last: bool) -> None:
        """Go on until `customers` have been observed in all. Replications are kept unless this is the `last` time."""
        steps = customers
        if self.inputs.scheduled.periods:  # each replication has a whole cycle in each half
            steps = max(math.ceil(customers / self.inputs.step / (2 * REPLICATIONS)), 1) * 2 * REPLICATIONS
            steps = max(steps, self._steps + 2 * REPLICATIONS)
        stops, step = self.trend.add_stops(steps), self.inputs.step
        # Compiling here, and not in a worker, lets Ctrl-C interrupt it.
        self.grid.tally(np.zeros(0, np.uint32), np.zeros(0), self.counts[0], self.totals[0])
        with ThreadPoolExecutor(min(threads, REPLICATIONS), "accumq") as pool:
            try:
                pending = {pool.submit(self._extend_one, index, stops, last) for index in range(REPLICATIONS)}
                while pending:
                    finished, pending = wait(pending, timeout=0.1, return_when=FIRST_EXCEPTION)
                    for future in finished:
                        future.result()
                    if progress is not None:
                        progress(round(step * sum(self._done)), round(step * (steps + REPLICATIONS * self._warm_up)))
            except BaseException:
                self._stop.set()
                raise
        self._steps = steps

    def _extend_one(self, index: int, stops: list[int], last: bool) -> None:
        replication = self._replications.pop(index, None)
        shares = np.diff([(total + index) // REPLICATIONS for total in (self._steps, *stops)]).tolist()
        if replication is None:
            length = math.ceil((self._warm_up + sum(shares)) * self.inputs.step)
            replication = Replication(self.inputs, self._seeds[index], length)
            replication.seat(start.in_service(self.inputs, self._seeds[index]))
            self._serve(index, replication, self._warm_up, observed=False)
            replication.state["elapsed"] = replication.state["work"] = replication.state["blurred"] = 0
            replication.worked[:], self._staying[index] = 0, replication.staying
        for stop, share in zip(stops, shares, strict=True):
            self._serve(index, replication, share, observed=True)
            self.trend.record(stop, index, self.counts[index], self.totals[index])
        state = replication.state
        self.elapsed[index], self.work[index], self.blurred[index] = state["elapsed"], state["work"], state["blurred"]
        self.worked[index], self.backlog[index] = replication.worked, replication.staying - self._staying[index]
        if not last:
            self._replications[index] = replication

    def _serve(self, index: int, replication: Replication, steps: int, *, observed: bool) -> None:
        blocks = replication.run(steps)
        while not self._stop.is_set() and (block := next(blocks, None)):
            served, series, values = block
            if observed:
                self.grid.tally(series, values, self.counts[index], self.totals[index])
            self._done[index] += served
