import numpy as np
import pytest
from closed_forms import erlang_md1_tail, queue
from scipy import optimize, stats

import accumq as aq

LEVELS = np.array([1e-4, 1e-8, 1e-12, 1e-15])


@pytest.mark.parametrize("load", [0.01, 0.5, 0.999])
def test_mm1(load):
    result = queue((load, aq.Exponential(1)), discipline="fcfs").solve()[0]
    t = -np.log(LEVELS) / (1 - load)
    assert result.wait.sf(t) == pytest.approx(load * LEVELS, rel=1e-6, abs=0)
    assert result.flow.isf(LEVELS) == pytest.approx(t, rel=1e-7)
    assert result.wait.decay_rate == pytest.approx(1 - load, rel=1e-9)


def test_md1():
    wait = queue((0.6, aq.Deterministic(1)), discipline="fcfs").solve()[0].wait
    assert [erlang_md1_tail(0.6, t) for t in wait.isf(LEVELS)] == pytest.approx(LEVELS, rel=1e-6, abs=0)
    assert wait.decay_rate == pytest.approx(optimize.brentq(lambda c: 0.6 * np.expm1(c) - c, 0.1, 5), rel=1e-9)


@pytest.mark.parametrize(("high", "low", "pole"), [(0.3, 0.5, True), (0.6, 0.05, False)])
def test_static_priority_has_a_pole_or_a_branch_point(high, low, pole):
    """The workload's pole lies on the principal branch of the busy period if ρ² > ρ_1."""
    wait = queue((high, aq.Exponential(1)), (low, aq.Exponential(1)), discipline="static").solve()[1].wait
    load = high + low
    assert wait.decay_rate == pytest.approx(low * (1 - load) / load if pole else (1 - high**0.5) ** 2, rel=1e-9)
    assert [float(wait.sf(t, digits=9)) for t in wait.isf(LEVELS)] == pytest.approx(LEVELS, rel=1e-6, abs=0)


@pytest.mark.parametrize("preemption", ["none", "resume", "repeat-different"])
def test_every_class_against_mpmath(preemption):
    classes = (
        (0.2, aq.Gamma(1, 0.7), 1),
        (0.2, aq.Erlang(1, 3), 0.4),
        (0.1, aq.Hyperexponential([0.9, 0.1], [1, 5]), 0.05),
    )
    for result in queue(*classes, preemption=preemption).solve():
        t = result.flow.isf(1e-15)
        assert float(result.flow.sf(t, digits=8)) == pytest.approx(1e-15, rel=1e-6, abs=0)


@pytest.mark.parametrize("shape", [0.3, 100, 2000])
def test_tails_that_are_not_yet_exponential(shape):
    service = queue((0.5, aq.Gamma(1, shape)), discipline="fcfs").solve()[0].residence
    assert service.sf(stats.gamma(shape, scale=1 / shape).isf(LEVELS)) == pytest.approx(LEVELS, rel=1e-6, abs=0)


def test_weibull_tail_from_its_density():
    known = stats.weibull_min(1.7)
    service = aq.Weibull(known.mean(), known.std() / known.mean())
    residence = queue((0.5, service), discipline="fcfs").solve()[0].residence
    assert residence.sf(known.isf(LEVELS)) == pytest.approx(LEVELS, rel=1e-6, abs=0)


def test_restarts_set_the_decay_rate():
    """Fresh exponential draws change nothing. Repeats of the same draw give a power tail, however rare."""
    classes = (0.02, aq.Exponential(1)), (0.3, aq.Exponential(1))
    resume, different, identical = (
        queue(*classes, discipline="static", preemption=rule).solve()
        for rule in ("resume", "repeat-different", "repeat-identical")
    )
    assert different[1].gross_service.decay_rate == pytest.approx(1, rel=1e-9)
    assert different[1].flow.decay_rate == pytest.approx(resume[1].flow.decay_rate, rel=1e-9)
    assert (identical[0].wait.decay_rate, identical[1].wait.decay_rate) == (pytest.approx(0.98), 0)


def test_an_equal_rate_does_not_pass_on_a_heavy_tail():
    solution = queue((0.3, aq.Lognormal(1, 1), 1), (0.3, aq.Exponential(2), 1), preemption="resume").solve()
    assert solution[1].residence.decay_rate == pytest.approx(0.5, rel=1e-9)


@pytest.mark.parametrize("due", [0.5, 20])
def test_due_dates_shift_the_tail_of_fcfs(due):
    """Far out, the wait under due dates is exponential at the rate of FCFS, and so is the flow time."""
    classes = [{"arrival_rate": rate, "service": aq.Exponential(1), "due": d} for rate, d in ((0.2, 0), (0.5, due))]
    for result in aq.Model("due-date", classes).solve():
        t = result.flow.isf(1e-15)
        assert result.flow.sf(t) / result.flow.sf(t - 10) == pytest.approx(np.exp(-3), rel=1e-6)


def test_a_rare_slow_class_sets_the_decay_rate():
    solution = queue((0.5, aq.Exponential(1)), (1e-9, aq.Exponential(50)), discipline="static").solve()
    assert solution[0].wait.decay_rate == pytest.approx(0.02, rel=1e-9)


def test_heavy_tails_keep_their_absolute_accuracy_and_say_so():
    result = queue((0.5, aq.Lomax(1, 4)), discipline="fcfs").solve()[0]
    assert result.wait.heavy_tailed
    assert result.wait.decay_rate == 0
    t = np.array([10, 1e3, 1e6])
    values, errors = result.residence.sf(t, return_error=True)
    assert (abs(values - (1 + t / 3) ** -4) <= errors).all()
    with pytest.warns(aq.AccuracyWarning, match="the tail is heavy"):
        result.wait.isf(1e-15)
