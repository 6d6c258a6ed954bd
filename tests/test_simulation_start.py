"""The start of a simulation near the steady state, and what is said of a run that has not reached it."""

import math
import pickle
from collections import Counter

import numpy as np
import pytest
from sample_paths import simulator_inputs
from scipy import stats
from test_simulation import EXPONENTIAL, assert_near, queue

import accumq as aq
from accumq.simulation import drift, start

TARGET = {"target": {"within": 0, "fraction": 0.99}}
CUSTOM = aq.CustomService("(1 + 8*s)**-0.25", lambda rng, size: rng.gamma(0.25, 8, size))


def erlang_c(servers, load):
    blocking = stats.poisson.pmf(servers, servers * load) / stats.poisson.cdf(servers, servers * load)
    return blocking / (1 - load * (1 - blocking))


@pytest.mark.parametrize(
    "service",
    [
        aq.Exponential(2),
        aq.Deterministic(2),
        aq.Gamma(2, cv=3),
        aq.Erlang(2, shape=3),
        aq.Hyperexponential([0.95, 0.05], [1, 20]),
        aq.Lognormal(2, 2),
        aq.Weibull(2, 2),
        aq.Uniform(1, 5),
        aq.Triangular(0, 1, 5),
        aq.Pareto(2, 2.5),
        aq.Lomax(2, 2.5),
        aq.PhaseType([0.8, 0.2, 0, 0], [[-3, 2, 0, 0], [0, -1, 0.3, 0], [0.1, 0, -0.2, 0], [1, 0, 0, -1]]),
        aq.Empirical([0, 1, 1, 2, 30]),
        CUSTOM,
    ],
    ids=lambda service: service.kind,
)
def test_a_service_under_way_is_likelier_by_its_length(service):
    rng = np.random.default_rng(0)
    lengths = start.services_under_way(simulator_inputs(queue("fcfs", (0.1, service))), 0, rng, 50_000)
    plain = service.sample(rng, 10**6)
    for time in service.mean * np.array([0.3, 0.9, 1.5, 4, 12]):
        assert np.mean(lengths <= time) == pytest.approx(np.mean(plain * (plain <= time)) / service.mean, abs=0.01)


def test_each_class_starts_with_its_share_of_the_servers():
    inputs = simulator_inputs(
        queue("static", (30, EXPONENTIAL), (0, EXPONENTIAL), (0.09, aq.Deterministic(200)), servers=50)
    )
    starts = [start.in_service(inputs, seed) for seed in np.random.SeedSequence(0).spawn(1000)]
    people = np.concatenate(starts)
    assert np.bincount(people["kind"]) / 1000 == pytest.approx([30, 0, 18], abs=0.4)  # Little's law
    assert np.mean([len(seated) == 50 for seated in starts]) == pytest.approx(erlang_c(50, 0.96), abs=0.05)
    assert people["left"][people["kind"] == 2].mean() == pytest.approx(100, abs=2)


def test_many_servers_with_a_long_tail_are_not_called_better_than_infinitely_many():
    with pytest.warns(aq.AccuracyWarning, match="too short"):
        run = queue("fcfs", (470, aq.Lognormal(1, 8), TARGET), servers=500).simulate(2 * 10**6)
    waiting, error = run[0].wait.sf(0, return_error=True)
    assert waiting > stats.poisson.sf(499, 470) > error
    assert_near(run[0].residence.mean(return_error=True), 1, 0.03)
    target = run.to_dict()["classes"][0]["target"]
    assert (target["met"], target["too_close_to_call"]) == (False, False)


def test_services_that_outlast_the_warm_up():
    # Services of no length leave an M/M/c queue as it is. The others last over half the warm-up.
    service = aq.Hyperexponential([0.99, 0.01], [1e-9, 100])
    with pytest.warns(aq.AccuracyWarning, match="too short"):
        result = queue("fcfs", (190, service), servers=208).simulate(10**6)[0]
    waiting, error = result.wait.sf(0, return_error=True)
    assert abs(waiting - erlang_c(208, 190 / 208)) < error < waiting
    assert_near(result.residence.mean(return_error=True), 1, 0.05)


def test_those_in_service_at_the_start_give_no_wait():
    classes = (1.6, EXPONENTIAL), (8e-5, aq.Deterministic(100_000))
    with pytest.warns(aq.AccuracyWarning, match="too short"):
        slow = queue("fcfs", *classes, servers=40).simulate(10**6)[1]
    # No replication lasts as long as one such service, so all who finished one were there from the start.
    assert slow.residence.mean() == 100_000
    assert math.isnan(slow.wait.mean())


def test_a_start_with_a_power_tail_does_not_block_every_server_for_ever():
    with pytest.warns(aq.AccuracyWarning, match="heavy tail|too short"):
        run = queue("fcfs", (1, aq.Pareto(1, 1.1)), servers=2).simulate(10**5)
    assert run[0].residence.ppf(0.5) == pytest.approx(2 ** (1 / 1.1) / 11, rel=0.02)


def test_the_start_does_not_depend_on_the_threads():
    model = queue("static", (10, aq.Lognormal(1, 2)), (3, CUSTOM), servers=20, preemption="resume")
    assert model.simulate(200_000, threads=1).to_dict() == model.simulate(200_000, threads=3).to_dict()


def assert_undecided(run):
    (figures,) = run.to_dict()["classes"]
    errors = figures["wait"]["errors"]
    assert figures["target"]["too_close_to_call"]
    assert errors["mean"] == errors["std"] == errors["quantiles"]["0.9"] == math.inf
    assert run[0].wait.pdf(1, return_error=True)[1] == math.inf


def test_a_line_that_is_still_building_decides_no_target():
    # In truth 37% wait longer than this. Hardly any do so soon after the start.
    model = queue("fcfs", (0.999, EXPONENTIAL, {"target": {"within": 1000, "fraction": 0.9}}))
    with pytest.warns(aq.AccuracyWarning, match=r"too short for a load of 0\.999, so its figures are biased"):
        run = model.simulate(10**5)
    assert run[0].wait.cdf(1000) > 0.99
    assert_undecided(pickle.loads(pickle.dumps(run)))


def settling_service(at_first):
    """Exponential, but `at_first` times as long until a replication has drawn 3,000."""
    drawn = Counter()

    def sample(rng, size):
        drawn[rng] += size
        return rng.exponential(np.where(np.arange(drawn[rng] - size, drawn[rng]) < 3000, at_first, 1.0))

    return aq.CustomService("1/(1 + s)", sample)


@pytest.mark.parametrize("at_first", [0.9, 1.1])
def test_drift_is_a_warning_and_decides_no_target(at_first):
    with pytest.warns(aq.AccuracyWarning, match="steady state: the .* 'class 1'.* drifts from"):
        run = queue("fcfs", (0.5, settling_service(at_first), TARGET)).simulate(200_000)
    assert_undecided(run)


def test_a_run_to_a_precision_goes_on_while_it_drifts():
    sound, drifting = (queue("fcfs", (0.5, settling_service(at_first))) for at_first in (1, 0.9))
    assert sound.simulate(precision=0.05).customers == 200_000
    assert_near(drifting.simulate(precision=0.05)[0].wait.mean(return_error=True), 1, 0.02)


def test_the_drift_test_keeps_to_its_rate_of_false_alarms(monkeypatch):
    monkeypatch.setattr(drift, "_FALSE_ALARMS", 0.3)
    model = queue("static", (1, aq.Lognormal(1, 1.5), TARGET), (0.02, aq.Exponential(10)), servers=3)
    with pytest.warns(aq.AccuracyWarning, match="drifts") as alarms:
        for seed in range(40):
            model.simulate(50_000, seed, threads=1)
    assert 3 <= len(alarms) <= 18


@pytest.mark.parametrize("chance", [1e-2, 1e-5, 1e-9])
def test_the_critical_score(chance):
    assert drift.critical_score(chance, 31) == pytest.approx(stats.t.isf(chance / 2, 31), rel=2e-3)


def test_the_interval_allows_for_services_too_rare_to_be_met():
    run = queue("static", (0.1, EXPONENTIAL), (0.5, aq.Lognormal(1, 8)), preemption="resume").simulate(200_000)
    assert_near(run[0].wait.std(return_error=True), math.sqrt(0.19) / 0.9)  # it never waits for the other class
    value, error = run[1].wait.mean(return_error=True)
    assert abs(value - (0.1 * 2 + 0.5 * 65) / 2 / 0.9 / 0.4) < error
    assert error > 0.4 * value  # services rarer than 1 in 170,000 make up 38% of the second moment
    assert run[1].wait.std(return_error=True)[1] == math.inf
