"""A fixed number of replications, run on any number of threads, and their histograms."""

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
    """Each replication writes to its own rows, so the results do not depend on which thread ran it, or when."""

    def __init__(self, inputs: SimulatorInputs, grid: Grid, seeds: list[np.random.SeedSequence], warm_up: int) -> None:
        self.inputs, self.grid, self.warm_up, self._seeds = inputs, grid, warm_up, seeds
        self.customers = 0
        #: Set by the caller, if what was observed is not yet the steady state.
        self.biased = False
        self.counts = np.zeros((REPLICATIONS, inputs.series, len(grid.times)), np.uint32)
        # A spare row keeps two threads from writing to one cache line.
        self.totals = np.zeros((REPLICATIONS, inputs.series + 4, 3))
        self.elapsed, self.work, self.blurred = np.zeros((3, REPLICATIONS))
        self.trend = Trend(inputs, grid, REPLICATIONS)
        self._replications: dict[int, Replication] = {}
        self._done = [0] * REPLICATIONS
        self._stop = threading.Event()

    def extend(self, customers: int, threads: int, progress: Progress | None, *, last: bool) -> None:
        """Go on until `customers` have been observed in all. Replications are kept unless this is the `last` time."""
        stops = self.trend.add_stops(customers)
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
                        progress(sum(self._done), customers + REPLICATIONS * self.warm_up)
            except BaseException:
                self._stop.set()
                raise
        self.customers = customers

    def _extend_one(self, index: int, stops: list[int], last: bool) -> None:
        replication = self._replications.pop(index, None)
        shares = np.diff([(total + index) // REPLICATIONS for total in (self.customers, *stops)]).tolist()
        if replication is None:
            replication = Replication(self.inputs, self._seeds[index], self.warm_up + sum(shares))
            replication.seat(start.in_service(self.inputs, self._seeds[index]))
            self._serve(index, replication, self.warm_up, observed=False)
            replication.state["elapsed"] = replication.state["work"] = replication.state["blurred"] = 0
        for stop, share in zip(stops, shares, strict=True):
            self._serve(index, replication, share, observed=True)
            self.trend.record(stop, index, self.counts[index], self.totals[index])
        state = replication.state
        self.elapsed[index], self.work[index], self.blurred[index] = state["elapsed"], state["work"], state["blurred"]
        if not last:
            self._replications[index] = replication

    def _serve(self, index: int, replication: Replication, customers: int, *, observed: bool) -> None:
        blocks = replication.run(customers)
        while not self._stop.is_set() and (block := next(blocks, None)):
            served, series, values = block
            if observed:
                self.grid.tally(series, values, self.counts[index], self.totals[index])
            self._done[index] += served
