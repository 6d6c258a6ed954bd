"""The accumulating priority queue with subordinator input."""

import dataclasses
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from accumq.errors import ModelError
from accumq.model.processes import CompoundPoissonInput, DriftInput, Input
from accumq.model.queue import Model
from accumq.solution.disciplines.priority import Makers, PriorityQueue
from accumq.solution.disciplines.ranking import Ranking
from accumq.solution.evaluators import Bound
from accumq.solution.inversion.transform import Traits, Transform
from accumq.solution.inverted import Inverted
from accumq.solution.laws.law import Law
from accumq.solution.laws.services import input_law
from accumq.solution.result import ClassResult, Solution


def _law(source: Input | None) -> Law:
    """An input that brings no work still has particles, as the limit of one that brings little."""
    assert source is not None  # the discipline requires it
    if source.load:
        return input_law(source)
    return input_law(
        source.replace(arrival_rate=1.0) if isinstance(source, CompoundPoissonInput) else DriftInput(drift=1.0)
    )


class _FluidQueue(PriorityQueue):
    def traits(self, first: int = 0, size: float = 1.0) -> Traits:
        """An exponent's slope is a load, not a time, so the scale comes from where the exponent bends."""
        rates = 2.0 ** np.arange(-200, 200, 2)
        values = self.work.call.run(rates[None].astype(complex), 1, len(self.laws), range(len(self.laws)))[0].real
        bent = values.sum(axis=0) < 0.95 * rates * sum(self.work.means)
        return dataclasses.replace(super().traits(first, size), scale=0.1 / rates[bent][0] if bent.any() else 1.0)

    def ahead(self) -> Bound:
        queue = self.probe(len(self.laws))
        return Bound(("work_ahead",), queue.inputs | {"K": queue.work}, passes=6)

    def joint_lst(self, alpha: ArrayLike, beta: ArrayLike) -> Any:
        """E exp(−α·wait − β·work ahead) for a particle of the lowest class (Kella and Ravner, 3.2)."""
        first, second = np.broadcast_arrays(np.asarray(alpha, dtype=complex), np.asarray(beta, dtype=complex))
        if (first.real < 0).any() or (second.real < 0).any():
            raise ModelError("the joint transform needs arguments whose real parts are 0 or more")
        bound, traits = self.ahead(), self.traits()
        theta = Transform(bound, "theta", traits).values(first.ravel())[0].reshape(first.shape)
        values = Inverted.of(bound, "work_ahead", traits).lst(np.where(first == 0, 0, theta) + second)
        return values if np.iscomplexobj(alpha) or np.iscomplexobj(beta) else values.real


def solve_levy(model: Model) -> Solution:
    ranking = Ranking.of([customer.priority_rate for customer in model.classes])
    active = [float(customer.load > 0) for customer in model.classes]
    queue = _FluidQueue(model, ranking, active, [_law(customer.input) for customer in model.classes])
    classes = []
    for position, customer in enumerate(model.classes):
        row = ranking.row(position)
        makers: Makers = {"wait": partial(queue.distribution, "particle", row)}
        if row == len(ranking):
            makers["work_ahead"] = lambda: Inverted.of(queue.ahead(), "work_ahead", queue.traits())
            makers["joint_lst"] = lambda: queue.joint_lst
        classes.append(ClassResult(customer, makers))
    workload = Bound(("work_ahead",), queue.inputs | {"K": queue.work}, passes=6)
    return Solution(
        model, "exact", queue.load, classes, {"workload": lambda: Inverted.of(workload, "workload", queue.traits())}
    )
