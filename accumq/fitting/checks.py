"""Tests of the model's assumptions against the log. Each speaks only of what is both large and beyond chance."""

import datetime
import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import special

from accumq._arrays import Floats
from accumq.fitting.exposure import Exposure
from accumq.fitting.filters import WEEKDAYS, clock
from accumq.fitting.options import ReadingOptions
from accumq.fitting.times import DAY, weekday

_SIGNIFICANCE = 1e-3
#: Rates whose standard deviation, net of chance, is below this share of their mean count as steady.
_STEADY = 0.1


def date_text(day: float) -> str:
    return str(datetime.date(1970, 1, 1) + datetime.timedelta(math.floor(day)))


def arrival_warnings(times: Floats, exposure: Exposure, kind: str, options: ReadingOptions) -> Iterator[str]:
    """Where the arrivals are not the steady Poisson stream that the model assumes."""
    slots = exposure.slots(times)
    starts = exposure.origin + exposure.slot * np.arange(len(exposure.observed))

    def varies(groups: Floats | NDArray[np.int64], name: Callable[[int], str]) -> str | None:
        return _variation(groups.astype(np.int64), slots, exposure.observed, name)

    effect = "so waits at busy times will be longer than the model's"
    if kind == "elapsed":
        tenths = np.minimum(10 * np.cumsum(exposure.observed) / exposure.total, 9)
        found = varies(tenths, lambda tenth: f"in part {tenth + 1} of 10")
        if found and not (options.by_hour or options.by_weekday):
            yield f"the arrival rate varies over the log, {found}, {effect}; fit a steadier period with --where"
    else:
        days = starts // DAY
        found = varies(starts % DAY // 3600, lambda hour: f"at {clock(60 * hour)}-{clock(60 * hour + 60)}")
        if found and not options.by_hour:
            advice = "fit a steadier period with --hours, or each hour with --by hour"
            yield f"the arrival rate varies with the hour, {found}, {effect}; {advice}"
        if kind == "calendar" and (found := varies(weekday(starts), lambda day: f"on {WEEKDAYS[day].title()}s")):
            advice = "choose like days with --weekdays, or fit each with --by weekday,hour"
            if not options.by_weekday:
                yield f"the arrival rate varies with the weekday, {found}, {effect}; {advice}"
        elif found := varies(
            days - days[0],
            lambda day: f"on {date_text(day + days[0])}" if kind == "calendar" else f"on day {day + days[0]:g}",
        ):
            yield f"the arrival rate varies from day to day, {found}, {effect}; choose like days with --where"
    yield from _regularity(exposure.running_time(times), exposure)


def _variation(
    groups: NDArray[np.int64], slots: NDArray[np.int64], observed: Floats, name: Callable[[int], str]
) -> str | None:
    """Pearson's test that the groups of slots share one rate. If they do not, the range of their rates in words."""
    expected = np.bincount(groups, observed) * len(slots) / observed.sum()
    used = np.flatnonzero(expected >= max(2, 0.2 * expected.max()))
    if len(used) < 2:
        return None
    counts, expected = np.bincount(groups[slots], minlength=len(expected))[used], expected[used]
    statistic, freedom = float(((counts - expected) ** 2 / expected).sum()), len(used) - 1
    if special.chdtrc(freedom, statistic) > _SIGNIFICANCE or statistic - freedom < _STEADY**2 * expected.sum():
        return None
    ratios = counts / expected
    low, high = (int(used[i]) for i in (ratios.argmin(), ratios.argmax()))
    return f"from {ratios.min():.0%} of its mean {name(low)} to {ratios.max():.0%} {name(high)}"


def _regularity(times: Floats, exposure: Exposure) -> Iterator[str]:
    """Warnings of bursts or even spacing. Neighbouring intervals are compared, so a slow change of rate is neither."""
    width = 4 * exposure.total / len(times)
    if exposure.resolution:
        width = math.ceil(width / exposure.resolution) * exposure.resolution
    pairs = int(exposure.total / width / 2)
    if pairs < 20:
        return
    bins = ((times + exposure.resolution / 4) // width).astype(np.int64)
    counts = np.bincount(bins, minlength=2 * pairs)[: 2 * pairs]
    dispersion = float(((counts[::2] - counts[1::2]) ** 2).sum() / max(1, counts.sum()))
    chance = special.chdtrc(pairs, pairs * dispersion)
    measure = f"counts in short intervals have {dispersion:.2g} times the variance of random arrivals"
    if dispersion > 1.5 and chance < _SIGNIFICANCE / 10:
        yield f"arrivals come in bursts, or rows are repeated: {measure}, so real waits will be longer than the model's"
    elif dispersion < 0.6 and chance > 1 - _SIGNIFICANCE / 10:
        yield f"arrivals are evenly spaced, as if booked: {measure}, so real waits will be shorter than the model's"


def outlier(times: Floats) -> int | None:
    """The position of a service time so long that it alone decides the mean wait."""
    if len(times) < 20:
        return None
    longest = int(times.argmax())
    decisive = times[longest] ** 2 > 0.5 * (times**2).sum() and times[longest] > 10 * np.quantile(times, 0.9)
    return longest if decisive else None
