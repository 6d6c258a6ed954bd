"""Simulated estimates: against tables and closed forms, their intervals, and the limits of a run."""

import json
import math
import pickle
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import accumq as aq
from accumq.simulation.distribution import student

REFERENCE = [
    entry
    for entry in json.loads((Path(__file__).parent / "data" / "reference.json").read_text())
    if entry["name"] not in ("levy", "load 0.999")
]
EXPONENTIAL = aq.Exponential(1)


def queue(discipline, *classes, **keys):
    """Each class is its arrival rate, its service, and optionally its other keys."""
    tables = [{"arrival_rate": rate, "service": service, **dict(*rest)} for rate, service, *rest in classes]
    return aq.from_dict({"discipline": discipline, "classes": tables} | keys)


def assert_near(estimate, truth, share=0.1):
    """Within twice the half-width, or four standard errors, of an interval that is narrow enough to mean something."""
    value, error = estimate
    assert np.all(abs(value - truth) <= 2 * error)
    assert np.all(error <= share * np.abs(truth))


@pytest.mark.parametrize("entry", REFERENCE, ids=lambda entry: entry["name"])
def test_reference_values(entry):
    run = aq.from_dict(entry["model"]).simulate(2 * 10**6 if "servers" in entry["model"] else 10**6, seed=1)
    assert run.method == "simulation"
    for known in entry["values"]:
        value, error = getattr(getattr(run[known["class"]], known["of"]), known["call"])(known["at"], return_error=True)
        assert abs(value - known["value"]) <= 2 * error, known
        assert error < (0.03 if known["call"] == "sf" else 0.5 * known["at"] * known["value"]), known


def test_every_method_of_a_distribution():
    result = queue("fcfs", (0.5, EXPONENTIAL)).simulate(3 * 10**6)[0]
    wait, times, k = result.wait, np.array([[0, 0.3], [2, 7]]), {"return_error": True}
    assert_near(wait.sf(times, **k), 0.5 * np.exp(-times / 2), 0.05)
    assert_near(wait.pdf(times, **k), 0.25 * np.exp(-times / 2))
    assert_near(wait.ppf([0.3, 0.9, 0.999], **k), [0, 2 * math.log(5), 2 * math.log(500)], 0.05)
    assert_near(wait.var(**k), 3, 0.05)
    assert_near(wait.moment(3, **k), 24)
    assert_near(result.flow.mean(**k), 2, 0.02)
    assert_near(result.residence.std(**k), 1, 0.01)
    points = np.array([0, 1, 1 + 2j, 40j])
    np.testing.assert_allclose(wait.lst(points), 0.5 + 0.25 / (0.5 + points), atol=2e-3)
    assert wait.sf([-1, math.inf]).tolist() == [1, 0]
    value, error = wait.sf(1e9, **k)
    assert value == 0 < error < 1e-3
    assert wait.isf(1e-9, **k)[1] == math.inf


def test_students_t():
    degrees = np.arange(1, 40)
    np.testing.assert_allclose(list(map(student, degrees)), stats.t.ppf(0.975, degrees), rtol=1e-3)


def test_atoms_are_not_smeared():
    flow = queue("fcfs", (1, aq.Deterministic(0.3))).simulate(10**6)[0].flow
    assert flow.cdf(0.3 - 1e-9) == 0
    assert_near(flow.cdf(0.3, return_error=True), 0.7, 0.01)
    assert flow.ppf(0.5, return_error=True) == (0.3, 0)


def test_atoms_that_the_model_does_not_list():
    run = queue("q-policy", (6, aq.Deterministic(0.1)), q=0.25).simulate(10**6)
    # The customers in a busy period follow Borel's law.
    counts, mean = np.arange(1, 8), 6 * 0.75 * 0.1
    below = np.cumsum(stats.poisson.pmf(counts - 1, mean * counts) / counts)
    assert_near(run.busy_period.cdf(counts / 10, return_error=True), below, 0.01)
    assert_near(run.busy_period.cdf(counts[1:] / 10 - 1e-8, return_error=True), below[:-1], 0.01)
    assert run[0].residence.var() == 0


def test_a_target_and_a_listed_time_have_no_binning_error():
    def share(within, **options):
        narrow = (1e-6, aq.Uniform(1, 1.0002), {"target": {"within": within, "fraction": 0.5}})
        return queue("fcfs", narrow).simulate(10**5, **options)[0].residence.cdf(1.00015, return_error=True)

    assert_near(share(1.00015), 0.75, 0.01)
    assert_near(share(5, at=[1.00015]), 0.75, 0.01)


def test_the_interval_covers_what_binning_hides():
    residence = queue("fcfs", (0.1, aq.Gamma(1, cv=2e-4))).simulate(10**5)[0].residence
    times = np.array([0.999, 0.9997, 1.0003])
    values, errors = residence.sf(times, return_error=True)
    assert (abs(values - stats.norm.sf(times, 1, 2e-4)) <= errors).all()


def test_the_q_policy_against_renewal_arguments():
    rate, q, first, rest = 1.2, 0.5, 2.0, 1.5
    run = queue(
        "q-policy", (rate, EXPONENTIAL), q=q, first_service=aq.Deterministic(first), closedown=aq.Exponential(rest)
    ).simulate(10**6)
    busy = first / (1 - rate * (1 - q))
    cycle = busy + rest + 1 / rate
    assert_near(run.busy_period.mean(return_error=True), busy, 0.02)
    assert_near((run.blocking_probability, run.errors["blocking_probability"]), (q * busy + rest) / cycle, 0.02)
    assert_near((run.utilization, run.errors["utilization"]), busy / cycle, 0.02)
    assert "overall_wait" not in run.quantities


def test_the_overall_wait_under_an_accreditation_threshold():
    run = queue("q-policy", (0.8, EXPONENTIAL, {"priority_rate": 4}), threshold_rate=1).simulate(2 * 10**6)
    # Fajardo (2015), 2.72 and 2.74: a blocked customer waits for what remains of q times a busy period.
    blocked, remainder = 0.2 / 1.2, 0.25 * (2 / 0.4**3) / (2 / 0.4)
    expected = (1 - blocked) * run[0].wait.mean() + blocked * remainder
    assert_near(run.overall_wait.mean(return_error=True), expected, 0.03)


def test_last_come_first_served():
    wait = queue("custom", (0.6, EXPONENTIAL, {"priority": "-w"})).simulate(2 * 10**6)[0].wait
    assert_near(wait.mean(return_error=True), 1.5, 0.03)
    assert_near(wait.moment(2, return_error=True), 7.5 / 0.4)  # in order of arrival, it is 7.5
    result = queue("custom", (0.6, aq.Deterministic(1), {"priority": "-w"}), preemption="resume").simulate(10**6)[0]
    assert result.wait.sf(0) == 0
    assert_near(result.flow.var(return_error=True), 0.6 / 0.4**3)  # that of a busy period


def test_many_servers_with_any_service_start_warm():
    # Starting empty, the first thousand customers of each replication would not wait.
    wait = queue("fcfs", (980, EXPONENTIAL), servers=1000).simulate(6 * 10**6)[0].wait
    erlang_b = stats.poisson.pmf(1000, 980) / stats.poisson.cdf(1000, 980)
    assert_near(wait.sf(0, return_error=True), erlang_b / (1 - 0.98 * (1 - erlang_b)), 0.15)


def test_the_mixed_queue_with_several_servers():
    urgent, other = (0.8, EXPONENTIAL, {"urgent": True}), (0.7, EXPONENTIAL, {"priority_rate": 1})
    run = queue("mixed", urgent, other, servers=2).simulate(2 * 10**6)
    # Equal exponential services: the urgent class, and both together, are M/M/2 queues.
    alone, both = (1 / (1 - load**2) for load in (0.4, 0.75))
    assert_near(run[0].flow.mean(return_error=True), alone, 0.02)
    assert_near(run[1].flow.mean(return_error=True), (1.5 * both - 0.8 * alone) / 0.7, 0.05)


def test_utilization_includes_restarts():
    run = queue("static", (0.3, EXPONENTIAL), (0.3, aq.Deterministic(1)), preemption="repeat-identical").simulate(10**6)
    gross = math.expm1(0.3) / 0.3
    assert_near(run[1].gross_service.mean(return_error=True), gross, 0.01)
    assert_near((run.utilization, run.errors["utilization"]), 0.3 + 0.3 * gross, 0.01)


def test_a_class_without_arrivals_gets_the_wait_that_it_would_have():
    classes = (0.3, EXPONENTIAL), (0, aq.Deterministic(50)), (0.3, EXPONENTIAL)
    run = queue("static", *classes).simulate(10**6)
    assert_near(run[1].wait.mean(return_error=True), 0.6 / 0.7**2, 0.05)  # Cobham's formula
    assert_near(run[2].wait.mean(return_error=True), 0.6 / 0.7 / 0.4, 0.05)
    assert run[1].flow.mean() == pytest.approx(run[1].wait.mean() + 50)
    run = queue("static", *classes, preemption="repeat-different").simulate(10**6)
    assert_near(run[1].wait.mean(return_error=True), 0.3 / 0.7**2, 0.05)
    assert "arrival_rate 0" in run.to_dict()["notes"][0]


@pytest.mark.parametrize(("discipline", "keys"), [("fcfs", {}), ("q-policy", {"q": 0.5})])
def test_a_queue_without_arrivals(discipline, keys):
    run = queue(discipline, (0, aq.Deterministic(2)), **keys).simulate(10**4)
    assert (run.utilization, run[0].wait.mean(), run[0].flow.mean()) == (0, 0, 2)


def test_a_seed_gives_the_same_figures_on_any_number_of_threads():
    model = aq.example("capped-age").replace(preemption="resume")
    first, *others = (model.simulate(150_001, seed=7, threads=threads).to_dict() for threads in (1, 2, 5))
    assert others == [first, first]
    assert first["simulation"]["customers"] == 150_001
    assert model.simulate(150_001, seed=8).to_dict()["classes"] != first["classes"]
    fresh = model.simulate(150_000, seed=None)
    assert model.simulate(150_000, seed=fresh.seed).to_dict() == pickle.loads(pickle.dumps(fresh)).to_dict()


def test_a_run_to_a_precision():
    model, reports = queue("static", (0.4, EXPONENTIAL), (0.4, EXPONENTIAL)), []
    run = model.simulate(precision=0.015, threads=2, progress=lambda *report: reports.append(report))
    assert_near(run[1].wait.mean(return_error=True), 0.8 / 0.6 / 0.2, 0.0155)
    assert 10**6 < run.customers < 2 * 10**7
    assert reports == sorted(reports)
    assert reports[-1] == (run.customers + run.warm_up,) * 2
    assert model.simulate(precision="1.5%", threads=1).to_dict() == run.to_dict()
    with pytest.warns(aq.AccuracyWarning, match="after 300,000 customers"):
        model.simulate(300_000, precision=0.001)


def test_memory_does_not_grow_with_the_run():
    model, peaks = queue("fcfs", (0.5, EXPONENTIAL)), []
    for customers in (10**6, 10**6, 8 * 10**6):
        tracemalloc.start()
        model.simulate(customers, threads=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 4e6  # a byte for each customer would add 7e6


def test_an_interrupt_stops_every_thread():
    def interrupt(done, total):
        raise KeyboardInterrupt

    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        queue("fcfs", (0.5, EXPONENTIAL)).simulate(10**11, threads=3, progress=interrupt)
    assert threading.active_count() == before


@pytest.mark.parametrize(
    ("model", "customers", "message"),
    [
        (queue("fcfs", (0.99, EXPONENTIAL)), 10**5, "too short for a load of 0.99"),
        (queue("fcfs", (0.5, EXPONENTIAL)), 1, "too short"),
        (queue("fcfs", (0.5, EXPONENTIAL), (1e-12, EXPONENTIAL)), 10**5, "'class 2', which had only 0"),
        (queue("fcfs", (0.1, aq.Pareto(1, 2.5))), 10**6, "heavy tail"),
        (
            queue("custom", (0.1, aq.Lognormal(1, 0.2), {"priority": "-w"}), preemption="repeat-identical"),
            10**5,
            "the queue is unstable, though no run may show it",
        ),
        (
            queue("custom", *((0.4, aq.Exponential(1), {"priority": p}) for p in ("tanh(9*w)", "tanh(9*w**2)"))),
            10**5,
            "too close for a float",
        ),
    ],
)
def test_doubts_are_warnings(model, customers, message):
    with pytest.warns(aq.AccuracyWarning, match=message):
        model.simulate(customers).to_dict()


def test_priorities_that_outgrow_a_float_keep_their_order():
    model = queue("custom", *((0.4, EXPONENTIAL, {"priority": p}) for p in ("exp(400*w)", "exp(100*w)")))
    assert_near(model.simulate(10**6)[1].wait.mean(return_error=True), 4 / (1 - 0.4 * 0.75), 0.05)


def test_moments_that_do_not_exist():
    with pytest.warns(aq.AccuracyWarning, match="heavy tail"):
        result = queue("fcfs", (0.3, aq.Pareto(1, 2.5))).simulate(10**6)[0]
    assert result.wait.mean() < result.wait.var() == math.inf
    assert result.residence.var() < result.residence.moment(3) == math.inf


@pytest.mark.parametrize(
    "model",
    [
        queue("fcfs", (1, EXPONENTIAL)),
        queue("q-policy", (3, EXPONENTIAL), q=0.5),
        queue("static", (2, aq.Exponential(0.1)), (0.4, aq.Deterministic(1)), preemption="repeat-identical"),
        queue("static", (1, aq.Exponential(0.1)), (0.55, aq.Deterministic(1)), preemption="repeat-different"),
        queue("static", (0.01, EXPONENTIAL), (0.01, aq.Lognormal(1, 0.3)), preemption="repeat-identical"),
        queue("static", (1.1, aq.Exponential(0.01)), (1e-6, EXPONENTIAL), preemption="repeat-identical"),
        queue("custom", (0.9, aq.Deterministic(1), {"priority": "-w"}), preemption="repeat-identical"),
        queue("custom", (0.9, aq.Deterministic(1), {"priority": "4*w*exp(-w)"}), preemption="repeat-identical"),
    ],
)
def test_unstable_queues_are_refused(model):
    with pytest.raises(aq.UnstableError, match="unstable"):
        model.simulate(10**6)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (aq.Model("local-time", driver=aq.BrownianDriver(0.5, 1)), {}, "no customers to simulate"),
        (queue("fcfs", (0.5, aq.CustomService("1/(1 + s)"))), {}, "class 'class 1': .*needs a sampler"),
        (queue("fcfs", (0.5, aq.CustomService("1/(1 + s)", lambda rng, n: -np.ones(n)))), {}, "each 0 or more"),
        (queue("custom", (0.8, EXPONENTIAL, {"priority": "sqrt(5 - w)"})), {}, "not a real number at w = 5"),
        (queue("fcfs", (0.5, EXPONENTIAL)), {"customers": 0}, "customers must be a whole number"),
        (queue("fcfs", (0.5, EXPONENTIAL)), {"seed": -1}, "seed must be"),
        (queue("fcfs", (0.5, EXPONENTIAL)), {"seed": 1.5}, "seed must be"),
        (queue("fcfs", (0.5, EXPONENTIAL)), {"threads": 0}, "threads must be"),
        (queue("fcfs", (0.5, EXPONENTIAL)), {"precision": 5}, "must be below 1"),
    ],
)
def test_bad_input(model, options, message):
    with pytest.raises(aq.ModelError, match=message):
        model.simulate(**options)


def test_a_custom_sampler():
    service = aq.CustomService("1/(1 + s)**2", lambda rng, size: rng.gamma(2, 1, size))
    assert_near(queue("fcfs", (0.25, service)).simulate(10**6)[0].wait.mean(return_error=True), 1.5, 0.03)
