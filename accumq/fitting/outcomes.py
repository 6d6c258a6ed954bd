"""Whether each customer was served or left, by the words of an outcome column and by the service time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from accumq._arrays import Flags
from accumq.errors import ModelError
from accumq.fitting import names
from accumq.fitting.durations import Durations
from accumq.fitting.moments import Moments
from accumq.fitting.table import Column
from accumq.fitting.vocabulary import is_whole_name, rank
from accumq.model.fields import shown, suggestion

YES, NO = {"1", "y", "yes", "t", "true", "x"}, {"0", "n", "no", "f", "false"}
_GAVE_UP = re.compile(
    r"(?<!not )(?<!non )\b(abandon[a-z]*|aband|reneged?|bau?lk(ed)?|lwbs|lwot|lbtc?|dnw|(did not|didn.?t) wait|gave up|"
    r"walk(ed)? ?out|unserved|not (served|seen|answered)|unanswered|no ?show|exitwith(timeout|key)|"
    r"left (\w+ ){0,2}(without|before|prior to) (?!.*(complet|finish|discharge|advice|instruction|paperwork|sign)))"
)
#: These also describe how a served call or visit ended.
_WENT = re.compile(r"((caller|customer) )?(hang|hang ?up|hung ?up)( in queue)?|left")
_SERVED = re.compile(
    r"(?<!not )(?<!no )\b(served|service|answered|agent|handled|connected|seen|treated|discharged?|admitted|"
    r"complete(d|agent|caller)?|finished|done|success(ful)?)\b"
)
#: These mean that the customer left only if there is no service time.
_UNSERVED = re.compile(r"\b(cancell?ed|missed|lost|dropped|no answer|voicemail|busy|deadline|revoked|ca)\b")
_WAITING, _RUNNING = re.compile(r"pending|pd|queued|requeued|held"), re.compile(r"running|r|suspended|s")
_JOB_ENDS = re.compile(r"failed|timeout|out of (me.*)|node fail|preempted")
#: The Standard Workload Format's status of a cancelled job.
_SWF_CANCELLED = "5"


def _phrase(label: str) -> str:
    return re.sub(r"[_\-]", " ", label)


def plainly_says_left(label: str) -> bool:
    return bool(_GAVE_UP.search(_phrase(label)))


def is_only_of_leaving(label: str) -> bool:
    """True of "abandoned" and "left without being seen", and not of "abandoned vehicle"."""
    found = _GAVE_UP.match(_phrase(label))
    return bool(found and (found.end() == len(label) or " " in found[0]))


def says_left(label: str) -> bool:
    return plainly_says_left(label) or bool(_WENT.fullmatch(_phrase(label)))


def is_known(label: str) -> bool:
    patterns = (_SERVED, _UNSERVED, _JOB_ENDS)
    phrase = _phrase(label)
    unfinished = len(phrase) > 2 and (_WAITING.fullmatch(phrase) or _RUNNING.fullmatch(phrase))
    return says_left(label) or bool(unfinished) or any(pattern.search(phrase) for pattern in patterns)


@dataclass(frozen=True)
class Outcomes:
    """What became of each row's customer. One who neither was served nor left was still waiting."""

    served: Flags
    left: Flags
    #: Those who left by the outcome column, whatever their service time.
    said_left: Flags
    #: Those whose outcome, such as "cancelled", means that they left if they have no service time.
    cancelled: Flags
    #: Those whose service took less time than the log can show.
    instant: Flags
    #: The jobs that were still waiting or running when the log was written.
    unfinished: Flags


def read_outcomes(
    column: Column | None,
    services: Durations,
    moments: Moments,
    *,
    of_jobs: bool,
    chosen: bool,
    left_values: Sequence[str],
    warnings: list[str],
) -> Outcomes:
    """A `chosen` column is one that the user named."""
    none = np.zeros(len(services.values), bool)
    said_left = said_served = cancelled = waiting = running = none
    if column is not None:
        said_left, said_served = _said(column, services, chosen, left_values, warnings)
        cancelled = column.where(
            lambda label: (of_jobs and label == _SWF_CANCELLED) or _UNSERVED.search(_phrase(label))
        )
        waiting, running = column.where(_WAITING.fullmatch), column.where(_RUNNING.fullmatch)
    elif left_values:
        raise ModelError("--left needs a column of outcomes; name it with --outcome")
    started, ended = moments.happened("start"), moments.happened("end")
    if not of_jobs:
        waiting = running = none
    elif column is None and started is not None and ended is not None:
        waiting, running = ~started & ~ended, started & ~ended
    if of_jobs:
        said_served = (~services.missing if started is None else started) & ~cancelled | said_served
    untimed = (services.values == 0) & ~running
    instant = untimed & ~services.missing & said_served & ~said_left & ~waiting & (started is None or started)
    # Outside job logs, a rare zero for someone who was served is more likely a fault than a service.
    instant &= of_jobs or 100 * instant.sum() >= len(instant)
    without_end = services.missing & (started is not None and started) & ~cancelled
    served = ~said_left & ~waiting & (~untimed | said_served | without_end)
    return Outcomes(served, ~served & ~waiting, said_left, cancelled, instant, waiting | running)


def _said(
    column: Column, services: Durations, chosen: bool, left_values: Sequence[str], warnings: list[str]
) -> tuple[Flags, Flags]:
    """The rows whose outcome says that the customer left, and those whose outcome says served."""
    labels = set(map(names.folded, column.cells))
    if left_values:
        wanted = set(map(names.folded, left_values))
        for label in sorted(wanted - labels):
            known = suggestion(label, map(names.tidy, column.cells[:1000]))
            raise ModelError(f"--left: {column.title} never holds {shown(label)}; {known}")
        left = column.where(wanted.__contains__)
        return left, np.zeros_like(left)
    if labels - {""} <= YES | NO:
        yes, no = column.where(YES.__contains__), column.where(NO.__contains__)
        if rank("left flag", column.name) is not None:
            return yes, no
        if rank("served flag", column.name) is not None:
            return no, yes
    left, went = column.where(plainly_says_left), column.where(lambda label: _WENT.fullmatch(_phrase(label)))
    if chosen or is_whole_name("outcome", column.name) or 2 * (services.values[went] > 0).sum() < went.sum():
        left = left | went
    if chosen and not left.any() and services.values.all() and len(labels) > 1:
        unknown = sorted(label for label in labels - {""} if not is_known(label))
        doubt = (
            f"{column.title} holds {', '.join(map(shown, unknown[:10]))}, and every row has a service time; "
            "name the outcomes of those who left with --left"
        )
        if len(unknown) == len(labels - {""}):
            raise ModelError(doubt)
        warnings += [doubt] if unknown else []
    served = column.where(lambda label: _SERVED.search(_phrase(label)) and not _UNSERVED.search(_phrase(label)))
    return left, served & ~left
