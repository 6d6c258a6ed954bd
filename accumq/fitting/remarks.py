"""Notes and warnings on how a log was read: who left, what was dropped, and what that does to the mean."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from accumq._arrays import Flags, Floats
from accumq.errors import ModelError
from accumq.fitting import checks, clocks, jobs, names
from accumq.fitting.durations import agree
from accumq.fitting.filters import clock
from accumq.fitting.rows import LogRows
from accumq.fitting.selection import NEGATIVE, OVERLONG, STEPS, UNREADABLE, UNSERVED, RowSelection, not_matching
from accumq.fitting.times import DAY
from accumq.model.fields import shown

#: From this share on, customers who leave and rows that cannot be read earn a warning.
_MANY = 0.05
#: What moves the mean service time by this share is a warning, and what moves it less is a note.
_NOTABLE = 0.02


@dataclass(frozen=True)
class Remarks:
    rows: LogRows
    selection: RowSelection
    #: The rows that arrived while the log was observing, dropped or not.
    observed: Flags
    #: Each row's service time in the model's unit, and NaN where there is no usable one.
    services: Floats
    #: The factor from the log's service times to those.
    scale: float
    notes: list[str]
    warnings: list[str]

    def add_all(self, unserved_share: float) -> None:
        self._leaving(unserved_share)
        self._faults()
        self._dropped_with_times()
        self._dropped_without_times()
        self._unfinished_jobs()
        self._other_work()
        self._queue()
        self._clock()
        in_use = np.where(self.selection.kept, self.services, np.nan)
        self.warnings.extend(jobs.processor_warnings(self.rows.columns, in_use, self.rows.of_jobs))

    @property
    def _timed(self) -> Flags:
        """The rows whose service time is in use."""
        return np.asarray(self.selection.kept & np.isfinite(self.services))

    def _say(self, text: str, *, serious: bool) -> None:
        if serious:
            self.warnings.append(text)
        else:
            self.notes.append(f"{text[0].upper()}{text[1:]}.")

    def _mean_becomes(self, times: Floats) -> tuple[bool, str]:
        """Whether the mean of other service times differs notably from that of those in use, and how, in words."""
        mean, other = self.services[self._timed].mean(), times.mean()
        shift = float(other / mean - 1)
        if abs(shift) < 5e-4:
            return False, f"the mean service time would still be about {mean:.4g}"
        change = f"{abs(shift):.1%} {'higher' if shift > 0 else 'lower'}"
        return abs(shift) >= _NOTABLE, f"the mean service time would be {other:.4g}, not {mean:.4g} ({change})"

    def _mean_with(self, more: Floats) -> tuple[bool, str]:
        return self._mean_becomes(np.concatenate([self.services[self._timed], more]))

    def _leaving(self, share: float) -> None:
        outcomes = self.rows.outcomes
        if share >= _MANY:
            effect = (
                "they count as arrivals here, so the model's waits are those if all had stayed"
                if outcomes.left[self.selection.kept].any()
                else "the rates leave them out, so demand is higher than the model's; --count-unserved counts them"
            )
            self.warnings.append(
                f"{share:.0%} of the customers left unserved, but in the model nobody leaves: {effect}. "
                "--patience lets them leave"
            )
        if outcomes.said_left.any():
            column = self.rows.columns["outcome"]
            commonest = Counter(column.codes[outcomes.said_left].tolist()).most_common(10)
            listed = ", ".join(shown(names.tidy(column.cells[code])) for code, _ in commonest)
            self.notes.append(f"Taken as leaving unserved: {listed} in {column.title}.")
        if count := int((outcomes.instant & self.selection.kept).sum()):
            self.notes.append(f"{count:,} were served in no time, and count in the mean with a service time of 0.")

    def _faults(self) -> None:
        faulty = self.selection.faulty
        if faulty >= _MANY * (faulty + self.selection.kept.sum()):
            self.warnings.append(
                f"{faulty:,} rows are dropped as faulty; if they were customers, the arrival rates are too low"
            )

    def _dropped_with_times(self) -> None:
        """The rows dropped by their service time or wait, or for a reason that turns out to go with the service."""
        used, columns, waits = self.services[self._timed], self.rows.columns, self.rows.waits.in_queue
        tested = {not_matching(condition): column for condition, column in self.rows.tested}
        lengths = [c for c in self.rows.services.columns if all(c is not columns.get(end) for end in ("start", "end"))]
        kept = self.selection.kept
        served = self.observed & self.rows.outcomes.served & np.isfinite(self.services)
        for reason, dropped in self.selection.rows.items():
            others, column = self.services[dropped & served], tested.get(reason)
            if reason in (STEPS, OVERLONG) or not len(others):
                continue
            by_length = any(column is length for length in lengths)
            chance = 4 * used.std() * np.sqrt(1 / len(used) + 1 / len(others))
            if by_length or abs(others.mean() - used.mean()) > chance:
                notable, change = self._mean_with(others)
                # Choosing a site or a class is meant to change the mean.
                biased = by_length or reason in self.selection.examples or (column and column is columns.get("outcome"))
                text = f"with the {len(others):,} served rows that were dropped ({reason}), {change}"
                self._say(text, serious=bool(notable and biased))
            if column and column is columns.get("wait") and np.any(waits[kept] > 0):
                ratio = np.nanmean(waits[kept | (dropped & served)]) / np.nanmean(waits[kept])
                self.notes.append(f"With the rows {reason}, the mean wait would be {ratio:.3g} times as long.")

    def _dropped_without_times(self) -> None:
        rows, count = self.selection.rows, self._timed.sum()
        if UNREADABLE in rows:
            figures = np.all([c.where_written(re.compile(r"\d").search) for c in self.rows.services.columns], axis=0)
            self._say(
                f"the mean service time leaves out {rows[UNREADABLE].sum():,} unreadable times; if those are written "
                "differently because they are long, the mean is too low",
                serious=bool(figures[rows[UNREADABLE]].any()),
            )
        for reason, cause in (
            (NEGATIVE, "those passed midnight or a clock change"),
            (OVERLONG, "a mark for thousands split those"),
        ):
            if reason in rows:
                self._say(
                    f"the mean service time leaves out {rows[reason].sum():,} rows {reason}; if {cause}, they are "
                    "the long ones, and the mean is too low",
                    serious=rows[reason].sum() >= _NOTABLE / 2 * count,
                )
        if UNSERVED in rows:
            unexplained = rows[UNSERVED] & ~self.rows.outcomes.said_left & ~self.rows.outcomes.cancelled
            if (zeros := int((unexplained & ~self.rows.services.missing).sum())) > 0:
                change = self._mean_with(np.zeros(zeros))[1]
                self.notes.append(f"If the {zeros:,} dropped only for a service time of 0 were served, {change}.")
            if (blanks := int((unexplained & self.rows.services.missing & self.rows.outcomes.served).sum())) > 0:
                self._say(
                    f"{blanks:,} who were served have no service time and are dropped; if the log ends before "
                    "their services did, they are the long ones, and the mean is too low",
                    serious=blanks >= _NOTABLE * count,
                )

    def _unfinished_jobs(self) -> None:
        outcomes = self.rows.outcomes
        unfinished = outcomes.unfinished & self.selection.kept
        if waiting := int((unfinished & ~outcomes.served).sum()):
            self.notes.append(f"{waiting:,} jobs had not started when the log was written, and count as arrivals only.")
        if (running := unfinished & outcomes.served).any():
            so_far = np.fmax(self.rows.services.values[running], 0) * self.scale
            notable, change = self._mean_with(so_far)
            self._say(
                f"{running.sum():,} jobs were still running, and count as arrivals only; such jobs are mostly long, "
                "so the mean service time is too low" + f": with their time so far, {change}" * bool(so_far.any()),
                serious=notable or running.sum() >= _NOTABLE / 2 * self._timed.sum(),
            )

    def _other_work(self) -> None:
        """Wrap-up and hold times that keep a server busy, and are not in the service time."""
        columns, services = self.rows.columns, self.rows.services
        by_column = services.columns[0] is columns.get("service")
        title = self.rows.titles["service" if by_column else "end"]
        if re.search("handl|aht|total", title, re.IGNORECASE):
            return
        roles = ("hold", "wrap-up") if "talk" in title.lower() else ("wrap-up",)
        extras = [columns[role] for role in roles if role in columns]
        if not extras:
            return
        change = "the mean service time is too low"
        try:
            whole = self.rows.reader.plus(services, [(1, column) for column in extras]).values[self._timed] * self.scale
            whole = np.fmax(whole, self.services[self._timed])
            if np.allclose(whole, self.services[self._timed]):
                return
            change = self._mean_becomes(whole)[1]
        except ModelError:
            pass
        total = "+".join([title, *(column.name for column in extras)])
        self.warnings.append(
            f"the service time leaves out {' and '.join(column.title for column in extras)}; if servers are busy "
            f"then too, {change}, so give --{'service' if by_column else 'end'} {total!r}"
        )

    def _queue(self) -> None:
        rows = self.rows
        if rows.waits.doubt:
            self.notes.append(f"No column of waits was read: {rows.waits.doubt}.")
        if "duration" in rows.columns and "start" not in rows.columns and np.any(rows.waits.in_queue > 0):
            whole = rows.reader.between_if_shown("arrival", "end")
            if "wait" in rows.titles and whole and agree(rows.services, whole):
                difference = f"{rows.titles['service']} - {rows.titles['wait']}"
                self.warnings.append(
                    f"{rows.columns['service'].title} runs from the arrival to the end, so it includes the wait, and "
                    f"the mean service time is too high; give --service {difference!r}"
                )

    def _clock(self) -> None:
        moments, columns = self.rows.moments, self.rows.columns
        if moments.has_only_dates and "start" in columns:
            self.warnings.append(
                f"{columns['arrival'].title} has no times of day, so the rates are averages over whole days; "
                f"if {columns['start'].title} is the arrival, name it with --arrival"
            )
        for earlier, run in pairwise(moments.runs):
            back = run.offset < earlier.offset
            effect = (
                "back, and the repeated time counts twice" if back else "forward, and the skipped time does not count"
            )
            self.notes.append(f"On {checks.date_text(run.start / DAY)} the clock went {effect}.")
        if moments.runs is clocks.UNCHANGED and moments.local.kind == "calendar" and not moments.zoned:
            for hour in clocks.doubled_hours(moments.local.values[self.selection.kept]):
                self.warnings.append(
                    f"the hour from {clock(int(hour % DAY // 60))} on {checks.date_text(hour / DAY)} has twice the "
                    "usual arrivals; if the clock went back then, name the log's zone, as in --time-zone Europe/Paris"
                )
