"""The names that logs give to each kind of column."""

import re
from collections.abc import Sequence
from functools import lru_cache

from accumq.fitting import names

_WHO = "(customer|patient|call|caller|client|job|ticket|request|visit|queue)?"
_WHEN = "(at|on|time|ts|dt|dttm|datetime|timestamp|dateandtime)?(utc|local)?"
_ARRIVE = "(arrival|arrivals|arrived|arrive|arr)"
_ENTER = "(entry|entered|joined|enqueued|queued|created|received|submitted|registered|registration|checkin|checkedin)"
_SERVICE = "(service|serv|ser|svc|treatment|handle|handling|processing|consultation|consult)"
_LENGTH = "(time|times|duration|dur|length)"
_BEGIN = "(start|started|begin|began)"
_END = "(end|ended|finish|finished|stop|exit|completed|completion|complete|done)"
_URGENCY = "(priority|prio|triage|acuity|ctas|esi|urgency|severity)"
_QUEUE = "(q|queue|queuing|queueing|wait|waiting)"
_ABANDON = "(abandon|abandoned|abandonment|aband|abn)"

#: For each role, patterns for a whole name without its spaces and unit. Earlier ones are the more telling.
_WHOLE_NAMES = {
    "class": (f"{_WHO}(priority)?class(name|id)?", f"{_WHO}{_URGENCY}(level|code|category|class|group|score)?"),
    "category": (f"({_WHO}|service)(category|type|group|tier|segment)",),
    "job class": ("qos(name)?", "queue(name|number|id)?", "partition(name|number|id)?"),
    "arrival": (
        f"{_WHO}{_ARRIVE}{_WHEN}|(time|datetime|t)(of)?{_ARRIVE}",
        f"{_WHO}{_ENTER}{_WHEN}|time(in|{_ENTER})",
        f"{_WHO}(submit|submission){_WHEN}",
        f"{_WHO}(timestamp|datetime|time)",
    ),
    "date": (f"({_ARRIVE}|{_ENTER})(date|day)|dateof{_ARRIVE}", f"{_WHO}date", "day"),
    "queue entry": (f"{_QUEUE}({_BEGIN}|{_ENTER}|enter|join|in){_WHEN}|(entered|joined|enter|join)queue{_WHEN}",),
    "queue exit": (f"{_QUEUE}({_END}|out|left){_WHEN}|(dequeued?|leftqueue){_WHEN}",),
    "service": (f"{_SERVICE}{_LENGTH}?|{_LENGTH}(of|in){_SERVICE}", f"talk{_LENGTH}?"),
    "duration": (f"{_WHO}(duration|dur)",),
    "run time": (f"{_WHO}(elapsed|run|running|execution|exec){_LENGTH}?", "elapsedraw", f"wall(clock)?{_LENGTH}"),
    "start": (f"{_SERVICE}{_BEGIN}{_WHEN}|{_BEGIN}(of)?{_SERVICE}{_WHEN}", f"({_BEGIN}|answered|answer|seen){_WHEN}"),
    "end": (
        f"{_SERVICE}{_END}{_WHEN}|{_END}(of)?{_SERVICE}{_WHEN}",
        f"{_WHO}{_END}{_WHEN}",
        f"(departure|departed|depart){_WHEN}",
    ),
    "wait": (f"{_WHO}({_QUEUE}|waited){_LENGTH}?|{_LENGTH}(in|of)?{_QUEUE}",),
    "outcome": (f"{_WHO}(outcome|disposition)", f"{_WHO}(status|result)"),
    "job id": ("(job|task)(id|idraw|number|no)", "jobname"),
    "processors": (
        "(alloc|allocated|n|num|numberof|numberofallocated)?(cpus|cores|procs|processors|slots)|alloctres|nproc",
        "(req|requested|requestednumberof)(cpus|cores|procs|processors|tres)|(cpus|cores|procs)(req|requested|alloc)",
        "(alloc|allocated|req|n|num)?(nodes|gpus)|(cpu|core|processor|node|gpu)s?(count|num|used)",
    ),
}
#: For each role, words to look for within a longer name. They count only if the column's values suit the role.
_PHRASES = {
    "class": (f"{_URGENCY}|ats|ktas|mts", "qos|(service|traffic|scheduling|user|customer) (class|tier)"),
    "group": ("queue|skill|split|class|category|type|tier|segment",),
    "arrival": (
        f"{_ARRIVE}|presentation|presented|attendance",
        f"{_ENTER}|submit|submission|(check|checked|sign) in|intime|offered|opened|initiation|initiated|creation",
        f"(call|contact|chat|interaction|conversation) {_BEGIN}",
        f"{_QUEUE} {_BEGIN}|enqueue|[a-z]+(arrival|entry)(time)?",
    ),
    "date": (f"({_ARRIVE}|{_ENTER}|submit|visit|call|presentation) date",),
    "queue entry": ("enqueued?|queued|eligible|(q|queue) time",),
    "queue exit": (_ABANDON,),
    "service": (
        f"(handle|handling|handled) {_LENGTH}|aht",
        f"{_SERVICE} ({_LENGTH}|s|secs?|seconds|mins?|minutes|hrs|hours)",
        "talk|talking|billsec",
        f"(agent interaction|conversation) {_LENGTH}|(seen|treatment|provider) to (depart|discharge)[a-z]*",
    ),
    "start": (
        f"({_SERVICE}|talk|exam|agent) {_BEGIN}|{_BEGIN} (of )?{_SERVICE}",
        "seen|answered|answer|connected|connect|pickup|picked up",
        "dr|doctor|physician|provider|clinician|md",
        _BEGIN,
    ),
    "end": (
        f"({_SERVICE}|talk|exam) {_END}|{_END} (of )?{_SERVICE}",
        "depart|departure|departed|outtime|left|time out|(check|checked) ?out",
        f"{_END}|discharged?|disconnect|disconnected|hangup|hang up|closed|resolved",
    ),
    "wait": (
        f"{_QUEUE}|waited|queued",
        "(speed of|time to) answer|asa|answer (time|speed|delay)",
        "(door|arrival|time) to (doctor|dr|provider|physician|seen|treatment|service|start)",
        "delay",
    ),
    "wait to abandon": (_ABANDON,),
    "outcome": ("outcome|disposition|dispo|status|result|state|separation|record type",),
    "left flag": (f"{_ABANDON}|lwbs|dnw|reneged|missed|unanswered|left without|did not wait",),
    "served flag": ("answered|served|handled|seen",),
    "wrap-up": ("wrap|wrapup|acw|after (call|contact)|aftercall|post call",),
    "hold": ("hold|held",),
}
_PLANNED = "expected|estimated|predicted|planned|scheduled|requested|target|due|deadline|limit|max|sla|threshold"
_COUNTED = "age|size|count|number|num|no|id|index|order|position|rate|calls|score|pct|percent"
_NOT_A_MOMENT = (
    f"{_PLANNED}|{_COUNTED}|inter|interarrival[a-z]*|since|between|gap|diff|duration|length|delay|"
    "hour|weekday|week|month|year|birth|updated|modified"
)
_NOT_A_LENGTH = f"{_PLANNED}|{_COUNTED}|(q|queue) (length|len|depth)|{_BEGIN}|{_END}|code|type|level|name|priority|cost"
#: Words that show a longer name to be about something else.
_VETOES = {
    "class": "time|date|datetime|nurse|by|notes?|room|complaint|wait|duration|minutes|mins?",
    "group": "time|date|size|length|position|wait",
    "arrival": f"{_NOT_A_MOMENT}|(?<!time )(at|on|upon) (arrival|entry)|[a-z]+(at|of|since)arrival",
    "queue entry": _NOT_A_MOMENT,
    "queue exit": _NOT_A_MOMENT,
    "start": f"{_NOT_A_MOMENT}|{_QUEUE}|{_END}|triage|hold|wrap|ring|ivr|vru|shift|last",
    "end": f"{_NOT_A_MOMENT}|{_QUEUE}|triage|hold|ring|ivr|vru|shift|ready",
    "service": f"{_NOT_A_LENGTH}|{_QUEUE}|to {_SERVICE}|before|until",
    "wait": f"{_NOT_A_LENGTH}|{_ABANDON}|avg|average|mean|(at|on) arrival",
    "wait to abandon": _NOT_A_LENGTH,
    "served flag": "within|sla|target|first",
    "wrap-up": _NOT_A_LENGTH,
    "hold": f"{_NOT_A_LENGTH}|holds",
}
#: Whole names rank below this, and names that only hold a telling word from it on.
LOOSE = 10
_LONGEST_NAME = 100


@lru_cache(maxsize=2**14)
def rank(role: str, name: str) -> int | None:
    """How well a name suits a role: the lower the better, and None if not at all."""
    if len(name) >= _LONGEST_NAME:
        return None
    stems, phrase = names.stems(name), " ".join(names.words(name))
    for place, pattern in enumerate(_WHOLE_NAMES.get(role, ())):
        if any(re.fullmatch(pattern, stem) for stem in stems):
            return place
    if role in _VETOES and re.search(rf"\b({_VETOES[role]})\b", phrase):
        return None
    patterns = enumerate(_PHRASES.get(role, ()), LOOSE)
    return next((place for place, pattern in patterns if re.search(rf"\b({pattern})\b", phrase)), None)


def is_whole_name(role: str, name: str) -> bool:
    place = rank(role, name)
    return place is not None and place < LOOSE


def header_score(row: Sequence[str], named: Sequence[str]) -> int:
    """How much a row looks like a log's header: the columns that the user named, and the roles that it fills."""
    filled = [cell.strip() for cell in row[:500] if cell.strip()]
    cells = [cell for cell in filled if not cell[0].isdigit()]
    keys = {tuple(names.words(cell)) for cell in row}
    score = 3 * sum(tuple(names.words(name)) in keys for name in named)
    if len(cells) < 2:
        return score
    for role in ("class", "category", "arrival", "date", "service", "duration", "run time", "start", "end", "outcome"):
        # A row of data has words such as "seen" and "discharged" too, but beside numbers.
        score += any(is_whole_name(role, c) or (cells == filled and rank(role, c) is not None) for c in cells)
    return score
