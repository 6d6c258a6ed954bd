"""The accumulating priority queue with subordinator input."""

import math

import numpy as np
import pytest
import sympy as sp
from discipline_checks import EXPONENTIAL, assert_batches, assert_close, assert_covers, queue
from sample_paths import preemptive_path

import accumq as aq

TIMES = np.array([0, 0.3, 1.1, 2.7, 6.2])
POINTS = np.array([0.05, 1.5, 0.3 + 2j])
#: Each input, its exponent, its mean and its variance per unit time.
INPUTS = [
    (aq.GammaInput(0.3, 0.5), lambda x: 0.18 * np.log(1 + x / 0.6), 0.3, 0.5),
    (aq.CompoundPoissonInput(0.2, EXPONENTIAL, drift=0.05), lambda x: 0.05 * x + 0.2 * x / (1 + x), 0.25, 0.4),
    (aq.DriftInput(drift=0.1), lambda x: 0.1 * x, 0.1, 0),
    (aq.InverseGaussianInput(0.2, 0.3), lambda x: 0.04 / 0.3 * (np.sqrt(1 + 3 * x) - 1), 0.2, 0.3),
]
RATES = [(1, 0.5, 0.3, 0.2), (0.1, 2, 2, 0.7), (3, 0, 1, 2), (1, 1, 0.01, 1)]


def fluid(*classes):
    tables = [{"priority_rate": rate, "input": source} for rate, source in classes]
    return aq.from_dict({"discipline": "levy", "classes": tables})


def four(rates):
    return fluid(*((rate, known[0]) for rate, known in zip(rates, INPUTS, strict=True))).solve()


def net(x):
    return x - sum(known[1](x) for known in INPUTS)


def theta(s, rates):
    x = s
    for _ in range(200):
        x = s + sum((1 - min(rates) / b) * known[1](x) for b, known in zip(rates, INPUTS, strict=True) if b)
    return x


@pytest.mark.parametrize("rates", RATES)
def test_the_lowest_class_is_theorem_4(rates):
    lowest = int(np.argmin(rates))
    result, (_, exponent, load, _) = four(rates)[lowest], INPUTS[lowest]

    def ahead(x):
        return 0.15 * exponent(x) / (load * net(x))

    assert_close(result.wait.lst(POINTS), ahead(theta(POINTS, rates)), 1e-12)
    assert_close(result.work_ahead.lst(POINTS), ahead(POINTS), 1e-12)
    assert_close(result.joint_lst(POINTS, 0.4), ahead(theta(POINTS, rates) + 0.4), 1e-12)
    assert_close(result.joint_lst([0, 0], [0, 0.4]), [1, ahead(0.4)], 1e-12)
    with pytest.raises(aq.ModelError, match="real parts"):
        result.joint_lst(-1, 0)


@pytest.mark.parametrize("rates", RATES)
def test_the_means_give_the_mean_workload(rates):
    solution = four(rates)
    workload = sum(known[3] for known in INPUTS) / (2 * 0.15)
    waiting = sum(known[2] * result.wait.mean() for known, result in zip(INPUTS, solution, strict=True))
    assert (waiting, solution.workload.mean(), solution.utilization) == pytest.approx(
        (workload, workload, 0.85), rel=1e-10
    )
    assert_close(solution.workload.lst(POINTS), 0.15 * POINTS / net(POINTS), 1e-12)


def test_particles_against_simulation():
    rng, arrivals, rates = np.random.default_rng(12), [0.25, 0.15, 0.2], [1, 0.5, 0.15]
    services = EXPONENTIAL, aq.Deterministic(1.5), aq.Gamma(1, shape=3)
    sizes = [lambda n: rng.exponential(1, n), lambda n: np.full(n, 1.5), lambda n: rng.gamma(3, 1 / 3, n)]
    shares = []
    for _ in range(20):
        kind, arrival, start, end = preemptive_path(rng, arrivals, rates, sizes, 15_000).T[:4]
        late = np.maximum(end - np.maximum(start, arrival + TIMES[:, None]), 0)
        shares.append([late[:, kind == k].sum(axis=1) / (end - start)[kind == k].sum() for k in range(3)])
    solution = fluid(*zip(rates, map(aq.CompoundPoissonInput, arrivals, services), strict=True)).solve()
    assert_batches([result.wait.sf(TIMES, tol=1e-6) for result in solution], shares, 0.025)


def test_a_particle_of_exponential_batches_waits_as_long_as_a_customer_stays():
    classes = [(0.3, EXPONENTIAL, {"priority_rate": 1}), (0.2, aq.Exponential(2), {"priority_rate": 0.4})]
    particles = fluid(*((keys["priority_rate"], aq.CompoundPoissonInput(a, x)) for a, x, keys in classes)).solve()
    for particle, customer in zip(particles, queue("accumulating", *classes, preemption="resume").solve(), strict=True):
        assert_close(particle.wait.sf(TIMES), customer.flow.sf(TIMES))
    assert_covers(
        fluid((1, aq.CompoundPoissonInput(0.6, EXPONENTIAL))).solve().workload.sf(TIMES, return_error=True),
        0.6 * np.exp(-0.4 * TIMES),
    )


def test_drift_is_the_limit_of_small_batches():
    steady, batches = aq.DriftInput(drift=0.3), aq.CompoundPoissonInput(3e6, aq.Exponential(1e-7))
    for rates in ((1, 0.4), (0.4, 1)):
        first, second = (fluid((rates[0], source), (rates[1], INPUTS[0][0])).solve() for source in (steady, batches))
        for k in range(2):
            assert_close(first[k].wait.sf(TIMES[1:]), second[k].wait.sf(TIMES[1:]), 1e-6)


def test_steady_input_never_waits():
    solution = fluid((1, aq.DriftInput(drift=0.3)), (0.5, aq.DriftInput(drift=0.4))).solve()
    for time in (solution[0].wait, solution[1].wait, solution.workload):
        assert_close([*time.sf([0, 1]), time.mean(), time.ppf(0.99)], 0, 1e-12)
        assert time.decay_rate == math.inf


def test_the_workload_is_empty_only_when_drift_alone_is_served():
    assert four(RATES[0]).workload.sf(0) == pytest.approx(1 - 0.15 / 0.85, abs=1e-9)


def test_an_exponent_of_ones_own():
    s = sp.Symbol("s")
    named = fluid((1, INPUTS[0][0]), (0.5, INPUTS[3][0])).solve()
    own = fluid((1, aq.CustomInput(sp.log(1 + s / 0.6) * 0.18)), (0.5, aq.CustomInput("(sqrt(1 + 3*s) - 1) * 2/15")))
    for first, second in zip(named, own.solve(), strict=True):
        assert_close(first.wait.sf(TIMES), second.wait.sf(TIMES))
        assert first.wait.moment(3) == pytest.approx(second.wait.moment(3), rel=1e-10)


def test_a_class_without_input_has_the_wait_of_a_rare_batch():
    none, rare = (
        fluid((1, INPUTS[0][0]), (0.5, aq.CompoundPoissonInput(rate, aq.Exponential(2)))).solve() for rate in (0, 1e-9)
    )
    assert_close(none[1].wait.sf(TIMES), rare[1].wait.sf(TIMES), 1e-7)
    assert_close(none[1].work_ahead.sf(TIMES), rare[1].work_ahead.sf(TIMES), 1e-7)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_other_time_units(unit):
    plain, scaled = (fluid((1, aq.GammaInput(0.3, 0.5 * u)), (0.5, aq.GammaInput(0.4, u))).solve() for u in (1, unit))
    assert_close(scaled[0].wait.sf(TIMES * unit), plain[0].wait.sf(TIMES))


def test_every_class_that_shares_the_lowest_rate_has_the_joint_transform():
    solution = fluid((0.5, INPUTS[0][0]), (1, INPUTS[1][0]), (0.5, INPUTS[3][0])).solve()
    for k in (0, 2):
        assert_close(solution[k].joint_lst(POINTS, 0), solution[k].wait.lst(POINTS), 1e-12)
    assert solution[1].quantities == ("wait",)


def test_infinite_moments_and_instability():
    heavy = fluid((1, aq.CompoundPoissonInput(0.3, aq.Pareto(1, 2.5))), (0.5, INPUTS[0][0])).solve()
    assert heavy[1].wait.mean() < heavy[1].wait.var() == math.inf
    with pytest.raises(aq.UnstableError, match=r"load is 1\.1"):
        fluid((1, aq.GammaInput(0.6, 1, drift=0.5))).solve()


@pytest.mark.parametrize("exponent", ["0.3*s + 0.1*s**2", "0.3*s - 0.1*s**2"])
def test_an_exponent_that_is_no_subordinators_is_refused(exponent):
    with pytest.raises(aq.ModelError, match=r"class 'class 1'.*subordinator"):
        fluid((1, aq.CustomInput(exponent))).solve()
