"""The ordinary and the delay busy period of M/G/1."""

import math

import numpy as np
import pytest
from discipline_checks import EXPONENTIAL, assert_close, assert_covers, busy_density, busy_transform, integral, queue
from scipy import special, stats

import accumq as aq

TIMES = np.array([0.05, 0.8, 3.3, 20, 150])


@pytest.mark.parametrize("load", [0.1, 0.7, 0.99])
def test_exponential_service(load):
    busy, s = aq.busy_period(load, EXPONENTIAL), np.array([1e-3, 1 + 2j])
    assert_covers(busy.pdf(TIMES, return_error=True), busy_density(TIMES, load))
    assert_close(busy.cdf(3.3), integral(lambda t: busy_density(t, load), [0, 1, 3.3]))
    assert_close(busy.lst(s), busy_transform(s, load), 1e-13)
    assert busy.var() == pytest.approx((1 + load) / (1 - load) ** 3, rel=1e-12)
    assert busy.decay_rate == pytest.approx((1 - math.sqrt(load)) ** 2, rel=1e-6)


def test_a_far_tail():
    truth = integral(lambda t: busy_density(t, 0.25), np.linspace(200, 400, 21))
    assert aq.busy_period(0.25, EXPONENTIAL).sf(200) == pytest.approx(truth, rel=1e-6, abs=0)


def test_fixed_service_gives_borels_law():
    busy, n = aq.busy_period(0.3, {"type": "deterministic", "mean": 2}), np.arange(1, 7)
    below = np.cumsum(stats.poisson.pmf(n - 1, 0.6 * n) / n)
    assert_close(busy.cdf(2 * n), below)
    assert_close(busy.cdf(2 * n + 1), below)
    assert busy.cdf(1.99) == 0
    assert busy.ppf([0.1, below[1] - 0.01]).tolist() == [2, 4]


def test_a_fixed_delay():
    busy, later = aq.busy_period(0.5, EXPONENTIAL, delay=aq.Deterministic(2)), np.array([2.5, 4, 11])
    # Kendall's identity.
    x = 2 * np.sqrt(0.5 * later * (later - 2))
    density = 2 * special.iv(1, x) / x * np.exp(-0.5 * later - (later - 2))
    assert_covers(busy.pdf(later, return_error=True), density)
    assert_close(busy.cdf([1.9, 2]), [0, math.exp(-1)])


def test_the_moments_of_a_delay_busy_period():
    busy = aq.busy_period(0.4, aq.Lognormal(1.5, 1), delay=aq.Uniform(0, 6))
    assert busy.mean() == pytest.approx(3 / 0.4, rel=1e-12)
    assert busy.moment(2) == pytest.approx(0.4 * 4.5 * 3 / 0.4**3 + 12 / 0.4**2, rel=1e-12)
    heavy = aq.busy_period(0.5, aq.Pareto(1, 1.5))
    assert (heavy.mean(), heavy.var()) == (pytest.approx(2), math.inf)


def test_without_arrivals_it_is_the_opening_work():
    assert_close(aq.busy_period(0, EXPONENTIAL).sf(TIMES), np.exp(-TIMES))
    assert_close(aq.busy_period(0, aq.Pareto(1, 1.5), aq.Exponential(2)).sf(TIMES), np.exp(-TIMES / 2))


def test_the_busy_period_of_a_solution_does_not_depend_on_the_order_of_service():
    classes = (0.2, EXPONENTIAL), (0.1, aq.Exponential(3))
    pooled = aq.busy_period(0.3, aq.Hyperexponential([2 / 3, 1 / 3], [1, 3]))
    for model in (queue("fcfs", *classes), queue("static", *classes, preemption="resume")):
        assert_close(model.solve().busy_period.sf(TIMES), pooled.sf(TIMES))


def test_refusals():
    with pytest.raises(aq.UnstableError, match="load is 1,") as refusal:
        aq.busy_period(1, EXPONENTIAL)
    assert "servers" not in str(refusal.value)
    with pytest.raises(aq.ModelError, match=r"^arrival_rate"):
        aq.busy_period(-1, EXPONENTIAL)
    with pytest.raises(aq.ModelError, match="delay"):
        aq.busy_period(0.5, EXPONENTIAL, delay="long")
