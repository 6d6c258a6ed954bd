"""Everyone who came while a log was observing, served or not: what estimates of waits and patience start from."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from accumq._arrays import Flags, Floats
from accumq._lazy import cached_property
from accumq.errors import ModelError
from accumq.fitting.times import DAY

_FEWEST_DAYS, _SLICES, _MOST_BATCHES = 4, 10, 40


@dataclass(frozen=True)
class Stretches:
    """The times during which the log was observing, in order. The clock is not changed within one."""

    starts: Floats
    ends: Floats
    #: The local clock at each start, in seconds, and NaN if the log has only numbers with no unit.
    clock: Floats

    def holding(self, times: Floats) -> NDArray[np.int64]:
        """The stretch that each time is in, or -1."""
        latest = np.searchsorted(self.starts, times, "right") - 1
        return np.where((latest >= 0) & (times < self.ends[latest]), latest, -1)


@dataclass(frozen=True)
class Arrivals:
    """One entry for each customer who passes the filters, in order of joining the queue.

    `times`, `waits`, `services` and the ends of the `stretches` are in `time_unit`. Times count from the start of the
    first stretch, and run evenly through a clock change.
    """

    class_names: list[str]
    #: Indices into `class_names`, and -1 where the log has no class.
    classes: NDArray[np.int64]
    #: When each joined the queue, if the log shows that, and otherwise the arrival.
    times: Floats
    #: The same moments on the local clock, in seconds. `clock_kind` says from when.
    clock: Floats
    #: "calendar": since 1970. "days" and "clock": since a midnight of unknown date. "elapsed": since the log's time 0,
    #: or NaN if its numbers have no unit.
    clock_kind: Literal["calendar", "days", "clock", "elapsed"]
    #: The time until service or leaving, and NaN where the log does not show it.
    waits: Floats
    #: One who neither was served nor left was still waiting when the log was written.
    served: Flags
    left: Flags
    #: NaN for those not served, and where the log has no usable time.
    services: Floats
    row_numbers: NDArray[np.int64]
    stretches: Stretches
    time_unit: str | None
    #: Why a column that seems to hold waits was not used, with the option that settles it.
    wait_doubt: str | None

    @property
    def never_queued(self) -> Flags:
        return np.asarray(self.left & (self.waits == 0))

    @property
    def queued(self) -> Flags:
        """Those whom a model speaks of."""
        return np.asarray((self.classes >= 0) & ~self.never_queued)

    @property
    def has_waits(self) -> bool:
        return bool(2 * np.isfinite(self.waits[self.queued]).sum() > self.queued.sum())

    def require_waits(self, purpose: str) -> None:
        if not self.has_waits:
            advice = self.wait_doubt or "name their column with --wait, or the start of service with --start"
            raise ModelError(f"{purpose} needs the customers' waits, and most are unknown; {advice}")

    @property
    def days(self) -> Floats:
        """The day of each arrival, as the clock counts them."""
        return np.asarray(self.clock // DAY)

    @cached_property
    def batches(self) -> NDArray[np.int64]:
        """A number for each arrival, such that batches are nearly independent: days, or slices of a short log."""
        days, batches = np.unique(np.nan_to_num(self.days), return_inverse=True)
        if len(days) < _FEWEST_DAYS:
            return np.arange(len(batches)) * _SLICES // len(batches)
        return np.asarray(batches * min(len(days), _MOST_BATCHES) // len(days))
