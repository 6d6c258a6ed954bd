"""Each discipline's derivations, bound to symbols. `solution.disciplines` binds the same ones to a model."""

from accumq.symbolic.parameters import SymbolicParameters
from accumq.symbolic.queues.base import Queue
from accumq.symbolic.queues.fluids import Driven, Levy
from accumq.symbolic.queues.mixed import Mixed
from accumq.symbolic.queues.own import Own
from accumq.symbolic.queues.priority import Delayed, Priority
from accumq.symbolic.queues.q_policy import QPolicy

_QUEUES: dict[str, type[Queue]] = {
    "mixed": Mixed,
    "due-date": Delayed,
    "q-policy": QPolicy,
    "levy": Levy,
    "local-time": Driven,
    "first-passage": Driven,
    "own": Own,
}


def queue_in(parameters: SymbolicParameters) -> Queue:
    setup = parameters.setup
    if setup.discipline == "accumulating" and (setup.values.get("delay") or setup.frees("delay")):
        return Delayed(parameters)
    return _QUEUES.get(setup.discipline, Priority)(parameters)
