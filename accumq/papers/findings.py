"""The catalogue of the papers' formulas, verified."""

import dataclasses
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import sympy as sp

from accumq.algebras.base import Value
from accumq.derivations.nodes import Expr
from accumq.disciplines.common.setup import Setup
from accumq.errors import ModelError
from accumq.model.fields import shown, suggestion
from accumq.papers.catalogue import CATALOGUE
from accumq.papers.catalogue.entries import Case, Entry, s, t, z
from accumq.papers.every_count import for_every_count
from accumq.papers.nested.recursion import rebase
from accumq.papers.notation import Notation, StableExample
from accumq.symbolic.claims import Undefined
from accumq.symbolic.formulas import text
from accumq.symbolic.own import queue_in
from accumq.symbolic.parameters import SymbolicParameters
from accumq.symbolic.queue import SymbolicQueue
from accumq.symbolic.runs import Runs
from accumq.symbolic.setups import checked_setup, class_count
from accumq.symbolic.sources import Named
from accumq.symbolic.subjects import EVERY_COUNT
from accumq.symbolic.trials import POINTS, Question, decide
from accumq.symbolic.verdicts import Verdict


@dataclass(frozen=True, repr=False, kw_only=True)
class Finding(Verdict):
    """The verdict on a formula of the catalogue. If it is refuted, `correction` is that on what was meant."""

    id: str
    about: str
    formula: str
    note: str = ""
    correction: "Finding | None" = None

    def to_dict(self) -> dict[str, Any]:
        correction = None if self.correction is None else self.correction.to_dict()
        return {"id": self.id} | super().to_dict() | {"correction": correction}

    def __repr__(self) -> str:
        corrected = [] if self.correction is None else [f"Corrected, it is {Verdict.__repr__(self.correction)}."]
        return "\n  ".join([f"{self.id} is {super().__repr__()}.", *filter(None, [self.note]), *corrected])


def selected(ids: Sequence[str]) -> list[Entry]:
    """The entries with these ids. A paper's name, or a start such as thesis-3, stands for all under it."""

    def under(start: str, id: str) -> bool:
        return (
            id == start
            or (id.startswith(start) and id[len(start)] in ".-")
            or (start == "thesis-4" and id.startswith("thesis-s4"))
        )

    wanted = [start.strip().lower() for start in ids]
    for start in wanted:
        if not any(under(start, id.lower()) for id in CATALOGUE):
            raise ModelError(f"the catalogue has no formula {shown(start)}; {suggestion(start, CATALOGUE)}")
    return [entry for id, entry in CATALOGUE.items() if not ids or any(under(start, id.lower()) for start in wanted)]


def _queue_in(parameters: SymbolicParameters) -> SymbolicQueue:
    """The entries go up to second moments of the wait, which hold third moments of the work."""
    queue = queue_in(parameters)
    if parameters.symbolic and not parameters.transforms and isinstance(getattr(queue.bound, "work", None), Named):
        rebase(queue.bound, 3)
    return queue


class CatalogueChecker:
    """Entries about one queue share what has been derived for it. With `classes="N"`, induction is tried too."""

    def __init__(self, timeout: float, classes: Any = None, points: int = POINTS) -> None:
        if classes is not None and class_count(classes) != EVERY_COUNT:
            raise ModelError(
                'the papers\' formulas have their own class counts; classes may only be "N", for every count'
            )
        self.timeout, self.every_count, self.points = timeout, classes is not None, points
        self._runs: dict[Case, Runs] = {}
        self._notations: dict[SymbolicQueue, Notation] = {}

    def _runs_of(self, case: Case) -> Runs:
        if case not in self._runs:
            discipline, options = case[0], dict(case[1])
            free, values = (
                options.pop("free", ()),
                {name: options.pop(name) for name in ("q", "sigma") if name in options},
            )
            stable = discipline == "stable-example"
            setup = Setup(discipline) if stable else checked_setup(discipline, options, values, free)
            self._runs[case] = Runs(setup, StableExample if stable else _queue_in)
        return self._runs[case]

    def verdict(self, entry: Entry) -> Verdict:
        deadline = time.monotonic() + self.timeout
        transforms = any(side.has(s, z, t) for side in (entry.left, entry.right))

        def sides(queue: SymbolicQueue) -> Iterator[Any]:
            if queue not in self._notations:
                self._notations[queue] = Notation(queue)
            notation, algebra = (
                self._notations[queue],
                queue.parameters.points if transforms else queue.parameters.field,
            )

            def claimed(indices: dict[Expr, int]) -> Value:
                try:
                    return notation.value(entry.right, algebra, indices)
                except LookupError:
                    raise Undefined from None

            for indices in notation.instances(entry.over, {}):
                named = {str(index): value for index, value in indices.items()}
                yield named, partial(claimed, indices), notation.value(entry.left, algebra, indices)

        # An endless series, and the inversion that gives a density, converge too slowly at the wide points.
        wide = not (entry.right.has(sp.oo) or entry.left.has(t))
        question = Question(sides, transforms, not entry.points, entry.points or self.points, wide, tame=True)
        verdict = decide(question, map(self._runs_of, entry.cases), deadline)
        return for_every_count(entry, verdict, deadline) if self.every_count else verdict

    def finding(self, entry: Entry) -> Finding:
        verdict, correction = self.verdict(entry), None
        if verdict.verdict == "refuted" and entry.correction:
            left, right = entry.correction
            correction = self.finding(dataclasses.replace(entry, left=left, right=right, correction=None, note=""))
        formula = f"{text(entry.left)} = {text(entry.right)}"
        return Finding(
            **vars(verdict), id=entry.id, about=entry.about, formula=formula, note=entry.note, correction=correction
        )


def entry_named(id: Any) -> Entry:
    if not isinstance(id, str) or id not in CATALOGUE:
        advice = suggestion(str(id), CATALOGUE)
        raise ModelError(f"with no quantity, the claim must be an id of the catalogue, not {shown(id)}; {advice}")
    return CATALOGUE[id]
