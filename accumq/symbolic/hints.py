"""Likely causes of a refutation. Each is put to the test before it is named."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from accumq.derivations.nodes import Expr
from accumq.errors import ModelError
from accumq.symbolic.claims import index_in
from accumq.symbolic.deadline import TooLong
from accumq.symbolic.points import Point
from accumq.symbolic.runs import Runs
from accumq.symbolic.statements import Statement
from accumq.symbolic.trials import Trial
from accumq.symbolic.verdicts import Counterexample

_ROUNDING = (
    "The two sides differ only by about a float's rounding. A float counts as the decimal that it prints as, so give "
    "exact values such as 1/3, or leave the parameter free"
)
_SIGMA = (
    "It agrees if sigma_k means rho_1 + ... + rho_k, as in the textbooks. Here sigma_k is the load that overtakes "
    "class k, which under static priority is one index off: write sigma_{k+1}, or sum(rho_j, j, 1, k)"
)


def _differences(statement: Statement, cases: Sequence[Runs]) -> list[Counterexample]:
    trials = [Trial(statement.question, runs) for runs in cases]
    return [found for trial in trials for seed in range(3) if (found := trial.refutation_at(Point(seed)))]


def _is_rounding(example: Counterexample) -> bool:
    if not (example.claimed.is_finite and example.actual.is_finite):
        return False
    return bool(1e-20 < abs(example.claimed - example.actual) / (abs(example.actual) or 1) < 1e-12)


def _with_textbook_sigma(formula: Expr) -> Expr:
    changes, index = {}, sp.Symbol("upto")
    for symbol in formula.atoms(sp.Symbol):
        if found := re.fullmatch(r"sigma_(\d+|([A-Za-z]+?)((plus|minus)\d+)?)", symbol.name):
            last = index_in(found[1], {found[2]: sp.Symbol(found[2])}) if found[2] else int(found[1])
            changes[symbol] = sp.Sum(sp.Symbol("rho_upto"), (index, 1, last))
    return formula.xreplace(changes)


def hint(statement: Statement, example: Counterexample, cases: Sequence[Runs]) -> str:
    with suppress(TooLong, ModelError):
        if _is_rounding(example) and all(map(_is_rounding, _differences(statement, cases))):
            return _ROUNDING
        claimed, *actual = map(_with_textbook_sigma, statement.formulas)
        if [claimed, *actual] != statement.formulas:
            # An expression that derive handed out has this library's sigma.
            rewritten = actual[0] if actual and statement.origin is None else statement.actual
            if not _differences(replace(statement, claimed=claimed, actual=rewritten), cases):
                return _SIGMA
    return ""
