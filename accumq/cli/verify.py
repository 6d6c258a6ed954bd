"""`accumq verify`"""

import math
import re
import time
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
    timeout: Annotated[float, typer.Option(metavar="SECONDS", help="The time allowed for each claim.")] = 60,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
) -> None:
    """Check your own formula, or the published ones.

    Give yours with --claim. Otherwise it checks all the papers' formulas, or those with the given ids.
    """
    form, timeout = options.output_format(as_json, as_csv), number(timeout, "--timeout", most=math.inf)
    queue = {"classes": classes, "preemption": preemption, "servers": servers, "urgent": urgent, "driver": driver}
    queue |= {"discretion": discretion, "first_service": first_service}
    if claim is None:
        others = [value for key, value in queue.items() if key != "classes"]
        if any(x is not None for x in (*others, which, quantity, moment, service, assignments, free)) or lst:
            raise ModelError("these options say what a claim is about; add --claim, or leave them out")
        _catalogue(options.listed(targets), classes, timeout, form)
        return
    if len(targets or ()) > 1:
        raise ModelError("a claim is about one discipline or model file; put the claim itself in quotes")
    if not targets and classes is None:
        queue["classes"] = _classes_named(claim, which)
    d = derive.derive_from_options(targets[0] if targets else "accumulating", service, assignments, free, **queue)
    if "=" in claim:
        if quantity or moment or lst:
            raise ModelError(
                "an equation names its own quantities, as in flow_1_2; leave out --quantity, --moment, --lst"
            )
        owner = d if which is None else derive.chosen_class(d, which)
        _claim(claim, [("the equation", owner, owner, None)], timeout, form)
        return
    chosen = derive.chosen_quantities(d, which, quantity)
    order = derive.chosen_order(chosen[0][1], moment, lst)
    titles = [found.text().partition(" = ")[0] if order is None else found.title(order) for _, found in chosen]
    _claim(claim, [(title, *pair, order) for title, pair in zip(titles, chosen, strict=True)], timeout, form)


def _classes_named(claim: str, which: str | None) -> Any:
    """N if the claim has it, and otherwise the highest class that it or --class names."""
    from accumq.symbolic.reading import plain_names

    if re.search(r"\bN\b", claim := plain_names(claim)):
        return "N"
    counts = re.findall(r"\b(?:lambda|b|m|mu|w|rho|sigma|B)_([1-9]\d?)(?!\d)", claim)
    return max(map(int, [*counts, *re.findall(r"^\d\d?$", which or "")]), default=None)


def _claim(claim: str, candidates: list[tuple[str, Any, Any, Any]], timeout: float, form: str) -> None:
    """Check a claim and print the verdict. If no class was named, it holds if it fits any of the candidates.

    Each is a title, a class or the queue, a quantity and its order.
    """
    from accumq.symbolic.verification import verify

    verdicts, deadline = [], time.monotonic() + timeout
    for title, owner, found, order in candidates:
        verdict = verify(claim, found, moment=order, timeout=max(0.0, deadline - time.monotonic()))
        verdicts.append((title, getattr(owner, "class_number", None), verdict))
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


def _listed(classes: Any, separator: str) -> str:
    return "all" if classes == "all" else separator.join(map(str, classes))


def _print(rows: list[dict[str, Any]], form: str) -> None:
    from accumq.symbolic.verdicts import Coverage

    if form == "json":
        print_json(rows)
        return
    flat = []
    for row in rows:
        example, correction = row.pop("counterexample") or {}, row.pop("correction", None) or {}
        row |= {
            "classes": _listed(row["classes"], " "),
            "covered": str(Coverage(**row["covered"])),
            "claimed": example.get("claimed"),
            "actual": example.get("actual"),
        }
        flat.append(row | {"correction": correction.get("formula"), "correction_verdict": correction.get("verdict")})
    print_csv(flat)


def _catalogue(ids: list[str], classes: str | None, timeout: float, form: str) -> None:
    from accumq.papers.findings import CatalogueChecker, selected

    entries, checker, findings = selected(ids), CatalogueChecker(timeout, classes), []
    with progress_bar("Verifying") as progress:
        for done, entry in enumerate(entries):
            progress(done, len(entries))
            findings.append(checker.finding(entry))
    if form != "table":
        _print([finding.to_dict() for finding in findings], form)
        return
    width = max(len(finding.id) for finding in findings)
    for finding in findings:
        print(f"{finding.id:<{width}}  {finding.verdict:<7}  {_listed(finding.classes, ', '):<7}  {finding.about}")
    for finding in findings:
        if not finding or len(findings) == 1:
            print(f"\n{finding}\n  As printed: {finding.formula}")
        if finding.correction is not None:
            print(f"  Corrected:  {finding.correction.formula}")
    counts = Counter(finding.verdict for finding in findings)
    words = ["proved", "checked", "refuted"] + ["undecided"] * bool(counts["undecided"])
    totals = ", ".join(f"{counts[verdict]} {verdict}" for verdict in words)
    if classes is not None:
        totals += f"; {sum(finding.classes == 'all' for finding in findings)} proved for every N"
    print(f"\n{totals}. The third column holds the class counts. The texts were machine transcriptions.")
