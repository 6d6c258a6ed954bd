"""Lévy input, with the keys of the model file. A law here is a Laplace exponent, and its mean is a load."""

from collections.abc import Sequence

import numpy as np

from accumq.export.parts.arithmetic import checked
from accumq.export.parts.formulas import drift_exponent, gamma_process, inverse_gaussian_process, particle_wait
from accumq.export.parts.inversion import Time
from accumq.export.parts.laws import Law, mixture
from accumq.export.parts.queues import Queue, checked_laws


class Input(Law):
    """Jumps with the exponent rate·jumps, and a steady drift."""

    def __init__(self, jumps: Law, drift: float = 0.0, rate: float = 1.0) -> None:
        whole = mixture([(checked(drift, "drift"), Law(drift_exponent, 1.0)), (rate, jumps)])
        #: An input that brings no work still has particles, as the limit of one that brings little.
        self.active = float(whole.mean > 0)
        law = whole if self.active else jumps
        super().__init__(law, law.mean)
        self.like([law])


class DriftInput(Input):
    def __init__(self, drift: float = 0.0) -> None:
        super().__init__(Law(drift_exponent, 1.0), drift, rate=0.0)


class CompoundPoissonInput(Input):
    def __init__(self, arrival_rate: float, service: Law, drift: float = 0.0) -> None:
        super().__init__(checked_laws([service], "service", 1)[0], drift, checked(arrival_rate, "arrival_rate"))


class GammaInput(Input):
    def __init__(self, mean: float, variance: float, drift: float = 0.0) -> None:
        mean, variance = checked(mean, "mean", positive=True), checked(variance, "variance", positive=True)
        super().__init__(Law(lambda x: gamma_process(x, mean=mean, variance=variance), mean), drift)


class InverseGaussianInput(Input):
    def __init__(self, mean: float, variance: float, drift: float = 0.0) -> None:
        mean, variance = checked(mean, "mean", positive=True), checked(variance, "variance", positive=True)
        super().__init__(Law(lambda x: inverse_gaussian_process(x, mean=mean, variance=variance), mean), drift)


class FluidQueue(Queue):
    def scale(self) -> float:
        """An exponent's slope is a load, not a time, so the scale comes from where the exponent bends."""
        x = 2.0 ** np.arange(-200, 200, 2)
        bent = sum(law(x + 0j).real - 0.95 * x * law.mean for law in self.laws) < 0
        return float(0.1 / x[bent][0]) if np.any(bent) else 1.0


def particle_time(k: int, of: str, inputs: Sequence[Input], rates: Sequence[float]) -> Time:
    if of != "wait":
        raise ValueError('a particle of fluid has only a wait; use of="wait"')
    if not all(isinstance(source, Input) for source in inputs):
        raise TypeError("inputs takes this module's own input types, as in its default")
    queue = FluidQueue(k, [source.active for source in inputs], inputs, rates).with_own_service()
    return queue.result(particle_wait, "particle")
