"""What must hold for every model."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from random_models import DISCIPLINES, SLOW_IN_MPMATH, SMOOTH, check_one, random_solution
from random_patience import check_patience

import accumq as aq

QUICK = ("exponential", "gamma", "erlang", "hyperexponential")
seeds = st.integers(0, 2**32)
rate_based = st.sampled_from(["accumulating", "servers", "resume", "repeat-different", "repeat-identical"])
with_classes = st.sampled_from([kind for kind in DISCIPLINES if kind not in ("delayed", "local-time")])


def solved(seed, kind, kinds=QUICK):
    return random_solution(np.random.default_rng(seed), kind, kinds, most_classes=4)


def times_of(wait):
    return wait.mean() / wait.sf(0) * np.array([0.03, 0.41, 2.7]) if np.isfinite(wait.mean()) else np.array([0.3, 4.1])


@given(seeds, with_classes)
def test_cdf_rises_within_the_unit_interval_and_ppf_inverts_it(seed, kind):
    wait = solved(seed, kind)[-1].wait
    assume(wait.sf(0) > 1e-6)  # or 1 − level would round to 1
    levels = 1 - wait.sf(0) * np.array([0.99, 0.5, 0.1, 1e-4])
    times = wait.ppf(levels)
    assert wait.cdf(times) == pytest.approx(levels, abs=2e-9)
    # Backwards, so that each value is what the inversion gave.
    values = wait.cdf(np.linspace(3 * times[-1], 0, 60))
    assert values.min() >= 0
    assert values.max() <= 1
    assert np.diff(values).max() <= 1e-12


@given(seeds, rate_based, st.sampled_from([1e-6, 0.37, 3600]))
def test_time_unit_changes_nothing(seed, kind, unit):
    solution = solved(seed, kind, ("exponential", "gamma"))
    classes = [
        c.replace(arrival_rate=c.arrival_rate / unit, service=c.service.replace(mean=c.service.mean * unit))
        for c in solution.model.classes
    ]
    for before, after in zip(solution, solution.model.replace(classes=classes).solve(), strict=True):
        t = times_of(before.wait)
        assert after.flow.sf(t * unit) == pytest.approx(before.flow.sf(t), abs=1e-9)
        assert after.wait.mean() == pytest.approx(before.wait.mean() * unit, rel=1e-10)


@given(seeds, rate_based, st.sampled_from([1e-40, 0.3, 1e9]))
def test_scale_of_the_rates_changes_nothing(seed, kind, factor):
    solution = solved(seed, kind)
    classes = [c.replace(priority_rate=c.priority_rate * factor) for c in solution.model.classes]
    for before, after in zip(solution, solution.model.replace(classes=classes).solve(), strict=True):
        assert after.wait.sf(t := times_of(before.wait)) == pytest.approx(before.wait.sf(t), abs=1e-9)


@given(seeds, rate_based | st.just("due-date"), st.floats(0, 1), st.integers(0, 1))
def test_splitting_a_class_changes_nothing(seed, kind, share, position):
    solution = solved(seed, kind)
    whole = solution.model.classes[position]
    model = solution.model.replace_class(position, arrival_rate=whole.arrival_rate * (1 - share))
    twin = whole.replace(name="twin", arrival_rate=whole.arrival_rate * share)
    split = model.replace(classes=(*model.classes, twin)).solve("exact")
    for before, after in zip((*solution, solution[position]), split, strict=True):
        assert after.flow.sf(t := times_of(before.wait)) == pytest.approx(before.flow.sf(t), abs=2e-9)


@given(seeds, st.sampled_from(["static", "accumulating", "due-date", "delayed"]))
def test_work_is_conserved(seed, kind):
    solution = solved(seed, kind)
    classes = solution.model.classes
    residual = sum(c.arrival_rate * result.residence.moment(2) for c, result in zip(classes, solution, strict=True)) / 2
    work = sum(c.load * result.wait.mean() for c, result in zip(classes, solution, strict=True))
    assert work == pytest.approx(solution.utilization * residual / (1 - solution.utilization), rel=1e-9)


@given(seeds, st.sampled_from(["accumulating", "resume", "repeat-different", "proportion", "q-policy"]))
def test_mean_is_the_area_under_the_tail(seed, kind):
    flow = solved(seed, kind)[-1].flow
    t = flow.mean() * np.exp(np.arange(-30, 9, 0.02))
    assert 0.02 * (t * flow.sf(t)).sum() == pytest.approx(flow.mean(), rel=1e-8)


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(DISCIPLINES, start=20_000)))
def test_reported_error_covers_the_true_one(seed, kind):
    check = check_one(seed, kind, ("exponential",) if kind in SLOW_IN_MPMATH else SMOOTH, most_classes=2)
    assert check.covered, check
    assert check.error < 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_with_patience_the_reported_error_covers_the_true_one(seed):
    check = check_patience(seed)
    assert check.covered, check
    assert check.error < 1e-9


def test_a_tolerance_out_of_reach_in_extreme_load_warns():
    wait = aq.Model("fcfs", [aq.CustomerClass("all", 1 - 1e-9, aq.Exponential(1))]).solve()[0].wait
    with pytest.warns(aq.AccuracyWarning):
        value, error = wait.sf(1e9, return_error=True)
    assert abs(value - np.exp(-1)) <= error < 1e-4
