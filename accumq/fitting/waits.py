"""When each customer joined the queue, and how long the wait was."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from accumq._arrays import Flags, Floats
from accumq.errors import ModelError
from accumq.fitting.durations import DurationReader, Durations, Terms, unit_unknown
from accumq.fitting.outcomes import Outcomes

#: The moments of one row may come from clocks that differ by this many seconds.
_CLOCK_SKEW = 2.0


@dataclass(frozen=True)
class Waits:
    """Each row's times, in the unit of the arrival times."""

    #: From the arrival to joining the queue, as when a caller first hears a menu.
    before_queue: Floats
    #: From joining the queue to the start of service or to leaving, and NaN if the log does not show it.
    in_queue: Floats
    #: Why a column that seems to hold waits was not used.
    doubt: str | None


def read_waits(
    reader: DurationReader, terms: Terms, outcomes: Outcomes, services: Durations, unit: str | None, *, chosen: bool
) -> Waits:
    """`unit` is that of the arrival times. A wait column that the user has `chosen` must be readable."""
    columns = reader.moments.columns
    unknown = np.full(len(services.values), np.nan)
    joining = "queue entry" if reader.between_if_shown("arrival", "queue entry") else "arrival"

    def known(durations: Durations | None) -> Floats:
        return unknown if durations is None else np.where(durations.missing, np.nan, durations.in_unit(unit))

    def measured() -> Durations | None:
        return reader.between_if_shown(joining, "queue exit") or reader.between_if_shown(joining, "start")

    def written(role: str, terms: Terms = ()) -> Floats:
        if role not in columns:
            return unknown
        waits = reader.plus(reader.column(columns[role], measured), terms)
        if waits.unit is None and services.native and not services.columns[0].unit:
            waits = replace(waits, unit=services.unit)  # a log that names no unit has one for all
        if waits.unit is None and reader.moments.local.kind != "elapsed":
            raise unit_unknown(waits)
        return known(waits)

    waits, doubt = unknown, None
    try:
        waits = written("wait", terms)
    except ModelError as error:
        if chosen:
            raise
        doubt = str(error)
    with suppress(ModelError):
        waits = np.where(outcomes.left & ~(waits > 0), np.fmax(waits, written("wait to abandon")), waits)

    def fill(rows: Flags, moment: str) -> Floats:
        rows = rows & np.isnan(waits)
        return np.where(rows, known(reader.between_if_shown(joining, moment)), waits) if rows.any() else waits

    # A column such as "speed of answer" has 0 for everyone who left.
    if not np.any(waits[outcomes.left] > 0) and outcomes.left.any():
        leaving = reader.between_if_shown(joining, "queue exit") or reader.between_if_shown(joining, "end")
        waits = np.where(outcomes.left & (known(leaving) > 0), np.nan, waits)
    waits = fill(outcomes.served, "start")
    waits = fill(outcomes.served | outcomes.left, "queue exit")
    waits = fill(outcomes.left, "end")
    before_queue = np.zeros(len(waits))
    if joining != "arrival":
        entry = known(reader.between_if_shown("arrival", joining))
        waits = np.where(np.isnan(entry) & np.isnan(waits), 0, waits)
        # Someone who was served without queueing joined at the start of the service.
        direct = np.where(outcomes.served, known(reader.between_if_shown("arrival", "start")) - waits, 0)
        before_queue = np.where(np.isnan(entry), np.fmax(direct, 0), entry)
    skew = 0 if reader.moments.local.kind == "elapsed" else _CLOCK_SKEW
    shown = (waits >= -skew) & (outcomes.served | outcomes.left)
    return Waits(before_queue, np.where(shown, np.maximum(waits, 0), np.nan), doubt)
