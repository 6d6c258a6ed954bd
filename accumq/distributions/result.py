"""What `Model.solve` and `Model.simulate` return."""

import functools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from accumq._arithmetic import own_arithmetic
from accumq._lazy import cached_property
from accumq._warnings import collected_warnings, warn
from accumq.distributions.distribution import DEFAULT_TOLERANCE, Distribution, real_array, take_durations
from accumq.distributions.recipes import Recipe, Remade, made_by
from accumq.errors import NotExactError
from accumq.model.classes import CustomerClass
from accumq.model.fields import shown
from accumq.model.periods import Period, rates_in
from accumq.model.queue import Model, position_among
from accumq.model.units import unit_named

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

DEFAULT_QUANTILES = (0.5, 0.9, 0.95, 0.99)
#: How the names of those distributions begin that are not of a time.
_NOT_TIMES = ("number_", "accumulated_priority")
#: With patience, the key of a class's makers for the wait that is infinite for those who leave. Only its tail is read.
TIME_TO_SERVICE = "time_to_service"
#: A time after which nobody is still waiting.
_NEVER = 1e200

#: Values by name, each worked out when it is first wanted.
Makers = dict[str, Callable[[], Any]]


class MissingQuantityError(NotExactError, AttributeError):
    """This discipline or method does not give the quantity that was asked for."""


class _Quantities(Remade):
    """Results that are computed when they are first read, as attributes.

    Each is given what it cannot know by itself: how to make it again, and the model's unit.
    """

    _unit: str | None = None

    def __init__(self, makers: Mapping[str, Callable[[], Any]]) -> None:
        self._makers = dict(makers)

    @property
    def quantities(self) -> tuple[str, ...]:
        """The names of the results that this discipline and method give."""
        return tuple(name for name in self._makers if name != TIME_TO_SERVICE)

    @own_arithmetic
    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._makers:
            return self._instead_of(name)
        result = self._makers[name]()
        if getattr(result, "method", "exact") != "simulation":
            result = made_by(result, self._recipe and Recipe(getattr, self._recipe, name))
        if isinstance(result, Distribution) and not name.startswith(_NOT_TIMES):
            take_durations(result, self._unit)
        setattr(self, name, result)
        return result

    def _instead_of(self, name: str) -> Any:
        raise MissingQuantityError(f"there is no {name} here; available: {', '.join(self.quantities) or 'none'}")

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self.quantities})


class ClassResult(_Quantities):
    """The distributions of one class: `wait`, `flow`, `residence` and whatever else `quantities` lists."""

    wait: Distribution
    flow: Distribution
    residence: Distribution
    _may_leave = False

    def __init__(self, customer: CustomerClass, makers: Mapping[str, Callable[[], Any]]) -> None:
        super().__init__(makers)
        self.name, self._may_leave = customer.name, customer.patience is not None
        self.target = customer.target
        if TIME_TO_SERVICE in makers:
            self._makers["abandonment_probability"] = self._abandonment_probability

    def _instead_of(self, name: str) -> Any:
        """What patience adds has a value where nobody leaves, too."""
        if name in ("offered_wait", "served_wait", TIME_TO_SERVICE):
            return self.wait
        return 0.0 if name == "abandonment_probability" else super()._instead_of(name)

    def _abandonment_probability(self) -> float:
        return share_who_leave(self)[0]

    def service_level(self, t: ArrayLike, *, tol: float = DEFAULT_TOLERANCE, return_error: bool = False) -> Any:
        """The share of all arrivals whose service starts within t. Without patience it is `wait.cdf(t)`."""
        start: Distribution = getattr(self, TIME_TO_SERVICE)
        if TIME_TO_SERVICE in self._makers:
            t = np.minimum(real_array(t, "a time", self._unit), _NEVER)
        return start.cdf(t, tol=tol, return_error=return_error)

    def __repr__(self) -> str:
        return f"<ClassResult {self.name!r}: {', '.join(self.quantities)}>"


def share_who_leave(result: ClassResult, tol: float = DEFAULT_TOLERANCE) -> tuple[float, float]:
    """The class's abandonment probability, and its error."""
    if not result._may_leave:
        return 0.0, 0.0
    with collected_warnings() as doubts:
        share, error = getattr(result, TIME_TO_SERVICE).sf(_NEVER, tol=tol, return_error=True)
    if doubts:
        warn(f"the share of class {shown(result.name)} who leave is {share:.10g} only to within {error:.1e}")
    return float(share), float(error)


class ByPeriod(Mapping[str, "Solution"]):
    """The solution for those who arrive in each period. Index it by a period's name, or by its position."""

    def __init__(self, solutions: Mapping[str, "Solution"]) -> None:
        self._names, self._solutions = list(solutions), list(solutions.values())

    def __getitem__(self, key: str | int) -> "Solution":
        return self._solutions[position_among(self._names, key, "period")]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return f"<{len(self):,} periods>"


def model_during(model: Model, period: Period, on_average: Model) -> Model:
    """The model of one period's solution. A class that comes only in other periods has no target in this one."""
    rates = zip(model.classes, rates_in(period, model.classes), on_average.classes, strict=True)
    classes = [c.replace(target=None) if usual.arrival_rate and not rate else c for c, rate, usual in rates]
    return model.replace(classes=classes, periods=[period])


class Solution(_Quantities):
    """The steady state of a model. Index it by a class's name, or by its position as listed.

    `method` is "exact", "simulation" or "stationary". `reason` says why a simulation was needed, or which equivalent
    model was solved; in the latter case that model is `equivalent`. `quantities` lists the results that
    belong to the whole queue, such as `busy_period`. With a schedule, `periods` has a solution for each period.
    """

    periods: Mapping[str, "Solution"] = ByPeriod({})

    #: The `progress` that `solve` was given. An exact solution does its work later, when it is summarized.
    _progress: Callable[[float, float], None] | None = None

    def __init__(
        self,
        model: Model,
        method: str,
        utilization: float,
        classes: Sequence[ClassResult],
        makers: Mapping[str, Callable[[], Any]] | None = None,
        *,
        solved_by: str = "exact",
    ) -> None:
        super().__init__(makers or {})
        self.model = model
        self.method = method
        self.utilization = utilization
        self.classes = tuple(classes)
        self.reason: str | None = None
        self.equivalent: Model | None = None
        self._unit = unit_named(model.time_unit)
        for result in self.classes:
            result._unit = self._unit
        if method == "exact":
            self._made_by(Recipe(Model.solve, model, solved_by))

    def _made_by(self, recipe: Recipe) -> None:
        self._recipe = recipe
        for position, result in enumerate(self.classes):
            result._recipe = Recipe(operator.getitem, recipe, position)
        for name, period in self.periods.items():
            period._made_by(Recipe(operator.getitem, Recipe(getattr, recipe, "periods"), name))

    def __getitem__(self, key: str | int) -> ClassResult:
        return self.classes[self.model.position(key)]

    def __iter__(self) -> Iterator[ClassResult]:
        return iter(self.classes)

    def __len__(self) -> int:
        return len(self.classes)

    def __repr__(self) -> str:
        return f"<Solution ({self.method}): {self.model.discipline}, utilization {self.utilization:.4g}>"

    def to_dict(
        self,
        at: Sequence[float] = (),
        quantiles: Sequence[float] = DEFAULT_QUANTILES,
        tol: float = DEFAULT_TOLERANCE,
    ) -> dict[str, Any]:
        """The summary that `accumq solve --json` prints, with tail probabilities at the times `at`."""
        from accumq.reporting.summary import summarize

        return summarize(self, at, quantiles, tol, self._progress)

    def to_frame(self, at: Sequence[float] = (), quantiles: Sequence[float] = DEFAULT_QUANTILES) -> "pd.DataFrame":
        """The summary as a pandas table, one row a class. With periods, the whole cycle has the period ""."""
        import pandas as pd

        from accumq.reporting.summary import flat_rows

        rows = pd.DataFrame(flat_rows(self.to_dict(at, quantiles)))
        return rows.set_index(["period", "name"] if self.periods else "name")

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw each class's tail P(wait > t) with Matplotlib, and mark the targets."""
        from accumq.reporting.plots import plot_solution

        return plot_solution(self, ax, **options)

    def _repr_html_(self) -> str:
        from accumq.reporting.tables import solution_html

        return solution_html(self)


class SolutionWithRun(Solution):
    """A solution with the attributes of a simulation.

    These are the run's `customers`, `seed` and `warm_up`, and `errors`: the half-widths of its plain numbers.
    """

    customers = warm_up = 0
    seed: int | None = 0

    @cached_property
    def errors(self) -> dict[str, float]:
        return {"utilization": 0.0}

    def to_dict(
        self,
        at: Sequence[float] = (),
        quantiles: Sequence[float] = DEFAULT_QUANTILES,
        tol: float = DEFAULT_TOLERANCE,
    ) -> dict[str, Any]:
        run = {"customers": self.customers, "seed": self.seed, "warm_up": self.warm_up}
        errors = {name: float(error) for name, error in self.errors.items()}
        return super().to_dict(at, quantiles, tol) | {"errors": errors, "simulation": run}


class UnsimulatedSolution(SolutionWithRun):
    """The exact solution of a model that earlier releases simulated, so it has the attributes of a simulation too."""

    def _simulate_the_rest(self, options: dict[str, Any]) -> None:
        """From now on, a class's quantity that has no exact value comes from a simulation with these options."""

        @functools.cache
        def run() -> Any:
            found: Any = self.model.simulate(**options)
            self.customers, self.seed, self.warm_up = found.customers, found.seed, found.warm_up
            return found

        def either(position: int, name: str, exact: Callable[[], Any]) -> Any:
            try:
                return exact()
            except NotExactError:
                return getattr(run()[position], name)

        self.seed = options.get("seed", 0)
        self._made_by(Recipe(Model.solve, self.model, **{key: options[key] for key in options.keys() - {"progress"}}))
        for position, result in enumerate(self.classes):
            result._makers = {name: functools.partial(either, position, name, f) for name, f in result._makers.items()}
        if self.model.preemption != "none":
            self.reason = (
                f"{self.reason or ''} The residence time of a class that can be interrupted is simulated.".lstrip()
            )
