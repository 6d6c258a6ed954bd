"""Urgent classes that may interrupt, above accumulating ones that may not."""

import functools
import math
from itertools import pairwise

import sympy as sp

from accumq.algebras.base import Value
from accumq.derivations.language import Derivation
from accumq.symbolic.programs import Program
from accumq.symbolic.queues.base import Variable
from accumq.symbolic.queues.priority import Priority
from accumq.symbolic.services import Capped
from accumq.symbolic.sources import Rows
from accumq.transforms.evaluators import Evaluator

LETTERS = {"proportion": "alpha", "front-end": "T", "tail-end": "t"}


@functools.cache
def _stretch() -> Derivation:
    d = Derivation("The time that a service spends between two ages", "x")
    x, U = d.argument, d.family("U")
    d.emit("stretch", sp.exp(x * d.number("start")) * (U(2, x) - U(1, x)))
    return d


class Mixed(Priority):
    def bind(self) -> None:
        self.rule = self.setup.discretion
        self.cut = self.rule != "proportion"
        self._capped: dict[tuple[int, Value], Evaluator] = {}
        super().bind()
        #: For each class, its threshold against each urgent class above it, highest first.
        self.thresholds = {k: self._thresholds(k) for k in self.rows}
        for k in self.rows:
            if k <= self.setup.urgent:
                inputs = self.inputs | {"own": k, "Z": self.protected(k)}
                self.quantities[k, "wait"] = Variable(Program(("urgent_wait",), "wait", inputs))
                self.bind_count(k)
            wait, residence = self.quantities[k, "wait"], self._residence(k)
            assert isinstance(wait, Variable)
            flow = Program(("independent_sum",), "sum", {"own": wait.row, "A": wait.source, "B": residence})
            self.quantities |= {(k, "residence"): Variable(residence), (k, "flow"): Variable(flow)}

    def _thresholds(self, k: int) -> list[Value]:
        above = range(1, min(k - 1, self.setup.urgent) + 1)
        order = above[::-1] if self.rule == "tail-end" else above
        names = [f"{LETTERS[self.rule]}_{i}_{k}" for i in order]
        meanings = [f"threshold of class {k} against class {i}" for i in order]
        values = self.parameters.descending(
            names, meanings, min(1, 4 * self.parameters.shrink), most=math.inf if self.cut else 1
        )
        for name, value in zip(names, values, strict=True):
            if not self.cut:
                self.familiar.append(1 - sp.Symbol(name))
            elif value not in (0, math.inf):
                self._capped.setdefault((k, value), Capped(self.services[k - 1], value, name))
        return values[::-1] if self.rule == "tail-end" else values

    def capped(self, k: int, age: Value) -> Evaluator | None:
        return None if age == 0 else self.services[k - 1] if age == math.inf else self._capped[k, age]

    def stretch(self, k: int, start: Value, stop: Value) -> Evaluator | None:
        if start == stop or start == 0:
            return None if start == stop else self.capped(k, stop)
        ends = Rows([self.capped(k, start), self.capped(k, stop)])
        return Program(_stretch(), "stretch", {"U": ends, "start": start}, "Z")

    def protected(self, k: int) -> Evaluator:
        """For each lower class, the part of its service that class k cannot interrupt."""
        limits = {i: self.thresholds[i][k - 1] for i in self.rows[k:]}
        if not self.cut:
            shares = [1 - limits[i] if i in limits else 0 for i in self.rows]
            return Program(("scaled",), "share", {"factor": shares, "K": self.work}, "Z")
        ages = {i: (t, math.inf) if self.rule == "front-end" else (0, t) for i, t in limits.items()}
        return Rows([self.stretch(i, *ages[i]) if i in ages else None for i in self.rows])

    def _residence(self, k: int) -> Program:
        """As in `solution.disciplines.mixed`, the tail-end rule counts its ages from the end."""
        limits, levels = self.thresholds[k], list(range(len(self.thresholds[k]) + 1))
        if self.rule != "tail-end":
            limits, levels = limits[::-1], levels[::-1]
        cuts = list(pairwise([0, *limits, math.inf if self.cut else 1]))
        sizes = [0 if stop == math.inf else stop - start for start, stop in cuts]
        inputs = self.inputs | {"M": len(cuts), "level": levels, "size": sizes, "own": k}
        if self.cut:
            inputs["P"] = Rows([self.stretch(k, *cut) for cut in cuts])
        return Program(("mixed_residence", self.rule), "residence", inputs)
