"""Waits of one priority queue at many settings of its numbers, with no Python for each setting.

Settings with the same order of rates share a kernel call. Every figure comes with an error, and one that the batch
cannot give has an infinite error: the caller then solves that setting in the ordinary way.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from accumq._arrays import Complexes, Estimates, Floats
from accumq._lazy import cached_property
from accumq.algebras.base import FLOATS
from accumq.disciplines.common.discipline import discipline_named
from accumq.disciplines.common.setup import order_by_rate
from accumq.distributions.inverted import Inverted, ServiceTime
from accumq.errors import NotExactError
from accumq.inversion.batch import Estimator, Sizes, slopes_at_zero, tails_at
from accumq.inversion.transform import Transform
from accumq.kernels.calling import Call
from accumq.model.queue import Model, has_patience, has_unequal_servers
from accumq.model.services import Exponential, Gamma, Service
from accumq.transforms.evaluators import Bound
from accumq.transforms.law import Roughness
from accumq.transforms.services import service_law

Rows = NDArray[np.intp]

#: Rates or times further apart than this could leave the range of floats on the way through a kernel.
_WIDEST = 1e40
_MOST_GROUPS = 2000


@dataclass(frozen=True)
class Settings:
    """A row for each setting, and a column for each class as listed. A static class has the rate inf."""

    rates: Floats
    arrivals: Floats
    #: The mean service times. A service keeps its shape, so a new mean stretches it.
    means: Floats
    servers: Floats

    @classmethod
    def of(cls, model: Model, count: int) -> Self:
        """The model's own numbers, `count` times over, ready to be changed."""
        columns = (
            [
                math.inf if rate is None else rate
                for rate in discipline_named(model.discipline).linear_rates(model) or ()
            ],
            [customer.arrival_rate or 0.0 for customer in model.classes],
            [customer.service.mean for customer in model.classes if customer.service],
        )
        rates, arrivals, means = (np.tile(np.array(column), (count, 1)) for column in columns)
        return cls(rates, arrivals, means, np.full(count, float(model.servers)))

    def __getitem__(self, rows: Any) -> "Settings":
        return Settings(self.rates[rows], self.arrivals[rows], self.means[rows], self.servers[rows])

    @property
    def load(self) -> Floats:
        return np.asarray((self.arrivals * self.means).sum(axis=1) / self.servers)


def suits(model: Model) -> bool:
    """Whether the model's waits are smooth, and come straight from a kernel whose inputs are its numbers."""
    return (
        not (model.periods or has_patience(model) or has_unequal_servers(model))
        and discipline_named(model.discipline).linear_rates(model) is not None
        and not model.preemption.startswith("repeat")
        and all(
            service_law(customer.service).roughness == Roughness() for customer in model.classes if customer.service
        )
    )


class Batch:
    """Tails and means of the waits at many settings, for a model that `suits`.

    It keeps the kernel calls that it has prepared, so repeated use is cheap.
    """

    def __init__(self, model: Model) -> None:
        self.model, self._own = model, Settings.of(model, 1)
        self._groups: dict[bytes, _Group | None] = {}

    def tails(self, settings: Settings, times: Floats, tol: float) -> Estimates:
        """P(wait > t) for `times` of the shape (settings, classes, times). A time of NaN is skipped."""
        values, errors = np.full(times.shape, np.nan), np.where(np.isnan(times), 0.0, np.inf)
        for rows, group in self._grouped(settings):
            inputs = group.inputs(settings[rows])
            for position, column in np.argwhere(~np.isnan(times[rows]).all(axis=0)):
                if (wait := group.waits[position]) is not None:
                    cell = rows, position, column
                    values[cell], errors[cell] = tails_at(*inputs.alone(wait), times[cell], tol)
        return values, np.where(np.isnan(times), 0.0, errors)

    def means(self, settings: Settings) -> Estimates:
        """The mean waits, of the shape (settings, classes)."""
        values, errors = np.full(settings.rates.shape, np.nan), np.full(settings.rates.shape, np.inf)
        for rows, group in self._two_moments._grouped(settings) if self._two_moments else ():
            inputs, passes = group.inputs(settings[rows]), {}
            for position, wait in enumerate(group.waits):
                if wait is not None:
                    transform = wait._transform
                    if transform not in passes:
                        passes[transform] = slopes_at_zero(*inputs.whole_pass(transform))
                    factor = inputs.rates[:, wait._row - 1] / inputs.rates[:, transform.first - 1]
                    found = (part[:, wait._row - transform.first] / factor for part in passes[transform])
                    values[rows, position], errors[rows, position] = found
        return values, errors

    @cached_property
    def _two_moments(self) -> "Batch | None":
        """Mean waits depend on two moments of each service. Gamma kernels keep the digits that a slope needs."""
        classes = list(self.model.classes)
        for position, customer in enumerate(classes):
            if not isinstance(service := cast(Service, customer.service), Exponential | Gamma):
                shape = service.mean**2 / ServiceTime(service).var()
                if not 1e-9 < shape < 1e9:
                    return None
                classes[position] = customer.replace(service=Gamma(service.mean, shape=shape))
        return self if tuple(classes) == self.model.classes else Batch(self.model.replace(classes=classes))

    def _grouped(self, settings: Settings) -> Iterator[tuple[Rows, "_Group"]]:
        rates, means = settings.rates, settings.means
        finite = np.where(np.isfinite(rates), rates, 0.0)
        usable = (settings.load < 1 - 1e-12) & (settings.load > 1 / _WIDEST)
        usable &= ((finite == 0) | (finite > finite.max(axis=1, keepdims=True) / _WIDEST)).all(axis=1)
        usable &= ((means > 1 / _WIDEST) & (means < _WIDEST)).all(axis=1)
        usable &= (settings.servers == 1) | (means == means[:, :1]).all(axis=1)
        order = np.argsort(-rates, axis=1, kind="stable")
        keys = np.column_stack([order, rates == 0, settings.arrivals == 0, settings.servers.astype(np.intp)])
        rows = np.flatnonzero(usable)
        rows = rows[np.lexsort(keys[rows].T)]
        if len(self._groups) > _MOST_GROUPS:
            self._groups = {}
        for members in np.split(rows, 1 + np.flatnonzero(np.diff(keys[rows], axis=0).any(axis=1))) if len(rows) else ():
            if (key := keys[members[0]].tobytes()) not in self._groups:
                try:
                    self._groups[key] = _Group(self.model, self._own.means[0], settings[members[0]])
                except NotExactError:
                    self._groups[key] = None
            if (group := self._groups[key]) is not None:
                yield members, group


class _Group:
    """The solved model of one setting, which lends its kernels to all with the same order of rates."""

    def __init__(self, model: Model, own_means: Floats, example: Settings) -> None:
        count = len(model.classes)
        # Rates that are close together keep each tier in one pass.
        ranks = (count - np.argsort(np.argsort(-example.rates, kind="stable"))) * (example.rates > 0)
        arrivals = (example.arrivals > 0) / (2 * count * own_means)
        classes = [
            c.replace(arrival_rate=arrival, priority_rate=None if c.priority_rate is None else rank)
            for c, arrival, rank in zip(model.classes, arrivals.tolist(), ranks.tolist(), strict=True)
        ]
        self.servers, self.own_means = int(example.servers), own_means
        solution = model.replace(classes=classes, servers=self.servers).solve("exact")
        self.positions = order_by_rate([None if rate == math.inf else rate for rate in example.rates.tolist()])
        waits = [cast(Inverted, result.wait) for result in solution]
        self.waits = [None if wait._transform.traits.roughness.kinked else wait for wait in waits]
        self._stretchable: dict[Bound, Bound] = {}

    def inputs(self, settings: Settings) -> "_Inputs":
        return _Inputs(self, settings)

    def stretchable(self, bound: Bound) -> Bound:
        """The same derivation, with a factor on the time of each row of its families."""
        if bound not in self._stretchable:
            inputs = dict(bound.inputs)
            for name in inputs.keys() & {"K", "Z"}:
                family = inputs[name]
                inputs[name] = Bound(("scaled",), {"factor": [1.0] * family.rows, "K": family}, rows=family.rows)
                inputs[name].laws = family.laws
            self._stretchable[bound] = Bound(bound.derivation, inputs, rows=bound.rows)
        return self._stretchable[bound]


class _Inputs:
    """The settings of one group as the fields of its kernels, highest class first."""

    def __init__(self, group: _Group, settings: Settings) -> None:
        self.group, order = group, group.positions
        rates, self.load = settings.rates[:, order], settings.load
        self.rates = np.where((rates > 0) & (rates < math.inf), rates, 1.0)
        self.stretches = (settings.means / group.own_means)[:, order]
        self.delayed = np.ones(len(rates))
        if group.servers > 1:
            erlang = Bound(("erlang_delay",), {"servers": group.servers, "offered": self.load * group.servers})
            self.delayed = erlang.results(FLOATS)["delayed"][1]
        self.fields = {
            "lam": settings.arrivals[:, order],
            "b": np.column_stack([self.rates, np.ones(len(rates))]),
            "delayed": self.delayed[:, None],
        }
        self.scale = self.load / settings.arrivals.sum(axis=1)
        self._calls: dict[Bound, Call] = {}

    def _call(self, bound: Bound) -> Call:
        if bound not in self._calls:
            changes: dict[str, Any] = {name: rows for name, rows in self.fields.items() if name in bound.numba.FIELDS}
            used = bound
            if (self.stretches != 1).any():
                used = self.group.stretchable(bound)
                for name in used.inputs.keys() & {"K", "Z"}:
                    changes[name] = used.inputs[name].varied({"factor": self.stretches})
                    changes[f"{name}_mean"] = self.stretches * used.inputs[name].means
            self._calls[bound] = used.varied(changes)
        return self._calls[bound]

    def _estimator(self, transform: Transform, first: int, last: int) -> tuple[Estimator, Sizes]:
        bound, call, rows = transform.bound, self._call(transform.bound), last - first + 1
        start = bound.numba.RESULTS.index(transform.result) * rows

        def values(chosen: Rows, points: Complexes) -> Complexes:
            part = Call(call.inputs[chosen], call.workspace, (call,))
            return part.run(points, first, last, range(start, start + rows), bound.cost)

        accumulates = "b" in bound.numba.FIELDS
        size = self.delayed * self.load if accumulates else np.ones(len(self.load))
        least_ratio = np.minimum(self.rates.min(axis=1) / self.rates[:, first - 1], 1.0) if accumulates else 1.0
        return values, Sizes(self.scale, 1 / (1 - self.load), size, self.scale * least_ratio)

    def alone(self, wait: Inverted) -> tuple[Estimator, Sizes]:
        """One class, in a pass that starts with it, so that its argument is not scaled."""
        return self._estimator(wait._transform, wait._row, wait._row)

    def whole_pass(self, transform: Transform) -> tuple[Estimator, Sizes]:
        return self._estimator(transform, transform.first, transform.last)
