"""What `Model.solve` and `Model.simulate` return."""

import functools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from accumq._arithmetic import own_arithmetic
from accumq._lazy import cached_property
from accumq.distributions.distribution import DEFAULT_TOLERANCE, Distribution, take_durations
from accumq.distributions.recipes import Recipe, Remade, made_by
from accumq.errors import NotExactError
from accumq.model.classes import CustomerClass
from accumq.model.queue import Model
from accumq.model.units import unit_named

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

DEFAULT_QUANTILES = (0.5, 0.9, 0.95, 0.99)
#: How the names of those distributions begin that are not of a time.
_NOT_TIMES = ("number_", "accumulated_priority")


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
        return tuple(self._makers)

    @own_arithmetic
    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._makers:
            raise MissingQuantityError(f"there is no {name} here; available: {', '.join(self._makers) or 'none'}")
        result = self._makers[name]()
        if getattr(result, "method", "exact") == "exact":
            result = made_by(result, self._recipe and Recipe(getattr, self._recipe, name))
        if isinstance(result, Distribution) and not name.startswith(_NOT_TIMES):
            take_durations(result, self._unit)
        setattr(self, name, result)
        return result

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self._makers})


class ClassResult(_Quantities):
    """The distributions of one class: `wait`, `flow`, `residence` and whatever else `quantities` lists."""

    wait: Distribution
    flow: Distribution
    residence: Distribution

    def __init__(self, customer: CustomerClass, makers: Mapping[str, Callable[[], Any]]) -> None:
        super().__init__(makers)
        self.name = customer.name
        self.target = customer.target

    def __repr__(self) -> str:
        return f"<ClassResult {self.name!r}: {', '.join(self.quantities)}>"


class Solution(_Quantities):
    """The steady state of a model. Index it by a class's name, or by its position as listed.

    `method` is "exact" or "simulation". `reason` says why a simulation was needed, or which equivalent
    model was solved; in the latter case that model is `equivalent`. `quantities` lists the results that
    belong to the whole queue, such as `busy_period`.
    """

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
        """The summary as a pandas table, one row a class."""
        import pandas as pd

        from accumq.reporting.summary import flat_rows

        return pd.DataFrame(flat_rows(self.to_dict(at, quantiles))).set_index("name")

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw each class's tail P(wait > t) with Matplotlib, and mark the targets."""
        from accumq.reporting.plots import plot_solution

        return plot_solution(self, ax, **options)

    def _repr_html_(self) -> str:
        from accumq.reporting.tables import solution_html

        return solution_html(self)


class SolutionWithRun(Solution):
    """It adds a run's `customers`, `seed` and `warm_up`, and `errors`: the half-widths of its plain numbers."""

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
