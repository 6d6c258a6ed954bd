"""What `Model.solve` and `Model.simulate` return."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from accumq.distributions.distribution import DEFAULT_TOLERANCE, Distribution
from accumq.errors import NotExactError
from accumq.model.classes import CustomerClass
from accumq.model.queue import Model

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

DEFAULT_QUANTILES = (0.5, 0.9, 0.95, 0.99)


class MissingQuantityError(NotExactError, AttributeError):
    """This discipline or method does not give the quantity that was asked for."""


class _Quantities:
    """Results that are computed when they are first read, as attributes."""

    def __init__(self, makers: Mapping[str, Callable[[], Any]]) -> None:
        self._makers = dict(makers)

    @property
    def quantities(self) -> tuple[str, ...]:
        """The names of the results that this discipline and method give."""
        return tuple(self._makers)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._makers:
            raise MissingQuantityError(f"there is no {name} here; available: {', '.join(self._makers) or 'none'}")
        setattr(self, name, self._makers[name]())
        return getattr(self, name)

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
    ) -> None:
        super().__init__(makers or {})
        self.model = model
        self.method = method
        self.utilization = utilization
        self.classes = tuple(classes)
        self.reason: str | None = None
        self.equivalent: Model | None = None

    def __getitem__(self, key: str | int) -> ClassResult:
        return self.classes[self.model.position(key)]

    def __iter__(self) -> Iterator[ClassResult]:
        return iter(self.classes)

    def __reduce_ex__(self, protocol: Any) -> Any:
        """An exact solution holds addresses of machine code, and is as quick to find again as to copy."""
        return (self.model.solve, ("exact",)) if self.method == "exact" else super().__reduce_ex__(protocol)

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
