"""Seeded random models of every exactly solved discipline, and one checked value from each."""

import warnings
from dataclasses import dataclass

import numpy as np

import accumq as aq

SMOOTH = ("exponential", "gamma", "erlang", "narrow gamma", "hyperexponential", "phase-type", "custom")
KINKED = ("deterministic", "uniform", "empirical")
INTEGRATED = ("lognormal", "weibull", "pareto", "lomax")
EVERY_SERVICE = SMOOTH + KINKED + INTEGRATED
DISCIPLINES = (
    *("fcfs", "static", "accumulating", "servers", "resume", "repeat-different", "repeat-identical"),
    *("proportion", "front-end", "tail-end", "q-policy", "due-date", "delayed", "levy", "local-time"),
)
SLOW_IN_MPMATH = ("front-end", "tail-end", "due-date", "delayed")


def spread(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_service(rng, kinds, unit=1.0):
    mean, share = unit * round(spread(rng, 0.4, 2.5), 2), round(rng.uniform(0.05, 0.95), 2)
    return {
        "exponential": lambda: aq.Exponential(mean),
        "gamma": lambda: aq.Gamma(mean, spread(rng, 0.1, 8)),
        "erlang": lambda: aq.Erlang(mean, int(rng.integers(2, 20))),
        "narrow gamma": lambda: aq.Gamma(mean, spread(rng, 30, 900)),
        "hyperexponential": lambda: aq.Hyperexponential([share, 1 - share], [mean, mean * spread(rng, 2, 30)]),
        "phase-type": lambda: aq.PhaseType([share, 1 - share], np.array([[-3, 2], [share, -2]]) / mean),
        "custom": lambda: aq.CustomService("1 / ((1 + s / 2) * sqrt(1 + s))"),
        "deterministic": lambda: aq.Deterministic(mean),
        "uniform": lambda: aq.Uniform(mean * share, mean * (2 - share)),
        "empirical": lambda: aq.Empirical(mean * np.round(rng.gamma(3, 1 / 3, 4) + 0.1, 1)),
        "lognormal": lambda: aq.Lognormal(mean, spread(rng, 0.2, 3)),
        "weibull": lambda: aq.Weibull(mean, spread(rng, 0.3, 2)),
        "pareto": lambda: aq.Pareto(mean, rng.uniform(1.5, 5)),
        "lomax": lambda: aq.Lomax(mean, rng.uniform(1.5, 5)),
    }[rng.choice(kinds)]()


def _random_driver(rng, load, kinds):
    rate, jumps = load * 0.95, random_service(rng, kinds)
    drift = rng.uniform(1.2, 3)
    return [
        aq.BrownianDriver(rate, spread(rng, 0.3, 3)),
        aq.CompoundPoissonDriver(drift, (drift - rate) / jumps.mean, jumps),
        aq.StableDriver(1.0, rng.uniform(0.2, 1), rate**0.5),
    ][rng.integers(3)]


def _random_input(rng, load, kinds):
    service, variance, drift = random_service(rng, kinds), load * spread(rng, 0.3, 3), load * rng.choice([0, 0.2])
    return [
        aq.CompoundPoissonInput((load - drift) / service.mean, service, drift=drift),
        aq.GammaInput(load - drift, variance, drift=drift),
        aq.InverseGaussianInput(load - drift, variance, drift=drift),
    ][rng.integers(3)]


def random_model(rng, kind, kinds=EVERY_SERVICE, most_classes=3):
    """A model whose offered load is from 0.1 to 0.999. Restarts may still make it unstable."""
    load = rng.choice([rng.uniform(0.1, 0.9), 1 - spread(rng, 1e-3, 0.1), 0.999], p=[0.6, 0.33, 0.07])
    count = {"q-policy": 1, "due-date": 2, "delayed": 2}.get(kind) or int(rng.integers(2, most_classes + 1))
    loads = load * rng.dirichlet(np.full(count, 2.0)) * (0.6 if kind.startswith("repeat") else 1)
    rates = sorted((1.0, *(spread(rng, 1e-3, 1) for _ in range(count - 1))), reverse=True)
    if kind == "local-time":
        return aq.Model(kind, driver=_random_driver(rng, load, kinds))
    if kind == "levy":
        inputs = [_random_input(rng, share, kinds) for share in loads]
        return aq.Model(kind, [{"priority_rate": b, "input": i} for b, i in zip(rates, inputs, strict=True)])

    unit, servers = rng.choice([1, 1, 60, 1e-3]), int(rng.integers(2, 300)) if kind == "servers" else 1
    services = [aq.Exponential(unit) if servers > 1 else random_service(rng, kinds, unit) for _ in loads]
    classes = [{"arrival_rate": servers * r / s.mean, "service": s} for r, s in zip(loads, services, strict=True)]
    keys = {"discipline": "accumulating", "servers": servers}
    extras = [{"priority_rate": rate} for rate in rates]
    if kind in ("fcfs", "static"):
        keys["discipline"], extras = kind, [{}] * count
    elif kind == "resume" or kind.startswith("repeat"):
        keys["preemption"] = kind
        if kind != "resume" and rng.random() < 0.5:
            extras = [extra | {"restart_probability": rng.uniform()} for extra in extras]
    elif kind in ("proportion", "front-end", "tail-end"):
        keys |= {"discipline": "mixed", "discretion": kind}
        scale = 1 if kind == "proportion" else 2 * unit
        extras = [
            {"urgent": True},
            *(e | {"thresholds": [scale * round(rng.uniform(0.1, 0.9), 2)]} for e in extras[1:]),
        ]
    elif kind == "q-policy":
        keys |= {"discipline": kind, "q": (q := rng.uniform(0, 0.9)), "first_service": random_service(rng, kinds, unit)}
        extras = [{"arrival_rate": classes[0]["arrival_rate"] / (1 - q)}]
    elif kind == "due-date":
        keys["discipline"], extras = kind, [{"due": 0}, {"due": unit * spread(rng, 0.2, 20)}]
    elif kind == "delayed":
        extras[1]["delay"] = unit * spread(rng, 0.2, 20)
    return aq.Model(classes=[c | extra for c, extra in zip(classes, extras, strict=True)], **keys)


def random_solution(rng, kind, kinds=EVERY_SERVICE, most_classes=3):
    while True:
        try:
            return random_model(rng, kind, kinds, most_classes).solve("exact")
        except (aq.UnstableError, aq.NotExactError):
            continue


@dataclass
class Check:
    """A tail by the kernel and by mpmath, which uses another line, other weights and another root finder."""

    description: str
    value: float
    error: float
    warned: bool
    difference: float
    reference_error: float

    @property
    def covered(self):
        return self.difference <= self.error + self.reference_error


def _by_mpmath(distribution, t):
    return distribution.sf(t, digits=11, return_error=True)


def check_one(seed, kind, kinds=EVERY_SERVICE, most_classes=3, precise=_by_mpmath):
    rng = np.random.default_rng(seed)
    solution = random_solution(rng, kind, kinds, most_classes)
    owner = solution[1 if kind == "delayed" else rng.integers(len(solution))] if len(solution) else solution
    names = ("wait", "wait", "flow", "backlog", "idle_period", "busy_period")
    name = rng.choice([name for name in names if name in owner.quantities])
    distribution = getattr(owner, name)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", aq.AccuracyWarning)
        level = distribution.sf(0) * rng.choice([rng.uniform(0.05, 0.95), spread(rng, 1e-6, 0.05)], p=[0.7, 0.3])
        t = float(f"{distribution.isf(level, tol=1e-6):.3g}") or 1.0
        caught.clear()
        value, error = distribution.sf(t, return_error=True)
        warned = bool(caught)
        reference, reference_error = precise(distribution, t)
    description = f"{getattr(owner, 'name', '')} {name} at {t} of {solution.model.to_dict()}"
    return Check(description, value, error, warned, float(abs(value - reference)), float(reference_error))
