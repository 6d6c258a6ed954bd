"""The derivation language: a short program of SymPy expressions in a transform argument s.

A derivation binds names, solves for roots, and sums or recurs over classes. It is never expanded into one
expression. Indices count from 1 and ranges include both ends, as in the papers and in SymPy's Sum.

A *family* is a list of functions that the caller supplies, such as the service transform of each class. It
holds 1 − E exp(−xX) rather than E exp(−xX), because the latter loses every digit at small x. Results are
stored the same way, so that one derivation can be the family of another.
"""

import copy
import keyword
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Self

import sympy as sp

from accumq.derivations.nodes import Call, CallSlope, Defined, Expectation, Expr, Mean, Quotient
from accumq.errors import ModelError

#: The rows that the caller wants of a derivation that has one for each class.
FIRST, LAST = sp.symbols("first last", integer=True)
#: A Derivation's attributes as the pickles of release 0.1 name them, and their present names.
_FORMER_ATTRIBUTES = {"_names": "taken"} | {f"_{n}": n for n in ("inputs", "tables", "definitions", "statements")}


@dataclass(frozen=True)
class Let:
    """Bind each target, a symbol or an entry of a table, to its value. All values are computed first."""

    targets: tuple[Expr, ...]
    values: tuple[Expr, ...]


@dataclass(frozen=True)
class Root:
    """Bind `unknown` to the solution of unknown = equation that has a positive real part.

    If `contracts`, iterating the equation converges to it, and that is the safeguard for Newton's method.
    Otherwise steps are shortened to stay in the right half-plane.
    """

    unknown: Expr
    equation: Expr
    start: Expr
    contracts: bool


@dataclass(frozen=True)
class Loop:
    index: Expr
    low: Expr
    high: Expr
    descending: bool
    body: list["Statement"] = field(default_factory=list)


@dataclass(frozen=True)
class Result:
    """Hand out `value` as a row of the result `name`, with its derivative in s if the derivation has one."""

    name: str
    row: Expr
    value: Expr
    slope: Expr | None = None


Statement = Let | Root | Loop | Result


@dataclass(frozen=True)
class Family:
    """Functions K_1, K_2, ... of a complex argument. Calling it gives K_j(x) = 1 − E exp(−x X_j)."""

    symbol: Expr

    def __call__(self, row: Expr, x: Expr) -> Expr:
        return Call(self.symbol, row, x)

    def slope(self, row: Expr, x: Expr) -> Expr:
        return CallSlope(self.symbol, row, x)

    def mean(self, row: Expr) -> Expr:
        return Mean(self.symbol, row)

    def quotient(self, row: Expr, a: Expr, b: Expr) -> Expr:
        return Quotient(self.symbol, row, a, b)

    def expect(self, row: Expr, function: Callable[[Expr], Expr]) -> Expr:
        """E function(X_row)."""
        X = sp.Symbol("X", positive=True)
        return Expectation(function(X), X, self.symbol, row)


@dataclass(frozen=True)
class ServiceTransform:
    """B(x) = E exp(−xX) of one service time that the caller supplies, and its `mean`."""

    _family: Family

    def __call__(self, x: Expr) -> Expr:
        return 1 - self._family(1, x)

    @property
    def mean(self) -> Expr:
        return self._family.mean(1)


class Derivation:
    """A transform, written as a program. docs/own-transforms.md shows how to write one.

    Moments, proofs, LaTeX, the compiled kernel and the mpmath evaluator all come from its `statements`. Those, and
    `inputs`, `tables`, `definitions` and `taken`, are what the back ends read; only the methods should change them.
    """

    #: What `stable_if` stated. The class has it so that pickles of release 0.1 do too.
    conditions: tuple[Expr, ...] = ()

    def __init__(self, name: str, argument: str = "s") -> None:
        self.name = name
        self.argument = sp.Symbol(argument)
        #: The kind of each input: integer, number, integers, numbers, matrix or family.
        self.inputs: dict[str, str] = {}
        #: The sizes of each table, and the indices and value of each function that `define` named.
        self.tables: dict[str, tuple[Expr, ...]] = {}
        self.definitions: dict[str, tuple[tuple[Expr, ...], Expr]] = {}
        self.statements: list[Statement] = []
        self._open = self.statements
        #: Every name that is in use.
        self.taken = {argument, "first", "last"}

    def number(self, name: str) -> Expr:
        """A real parameter."""
        return sp.Symbol(self._declare(name, "number"), real=True)

    def integer(self, name: str) -> Expr:
        """A whole parameter, such as a count of classes."""
        return sp.Symbol(self._declare(name, "integer"), integer=True)

    def numbers(self, name: str) -> Expr:
        """A list of real parameters, indexed from 1."""
        return sp.IndexedBase(self._declare(name, "numbers"), real=True)

    def integers(self, name: str) -> Expr:
        """A list of whole parameters, indexed from 1."""
        return sp.IndexedBase(self._declare(name, "integers"), integer=True)

    def matrix(self, name: str) -> Expr:
        """A square matrix of real parameters."""
        return sp.IndexedBase(self._declare(name, "matrix"), real=True)

    def family(self, name: str) -> Family:
        """A list of distributions: K(j, x) is 1 − E exp(−x X_j), and K.mean(j) is E X_j."""
        return Family(sp.Symbol(self._declare(name, "family")))

    def service(self, name: str) -> ServiceTransform:
        """One distribution: B(x) is E exp(−xX), and B.mean is E X."""
        return ServiceTransform(self.family(name))

    def index(self, name: str) -> Expr:
        """An index for sums and loops."""
        return sp.Symbol(name if name in self.taken else self._claim(name), integer=True)

    def table(self, name: str, *sizes: Expr) -> Expr:
        """Entries for `let` to fill, with each index from 0 to its size."""
        self.tables[self._claim(name)] = tuple(map(_expression, sizes))
        return sp.IndexedBase(name)

    def define(self, name: str, indices: tuple[Expr, ...], value: Expr) -> Callable[..., Expr]:
        """A named function of indices and parameters, such as a ratio of rates."""
        self.definitions[self._claim(name)] = indices, _expression(value)
        return lambda *arguments: Defined(sp.Symbol(name), *arguments)

    def let(self, target: str | Expr, value: Expr) -> Expr:
        """Bind a new name, an entry of a table, or a name again, and return it."""
        symbol = sp.Symbol(self._claim(target)) if isinstance(target, str) else target
        self._open.append(Let((symbol,), (_expression(value),)))
        return symbol

    def root(
        self, name: str, equation: Callable[[Expr], Expr], start: Expr | None = None, *, contracts: bool = True
    ) -> Expr:
        """Bind `name` to the x with positive real part that solves x = equation(x), searching from `start` (s)."""
        unknown = sp.Symbol(self._claim(name))
        start = self.argument if start is None else _expression(start)
        self._open.append(Root(unknown, _expression(equation(unknown)), start, contracts))
        return unknown

    @contextmanager
    def each(self, index: Expr, low: Expr, high: Expr, *, descending: bool = False) -> Iterator[None]:
        """Repeat the statements of the block for each value of `index` from `low` to `high`."""
        loop, outer = Loop(index, _expression(low), _expression(high), descending), self._open
        outer.append(loop)
        self._open = loop.body
        try:
            yield
        finally:
            self._open = outer

    def result(self, name: str, transform: Expr, row: Expr = 1) -> None:
        """State that `transform` is E exp(−s·name)."""
        self.emit(name, 1 - _expression(transform), row)

    def emit(self, name: str, value: Expr, row: Expr = 1) -> None:
        """Hand out a value as it is: one minus a transform, a Laplace exponent or a constant."""
        self._open.append(Result(_identifier(name), _expression(row), _expression(value)))

    def stable_if(self, condition: Expr) -> None:
        """State an inequality, such as rho < 1, that the inputs must meet. Other values are then refused."""
        if not isinstance(condition, sp.Lt | sp.Le | sp.Gt | sp.Ge) or self._open is not self.statements:
            raise ModelError(f"stable_if takes an inequality such as rho < 1, outside any loop; not {condition!r}")
        if needs_argument(self, condition):
            raise ModelError(f"the condition {condition} depends on {self.argument}; write it in the inputs alone")
        self.conditions += (condition.func(*map(_expression, condition.args)),)

    def rewritten(self, statements: list[Statement]) -> Self:
        """A copy with other statements."""
        other = copy.copy(self)
        other.statements = other._open = statements
        return other

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, _FORMER_ATTRIBUTES.get(name, name), value)

    def _declare(self, name: str, kind: str) -> str:
        self.inputs[self._claim(name)] = kind
        return name

    def _claim(self, name: str) -> str:
        if _identifier(name) in self.taken:
            raise ModelError(f"the name {name!r} is already used in this derivation; choose another")
        self.taken.add(name)
        return name

    def _repr_latex_(self) -> str:
        from accumq.codegen.latex import program_latex

        return f"$$\n{program_latex(self)}\n$$"

    def __repr__(self) -> str:
        return f"<Derivation {self.name!r} of {', '.join(result_names(self)) or 'nothing yet'}>"


def _identifier(name: str) -> str:
    if not isinstance(name, str) or not re.fullmatch("[A-Za-z][A-Za-z0-9_]{0,63}", name) or keyword.iskeyword(name):
        raise ModelError(f"{name!r} cannot be a name in a derivation; use letters, digits and _ (and lam for lambda)")
    return name


def _expression(value: Expr) -> Expr:
    """Numbers and SymPy expressions only, since SymPy would run text. A float is the decimal that was typed."""
    try:
        expression = sp.sympify(value, strict=True)
    except sp.SympifyError:
        raise ModelError(f"expected a number or a SymPy expression, not {value!r}") from None
    return expression.xreplace({x: sp.Rational(repr(float(x))) for x in expression.atoms(sp.Float)}).replace(
        lambda part: part.is_Add and part.has(Call), lambda part: sp.Add(*map(_distributed, part.args))
    )


def _distributed(term: Expr) -> Expr:
    """c·(1 − K) as c − c·K, so that lam·B(s) − lam cancels on paper and not in floats."""
    complements = [f for f in term.args if term.is_Mul and f.is_Add and isinstance(1 - f, Call)]
    return sp.Add(*(term / complements[0] * part for part in complements[0].args)) if complements else term


def total(term: Expr, index: Expr, low: Expr, high: Expr) -> Expr:
    """The sum of `term` over `index` from `low` to `high`; 0 if that range is empty."""
    return sp.Sum(term, (index, low, high))


def sum_parts(node: Expr) -> tuple[Expr, Expr, Expr, Expr]:
    """The term, index and limits of the outermost sum. SymPy stores nested sums as one."""
    return sp.Sum(*node.args[:-1]) if len(node.args) > 2 else node.function, *node.args[-1]


def walk(statements: list[Statement]) -> Iterator[Statement]:
    """Every statement, those inside loops too, in program order."""
    for statement in statements:
        yield statement
        if isinstance(statement, Loop):
            yield from walk(statement.body)


def expressions_of(statement: Statement) -> tuple[Expr, ...]:
    """What a statement reads."""
    match statement:
        case Let(_, values):
            return values
        case Root(_, equation, start):
            return equation, start
        case Loop(_, low, high):
            return low, high
        case Result(_, row, value, slope):
            return (row, value) if slope is None else (row, value, slope)


def expressions_in(derivation: Derivation) -> list[Expr]:
    """All that its statements and its named functions read."""
    read = [expression for statement in walk(derivation.statements) for expression in expressions_of(statement)]
    return read + [value for _, value in derivation.definitions.values()]


def names_behind(derivation: Derivation, expressions: Iterable[Expr], *, starts: bool = True) -> set[str]:
    """The names that the expressions read, directly or through others. `starts` counts where a root starts too."""
    names, size = {symbol.name for expression in expressions for symbol in expression.atoms(sp.Symbol)}, 0
    statements = list(walk(derivation.statements))
    bindings = [((s.unknown,), expressions_of(s)[: 1 + starts]) for s in statements if isinstance(s, Root)]
    bindings += [(s.targets, s.values) for s in statements if isinstance(s, Let)]
    while size < (size := len(names)):
        for targets, values in bindings:
            if any(str(getattr(target, "base", target)) in names for target in targets):
                names.update(symbol.name for value in values for symbol in value.atoms(sp.Symbol))
    return names


def needs_argument(derivation: Derivation, expression: Expr) -> bool:
    """Whether the value depends on s, through any name that it reads."""
    return derivation.argument.name in names_behind(derivation, [expression], starts=False)


def has_rows(derivation: Derivation, family: str) -> bool:
    """Whether it reads a family beyond its first row."""
    read = expressions_in(derivation)
    uses = [use.args[:2] for e in read for use in e.atoms(Call, CallSlope, Mean, Quotient)]
    uses += [use.args[2:] for e in read for use in e.atoms(Expectation)]
    return any(str(name) == family and row != 1 for name, row in uses)


def result_names(derivation: Derivation) -> tuple[str, ...]:
    return tuple(dict.fromkeys(s.name for s in walk(derivation.statements) if isinstance(s, Result)))
