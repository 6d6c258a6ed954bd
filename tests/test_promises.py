"""The promises of docs/python.md and docs/accuracy.md that no test of a discipline or a method already keeps."""

import math

import mpmath
import numpy as np
import pytest
from closed_forms import erlang_c, erlang_md1_tail, queue
from scipy import stats

import accumq as aq

ONE = aq.Exponential(1)
TIMES = np.geomspace(0.01, 30, 20)


def alone(service, rate=0.5):
    return queue((rate, service), discipline="fcfs").solve()[0]


def test_loads_and_utilization():
    """Restarts of a unit service, at the rate 0.2, take (exp(0.2) − 1)/0.2 in all."""
    model = queue((0.2, ONE), (0.3, aq.Deterministic(1)), discipline="static", preemption="repeat-identical")
    assert (model.load, model.solve().utilization) == pytest.approx((0.5, 0.2 + 0.3 * math.expm1(0.2) / 0.2))
    model = queue((3, ONE), discipline="fcfs", servers=4)
    assert (model.load, model.solve().utilization) == (0.75, 0.75)
    assert model.solve()[0].wait.sf(0) == pytest.approx(erlang_c(4, 3), abs=1e-12)


def test_wait_residence_and_flow():
    """Under preemption the wait ends at the first start, and interruptions belong to the residence."""
    solution = queue((0.2, ONE), (0.3, ONE), discipline="static", preemption="resume").solve()
    low = solution[1]
    assert [low.wait.mean(), low.residence.mean(), low.flow.mean()] == pytest.approx([1.25, 1.25, 2.5])
    assert [result.name for result in solution] == ["c1", "c2"]
    assert all(isinstance(result, aq.ClassResult) for result in solution)
    assert {"wait", "residence", "flow"} < set(low.quantities)
    assert solution.quantities == ("busy_period",)


def test_the_choice_of_method():
    model = queue((0.5, aq.Deterministic(1)), discipline="fcfs", servers=2)
    with pytest.raises(aq.NotExactError, match="several servers"):
        model.solve("exact")
    solution = model.solve(customers=50_000, seed=3)
    assert (solution.method, solution.customers, solution.seed, solution.equivalent) == ("simulation", 50_000, 3, None)
    assert "several servers" in solution.reason
    assert (model.replace(servers=1).solve().method, model.replace(servers=1).solve().reason) == ("exact", None)
    assert model.replace(servers=1).solve("simulation", customers=50_000).method == "simulation"
    wait = solution[0].wait
    assert not hasattr(wait, "decay_rate")
    assert not hasattr(wait, "heavy_tailed")
    assert wait.cdf([-1, np.inf, np.nan]) == pytest.approx([0, 1, np.nan], nan_ok=True)
    assert np.isnan(wait.ppf([-0.1, 1.1])).all()


def test_median_support_and_the_highest_moment():
    result = alone(aq.Exponential(0.01), 50)
    assert (result.wait.median(), result.flow.median()) == (0, pytest.approx(0.02 * math.log(2)))
    assert (result.wait.support(), alone(aq.Uniform(0.5, 1)).residence.support()) == ((0, math.inf), (0.5, 1))
    assert result.wait.moment(200) == pytest.approx(math.factorial(200) / 50**200 / 2, rel=1e-9)
    with pytest.raises(aq.ModelError, match="0 to 200"):
        result.wait.moment(201)


def test_a_count():
    count, n = alone(ONE).number_waiting, np.arange(60)
    assert count.pmf([0, 1, 2, 1.5, -1]) == pytest.approx([0.75, 0.125, 0.0625, 0, 0], abs=1e-11)
    assert count.pgf(0.5) == pytest.approx(0.75 + 0.0625 / 0.75)
    assert count.sf(n) == pytest.approx(0.5 ** (n + 2), abs=1e-11)  # and no warning of its relative error
    with pytest.raises(aq.ModelError, match="use pmf"):
        count.pdf(1)


def test_the_errors():
    assert issubclass(aq.ModelError, ValueError)
    assert issubclass(aq.NotExactError, aq.ModelError)
    unstable = queue((2.5, ONE, None, aq.Target(0, 0.8)), discipline="fcfs")
    for call in (unstable.solve, unstable.simulate):
        with pytest.raises(aq.ModelError) as caught:
            call()
        assert (type(caught.value), caught.value.load) == (aq.UnstableError, 2.5)
    assert aq.capacity(unstable, "servers").value == next(c for c in range(3, 9) if erlang_c(c, 2.5) < 0.2)


def test_a_far_tail_falls_at_the_decay_rate():
    wait = aq.example("ctas").solve()["not urgent"].wait
    assert wait.sf(wait.isf(1e-15) + 100) == pytest.approx(1e-15 * math.exp(-100 * wait.decay_rate), rel=1e-3)


def test_the_usual_and_the_least_error():
    wait, tail = alone(ONE).wait, 0.5 * np.exp(-TIMES / 2)
    assert abs(wait.sf(TIMES) - tail).max() < 1e-11
    assert abs(wait.sf(TIMES, tol=1e-13) - tail).max() < 1e-13


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_tolerance_of_a_density_follows_the_time_scale(unit):
    density = alone(aq.Exponential(unit), 0.5 / unit).wait.pdf(TIMES * unit)
    assert abs(density - 0.25 / unit * np.exp(-TIMES / 2)).max() < 1e-9 * max(1, 1 / unit)


def test_the_tolerance_of_a_quantile_is_a_probability():
    levels = np.linspace(0.51, 0.999, 9)
    times, errors = alone(aq.Exponential(1e6), 0.5e-6).wait.ppf(levels, return_error=True)
    assert abs(1 - 0.5 * np.exp(-times / 2e6) - levels).max() < 1e-9
    assert (abs(times + 2e6 * np.log(2 - 2 * levels)) <= errors).all()


def test_digits_are_significant_ones_however_small_the_value():
    with mpmath.workdps(30):
        expected = mpmath.gammainc(10, 0, mpmath.mpf("0.01"), regularized=True)
        assert abs(alone(aq.Erlang(1, 10)).residence.cdf(0.001, digits=10) / expected - 1) < 1e-10
        heavy = aq.first_passage(aq.BrownianDriver(0, 1), 1)
        assert abs(heavy.sf(1e40, digits=10) / mpmath.erf(1 / mpmath.sqrt(2 * mpmath.mpf(10) ** 40)) - 1) < 1e-10


def test_a_time_next_to_an_atom_is_on_it():
    flow = alone(aq.Deterministic(0.1 + 0.2), 1).flow
    assert flow.cdf([0.3 * (1 - 1e-12), 0.3]) == pytest.approx([0, 0.7], abs=1e-9)


@pytest.mark.parametrize(
    ("service", "heavy"),
    [(aq.Lognormal(1, 0.5), True), (aq.Pareto(1, 3), True), (aq.Weibull(1, 1.5), True), (aq.Weibull(1, 0.7), False)],
)
def test_which_tails_are_heavy(service, heavy):
    wait = alone(service).wait
    assert (wait.heavy_tailed, wait.decay_rate == 0) == (heavy, heavy)


def test_a_narrow_service_time_says_that_its_far_tail_is_rough():
    service, t = alone(aq.Gamma(1, 40_000)).residence, stats.gamma(40_000, scale=1 / 40_000).isf(1e-14)
    with pytest.warns(aq.AccuracyWarning, match="relative accuracy 1e-06 at 1 of 2") as caught:
        values, errors = service.sf([1, t], return_error=True)
    assert [warning.filename for warning in caught] == [__file__]
    assert 1e-20 < abs(values[1] - 1e-14) <= errors[1]
    assert float(service.sf(t, digits=6)) == pytest.approx(1e-14, rel=1e-6, abs=0)
    # These ask for an absolute error only, so they do not warn.
    assert (service.sf(t, tol=1e-8), service.cdf(t)) == pytest.approx((0, 1), abs=1e-9)


def test_a_tail_with_little_weight_in_its_slowest_part_says_so():
    model = queue((0.1, ONE), (0.2, aq.Lognormal(1, 1)), discipline="static", preemption="repeat-different")
    wait = model.solve()[1].wait
    with pytest.warns(aq.AccuracyWarning, match="unreliable"):
        t = wait.isf(1e-14)
    with pytest.warns(aq.AccuracyWarning, match="relative accuracy"):
        wait.sf(t)
    assert aq.sweep(model, {"volume": [1]}, at=[t])["status"].tolist() == ["ok", "ok"]


def test_a_costly_model_bounds_its_farthest_tails():
    """The classes are all but alike, so the queue is M/M/1."""
    wait = queue(*[(0.5 / 300, aq.Gamma(1, 1 + 1e-13 * k), 1 - 1e-14 * k) for k in range(300)]).solve()[-1].wait
    values, errors = wait.sf([60, 120], return_error=True)
    assert values[0] == pytest.approx(0.5 * math.exp(-30), rel=1e-6, abs=0)
    assert abs(values[1] - 0.5 * math.exp(-60)) <= errors[1] < 1e-16


def test_a_density_near_zero():
    wait = alone(ONE).wait
    assert wait.pdf([0, 1e-5]) == pytest.approx([0.25, 0.25 * math.exp(-0.5e-5)], abs=1e-9)
    with pytest.warns(aq.AccuracyWarning, match="the density"):
        value, error = wait.pdf(1e-10, return_error=True)
    assert abs(value - 0.25) <= error


def test_hundreds_of_empirical_values():
    """Below the shortest service, P(wait ≤ t) = (1 − ρ)·exp(λt). Beyond it, each sample adds one term."""
    samples = np.random.default_rng(0).uniform(0.5, 1.5, 300)
    since = np.maximum(0.9 - samples, 0)
    expected = (1 - 0.5 * samples.mean()) * (math.exp(0.45) - np.mean(0.5 * since * np.exp(0.5 * since)))
    value, error = alone(aq.Empirical(samples)).wait.cdf(0.9, tol=1e-7, return_error=True)
    assert abs(value - expected) <= error


def test_digits_on_a_kink(monkeypatch):
    monkeypatch.setattr("accumq.inversion.precise._MOST_NANOSECONDS", 2e8)  # it gives up sooner
    with pytest.warns(aq.AccuracyWarning, match="25 digits are out of reach"):
        value, error = alone(aq.Deterministic(1)).wait.sf(1, digits=25, return_error=True)
    assert abs(value - erlang_md1_tail(0.5, 1)) <= error < 1e-6
