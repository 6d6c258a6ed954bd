"""The service types of the model, with the keys of the model file."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from accumq.export.parts.arithmetic import Complexes, Function, checked, from_one, one_for_each
from accumq.export.parts.formulas import (
    deterministic,
    exponential,
    gamma,
    gamma_facts,
    gamma_log_density,
    lognormal_facts,
    lognormal_log_density,
    lomax_facts,
    lomax_log_density,
    near_zero,
    pareto_facts,
    pareto_log_density,
    phase_type,
    uniform,
    weibull_facts,
    weibull_log_density,
)
from accumq.export.parts.laws import Family, Law, mixture
from accumq.export.parts.measures import Density, Rule, family_density


def shares_of_one(values: Sequence[float], name: str) -> list[float]:
    shares = [checked(value, name, most=1) for value in values]
    if abs((total := math.fsum(shares)) - 1) > 1e-6:
        raise ValueError(f"{name} must add up to 1, not {total:.7g}")
    return [share / total for share in shares]


class Exponential(Law):
    def __init__(self, mean: float) -> None:
        super().__init__(lambda x: exponential(x, mean=mean), checked(mean, "mean", positive=True))

    def measures(self) -> list[tuple[float, Any]]:
        return [(1, family_density(gamma_log_density, gamma_facts, 1.0, mean=self.mean, shape=1.0))]


class Deterministic(Law):
    def __init__(self, mean: float) -> None:
        super().__init__(lambda x: deterministic(x, mean=mean), checked(mean, "mean", positive=True), 0, kinked=True)

    def measures(self) -> list[tuple[float, Any]]:
        return [(1, Rule(np.array([self.mean]), np.ones(1)))]


class Gamma(Law):
    def __init__(self, mean: float, shape: float) -> None:
        mean, self.shape = checked(mean, "mean", positive=True), checked(shape, "shape", positive=True, most=1e9)
        super().__init__(lambda x: gamma(x, mean=mean, shape=shape), mean, self.shape**-0.5)

    def measures(self) -> list[tuple[float, Any]]:
        return [(1, family_density(gamma_log_density, gamma_facts, self.shape**-0.5, mean=self.mean, shape=self.shape))]


class Uniform(Law):
    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = checked(low, "low"), checked(high, "high")
        mean, width = (low + high) / 2, checked(high - low, "high − low", positive=True)
        super().__init__(lambda x: uniform(x, low=low, high=high), mean, width / mean / 12**0.5, kinked=True)

    def measures(self) -> list[tuple[float, Any]]:
        return [(1, Density(lambda y: 0 * y - math.log(self.high - self.low), self.mean, 1.0, self.low, self.high))]


class Hyperexponential(Law):
    def __init__(self, probabilities: Sequence[float], means: Sequence[float]) -> None:
        phases = map(Exponential, one_for_each(means, "means", len(probabilities)))
        self.phases = list(zip(shares_of_one(probabilities, "probabilities"), phases, strict=True))
        whole = mixture(self.phases)
        super().__init__(whole, whole.mean)
        self.like([whole])

    def measures(self) -> list[tuple[float, Any]]:
        return [(share, phase.measures()[0][1]) for share, phase in self.phases if share]


class Integrated(Law):
    """A law whose transform is integrated from its density."""

    def __init__(self, density: Density) -> None:
        with np.errstate(all="ignore"):
            rule = density.whole()
        super().__init__(rule, density.mean, density.cv, kinked=density.start > 0)
        self.density, self.cost = density, 20.0 * len(rule.nodes)

    def measures(self) -> list[tuple[float, Any]]:
        return [(1, self.density)]


def checked_cv(cv: float) -> float:
    if not 1e-4 <= cv <= 1e3:
        raise ValueError(f"cv must be from 0.0001 to 1000, not {cv:g}")
    return cv


class Lognormal(Integrated):
    def __init__(self, mean: float, cv: float) -> None:
        mean = checked(mean, "mean", positive=True)
        super().__init__(family_density(lognormal_log_density, lognormal_facts, checked_cv(cv), mean=mean, cv=cv))


class Weibull(Integrated):
    def __init__(self, mean: float, cv: float) -> None:
        mean, wanted = checked(mean, "mean", positive=True), math.log1p(checked_cv(cv) ** 2)
        low, high = (1.0, 1.0) if cv == 1 else (0.05, 1e5)
        for _ in range(70):  # the shape that gives this cv has no closed form
            k = math.sqrt(low * high)
            low, high = (k, high) if math.lgamma(1 + 2 / k) - 2 * math.lgamma(1 + 1 / k) > wanted else (low, k)
        super().__init__(family_density(weibull_log_density, weibull_facts, cv, mean=mean, shape=low))


def power_tail(mean: float, shape: float) -> dict[str, float]:
    checked(shape - 1, "shape − 1", positive=True, most=1e4)
    return {"mean": checked(mean, "mean", positive=True), "shape": shape}


class Pareto(Integrated):
    def __init__(self, mean: float, shape: float) -> None:
        spread = (shape * (shape - 2)) ** -0.5 if shape > 3 else 1.0
        super().__init__(family_density(pareto_log_density, pareto_facts, spread, **power_tail(mean, shape)))


class Lomax(Integrated):
    def __init__(self, mean: float, shape: float) -> None:
        super().__init__(family_density(lomax_log_density, lomax_facts, 1.0, **power_tail(mean, shape)))


class PhaseType(Law):
    def __init__(self, alpha: Sequence[float], generator: Sequence[Sequence[float]]) -> None:
        n, self.alpha, self.S = len(alpha), np.array(shares_of_one(alpha, "alpha")), np.array(generator, dtype=float)
        sound = self.S.shape == (n, n) and (self.S[~np.eye(n, dtype=bool)] >= 0).all()
        if not (sound and (self.S.sum(axis=1) <= -1e-12 * self.S.diagonal()).all() and np.linalg.det(-self.S) > 0):
            raise ValueError(f"generator must be the {n} × {n} rate matrix of transient phases")
        inputs = {
            "n": n,
            "alpha": from_one(self.alpha),
            "S": {(i + 1, j + 1): v for (i, j), v in np.ndenumerate(self.S)},
        }
        mean = float(self.alpha @ np.linalg.solve(self.S, -np.ones(n)))
        super().__init__(lambda x: phase_type(x, **inputs), mean, n**-0.5)
        self.cost += 5.0 * n**3

    def measures(self) -> list[tuple[float, Any]]:
        reached = self.alpha > 0
        for _ in self.alpha:
            reached |= (self.S[reached] > 0).any(axis=0)
        alpha, S = self.alpha[reached], self.S[np.ix_(reached, reached)]
        decay, identity = -np.linalg.eigvals(S).real.max(), np.eye(len(alpha))

        def log(y: Any) -> Any:
            """alpha·exp(Sy)·(−S·1), by scaling and squaring. Taking out the slowest decay keeps it in range."""
            near, fastest = abs(y) * decay < 1e6, abs(S).max()
            halvings = np.ceil(np.log2(np.maximum(2 * fastest * abs(y) * near, 1)))
            small, flows = (S + decay * identity) * (y * near / 2**halvings)[:, None, None], identity
            for n in range(20 + len(alpha), 0, -1):
                flows = identity + small @ flows / n
            for n in range(int(halvings.max())):
                flows = np.where(n < halvings[:, None, None], flows @ flows, flows)
            values = alpha @ flows @ -S.sum(axis=1)
            return np.where(near, np.log(values if np.iscomplexobj(y) else abs(values)), 0) - decay * y

        return [(1, Density(log, self.mean, len(self.alpha) ** -0.5, decay=decay))]


class Empirical(Law):
    def __init__(self, samples: Sequence[float]) -> None:
        values, counts = np.unique([checked(sample, "a sample") for sample in samples], return_counts=True)
        mean = checked(values @ counts / max(len(samples), 1), "the mean of the samples", positive=True)
        super().__init__(Rule(values, counts / len(samples)), mean, float(np.std(samples)) / mean, kinked=True)
        # Times that were rounded, say to whole seconds, put all their sums on one lattice.
        shares = [Fraction(value / values[-1]).limit_denominator(10**6) for value in values[values > 0][:40]]
        steps = math.lcm(*(share.denominator for share in shares))
        self.ripples |= {(values[-1] / n, 0.0) for n in (1, steps) if n <= 10**6}
        self.cost = 100 + 20.0 * len(values)

    def measures(self) -> list[tuple[float, Any]]:
        return [(1, self.transform)]


class OwnFormula(Law):
    """A formula of the model file. It may cancel at small x, so within `radius` its Taylor polynomial stands in."""

    def __init__(self, formula: Function, mean: float, taylor: Sequence[float], radius: float, kinked: bool) -> None:
        def guarded(x: Complexes) -> Any:
            return near_zero(x, n=len(taylor), K=Family([Law(formula, mean)]), c=from_one(taylor), radius=radius)

        super().__init__(guarded, mean, kinked=kinked)
        self.cost, self.unvetted = 400.0, True
