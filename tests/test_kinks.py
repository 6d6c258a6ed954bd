"""Atoms, kinks and ripples, where a plain Euler sum is off in the third digit."""

import numpy as np
import pytest
from closed_forms import erlang_md1_tail, queue
from scipy import stats

import accumq as aq

OFFSETS = (-1e-3, -1e-7, -1e-11, 0, 1e-11, 1e-7, 1e-3, 0.3)


@pytest.mark.parametrize("load", [0.1, 0.5, 0.95])
@pytest.mark.parametrize("unit", [1, 0.1, 3600])
def test_md1_on_and_beside_the_kinks(load, unit):
    result = queue((load / unit, aq.Deterministic(unit)), discipline="fcfs").solve()[0]
    t = np.array([k + offset for k in (1, 2, 3, 7, 20) for offset in OFFSETS])
    for distribution, service in ((result.wait, 0), (result.flow, 1)):
        values, errors = distribution.sf(t * unit, return_error=True)
        expected = [erlang_md1_tail(load, time - service) for time in t]
        assert (abs(values - expected) <= errors + 1e-15).all()
        assert errors.max() < 1e-9


def test_md1_atom_of_the_flow_time():
    flow = queue((0.6, aq.Deterministic(1)), discipline="fcfs").solve()[0].flow
    assert flow.ppf([1e-6, 0.2, 0.39]).tolist() == [1, 1, 1]
    assert flow.ppf(0.5) == pytest.approx(1 + np.log(0.5 / 0.4) / 0.6, abs=1e-8)
    assert flow.cdf([0.999999, 1]) == pytest.approx([0, 0.4], abs=1e-9)


def test_md1_density_is_continuous_from_the_right():
    wait = queue((0.5, aq.Deterministic(1)), discipline="fcfs").solve()[0].wait
    t = np.array([0, 0.5, 1 - 1e-9, 1, 1.5])
    expected = 0.25 * (np.exp(t / 2) - (t >= 1) * np.exp((t - 1) / 2) * (1 + (t - 1) / 2))
    assert wait.pdf(t) == pytest.approx(expected, abs=1e-9)


def test_empirical_service_with_one_value_is_deterministic():
    wait = queue((0.7, aq.Empirical([1, 1, 1])), discipline="fcfs").solve()[0].wait
    t = [0.5, 1, 2, 2.000001]
    assert wait.sf(t) == pytest.approx([erlang_md1_tail(0.7, time) for time in t], abs=1e-9)


def test_uniform_service_up_to_its_first_kink():
    """Below the least service time, the wait's cdf is (1 − ρ)·exp(λt) for any service."""
    result = queue((0.4, aq.Uniform(1, 2)), discipline="fcfs").solve()[0]
    t = np.array([0.3, 1 - 1e-8, 1])
    assert result.wait.cdf(t) == pytest.approx(0.4 * np.exp(0.4 * t), abs=1e-9)
    assert result.flow.cdf(1 + t) == pytest.approx(np.expm1(0.4 * t), abs=1e-9)


def borel_busy_tail(load, shape, t):
    """Takács: a busy period of n services that take x in all has the density Poisson(n − 1; λx)/n times theirs."""
    n = np.arange(1, 3000)
    log_weights = stats.nbinom(n * shape, shape / (shape + load)).logpmf(n - 1) - np.log(n)
    return 1 - np.exp(log_weights) @ stats.gamma(n * shape + n - 1, scale=1 / (shape + load)).cdf(t)


@pytest.mark.parametrize("shape", [50, 900, 1e5])
@pytest.mark.parametrize("t", [1.01, 12.3, 70.2, 400.6])
def test_ripples_that_a_short_sum_would_miss(shape, t):
    value, error = aq.busy_period(0.9, aq.Gamma(1, shape)).sf(t, return_error=True)
    assert abs(value - borel_busy_tail(0.9, shape, t)) <= error + 1e-10
    assert error < 1e-9


@pytest.mark.parametrize("t", [1, 2, 5, 5.5, 12, 300.5])
def test_md1_busy_period_is_all_atoms(t):
    n = np.arange(1, int(t) + 1)
    expected = 1 - (stats.poisson(0.8 * n).pmf(n - 1) / n).sum()
    assert aq.busy_period(0.8, aq.Deterministic(1)).sf(t) == pytest.approx(expected, abs=1e-9)


def test_repeats_at_times_so_short_that_the_higher_transform_underflows():
    classes = (0.2, aq.Gamma(1, 300)), (0.1, aq.Uniform(0.5, 1)), (0.1, aq.Uniform(0, 1))
    residence = queue(*classes, discipline="static", preemption="repeat-identical").solve()[2].residence
    # So short a residence is one service with no arrival during it.
    assert residence.cdf(1e-3) == pytest.approx(-np.expm1(-0.3e-3) / 0.3, abs=1e-9)


def test_an_atom_among_the_many_small_kinks_of_a_slow_class():
    """A flow time is exactly one service if the customer neither waits nor is overtaken during it."""
    classes = (
        (0.2, aq.Empirical([1.2, 0.45, 1.8]), 1),
        (0.3, aq.Deterministic(0.55), 0.03),
        (0.1, aq.Exponential(1), 0.0001),
    )
    result = queue(*classes, preemption="resume").solve()[1]
    # The small kinks crowd right up to the atom, so nine digits are out of reach; without it the error is 0.2.
    value, error = result.flow.cdf(0.55, tol=1e-7, return_error=True)
    assert abs(value - result.wait.cdf(0) * np.exp(-0.2 * 0.97 * 0.55)) <= error


def test_an_atom_out_of_reach_is_reported():
    n = np.arange(1, 5001)
    with pytest.warns(aq.AccuracyWarning):
        value, error = aq.busy_period(0.99, aq.Deterministic(1)).sf(5000, return_error=True)
    assert abs(value - (1 - (stats.poisson(0.99 * n).pmf(n - 1) / n).sum())) <= error < 1e-5
