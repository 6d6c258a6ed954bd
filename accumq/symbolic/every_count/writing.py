"""A moment in terms of the lower classes' moments: with sums for every N, or written out for a given class count."""

import functools
import math

import sympy as sp

from accumq.derivations.nodes import Expr
from accumq.symbolic.claims import Claim, Undefined
from accumq.symbolic.every_count import notation
from accumq.symbolic.every_count.notation import N, j, k, lam, m, rho, w
from accumq.symbolic.every_count.queue import EveryCount, listed_last
from accumq.symbolic.every_count.recursion import main_formula, moment_recursion, wait_recursion
from accumq.symbolic.formulas import Formula, Recursion
from accumq.symbolic.queue import SymbolicQueue
from accumq.symbolic.readable import Reader
from accumq.symbolic.subjects import Subject
from accumq.symbolic.vocabulary import defined_as

RESIDUAL_WORK = "mean work left of the service in progress"


def _wait_meaning(row: object, order: int, what: str = "wait") -> str:
    return f"{'mean' if order == 1 else f'moment {order} of the'} {what} of class {row}"


def with_sums(subject: Subject, queue: EveryCount) -> Formula:
    """The waits of the lower classes follow from the same lines, so each order that they need is among the names."""
    own = queue.moment(subject.name, subject.order)
    is_wait = isinstance(own, sp.Indexed) and own.base == w
    short = queue.wait(int(subject.order)) if is_wait else own
    waits: dict[Expr, Expr] = {}
    for order in range(max((x.indices[1] for x in short.atoms(sp.Indexed) if x.base == w), default=0), 0, -1):
        if w[k, order] != own or not is_wait:
            waits = {w[k, order]: queue.wait(order)} | waits
    names, used = {}, sp.Tuple(short, *waits.values())
    for name in (notation.Lambda[k], notation.sigma[k], notation.W_0, notation.load, rho[j]):
        found = {x.base for x in used.atoms(sp.Indexed)} | {x for x in used.free_symbols if x == notation.W_0}
        plain_load = notation.load in used.xreplace(dict.fromkeys(used.atoms(sp.Indexed), sp.S.One)).free_symbols
        if getattr(name, "base", name) in found or (name == notation.load and plain_load):
            names[name] = queue.definition(name)
            used += (names[name],)
    names = dict(reversed(names.items())) | waits
    return Recursion(subject, short, names, _meanings(sp.Tuple(used, *names), queue))


def _meanings(used: Expr, queue: EveryCount) -> dict[str, str]:
    """Those of class 2 in the sample queue, said of class j."""
    known = queue.sample.parameters.meanings | {"sigma_2": "load that overtakes class 2"}
    meanings = {"rho": "load"} if used.has(notation.load) else {}
    meanings |= {"W_0": RESIDUAL_WORK} if used.has(notation.W_0) else {}
    for name in used.atoms(sp.Indexed):
        head, rest = str(name.base), [str(index) for index in name.indices[1:]]
        if name.base == m:
            queue.sample.value_of(f"m_2_{rest[0]}")
        meaning = (known | queue.sample.parameters.meanings).get("_".join([head, "2", *rest]), "")
        meanings["_".join([head, "j", *rest])] = (
            _wait_meaning("j", int(rest[0])) if name.base == w else meaning.replace("class 2", "class j")
        )
    return dict(sorted(meanings.items()))


class WrittenOut:
    """The recursion for the classes of one queue, in its own symbols and values. `waits` are the names that it adds."""

    def __init__(self, queue: SymbolicQueue, order: int) -> None:
        formula, parameters = main_formula(queue), queue.parameters
        assert formula is not None
        self.queue, self.inputs, self.rows = queue, formula.inputs, range(1, queue.setup.classes + 1)
        with parameters.field.polynomials.limited():  # with restarts they grow long
            self._moments = {
                (row, n): parameters.series.moment(self.inputs["K"], row, n)
                for n in range(order + 1, 0, -1)
                for row in self.rows
            }
        loads = (Claim(sp.Symbol(f"rho_{row}")).value(queue, parameters.field) for row in self.rows)
        means = (self.inputs["lam"][row - 1] * self._moments[row, 1] for row in self.rows)
        if math.inf in self._moments.values() or list(loads) != list(means):
            raise Undefined
        self.reader = Reader(queue)
        self._read = functools.cache(self.reader)
        # A particle of fluid may have to wait for those who came with it, and a later arrival may be served first.
        own = getattr(queue.quantities.get((self.rows[-1], "wait")), "source", None) is formula.of("wait")
        self._letter, what = ("w", "wait") if own else ("y", "time until the earliest arrival is served,")
        self.names: dict[Expr, Expr] = {}
        self.meanings = {"W_0": RESIDUAL_WORK}
        if defined_as(queue, "W_0") is not None:
            self.names[notation.W_0] = self(notation.definition(notation.W_0), 0)
        for row in reversed(self.rows):
            for n in range(1, order + 1):
                self.names[name := self(w[k, n], row)] = self(wait_recursion(queue, n), row)
                self.meanings[name.name] = _wait_meaning(row, n, what)

    def _ratio(self, lower: int, higher: int) -> Expr:
        tiers, rates = self.inputs["tier"], self.inputs["b"]
        same = tiers[lower - 1] == tiers[higher - 1]
        return self._read(rates[lower - 1]) / self._read(rates[higher - 1]) if same else sp.S.Zero

    def __call__(self, formula: Expr, row: int) -> Expr:
        alike = self._ratio(self.rows[-1], 1) == 1
        return self._written(listed_last(formula) if alike else formula, {k: row, N: len(self.rows)})

    def _written(self, node: Expr, indices: dict[Expr, int]) -> Expr:
        def at(*parts: Expr) -> list[int]:
            return [int(part.xreplace(indices)) for part in parts]

        if isinstance(node, sp.Sum):
            term = sp.Sum(*node.args[:-1]) if len(node.args) > 2 else node.function
            (low, high), index = at(*node.args[-1][1:]), node.args[-1][0]
            total = sp.Add(*(self._written(term, indices | {index: row}) for row in range(low, high + 1)))
            return next(
                (name for name, value in self.queue.shorthands.items() if value == total),
                notation.over_common_divisor(total),
            )
        if node.func in (notation.ratio, notation.overtaking):
            ratio = self._ratio(*at(*node.args))
            return ratio if node.func == notation.ratio else 1 - ratio
        if isinstance(node, sp.Indexed):
            return self._entry(node.base, at(*node.indices))
        if node in (notation.delayed, notation.servers):
            return self._read(self.inputs[node.name])
        if node == notation.W_0 and node not in self.names:
            return self._written(notation.definition(node), indices)
        return node.func(*(self._written(part, indices) for part in node.args)) if node.args else node

    def _entry(self, base: Expr, entry: list[int]) -> Expr:
        if base in (lam, m):
            return self._read(self.inputs["lam"][entry[0] - 1] if base == lam else self._moments[entry[0], entry[1]])
        name = sp.Symbol("_".join([self._letter if base == w else str(base), *map(str, entry)]))
        if base in (w, rho) or name in self.queue.shorthands:
            return name
        return self._written(notation.definition(base[entry[0]]), {})


def written_out(subject: Subject, queue: SymbolicQueue) -> tuple[Expr, WrittenOut] | None:
    """The moment in terms of names, or None if the quantity has no such recursion."""
    orders = (1, 2) if subject.order == "variance" else (subject.order,)
    if not isinstance(orders[0], int):
        return None
    moments: list[Expr] = [moment_recursion(queue, subject.row, subject.name, int(order)) for order in orders]
    if moments[0] is None:
        return None
    try:
        written = WrittenOut(queue, int(orders[-1]))
    except Undefined:
        return None
    short = written(moments[-1] - (moments[0] ** 2 if moments[1:] else 0), subject.row)
    short = written.names.get(short, short)
    return None if short.has(sp.nan, sp.zoo) else (short, written)
