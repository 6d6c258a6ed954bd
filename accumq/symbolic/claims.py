"""A claimed formula, read from text or from SymPy, and its value in any arithmetic. Symbols are matched by name."""

import math
import numbers
import re
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from accumq.algebras.base import Algebra, Value
from accumq.derivations.nodes import Expr
from accumq.derivations.parsing import to_sympy
from accumq.errors import ModelError
from accumq.model import expressions
from accumq.model.fields import shown, suggestion
from accumq.symbolic.queue import SymbolicQueue
from accumq.symbolic.setups import exact_number


class Undefined(Exception):
    """A claim has no real value at this point."""


def evaluated(expression: Expr, algebra: Algebra, leaf: Callable[[Expr, Callable[[Expr], Value]], Value]) -> Value:
    """Arithmetic, exp and log. `leaf` gives all else, and gets the means to evaluate its arguments."""
    known: dict[Expr, Value] = {}

    def operation(node: Expr) -> Callable[..., Value] | None:
        if node.is_Add or node.is_Mul:
            return (lambda *terms: algebra.total(terms)) if node.is_Add else lambda *factors: math.prod(factors)
        return algebra.power if node.is_Pow else {sp.exp: algebra.exp, sp.log: algebra.log}.get(node.func)

    def value(node: Expr) -> Value:
        if node.is_Rational or node.is_Float:
            return algebra.number(Fraction(node.p, node.q) if node.is_Rational else Fraction(str(node)))
        if node in (sp.pi, sp.E):
            return algebra.pi if node is sp.pi else algebra.exp(algebra.number(1))
        if node in (sp.oo, -sp.oo, sp.zoo, sp.nan, sp.I):
            raise Undefined
        if node not in known:
            if (function := operation(node)) is None:
                known[node] = algebra.number(leaf(node, value))
            else:
                arguments = [value(argument) for argument in node.args]
                if node.is_Pow and node.exp.is_Integer:
                    arguments[1] = int(node.exp)
                try:
                    known[node] = function(*arguments)
                except (ArithmeticError, ValueError):
                    raise Undefined from None
        return known[node]

    return value(expression)


class Claim:
    def __init__(self, expression: Expr) -> None:
        self.expression = expression

    @classmethod
    def read(cls, claim: Any, queue: SymbolicQueue, *, transform: bool) -> "Claim":
        """The queue has been run, so that it knows the symbols that only arise on the way."""
        if isinstance(claim, numbers.Real) and not isinstance(claim, bool | sp.Basic):
            claim = sp.S(exact_number(claim, "claim"))
        claim = getattr(claim, "expression", claim)
        text = isinstance(claim, str)
        if not text and not isinstance(claim, sp.Expr):
            raise ModelError(f"a claim must be a formula, as text or a SymPy expression, not {shown(claim)}")
        words = set(re.findall(r"[^\W\d]\w*", claim[:100_000])) if text else {str(x) for x in claim.free_symbols}
        functions = queue.functions if transform else {}
        variables = [str(queue.argument)] if transform else []
        variables += [word for word in sorted(words) if queue.value_of(word) is not None]
        variables = list(dict.fromkeys([*variables, *queue.parameters.known, *map(str, queue.shorthands)]))
        if text:
            return cls(_parsed(claim, variables, list(functions)))
        for word in sorted(words - set(variables)):
            raise ModelError(f"the claim has the unknown symbol {shown(word)}; {suggestion(word, variables)}")
        for call in claim.atoms(AppliedUndef):
            if call.name not in functions or len(call.args) != 1:
                known = f"the functions are {', '.join(functions)}" if functions else "a moment has only symbols"
                raise ModelError(f"the claim has the unknown function {shown(call)}; {known}")
        return cls(claim)

    def value(
        self, queue: SymbolicQueue, algebra: Algebra, s: Value = None, given: Mapping[Expr, Value] | None = None
    ) -> Value:
        """`s` is the argument of a transform, and `given` has values for symbols that the queue does not know."""
        shorthands = {str(symbol): definition for symbol, definition in queue.shorthands.items()}

        def leaf(node: Expr, value: Callable[[Expr], Value]) -> Value:
            if isinstance(node, AppliedUndef):
                return queue.functions[node.name](algebra, value(node.args[0]))
            if not node.is_Symbol:
                raise ModelError(
                    f"a claim may use arithmetic, powers, exp, log and sqrt, but not {type(node).__name__}"
                )
            if given and node in given:
                return given[node]
            if s is not None and node.name == str(queue.argument):
                return s
            found = value(shorthands[node.name]) if node.name in shorthands else queue.value_of(node.name)
            if found is None or found == math.inf:
                raise Undefined
            return found

        return evaluated(self.expression, algebra, leaf)


def _parsed(text: str, variables: list[str], functions: list[str]) -> Expr:
    # The whitelist reads a function's name in lower case.
    calls = {name.lower(): sp.Function(name) for name in functions}
    if clash := [name for name in variables if name in calls and re.search(rf"\b{name}\b(?!\s*\()", text)]:
        text = re.sub(rf"\b({'|'.join(clash)})\b(?=\s*\()", r"\1_of", text, flags=re.IGNORECASE)
        calls = {f"{name}_of" if name in clash else name: function for name, function in calls.items()}
    canonical = expressions.checked(text, "claim", variables, expressions.ANALYTIC | dict.fromkeys(calls, (1, 1)))
    return to_sympy(canonical, {name: sp.Symbol(name) for name in variables} | calls)
