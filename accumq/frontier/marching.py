"""Marching the counting equations of one class through the ages, with steps and counts that adapt."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from accumq._arrays import Floats
from accumq.errors import NotExactError
from accumq.frontier.piecewise import basis, gauss
from accumq.frontier.resolving import TO_SERIES
from accumq.kernels.blocks import SLOT
from accumq.kernels.calling import address_of
from accumq.kernels.counting import OTHER_SLOTS, SLOTS_PER_COUNT, TERMS, count_step

_TOLERANCE = 2e-13
#: The highest count holds no more than this share of the density.
_NEGLIGIBLE = 1e-18
MOST_COUNTS, _MOST_WORK = 20_000, 5_000_000
#: A step of this many events loses about 1e-10 to rounding. A wait that needs a longer one is left unfinished.
_STIFFEST = 4e5


@functools.cache
def _constants() -> Floats:
    """The constants of `kernels.counting`, in its order.

    The derivative includes the jump at the start of a step.
    """
    nodes, weights = gauss(TERMS)
    slopes = (TO_SERIES @ legendre.legder(2 * np.eye(TERMS), axis=1) @ basis(nodes, TERMS - 1).T).T
    first, last = (TO_SERIES @ basis(np.array([0.0, 1.0]), TERMS).T).T
    derivative = slopes + np.outer(first / weights, first)
    return np.concatenate([derivative.ravel(), nodes, first / weights, last, TO_SERIES[:, -2:].T.ravel()])


class Step(NamedTuple):
    """The frontier's density at Gauss's nodes, over exp(`log_scale`), and how far off it may be on that scale."""

    stop: float
    log_scale: float
    density: Floats
    misfit: float
    #: The relative error that the steps so far have added up to.
    error: float


class March:
    """The counting equations of one level, as far as they have been stepped.

    `falls` has the rate at which each count falls. Densities are kept over a scale, as overload makes them huge.
    """

    def __init__(self, falls: Floats, log_start: float, first_step: float) -> None:
        self.steps: list[Step] = []
        self.is_too_stiff = False
        self._falls, self._log_scale, self._step, self._age = falls, log_start, first_step, 0.0
        self._state, self._mass, self._work_done = np.ones(1), 0.0, 0
        self._error = self._drift = 0.0
        self._work = np.zeros(0)

    @property
    def has_died_out(self) -> bool:
        return bool(abs(self._state.sum()) * (self._age + self._step) < _NEGLIGIBLE * self._mass)

    def add(self, log_mass: float) -> None:
        """A jump of the lowest count's density."""
        self._rescale(log_mass)
        self._state[0] += math.exp(log_mass - self._log_scale)

    def _rescale(self, least_log: float) -> None:
        size = max(float(abs(self._state).sum()), 1e-30 * self._mass / (self._age + self._step))
        log_scale = max(self._log_scale + math.log(size), least_log)
        factor = math.exp(self._log_scale - log_scale)
        self._state, self._mass, self._log_scale = self._state * factor, self._mass * factor, log_scale

    def through(self, stop: float, series: Floats, log_source: float, drift: float, *, may_end: bool) -> None:
        """Go on to the end of a panel. `series` has its rates of overtaking and of finding, and its scaled source.

        Their misfits add the relative error `drift`.
        """
        self._drift = drift / (stop - self._age)
        start, overtaking, series = self._age, float(abs(series[0]).sum()), np.ascontiguousarray(series)
        while self._age < stop and not (may_end and self.has_died_out):
            steps = math.ceil((stop - self._age) / self._step - 0.1) or 1
            step, counts = (stop - self._age) / steps, len(self._state)
            events = step * (self._falls[counts - 1] + overtaking + abs(series[1, 0]))
            if events > _STIFFEST:
                self.is_too_stiff = True
                return
            if overtaking:  # room for those who are likely to overtake
                counts += round(min(8 + step * overtaking, 8 + counts / 2 + 5 * math.sqrt(step * overtaking)))
            self._rescale(log_source + math.log(step))
            place = (self._age - start) / (stop - start), step / (stop - start)
            while not (found := self._attempt(counts, place, step, math.exp(log_source - self._log_scale), series)):
                counts *= 2
            self._judge(*found, step, self._age + step if steps > 1 else stop, events)

    def _attempt(
        self, counts: int, place: tuple[float, float], step: float, source: float, series: Floats
    ) -> tuple[Floats, Floats, float] | None:
        """The state after the step, the density on it, and its misfit. It is None if more counts are needed."""
        self._work_done += counts + 20
        if counts > MOST_COUNTS or self._work_done > _MOST_WORK:
            raise NotExactError("the lines of this queue are too long to count")
        if len(self._work) < (size := (OTHER_SLOTS + SLOTS_PER_COUNT * counts) * SLOT):
            self._work = np.empty(2 * size)
        before, after = states = np.zeros((2, counts))
        before[: len(self._state)] = self._state
        arrays = series, self._falls, _constants(), *states, self._work
        count_step.call(counts, *place, step, source, *map(address_of, arrays))
        density, (misfit, highest) = self._work[:TERMS].copy(), self._work[TERMS : TERMS + 2].tolist()
        # A step that is too long shows no true size of the highest count.
        enough = (
            counts == 1
            or not series[0].any()
            or highest <= 100 * _NEGLIGIBLE * self._size(density, step) + misfit / 1e3
        )
        return (after, density, misfit) if enough else None

    def _size(self, density: Floats, step: float) -> float:
        """What errors are measured against. Far out in the tail that is the mass so far, and not the density."""
        return max(float(abs(density).max()), 1e-4 * self._mass / (self._age + step))

    def _judge(self, state: Floats, density: Floats, misfit: float, step: float, stop: float, events: float) -> None:
        """Take the step if it was short enough, and choose the next."""
        size, rounding = self._size(density, step), 2e-16 * events
        excess = misfit / size / (_TOLERANCE + rounding)
        change = min(0.85 * (excess + 1e-12) ** (-1 / (TERMS - 2)), 3.0) if excess < math.inf else 0.0
        if not excess <= 1 and step > 1e-13 * stop:
            self._step = step * min(max(change, 0.2) * (0.5 if excess > 1e4 else 1), 0.7)
            return
        self._step = max(step * change, self._step * (change >= 1))
        self._age, self._mass = stop, self._mass + step * float(gauss(TERMS)[1] @ density)
        # The end of a step is far more accurate than its inside.
        self._error += (misfit / 4 + (rounding + 4e-15) * float(abs(density).max())) / size + step * self._drift
        self.steps.append(Step(stop, self._log_scale, density, misfit, self._error))
        needed = np.flatnonzero(abs(state) > _NEGLIGIBLE * size)
        self._state = state[: needed[-1] + 1 if len(needed) else 1]
