"""The time for a Lévy process without downward jumps to reach 0. It is no queue, but `derive` takes it as one."""

import math
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np

from accumq._arithmetic import own_arithmetic
from accumq._arrays import Complexes
from accumq._lazy import cached_property
from accumq.disciplines.common.discipline import Discipline
from accumq.disciplines.common.parameters import Parameters
from accumq.disciplines.common.queue import Queue, Time
from accumq.disciplines.common.setup import Setup
from accumq.distributions.distribution import Distribution
from accumq.distributions.inverted import Inverted
from accumq.distributions.nested import Nested, Spliced
from accumq.distributions.recipes import Recipe, made_by
from accumq.distributions.result import Makers
from accumq.errors import ModelError, NotExactError, UnstableError
from accumq.inversion.transform import Traits
from accumq.model.fields import number
from accumq.model.processes import Driver, as_driver
from accumq.transforms.drivers import DriverExponent


class _WithoutMean(Inverted):
    """With no drift the passage is certain, but has no mean."""

    def _moments(self, count: int) -> list[tuple[Decimal, float]]:
        return []


class _Stopped(Spliced):
    """The passage of a process whose input stops at the time `until`. `psi` is the process's exponent."""

    _absolute_only = True

    def __init__(self, psi: DriverExponent, free: Inverted, until: float, after: Nested, whole: Nested) -> None:
        super().__init__(free, until, after, whole)
        self._psi = psi

    def _late(self, t: Any, density: bool) -> Any:
        """The density jumps at the joint, and is continuous from the right."""
        return t >= self._joint if density else t > self._joint

    def _lst(self, s: Complexes) -> Complexes:
        values, left = super()._lst(s), s.real < 0
        if left.any() and (np.isnan(values[left]).any() or (self._joint * self._psi(s[left].real) > 0.5).any()):
            raise NotExactError("with a finite until, the transform is not available this far left of Re s = 0")
        return values


class Passage(Queue):
    def __init__(self, given: Parameters) -> None:
        super().__init__(given)
        self.psi = given.driver_exponent(feeds_queue=False)
        self.level = given.positive("level", "level that the process starts from")
        self.until = given.positive("until", "time when the input stops")
        self.inputs = self.psi.search_inputs(1 / self.level) | {"level": self.level, "u": self.until}
        formula = given.formula(("first_passage",), self.inputs, "tau", passes=10)
        self._free = Time(formula, "passage", self._invert_free)

    def random_variables(self, row: int) -> Sequence[str]:
        return "passage", "stopped_passage"

    def passage(self) -> Time:
        return self._free

    @cached_property
    def inner(self) -> Any:
        title = "the passage time if the input never stops"
        return self.given.inner_inverse(self._free, self.until, title, "until", of_tail=False)

    def stopped_passage(self) -> Time:
        formula = self.inner.formula(("stopped_passage",), self.inputs | {"tau": self._free.source})
        return Time(formula, "passage", partial(self._invert_stopped, formula))

    def constants(self, row: int) -> Makers:
        return {}

    def functions(self) -> dict[str, tuple[Any, str | None]]:
        return {"psi": (self.psi.family, None), "H": (self.inner, None)}

    def name_shorthands(self, notation: Any) -> None:
        notation.familiar += self.psi.familiar

    # What follows serves the inversion, so it runs on numbers only.

    @cached_property
    def _fastest(self) -> float:
        """The shortest passage time. With bounded variation it is that of the paths with no jump, and an atom."""
        return float(self.level * float(self.psi.inverse_drift()))

    @cached_property
    def _roughness(self) -> Any:
        return replace(self.psi.roughness(), kinked=True) if self._fastest else self.psi.roughness()

    def _invert_free(self) -> Inverted:
        psi = self.psi
        traits = Traits(1 / float(psi(np.array([psi.origin + 1 / self.level]))[0]), 100.0, self._roughness)
        return (Inverted if psi.slope > 0 else _WithoutMean).of(
            self._free.source, "passage", traits, least=self._fastest
        )

    def _invert_stopped(self, formula: Any) -> Distribution:
        psi, level, until = self.psi, self.level, self.until
        if until <= self._fastest * (1 + 1e-15):
            early = self.given.formula(("early_stop",), self.inputs)
            traits = Traits(level, 100.0, replace(psi.law.roughness, kinked=True))
            least = until + level * max(0, 1 - until / self._fastest)
            return Inverted.of(early, "passage", traits, least=least, decay=psi.jump_decay)
        # Far tails would need the transform left of 0, where the inner inversion misses a pole.
        traits = Traits(level, 1000.0, self._roughness, monotone=False)
        after, whole = (Nested(self.inner, formula, result, traits, psi.jump_decay) for result in ("beyond", "passage"))
        return _Stopped(psi, self._free.distribution, until, after, whole)


class FirstPassage(Discipline):
    name, title = "first-passage", "first passage"
    options, default_classes = ("driver",), 0

    def bind(self, given: Parameters) -> Passage:
        if given.setup.driver == "negative":
            raise NotExactError("first passage is for a process without downward jumps; choose another driver")
        return Passage(given)


DISCIPLINE = FirstPassage()


@own_arithmetic
def first_passage(driver: Driver | dict[str, Any], level: float, until: float = math.inf) -> Distribution:
    """The time for level + Y(t) to reach 0, where Y is spectrally positive (Sarhangian and Balcioglu, 2013).

    From the time `until` on, the input stops and what is left drains at unit rate.
    """
    driver, level = as_driver(driver), number(level, "level", positive=True)
    until = number(until, "until", positive=True, most=math.inf)
    if driver.spectrum != "positive":
        raise ModelError(
            'first passage is for a process without downward jumps; use a driver with spectrum = "positive"'
        )
    queue = DISCIPLINE.bind(Parameters(Setup(DISCIPLINE.name, driver=driver, values={"level": level, "until": until})))
    psi = queue.psi
    if psi.slope < 0 and until == math.inf:
        raise UnstableError(
            f"the process drifts up, and reaches 0 only with probability {math.exp(-level * psi.origin):.6g}; "
            "give a finite until"
        )
    time: Distribution = (queue.passage() if until == math.inf else queue.stopped_passage()).distribution
    return made_by(time, Recipe(first_passage, driver, level, until))
