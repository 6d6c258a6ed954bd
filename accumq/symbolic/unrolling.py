"""A derivation written out for a given class count: a list of equations with no loop, sum or table left."""

import itertools
from collections.abc import Iterator
from typing import Any

import sympy as sp

from accumq.derivations.calculus import name_of
from accumq.derivations.language import FIRST, LAST, Let, Loop, Result, Root, Statement, sum_parts
from accumq.derivations.nodes import Call, CallSlope, Defined, Expectation, Expr, Mean, Quotient, in_plain_functions
from accumq.symbolic.programs import Program
from accumq.symbolic.queue import SymbolicQueue
from accumq.symbolic.ratios import Ratio
from accumq.symbolic.readable import Reader
from accumq.symbolic.services import Service
from accumq.symbolic.sources import General, Named, Rows
from accumq.transforms.evaluators import Superposition

#: A value with no more operations than this is written where it is used, and gets no name.
_SHORT = 4
_Z, _X = sp.symbols("z X")


class Page:
    """`equations` maps each name to its value. Those of `roots` stand on both sides."""

    def __init__(self, queue: SymbolicQueue) -> None:
        self.queue, self.parameters = queue, queue.parameters
        self.equations: dict[Expr, Expr] = {}
        self.roots: set[Expr] = set()
        self.meanings: dict[str, str] = {}
        self._functions: dict[tuple[Any, int], Expr] = {}
        self._taken = {
            *self.parameters.known,
            *map(str, queue.shorthands),
            *queue.functions,
            str(queue.argument),
            "z",
            "X",
        }
        self._shorthands = {definition: symbol for symbol, definition in queue.shorthands.items()}

    def number(self, value: Any) -> Expr:
        return Reader(self.queue)(value) if isinstance(value, Ratio) else self.parameters.field.expression(value)

    def shortened(self, expression: Expr) -> Expr:
        for _ in range(2):  # rho is made of the rho_k
            expression = expression.xreplace(self._shorthands)
        return expression

    def fresh(self, name: str, argument: Expr | None) -> Expr:
        """A name that depends on the argument of a family is a function of it."""
        names = itertools.chain(
            [name], (f"{name}_{letter}" for letter in "abcdefgh"), (f"{name}_a{n}" for n in itertools.count())
        )
        self._taken.add(name := next(name for name in names if name not in self._taken))
        return sp.Symbol(name) if argument is None else sp.Function(name)(argument)

    def written(self, source: Any, row: int, x: Expr) -> Expr:
        """Row `row` of a family at x."""
        if x == 0 or source is None:
            return sp.S.Zero
        if isinstance(source, Rows | Named):
            return (
                self.written(source.inner, row, x)
                if isinstance(source, Named)
                else self.written(source.members[row - 1], 1, x)
            )
        if isinstance(source, Superposition):
            return sp.Add(*(self.number(w) * self.written(part, i, x) for w, part, i in source.terms[row - 1]))
        if isinstance(source, Service) and source.has_written_form:
            return self.written(source.example, 1, x)
        if hasattr(source, "function"):
            time = isinstance(source, General) and not source.function.startswith("eta")
            self.meanings[source.function] = f"transform of {source.title}" if time else source.title
            return 1 - sp.Function(source.function)(x) if time else sp.Function(source.function)(x)
        if not isinstance(source, Program):
            source = Program(source.derivation, source.python.RESULTS[0], source.inputs)
        if (source, row) not in self._functions:
            value = _Run(self, source, _Z, row).result
            if sp.count_ops(value) > 2 * _SHORT:
                self.equations[name := self.fresh(f"{source.label}_{row}", _Z)] = value
                value = name
            self._functions[source, row] = value
        return self._functions[source, row].xreplace({_Z: x})

    def transform(self, source: Any, row: int, s: Expr) -> Expr:
        """The transform itself, whose names need no argument."""
        while isinstance(source, Named):
            source = source.inner
        value = _Run(self, source, s, row).result if isinstance(source, Program) else self.written(source, row, s)
        # The last step is usually a name for one minus the transform.
        if value in self.equations and value not in self.roots:
            value = self.equations[value]
        return 1 - value


class _Run:
    def __init__(self, page: Page, program: Program, argument: Expr, row: int) -> None:
        self.page, self.program, self.row, self.derivation = page, program, row, program.part
        self.argument = _Z if argument is _Z else None
        self.values: dict[Any, Expr] = {self.derivation.argument.name: argument}
        self.values |= {FIRST.name: sp.Integer(row), LAST.name: sp.Integer(row)}
        self.result = sp.S.Zero
        self._run(self.derivation.statements, ())

    def _run(self, statements: list[Statement], indices: tuple[int, ...]) -> None:
        for statement in statements:
            match statement:
                case Let((target,), (value,)):
                    entry = tuple(int(self(i)) for i in getattr(target, "indices", ()))
                    value = self(value)
                    if sp.count_ops(value) > _SHORT:
                        name = self._name(name_of(target), tuple(dict.fromkeys(entry + indices)), value.has(_Z))
                        self.page.equations[name], value = value, name
                    self.values[(name_of(target), *entry) if entry else name_of(target)] = value
                case Root(unknown, equation):
                    self.values[unknown.name] = x = self._name(unknown.name, indices, True)
                    if (value := self(equation)).has(x) or sp.count_ops(value) > _SHORT:
                        self.page.equations[x] = value
                        self.page.roots |= {x} if value.has(x) else set()
                    else:
                        self.values[unknown.name] = value
                case Loop(index, low, high, descending, body):
                    for i in self._steps(index, low, high, descending):
                        self._run(body, (*indices, i))
                case Result(_, row, value) if self(row) == self.row:
                    self.result = self(value)

    def _name(self, name: str, indices: tuple[int, ...], varies: bool) -> Expr:
        return self.page.fresh("_".join([name, *map(str, indices)]), self.argument if varies else None)

    def _steps(self, index: Expr, low: Expr, high: Expr, descending: bool = False) -> Iterator[int]:
        outer = self.values.get(index.name)
        for i in range(int(self(low)), int(self(high)) + 1)[:: -1 if descending else 1]:
            self.values[index.name] = sp.Integer(i)
            yield i
        self.values[index.name] = outer

    def __call__(self, expression: Expr) -> Expr:
        return self.page.shortened(self._value(in_plain_functions(expression)))

    def _value(self, node: Expr) -> Expr:
        inputs, value = self.program.inputs, self._value
        if isinstance(node, sp.Indexed):
            name, entry = name_of(node), [int(value(i)) for i in node.indices]
            if name not in inputs:
                return self.values[name, *entry]
            row = self.page.parameters.field.number(inputs[name])[entry[0] - 1]
            return self.page.number(row[entry[1] - 1] if entry[1:] else row)
        if node.is_Symbol:
            return self.page.number(inputs[node.name]) if node.name in inputs else self.values.get(node.name, node)
        if isinstance(node, sp.Sum):
            term, index, low, high = sum_parts(node)
            if high == sp.oo:
                self.values[index.name] = index
                return sp.Sum(value(term), (index, value(low), sp.oo))
            return sp.Add(*[value(term) for _ in self._steps(index, low, high)])
        if isinstance(node, sp.Piecewise):
            return self._choice(node)
        if isinstance(node, Defined):
            indices, body = self.derivation.definitions[node.args[0].name]
            return value(in_plain_functions(body).xreplace(dict(zip(indices, node.args[1:], strict=True))))
        if isinstance(node, Expectation):
            self.values[node.args[1].name] = _X
            mean = sp.Function(f"E_{value(node.args[3])}")
            self.page.meanings[mean.name] = f"mean over X, the service time of row {value(node.args[3])}"
            return mean(value(node.args[0]))
        if isinstance(node, Call | CallSlope | Mean | Quotient):
            return self._call(node, inputs[node.args[0].name], int(value(node.args[1])), [*map(value, node.args[2:])])
        return node.func(*map(value, node.args)) if node.args else node

    def _call(self, node: Expr, source: Any, row: int, at: list[Expr]) -> Expr:
        def written(x: Expr) -> Expr:
            return self.page.written(source, row, x)

        if isinstance(node, Mean):
            return self.page.number(self.page.parameters.series.moment(source, row, 1))
        if isinstance(node, CallSlope) or (isinstance(node, Quotient) and at[0] == at[1]):
            return written(_Z).diff(_Z).subs(_Z, at[0])
        return (written(at[0]) - written(at[1])) / (at[0] - at[1]) if at[1:] else written(at[0])

    def _choice(self, node: Expr) -> Expr:
        """A built-in derivation's symbols are generic and positive, and its sizes choose between equal forms."""
        pieces = []
        for piece, condition in node.args:
            trusted = self.page.parameters.field.trusting
            holds = sp.false if trusted and condition.has(sp.Abs) else self._value(condition)
            if trusted and holds not in (sp.true, sp.false):
                holds = sp.S(not isinstance(holds, sp.Eq))
            if holds != sp.false:
                pieces.append((self._value(piece), holds))
            if holds == sp.true:
                break
        return sp.Piecewise(*pieces)
