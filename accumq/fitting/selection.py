"""Which rows are in use, and why the others are not."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from accumq._arrays import Flags
from accumq.errors import ModelError
from accumq.fitting import names
from accumq.fitting.filters import Condition
from accumq.fitting.table import Column, LogTable
from accumq.model.fields import shown

OVERLONG = "with more cells than the header"
STEPS = "that are steps of a job"
UNSERVED = "unserved, or with a service time of 0 or none"
NEVER_QUEUED = "who left with no wait, and so never queued"
UNREADABLE = "with no readable service time"
NEGATIVE = "with a negative service time"


def not_matching(condition: Condition) -> str:
    return f"not matching {condition}"


@dataclass
class RowSelection:
    """Which rows are still in use. A dropped row is counted once, under the first reason that applies."""

    table: LogTable
    kept: Flags = field(init=False)
    #: The rows dropped for each reason.
    rows: dict[str, Flags] = field(default_factory=dict)
    #: For the reasons that are faults in the log, the first row with each.
    examples: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.kept = np.ones(len(self.table.row_numbers), bool)

    @property
    def dropped(self) -> dict[str, int]:
        return {reason: int(rows.sum()) for reason, rows in self.rows.items()}

    @property
    def faulty(self) -> int:
        return sum(self.dropped[reason] for reason in self.examples)

    def drop(self, rows: Flags, reason: str, *, fault: Sequence[Column] | None = None) -> None:
        rows = rows & self.kept
        if not rows.any():
            return
        self.kept = self.kept & ~rows
        self.rows[reason] = rows
        if fault is not None:
            first = int(rows.argmax())
            cells = [f"{shown(names.tidy(c.cells[c.codes[first]]))} in {c.title}" for c in fault]
            self.examples[reason] = ": ".join(filter(None, [f"row {self.table.row_numbers[first]}", ", ".join(cells)]))
        if not self.kept.any():
            raise ModelError(f"no rows are left to fit: {'; '.join(map(self.describe, self.dropped))}")

    def describe(self, reason: str) -> str:
        example = f" (first at {self.examples[reason]})" if reason in self.examples else ""
        return f"{self.dropped[reason]:,} {reason}{example}"

    def refuse_if_mostly_faulty(self) -> None:
        if self.faulty > self.kept.sum():
            faults = "; ".join(map(self.describe, self.examples))
            raise ModelError(
                f"most rows cannot be used: {faults}. Mend them, name other columns, or skip them with --where"
            )
