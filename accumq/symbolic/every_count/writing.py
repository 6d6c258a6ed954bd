"""A moment in terms of the lower classes' moments: with sums for every N, or written out for a given class count."""

import functools
import math

import sympy as sp

from accumq.derivations.language import sum_parts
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

RESIDUAL_WORK = "mean residual service time that an arrival would find under FCFS"


def _wait_meaning(row: object, order: int, what: str = "wait") -> str:
    return f"{'mean' if order == 1 else f'moment {order} of the'} {what} of class {row}"


def _uses(formula: Expr, name: Expr) -> bool:
    """Whether the formula has the name, with any index. SymPy would take the rho of rho[j] for the plain symbol."""
    entries = formula.atoms(sp.Indexed)
    if isinstance(name, sp.Indexed):
        return any(entry.base == name.base for entry in entries)
    return name in formula.xreplace(dict.fromkeys(entries, sp.Dummy())).free_symbols


def with_sums(subject: Subject, queue: EveryCount) -> Formula:
    """The waits of the lower classes follow from the same lines, so each order that they need is among the names."""
    own = queue.moment(subject.name, subject.order)
    highest = max((entry.indices[1] for entry in own.atoms(sp.Indexed) if entry.base == w), default=0)
    waits = {w[k, order]: queue.wait(order) for order in range(1, highest + 1)}
    short = waits.pop(own, own)
    names: dict[Expr, Expr] = {}
    for name in (notation.Lambda[k], notation.sigma[k], notation.W_0, notation.load, rho[j]):
        if _uses(sp.Tuple(short, *waits.values(), *names.values()), name):
            names = {name: queue.definition(name)} | names
    names |= waits
    return Recursion(subject, short, names, _meanings(sp.Tuple(short, *names, *names.values()), queue))


def _meanings(used: Expr, queue: EveryCount) -> dict[str, str]:
    """What each symbol means: the sample queue's words for class 2, said of class j."""
    plain = {notation.load: "load", notation.W_0: RESIDUAL_WORK}
    meanings = {name.name: meaning for name, meaning in plain.items() if _uses(used, name)}
    known = {"sigma_2": "load that overtakes class 2"} | queue.sample.parameters.meanings
    for entry in used.atoms(sp.Indexed):
        head, orders = str(entry.base), [str(order) for order in entry.indices[1:]]
        meaning = _wait_meaning(2, int(*orders)) if entry.base == w else known["_".join([head, "2", *orders])]
        meanings["_".join([head, "j", *orders])] = meaning.replace("class 2", "class j")
    return dict(sorted(meanings.items()))


class WrittenOut:
    """The recursion for the classes of one queue, in its own symbols and values. `names` are those that it adds."""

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
            term, index, *limits = sum_parts(node)
            low, high = at(*limits)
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
    if short in written.names:
        short = written.names[short]
    return None if short.has(sp.nan, sp.zoo) else (short, written)
