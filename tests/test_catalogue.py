"""The papers' formulas: their verdicts, and that a changed formula does not keep its verdict."""

import dataclasses
import json
import re
from pathlib import Path

import pytest
import sympy as sp
from sympy.core.function import AppliedUndef

import accumq as aq
from accumq.papers.catalogue import CATALOGUE, recursions
from accumq.papers.catalogue.entries import ABBREVIATIONS
from accumq.papers.findings import CatalogueChecker

#: Found by reading the papers, before any was verified.
MISPRINTS = {
    *(
        f"thesis-{n}"
        for n in ("2.60", "3.13", "3.14", "3.17", "3.18", "3.84", "3.85", "3.100", "3.103", "3.122", "3.124", "3.126")
    ),
    "first-passage-kendall",
    *(f"levy-{name}" for name in ("order", "ETn", "ETn-classes")),
    *(f"lattice-paths-{name}" for name in ("rho", "8", "density", "density-n")),
    *(f"local-time-example-{name}" for name in ("1", "3", "3-rate")),
}
#: test_nested.py has the others.
ENTRIES = [entry for entry in CATALOGUE.values() if entry not in recursions.ENTRIES]


@pytest.fixture(scope="module")
def checker():
    """With the fewest points that reach both ends of every range. benchmarks/symbolic.py takes them all."""
    return CatalogueChecker(timeout=600, points=10)


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.id)
def test_verdict(checker, entry):
    finding = checker.finding(entry)
    assert (finding.verdict == "refuted") == (entry.id in MISPRINTS)
    if entry.id in MISPRINTS:
        assert finding.counterexample.claimed != finding.counterexample.actual and finding.note
        finding = finding.correction
    # Only a transform, or the one formula with cube roots, may stop short of a proof.
    algebraic = not re.search("LST|Density", finding.formula) and entry.id != "local-time-example-3-rate"
    assert finding.verdict in (["proved"] if algebraic else ["proved", "checked"])


def parts(expression):
    return list(sp.preorder_traversal(expression))


def with_a_sign_changed(formula):
    total = next(
        (part for part in parts(formula) if part.is_Add and not part.is_integer and not part.has(sp.Symbol("urgent"))),
        None,
    )
    return -formula if total is None else formula.xreplace({total: total - 2 * total.args[-1]})


def with_a_factor(formula):
    term = formula.args[-1] if formula.is_Add else formula
    return formula + term / 1000


def with_an_index_moved(formula):
    """The first index of a class, or with one class the order of a moment, or else one parameter for another."""
    one_class = not any(symbol.is_integer for symbol in formula.free_symbols)
    for part in parts(formula):
        if isinstance(part, AppliedUndef) and part.name == "E" and (one_class or part.args[1].is_Symbol):
            return formula.xreplace({part: part.func(part.args[0], part.args[1] + 1)})
    for index in sorted((symbol for symbol in formula.free_symbols if symbol.is_integer), key=str):
        return formula.subs(index, index - 1)
    for part in parts(formula):
        if part.is_Symbol and part.name in ABBREVIATIONS:
            return with_an_index_moved(formula.xreplace({part: ABBREVIATIONS[part.name][1]}))
    first, *others = sorted(formula.free_symbols - {sp.Symbol("lambda"), sp.Symbol("b")}, key=str)
    return formula.xreplace({first: others[0] if others else first**2})


@pytest.mark.parametrize("entry", CATALOGUE.values(), ids=lambda entry: entry.id)
def test_a_perturbed_formula_is_refuted(checker, entry):
    """It covers the checked formulas and the corrections too."""
    left, right = entry.correction or (entry.left, entry.right)
    for perturb in (with_a_sign_changed, with_an_index_moved, with_a_factor):
        changed = perturb(right)
        assert changed != right
        verdict = checker.verdict(dataclasses.replace(entry, left=left, right=changed))
        assert verdict.verdict == "refuted", (perturb.__name__, changed)
        if verdict.counterexample.claimed is sp.nan and any(low != high for _, low, high in entry.over):
            # The index left its range. The formula must be false within it too.
            moved = min((index for index, _, _ in entry.over if right.has(index)), key=str)
            over = tuple((index, low + 1 if index == moved else low, high) for index, low, high in entry.over)
            assert not checker.verdict(dataclasses.replace(entry, left=left, right=changed, over=over)), changed


def test_the_catalogue_is_whole():
    assert len(CATALOGUE) >= 60 and len(CATALOGUE) == len(ENTRIES) + len(recursions.ENTRIES)
    assert {entry.id for entry in CATALOGUE.values() if entry.correction} == MISPRINTS


def test_the_manual_lists_every_misprint():
    page = (Path(__file__).parent.parent / "docs" / "misprints.md").read_text()
    assert set(re.findall(r"^\| `([^`]+)`", page, re.MULTILINE)) == MISPRINTS
    assert "machine transcriptions" in page


def test_by_id():
    finding = aq.verify("thesis-3.13")
    assert (finding.verdict, finding.correction.verdict, finding.correction.classes) == ("refuted", "proved", (2, 3))


def test_command(cli):
    code, out, _ = cli("verify", "thesis-1", "thesis-2.60", "--json")
    rows = {row["id"]: row for row in json.loads(out)}
    assert code == 0 and len(rows) == 14 and rows["thesis-1.12"]["verdict"] == "proved"
    assert (rows["thesis-2.60"]["verdict"], rows["thesis-2.60"]["correction"]["verdict"]) == ("refuted", "proved")
    out = cli("verify", "thesis-3.18").out
    assert "is refuted for 2 classes: claimed" in out and "Corrected, it is proved" in out
    assert cli("verify", "levy-6", "--csv").out.splitlines()[1].startswith("levy-6,proved,2,")
