"""An entry of the catalogue, and the notation that all its papers share.

A random variable is an undefined SymPy function such as W(k). `papers.notation` says which derivation each is.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from accumq.derivations.nodes import Expr

#: A discipline and the options of `derive` for it.
Case = tuple[str, tuple[tuple[str, Any], ...]]

i, j, k, l, m, n, N = sp.symbols("i j k l m n N", integer=True)
#: A real argument of a transform, a complex one, a service time under `Over`, and a time.
s, z, x, t = sp.symbols("s z x t")
lam, b = sp.IndexedBase("lambda"), sp.IndexedBase("b")
#: The service time, wait, residence, flow time and gross service time of a class.
X, W, R, F, G = map(sp.Function, "XWRFG")
#: LST(Y, s) is E exp(−sY), Tilted(Y, n, c) is E[Y^n exp(−cY)], and Over(k, h) is the mean of h over x = X(k).
LST, Tilted, Over, Density = map(sp.Function, ("LST", "Tilted", "Over", "Density"))
_Moment = sp.Function("E")
#: What each abbreviation of a paper stands for, with its arguments.
ABBREVIATIONS: dict[str, tuple[tuple[Expr, ...], Expr]] = {}


def E(variable: Expr, order: Expr = 1) -> Expr:
    return _Moment(variable, order)


def B(k: Expr, argument: Expr) -> Expr:
    return LST(X(k), argument)


def abbreviation(name: str, arguments: Sequence[Expr], value: Expr) -> Expr:
    """A function to call with these arguments, or a symbol if there are none."""
    if name in ABBREVIATIONS:
        raise ValueError(f"{name} is defined twice")
    ABBREVIATIONS[name] = tuple(arguments), sp.S(value)
    return sp.Function(name) if arguments else sp.Symbol(name)


def cases(discipline: str, *class_counts: int, **options: Any) -> tuple[Case, ...]:
    counts = [{"classes": count} for count in class_counts] or [{}]
    return tuple((discipline, tuple((count | options).items())) for count in counts)


@dataclass(frozen=True)
class Entry:
    """left = right, in each of the `cases` and for all indices in the ranges of `over`, which include both ends."""

    id: str
    about: str
    cases: tuple[Case, ...]
    left: Expr
    right: Expr
    over: tuple[tuple[Expr, Expr, Expr], ...] = ()
    #: The formula as it is thought to be meant, to be verified if the printed one is refuted.
    correction: tuple[Expr, Expr] | None = None
    #: What the correction changes, or how a doubtful symbol was read.
    note: str = ""
    #: For a formula whose every point is costly: how many to check. No proof is then tried.
    points: int | None = None


def section(entries: list[Entry], paper: str, cases: tuple[Case, ...], *ranges: Any) -> Callable[..., None]:
    """A function that adds entries for these cases, and by default for these ranges."""

    def add(number: str, about: str, left: Expr, right: Expr, *over: Any, correction: Any = None, **rest: Any) -> None:
        if correction is not None and not isinstance(correction, tuple):
            correction = left, correction
        entries.append(Entry(f"{paper}-{number}", about, cases, left, sp.S(right), over or ranges, correction, **rest))

    return add
