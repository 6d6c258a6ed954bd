"""The q-policy, against the equations of Fajardo (2015), chapter 2, as printed, and against simulation."""

import math

import numpy as np
import pytest
from discipline_checks import (
    EXPONENTIAL,
    SERVICES,
    assert_close,
    assert_covers,
    assert_simulated,
    busy_density,
    busy_transform,
    queue,
)
from scipy import stats

import accumq as aq

TIMES = np.array([0.3, 1.1, 2.7, 6.2])
COSTS = {"reward": 50, "closedown_cost": 5, "holding_cost": 1}


def policy(arrival, q, service=EXPONENTIAL, **keys):
    return queue("q-policy", (arrival, service), q=q, **keys)


@pytest.mark.parametrize("kind", SERVICES)
def test_every_service_above_load_one(kind):
    customers = (1.2, SERVICES[kind], {"priority_rate": 2})
    model = queue("q-policy", customers, threshold_rate=1, closedown=EXPONENTIAL, first_service=aq.Gamma(2, shape=2))
    exact, run = model.solve("exact"), model.simulate(500_000, seed=7, threads=1)
    for name in ("wait", "flow", "residence"):
        assert_simulated(getattr(exact[0], name), getattr(run[0], name), TIMES, 1e-5)
    for name in ("busy_period", "overall_wait"):
        assert_simulated(getattr(exact, name), getattr(run, name), TIMES, 1e-5)
    for name in ("utilization", "blocking_probability"):
        assert abs(getattr(exact, name) - getattr(run, name)) < 2.5 * run.errors[name] < 0.02


@pytest.mark.parametrize("arrival", [0.8, 1, 1.5])
def test_the_transforms_as_printed(arrival):
    q, s = 0.4, np.array([0.1, 2, 1 + 3j])
    model = queue("q-policy", (arrival, EXPONENTIAL, {"priority_rate": 5}), threshold_rate=2)
    solution, free, busy = model.solve(), 1 - arrival * (1 - q), busy_transform(q * s, arrival * (1 - q))
    below = s - arrival + arrival / (1 + s)
    wait, delayed = free * (s - arrival + arrival * busy) / below, free * (busy - 1 / (1 + s)) / ((1 - q) * below)
    assert_close(solution[0].wait.lst(s), wait, 1e-12)  # 2.73
    assert_close(solution[0].delayed_wait.lst(s), delayed, 1e-12)  # 2.59
    assert_close(solution[0].accumulated_priority.lst(s / 5), delayed, 1e-12)  # 2.68
    assert_close(solution.overall_wait.lst(s), (wait + free * arrival * (1 - busy) / s) / (1 + arrival * q), 1e-12)
    assert_close(solution[0].accumulated_priority.sf(5 * TIMES), solution[0].wait.sf(TIMES) / (1 - free))
    assert_close(policy(arrival, q).solve()[0].wait.sf(TIMES), solution[0].wait.sf(TIMES))


def test_the_removable_zero_above_load_one():
    wait = policy(1.5, 0.4).solve()[0].wait
    assert wait.lst(0.5) == pytest.approx(wait.lst([0.5 - 1e-6, 0.5 + 1e-6]).mean(), abs=1e-11)


def test_the_mean_at_load_one_is_the_limit_of_2_61():
    def printed(load):
        free = 1 - 0.7 * load
        return 1 + 0.3 / free + load / (1 - load) * (1 - 0.09 / free**2)

    assert policy(0.8, 0.3).solve()[0].delayed_wait.mean() == pytest.approx(printed(0.8), rel=1e-12)
    limit = (printed(1 - 1e-5) + printed(1 + 1e-5)) / 2
    assert policy(1, 0.3).solve()[0].delayed_wait.mean() == pytest.approx(limit, rel=1e-8)


def test_no_blocking_and_total_blocking():
    ordinary = policy(0.8, 0).solve()
    assert_covers(ordinary[0].wait.sf(TIMES, return_error=True), 0.8 * np.exp(-0.2 * TIMES))
    assert ordinary.blocking_probability == 0
    loss = policy(3, 1).solve()
    assert loss.blocking_probability == pytest.approx(0.75)  # Erlang's B
    assert (loss[0].wait.mean(), loss[0].wait.sf(0), loss.number_served.ppf(0.99)) == (0, 0, 1)
    assert_covers(loss[0].flow.sf(TIMES, return_error=True), np.exp(-TIMES))


def test_without_arrivals():
    solution = policy(0, 0.3, first_service=aq.Exponential(2)).solve()
    assert (solution.utilization, solution[0].wait.mean(), solution.mean_cycle) == (0, 0, math.inf)
    assert_close(solution[0].flow.sf(TIMES), np.exp(-TIMES / 2))
    assert solution.profit(**COSTS).rate == 0


def test_the_busy_period_and_the_number_served():
    assert_covers(policy(1.2, 0.5).solve().busy_period.pdf(TIMES, return_error=True), busy_density(TIMES, 0.6))
    served, n = policy(1.2, 0.5, aq.Deterministic(1)).solve().number_served, np.arange(1, 100)
    assert_covers(served.pmf(n, return_error=True), stats.poisson.pmf(n - 1, 0.6 * n) / n)  # Borel's law
    assert (served.pmf(0), served.support()) == (0, (1, math.inf))
    assert served.var() == pytest.approx(0.6 / 0.4**3)
    assert served.decay_rate == pytest.approx(0.6 - 1 - math.log(0.6), rel=1e-6)
    opened = policy(1.2, 0.5, first_service=aq.Deterministic(3)).solve().number_served
    assert (opened.pmf(1), opened.mean()) == pytest.approx((math.exp(-1.8), 1 + 1.8 / 0.4))


def test_the_state_probabilities():
    def states(**keys):
        found = policy(1.2, 0.5, **keys).solve().state_probabilities
        return [found[state] for state in ("idle_closed", "idle_open", "busy_closed", "busy_open")]

    # Equations 2.44 to 2.48, and 2.52 to 2.55.
    assert_close(states(closedown=aq.Uniform(1, 3)), np.array([0.96, 0.4, 0.6, 0.6]) / (3.4 * 1.6 - 2.88), 1e-14)
    assert_close(states(first_service=aq.Exponential(2)), np.array([0, 0.4, 1.2, 1.2]) / 2.8, 1e-14)


def test_both_maxima_of_the_profit():
    def toll_booth(q, cv):
        return policy(0.95, q, aq.Gamma(1, cv=cv), closedown=EXPONENTIAL).solve()

    best = toll_booth(0.5, 0.5).best_q(**COSTS)
    assert [round(peak.q, 4) for peak in best.local_maxima] == [0, 0.0406]
    assert (best.q, best.rate) == (0, toll_booth(0, 0.5).profit(**COSTS).rate)
    best = toll_booth(0.5, 1).best_q(**COSTS)
    assert [round(peak.q, 4) for peak in best.local_maxima] == [0, 0.1]
    assert (best.q, round(best.rate, 4)) == (best.local_maxima[1].q, 29.5245)


@pytest.mark.parametrize("arrival", [1, 3])
def test_the_best_q_in_overload(arrival):
    best = policy(arrival, 0.9).solve().best_q(**COSTS)
    rates = [policy(arrival, q).solve().profit(**COSTS).rate for q in np.linspace(1.001 - 1 / arrival, 1, 40)]
    assert max(rates) <= best.rate < max(rates) + 0.05


def test_profits_without_a_best_q_inside():
    with pytest.raises(aq.ModelError, match="no best q"):
        policy(3, 0.9).solve().best_q(reward=1)
    assert policy(0.5, 0.9).solve().best_q(reward=1).q == 0
    heavy = policy(0.5, 0.5, aq.Lomax(1, 1.5)).solve()
    assert heavy.profit(**COSTS).rate == -math.inf
    assert (heavy.best_q(**COSTS).q, heavy.best_q(**COSTS).rate) == pytest.approx((1, (50 - 5 - 1) / 3))
    with pytest.raises(aq.ModelError, match="holding_cost"):
        heavy.profit(reward=1, holding_cost=-1)


def test_infinite_moments():
    solution = policy(0.5, 0.4, first_service=aq.Lomax(1, 2.5)).solve()
    assert solution[0].wait.mean() < solution[0].wait.var() == math.inf
    assert solution.busy_period.var() < solution.busy_period.moment(3) == solution.number_served.moment(3) == math.inf


def test_too_little_blocking_is_refused():
    with pytest.raises(aq.UnstableError, match=r"raise q above 0\.5"):
        policy(2, 0.5).solve()
