"""The catalogue of the papers' formulas, verified."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from accumq.algebras.base import Value
from accumq.derivations.catalogue import CATALOGUE
from accumq.derivations.catalogue.entries import Case, Entry, s, t, z
from accumq.derivations.nodes import Expr
from accumq.errors import ModelError
from accumq.model.fields import shown, suggestion
from accumq.symbolic.claims import Undefined
from accumq.symbolic.formulas import text
from accumq.symbolic.meanings import Meanings, StableExample
from accumq.symbolic.nested import rebase
from accumq.symbolic.queues import queue_in
from accumq.symbolic.queues.base import Queue
from accumq.symbolic.setups import Setup, checked_setup
from accumq.symbolic.sources import Named
from accumq.symbolic.verdicts import POINTS, Verdict, Worlds, decide
from accumq.symbolic.world import World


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


def _queue_in(world: World) -> Queue:
    """The entries go up to second moments of the wait, which hold third moments of the work."""
    queue = queue_in(world)
    if world.symbolic and not world.transforms and isinstance(getattr(queue, "work", None), Named):
        rebase(queue, 3)
    return queue


class Referee:
    """Entries about one queue share what has been derived for it."""

    def __init__(self, timeout: float) -> None:
        self.timeout = timeout
        self._worlds: dict[Case, Worlds] = {}
        self._meanings: dict[Queue, Meanings] = {}

    def _worlds_of(self, case: Case) -> Worlds:
        if case not in self._worlds:
            discipline, options = case[0], dict(case[1])
            free, values = (
                options.pop("free", ()),
                {name: options.pop(name) for name in ("q", "sigma") if name in options},
            )
            stable = discipline == "stable-example"
            setup = Setup(discipline) if stable else checked_setup(discipline, options, values, free)
            self._worlds[case] = Worlds(setup, StableExample if stable else _queue_in)
        return self._worlds[case]

    def verdict(self, entry: Entry) -> Verdict:
        transforms = any(side.has(s, z, t) for side in (entry.left, entry.right))

        def sides(queue: Queue) -> Iterator[Any]:
            if queue not in self._meanings:
                self._meanings[queue] = Meanings(queue)
            meanings, algebra = self._meanings[queue], queue.world.points if transforms else queue.world.field

            def claimed(indices: dict[Expr, int]) -> Value:
                try:
                    return meanings.value(entry.right, algebra, indices)
                except LookupError:
                    raise Undefined from None

            for indices in meanings.instances(entry.over, {}):
                named = {str(index): value for index, value in indices.items()}
                yield named, partial(claimed, indices), meanings.value(entry.left, algebra, indices)

        cases = map(self._worlds_of, entry.cases)
        return decide(
            sides, cases, self.timeout, transforms=transforms, provable=not entry.points, points=entry.points or POINTS
        )

    def finding(self, entry: Entry) -> Finding:
        verdict, correction = self.verdict(entry), None
        if not verdict and entry.correction:
            left, right = entry.correction
            correction = self.finding(dataclasses.replace(entry, left=left, right=right, correction=None, note=""))
        formula = f"{text(entry.left)} = {text(entry.right)}"
        return Finding(
            **vars(verdict), id=entry.id, about=entry.about, formula=formula, note=entry.note, correction=correction
        )


def entry_named(id: Any) -> Entry:
    if not isinstance(id, str) or id not in CATALOGUE:
        mend = suggestion(str(id), CATALOGUE)
        raise ModelError(f"with no quantity, the claim must be an id of the catalogue, not {shown(id)}; {mend}")
    return CATALOGUE[id]
