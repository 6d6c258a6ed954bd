"""Seeded random models with patience, and one checked value from each."""

import mpmath
import numpy as np
from random_models import Check, spread
from real_queues import ONE, erlang_a

import accumq as aq
from accumq._warnings import collected_warnings
from accumq.distributions.result import share_who_leave


def _patience(rng, mean):
    """One with the integral of its tail from 0 to y, and that integral's kinks."""
    low, shape = mean * rng.uniform(), rng.uniform(1.2, 4)
    high, scale = 2 * mean - low, mean * (shape - 1)

    def of_uniform(y):
        return min(y, high) - max(min(y, high) - low, 0) ** 2 / (2 * (mpmath.mpf(high) - low))

    return [
        (aq.Exponential(mean), lambda y: -mean * mpmath.expm1(-y / mean), []),
        (aq.Deterministic(mean), lambda y: min(y, mean), [mean]),
        (aq.Uniform(low, high), of_uniform, [low, high]),
        (aq.Lomax(mean, shape), lambda y: mean * (1 - (1 + y / scale) ** (1 - shape)), []),
    ][rng.integers(4)]


def _in_order_of_arrival(rng, rate, servers, mean):
    """The offered wait has a density in proportion to exp(λ·∫S − c·y) (Baccelli and Hebuterne, 1981)."""
    patience, integral, kinks = _patience(rng, mean)
    model = aq.Model("fcfs", [aq.CustomerClass("all", rate, ONE, patience=patience)], servers=servers)
    offered = model.solve("exact")[0].offered_wait
    t = float(offered.isf(offered.sf(0) * rng.uniform(0.02, 0.95)))
    with mpmath.workdps(20):
        marks = offered.isf(offered.sf(0) * np.array([1 - 1e-6, 0.99, 0.5, 1e-2, 1e-5]), tol=1e-6)
        edges = sorted({0, t, *kinks, *marks.tolist(), *(marks[-1] + 4.0**n / servers for n in range(5))})
        peak = max(rate * integral(mpmath.mpf(y)) - servers * mpmath.mpf(y) for y in edges)
        parts, errors = zip(
            *(
                mpmath.quad(lambda y: mpmath.exp(rate * integral(y) - servers * y - peak), span, error=True)
                for span in zip(edges, [*edges[1:], mpmath.inf], strict=True)
            ),
            strict=True,
        )
        idle = mpmath.fsum(mpmath.ff(servers - 1, n) / mpmath.mpf(rate) ** (n + 1) for n in range(servers))
        total = idle * mpmath.exp(-peak) + sum(parts)
        truth = sum(parts[edges.index(t) :]) / total
    return model, offered.sf(t, return_error=True), (truth, 2 * sum(errors) / total)


def _with_priorities(rng, rate, servers, mean):
    """Under one exponential patience, as many leave in all as in Erlang A."""
    shares = rng.dirichlet(np.full(rng.integers(2, 6), 2.0))
    discipline, key = [("static", None), ("accumulating", "priority_rate"), ("due-date", "due")][rng.integers(3)]
    classes = [
        {"arrival_rate": share * rate, "service": ONE, "patience": aq.Exponential(mean)}
        | ({key: spread(rng, 0.02, 1)} if key else {})
        for share in shares
    ]
    model = aq.Model(discipline, classes, servers=servers)
    truth = erlang_a(rate, servers, mean)[1]
    return model, shares @ [share_who_leave(result) for result in model.solve("exact")], (truth, 1e-15 * truth)


def check_patience(seed):
    rng = np.random.default_rng(seed)
    servers = round(spread(rng, 1, 200))
    judged = _with_priorities if rng.integers(2) else _in_order_of_arrival
    rate, patience = servers * rng.uniform(0.5, 1.5), spread(rng, 0.05, 10)
    with collected_warnings() as warned:
        model, (value, error), (truth, slack) = judged(rng, rate, servers, patience)
    return Check(str(model.to_dict()), value, error, bool(warned), float(abs(value - truth)), float(slack))
