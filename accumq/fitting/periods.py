"""The arrival rates of each hour, or other period, of a day or a week."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from accumq._arrays import Flags
from accumq.errors import ModelError
from accumq.fitting.arrivals import Arrivals
from accumq.fitting.cycles import Cycle
from accumq.fitting.families import rounded
from accumq.model.periods import MAX_PERIODS, Period
from accumq.model.units import SECONDS, unit_named

#: A period of which less than this share of one passing was observed counts as closed.
_LEAST_SEEN = 0.1


class PeriodEvidence(NamedTuple):
    """`arrivals` are by class. `servers_error` is a 95% half-width, if the servers were fitted."""

    observed_time: float
    arrivals: tuple[int, ...]
    servers_error: float = math.nan


def fit_periods(
    arrivals: Arrivals, counted: Flags, cycle: Cycle, classes: dict[int, str]
) -> tuple[list[Period], list[PeriodEvidence]]:
    """`classes` has the name for each code. The cycle starts at an opening, and each closure is one period."""
    cycle.require_clock(arrivals, "--by")
    seconds, observed = SECONDS[unit_named(arrivals.time_unit) or "seconds"], cycle.observed(arrivals)
    slots, lengths = cycle.periods_at(arrivals.clock), np.diff(cycle.edges) / seconds
    counts = np.array(
        [np.bincount(slots[counted & (arrivals.classes == code)], minlength=len(cycle)) for code in classes]
    )
    is_open = observed >= _LEAST_SEEN * lengths
    if not is_open.any():
        raise ModelError("the log is far shorter than one period; give a shorter --by, or leave it out")
    first = int(np.argmax(is_open & ~np.roll(is_open, 1)))
    periods, evidence = [], []
    for was_open, group in itertools.groupby(np.roll(np.arange(len(cycle)), -first).tolist(), key=is_open.__getitem__):
        run = list(group)
        for slot in run if was_open else ():
            rates = {
                name: rounded(count / observed[slot])
                for name, count in zip(classes.values(), counts[:, slot], strict=True)
            }
            periods.append(Period(cycle.name(slot), float(lengths[slot]), arrival_rates=rates))
            evidence.append(PeriodEvidence(float(observed[slot]), tuple(counts[:, slot].tolist())))
        if not was_open:  # one server stays for those who are still in line
            periods.append(Period(f"closed {cycle.name(run[0])}", float(lengths[run].sum()), volume=0, servers=1))
            evidence.append(PeriodEvidence(0.0, (0,) * len(classes)))
    if len(periods) > MAX_PERIODS:
        raise ModelError(f"that makes {len(periods):,} periods, and the limit is {MAX_PERIODS:,}; give a longer --by")
    return periods, evidence
