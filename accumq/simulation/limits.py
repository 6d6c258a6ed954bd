"""What a run of finite length cannot show: how long a queue remembers, and how heavy its tails are."""

import math

import numpy as np

from accumq._arrays import Floats
from accumq.errors import UnstableError
from accumq.model.queue import blocked_share
from accumq.simulation.inputs import SimulatorInputs
from accumq.simulation.start import services_under_way

#: Draws for each class, and for all classes together where their tails are long.
_SAMPLE, _LONG_TAIL_SAMPLE = 2000, 100_000


class SecondMoments:
    """Each class's rate times its mean squared service time, to which waits are roughly in proportion.

    The squares of plain draws would miss the rare long services that make up most of it. Services under way do not.
    """

    def __init__(self, inputs: SimulatorInputs) -> None:
        self._model, rng = inputs.model, np.random.default_rng(0)
        many = max(_SAMPLE, _LONG_TAIL_SAMPLE // len(inputs.services))
        sizes = [_SAMPLE if service.outline.decay else many for service in inputs.services]
        self._lengths = [np.sort(services_under_way(inputs, k, rng, size))[::-1] for k, size in enumerate(sizes)]
        self.rates = np.array([c.load * x.mean() for c, x in zip(self._model.classes, self._lengths, strict=True)])

    def unseen(self, duration: float) -> Floats:
        """The part of each that comes from services so long that not one is expected in this much time."""
        parts = []
        for customer, lengths in zip(self._model.classes, self._lengths, strict=True):
            weight = customer.load / len(lengths)
            expected = np.cumsum(duration * weight / np.maximum(lengths, 1e-9 * lengths[0] or 1.0))
            parts.append(weight * lengths[expected < 1].sum())
        return np.array(parts)


class Memory:
    """A rough count of the customers who arrive while the queue forgets its state. It only sizes the run."""

    def __init__(self, inputs: SimulatorInputs, squares: SecondMoments) -> None:
        model = inputs.model
        arrivals, admitted = sum(customer.arrival_rate or 0.0 for customer in model.classes), 1 - blocked_share(model)
        remaining_work = float(squares.rates.sum()) / 2
        self._variability = arrivals * admitted * remaining_work / inputs.capacity**2
        #: The arrivals during what remains of a service: the time in which many servers change hands.
        self._filling = arrivals * remaining_work / (model.load * inputs.capacity) if model.load * admitted else 0.0
        self._with_patience = self._cut_by_patience(inputs, arrivals) if inputs.impatient else math.inf

    def _cut_by_patience(self, inputs: SimulatorInputs, arrivals: float) -> float:
        """The line wanders up to the length at which so many leave that it is plainly pushed back."""
        rng, lengths = np.random.default_rng(0), np.geomspace(1, 1e12, 400)
        staying = np.zeros(len(lengths))
        for customer, stream in zip(inputs.model.classes, inputs.kinds["patience_stream"], strict=True):
            limits = np.sort(inputs.samplers[stream](rng, _SAMPLE)) if stream else np.array([math.inf])
            staying += customer.load * (1 - np.searchsorted(arrivals * limits, lengths) / len(limits))
        push = 1 - staying * (1 - blocked_share(inputs.model)) / inputs.capacity
        length = min(lengths[push * lengths >= self._variability], default=math.inf)
        overload = inputs.model.load * (1 - blocked_share(inputs.model)) - 1
        return float(length / min(max(self._variability / length, overload, 1e-12), 1.0))

    def _backlog(self, load: float) -> float:
        return min(self._variability / (1 - load) ** 2 if load < 1 else math.inf, self._with_patience)

    def warm_up(self, load: float) -> float:
        """The customers to discard at the start of each replication."""
        return 100 + 20 * self._backlog(load) + 10 * self._filling

    def line_is_building(self, load: float, customers: float) -> bool:
        """Whether, this many customers after its start, a replication's waits are still well below their level."""
        return customers < 3 * self._backlog(load)

    def least_run(self, load: float) -> float:
        """With fewer customers than this in all, the intervals cover well under 95% of the time."""
        return 1000 + 1000 * self._backlog(load) + 100 * self._filling


def tail_indices(inputs: SimulatorInputs) -> list[float]:
    """For each class, the order from which the moments of its gross service time are infinite.

    Raises UnstableError where even the mean is. A run could not find that out, as it rests on very rare services.
    """
    model, indices = inputs.model, []
    for position, (customer, service) in enumerate(zip(model.classes, inputs.services, strict=True)):
        index = service.outline.tail_index
        chance = inputs.kinds["restart_probability"][position]
        restarts = chance and chance * _lasting_preemption_rate(inputs, position)
        if restarts and model.preemption == "repeat-different":
            index = math.inf  # a very long service is all but sure to be replaced
        elif restarts and (inputs.is_single or service.outline.decay == 0):
            # A service of length x needs about exp(restarts · x) attempts.
            index = service.outline.decay / restarts
            if index <= 1 and customer.arrival_rate:
                raise UnstableError(
                    f"the queue is unstable: under repeat-identical, the long services of {customer.title} start again "
                    'so often that their mean time is infinite; use preemption = "repeat-different" or "resume"',
                    math.inf,
                )
        indices.append(index)
    return indices


def _lasting_preemption_rate(inputs: SimulatorInputs, position: int) -> float:
    """How often others overtake a customer who has been in service for long. Only linear priorities make that plain."""
    if not inputs.rule.linear:
        return 0.0
    own = inputs.rule.linear[position]
    return sum(
        (customer.arrival_rate or 0) * (1 if other.offset > own.offset else 1 - own.rate / other.rate)
        for customer, other in zip(inputs.model.classes, inputs.rule.linear, strict=True)
        if (other.offset, other.rate) > (own.offset, own.rate)
    )
