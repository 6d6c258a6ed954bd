"""`accumq verify`"""

import math
import re
from collections import Counter
from typing import Annotated, Any

import typer

from accumq.cli import derive, options
from accumq.cli.output import print_csv, print_json, progress_bar
from accumq.errors import ModelError
from accumq.model.fields import number
from accumq.reporting.text import printable

REFUTED = 1


def command(
    targets: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[DISCIPLINE | IDS]",
            help="With --claim, a discipline or a model file; otherwise ids such as thesis-3.13.",
        ),
    ] = None,
    claim: Annotated[str | None, typer.Option(metavar="FORMULA", help="A formula of your own.")] = None,
    classes: derive.Classes = None,
    which: derive.Class = None,
    quantity: derive.Quantity = None,
    moment: derive.Moment = None,
    lst: derive.Lst = False,
    preemption: derive.Preemption = None,
    servers: derive.Servers = None,
    urgent: derive.Urgent = None,
    discretion: derive.Discretion = None,
    driver: derive.Driver = None,
    service: derive.Service = None,
    first_service: derive.FirstService = None,
    assignments: derive.Set = None,
    free: derive.Free = None,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", help="The time allowed for each proof.")] = 60,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
) -> None:
    """Check a formula of your own with --claim, or else the papers' formulas: all, or those with the given ids."""
    form, timeout = options.output_format(as_json, as_csv), number(timeout, "--timeout", most=math.inf)
    queue = {"classes": classes, "preemption": preemption, "servers": servers, "urgent": urgent, "driver": driver}
    queue |= {"discretion": discretion, "first_service": first_service}
    if claim is None:
        if any(x is not None for x in (*queue.values(), which, quantity, moment, service, assignments, free)) or lst:
            raise ModelError("these options say what a claim is about; add --claim, or leave them out")
        _catalogue(options.listed(targets), timeout, form)
        return
    if len(targets or ()) > 1:
        raise ModelError("a claim is about one discipline or model file; put the claim itself in quotes")
    if not targets and classes is None:
        counts = re.findall(r"\b(?:lambda|b|m|rho|sigma|B)_([1-9]\d?)(?!\d)", claim)
        queue["classes"] = max(map(int, [*counts, *re.findall(r"^\d\d?$", which or "")]), default=None)
    d = derive.derive_from_options(targets[0] if targets else "accumulating", service, assignments, free, **queue)
    _claim(claim, derive.chosen_formulas(d, which, quantity, moment, lst), timeout, form)


def _claim(claim: str, candidates: list[Any], timeout: float, form: str) -> None:
    """Check a claim and print the verdict. If no class was named, it holds if it fits any of the candidates."""
    from accumq.symbolic.verification import verify

    verdicts = []
    for candidate in candidates:
        verdicts.append(
            (candidate._title[0], candidate._subject.row or None, verify(claim, candidate, timeout=timeout))
        )
        if verdicts[-1][2]:
            verdicts = verdicts[-1:]
            break
    rows = [{"id": "claim", **verdict.to_dict(), "about": about, "class": row} for about, row, verdict in verdicts]
    if form == "table":
        print("\n".join(printable(f"{about}: {verdict}") for about, _, verdict in verdicts))
    else:
        _print(rows, form)
    if not verdicts[0][2]:
        raise typer.Exit(REFUTED)


def _print(rows: list[dict[str, Any]], form: str) -> None:
    if form == "json":
        print_json(rows)
        return
    flat = []
    for row in rows:
        example, correction = row.pop("counterexample") or {}, row.pop("correction", None) or {}
        row |= {
            "classes": " ".join(map(str, row["classes"])),
            "claimed": example.get("claimed"),
            "actual": example.get("actual"),
        }
        flat.append(row | {"correction": correction.get("formula"), "correction_verdict": correction.get("verdict")})
    print_csv(flat)


def _catalogue(ids: list[str], timeout: float, form: str) -> None:
    from accumq.papers.findings import CatalogueChecker, selected

    entries, checker, findings = selected(ids), CatalogueChecker(timeout), []
    with progress_bar("Verifying") as progress:
        for done, entry in enumerate(entries):
            progress(done, len(entries))
            findings.append(checker.finding(entry))
    if form != "table":
        _print([finding.to_dict() for finding in findings], form)
        return
    width = max(len(finding.id) for finding in findings)
    for finding in findings:
        classes = ", ".join(map(str, finding.classes))
        print(f"{finding.id:<{width}}  {finding.verdict:<7}  {classes:<7}  {finding.about}")
    for finding in findings:
        if not finding or len(findings) == 1:
            print(f"\n{finding}\n  As printed: {finding.formula}")
        if finding.correction is not None:
            print(f"  Corrected:  {finding.correction.formula}")
    counts = Counter(finding.verdict for finding in findings)
    totals = ", ".join(f"{counts[verdict]} {verdict}" for verdict in ("proved", "checked", "refuted"))
    print(f"\n{totals}. The third column holds the class counts. The texts were machine transcriptions.")
