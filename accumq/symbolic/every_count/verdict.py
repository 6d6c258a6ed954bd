"""The verdict on a claim about every number of classes."""

import time
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from accumq.errors import NotExactError
from accumq.symbolic.deadline import TooLong, until, with_grace
from accumq.symbolic.every_count.induction import Prover
from accumq.symbolic.every_count.notation import N, k, with_indexed_symbols
from accumq.symbolic.every_count.queue import EveryCount
from accumq.symbolic.hints import hint
from accumq.symbolic.points import Point
from accumq.symbolic.runs import Runs
from accumq.symbolic.setups import MOST_CLASSES
from accumq.symbolic.statements import Statement, names_in
from accumq.symbolic.subjects import Subject
from accumq.symbolic.trials import Trial, checked, refutation, undecided, verdict_on
from accumq.symbolic.verdicts import Verdict

#: These counts are tried in numbers before any proof, and are proved one by one if induction does not close.
_SMALL = (1, 2, 3, 4)
#: If it does not, these are tried in numbers too, and so are those next to each whole number in the claim.
_LARGER = (5, 6, 7, 8, 12, 20)


class _Inquiry:
    def __init__(self, statement: Statement, deadline: float) -> None:
        self.statement, self.deadline, self.queue = statement, deadline, EveryCount(statement.setup)
        self.trials: dict[int, Trial] = {}

    def refutation(self, counts: list[int], seeds: tuple[int, ...] = (0,)) -> Verdict | None:
        for count in counts:
            trial = self.trials.setdefault(count, Trial(self.statement.question, Runs(self.queue.with_classes(count))))
            if (refuted := refutation(list(self.trials.values()), [(trial, Point(s)) for s in seeds])) is not None:
                return refuted
        return None

    @property
    def compared(self) -> list[Trial]:
        return [trial for count, trial in sorted(self.trials.items()) if count in self.statement.compared]

    def share_of_time(self, share: float) -> float:
        return self.deadline - (1 - share) * max(0, self.deadline - time.monotonic())

    def by_induction(self) -> Verdict | None:
        """A proof for every N, or None. It covers each k whose classes all exist at the largest small count."""
        statement, count = self.statement, _SMALL[-1]
        if count not in statement.compared:
            return None
        rows = statement.compared[count] if statement.for_each_class else {1, count}
        low, left_out = min(rows), count - max(rows)
        claimed, *actual = (with_indexed_symbols(x, {"k": k, "N": N}) for x in statement.formulas)
        with suppress(TooLong, NotExactError), until(self.share_of_time(0.5)):
            if isinstance(statement.actual, Subject):
                actual = [self.queue.moment(statement.actual.name, statement.actual.order)]
            if Prover(self.queue, low + left_out).proves(actual[0], claimed, ((k, sp.S(low), N - left_out),)):
                scope = f" for k from {low} to {N - left_out}" if low > 1 or left_out else ""
                proved = verdict_on("proved", self.compared, f"the difference reduces to zero{scope}")
                return replace(proved, classes="all")
        return None

    def larger_counts(self) -> list[int]:
        formulas = self.statement.formulas
        numbers = {abs(int(x)) for formula in formulas for x in formula.atoms(sp.Integer)}
        numbers |= {int(part) for name in names_in(*formulas) for part in name.split("_") if part.isdigit()}
        near = {number + step for number in numbers for step in (0, 1, 2)}
        return sorted(count for count in {*_LARGER, *near} if _SMALL[-1] < count <= MOST_CLASSES)

    def one_by_one(self) -> Verdict:
        """Proofs for the small counts, and checks in numbers for the others."""
        with suppress(TooLong), until(self.share_of_time(0.5)):
            if (refuted := self.refutation(self.larger_counts())) is not None:
                return refuted
        if not (trials := [trial for trial in self.compared if trial.agreed]):
            raise self.statement.gaps[0]
        small, proved, reason = trials[: len(_SMALL)], list[Trial](), ""
        with until(self.share_of_time(0.5)):
            while len(proved) < len(small) and not (reason := small[len(proved)].obstacle()):
                proved.append(small[len(proved)])
        if len(proved) < len(small):
            verdict = checked(small[len(proved) :][::-1], self.statement.question.points, reason, self.deadline)
            if verdict.verdict == "refuted" or not proved:
                return verdict
        others = ", ".join(str(trial.runs.setup.classes) for trial in trials[len(proved) :])
        reason = "induction does not close, so this says nothing of every N"
        reason += f"; it also agrees in numbers for {others} classes" if others else ""
        reason += "; it leaves out each k for which it names a class that does not exist" if self.statement.gaps else ""
        return verdict_on("proved", trials, reason, about=proved)

    def verdict(self) -> Verdict:
        try:
            # Three classes come first, since they have every name, and so show which are misspelt.
            of_three = self.refutation([3])
            refuted = self.refutation([1, 2] if of_three is not None else list(_SMALL), (1,))
        except TooLong:
            return undecided(self.compared)
        for verdict in (refuted, of_three):
            if verdict is not None:
                return verdict
        return self.by_induction() or self.one_by_one()


def decide_for_every_count(statement: Statement, deadline: float) -> Verdict:
    with until(with_grace(deadline)):
        inquiry = _Inquiry(statement, deadline)
        verdict = inquiry.verdict()
        if verdict.counterexample is None:
            return verdict
        counts = sorted({3, int(verdict.classes[0])})
        return replace(verdict, hint=hint(statement, verdict.counterexample, [inquiry.trials[n].runs for n in counts]))
