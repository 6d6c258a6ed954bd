"""The effective servers: the number with which the model's waits are those of the log.

What is matched is a score, the mean of P(wait > t) over a few times t. Erlang A gives a first number for each period.
Simulation then shows what it leaves out, such as the service times and the line that carries over.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from accumq._arrays import Floats, Integers
from accumq._warnings import collected_warnings
from accumq.disciplines.solve import simulate
from accumq.distributions.result import Solution
from accumq.errors import ModelError
from accumq.fitting.arrivals import Arrivals
from accumq.fitting.cycles import Cycle
from accumq.fitting.observed import pooled_prediction, rounding_step, shares_by_group
from accumq.model.classes import CustomerClass
from accumq.model.periods import rates_in
from accumq.model.queue import Model, lasting_load, mean_rates
from accumq.model.services import Exponential

_CUSTOMERS = 1_500_000
#: The corrections are fewer if a cycle is so long that they would simulate more customers than this in all.
_ROUNDS, _MOST_CUSTOMERS = 6, 10**8
_FEWEST_SERVERS = 0.05
#: Shares of the positive waits that are below each time of the score.
_LEVELS = (0.25, 0.5, 0.75, 0.9)


def fit_servers(model: Model, arrivals: Arrivals, counted: Integers, service_error: float) -> tuple[Model, Floats]:
    """The model with its servers, and their 95% half-widths by period. `counted` are the arrivals that it is of.

    `service_error` is that of the mean service time, as a share of it.
    """
    arrivals.require_waits("--servers auto")
    waits, cycle = arrivals.waits[counted], Cycle.of(model)
    if not (waits > 0).any():
        raise ModelError("--servers auto goes by the waits, and nobody waited; give the number of servers")
    slots = cycle.periods_at(arrivals.clock[counted]) if cycle else np.zeros(len(counted), dtype=int)
    times = np.unique(np.append(0, np.quantile(waits[waits > 0], _LEVELS, method="lower")))
    rates = np.array([rates_in(period, model.classes) for period in model.periods] or [mean_rates(model)])
    scores = np.where(np.isnan(waits), np.nan, np.searchsorted(times, waits) / len(times))
    seen, spread, sizes = shares_by_group(scores, slots, len(rates), arrivals.batches[counted])
    # A wait that is logged in whole seconds is above 0 only from half a second on.
    times = times + rounding_step(waits) / 2
    fitted = np.flatnonzero((sizes > 0) & rates.any(axis=1))
    least = 0.2 / len(times) / sizes.clip(1)  # where nobody waited, any large number would do
    wanted = np.clip(seen, least, 1 - least)
    curves = {
        i: _servers_for_score(model, rates[i], times, model.periods[i].length if cycle else math.inf) for i in fitted
    }
    servers = np.array([period.servers or 1.0 for period in model.periods] or [1.0])
    servers[fitted] = [curves[i](wanted[i]) for i in fitted]
    cycle_size = sum(mean_rates(model)) * sum(period.length for period in model.periods)
    for _ in range(int(np.clip(_MOST_CUSTOMERS // (100 * cycle_size + 1), 1, _ROUNDS))):
        model, servers = _with_servers(model, servers)
        with collected_warnings():
            run: Any = simulate(model, True, customers=_CUSTOMERS, at=times)
        found = np.array(
            [_score(own, own_rates, times) for own, own_rates in zip(run.periods.values() or [run], rates, strict=True)]
        )
        for i in fitted[np.isfinite(found[fitted, 0])]:
            change = curves[i](wanted[i]) - curves[i](float(np.clip(found[i, 0], least[i], 1 - least[i])))
            servers[i] = max(servers[i] + change, servers[i] / 2, _FEWEST_SERVERS)
    # The log is one more run of the model, and a shorter one. Its days may also differ more than chance would have it.
    by_chance = found[:, 1] * math.sqrt(run.customers / sizes.sum())
    margins, errors = np.fmax(by_chance, np.where(spread < math.inf, spread, 0)), np.full(len(rates), math.nan)
    for i in fitted:
        # On the scale of the log odds, an interval stays between the scores 0 and 1.
        factors = np.exp(np.array([1, -1]) * min(margins[i] / wanted[i] / (1 - wanted[i]), 25))
        ends = [curves[i](score) for score in factors * wanted[i] / (1 + (factors - 1) * wanted[i])]
        error = max(abs(end - curves[i](wanted[i])) for end in ends) if seen[i] else math.inf
        errors[i] = math.hypot(error, service_error * servers[i])
    return _with_servers(model, servers)[0], errors


def _with_servers(model: Model, servers: Floats) -> tuple[Model, Floats]:
    """The model with these servers, rounded, and raised alike if the queue would be unstable."""
    for _ in range(2):
        numbers = [round(float(count), 2) for count in servers]
        periods = [period.replace(servers=count) for period, count in zip(model.periods, numbers, strict=False)]
        model = model.replace(periods=periods) if periods else model.replace(servers=numbers[0])
        servers = servers * max(1.0, lasting_load(model) / 0.98)
    return model, servers


def _score(solution: Solution, rates: Floats, times: Floats) -> Floats:
    tails = np.array([result.wait.sf(times, return_error=True) for result in solution])
    return np.asarray(pooled_prediction(tails, rates).mean(axis=-1))


def _servers_for_score(model: Model, rates: Floats, times: Floats, length: float) -> Callable[[float], float]:
    """The inverse of Erlang A's score. The end of a period bounds its line, much as patience does."""
    shares = list(zip((rates / rates.sum()).tolist(), model.classes, strict=True))
    service = Exponential(sum(share * c.service.mean for share, c in shares if c.service))
    leaving = sum(share * _rate_of_leaving(c, float(times[-1]) or service.mean) for share, c in shares) + 1 / length
    customer = CustomerClass("all", float(rates.sum()), service, patience=Exponential(1 / leaving) if leaving else None)

    @functools.cache
    def odds(servers: int) -> float:
        """The log of the odds of the score, which is nearly straight in the number of servers."""
        if servers <= (0 if leaving else customer.load):
            return math.inf
        with collected_warnings():
            score = Model("fcfs", (customer,), servers=servers).solve("exact")[0].wait.sf(times, tol=1e-6).mean()
        return float(np.log(max(score, 1e-300) / max(1 - score, 1e-15)))

    def servers_for(score: float) -> float:
        goal, step = math.log(score / (1 - score)), max(1, round(math.sqrt(customer.load) / 2))
        low = high = math.floor(customer.load)
        while odds(high) >= goal:
            low, high, step = high, high + step, 2 * step
        while odds(low) < goal:
            low, high, step = max(low - step, 0), low, 2 * step
        while high - low > 1:
            low, high = (middle, high) if odds(middle := (low + high) // 2) >= goal else (low, middle)
        if odds(low) < math.inf:
            return low + (odds(low) - goal) / (odds(low) - odds(high))
        edge = 0.0 if leaving else customer.load  # where everybody waits for long
        return edge + (high - edge) * (1 - score) * (1 + math.exp(odds(high)))

    return servers_for


def _rate_of_leaving(customer: CustomerClass, usual: float) -> float:
    """The rate at which the class leaves during a `usual` long wait.

    The mean patience says little about that, if few wait long enough to show it.
    """
    if customer.patience is None:
        return 0.0
    limits = customer.patience.sample(np.random.default_rng(0), 4000)
    return max(float((limits <= usual).sum() / np.minimum(limits, usual).sum()), 0.1 / customer.patience.mean)
