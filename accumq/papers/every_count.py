"""The catalogue's entries for every number of classes, where the prover has the notation for them."""

from contextlib import suppress
from dataclasses import replace

import sympy as sp
from sympy.core.function import AppliedUndef

from accumq.derivations.language import sum_parts
from accumq.derivations.nodes import Expr
from accumq.errors import NotExactError
from accumq.papers.catalogue.entries import ABBREVIATIONS, Case, Entry
from accumq.papers.notation import CLASS_VARIABLES
from accumq.symbolic.algebras import Unprovable
from accumq.symbolic.deadline import TooLong, until
from accumq.symbolic.every_count.induction import Prover
from accumq.symbolic.every_count.queue import EveryCount
from accumq.symbolic.setups import checked_setup
from accumq.symbolic.subjects import EVERY_COUNT
from accumq.symbolic.verdicts import Verdict

_MOMENTS = CLASS_VARIABLES | {"X": "m"}


def is_for_general_count(entry: Entry) -> bool:
    """An entry is checked for several class counts just if its paper states it for any."""
    return len({dict(options).get("classes") for _, options in entry.cases}) > 1


def _translated(node: Expr, bound: dict[Expr, Expr]) -> Expr:
    """The formula in the prover's notation, with the paper's abbreviations written out."""
    if node in bound:
        return bound[node]
    if isinstance(node, sp.Sum):
        (term, index, *limits), fresh = sum_parts(node), sp.Dummy("j")
        return sp.Sum(_translated(term, bound | {index: fresh}), (fresh, *(_translated(x, bound) for x in limits)))
    if isinstance(node, sp.Indexed):
        return node.base[_translated(node.indices[0], bound)]
    if not (node.is_Symbol or isinstance(node, AppliedUndef)):
        return node.func(*(_translated(part, bound) for part in node.args)) if node.args else node
    if node.name == "E" and getattr(variable := node.args[0], "name", "") in _MOMENTS and len(variable.args) == 1:
        return sp.IndexedBase(_MOMENTS[variable.name])[_translated(variable.args[0], bound), node.args[1]]
    if node.name in ABBREVIATIONS and not ABBREVIATIONS[node.name][1].has(sp.Piecewise):
        names, body = ABBREVIATIONS[node.name]
        return _translated(
            body, bound | {name: _translated(x, bound) for name, x in zip(names, node.args, strict=True)}
        )
    if node.name == "N":
        return sp.Symbol("N")
    raise Unprovable


def _closes(entry: Entry, case: Case) -> bool:
    with suppress(NotExactError, Unprovable, TooLong):
        options = dict(case[1])
        free = options.pop("free", ())
        queue = EveryCount(checked_setup(case[0], options | {"classes": EVERY_COUNT}, None, free))
        bound = {index: sp.Symbol(index.name) for index, _, _ in entry.over}
        ranges = tuple(tuple(_translated(sp.S(part), bound) for part in limits) for limits in entry.over)
        sides = _translated(entry.left, bound), _translated(entry.right, bound)
        # The fewest classes for which the outermost range is not empty.
        fewest = max([1, *((low - high).subs("N", 0) for _, low, high in ranges[:1])])
        return Prover(queue, int(fewest)).proves(*sides, ranges)
    return False


def for_every_count(entry: Entry, verdict: Verdict, deadline: float) -> Verdict:
    """The verdict for every count, if induction closes under each of the entry's rules. Otherwise it stays."""
    if verdict.verdict != "proved" or not is_for_general_count(entry):
        return verdict
    rules = {(name, tuple(x for x in options if x[0] != "classes")): None for name, options in entry.cases}
    with until(deadline):
        closed = [case for case in rules if _closes(entry, case)]
    if len(closed) == len(rules):
        return replace(verdict, classes="all")
    listed = " and ".join(dict(options).get("preemption", "none") for _, options in closed)
    return replace(verdict, reason=f"it is proved for every N only with preemption {listed}") if closed else verdict
