"""Preemption with every restart rule, against closed forms and simulation."""

import math

import numpy as np
import pytest
from discipline_checks import (
    EXPONENTIAL,
    SERVICES,
    assert_batches,
    assert_close,
    assert_covers,
    assert_simulated,
    busy_density,
    busy_transform,
    integral,
    queue,
)
from sample_paths import preemptive_path
from scipy import stats

import accumq as aq

RULES = ("resume", "repeat-different", "repeat-identical")
HEAVY = ("lognormal", "pareto", "lomax")
TIMES = np.array([0.3, 1.1, 2.7, 6.2])


def pair(rule, service, *, above=0.3, own=0.2, ratio=0.5, **keys):
    """Class 2 is interrupted at the rate above × (1 − ratio)."""
    classes = (above, EXPONENTIAL, {"priority_rate": 1}), (own, service, {"priority_rate": ratio} | keys)
    return queue("accumulating", *classes, preemption=rule)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("kind", SERVICES)
def test_every_service_with_every_rule(kind, rule):
    # Restarts are rare enough under repeat-identical for the simulated mean wait to have a variance.
    model = pair(rule, SERVICES[kind], ratio=0.7 if rule == "repeat-identical" else 0.3)
    if rule == "repeat-identical" and kind in HEAVY:
        with pytest.raises(aq.UnstableError, match=r"load is inf.*'class 2'.*too long a tail"):
            model.solve()
        return
    customers = 2_000_000 if (kind, rule) == ("hyperexponential", "repeat-identical") else 400_000  # a power tail
    exact, run = model.solve("exact"), model.simulate(customers, seed=3, threads=1)
    assert abs(exact.utilization - run.utilization) <= 2.5 * run.errors["utilization"] + 1e-12
    assert_simulated(exact[0].wait, run[0].wait, TIMES, 1e-5)
    for name in ("wait", "flow", "residence", "gross_service"):
        assert_simulated(getattr(exact[1], name), getattr(run[1], name), TIMES, 1e-5)


@pytest.mark.parametrize("rule", RULES[1:])
def test_a_restart_probability_for_each_class(rule):
    classes = [
        (0.25, EXPONENTIAL, {"priority_rate": 1}),
        (0.15, aq.Erlang(1, shape=2), {"priority_rate": 0.4, "restart_probability": 0.8}),
        (0.1, aq.Gamma(1.5, shape=4), {"priority_rate": 0.1, "restart_probability": 0.3}),
    ]
    model = queue("accumulating", *classes, preemption=rule)
    for exact, run in zip(model.solve("exact"), model.simulate(10**6, seed=4, threads=1), strict=True):
        for name in ("wait", "flow", "residence", "gross_service"):
            assert_simulated(getattr(exact, name), getattr(run, name), TIMES)


@pytest.mark.parametrize("rule", RULES[1:])
def test_never_restarting_is_resume_even_for_a_heavy_tail(rule):
    service = aq.Lognormal(1, 1)
    never, resume = pair(rule, service, restart_probability=0).solve("exact"), pair("resume", service).solve()
    assert_close(never[1].flow.sf(TIMES), resume[1].flow.sf(TIMES))


@pytest.mark.parametrize("rule", RULES[1:])
def test_gross_service_of_a_fixed_length(rule):
    solution, rate, s = pair(rule, aq.Deterministic(2)).solve(), 0.15, np.array([0.2, 1 + 3j])
    gross, mean, success = solution[1].gross_service, math.expm1(2 * rate) / rate, np.exp(-2 * (s + rate))
    assert gross.mean() == pytest.approx(mean, rel=1e-12)
    assert solution.utilization == pytest.approx(0.3 + 0.2 * mean, rel=1e-12)
    assert_close(gross.lst(s), (s + rate) * success / (s + rate * success), 1e-12)
    # Within twice the length, the failed attempts end with constant density.
    assert_close(gross.cdf([1.9, 2, 3]), np.exp(-2 * rate) * np.array([0, 1, 1 + rate]))


def test_an_exponential_service_loses_nothing_by_repeat_different():
    solution = pair("repeat-different", EXPONENTIAL).solve()
    assert_covers(solution[1].gross_service.sf(TIMES, return_error=True), np.exp(-TIMES))
    assert_close(solution[1].flow.sf(TIMES), pair("resume", EXPONENTIAL).solve()[1].flow.sf(TIMES))


def test_gross_service_under_repeat_identical():
    gross, rate = pair("repeat-identical", EXPONENTIAL).solve()[1].gross_service, 0.15
    for s in (0.01, 0.4, 2 + 5j):

        def given(x, s=s):
            success = np.exp(-(s + rate) * x)
            return np.exp(-x) * (s + rate) * success / (s + rate * success)

        assert_close(gross.lst(s), integral(given, np.linspace(0, 40, 81)), 1e-12)


def test_the_interruption_period_is_a_busy_period_of_those_who_overtake():
    for rule in RULES:
        interruption = pair(rule, aq.Erlang(1, shape=2), ratio=0.25).solve()[1].interruption
        assert_covers(interruption.pdf(TIMES, return_error=True), busy_density(TIMES, 0.3 * 0.75))
        assert interruption.var() == pytest.approx(1.225 / 0.775**3, rel=1e-12)
    with pytest.raises(aq.NotExactError, match="never interrupted"):
        _ = pair("resume", EXPONENTIAL).solve()[0].interruption


def test_residence_under_resume():
    residence, s = pair("resume", aq.Gamma(2, shape=3)).solve()[1].residence, np.array([0.1, 2 + 1j])
    stretched = s + 0.15 * (1 - busy_transform(s, 0.15))
    assert_close(residence.lst(s), (1 + 2 * stretched / 3) ** -3, 1e-13)


def test_the_number_waiting_in_the_top_class_is_that_of_its_own_queue():
    solution = queue("static", (0.6, EXPONENTIAL), (0.2, aq.Gamma(1, shape=2)), preemption="resume").solve()
    count, n = solution[0].number_waiting, np.arange(200)
    assert_covers(count.sf(n, return_error=True), 0.6 ** (n + 2))
    assert_covers(count.pmf(n, return_error=True), np.where(n, 0.4 * 0.6 ** (n + 1), 0.64))
    assert count.pmf([-1, 0.5, math.inf]).tolist() == [0, 0, 0]
    assert count.cdf(2.7) == count.cdf(2)
    assert count.ppf([0.5, 0.64, 0.65, 0.999]).tolist() == [0, 0, 1, 12]
    assert count.mean() == pytest.approx(0.9)
    assert count.moment(3) == pytest.approx(np.sum(n**3 * 0.4 * 0.6 ** (n + 1)))
    assert count.pgf(0.5) == pytest.approx(0.4 + 0.24 / 0.7)
    assert count.lst(math.log(2)) == pytest.approx(count.pgf(0.5))
    assert count.decay_rate == pytest.approx(-math.log(0.6))
    with pytest.raises(aq.ModelError, match="use pmf"):
        count.pdf(1)


def test_the_number_waiting_is_the_arrivals_during_a_wait():
    result = pair("repeat-different", aq.Gamma(1.5, shape=2)).solve()[1]
    edges = np.append(0, np.geomspace(0.01, 200, 25))
    tails = [integral(lambda t, n=n: 0.2 * stats.poisson.pmf(n, 0.2 * t) * result.wait.sf(t), edges) for n in range(4)]
    assert_close(result.number_waiting.sf(range(4)), tails)


def test_a_class_without_arrivals():
    solution = pair("repeat-identical", aq.Deterministic(2), own=0).solve()
    assert_close(solution[0].wait.sf(TIMES), 0.3 * np.exp(-0.7 * TIMES))
    assert solution[1].gross_service.mean() == pytest.approx(math.expm1(0.3) / 0.15)
    assert (solution[1].number_waiting.mean(), solution[1].number_waiting.pmf(0)) == (0, 1)


def test_what_an_arrival_meets():
    arrivals, rates, means = [0.25, 0.2, 0.2], [1, 0.5, 0.2], [1, 1.25, 1]
    classes = [(a, aq.Gamma(m, shape=2), {"priority_rate": b}) for a, b, m in zip(arrivals, rates, means, strict=True)]
    solution = queue("accumulating", *classes, preemption="resume").solve()
    for result in solution:
        p = result.probabilities
        assert p["idle"] + sum(p["accredited"].values()) + sum(p["preempts"].values()) == pytest.approx(1)
        intervals = [*p["interval_after_accredited"].values(), *p["interval_after_preemption"].values()]
        assert p["interval_after_idle"] + sum(intervals) == pytest.approx(p["accredited"][result.name])
    # Equation 3.70, by hand.
    assert solution[0].probabilities["accredited"] == pytest.approx(
        {"class 1": 0.125, "class 2": 0.15, "class 3": 0.14}
    )

    rng, pairs = np.random.default_rng(5), [(0, 1), (0, 2), (1, 2)]
    sizes = [lambda n, mean=mean: rng.gamma(2, mean / 2, n) for mean in means]
    shares = []
    for _ in range(20):
        kind, arrival, _, _, victim, waited = preemptive_path(rng, arrivals, rates, sizes, 10_000).T
        counts = [len(np.unique(arrival[kind == k])) for k in range(3)]
        shares.append(
            [np.sum((kind == k) & (victim == l) & (waited == w)) / counts[k] for k, l in pairs for w in (0, 1)]
        )
    keys = "preempts_undelayed", "preempts_delayed"
    assert_batches([solution[k].probabilities[key][f"class {l + 1}"] for k, l in pairs for key in keys], shares, 0.01)


@pytest.mark.parametrize(("rate", "finite"), [(0.3, 3), (0.4, 2), (0.5, 1), (0.7, 1)])
def test_moments_that_restarts_make_infinite(rate, finite):
    """The n-th moment of the gross service needs E exp(n·rate·X) < ∞."""
    model = queue("static", (rate, aq.Exponential(0.1)), (0.1, EXPONENTIAL), preemption="repeat-identical")
    top, result = model.solve()
    assert result.gross_service.mean() == pytest.approx(1 / (1 - rate), rel=1e-12)
    for time, count in ((result.gross_service, finite), (result.residence, finite), (result.wait, finite - 1)):
        assert 0 < time.moment(count) < time.moment(count + 1) == math.inf
    assert result.flow.moment(finite) == result.number_waiting.moment(finite) == math.inf
    assert top.wait.moment(6) < math.inf


def test_tails_still_work_where_the_mean_is_infinite():
    model = queue("static", (0.52, aq.Exponential(0.1)), (0.02, EXPONENTIAL), preemption="repeat-identical")
    result = model.solve()[1]
    assert result.wait.mean() == result.wait.std() == math.inf
    assert result.wait.heavy_tailed
    with pytest.warns(aq.AccuracyWarning):
        run = model.simulate(2 * 10**6, seed=2, threads=1)[1]
    for name in ("wait", "gross_service"):
        tail, error = getattr(run, name).sf(TIMES, return_error=True)
        assert np.all(abs(getattr(result, name).sf(TIMES) - tail) < 2.5 * error)
        assert error.max() < 0.01


def test_repeat_different_cuts_a_heavy_tail_short():
    service = aq.Pareto(1, 1.5)
    assert pair("resume", service).solve()[1].wait.mean() == math.inf
    assert pair("repeat-different", service).solve()[1].wait.moment(4) < math.inf


def test_the_mean_gross_service_of_a_long_tail_under_repeat_different():
    density = stats.lomax(3, scale=2).pdf
    success = integral(lambda x: np.exp(-2 * x) * density(x), np.linspace(0, 20, 41))
    classes = (2, aq.Exponential(0.1)), (0.1, aq.Lomax(1, 3))
    gross = queue("static", *classes, preemption="repeat-different").solve()[1].gross_service
    assert gross.mean() == pytest.approx((1 - success) / (2 * success), rel=1e-12)


@pytest.mark.parametrize("rule", RULES[1:])
def test_a_queue_that_restarts_make_unstable(rule):
    classes = (1, aq.Exponential(0.1)), (0.55, aq.Deterministic(1), {"name": "long"}), (0, EXPONENTIAL)
    load = 0.1 + 0.55 * math.expm1(1)
    with pytest.raises(aq.UnstableError, match=f"with restarts its load is {load:.6g}.*class 'long'"):
        queue("static", *classes, preemption=rule).solve()
    assert queue("static", *classes, preemption="resume").solve().utilization == pytest.approx(0.65)


def test_a_service_given_by_its_transform():
    custom, named = aq.CustomService("(1 + s/2)**-2"), aq.Erlang(1, shape=2)
    for rule in RULES[:2]:
        assert_close(*(pair(rule, service).solve("exact")[1].flow.sf(TIMES) for service in (custom, named)))
    with pytest.raises(aq.NotExactError, match="need a density"):
        pair("repeat-identical", custom).solve("exact")
