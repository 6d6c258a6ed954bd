"""Rows of text from the two formats of job logs that have no separator: SWF traces, and sacct's aligned columns."""

import re
import zoneinfo
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from accumq.fitting.table import HEADER_ROWS, Sheet

Lines = Callable[[], Iterator[str]]

#: The fields of the Standard Workload Format.
_SWF_FIELDS = (
    "job number", "submit time", "wait time", "run time", "allocated processors", "average cpu time", "used memory",
    "requested processors", "requested time", "requested memory", "status", "user id", "group id", "executable number",
    "queue number", "partition number", "preceding job number", "think time",
)  # fmt: skip
_SWF_JOB = re.compile(rf"\d+(\s+-?[\d.]+){{{len(_SWF_FIELDS) - 1},}}")
_MOST_COMMENTS = 10_000


def swf_sheet(lines: Lines) -> Sheet | None:
    """The text as a trace in the Standard Workload Format, if it is one."""
    comments, line = [], ""
    for line in map(str.strip, islice(lines(), _MOST_COMMENTS)):
        if line and not line.startswith(";"):
            break
        comments.append(line)
    if not _SWF_JOB.fullmatch(line):
        return None
    facts = dict(re.findall(r"(?m)^;\s*(\w+):[ \t]*(\S+)", "\n".join(comments)))
    began = int(start) if re.fullmatch(r"\d{9,10}", start := facts.get("UnixStartTime", "")) else 0
    zone = facts.get("TimeZoneString") if began else None

    def rows() -> Iterator[Sequence[str]]:
        for line in lines():
            cells = ["" if cell in ("-1", "-1.00") else cell for cell in line.partition(";")[0].split()]
            if began and len(cells) > 1 and re.fullmatch(r"\d+\.?\d*", cells[1]):
                cells[1] = str(began + float(cells[1]))
            yield cells[: len(_SWF_FIELDS)]

    header = {name: "seconds" if name.endswith("time") else None for name in _SWF_FIELDS}
    return Sheet(rows, header=header, time_zone=zone if zone in zoneinfo.available_timezones() else None)


def aligned_sheet(lines: Lines) -> Sheet | None:
    """The text as columns of fixed width, if a line of dashes under the header marks them."""
    rule = next((line for line in islice(lines(), HEADER_ROWS) if re.fullmatch(r" *-+( +-+)+\s*", line)), None)
    if rule is None:
        return None
    spans = [slice(*dashes.span()) for dashes in re.finditer("-+", rule)]

    def rows() -> Iterator[Sequence[str]]:
        return ([line[span].strip() for span in spans] if line.strip("- \r\n") else [] for line in lines())

    return Sheet(rows)
