"""A derivation as plain Python that computes in any arithmetic.

The generated `evaluate(algebra, s, first, last, **inputs)` returns {result: {row: value}}. With the algebras
of `accumq.algebras` it gives mpmath values and power series (and so moments), with `inversion.expansions` kinks,
and with `symbolic.algebras` formulas.
"""

import sympy as sp

from accumq.codegen.printer import Printer, header
from accumq.derivations.language import Derivation, Let, Loop, Result, Root, Statement, sum_parts
from accumq.derivations.nodes import Call, CallSlope, Expr


class _PythonPrinter(Printer):
    reserved = frozenset({"algebra", "results", "range", "number", "RESULTS"})

    def module(self) -> str:
        d = self.derivation
        self.lines = [*header(d, "an evaluator for any arithmetic"), "", ""]
        inputs = "".join(f", {self.name(name)}" for name in d.inputs)
        with self.block(f"def evaluate(algebra, {self(d.argument)}, first, last{inputs})"):
            self.line("number = algebra.number")
            self.line("results = {name: {} for name in RESULTS}")
            for name in d.tables:
                self.line(f"{self.name(name)} = {{}}")
            for name, (indices, value) in d.definitions.items():
                self.line("@algebra.remembered")
                with self.block(f"def {self.call(self.name(name), *indices)}"):
                    self.line(f"return {self.value(value)}")
            self.statements(d.statements)
            self.line("return results")
        return "\n".join(self.lines) + "\n"

    def statements(self, statements: list[Statement]) -> None:
        for statement in statements:
            match statement:
                case Let((target,), (value,)):
                    self.line(f"{self(target)} = {self.value(value)}")
                case Root(unknown, equation, start, contracts):
                    self.line(f"{self(unknown)} = algebra.root(")
                    self.line(f"    lambda {self(unknown)}: {self.value(equation)},")
                    self.line(f"    lambda {self(unknown)}: {self.value(equation.diff(unknown))},")
                    self.line(f"    {self.value(start)}, {contracts})")
                case Loop():
                    with self.block(self.loop_heading(statement)):
                        self.statements(statement.body)
                case Result(name, row, value):
                    self.line(f"results[{name!r}][{self(row)}] = {self.value(value)}")

    def is_costly(self, factor: Expr) -> bool:
        return bool(factor.has(Call, CallSlope))

    def value(self, expression: Expr) -> str:
        return f"number({self(expression)})" if expression.is_integer else self(expression)

    def divided_by(self, divisor: Expr) -> str:
        return f" / {self.value(divisor)}" if divisor.is_integer else super().divided_by(divisor)

    def print_Symbol(self, symbol: Expr) -> str:
        return self.name(symbol)

    def print_Rational(self, number: Expr) -> str:
        return f"(number({number.p}) / {number.q})"

    def print_Infinity(self, _: Expr) -> str:
        return "algebra.infinity"

    def print_Pi(self, _: Expr) -> str:
        return "algebra.pi"

    def print_Exp1(self, _: Expr) -> str:
        return "algebra.exp(number(1))"

    def print_Indexed(self, entry: Expr) -> str:
        return f"{self.name(entry.base.label)}[{', '.join(map(self, entry.indices))}]"

    def print_Pow(self, power: Expr) -> str:
        return f"algebra.power({self.value(power.base)}, {self(power.exp)})"

    def _function(self, call: Expr) -> str:
        return f"algebra.{type(call).__name__}({', '.join(map(self.value, call.args))})"

    print_exp = print_log = print_expm1 = print_log1p = print_powm1 = print_loggamma = _function

    def print_exprem(self, call: Expr) -> str:
        return f"algebra.exprem({self.value(call.args[0])}, {call.args[1]})"

    def print_Abs(self, call: Expr) -> str:
        return self.call("algebra.size", *call.args)

    def print_Positive(self, call: Expr) -> str:
        return self.operand(call.args[0])

    def print_Sum(self, total: Expr) -> str:
        term, index, low, high = sum_parts(total)
        text = self(term)
        if high == sp.oo:
            return f"algebra.endless_total(lambda {self(index)}: {text}, {self(low)})"
        return f"algebra.total({text} for {self(index)} in {self.range(low, high)})"

    def print_Defined(self, call: Expr) -> str:
        return self.call(self(call.args[0]), *call.args[1:])

    print_Call = print_Defined

    def print_CallSlope(self, call: Expr) -> str:
        return self.call(f"{self(call.args[0])}.slope", *call.args[1:])

    def print_Mean(self, call: Expr) -> str:
        return self.call(f"{self(call.args[0])}.mean", *call.args[1:])

    def print_Quotient(self, call: Expr) -> str:
        return self.call(f"{self(call.args[0])}.quotient", *call.args[1:])

    def print_Expectation(self, call: Expr) -> str:
        integrand, X, family, row = call.args
        return f"{self(family)}.expect({self(row)}, lambda {self(X)}: {self(integrand)})"


def python_source(derivation: Derivation) -> str:
    return _PythonPrinter(derivation).module()
