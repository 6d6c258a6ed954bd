"""Densities that can be evaluated off the real axis, for what has to be integrated."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from accumq.algebras.base import FLOATS, Algebra, Computed, Value
from accumq.model.services import PhaseType, reachable_phases
from accumq.transforms.evaluators import Bound, constant


@dataclass(frozen=True)
class Facts:
    """See `derivations.services.DensityFormula`."""

    decay: float = math.inf
    limit: float = math.inf
    onset: float = 1.0
    step: float = 1.0


class Density:
    start: Any = 0.0
    stop: Any = math.inf
    facts = Facts()

    def __init__(self, mean: float, cv: float) -> None:
        #: With the mean, the coefficient of variation tells a search where a narrow peak is.
        self.mean, self.cv = mean, cv

    def log(self, algebra: Algebra, x: Value) -> Value:
        raise NotImplementedError

    def moment(self, algebra: Algebra, order: int) -> Value:
        """E X^order, or None if it has no closed form."""
        return None


class FamilyDensity(Density):
    """The density that `derivations.services` registers as `name`."""

    def __init__(self, name: str, mean: float, cv: float, /, **parameters: Any) -> None:
        super().__init__(mean, cv)
        self.name, self.parameters = name, parameters
        facts = self._part("facts").results(FLOATS)
        self.facts = Facts(*(float(facts[key][1]) for key in ("decay", "limit", "onset", "step")))
        self.start = constant((name, "facts"), "start", **parameters) if facts["start"][1] else 0.0
        self.stop = float(facts["stop"][1])
        self._log, self._moment = self._part("log_density"), self._part("moment")

    def _part(self, part: str) -> Bound:
        return Bound((self.name, part), self.parameters)

    def log(self, algebra: Algebra, x: Value) -> Value:
        return 0 * x + self._log.evaluate(algebra, 1, x)  # a constant density is an array too

    def moment(self, algebra: Algebra, order: int) -> Value:
        return self._moment.evaluate(algebra, 1, algebra.number(order))


class GammaDensity(FamilyDensity):
    """With a large shape its constant is a small difference of large terms. In floats, its total mass corrects that."""

    def __init__(self, mean: float, shape: float) -> None:
        super().__init__("gamma_density", mean, shape**-0.5, mean=mean, shape=shape)
        self._log_mass = 0.0
        if shape > 8:
            step = self.cv / 16
            x = mean * np.exp(step * np.arange(-300, 200))
            self._log_mass = math.log(step * (x @ np.exp(super().log(FLOATS, x))))

    def log(self, algebra: Algebra, x: Value) -> Value:
        return super().log(algebra, x) - (self._log_mass if algebra is FLOATS else 0)


class PhaseTypeDensity(Density):
    """alpha·exp(Sx)·(−S·1)."""

    def __init__(self, service: PhaseType) -> None:
        super().__init__(service.mean, len(service.alpha) ** -0.5)
        self._alpha, self._generator = reachable_phases(service)
        self.facts = Facts(decay=service.outline.decay)

    def log(self, algebra: Any, x: Value) -> Value:
        alpha, generator = self._alpha, self._generator
        if algebra is not FLOATS:
            ctx = algebra.ctx
            S, start = (ctx.matrix(a.tolist()).apply(lambda v: algebra.number(float(v))) for a in (generator, alpha))
            start /= ctx.fsum(start)  # as the transform does, or the two would differ in the 17th digit
            exits = -S * ctx.ones(len(alpha), 1)
            return algebra.array(ctx.log((start.T * ctx.expm(S * point) * exits)[0]) for point in x)
        # Taking out the slowest decay keeps the far tail in range.
        decay, near = self.facts.decay, abs(x) * self.facts.decay < 1e6
        flows = _matrix_exponentials((generator + decay * np.eye(len(alpha))) * np.where(near, x, 0)[:, None, None])
        values = alpha @ flows @ -generator.sum(axis=1)
        return np.where(near, np.log(values if np.iscomplexobj(x) else abs(values)), 0) - decay * x


def _matrix_exponentials(matrices: Any) -> Any:
    """exp of each matrix of a stack, by scaling and squaring. Exported modules have no SciPy to ask."""
    size = matrices.shape[-1]
    halvings = np.ceil(np.log2(np.maximum(2 * abs(matrices).max(axis=(1, 2), initial=0), 1)))[:, None, None]
    small, flows = matrices / 2**halvings, np.eye(size)
    for n in range(20 + size, 0, -1):
        flows = np.eye(size) + small @ flows / n
    for n in range(int(halvings.max(initial=0))):
        flows = np.where(n < halvings, flows @ flows, flows)
    return flows


def weibull_shape(cv: float, near: float) -> Computed:
    """The shape to the precision of each arithmetic, from its value as a float."""

    def refined(algebra: Algebra) -> Value:
        if algebra is FLOATS or cv == 1:
            return algebra.number(near)
        wanted = algebra.log(1 + algebra.number(cv) ** 2)
        a, b = algebra.number(near), algebra.number(near * (1 + 1e-9))
        at_a, at_b = (algebra.loggamma(1 + 2 / k) - 2 * algebra.loggamma(1 + 1 / k) - wanted for k in (a, b))
        for _ in range(10):
            if at_a == at_b:
                break
            a, at_a, b = b, at_b, b - at_b * (b - a) / (at_b - at_a)
            at_b = algebra.loggamma(1 + 2 / b) - 2 * algebra.loggamma(1 + 1 / b) - wanted
        return b

    return Computed(refined)
