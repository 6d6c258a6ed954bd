"""What the Python and Numba back ends share: arithmetic as text, and an indented list of lines."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager

import sympy as sp

from accumq.derivations.language import Derivation, Loop, expressions_in, result_names
from accumq.derivations.nodes import Expr
from accumq.errors import ModelError

_SUM, _PRODUCT, _ATOM = range(3)


class Printer:
    """Expressions of one derivation as Python text. A back end adds a `print_<Node>` method for each other node."""

    #: Names that the generated text needs for itself. A derivation's name that is among them gets an underscore.
    reserved: frozenset[str] = frozenset()

    def __init__(self, derivation: Derivation) -> None:
        self.derivation = derivation
        self.lines: list[str] = []
        self.depth = 0

    def line(self, text: str) -> None:
        self.lines.append("    " * self.depth + text)

    @contextmanager
    def block(self, heading: str) -> Iterator[None]:
        self.line(heading + ":")
        self.depth += 1
        size = len(self.lines)
        yield
        if len(self.lines) == size:
            self.line("pass")
        self.depth -= 1

    def name(self, symbol: Expr) -> str:
        if not str(symbol).isidentifier():
            raise ModelError(f"the symbol {str(symbol)!r} is not declared on the derivation")
        return f"{symbol}_" if str(symbol) in self.reserved else str(symbol)

    def range(self, low: Expr, high: Expr, descending: bool = False) -> str:
        if descending:
            return f"range({self(high)}, {self(low - 1)}, -1)"
        return f"range({self(low)}, {self(high + 1)})"

    def loop_heading(self, loop: Loop) -> str:
        return f"for {self(loop.index)} in {self.range(loop.low, loop.high, loop.descending)}"

    def __call__(self, expression: Expr, context: int = _SUM) -> str:
        if expression.is_Add or (expression.could_extract_minus_sign() and (expression.is_Mul or expression.is_Number)):
            text, binding = self._sum(expression), _SUM
        elif expression.is_Mul or (expression.is_Pow and expression.exp.is_Rational and expression.exp < 0):
            text, binding = self._product(expression), _PRODUCT
        else:
            text, binding = self.node(expression), _ATOM
        return f"({text})" if binding < context else text

    def _sum(self, expression: Expr) -> str:
        terms = [(term.as_coeff_Mul()[0].is_negative, term) for term in expression.as_ordered_terms()]
        terms.sort(key=lambda pair: bool(pair[0]))
        text = "".join(f" - {self(-t, _PRODUCT)}" if negative else f" + {self(t, _PRODUCT)}" for negative, t in terms)
        return text[3:] if text[1] == "+" else f"-{text[3:]}"

    def _product(self, expression: Expr) -> str:
        factors = expression.as_ordered_factors() if expression.is_Mul else [expression]
        factors.sort(key=self.is_costly)
        below = [f for f in factors if f.is_Pow and f.exp.is_Rational and f.exp < 0]
        text = " * ".join(self(f, _ATOM) for f in factors if f not in below) or "1"
        return text + "".join(self.divided_by(f.base**-f.exp) for f in below)

    def is_costly(self, factor: Expr) -> bool:
        """Such a factor comes last, so that the others are multiplied together before they meet it."""
        return False

    def operand(self, expression: Expr) -> str:
        return self(expression, _ATOM)

    def divided_by(self, divisor: Expr) -> str:
        return f" / {self.operand(divisor)}"

    def node(self, expression: Expr) -> str:
        for kind in type(expression).__mro__:
            if method := getattr(self, f"print_{kind.__name__}", None):
                return str(method(expression))
        raise ModelError(
            f"{type(expression).__name__} cannot be used in a derivation; "
            "use arithmetic, powers, exp, log, sqrt, Sum and Piecewise"
        )

    def call(self, function: str, *arguments: Expr) -> str:
        return f"{function}({', '.join(map(self, arguments))})"

    def print_Integer(self, number: Expr) -> str:
        return str(number)

    def print_Relational(self, relation: Expr) -> str:
        return f"{self(relation.lhs)} {relation.rel_op} {self(relation.rhs)}"

    def print_And(self, condition: Expr) -> str:
        return f"({' and '.join(map(self.node, condition.args))})"

    def print_Or(self, condition: Expr) -> str:
        return f"({' or '.join(map(self.node, condition.args))})"

    def print_Piecewise(self, choice: Expr) -> str:
        *cases, (otherwise, always) = choice.args
        if always != sp.true:
            raise ModelError("the last condition of a Piecewise in a derivation must be True")
        choices = [f"{self.value(value)} if {self.node(condition)} else " for value, condition in cases]
        return f"({''.join(choices)}{self.value(otherwise)})"

    def value(self, expression: Expr) -> str:
        """An expression whose value is stored, where a bare integer would have the wrong type."""
        return self(expression)


def families_under(derivation: Derivation, node: type, position: int) -> list[str]:
    """The families that stand at `position` among the arguments of some node of this type."""
    read = expressions_in(derivation)
    return sorted({str(found.args[position]) for expression in read for found in expression.atoms(node)})


def wrapped(line: str) -> list[str]:
    return textwrap.wrap(line, 116, subsequent_indent="    ", break_long_words=False)


def header(derivation: Derivation, what: str) -> list[str]:
    """The module's docstring, and the description of its inputs and results that the runtime reads."""
    title = "".join(c for c in str(derivation.name) if c.isalnum() or c in " -'.,:")
    return [
        f'"""{title}: {what}.\n\nGenerated by accumq from a SymPy derivation. Do not edit.\n"""',
        "",
        *wrapped(f"INPUTS = {derivation.inputs!r}"),
        f"RESULTS = {result_names(derivation)!r}",
    ]
