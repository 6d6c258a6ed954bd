"""A derivation as one NumPy function for people to read. Its argument is an array of complex points."""

import re
from collections.abc import Sequence

import sympy as sp

from accumq.codegen.printer import Printer
from accumq.derivations.calculus import name_of, varies, varying_names
from accumq.derivations.language import (
    FIRST,
    LAST,
    Derivation,
    Let,
    Loop,
    Result,
    Root,
    Statement,
    expressions_of,
    result_names,
    walk,
)
from accumq.derivations.nodes import Expr

_WIDTH = 120


def _names_in(expressions: Sequence[Expr]) -> set[str]:
    return {symbol.name for expression in expressions for symbol in expression.atoms(sp.Symbol)}


def _pruned(statements: list[Statement], results: Sequence[str]) -> list[Statement]:
    """Only the statements that these results depend on."""
    read: set[str] = set()

    def needed(body: list[Statement]) -> list[Statement]:
        kept: list[Statement] = []
        for statement in body:
            match statement:
                case Loop(index, low, high, descending, inner) if inner := needed(inner):
                    kept.append(Loop(index, low, high, descending, inner))
                case Let((target,), _) | Root(target) if name_of(target) in read:
                    kept.append(statement)
                case Result(name) if name in results:
                    kept.append(statement)
        return kept

    while (more := _names_in([e for s in walk(needed(statements)) for e in expressions_of(s)])) != read:
        read = more
    return needed(statements)


def folded(line: str) -> list[str]:
    """A long line, broken inside its brackets: after a comma or before an operator, at the least depth."""
    if len(line) <= _WIDTH:
        return [line]
    indent = " " * (len(line) - len(line.lstrip()))
    if assignment := re.match(r"\s*(return|[\w\[\]\", +]+ =) ", line):
        head, rest = assignment[0], line[assignment.end() :]
        return [f"{head}(", *_broken(f"{indent}    {rest}", f"{indent}    "), f"{indent})"]
    return _broken(line, indent + "        ")


def _broken(line: str, indent: str) -> list[str]:
    lines = []
    while len(line) > _WIDTH:
        places = [found.start() for found in re.finditer(r"(?<=,) | (?=[-+*/] |for )", line[: _WIDTH + 1])]
        if not (places := [place for place in places if place > len(indent) + 20]):
            break
        place = min(reversed(places), key=lambda end: line.count("(", 0, end) - line.count(")", 0, end))
        lines.append(line[:place])
        line = indent + line[place + 1 :]
    return [*lines, line]


class _ArrayPrinter(Printer):
    reserved = frozenset({"results", "range", "sum", "abs", "np", "math", "series", "piecewise", "fixed_point"})

    def __init__(self, derivation: Derivation, results: Sequence[str]) -> None:
        super().__init__(derivation)
        self.named, self.results = bool(results), results or result_names(derivation)
        self.varying = varying_names(derivation)
        self.body = _pruned(derivation.statements, self.results)
        match self.body:
            case [Loop(index, low, high, _, [Result(name, _, value)])] if (low, high) == (FIRST, LAST):
                # Every row is the same formula, so one row's parameters become plain numbers.
                entries = {
                    e: sp.Symbol(name_of(e), real=True) for e in value.atoms(sp.Indexed) if e.indices == (index,)
                }
                self.body = [Result(name, sp.S.One, value.xreplace(entries))]
        self.has_rows = any(isinstance(s, Result) and s.row != 1 for s in walk(self.body))

    def function(self, name: str) -> str:
        d, read = self.derivation, _names_in([e for s in walk(self.body) for e in expressions_of(s)])
        arguments = [self.name(symbol) for symbol in (d.argument, FIRST, LAST) if symbol.name in read]
        arguments += ["*", *map(self.name, d.inputs)] if d.inputs else []
        with self.block(f"def {name}({', '.join(arguments)})"):
            self.line(f'"""{d.name}."""')
            for defined, (indices, value) in d.definitions.items():
                if defined in read:
                    self.lines.append("")
                    with self.block(f"def {self.call(self.name(defined), *indices)}"):
                        self.line(f"return {self(value)[1:-1] if isinstance(value, sp.Piecewise) else self(value)}")
                    self.lines.append("")
            if tables := [self.name(table) for table in d.tables if table in read]:
                self.line(f"{', '.join(tables)} = {', '.join(['{}'] * len(tables))}")
            if self.named or self.has_rows:
                entries = [f'"{result}": {{}}' for result in self.results if self.named and self.has_rows]
                self.line(f"results = {{{', '.join(entries)}}}")
            self.statements(self.body)
            if self.named or self.has_rows:
                self.line("return results")
        return "\n".join(part for line in self.lines for part in folded(line))

    def statements(self, statements: list[Statement]) -> None:
        for statement in statements:
            match statement:
                case Let((target,), (value,)):
                    self.assign(f"{self(target)} =", value)
                case Root(unknown, equation, start):
                    self.line(f"{self(unknown)} = fixed_point(lambda {self(unknown)}: {self(equation)}, {self(start)})")
                case Loop():
                    with self.block(self.loop_heading(statement)):
                        self.statements(statement.body)
                case Result(name, row, value):
                    keys = f'["{name}"]' * self.named + f"[{self(row)}]" * self.has_rows
                    self.assign(f"results{keys} =" if keys else "return", value)

    def assign(self, start: str, value: Expr) -> None:
        if not isinstance(value, sp.Piecewise):
            self.line(f"{start} {self(value)}")
            return
        (taken, condition), other = value.args[0], sp.Piecewise(*value.args[1:])
        if not varies(condition, self.varying):
            with self.block(f"if {self.node(condition)}"):
                self.assign(start, taken)
            with self.block("else"):
                self.assign(start, other)
            return
        arrays = ", ".join(map(self.name, sorted(_names_in([value]) & self.varying)))
        self.line(f"{start} piecewise(")
        for part in (self.node(condition), *(f"lambda {arrays}: {self(branch)}" for branch in (taken, other)), arrays):
            self.line(f"    {part},")
        self.line(")")

    def print_Symbol(self, symbol: Expr) -> str:
        return self.name(symbol)

    def print_Rational(self, number: Expr) -> str:
        return repr(float(number))

    def print_Infinity(self, _: Expr) -> str:
        return "math.inf"

    def print_Pi(self, _: Expr) -> str:
        return "math.pi"

    def print_Exp1(self, _: Expr) -> str:
        return "math.e"

    def print_Indexed(self, entry: Expr) -> str:
        return f"{self.name(entry.base.label)}[{', '.join(map(self, entry.indices))}]"

    def print_Pow(self, power: Expr) -> str:
        if power.exp == sp.S.Half:
            return self.call("np.sqrt", power.base)
        base, exponent = (f"({self(part)})" if part.is_Pow else self.operand(part) for part in power.args)
        return f"{base} ** {exponent}"

    def _numpy(self, call: Expr) -> str:
        return self.call(f"np.{type(call).__name__}", *call.args)

    def _own(self, call: Expr) -> str:
        return self.call({"Abs": "abs", "loggamma": "math.lgamma"}.get(name := type(call).__name__, name), *call.args)

    print_exp = print_log = print_expm1 = _numpy
    print_log1p = print_powm1 = print_exprem = print_Abs = print_loggamma = _own

    def print_Positive(self, call: Expr) -> str:
        return self.operand(call.args[0])

    def print_Sum(self, total: Expr) -> str:
        term, (index, low, high) = total.args
        if high == sp.oo:
            return f"series(lambda {self(index)}: {self(term)}, {self(low)})"
        return f"sum({self(term)} for {self(index)} in {self.range(low, high)})"

    def _applied(self, call: Expr) -> str:
        method = {"Mean": ".mean", "Quotient": ".quotient"}.get(type(call).__name__, "")
        return self.call(self(call.args[0]) + method, *call.args[1:])

    print_Defined = print_Call = print_Mean = print_Quotient = _applied

    def print_Expectation(self, call: Expr) -> str:
        integrand, X, family, row = call.args
        return f"{self(family)}.expect({self(row)}, lambda {self(X)}: {self(integrand)})"


def export_source(name: str, derivation: Derivation, results: Sequence[str] = ()) -> str:
    """`def name(s, first, last, *, inputs)`, without those of s, first and last that the results do not depend on.

    It returns the only result, or a dictionary of the named ones. A result with rows is a dictionary by row.
    """
    return _ArrayPrinter(derivation, results).function(name)
