"""The part of a derivation that some of its results need."""

import dataclasses
from collections.abc import Mapping

import sympy as sp

from accumq.derivations.calculus import name_of
from accumq.derivations.language import Derivation, Let, Loop, Result, Root, Statement, expressions_of, walk
from accumq.derivations.nodes import Expr


def sliced(derivation: Derivation, *results: str) -> Derivation:
    """A copy with only the statements that these results need."""
    needed: set[str] = set()

    def wanted(statement: Statement) -> bool:
        match statement:
            case Let(targets):
                return name_of(targets[0]) in needed
            case Root(unknown):
                return unknown.name in needed
            case Result(name):
                return name in results
        return any(map(wanted, statement.body))

    def kept(statements: list[Statement]) -> list[Statement]:
        return [
            dataclasses.replace(s, body=kept(s.body)) if isinstance(s, Loop) else s for s in statements if wanted(s)
        ]

    size = -1
    while size < (size := len(needed)):
        for statement in filter(wanted, walk(derivation.statements)):
            read = expressions_of(statement) + (statement.targets if isinstance(statement, Let) else ())
            needed.update(symbol.name for expression in read for symbol in expression.atoms(sp.Symbol))
    return derivation.rewritten(kept(derivation.statements))


def handing_out(derivation: Derivation, values: Mapping[str, Expr]) -> Derivation:
    """A copy that ends with these further results, each as it is."""
    return derivation.rewritten([*derivation.statements, *(Result(name, sp.S.One, x) for name, x in values.items())])
