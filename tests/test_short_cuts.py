"""The short cuts that make the kernels fast, each against the long way."""

import math

import numpy as np
import pytest

import accumq as aq
from accumq.algebras.base import FLOATS
from accumq.kernels.sparse_series import Limits, function_of, product
from accumq.transforms.law import family
from accumq.transforms.services import service_law

LIMITS = Limits(horizon=3.2, order=2.5, ticks=2.0**34, frequency=100.0)


def as_table(outcome):
    return {(round(delay, 9), round(power, 9)): weight for delay, power, weight in outcome[0]}


def test_a_product_adds_like_terms_and_drops_those_that_cancel():
    """(1 + u)(1 − u + u²) = 1 + u³, with u = exp(−s)/√s."""
    left, right = np.array([[0, 0, 1], [1, 0.5, 1]]), np.array([[0, 0, 1], [1, 0.5, -1], [2, 1, 1]])
    assert as_table(product(left, right, LIMITS)) == {(0, 0): 1, (3, 1.5): 1}


@pytest.mark.parametrize("exponent", [None, -1, 0.3])
def test_functions_of_a_sum_are_the_multinomial_series(exponent):
    """Of u + v, with u = 2/s and v = −exp(−0.7·s)/2. None stands for exp."""

    def derivative(n):
        return 1 if exponent is None else math.prod(exponent - i for i in range(n))

    expected = {
        (round(0.7 * b, 9), a): derivative(a + b) * 2**a * (-0.5) ** b / (math.factorial(a) * math.factorial(b))
        for a in range(3)
        for b in range(5)
    }
    factors = (1.0, 0.0) if exponent is None else (exponent, -1.0)
    found = function_of(np.array([[0, 1, 2], [0.7, 0, -0.5]]), LIMITS, factors, 100)
    assert as_table(found) == pytest.approx(expected, rel=1e-14)
    assert not found[2] and function_of(np.array([[0.1, 0, 1.0]]), LIMITS, factors, 5)[2]


def test_five_classes_with_constant_service_reach_the_tolerance_on_their_kinks():
    """The integral of the tails, weighted by the loads, is the work in a queue that serves in order of arrival."""
    means = [1, 1.25, 1.5, 1.75, 2]
    classes = [aq.CustomerClass(f"c{k}", 0.12 / m, aq.Deterministic(m), 0.5**k) for k, m in enumerate(means)]
    t = np.linspace(0, 80, 641)
    tails = sum(0.12 * result.wait.sf(t) for result in aq.Model("accumulating", classes).solve())
    assert (tails[1:] + tails[:-1]).sum() / 16 == pytest.approx(0.6 * 0.12 * sum(means) / 0.8, rel=1e-3)


@pytest.mark.parametrize("sigma", [0.01, 0.5, 2.5])
def test_many_samples_have_the_transform_of_their_plain_sum(sigma):
    samples = np.random.default_rng(0).lognormal(0, sigma, 30_000)
    service = family([service_law(aq.Empirical(samples))])
    for x in np.outer(10.0 ** np.arange(-8, 5), [1, 0.01 + 1j]).ravel():
        z = -x * samples
        plain = complex(
            -math.fsum(np.expm1(z.real) * np.cos(z.imag) - 2 * np.sin(z.imag / 2) ** 2),
            -math.fsum(np.exp(z.real) * np.sin(z.imag)),
        )
        assert service.on_real_axis([x])[0, 0] == pytest.approx(plain / len(samples), rel=5e-14, abs=0)


def test_many_samples_give_the_moments_of_pollaczek_and_khinchine():
    samples = np.random.default_rng(1).gamma(2, 0.5, 30_000)
    wait = aq.Model("fcfs", [aq.CustomerClass("all", 0.7, aq.Empirical(samples))]).solve()[0].wait
    first, second, third = (math.fsum(samples**n) / len(samples) * 0.7 for n in (1, 2, 3))
    mean = second / (2 * (1 - first))
    assert (wait.mean(), wait.moment(2)) == pytest.approx((mean, 2 * mean**2 + third / (3 * (1 - first))), rel=1e-13)


def test_classes_that_share_a_service_wait_as_if_each_had_its_own():
    def solved(nudge):
        services = [aq.Gamma(1 + k % 3 + nudge * k, shape=0.5 + k % 3) for k in range(40)]
        classes = [aq.CustomerClass(f"c{k}", 0.01, service, 0.9**k) for k, service in enumerate(services)]
        return aq.Model("accumulating", classes).solve()

    shared, apart = solved(0), solved(1e-14)
    for k in (0, 17, 39):
        assert shared[k].flow.sf([1, 20]) == pytest.approx(apart[k].flow.sf([1, 20]), abs=1e-10)
        assert shared[k].flow.moment(3) == pytest.approx(apart[k].flow.moment(3), rel=1e-10)


def test_the_chance_of_waiting_keeps_its_error_with_a_thousand_classes():
    classes = [aq.CustomerClass(f"c{k}", 0.0009, aq.Exponential(1)) for k in range(1000)]
    value, error = aq.Model("fcfs", classes).solve()[0].wait.sf(0, return_error=True)
    assert abs(value - 0.9) <= error < 1e-12


def test_the_order_of_the_times_changes_no_value():
    t = np.geomspace(1e-3, 150, 400)
    wait, shuffle = aq.Model("fcfs", [aq.CustomerClass("all", 0.8, aq.Exponential(1))]).solve()[0].wait, np.arange(400)
    np.random.default_rng(0).shuffle(shuffle)
    assert wait.sf(t[shuffle]) == pytest.approx(0.8 * np.exp(-0.2 * t[shuffle]), rel=1e-6, abs=0)


@pytest.mark.parametrize("shape", [9, 422.576, 1e5])
def test_a_narrow_gamma_density_keeps_its_digits(shape):
    """Its rule for repeat-identical service must have the mass 1, and the mean."""
    nodes, weights = service_law(aq.Gamma(33.6, shape)).repeated(1e-3).real_rule(FLOATS)
    assert (weights.sum(), nodes @ weights) == pytest.approx((1, 33.6), rel=1e-15 + 1e-16 * shape**0.5, abs=0)
