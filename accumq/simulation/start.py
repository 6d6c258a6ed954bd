"""The customers in service when a replication starts.

Many servers that start empty take as long to fill as the longest services last, which no warm-up can wait for. But
in the steady state the services under way have a known distribution, so they are drawn from it. That leaves only the
waiting line for the warm-up to build.
"""

import math

import numpy as np

from accumq._arrays import Floats
from accumq.model import services
from accumq.model.periods import rates_in
from accumq.model.queue import FULL_LOAD
from accumq.model.servers import Pool
from accumq.simulation.inputs import Sampler, SimulatorInputs
from accumq.simulation.kernels import records

#: In mean service times. A power tail could otherwise hold every server for longer than any line can grow.
_LONGEST = 2.0**18
#: Where there is no formula, each time is picked from about this many useful draws, out of a pool of limited size.
_CHOICE, _LARGEST_POOL = 8, 2**21


def in_service(inputs: SimulatorInputs, seed: np.random.SeedSequence) -> records.Customers:
    """The records of those in service at the time 0. One server needs none: it fills with its first customer."""
    # A generator apart from the replication's, so that settings which share a seed still share their arrivals.
    model, rng = inputs.model, np.random.Generator(np.random.PCG64(seed))
    loads = np.array([customer.load for customer in model.classes])
    if periods := inputs.scheduled.periods:
        loads = np.multiply(rates_in(periods[0], inputs.scheduled.classes), [s.mean for s in inputs.services])
    if inputs.pool.size <= 1 or not loads.any():
        return np.zeros(0, records.CUSTOMER)
    load = min(sum(loads.tolist()) / inputs.pool.capacity, FULL_LOAD)
    counts = rng.multinomial(_busy_servers(inputs.pool.size, load, rng), loads / loads.sum())
    people = np.zeros(counts.sum(), records.CUSTOMER)
    people["kind"] = np.repeat(np.arange(len(counts)), counts)
    for kind in np.flatnonzero(counts):
        people["need"][people["kind"] == kind] = services_under_way(inputs, int(kind), rng, counts[kind])
    people["speed"] = speeds = speeds_in_turn(inputs.pool)[: len(people)]
    people["left"], duration = people["need"] * rng.random(len(people)), people["need"] / speeds
    people["end"], people["slowed"] = people["left"] / speeds, duration - people["need"]
    people["arrival"], people["series"] = people["end"] - duration, people["kind"] * inputs.series_per_class
    people["wait"] = records.UNSEEN_WAIT
    return people


def speeds_in_turn(pool: Pool) -> Floats:
    """The speed of each server, in the order in which arrivals take them at the start."""
    return np.repeat(pool.speeds, pool.counts)[:: -1 if pool.dispatch == "slowest" else 1]


def _busy_servers(servers: int, load: float, rng: np.random.Generator) -> int:
    """Drawn as for exponential service. Its mean is right for any service, and its spread nearly so."""
    log_weights = np.append(0.0, np.cumsum(math.log(load) + np.log(servers / np.arange(1, servers + 1))))
    log_weights[-1] -= math.log1p(-load)
    weights = np.exp(log_weights - log_weights.max())
    return int(rng.choice(servers + 1, p=weights / weights.sum()))


def services_under_way(inputs: SimulatorInputs, kind: int, rng: np.random.Generator, size: int) -> Floats:
    """The whole lengths of a class's services as met at a random moment: each is as much likelier as it is longer."""
    service = inputs.services[kind]
    match service:
        case services.Exponential(mean=mean):
            times = rng.gamma(2, mean, size)
        case services.Gamma(mean=mean, shape=shape):
            times = rng.gamma(shape + 1, mean / shape, size)
        case services.Hyperexponential(probabilities=probabilities, means=means):
            times = rng.gamma(2, rng.choice(means, size, p=np.multiply(probabilities, means) / service.mean))
        case services.Lognormal(cv=cv):
            times = (1 + cv**2) * service.sample(rng, size)
        case services.Weibull(mean=mean, shape=shape):
            times = mean / math.gamma(1 + 1 / shape) * rng.gamma(1 + 1 / shape, size=size) ** (1 / shape)
        case services.Pareto(shape=shape):
            times = service.outline.support[0] * (1 + np.minimum(rng.pareto(shape - 1, size), 1e100))
        case services.Lomax(mean=mean, shape=shape):
            times = mean * (shape - 1) * rng.gamma(2, size=size) / np.maximum(rng.gamma(shape - 1, size=size), 1e-100)
        case services.PhaseType():
            times = _phase_type_under_way(service, rng, size)
        case services.Empirical():
            times = _pick_by_length(np.array(service.samples), rng, size)
        case _:
            times = _pick_by_length(_pool(inputs.samplers[records.SERVICES + kind], rng, size), rng, size)
    return np.minimum(times, _LONGEST * service.mean)


def _phase_type_under_way(service: services.PhaseType, rng: np.random.Generator, size: int) -> Floats:
    """From the phase that it is in, the chain runs forward to its end and backward to its start."""
    alpha, generator = services.reachable_phases(service)
    stays = np.maximum(np.linalg.solve(-generator.T, alpha), 1e-100 * service.mean)
    phases = rng.choice(len(stays), size, p=stays / stays.sum())
    backward = generator.T * stays / stays[:, None]
    return services.absorption_times(generator, phases, rng) + services.absorption_times(backward, phases, rng)


def _pool(sampler: Sampler, rng: np.random.Generator, size: int) -> Floats:
    """Enough draws to pick `size` from. The more they vary, the fewer of them count."""
    pool = sampler(rng, 1000 + _CHOICE * size)
    while len(pool) < _LARGEST_POOL and pool.sum() <= math.sqrt(_CHOICE * size) * np.linalg.norm(pool):
        pool = np.append(pool, sampler(rng, len(pool)))
    return pool


def _pick_by_length(times: Floats, rng: np.random.Generator, size: int) -> Floats:
    ends = np.cumsum(times)
    picks = np.searchsorted(ends, ends[-1] * rng.random(size))
    return np.asarray(times[picks])
