"""From SymPy statements to loops over a block of points: the body of a Numba kernel.

A varying name is a *slot*: the real parts of the block's values, then the imaginary parts. Each assignment is
one innermost loop over the points, free of branches and calls, which LLVM turns into vector instructions.
Sums, family calls and choices are lifted out of it into statements of their own.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext

import sympy as sp

from accumq._lazy import cached_property
from accumq.codegen.numba_printer import RESULT_ROW, NumbaPrinter
from accumq.derivations.calculus import name_of
from accumq.derivations.language import (
    FIRST,
    LAST,
    Let,
    Loop,
    Result,
    Root,
    Statement,
    expressions_of,
    names_behind,
    result_names,
    sum_parts,
    walk,
)
from accumq.derivations.nodes import Call, CallSlope, Defined, Expectation, Expr, Quotient, expm1, log1p, powm1
from accumq.kernels.blocks import result_bit

_CALLS = (Call, CallSlope)
_LIFTED = (sp.Sum, Expectation, Quotient, powm1, *_CALLS)


def _outermost(expressions: Sequence[Expr], wanted: Callable[[Expr], bool]) -> list[Expr]:
    """The largest parts for which `wanted` holds, each once, in a fixed order."""
    found: dict[Expr, None] = {}
    for expression in expressions:
        parts = sp.preorder_traversal(expression)
        for part in parts:
            if wanted(part):
                found[part] = None
                parts.skip()
    return list(found)


def _bound_in(statements: list[Statement]) -> set[str]:
    inner = list(walk(statements))
    targets = [target for s in inner if isinstance(s, Let) for target in s.targets]
    return {name_of(target) for target in (*targets, *(s.unknown for s in inner if isinstance(s, Root)))}


class Lowering(NumbaPrinter):
    """Writes statements into `lines`, and notes in `slots` the memory that they need."""

    #: The bits of the results for which the code being written runs.
    _serving = -1

    def statements(self, statements: list[Statement]) -> None:
        """What only some results need is skipped unless the caller wants one of them."""
        outer, every = self._serving, sum({result_bit(place) for place in range(len(self._needs))})
        for users, run in itertools.groupby(statements, self._users):
            self._serving = users or outer
            with nullcontext() if users in (0, outer, every) else self.block(f"if wanted & {users}"):
                for statement in run:
                    self._statement(statement)
        self._serving = outer

    def _statement(self, statement: Statement) -> None:
        match statement:
            case Let(targets, values):
                self.assign(targets, values)
            case Root():
                self._newton(statement)
            case Loop():
                self._loop(statement)
            case Result():
                self._result(statement)

    @cached_property
    def _needs(self) -> dict[str, set[str]]:
        """The names behind each result."""
        statements = list(walk(self.derivation.statements))
        limits = [limit for s in statements if isinstance(s, Loop) for limit in expressions_of(s)]
        read: dict[str, list[Expr]] = {}
        for result in (s for s in statements if isinstance(s, Result)):
            read.setdefault(result.name, [*limits]).extend(expressions_of(result))
        return {name: names_behind(self.derivation, expressions) for name, expressions in read.items()}

    def _users(self, statement: Statement) -> int:
        """The bits of the results that need it. Constants cost nothing, so they count as needed by all."""
        bound, results = _bound_in([statement]), {s.name for s in walk([statement]) if isinstance(s, Result)}
        needed = [name in results or bound & read or bound - self.varying for name, read in self._needs.items()]
        return sum({result_bit(place) for place, is_needed in enumerate(needed) if is_needed})

    def assign(self, targets: Sequence[Expr], values: Sequence[Expr]) -> None:
        values = self._lifted(values)
        if name_of(targets[0]) not in self.varying:
            self.line(f"{', '.join(map(self, targets))} = {', '.join(map(self.value, values))}")
            return
        values = self._without_constants(values)
        shared, values = sp.cse(values, symbols=self.registers())
        with self.block("for p in range(count)"):
            for register, value in shared:
                if self.varies(value):
                    self.varying.add(register.name)
                self.line(f"{register} = {self(value)}")
            texts = [self(value) if self.varies(value) else f"complex({self.value(value)})" for value in values]
            if len(texts) > 1:  # a later value may read what an earlier one overwrites
                names = [str(register) for register, _ in zip(self.registers(), texts, strict=False)]
                for name, text in zip(names, texts, strict=True):
                    self.line(f"{name} = {text}")
                texts = names
            for target, text in zip(targets, texts, strict=True):
                self.line(f"put({self.address(target)}, p, {text})")

    def _without_constants(self, values: Sequence[Expr]) -> list[Expr]:
        """Compute before the loop all that is the same for every point."""
        named: dict[Expr, Expr] = {}

        def constant(part: Expr) -> Expr:
            if part.is_Atom:
                return part
            if part not in named:
                named[part] = self.fresh("c")
                self.line(f"{named[part]} = {self.value(part)}")
            return named[part]

        def visit(part: Expr) -> Expr:
            if isinstance(part, sp.Expr) and not self.varies(part):
                return constant(part)
            if part.is_Atom or isinstance(part, sp.Indexed):
                return part
            if part.is_Add or part.is_Mul:
                fixed = part.func(*(arg for arg in part.args if not self.varies(arg)))
                return part.func(constant(fixed), *(visit(arg) for arg in part.args if self.varies(arg)))
            return part.func(*map(visit, part.args))

        return [visit(value) for value in values]

    def _lifted(self, values: Sequence[Expr]) -> list[Expr]:
        """The values with each sum, call and choice computed beforehand. Those that can share a loop do."""

        def is_lifted(part: Expr) -> bool:
            return isinstance(part, _LIFTED) or (isinstance(part, sp.Piecewise) and self.varies(part))

        groups: dict[object, list[Expr]] = {}
        for part in _outermost(values, is_lifted):
            if isinstance(part, sp.Piecewise):
                key = ("choice", part.args[0].cond)
            elif isinstance(part, sp.Sum):
                key = ("sum", (part.args[-1], self.varies(part)))
            else:
                key = ("call", part.args) if isinstance(part, _CALLS) else (type(part).__name__, part.args[1:])
            groups.setdefault(key, []).append(part)
        results: dict[Expr, Expr] = {}
        for parts in groups.values():
            results.update(zip(parts, self._lift(parts), strict=True))
        return [value.xreplace(results) for value in values]

    def _lift(self, parts: list[Expr]) -> list[Expr]:
        first = parts[0]
        if isinstance(first, _CALLS):
            family, row, x = first.args
            buffer, low = self.filled.get((family, row, x)) or (self._fill(family, row, row, x), row)
            return [buffer[2 * (row - low) + int(isinstance(part, CallSlope))] for part in parts]
        if isinstance(first, sp.Piecewise):
            return self._choice(parts)
        if isinstance(first, powm1):
            return [self._in_two_loops(*part.args) for part in parts]
        if isinstance(first, sp.Sum):
            terms = [sum_parts(part)[0] for part in parts]
            return self._total(terms, *first.args[-1], varying=self.varies(first))
        if isinstance(first, Expectation):
            _, X, family, row = first.args
            node, (nodes, weights, ends) = self.fresh("node", integer=True), self.rule(family)
            terms = [weights[node] * part.args[0].xreplace({X: nodes[node]}) for part in parts]
            return self._total(terms, node, ends[row] + 1, ends[row + 1], varying=True)
        return self._lifted([_by_simpson(*part.args) for part in parts])

    def _in_two_loops(self, z: Expr, exponent: Expr) -> Expr:
        """(1 + z)^exponent − 1. The processor overlaps two short chains of operations better than one long one."""
        result = self.temporary("power")
        self.assign([result], [log1p(z)])
        self.assign([result], [expm1(exponent * result)])
        return result

    def _fill(self, family: Expr, low: Expr, high: Expr, x: Expr) -> Expr:
        if not (x.is_Symbol and self.varies(x)):
            argument, x = x, self.temporary("argument")
            self.assign([x], [argument])
        buffer = self.buffer(f"{family}_values", f"2 * size_of({self(family)})")
        self.line(f"fill({self(family)}, {self(low)}, {self(high)}, {self.address(x)}, {buffer}, work, count)")
        return buffer

    @contextmanager
    def _filled_ahead(self, values: Sequence[Expr], limits: Sequence[Expr], changing: set[str]) -> Iterator[None]:
        """One call gives all the rows that a loop will read at an argument that the loop leaves alone."""
        index, low, high = limits
        outer = dict(self.filled)
        for call in _outermost(values, lambda part: isinstance(part, (sp.Piecewise, *_CALLS))):
            if isinstance(call, _CALLS) and call.args[1] == index and call.args not in self.filled:
                family, _, x = call.args
                if not changing & {symbol.name for symbol in x.atoms(sp.Symbol)}:
                    self.filled[call.args] = self._fill(family, low, high, x), low
        yield
        self.filled = outer

    def _total(self, terms: list[Expr], index: Expr, low: Expr, high: Expr, *, varying: bool) -> list[Expr]:
        totals = [self.temporary("total") if varying else self.fresh("total") for _ in terms]
        self.assign(totals, [sp.S.Zero] * len(terms))
        if high == sp.oo:
            latest = [self.temporary("term") for _ in terms]
            with self.block(f"for {self(index)} in range({self(low)}, MOST_TERMS)"):
                self.assign(latest, terms)
                self.assign(totals, [total + term for total, term in zip(totals, latest, strict=True)])
                with self.block(f"if negligible({latest[0]}, {totals[0]}, {self.mask or totals[0]}, count)"):
                    self.line("break")
            return totals
        heading = f"for {self(index)} in {self.range(low, high)}"
        with self._filled_ahead(terms, (index, low, high), {index.name}), self.block(heading), self._unless_zero(terms):
            self.assign(totals, [total + term for total, term in zip(totals, terms, strict=True)])
        return totals

    def _unless_zero(self, terms: list[Expr]) -> AbstractContextManager[None]:
        """Skip terms whose common factor is 0. What it multiplies may be NaN, and must not spoil the sum."""
        factors = [
            factor
            for factor in sp.Mul.make_args(terms[0])
            if factor.has(Defined) and not self.varies(factor) and all(factor in term.args for term in terms)
        ]
        return self.block(f"if {self(sp.Mul(*factors))} != 0") if factors and self.varies(terms[0]) else nullcontext()

    def _choice(self, choices: list[Expr]) -> list[Expr]:
        """Each branch runs only if some point takes it."""
        condition = choices[0].args[0].cond
        taken, others = [c.args[0].expr for c in choices], [sp.Piecewise(*c.args[1:]) for c in choices]
        results = [self.temporary("choice") for _ in choices]
        (condition,) = self._lifted([condition])
        if not self.varies(condition):
            with self.block(f"if {self.node(condition)}"):
                self.assign(results, taken)
            with self.block("else"):
                self.assign(results, others)
            return results
        mask, outer_mask, spare = self.temporary("mask"), self.mask, [self.temporary("other") for _ in choices]
        with self.block("for p in range(count)"):
            self.line(f"put({mask}, p, complex(1.0 if {self.node(condition)} else 0.0))")
        with self.block(f"if tally({mask}, count) > 0"):
            self.mask = mask
            self.assign(results, taken)
            self.mask = outer_mask
        with self.block(f"if tally({mask}, count) < count"):
            self.assign(spare, others)
            for result, other in zip(results, spare, strict=True):
                self.line(f"merge({result}, {other}, {mask}, count)")
        return results

    def _loop(self, loop: Loop) -> None:
        changing = _bound_in(loop.body) | {s.index.name for s in walk([loop]) if isinstance(s, Loop)}
        read = [value for s in loop.body if isinstance(s, Let) for value in s.values]
        with self._filled_ahead(read, (loop.index, loop.low, loop.high), changing), self.block(self.loop_heading(loop)):
            self.statements(loop.body)

    def _newton(self, root: Root) -> None:
        x, value, slope = root.unknown, self.temporary("equation"), self.temporary("derivative")
        state, lead = self.buffer("newton", "NEWTON_SLOTS"), self.temporary("lead")
        self.zeroed.append(lead)
        self.assign([x], [root.start])
        self.line(f"newton_start({self.address(x)}, {lead}, {state}, count)")
        with self.block("for iteration in range(MOST_ITERATIONS)"):
            self.assign([value, slope], [root.equation, root.equation.diff(x)])
            with self.block(
                f"if newton_step({self.address(x)}, {value}, {slope}, {state}, iteration, {root.contracts}, count)"
            ):
                self.line("break")
        if root.contracts and self.depth > 1:
            # In a loop, the next root is likely to lie about as far from its start as this one does.
            self.assign([lead], [x - root.start])

    def _result(self, result: Result) -> None:
        place = 2 * (result_names(self.derivation).index(result.name) * (LAST - FIRST + 1) + result.row - FIRST)
        values = [result.value] if result.slope is None else [result.value, result.slope]
        with self.block(f"if first <= {self(result.row)} <= last"):
            self.line(f"row = slot(out, {self(place)})  # {result.name}")
            self.assign([sp.IndexedBase(RESULT_ROW)[part] for part in range(len(values))], values)


def _by_simpson(family: Expr, row: Expr, a: Expr, b: Expr) -> Expr:
    """A difference quotient; between near points, the mean slope by Simpson's rule."""
    slopes = [CallSlope(family, row, x) for x in (a, (a + b) / 2, b)]
    quotient = (Call(family, row, a) - Call(family, row, b)) / (a - b)
    return sp.Piecewise(
        (quotient, sp.Abs(a) < 1000 * sp.Abs(a - b)), ((slopes[0] + 4 * slopes[1] + slopes[2]) / 6, True)
    )
