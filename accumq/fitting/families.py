"""Fitting the service types to a sample, and choosing among them.

Every fit keeps the sample's mean, and where it can its variance too: those two fix the load and the mean waits,
which a maximum-likelihood fit of a family that is only roughly right would get wrong.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from accumq._arrays import Floats
from accumq.errors import ModelError
from accumq.model import services
from accumq.model.services import Service

COMMON = "common-exponential"
#: The types that "auto" chooses among. A type is offered only if this module can fit it, so these are not the model's
#: whole table, and any other is refused.
_RANKED = ("exponential", "gamma", "lognormal", "weibull", "hyperexponential", "uniform", "pareto", "lomax")
CHOICES = ("auto", COMMON, *_RANKED, "erlang", "deterministic", "empirical")
#: Fewer service times than this cannot tell the families apart.
FEW = 20
#: No family fits if the best is this far from the sample in cumulative probability, and farther than chance.
TOLERATED_DISTANCE = 0.08
#: How many samples a class keeps when asked to, and when no family fits.
KEPT_ON_REQUEST, KEPT_BY_NEED = 10_000, 500

_Cdf = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Candidate:
    service: Service
    #: The largest gap between its distribution function and the sample's.
    distance: float
    #: The Bayesian information criterion of the binned sample; lower is better.
    bic: float


@dataclass(frozen=True)
class ServiceFit:
    service: Service
    distance: float
    #: Why this type, in a few words.
    reason: str
    candidates: tuple[Candidate, ...] = ()


def rounded(value: float) -> float:
    return float(f"{value:.6g}")


class _Sample:
    """Service times, binned between distinct values so that rounding in the log does not count against a family."""

    def __init__(self, times: Floats) -> None:
        self.times = np.sort(times)
        self.size = len(times)
        self.mean = float(times.mean())
        self.cv = float(times.std()) / self.mean
        values, counts = np.unique(np.round(self.times / self.mean, 9), return_counts=True)
        self._edges = self.mean * (values[:-1] + values[1:]) / 2
        self._below = np.cumsum(counts)[:-1] / self.size
        self._coarse = self._nearest(np.linspace(0, 1, min(50, max(2, self.size // 5)) + 1)[1:-1], tails=True)
        self._fine = self._nearest(np.linspace(0, 1, 2001)[1:-1], tails=False)

    def _nearest(self, levels: Floats, tails: bool) -> NDArray[np.intp]:
        extremes = [share for share in (0.01, 0.003, 0.001) if tails and share * self.size >= 5]
        found = np.searchsorted(self._below, np.concatenate([levels, extremes, 1 - np.array(extremes)]))
        return np.unique(np.minimum(found, len(self._edges) - 1))[: len(self._edges)]

    def log_likelihood(self, cdf: _Cdf) -> float:
        shares = np.diff(cdf(self._edges[self._coarse]), prepend=0, append=1)
        counts = self.size * np.diff(self._below[self._coarse], prepend=0, append=1)
        # The floor keeps a few times just outside a bounded family from ruling it out.
        return float(counts @ np.log(np.maximum(shares, 0.1 / self.size)))

    def judge(self, service: Service, cdf: _Cdf, parameters: int) -> Candidate:
        gaps = np.abs(cdf(self._edges[self._fine]) - self._below[self._fine])
        bic = parameters * math.log(self.size) - 2 * self.log_likelihood(cdf)
        return Candidate(service, float(gaps.max(initial=0)), bic)


def _candidates(sample: _Sample) -> Iterator[Candidate]:
    """Each family that can have the sample's mean and spread."""
    mean, cv = sample.mean, sample.cv
    written = rounded(mean)
    yield sample.judge(services.Exponential(written), lambda x: -np.expm1(-x / mean), 1)
    yield sample.judge(services.Deterministic(written), lambda x: (x >= mean).astype(float), 1)
    if not services.CV_RANGE[0] < cv < services.CV_RANGE[1]:
        return
    shape, phases = cv**-2, max(1, round(cv**-2))
    yield sample.judge(services.Gamma(written, rounded(shape)), lambda x: special.gammainc(shape, x * shape / mean), 2)
    yield sample.judge(services.Erlang(written, phases), lambda x: special.gammainc(phases, x * phases / mean), 2)
    sigma = math.sqrt(math.log1p(cv**2))
    lognormal, weibull = services.Lognormal(written, rounded(cv)), services.Weibull(written, rounded(cv))
    yield sample.judge(lognormal, lambda x: special.ndtr(np.log(x / mean) / sigma + sigma / 2), 2)
    scale = mean / math.gamma(1 + 1 / weibull.shape)
    yield sample.judge(weibull, lambda x: -np.expm1(-((x / scale) ** weibull.shape)), 2)
    if (reach := math.sqrt(3) * cv) < 1.05:  # a uniform from 0 overshoots by chance half of the time
        low, high = mean * (1 - min(reach, 1)), mean * (1 + min(reach, 1))
        uniform = services.Uniform(rounded(low), rounded(high))
        yield sample.judge(uniform, lambda x: np.clip((x - low) / (high - low), 0, 1), 2)
    # A power tail's sample variance is erratic, and its least value is not.
    least = float(sample.times[0])
    if least and 1 < (power := rounded(mean / (mean - least))) <= 1e4:
        yield sample.judge(services.Pareto(written, power), lambda x: 1 - np.minimum(least / x, 1) ** power, 2)
    if cv > 1.001:
        tail = 2 * cv**2 / (cv**2 - 1)
        yield sample.judge(
            services.Lomax(written, rounded(tail)), lambda x: 1 - (1 + x / mean / (tail - 1)) ** -tail, 2
        )
        yield _hyperexponential(sample)


def _hyperexponential(sample: _Sample) -> Candidate:
    """The fit with two phases. The mean and variance fix two parameters, and the likelihood the faster phase's mean."""
    from scipy import optimize

    excess = (sample.cv**2 - 1) / 2

    def phases(shortfall: float) -> tuple[float, float, float]:
        return excess / (excess + shortfall**2), sample.mean * (1 - shortfall), sample.mean * (1 + excess / shortfall)

    def cdf(shortfall: float) -> _Cdf:
        share, fast, slow = phases(shortfall)
        return lambda x: 1 - share * np.exp(-x / fast) - (1 - share) * np.exp(-x / slow)

    def misfit(shortfall: float) -> float:
        return -sample.log_likelihood(cdf(shortfall))

    rough = min(np.linspace(0.025, 0.975, 39), key=misfit)
    best = optimize.minimize_scalar(misfit, bounds=(rough - 0.0249, rough + 0.0249), method="bounded").x
    share, fast, slow = phases(best)
    rare = max(round(1 - share, 9), 1e-9)
    service = services.Hyperexponential((round(1 - rare, 9), rare), (rounded(fast), rounded(slow)))
    return sample.judge(service, cdf(best), 3)


def _empirical(times: Floats, most: int) -> services.Empirical:
    """The sorted times, or if they are too many, two points for each equal slice, with its mean and variance."""
    if len(times) > most:
        cuts = np.linspace(0, len(times), most // 2 + 1)
        sums = (np.interp(cuts, np.arange(len(times) + 1), np.append(0, np.cumsum(times**k))) for k in (1, 2))
        means, squares = (np.diff(total) / np.diff(cuts) for total in sums)
        variances = squares - means**2
        spreads = np.minimum(np.sqrt(np.where(variances > 1e-8 * squares, variances, 0)), means)
        times = np.sort(np.concatenate([means - spreads, means + spreads]))
    return services.Empirical(tuple(map(rounded, times.tolist())))


def fit_service(times: Floats, choice: str, most_samples: int) -> ServiceFit:
    """The service distribution of one class. `choice` is "auto", or a service type."""
    sample = _Sample(times)
    with np.errstate(over="ignore", divide="ignore"):
        fits = {candidate.service.kind: candidate for candidate in _candidates(sample)}
    ranked = tuple(sorted((fits[kind] for kind in _RANKED if kind in fits), key=lambda candidate: candidate.bic))
    if choice == "empirical":
        return ServiceFit(_empirical(sample.times, min(KEPT_ON_REQUEST, most_samples)), 0.0, "as asked", ranked)
    if choice != "auto":
        if choice not in fits:
            raise ModelError(
                f"no {choice} distribution has these times' coefficient of variation, {sample.cv:.3g}; "
                "choose another --service-type"
            )
        return ServiceFit(fits[choice].service, fits[choice].distance, "as asked", ranked)
    if sample.cv <= services.CV_RANGE[0] and sample.size >= 5:
        return ServiceFit(fits["deterministic"].service, 0.0, "the times are all the same")
    if sample.size < FEW:
        return ServiceFit(fits["exponential"].service, fits["exponential"].distance, "too few times to choose")
    # Two or three distinct values leave too few bins to test a family on.
    coarse = len(np.unique(np.round(sample.times / sample.mean, 9))) <= 3
    # Likelihood picks among the families that could be true. If none could, a few very short times would sway it.
    plausible = [candidate for candidate in ranked if candidate.distance * math.sqrt(sample.size) < 1.36]
    best = plausible[0] if plausible else min(ranked, key=lambda candidate: candidate.distance)
    if not coarse and not misfits(best.distance, sample.size):
        return ServiceFit(best.service, best.distance, "the likeliest" if plausible else "the closest", ranked)
    return ServiceFit(_empirical(sample.times, min(KEPT_BY_NEED, most_samples)), 0.0, "no family fits", ranked)


def fit_exponential(times: Floats, mean: float) -> ServiceFit:
    """How an exponential with a mean common to all classes fits one of them."""
    candidate = _Sample(times).judge(services.Exponential(rounded(mean)), lambda x: -np.expm1(-x / mean), 1)
    return ServiceFit(candidate.service, candidate.distance, "common to all classes, as asked")


def misfits(distance: float, size: int) -> bool:
    """Whether a distance both matters and is beyond chance (Kolmogorov's 1% point)."""
    return distance > max(TOLERATED_DISTANCE, 1.63 / math.sqrt(size))
