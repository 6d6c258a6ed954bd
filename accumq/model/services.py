"""Service-time distributions: their keys, their checks, their mean and their sampler."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from accumq._arrays import Floats
from accumq._lazy import cached_property
from accumq.errors import ModelError
from accumq.model import expressions
from accumq.model.fields import items, number, probability
from accumq.model.record import Record, build_kind, listed_in
from accumq.model.units import without_units

MAX_PHASES = 64
MAX_SAMPLES = 1_000_000
#: Outside these coefficients of variation, floats no longer tell a family from its limit.
CV_RANGE = (1e-4, 1e3)


@dataclass(frozen=True)
class Outline:
    """What can be said of a service time without its transform."""

    #: E exp(rX) is finite for r below this: 0 for a heavy tail.
    decay: float
    #: Moments of this order and above are infinite.
    tail_index: float = math.inf
    #: The least and the greatest value.
    support: tuple[float, float] = (0.0, math.inf)
    #: The equally likely values of a time that has no others.
    atoms: tuple[float, ...] = ()
    is_exponential: bool = False


@dataclass(frozen=True)
class Service(Record):
    """The distribution of a service time."""

    if TYPE_CHECKING:

        @property
        def mean(self) -> float: ...

    @property
    def outline(self) -> Outline:
        """Its support and the weight of its tail."""
        raise self._unknown()

    def sample(self, rng: "np.random.Generator", size: int) -> Floats:
        """Draw `size` independent service times."""
        raise self._unknown()

    def with_mean(self, mean: float) -> Self:
        """The same shape, with every time stretched alike."""
        raise self._unknown()

    def _unknown(self) -> ModelError:
        return ModelError(f"{type(self).__name__} is not a service type; for your own, use CustomService(transform)")


#: By the value of `type` in a model file.
SERVICE_TYPES: dict[str, type[Service]] = {}


@dataclass(frozen=True)
class _ByMean(Service):
    mean: float = field()

    def __post_init__(self) -> None:
        self._set(mean=number(self.mean, "mean", positive=True))

    def with_mean(self, mean: float) -> Self:
        return self.replace(mean=mean)


def _variation(value: Any) -> float:
    cv = number(value, "cv", positive=True, most=CV_RANGE[1])
    if cv < CV_RANGE[0]:
        raise ModelError(f'cv must be at least {CV_RANGE[0]:g}; for less, use type = "deterministic"')
    return cv


@listed_in(SERVICE_TYPES)
@dataclass(frozen=True)
class Exponential(_ByMean):
    kind = "exponential"

    @property
    def outline(self) -> Outline:
        return Outline(1 / self.mean, is_exponential=True)

    def sample(self, rng: "np.random.Generator", size: int) -> Floats:
        return rng.exponential(self.mean, size)


@listed_in(SERVICE_TYPES)
@dataclass(frozen=True)
class Deterministic(_ByMean):
    kind = "deterministic"

    @property
    def outline(self) -> Outline:
        return Outline(math.inf, support=(self.mean, self.mean), atoms=(self.mean,))

    def sample(self, rng: "np.random.Generator", size: int) -> Floats:
        return np.full(size, self.mean)


@listed_in(SERVICE_TYPES)
@dataclass(frozen=True)
class Gamma(_ByMean):
    """A gamma-distributed time. Give `shape` or `cv`. A `cv` is stored as the shape 1/cv²."""

    kind = "gamma"
    shape: float = None  # type: ignore[assignment]
    cv: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.shape is None) == (self.cv is None):
            raise ModelError(f"{self.kind} service takes either shape or cv; give exactly one")
        shape = self.shape if self.cv is None else _variation(self.cv) ** -2
        self._set(shape=number(shape, "shape", positive=True, most=1e9), cv=None)

    def replace(self, **changes: Any) -> Self:
        return super().replace(**({"shape": None} if changes.get("cv") is not None else {}) | changes)

    @property
    def outline(self) -> Outline:
        return Outline(self.shape / self.mean, is_exponential=self.shape == 1)

    def sample(self, rng: "np.random.Generator", size: int) -> Floats:
        return rng.gamma(self.shape, self.mean / self.shape, size)


@listed_in(SERVICE_TYPES)
@dataclass(frozen=True)
class Erlang(Gamma):
    """A gamma distribution with a whole shape."""

    kind = "erlang"

    def __post_init__(self) -> None:
        slack = 0.0 if self.cv is None else 5e-3  # a typed cv such as 0.577 is a rounded 1/√3
        super().__post_init__()
        if abs(self.shape - round(self.shape)) > slack * self.shape:
            raise ModelError(f'erlang service needs a whole shape (1/cv²), not {self.shape:g}; use type = "gamma"')
        self._set(shape=float(round(self.shape)))


def _distribution(values: Any, key: str, most: int) -> tuple[float, ...]:
    shares = [probability(value, key) for value in items(values, key, most=most)]
    total = math.fsum(shares)
    if abs(total - 1) > 1e-6:
        raise ModelError(f"{key} must add up to 1, not {total:.7g}")
    return tuple(shares if abs(total - 1) < 1e-15 else (share / total for share in shares))


@listed_in(SERVICE_TYPES)
@dataclass(frozen=True)
class Hyperexponential(Service):
    kind = "hyperexponential"
    probabilities: tuple[float, ...]
    means: tuple[float, ...]

    def __post_init__(self) -> None:
        means = tuple(number(mean, "means", positive=True) for mean in items(self.means, "means", most=1000))
        self._set(probabilities=_distribution(self.probabilities, "probabilities", 1000), means=means)
        if len(means) != len(self.probabilities):
            raise ModelError(f"there are {len(self.probabilities)} probabilities and {len(means)} means; pair them")

    @property
    def mean(self) -> float:
        return math.fsum(share * mean for share, mean in zip(self.probabilities, self.means, strict=True))

    @property
    def outline(self) -> Outline:
        return Outline(1 / max(mean for mean, share in zip(self.means, self.probabilities, strict=True) if share))

    def with_mean(self, mean: float) -> Self:
        return self.replace(means=[part * (mean / self.mean) for part in self.means])

    def sample(self, rng: "np.random.Generator", size: int) -> Floats:
        return rng.exponential(rng.choice(self.means, size, p=self.probabilities), size)


@dataclass(frozen=True)
class _ByVariation(_ByMean):
    cv: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(cv=_variation(self.cv))


@listed_in(SERVICE_TYPES)
@dataclass(frozen=True)
class Lognormal(_ByVariation):
    """A lognormal time. `mean` and `cv` are those of the time itself, not of its logarithm."""

    kind = "lognormal"

    @property
    def outline(self) -> Outline:
        return Outline(0.0)

    def sample(self, rng: "np.random.Generator", size: int) -> Floats:
        variance = math.log1p(self.cv**2)
        return rng.lognormal(math.log(self.mean) - variance / 2, math.sqrt(variance), size)


@listed_in(SERVICE_TYPES)
@dataclass(frozen=True)
class Weibull(_ByVariation):
    kind = "weibull"

    @cached_property
    def shape(self) -> float:
        """The shape that gives this cv. It has no closed form."""
        if self.cv == 1:
            return 1.0
        low, high = 0.05, 1e5
        for _ in range(70):
            shape = math.sqrt(low * high)
            too_wide = math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape) > math.log1p(self.cv**2)
            low, high = (shape, high) if too_wide else (low, shape)
        return low

    @property
    def outline(self) -> Outline:
        return Outline(0.0 if self.cv > 1 else 1 / self.mean if self.cv == 1 else math.inf, is_exponential=self.cv == 1)

    def sample(self, rng: "np.random.Generator", size: int) -> Floats:
        return self.mean / math.gamma(1 + 1 / self.shape) * rng.weibull(self.shape, size)


@listed_in(SERVICE_TYPES)
@dataclass(frozen=True)
class Uniform(Service):
    kind = "uniform"
    low: float
    high: float

    def __post_init__(self) -> None:
        self._set(low=number(self.low, "low"), high=number(self.high, "high", positive=True))
        if self.low >= self.high:
            raise ModelError(
                f'low ({self.low:g}) must be below high ({self.high:g}); for one value use "deterministic"'
            )

    @property
    def mean(self) -> float:
        return (self.low + self.high) / 2

    @property
    def outline(self) -> Outline:
        return Outline(math.inf, support=(self.low, self.high))

    def with_mean(self, mean: float) -> Self:
        return self.replace(low=self.low * (mean / self.mean), high=self.high * (mean / self.mean))

    def sample(self, rng: "np.random.Generator", size: int) -> Floats:
        return rng.uniform(self.low, self.high, size)


@listed_in(SERVICE_TYPES)
@dataclass(frozen=True)
class Triangular(Service):
    """The density rises in a straight line from `low` to `mode`, and falls in another to `high`."""

    kind = "triangular"
    low: float
    mode: float
    high: float

    def __post_init__(self) -> None:
        self._set(low=number(self.low, "low"), mode=number(self.mode, "mode"))
        self._set(high=number(self.high, "high", positive=True))
        if not self.low <= self.mode <= self.high:
            raise ModelError(f"mode ({self.mode:g}) must be from low ({self.low:g}) to high ({self.high:g})")
        if self.low == self.high:
            raise ModelError(f'low and high are both {self.low:g}; for one value use "deterministic"')

    @property
    def mean(self) -> float:
        return (self.low + self.mode + self.high) / 3

    @property
    def outline(self) -> Outline:
        return Outline(math.inf, support=(self.low, self.high))

    def with_mean(self, mean: float) -> Self:
        return self.replace(**{key: getattr(self, key) * (mean / self.mean) for key in ("low", "mode", "high")})

    def sample(self, rng: "np.random.Generator", size: int) -> Floats:
        return rng.triangular(self.low, self.mode, self.high, size)


@dataclass(frozen=True)
class _PowerTail(_ByMean):
    shape: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(shape=number(self.shape, "shape", positive=True, most=1e4))
        if self.shape <= 1:
            raise ModelError(f"shape must be above 1 for the mean to exist, not {self.shape:g}")


@listed_in(SERVICE_TYPES)
@dataclass(frozen=True)
class Pareto(_PowerTail):
    """P(X > x) = (least/x)^shape from least = mean·(shape − 1)/shape on, as in scipy.stats.pareto."""

    kind = "pareto"

    @property
    def outline(self) -> Outline:
        return Outline(0.0, self.shape, (self.mean * (self.shape - 1) / self.shape, math.inf))

    def sample(self, rng: "np.random.Generator", size: int) -> Floats:
        return self.mean * (self.shape - 1) / self.shape * (1 + rng.pareto(self.shape, size))


@listed_in(SERVICE_TYPES)
@dataclass(frozen=True)
class Lomax(_PowerTail):
    """The Pareto distribution that starts at 0: P(X > x) = (1 + x/scale)^−shape."""

    kind = "lomax"

    @property
    def outline(self) -> Outline:
        return Outline(0.0, self.shape)

    def sample(self, rng: "np.random.Generator", size: int) -> Floats:
        return self.mean * (self.shape - 1) * rng.pareto(self.shape, size)


@listed_in(SERVICE_TYPES)
@dataclass(frozen=True)
class PhaseType(Service):
    """The time to absorption of a Markov chain that starts by `alpha` and moves by `generator`."""

    kind = "phase-type"
    alpha: tuple[float, ...]
    generator: tuple[tuple[float, ...], ...]

    def __post_init__(self) -> None:
        alpha = _distribution(self.alpha, "alpha", MAX_PHASES)
        rows = tuple(
            tuple(number(rate, "generator", signed=True) for rate in items(row, "a generator row", most=MAX_PHASES))
            for row in items(self.generator, "generator", most=MAX_PHASES)
        )
        if {len(rows), *map(len, rows)} != {len(alpha)}:
            raise ModelError(f"generator must have {len(alpha)} rows of {len(alpha)} rates, to match alpha")
        for i, row in enumerate(rows):
            if row[i] >= 0 or min(row[:i] + row[i + 1 :], default=0) < 0 or math.fsum(row) > -1e-12 * row[i]:
                raise ModelError(
                    f"generator row {i + 1} needs a negative diagonal entry, no other negative entry, "
                    "and a sum of 0 or less"
                )
        ending = {i for i, row in enumerate(rows) if math.fsum(row) < 1e-12 * row[i]}
        for _ in rows:
            ending |= {i for i, row in enumerate(rows) if any(row[j] > 0 for j in ending)}
        if len(ending) < len(rows):
            stuck = min(set(range(len(rows))) - ending) + 1
            raise ModelError(
                f"generator: service never ends from phase {stuck}; give it a path to a row with a sum below 0"
            )
        self._set(alpha=alpha, generator=rows)

    @cached_property
    def mean(self) -> float:
        return float(np.dot(self.alpha, np.linalg.solve(self.generator, -np.ones(len(self.alpha)))))

    @cached_property
    def outline(self) -> Outline:
        return Outline(float(-np.linalg.eigvals(reachable_phases(self)[1]).real.max()))

    def with_mean(self, mean: float) -> Self:
        return self.replace(generator=[[rate / (mean / self.mean) for rate in row] for row in self.generator])

    def sample(self, rng: "np.random.Generator", size: int) -> Floats:
        return absorption_times(np.array(self.generator), rng.choice(len(self.alpha), size, p=self.alpha), rng)


def absorption_times(generator: Floats, phases: Any, rng: "np.random.Generator") -> Floats:
    """Draw how long the chain runs from each of these phases."""
    rates = -np.diag(generator)
    moves = np.cumsum(generator / rates[:, None] + np.eye(len(rates)), axis=1)
    times, running = np.zeros(len(phases)), np.arange(len(phases))
    while running.size:
        times[running] += rng.standard_exponential(running.size) / rates[phases]
        phases = (rng.random(running.size)[:, None] >= moves[phases]).sum(axis=1)
        running, phases = running[phases < len(rates)], phases[phases < len(rates)]
    return times


@listed_in(SERVICE_TYPES)
@dataclass(frozen=True)
class Empirical(Service):
    """A time that is drawn from the `samples`, each of which is equally likely."""

    kind = "empirical"
    samples: tuple[float, ...]

    def __post_init__(self) -> None:
        samples = tuple(number(value, "samples") for value in items(self.samples, "samples", most=MAX_SAMPLES))
        if not any(samples):
            raise ModelError("samples must hold at least one time above 0")
        self._set(samples=samples)

    def __repr__(self) -> str:
        return f"Empirical(samples={self.samples if len(self.samples) <= 10 else f'<{len(self.samples):,} values>'})"

    @cached_property
    def mean(self) -> float:
        return math.fsum(self.samples) / len(self.samples)

    @cached_property
    def _array(self) -> Floats:
        return np.array(self.samples)

    @cached_property
    def outline(self) -> Outline:
        return Outline(math.inf, support=(min(self.samples), max(self.samples)), atoms=self.samples)

    def with_mean(self, mean: float) -> Self:
        return self.replace(samples=[sample * (mean / self.mean) for sample in self.samples])

    def sample(self, rng: "np.random.Generator", size: int) -> Floats:
        return rng.choice(self._array, size)


@listed_in(SERVICE_TYPES)
@dataclass(frozen=True)
class CustomService(Service):
    """A service time given by its transform E exp(−sX), as text or a SymPy expression in `s`.

    Simulation needs a `sampler(rng, size)` as well, which a model file cannot hold.
    """

    kind = "custom"
    transform: str
    sampler: "Callable[[np.random.Generator, int], Floats] | None" = field(
        default=None, compare=False, metadata={"is_function": True}
    )

    def __post_init__(self) -> None:
        self._set(transform=expressions.checked(self.transform, "transform", ["s"]))
        value, slope = self._at_zero
        if abs(value - 1) > 1e-12:
            raise ModelError(f"transform must be 1 at s = 0, as E exp(-s X) is, not {value:g}")
        if not -math.inf < slope < 0:
            raise ModelError(f"transform must have a finite mean above 0, not {-slope:g}")

    @cached_property
    def _at_zero(self) -> tuple[float, float]:
        return expressions.near_zero(self.transform, "transform")

    @property
    def mean(self) -> float:
        return -self._at_zero[1]

    @property
    def outline(self) -> Outline:
        return Outline(math.inf)  # the text does not show its tail, so a simulation is left to find that out

    def with_mean(self, mean: float) -> Self:
        raise ModelError("the mean of a custom service is fixed by its transform; use another type")

    def sample(self, rng: "np.random.Generator", size: int) -> Floats:
        if self.sampler is None:
            raise ModelError("custom service needs a sampler to be simulated: CustomService(transform, sampler=...)")
        return np.asarray(without_units(self.sampler(rng, size), "what the sampler drew"), dtype=float)


def reachable_phases(service: PhaseType) -> tuple[Floats, Floats]:
    """The service's alpha and generator, without the phases that are never entered."""
    alpha, generator = np.array(service.alpha), np.array(service.generator)
    reached = alpha > 0
    for _ in alpha:
        reached |= (generator[reached] > 0).any(axis=0)
    return alpha[reached], generator[np.ix_(reached, reached)]


def as_service(value: Any, key: str = "service") -> Service:
    """A service distribution from its table, or itself."""
    return build_kind(SERVICE_TYPES, value, key)
