"""How a verdict is reached. It is computed afresh each time.

Two ordinary points come first, since they refute most false claims at once and guard a proof against a hidden
division by zero. Then the difference is reduced in symbols. Only if that fails do the wide points follow.
"""

import itertools
import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction

import sympy as sp

from accumq.algebras.base import Value
from accumq.errors import ModelError, NotExactError, UnstableError
from accumq.symbolic.algebras import Unprovable
from accumq.symbolic.claims import Undefined, UnknownName, watching_sizes
from accumq.symbolic.deadline import TooLong, require_time, until, with_grace
from accumq.symbolic.points import DIGITS, Point
from accumq.symbolic.queue import SymbolicQueue
from accumq.symbolic.runs import Runs
from accumq.symbolic.verdicts import Counterexample, Coverage, Verdict, in_sympy, mapped, span

POINTS = 24
#: If the time runs out, these many points have been at both ends of every range, and still make a check.
_ENOUGH_POINTS = 8
_ATTEMPTS, _MOST_DIGITS = 24, 1000
#: For each instance of a claim: the indices that pick it, the claimed value, and the true one.
Sides = Callable[[SymbolicQueue], Iterable[tuple[dict[str, int], Callable[[], Value], Value]]]


@dataclass(frozen=True)
class Question:
    """A claim as `decide` takes it."""

    sides: Sides
    transforms: bool = False
    provable: bool = True
    points: int = POINTS
    #: Whether it can be evaluated far from the ordinary points.
    wide: bool = True
    #: Whether it is known to keep its digits at the ordinary points, as the papers' formulas do.
    tame: bool = False


@dataclass(frozen=True)
class _Outcome:
    covered: Coverage
    counterexample: Counterexample | None = None
    #: Whether both sides are exact, and whether the true one is infinite where formulas assume it finite.
    exact: bool = True
    diverges: bool = False


def _agree(claimed: Value, actual: Value, digits: int) -> bool:
    if claimed is None or math.inf in (claimed, actual):
        return bool(claimed == actual)
    if isinstance(claimed, Fraction) and isinstance(actual, Fraction | int):
        return claimed == actual
    kind = Decimal if isinstance(claimed, Decimal) else type(abs(claimed))
    return bool(abs(claimed - actual) <= kind(10) ** -digits * (abs(actual) or 1))


class Trial:
    """One claim against one queue."""

    def __init__(self, question: Question, runs: Runs) -> None:
        self.question, self.runs = question, runs
        #: Where it has agreed so far.
        self.agreed: list[Coverage] = []

    def _compare(self, queue: SymbolicQueue) -> _Outcome:
        parameters, point = queue.parameters, queue.parameters.point
        outcome, queue.used = None, {}
        for indices, claim, actual in self.question.sides(queue):
            try:
                claimed = claim()
            except Undefined as error:
                if isinstance(error, UnknownName) and point.nudged:
                    raise
                claimed = None
            if not _agree(claimed, actual, point.digits):
                values = {name: in_sympy(value) for name, value in parameters.known.items() if value != math.inf}
                sides = (in_sympy(side, point.digits + 5) for side in (claimed, actual))
                drawn, used = mapped(parameters.drawn, in_sympy), mapped(queue.used, in_sympy)
                exact = isinstance(actual, Fraction | int) and isinstance(claimed, Fraction | None)
                example = Counterexample(values, *sides, indices, drawn, used)  # type: ignore[call-arg]
                outcome = _Outcome(Coverage(), example, exact, parameters.diverges and math.inf in (claimed, actual))
                break
            queue.used = {}
        ratios, argument = parameters.rate_ratios, parameters.known.get(str(queue.argument), 0)
        is_complex = bool(argument.imag) or (self.question.transforms and "imaginary_part" in parameters.known)
        covered = Coverage(span([parameters.load] if parameters.load else []), span(ratios), 1 in ratios, is_complex)
        return replace(outcome, covered=covered) if outcome else _Outcome(covered)

    def _at(self, point: Point) -> _Outcome:
        return self.runs.at(point, self._compare, transforms=self.question.transforms)

    def _beyond_rounding(self, point: Point) -> _Outcome:
        """Rounding must neither hide a small term of the claim, nor pass for a difference."""
        if self.question.tame and not point.wide:
            return self._at(point)
        with watching_sizes() as sizes:
            outcome = self._at(point)
        if sizes.spread > DIGITS - 10 and not point.wide:
            outcome = self._at(point := replace(point, digits=min(DIGITS + sizes.spread, _MOST_DIGITS)))
        if (first := outcome.counterexample) is None or outcome.exact or outcome.diverges:
            return outcome
        if 2 * sizes.largest <= _MOST_DIGITS:
            outcome = self._at(replace(point, spare=100 + 2 * sizes.largest))
            if (second := outcome.counterexample) is None:
                return outcome
            gap, again = (example.claimed - example.actual for example in (first, second))
            if not (gap.is_finite and again.is_finite) or abs(gap - again) <= abs(again) / 1000:
                return outcome
        raise OverflowError("too many digits are lost")

    def _settled(self, point: Point) -> _Outcome:
        """A formula may be 0/0 just at this point, as many are at equal rates. It is then judged next to it."""
        outcome = self._beyond_rounding(point)
        example = None if outcome.diverges else outcome.counterexample
        if example and (outcome.covered.equal_rates or example.claimed is sp.nan):
            near = self._beyond_rounding(replace(point, nudged=True))
            if near.counterexample is None or near.counterexample.claimed is not sp.nan:
                return near
        return outcome

    def refutation_at(self, point: Point) -> Counterexample | None:
        """An attempt that is unstable, or that cannot be computed, gives way to the next."""
        infinite, failure = None, None
        for attempt in range(_ATTEMPTS):
            require_time()
            try:
                aimed = self.runs.aimed(replace(point, attempt=attempt), transforms=self.question.transforms)
                outcome = self._settled(aimed)
            except (ModelError, ArithmeticError) as error:
                if not (point.wide or isinstance(error, UnstableError | OverflowError)):
                    raise
                failure = error
                continue
            if outcome.diverges:
                infinite = infinite or outcome.counterexample
                continue
            if outcome.counterexample is None:
                self.agreed.append(outcome.covered)
            return outcome.counterexample
        if infinite is None and isinstance(failure, OverflowError):
            raise ModelError("the claim has a part that is too large to compute; simplify it")
        if infinite is None and not point.wide:
            raise UnstableError(f"no stable queue was found with the values given: {failure}")
        return None if point.wide else infinite

    def obstacle(self) -> str:
        """What stands in the way of a proof, or nothing if it goes through."""
        try:
            require_time()
            queue = self.runs.symbolic(transforms=self.question.transforms)
            for _, claim, actual in self.question.sides(queue):
                claimed = claim()
                if not (
                    claimed == actual
                    if math.inf in (claimed, actual)
                    else queue.parameters.field.vanishes(claimed - actual)
                ):
                    return "the difference does not reduce to zero by rational algebra"
        except TooLong:
            return "the time allowed for a proof ran out"
        except (Unprovable, Undefined, NotExactError, ArithmeticError):
            return "a step has no exact form"
        return ""


def verdict_on(word: str, trials: Sequence[Trial], reason: str = "", about: Sequence[Trial] | None = None) -> Verdict:
    """A verdict with the points of all the trials, for the class counts of those it is `about`, by default all."""
    counts = tuple(sorted({trial.runs.setup.classes for trial in (trials if about is None else about)} - {0}))
    agreed = [covered for trial in trials for covered in trial.agreed]
    return Verdict(word, counts, len(agreed), reason, covered=Coverage.joined(agreed))


def refutation(trials: Sequence[Trial], schedule: Iterable[tuple[Trial, Point]]) -> Verdict | None:
    for trial, point in schedule:
        if found := trial.refutation_at(point):
            return replace(verdict_on("refuted", trials, about=[trial]), counterexample=found)
    return None


def wide_points(trials: Sequence[Trial], count: int) -> Iterator[tuple[Trial, Point]]:
    """The queues take turns, so that between them they cover the region."""
    for seed, trial in zip(range(count), itertools.cycle(trials), strict=False):
        yield trial, Point(seed, wide=True) if trial.question.wide else Point(seed + 2)


def checked(trials: Sequence[Trial], count: int, reason: str, deadline: float) -> Verdict:
    """The verdict after this many more points. Those beyond the usual number get no time past the deadline."""
    before = verdict_on("", trials).points
    schedule = itertools.takewhile(
        lambda _: verdict_on("", trials).points < POINTS or time.monotonic() < deadline, wide_points(trials, count)
    )
    try:
        if (refuted := refutation(trials, schedule)) is not None:
            return refuted
    except TooLong:
        pass
    if verdict_on("", trials).points - before < min(count, _ENOUGH_POINTS):
        return undecided(trials)
    return verdict_on("checked", trials, reason)


def undecided(trials: Sequence[Trial]) -> Verdict:
    return verdict_on("undecided", trials, "too few points could be computed in the time allowed; raise the timeout")


def decide(question: Question, cases: Iterable[Runs], deadline: float) -> Verdict:
    """A claim is proved only if it is in every case. Its points are shared among the cases."""
    trials = [Trial(question, runs) for runs in cases]
    first = [(trial, Point(seed)) for trial in trials for seed in (0, 1)][: None if question.provable else 1]
    more = max(question.points - len(first), len(trials) - 1, _ENOUGH_POINTS * question.provable)
    with until(with_grace(deadline)):
        try:
            for step in first:
                start = time.monotonic()
                if (refuted := refutation(trials, [step])) is not None:
                    return refuted
        except TooLong:
            return undecided(trials)
        # A proof that fails must leave time for the points, which cost more the wider they are.
        now = time.monotonic()
        latest = with_grace(deadline) - 4 * min(more, POINTS) * (now - start)
        with until(min(deadline, max(latest, (now + deadline) / 2))):
            obstacles = filter(None, (trial.obstacle() for trial in trials))
            reason = next(obstacles, "") if question.provable else "no proof was tried"
        return checked(trials, more, reason, deadline) if reason else verdict_on("proved", trials)
