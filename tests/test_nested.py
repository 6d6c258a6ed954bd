"""The thesis's nested recursions equal the flat forms."""

import copy
import dataclasses

import pytest

from accumq.derivations.language import Result
from accumq.papers.catalogue import CATALOGUE, recursions
from accumq.papers.catalogue.entries import cases
from accumq.papers.findings import CatalogueChecker
from accumq.papers.nested import mixed as nested_mixed
from accumq.papers.nested import preemptive as nested_preemptive
from accumq.papers.nested import recursion as nested


@pytest.fixture(scope="module")
def checker():
    return CatalogueChecker(timeout=600)


@pytest.mark.parametrize("entry", recursions.ENTRIES, ids=lambda entry: entry.id)
def test_they_agree(checker, entry):
    verdict = checker.verdict(entry)
    assert (verdict.verdict, verdict.classes) == (("checked", (2, 3, 4)) if entry.points else ("proved", (2, 3)))


@pytest.mark.parametrize(
    ("module", "rule", "name"),
    [(nested_preemptive, "resume", name) for name in nested_preemptive.recursion("resume")]
    + [(nested_mixed, "proportion", name) for name in nested_mixed.recursion("proportion") if name != "R"],
    ids=lambda value: getattr(value, "__name__", value),
)
def test_every_equation_counts(monkeypatch, module, rule, name):
    """With one equation off by 1e-35, the wait no longer agrees."""
    derivations = dict(nested._derivations(module.recursion, rule))
    derivations[name] = changed = copy.copy(derivations[name])
    *before, last = changed.statements
    changed.statements = [*before, Result(last.name, last.row, last.value + (last.value + last.value**2) / 10**35)]
    monkeypatch.setattr(nested, "_derivations", lambda *_: derivations)
    if module is nested_mixed:
        entry = dataclasses.replace(CATALOGUE["thesis-4.14-transform"], cases=cases("mixed", 3, urgent=1))
    else:
        entry = dataclasses.replace(
            CATALOGUE["thesis-3.48-transform-resume"], cases=cases("accumulating", 2, preemption=rule)
        )
    assert CatalogueChecker(timeout=600).verdict(entry).verdict == "refuted"
