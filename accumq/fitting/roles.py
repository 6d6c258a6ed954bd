"""Which column holds what, by the user's options, the columns' names and their values."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from accumq.errors import ModelError
from accumq.fitting import names, outcomes
from accumq.fitting.sample import ColumnSample
from accumq.fitting.vocabulary import LOOSE, is_whole_name, rank
from accumq.model.fields import shown

#: The roles whose option may add up columns.
_SUMMED = ("service", "wait", "end")
_Test = Callable[[ColumnSample], bool]


@dataclass
class Roles:
    """The positions of a log's columns, by what they hold."""

    columns: dict[str, int] = field(default_factory=dict)
    #: The columns to add to a role's own (1) or take from it (-1).
    terms: dict[str, list[tuple[int, int]]] = field(default_factory=dict)
    #: The other columns that could be the class, the likeliest first.
    other_classes: list[int] = field(default_factory=list)
    #: Whether the customers are a scheduler's jobs.
    of_jobs: bool = False
    #: For a role that may stay empty, why it did although several columns suit it.
    doubts: dict[str, str] = field(default_factory=dict)

    @property
    def taken(self) -> set[int]:
        return {*self.columns.values(), *(position for terms in self.terms.values() for _, position in terms)}


def named_columns(given: Mapping[str, str]) -> list[str]:
    """The names in the user's options, whole and as the terms of sums."""
    return [name for text in given.values() for name in {text, *_split(text)[::2]}]


def _split(text: str) -> list[str]:
    return [part.strip() for part in re.split(r"(\+| - )", text)]


def assign_roles(samples: Sequence[ColumnSample], given: Mapping[str, str], one_class: bool) -> Roles:
    search = _Search(samples, given)
    search.job_columns()
    if not one_class:
        search.class_column()
    search.arrival_columns()
    search.service_columns()
    search.queue_columns()
    search.outcome_column()
    search.own_dates()
    return search.roles


class _Search:
    """Fills the roles that the user left open. A column gets one role at most."""

    def __init__(self, samples: Sequence[ColumnSample], given: Mapping[str, str]) -> None:
        self.samples, self.given, self.roles = samples, given, Roles()
        self.columns = self.roles.columns
        header = [sample.name for sample in samples]
        for role, text in given.items():
            first, *rest = _split(text) if role in _SUMMED and not names.matching(text, header) else [text]
            positions = [names.position(name, header, f"--{role}") for name in (first, *rest[1::2])]
            if len(set(positions)) < len(positions):
                raise ModelError(f"--{role} {shown(text)} names a column twice; name each once")
            self.columns[role] = positions[0]
            self.roles.terms[role] = [(int(f"{sign}1"), i) for sign, i in zip(rest[::2], positions[1:], strict=True)]

    def _ranked(self, role: str, whole: _Test | None, loose: _Test | None) -> list[list[ColumnSample]]:
        """The free columns that suit a role, in groups from the most telling name to the least.

        The values must pass `whole` if the whole name is a known one, and otherwise `loose`. None passes nothing.
        """
        groups: dict[int, list[ColumnSample]] = {}
        for sample in self._free():
            place = rank(role, sample.name)
            if place is not None and (test := whole if place < LOOSE else loose) and test(sample):
                groups.setdefault(place, []).append(sample)
        return [groups[place] for place in sorted(groups)]

    def _free(self) -> list[ColumnSample]:
        # What is subtracted from the service time is often the wait.
        taken = self.roles.taken - {i for terms in self.roles.terms.values() for sign, i in terms if sign < 0}
        return [sample for sample in self.samples if sample.position not in taken]

    def _choose(self, role: str, groups: Sequence[Sequence[ColumnSample]], *, needed: bool = False) -> bool:
        """Give an empty role the best column. A tie is an error if the role is `needed`, and otherwise a doubt."""
        if role not in self.columns and groups:
            best = groups[0]
            if len(best) == 1:
                self.columns[role] = best[0].position
            else:
                rivals = " or ".join(shown(sample.name) for sample in best[:10])
                self.roles.doubts[role] = f"the {role} column could be {rivals}; choose one with --{role}"
                if needed:
                    raise ModelError(self.roles.doubts[role])
        return role in self.columns

    def _missing(self, what: str, advice: str) -> ModelError:
        listing = ", ".join(shown(sample.name) for sample in self.samples[:40] if sample.name)
        return ModelError(f"no column looks like the {what}; {advice}. The columns are {listing}")

    def _follows_arrival(self, sample: ColumnSample) -> bool:
        return sample.follows(self.samples[self.columns["arrival"]])

    def _is_length(self, sample: ColumnSample) -> bool:
        if sample.kind == "clock":
            return not (sample.tells_time and self._follows_arrival(sample))
        return sample.kind in ("number", "duration")

    def job_columns(self) -> None:
        for role in ("job id", "processors"):
            if groups := self._ranked(role, lambda sample: sample.has_digits, None):
                self.columns[role] = groups[0][0].position
        submitted = any(re.search("submi", sample.name, re.IGNORECASE) for sample in self.samples)
        scheduled = any(re.match("qos|partition", sample.name, re.IGNORECASE) for sample in self.samples)
        timed = any(rank("run time", sample.name) is not None for sample in self.samples)
        signs = (submitted, scheduled or timed, "job id" in self.columns, "processors" in self.columns)
        self.roles.of_jobs = sum(signs) >= 2
        if not self.roles.of_jobs:
            self.columns.pop("job id", None)

    def class_column(self) -> None:
        if "class" in self.given:
            return

        def few(sample: ColumnSample) -> bool:
            return sample.kind in ("text", "number", "duration") and sample.has_few_labels

        def plausible(sample: ColumnSample) -> bool:
            return sample.kind not in ("moment", "clock") and (few(sample) or not self.roles.of_jobs)

        groups = self._ranked("class", plausible, None)
        if self.roles.of_jobs:  # a scheduler's "Priority" is a score, and its "Group" is the user's
            groups += self._ranked("job class", lambda _: True, None)
            groups.sort(key=lambda group: 0 not in (rank("class", group[0].name), rank("job class", group[0].name)))
        groups += [_without_twins(group) for group in self._ranked("class", None, few)]
        if not (self.roles.of_jobs and groups):
            groups += self._ranked("category", plausible, None)
        self._choose("class", groups, needed=True)
        if "class" not in self.columns:
            groups += self._ranked("group", None, lambda sample: few(sample) and len(sample.labels) > 1)
        others = dict.fromkeys(sample.position for group in groups for sample in group)
        self.roles.other_classes = [position for position in others if position != self.columns.get("class")]

    def arrival_columns(self) -> None:
        def sure(sample: ColumnSample) -> bool:
            plainly_named = rank("arrival", sample.name) == 0 and sample.is_mostly_distinct
            return sample.tells_time or (plainly_named and sample.kind in ("number", "clock"))

        def more_than_days(sample: ColumnSample) -> bool:
            counts_days = sample.kind == "number" and sample.is_whole and not sample.is_mostly_distinct
            return sample.kind == "moment" or (sample.kind == "number" and not counts_days and sample.tells_time)

        def loosely(sample: ColumnSample) -> bool:
            return more_than_days(sample) if rank("date", sample.name) is not None else sample.tells_time

        def last_resort(sample: ColumnSample) -> bool:
            return sample.kind in ("number", "clock") and sample.is_mostly_distinct

        named, generic = self._ranked("arrival", sure, None), []
        if named and rank("arrival", named[-1][0].name) == rank("arrival", "timestamp"):
            generic = [named.pop()]
        # "arrival_date" with a time of day in it says more than "timestamp" does.
        dated = self._ranked("date", lambda sample: rank("date", sample.name) == 0 and more_than_days(sample), None)
        groups = named + dated + generic
        groups += self._ranked("arrival", None, lambda sample: sample.kind != "number" and loosely(sample))
        groups += self._ranked("date", lambda sample: sample.kind == "moment", None)
        groups += self._ranked("arrival", None, loosely)
        groups += self._ranked("arrival", lambda sample: sample.has_digits, None) or self._start_as_arrival()
        self._choose("arrival", groups + self._ranked("arrival", None, last_resort), needed=True)
        self._choose("date", self._ranked("date", lambda sample: sample.has_digits, lambda s: s.kind == "date"))
        if "arrival" not in self.columns and "date" in self.columns:
            self.columns["arrival"] = self.columns.pop("date")
        if "arrival" not in self.columns:
            from_sacct = any(sample.name == "JobID" for sample in self.samples)
            advice = "add Submit to sacct's --format" if from_sacct else "name it with --arrival"
            raise self._missing("arrival time", advice)

    def _start_as_arrival(self) -> list[list[ColumnSample]]:
        """A "start" is the arrival if the log has a later moment at which the call was answered, or a talk time."""
        moments = [sample for sample in self._free() if sample.tells_time and rank("start", sample.name) is not None]
        starts = [sample for sample in moments if "start" in names.words(sample.name)]
        answers = [sample for sample in moments if sample not in starts]
        of_calls = any("talk" in names.words(sample.name) for sample in self._free() if sample not in moments)
        if of_calls and len(starts) == 1 and rank("start", starts[0].name) != rank("start", "service start"):
            return [starts]
        return [[start] for start in starts if any(answer.follows(start) for answer in answers)]

    def service_columns(self) -> None:
        def timed(sample: ColumnSample) -> bool:
            return sample.has_digits and sample.kind != "moment"

        def ends(loose: _Test | None, needed: bool) -> bool:
            for role in ("start", "end"):
                self._choose(role, self._ranked(role, self._can_be_an_end, loose), needed=needed)
            return {"start", "end"} <= self.columns.keys()

        by_ends = bool({"start", "end"} & self.given.keys())
        if not by_ends:
            self._choose("service", self._ranked("service", timed, None), needed=True)
            if self.roles.of_jobs:  # unlike the two ends, a run time is not upset by a suspension or a clock change
                self._choose_total(self._ranked("run time", timed, None))
        if not ends(None, needed="service" not in self.columns) and not by_ends:
            self._choose("service", self._ranked("service", None, self._is_length), needed=True)
            self._choose_total(self._ranked("duration", timed, None) + self._ranked("run time", self._is_length, None))
        if not ends(self._follows_arrival, needed="service" not in self.columns) and "service" not in self.columns:
            raise self._missing("service time", "name it with --service, or give --start and --end")
        for role in ("wrap-up", "hold"):
            if groups := self._ranked(role, None, self._is_length):
                self.columns[role] = groups[0][0].position

    def _choose_total(self, groups: Sequence[Sequence[ColumnSample]]) -> None:
        """Take for the service time a column whose name leaves open whether it includes the wait."""
        if "service" not in self.columns and self._choose("service", groups, needed=True):
            self.columns["duration"] = self.columns["service"]

    def _can_be_an_end(self, sample: ColumnSample) -> bool:
        """An "answer time" may be how long the answer took, and "answered" a yes or no."""
        if not sample.has_digits or sample.kind == "duration":
            return False
        return "answer" not in sample.name.lower() or sample.kind == "empty" or self._follows_arrival(sample)

    def queue_columns(self) -> None:
        def is_wait(sample: ColumnSample) -> bool:
            # A bare "queue" of a few whole numbers is the queue's number or its length.
            says_time = sample.unit or re.search("time|dur|wait|delay|speed|asa", sample.name, re.IGNORECASE)
            return self._is_length(sample) and bool(says_time or sample.kind != "number" or not sample.is_whole)

        def is_moment(sample: ColumnSample) -> bool:
            return sample.tells_time and self._follows_arrival(sample)

        if "arrival" not in self.given:
            self._choose("queue entry", self._ranked("queue entry", self._follows_arrival, is_moment))
        self._choose("queue exit", self._ranked("queue exit", self._follows_arrival, is_moment))
        self._choose("wait", self._ranked("wait", is_wait, is_wait))
        self._choose("wait to abandon", self._ranked("wait to abandon", None, is_wait))

    def outcome_column(self) -> None:
        """The column that most often says that a customer left, or else one that is named as an outcome."""

        def leavers(sample: ColumnSample) -> int:
            says = outcomes.says_left if is_whole_name("outcome", sample.name) else outcomes.plainly_says_left
            if rank("outcome", sample.name) is None:
                says = outcomes.is_only_of_leaving
                if not sample.has_few_labels:
                    return 0
            return sum(count for label, count in sample.labels.items() if says(label))

        def is_flag(sample: ColumnSample) -> bool:
            return bool(sample.labels) and sample.labels.keys() <= outcomes.YES | outcomes.NO

        def has_outcomes(sample: ColumnSample) -> bool:
            known = sum(count for label, count in sample.labels.items() if outcomes.is_known(label))
            return 2 * known > len(sample.filled)

        telling = sorted(filter(leavers, self._free()), key=lambda s: (rank("outcome", s.name) is None, -leavers(s)))
        groups = [[sample] for sample in telling]
        groups += self._ranked("left flag", None, is_flag) + self._ranked("served flag", None, is_flag)
        self._choose("outcome", groups + self._ranked("outcome", lambda _: True, has_outcomes))

    def own_dates(self) -> None:
        """A column such as "start_date" goes with "start_time"."""
        for role in ("arrival", "queue entry", "queue exit", "start", "end"):
            if role in self.columns:
                twin = "".join(names.words(self.samples[self.columns[role]].name)).removesuffix("time") + "date"
                for sample in self.samples:
                    if "".join(names.words(sample.name)) == twin:
                        self.columns.setdefault("date" if role == "arrival" else f"{role} date", sample.position)


def _without_twins(group: Sequence[ColumnSample]) -> list[ColumnSample]:
    """A code and its description divide the rows in the same way, so either will do."""
    first, *others = group

    def is_twin(other: ColumnSample) -> bool:
        return len(set(first.cells)) == len(set(other.cells)) == len(set(zip(first.cells, other.cells, strict=True)))

    return [first, *(other for other in others if not is_twin(other))]
