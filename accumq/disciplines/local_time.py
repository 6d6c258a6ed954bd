"""The fluid queue that the local time of a reflected Lévy process feeds."""

from collections.abc import Sequence
from typing import Any

from accumq.disciplines.common.discipline import Discipline, Exported
from accumq.disciplines.common.parameters import Parameters
from accumq.disciplines.common.queue import Queue, Time
from accumq.disciplines.common.setup import Setup
from accumq.distributions.inverted import Inverted
from accumq.distributions.result import Makers
from accumq.errors import NotExactError
from accumq.inversion.transform import Traits
from accumq.model.fields import within
from accumq.model.queue import Model


class LocalTimeQueue(Queue):
    def __init__(self, given: Parameters) -> None:
        super().__init__(given)
        with within("driver"):
            self.psi = given.driver_exponent(feeds_queue=True)
            self.utilization, self.theta, self.drift = self.psi.local_time()
        search = self.psi.search_inputs(self.theta / 1000)
        self.inverse = given.formula(("inverse_local_time", self.psi.spectrum), search, passes=10)
        self.inputs = {"Psi": self.inverse, "guess": self.theta, "drift": self.drift}

    def random_variables(self, row: int) -> Sequence[str]:
        return "backlog", "idle_period", "typical_idle_period", "busy_period", "typical_busy_period"

    def backlog(self) -> Time:
        formula = self.given.formula(("backlog",), self.inputs, passes=3)
        return Time(
            formula, "backlog", lambda: Inverted.of(formula, "backlog", Traits(1 / self.theta, self._condition))
        )

    def typical_idle_period(self) -> Time:
        return self._typical("idle")

    def typical_busy_period(self) -> Time:
        return self._typical("busy")

    def idle_period(self) -> Time:
        return self._straddling("idle")

    def busy_period(self) -> Time:
        return self._straddling("busy")

    def _typical(self, period: str) -> Time:
        formula = self.given.formula(("typical_period", period), self.inputs, "P", passes=10)
        return Time(formula, "period", lambda: Inverted.of(formula, "period", self._traits(period)))

    def _straddling(self, period: str) -> Time:
        """Picking by length keeps the decay rate, and the typical period's transform has more digits near 0."""
        typical = self._typical(period)
        formula = self.given.formula(("straddling_period",), {"K": typical.source})

        def invert() -> Inverted:
            return Inverted.of(formula, "period", self._traits(period), decay=lambda: typical.distribution.decay_rate)

        return Time(formula, "period", invert)

    def other_results(self, row: int) -> Makers:
        return {"local_time_rate": lambda: self.utilization}

    def constants(self, row: int) -> Makers:
        return {"local_time_rate": lambda: 1 / self.given.means(self.inverse)[0]}

    def functions(self) -> dict[str, tuple[Any, str | None]]:
        return {"psi": (self.psi.family, None)}

    def name_shorthands(self, notation: Any) -> None:
        notation.familiar += self.psi.familiar

    @property
    def _condition(self) -> float:
        return float(30 / (self.utilization * (1 - self.utilization) * (1 - float(self.drift))))

    def _traits(self, period: str) -> Traits:
        """A period has no atom at 0, though its transform may near its limit too slowly to show that."""
        # Each period has a time scale of its own, which is far from the other's if the rate is near 0 or 1.
        rate = self.utilization
        mean = (1 if period == "busy" else (1 - rate) / rate) / (self.theta * (1 - float(self.drift)))
        return Traits(mean, self._condition, self.psi.roughness(), removable=True, positive=1.0)


class LocalTime(Discipline):
    name, title = "local-time", "the queue fed by local time"
    options, default_classes = ("driver",), 0
    headlines = ("local_time_rate", "backlog", "idle_period", "busy_period")

    def setup(self, model: Model) -> Setup:
        return Setup(self.name, driver=model.driver)

    def bind(self, given: Parameters) -> Queue:
        return LocalTimeQueue(given)

    def exported(self, model: Model) -> Exported:
        raise NotExactError(
            "the local-time discipline cannot be exported: it has no classes whose waits a module could give; "
            "use solve for its backlog and periods"
        )


DISCIPLINE = LocalTime()
