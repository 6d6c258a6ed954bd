"""Printing: tables for people, JSON and CSV for programs, messages and progress on standard error."""

import csv
import json
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from accumq._files import CsvText, csv_cell
from accumq.model.writing import json_safe
from accumq.reporting.tables import Table, caveats, heading, summary_tables
from accumq.reporting.text import printable


def say(message: str) -> None:
    """A message on standard error."""
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def say_caveats(warnings: Sequence[str]) -> None:
    """For output that has no place for a model's warnings."""
    for line in caveats(warnings):
        say(line)


def print_json(data: Any) -> None:
    print(json.dumps(json_safe(data), indent=2))


def print_csv(rows: Sequence[Mapping[str, Any]]) -> None:
    text, columns = CsvText(), list(dict.fromkeys(key for row in rows for key in row))
    writer = csv.DictWriter(text, columns, lineterminator=CsvText.ROW_END)
    writer.writerow({key: csv_cell(key) for key in columns})
    writer.writerows({key: csv_cell(value) for key, value in row.items()} for row in rows)
    sys.stdout.write(text.getvalue())


def print_tables(lines: Sequence[str], tables: Sequence[Table]) -> None:
    """Lines of text, then tables."""
    from accumq.reporting.terminal import table_texts

    blocks = ["\n".join(map(printable, lines))] if lines else []
    print("\n\n".join([*blocks, *(text for table in tables for text in table_texts(table))]))


def print_summary(summary: dict[str, Any], form: str) -> None:
    """A solution's summary as "table", "json" or "csv"."""
    from accumq.reporting.summary import flat_rows  # it imports Numba, which must wait until Ctrl-C is handled

    if form == "json":
        print_json(summary)
    elif form == "csv":
        print_csv(flat_rows(summary))
        say_caveats(summary.get("warnings", ()))
    else:
        print_tables(heading(summary), summary_tables(summary))


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float, float], None]]:
    """Yield `report(done, total)`, which draws a bar on standard error if that is a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    # The clock shows that a long step is still running.
    columns = *Progress.get_default_columns()[:3], TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=None, visible=False)
        yield lambda done, total: bar.update(task, completed=done, total=total, visible=True)
