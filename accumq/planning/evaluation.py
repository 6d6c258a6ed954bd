"""The figures of a model at many settings: in a batch where that reaches the tolerance, and otherwise one by one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from accumq._arithmetic import own_arithmetic
from accumq._arrays import Floats
from accumq._warnings import collected_warnings
from accumq.disciplines.batch import Batch, Settings, suits
from accumq.distributions.distribution import DEFAULT_TOLERANCE, Distribution
from accumq.distributions.result import Solution, share_who_leave
from accumq.errors import ModelError, NotExactError, UnstableError
from accumq.model.classes import limits_wait
from accumq.model.fields import keyword
from accumq.model.queue import Model
from accumq.planning.parameters import Parameter, changed

Columns = Sequence[NDArray[Any]]
#: Called with the work done and the total.
Progress = Callable[[float, float], None]

_FLUID_QUANTITIES = ("backlog", "idle_period", "busy_period")
_BATCHED = {("priority_rate",), ("arrival_rate",), ("service", "mean"), ("target", "within"), ("target", "fraction")}


def read_method(method: Any) -> str:
    return keyword(method, "method", ("auto", "exact", "simulation", "stationary"))


def subjects(model: Model) -> list[str]:
    """What has a distribution to report: the classes, or the quantities of a queue that has none."""
    return [customer.name for customer in model.classes] or list(_FLUID_QUANTITIES)


# A sweep's journal is marked with a hash of this class's repr, so its name and fields must stay.
@dataclass(frozen=True)
class Request:
    """What to work out beside the targets, and how. Every simulation has the same seed, and so the same customers."""

    means: bool = False
    at: tuple[float, ...] = ()
    quantiles: tuple[float, ...] = ()
    tol: float = DEFAULT_TOLERANCE
    method: str = "auto"
    customers: int | None = None
    seed: int = 0


class Figures:
    """The results at many settings, with a row for each setting and a column for each class.

    A pair of arrays holds values and errors; NaN is unknown. `status` is "ok", "inaccurate", "unstable", "invalid" or
    "not exact", and `notes` says why.
    """

    def __init__(self, count: int, classes: int, request: Request) -> None:
        self.status, self.methods, self.notes = (np.full(count, "", dtype=object) for _ in range(3))
        self.utilization = np.full(count, np.nan)
        self.within, self.fraction, self.most_leaving = np.full((3, count, classes), np.nan)
        self.achieved, self.leaving, self.means = np.full((3, 2, count, classes), np.nan)
        self.tails = np.full((2, count, classes, len(request.at)), np.nan)
        self.quantiles = np.full((2, count, classes, len(request.quantiles)), np.nan)

    @property
    def slack(self) -> Floats:
        """By how much each target's tighter goal is met, and the error of that."""
        of_wait = np.array([self.achieved[0] - self.fraction, self.achieved[1]])
        of_leaving = np.array([self.most_leaving - self.leaving[0], self.leaving[1]])
        return np.where((of_leaving[0] < of_wait[0]) | np.isnan(self.fraction), of_leaving, of_wait)


class SettingsSolver:
    """Solves a model at many settings of its parameters.

    Call it with a column of values for each parameter. With no parameters, it solves the model as it is.
    """

    def __init__(self, model: Model, parameters: Sequence[Parameter], request: Request) -> None:
        self.model, self.parameters, self.request = model, parameters, request
        fast = request.method in ("auto", "exact") and not request.quantiles and all(map(self._batched, parameters))
        self._batch = Batch(model) if parameters and fast and suits(model) else None

    def _batched(self, named: Parameter) -> bool:
        if not named.positions:
            return named.path in (("volume",), ("servers",))
        return named.path in _BATCHED and all(
            getattr(self.model.classes[position], named.path[0]) is not None for position in named.positions
        )

    @own_arithmetic
    def __call__(self, columns: Columns) -> Figures:
        count = len(columns[0]) if len(columns) else 1
        figures = Figures(count, len(subjects(self.model)), self.request)
        self._set_targets(figures, slice(None), self.model)
        if self._batch is not None:
            self._in_batch(self._batch, columns, figures)
        for row in np.flatnonzero(figures.status == "").tolist():
            self._alone([column[row] for column in columns], figures, row)
        return figures

    @staticmethod
    def _set_targets(figures: Figures, rows: int | slice, model: Model) -> None:
        for position, customer in enumerate(model.classes):
            if (target := customer.target) and limits_wait(target):
                figures.within[rows, position], figures.fraction[rows, position] = target.within, target.fraction
            if target and target.abandonment is not None:
                figures.most_leaving[rows, position] = target.abandonment

    def _in_batch(self, batch: Batch, columns: Columns, figures: Figures) -> None:
        request, count = self.request, len(figures.status)
        settings, volume, valid = Settings.of(self.model, count), np.ones(count), np.ones(count, dtype=bool)
        arrays = {
            "priority_rate": settings.rates, "arrival_rate": settings.arrivals, "mean": settings.means,
            "within": figures.within, "fraction": figures.fraction, "servers": settings.servers, "volume": volume,
        }  # fmt: skip
        for named, column in zip(self.parameters, columns, strict=True):
            key = named.path[-1]
            # What the model would refuse is left for it to refuse, in its own words.
            valid &= (column >= 0) & (column <= (1 if key == "fraction" else 1e50))
            if key == "servers":  # a batch has whole ones
                valid &= (column >= 1) & (column % 1 == 0)
            if named.positions:
                arrays[key][:, named.positions] = column[:, None]
            else:
                arrays[key][:] = column
        settings.arrivals[:] *= volume[:, None]
        load = settings.load
        unstable = valid & (load >= 1) & (settings.means > 0).all(axis=1)
        figures.status[unstable], figures.utilization[unstable] = "unstable", load[unstable]
        figures.notes[unstable] = "the queue is unstable: its load must be below 1"

        rows = np.flatnonzero(valid & ~unstable)
        settings, within = settings[rows], figures.within[rows]
        times = np.concatenate([within[..., None], np.broadcast_to(request.at, (*within.shape, len(request.at)))], 2)
        tails = np.array(batch.tails(settings, times, request.tol))
        done = (tails[1] <= request.tol).all(axis=(1, 2))
        if request.means:
            means = np.array(batch.means(settings))
            done &= (means[1] <= DEFAULT_TOLERANCE * means[0]).all(axis=1)
            figures.means[:, rows[done]] = means[:, done]
        rows, tails = rows[done], np.where(np.isnan(tails[0]), np.nan, tails)[:, done]
        figures.achieved[:, rows] = 1 - tails[0, ..., 0], tails[1, ..., 0]
        figures.tails[:, rows] = tails[..., 1:]
        figures.status[rows], figures.methods[rows], figures.utilization[rows] = "ok", "exact", load[rows]

    def _alone(self, values: list[Any], figures: Figures, row: int) -> None:
        """Fill in one row by solving its model outside the batch. A failure becomes the row's status."""
        with collected_warnings() as doubts:
            try:
                model = changed(self.model, self.parameters, values)
                self._set_targets(figures, row, model)
                self._solve(model, figures, row)
            except UnstableError as error:
                figures.status[row], figures.notes[row], figures.utilization[row] = "unstable", str(error), error.load
            except ModelError as error:
                figures.status[row] = "not exact" if isinstance(error, NotExactError) else "invalid"
                figures.notes[row] = str(error)
            else:
                figures.status[row], figures.notes[row] = ("inaccurate", doubts[0]) if doubts else ("ok", "")

    def _solve(self, model: Model, figures: Figures, row: int) -> None:
        request = self.request
        at = [t for t in request.at if t < math.inf]
        if request.method == "stationary":
            return self._read(model.solve("stationary", customers=request.customers, seed=request.seed), figures, row)
        if request.method != "simulation":
            try:
                return self._read(model.solve("exact"), figures, row)
            except NotExactError:  # the whole model, or only one class's distribution
                if request.method == "exact":
                    raise
        return self._read(model.simulate(request.customers, request.seed, at=at), figures, row)

    def _read(self, solution: Solution, figures: Figures, row: int) -> None:
        request = self.request
        options: dict[str, Any] = {"tol": request.tol, "return_error": True}
        waits = [result.wait for result in solution] or [getattr(solution, name) for name in _FLUID_QUANTITIES]
        for position, result in enumerate(solution):
            figures.leaving[:, row, position] = share_who_leave(result, request.tol)
            if not math.isnan(within := figures.within[row, position]):
                figures.achieved[:, row, position] = result.service_level(within, **options)
        for position, wait in enumerate(waits):
            if request.means:
                figures.means[:, row, position] = wait.mean(return_error=True)
            if request.at:
                # The base method asks for the absolute tolerance only, as a batch does.
                figures.tails[:, row, position] = Distribution.sf(wait, request.at, **options)
            if request.quantiles:
                figures.quantiles[:, row, position] = wait.ppf(request.quantiles, **options)
        figures.methods[row], figures.utilization[row] = solution.method, solution.utilization
