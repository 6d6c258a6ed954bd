"""How long customers are willing to wait. Whoever was served would have waited longer, so that wait is censored."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from accumq._arrays import Floats
from accumq.errors import ModelError
from accumq.fitting.arrivals import Arrivals
from accumq.fitting.families import COMMON, rounded
from accumq.model import services

CHOICES = ("auto", COMMON, "exponential", "gamma", "weibull", "lognormal")
#: With fewer who left than the first, a class takes the patience of all. With fewer than the second, an exponential.
_TOO_FEW, _FEW = 10, 50
_BINS = 400
#: A shape is far from obvious where few wait long enough to show the tail, so it has to earn its place plainly.
_LEAST_GAIN = 5.0


class PatienceFit(NamedTuple):
    """`error` is the 95% half-width of the mean, as a share of it. Nobody leaves if the patience is None."""

    patience: services.Service | None
    error: float
    left: int
    reason: str


def fit_patiences(arrivals: Arrivals, codes: list[int], choice: str) -> Iterator[PatienceFit]:
    """The patience of each class in `codes`. `choice` is one of CHOICES."""
    arrivals.require_waits("--patience")
    usable = arrivals.queued & (arrivals.waits > 0)
    waits, left, classes = arrivals.waits[usable], arrivals.left[usable], arrivals.classes[usable]
    if not left.any():
        raise ModelError(
            "--patience needs customers who left after waiting, and the rows in use have none; name the outcome with "
            "--outcome and --left, and do not filter them out"
        )
    of_all = _exponential(waits, left, "common to all classes")
    for code in codes:
        own, count = classes == code, int(left[classes == code].sum())
        expected = waits[own].sum() * left.sum() / waits.sum()
        if choice == COMMON or (count < _TOO_FEW and expected < 2 * _TOO_FEW and len(codes) > 1):
            yield of_all._replace(
                left=count, reason=of_all.reason + (", as asked" if choice == COMMON else ", as few left")
            )
        elif not count:
            yield PatienceFit(None, math.nan, 0, f"nobody left, where {expected:.0f} of the others would have")
        else:
            yield _best(waits[own], left[own], choice)


def _exponential(waits: Floats, left: Any, reason: str) -> PatienceFit:
    count = int(left.sum())
    return PatienceFit(
        services.Exponential(rounded(waits.sum() / count)), math.expm1(1.96 / math.sqrt(count)), count, reason
    )


def _best(waits: Floats, left: Any, choice: str) -> PatienceFit:
    count, mean = int(left.sum()), waits.sum() / left.sum()
    if choice == "exponential" or (choice == "auto" and count < _FEW):
        return _exponential(waits, left, "as asked" if choice != "auto" else "too few left to choose")
    gone, stayed = _binned(waits[left] / mean), _binned(waits[~left] / mean)
    fits = [_shaped(kind, gone, stayed, mean) for kind in (CHOICES[3:] if choice == "auto" else [choice])]
    likelihood, fit = max(fits, key=lambda found: found[0])
    if choice != "auto":
        if fit.patience is None:
            raise ModelError(f"no {choice} patience fits these waits; choose another --patience-type")
        return fit._replace(reason="as asked")
    # The exponential's log-likelihood is −count in this unit.
    return (
        fit
        if likelihood + count > max(_LEAST_GAIN, math.log(count) / 2)
        else _exponential(waits, left, "the likeliest")
    )


def _binned(times: Floats) -> tuple[Floats, Floats]:
    """The mean and the count of each of many narrow bins."""
    logs = np.log(times)
    bins = np.round((logs - logs.min(initial=0)) / (np.ptp(logs) / _BINS + 1e-9 if len(times) else 1)).astype(int)
    _, bins, counts = np.unique(bins, return_inverse=True, return_counts=True)
    return np.bincount(bins, times) / counts, counts.astype(float)


def _shaped(
    kind: str, gone: tuple[Floats, Floats], stayed: tuple[Floats, Floats], unit: float
) -> tuple[float, PatienceFit]:
    """The likeliest of a family with a shape and a scale, and its log-likelihood."""
    from scipy import optimize, stats

    family = {"gamma": stats.gamma, "weibull": stats.weibull_min, "lognormal": stats.lognorm}[kind]

    def misfit(logs: Floats) -> float:
        shape, scale = np.exp(logs)
        total = gone[1] @ family.logpdf(gone[0], shape, scale=scale) + stayed[1] @ family.logsf(
            stayed[0], shape, scale=scale
        )
        return -float(total) if np.isfinite(total) else 1e300

    def log_mean(logs: Floats) -> float:
        return float(np.log(family.mean(math.exp(logs[0]), scale=math.exp(logs[1]))))

    with np.errstate(all="ignore"):
        start = {"initial_simplex": [[0, 0], [0.3, 0], [0, 0.5]], "xatol": 1e-5, "fatol": 1e-6}
        best = optimize.minimize(misfit, [0, 0], method="Nelder-Mead", options=start, bounds=[(-3, 5), (-30, 30)]).x
        steps = 1e-3 * np.eye(2)
        curvature = [
            [
                (misfit(best + a + b) - misfit(best + a - b) - misfit(best - a + b) + misfit(best - a - b)) / 4e-6
                for b in steps
            ]
            for a in steps
        ]
        slope = np.array([(log_mean(best + step) - log_mean(best - step)) / 2e-3 for step in steps])
        error = float(np.expm1(1.96 * np.sqrt(slope @ np.linalg.pinv(curvature) @ slope)))
        mean = math.exp(min(log_mean(best), 200))
        cv = float(family.std(math.exp(best[0]), scale=math.exp(best[1])) / mean)
    count = round(gone[1].sum())
    if not services.CV_RANGE[0] < cv < services.CV_RANGE[1]:
        return -math.inf, PatienceFit(None, math.nan, count, "")
    patience = services.as_service({"type": kind, "mean": rounded(mean * unit), "cv": rounded(cv)})
    return -misfit(best), PatienceFit(patience, error, count, "the likeliest")
