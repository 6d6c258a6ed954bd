"""The accumulating priority queue with subordinator input."""

import dataclasses
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from accumq.disciplines.priority import Makers, PriorityQueue
from accumq.disciplines.ranking import Ranking
from accumq.distributions.inverted import Inverted
from accumq.distributions.result import ClassResult, Solution
from accumq.errors import ModelError
from accumq.inversion.transform import Traits, Transform
from accumq.model.classes import CustomerClass
from accumq.model.processes import CompoundPoissonInput, CustomInput, DriftInput
from accumq.model.queue import Model
from accumq.transforms.evaluators import Bound
from accumq.transforms.law import Law, family
from accumq.transforms.processes import input_law

_RATES = 2.0 ** np.arange(-200, 200, 2)


def _law(customer: CustomerClass) -> Law:
    """An input that brings no work still has particles, as the limit of one that brings little."""
    source = customer.input
    assert source is not None  # the discipline requires it
    if not source.load:
        source = source.replace(arrival_rate=1.0) if isinstance(source, CompoundPoissonInput) else DriftInput(drift=1.0)
    law = input_law(source)
    if isinstance(source, CustomInput):
        rates = _RATES[85:]
        values = family([law]).call.run(rates[None].astype(complex), 1, 1, range(1))[0, 0].real
        falls, bends_up = np.diff(values) < -1e-6 * abs(values[1:]), values / rates > (1 + 1e-6) * law.mean
        if falls.any() or bends_up.any():
            raise ModelError(
                f"{customer.title}: the input's exponent must rise and be concave for s > 0, as a subordinator's does"
            )
    return law


class _FluidQueue(PriorityQueue):
    def traits(self, first: int = 0, size: float = 1.0) -> Traits:
        """An exponent's slope is a load, not a time, so the scale comes from where the exponent bends."""
        values = self.work.call.run(_RATES[None].astype(complex), 1, len(self.laws), range(len(self.laws)))[0].real
        bent = values.sum(axis=0) < 0.95 * _RATES * sum(self.work.means)
        return dataclasses.replace(super().traits(first, size), scale=0.1 / _RATES[bent][0] if bent.any() else 1.0)

    def workload(self, result: str = "workload") -> Inverted:
        """Or with "work_ahead", what a particle of the last row finds before it."""
        work = Inverted.of(Bound(("work_ahead",), self.inputs | {"K": self.work}, passes=6), result, self.traits())
        if all(isinstance(customer.input, DriftInput) for customer in self.model.classes):
            work._positive = 0.0  # steady input leaves no work, and what the formula leaves is rounding
        return work


def _queue(model: Model, laws: list[Law], last: int | None = None) -> _FluidQueue:
    """`last` is the position of a class with the lowest rate, which then takes the last row among its equals."""
    ranking = Ranking.of([customer.priority_rate for customer in model.classes])
    if last is not None:
        ranking = dataclasses.replace(ranking, positions=sorted(ranking.positions, key=lambda i: i == last))
    active = [float(customer.load > 0) for customer in model.classes]
    return _FluidQueue(model, ranking, active, laws, probe=0 if last is None else len(ranking))


def _joint_lst(ahead: Inverted, alpha: ArrayLike, beta: ArrayLike) -> Any:
    """E exp(−α·wait − β·work ahead) for a particle of the lowest class (Kella and Ravner, 3.2)."""
    first, second = np.broadcast_arrays(np.asarray(alpha, dtype=complex), np.asarray(beta, dtype=complex))
    if (first.real < 0).any() or (second.real < 0).any():
        raise ModelError("the joint transform needs arguments whose real parts are 0 or more")
    theta = Transform(ahead._transform.bound, "theta", ahead._tails.traits).values(first.ravel())[0]
    values = ahead.lst(np.where(first == 0, 0, theta.reshape(first.shape)) + second)
    return values if np.iscomplexobj(alpha) or np.iscomplexobj(beta) else values.real


def solve_levy(model: Model) -> Solution:
    laws = [_law(customer) for customer in model.classes]
    queue, lowest = _queue(model, laws), min(customer.priority_rate or 0.0 for customer in model.classes)

    def makers(position: int) -> Makers:
        def ahead() -> Inverted:
            return _queue(model, laws, position).workload("work_ahead")

        wait: Makers = {"wait": partial(queue.distribution, "particle", queue.ranking.row(position))}
        if model.classes[position].priority_rate != lowest:
            return wait
        return wait | {"work_ahead": ahead, "joint_lst": lambda: partial(_joint_lst, ahead())}

    classes = [ClassResult(customer, makers(position)) for position, customer in enumerate(model.classes)]
    return Solution(model, "exact", queue.load, classes, {"workload": queue.workload})
