"""Customers who leave: the counting equations against reference values, closed forms and the simulator."""

import math
import pickle

import numpy as np
import pytest
from discipline_checks import SERVICES
from matplotlib.figure import Figure
from real_queues import ONE, agrees, calls, cases_of, erlang_a, figures_of, simulated
from scipy import integrate, stats

import accumq as aq
from accumq.distributions.result import share_who_leave

Class = aq.CustomerClass
PRIORITIES = {
    "static": ("static", [{}] * 3),
    "rates": ("accumulating", [{"priority_rate": rate} for rate in (0.3, 1, 0)]),
    "delays": ("accumulating", [{"priority_rate": 1 / (1 + delay), "delay": delay} for delay in (0, 0.2, 0.7)]),
    "dues": ("due-date", [{"due": due} for due in (0.9, 0, 0.3)]),
    "curves": ("custom", [{"priority": text} for text in ("2*w + 1", "w", "4*log(1 + w/6)")]),
}


def three(name, rate, servers, patiences, **keys):
    discipline, own = PRIORITIES[name]
    classes = [
        Class(f"c{i}", share * rate, ONE, patience=patience, **extra)
        for i, (share, patience, extra) in enumerate(zip((0.3, 0.25, 0.45), patiences, own, strict=True))
    ]
    return aq.Model(discipline, classes, servers=servers, **keys)


@cases_of("patience")
def test_the_reference_values(case):
    for expected, value, error in figures_of(aq.from_dict(case["model"]).solve("exact"), case):
        assert abs(value - expected) < 1e-10 and error < 1e-9


@cases_of("patience")
def test_the_simulator_agrees_with_the_reference(case):
    assert all(agrees(estimate, expected) for expected, *estimate in figures_of(simulated(case), case))


@pytest.mark.parametrize(
    ("rate", "servers", "patience"), [(0.2, 3, 5), (9, 10, 0.01), (1000, 1000, 2), (2000, 1000, 3)]
)
def test_erlang_a(rate, servers, patience):
    waits, leave, line = erlang_a(rate, servers, patience)
    solution = calls(rate, servers, aq.Exponential(patience)).solve("exact")
    (result,) = solution
    for (value, error), truth in ((result.wait.sf(0, return_error=True), waits), (share_who_leave(result), leave)):
        assert abs(value - truth) <= error + 1e-15 < 1e-9
    assert result.wait.mean() == pytest.approx(leave * patience, rel=1e-9)
    assert result.service_level(math.inf) == pytest.approx(1 - leave, abs=1e-9)
    assert solution.utilization == pytest.approx(rate * (1 - leave) / servers, abs=1e-9)
    assert result.number_waiting.pmf(np.arange(40)) == pytest.approx(line[:40], abs=1e-9)


@pytest.mark.parametrize(("rate", "servers"), [(4.4, 5), (70, 50)])
@pytest.mark.parametrize("name", PRIORITIES)
def test_under_one_exponential_patience_as_many_leave_as_in_erlang_a(name, rate, servers):
    model = three(name, rate, servers, [aq.Exponential(1.5)] * 3)
    shares = np.array([share_who_leave(result) for result in model.solve("exact")])
    value, error = np.array([customer.arrival_rate for customer in model.classes]) @ shares / rate
    assert abs(value - erlang_a(rate, servers, 1.5)[1]) <= error < 1e-9


@pytest.mark.parametrize("name", ["static", "rates", "delays"])
def test_a_patience_that_never_runs_out_changes_nothing(name):
    plain = three(name, 3.4, 4, [None] * 3)
    t = np.array([0, 0.1, 0.77, 3.3, 20])
    for known, result in zip(
        plain.solve(), plain.replace_class(2, patience=aq.Deterministic(1e5)).solve("exact"), strict=True
    ):
        assert result.wait.sf(t) == pytest.approx(known.wait.sf(t), abs=1e-9, rel=0)
        assert result.flow.sf(t) == pytest.approx(known.flow.sf(t), abs=1e-9, rel=0)
        assert result.wait.std() == pytest.approx(known.wait.std(), rel=1e-8)


SURVIVALS = {
    aq.Deterministic(0.7): (lambda y: 1.0 * (y < 0.7), [0.7]),
    aq.Empirical([0, 0.5, 0.5, 2]): (lambda y: 0.5 * (y < 0.5) + 0.25 * (y < 2), [0.5, 2]),
    aq.Gamma(1, shape=0.3): (stats.gamma(0.3, scale=1 / 0.3).sf, []),
    aq.Gamma(1, cv=0.01): (stats.gamma(1e4, scale=1e-4).sf, [0.95, 1.05]),
    aq.Lognormal(math.exp(0.5), math.expm1(1) ** 0.5): (stats.lognorm(1).sf, []),
    aq.Pareto(1.5, 1.5): (stats.pareto(1.5, scale=0.5).sf, [0.5]),
    aq.Triangular(0.2, 0.5, 2): (stats.triang(1 / 6, 0.2, 1.8).sf, [0.2, 0.5, 2]),
    aq.Hyperexponential([0.3, 0.7], [0.1, 4]): (lambda y: 0.3 * math.exp(-10 * y) + 0.7 * math.exp(-y / 4), []),
}


@pytest.mark.parametrize("patience", SURVIVALS, ids=repr)
def test_one_server_with_any_patience(patience):
    """Baccelli and Hebuterne's density of the offered wait, λ·p₀·exp(λ·∫S − y), integrated step by step."""
    (survival, kinks), rate, state, at = SURVIVALS[patience], 1.3, [0.0, 0.0, 0.0], {}

    def slopes(y, state):
        density, staying = rate * math.exp(rate * state[0] - y), survival(y)
        return staying, density, staying * density

    for start, stop in zip(edges := [0, *sorted([*kinks, 0.4, 1.2]), 80], edges[1:], strict=False):
        span = start + 1e-14, stop - 1e-14
        at[stop] = state = integrate.solve_ivp(slopes, span, state, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    total, (result,) = 1 + state[1], calls(rate, 1, patience).solve("exact")
    for t in (0.4, 1.2):
        assert result.offered_wait.cdf(t) == pytest.approx((1 + at[t][1]) / total, abs=1e-9)
        assert result.wait.sf(t) == pytest.approx(survival(t) * (state[1] - at[t][1]) / total, abs=1e-9)
        assert result.service_level(t) == pytest.approx((1 + at[t][2]) / total, abs=1e-9)
    assert result.abandonment_probability == pytest.approx((state[1] - state[2]) / total, abs=1e-9)


@pytest.mark.parametrize("kind", SERVICES)
def test_every_type_of_patience_agrees_with_the_simulator(kind):
    model = three("dues", 4.2, 4, [SERVICES[kind], aq.Exponential(2), aq.Exponential(2)])
    for exact, run in zip(model.solve("exact"), model.simulate(200_000, at=[0.4]), strict=True):
        assert agrees(share_who_leave(run), exact.abandonment_probability)
        assert agrees(run.service_level(0.4, return_error=True), exact.service_level(0.4))
        for name in ("wait", "served_wait", "offered_wait", "flow"):
            assert agrees(getattr(run, name).mean(return_error=True), getattr(exact, name).mean())


def test_the_simulator_lets_customers_leave_under_every_discipline():
    _, leave, _ = erlang_a(3.3, 3, 2)
    first = Class("first", 3.3, ONE, patience=aq.Exponential(2))
    second = Class("second", 1, aq.Gamma(1, shape=2), patience=aq.Uniform(0, 3))
    models = [
        aq.Model("lcfs", [first], servers=3),
        aq.Model("custom", [first.replace(priority="abs(w - 1)")], servers=3),
        aq.Model("static", [first, second], "resume", 3),
        aq.Model("static", [first, second], "repeat-different", 3),
        aq.Model("mixed", [first.replace(urgent=True), second.replace(priority_rate=1)], servers=3),
    ]
    for model in models:
        assert agrees(share_who_leave(model.simulate(200_000)["first"]), leave)
    unblocked = aq.Model("q-policy", [first.replace(arrival_rate=1.2)], q=0).solve(customers=200_000)
    assert agrees(share_who_leave(unblocked[0]), erlang_a(1.2, 1, 2)[1])


def test_those_whose_turn_never_comes_are_counted_as_having_left():
    run = calls(20, 3, aq.Exponential(2)).replace(discipline="lcfs").simulate(400_000)
    assert agrees(share_who_leave(run[0]), erlang_a(20, 3, 2)[1], widest=0.003)
    with pytest.raises(aq.NotExactError, match="the turn never came"):
        run[0].offered_wait.mean()


def test_a_class_that_is_crowded_out_leaves():
    classes = [Class(name, rate, ONE, patience=aq.Exponential(3)) for name, rate in (("flood", 200), ("last", 5))]
    flood, last = solution = aq.Model("static", classes, servers=50).solve("exact")
    assert flood.abandonment_probability == pytest.approx(0.75, abs=1e-9)
    assert last.wait.sf([1, 5]) == pytest.approx(np.exp(-np.array([1, 5]) / 3), abs=1e-9)
    assert last.abandonment_probability == pytest.approx(1, abs=1e-9)
    assert "too long to compute" in " ".join(solution.to_dict()["notes"])


def test_those_who_leave_can_starve_a_class_that_does_not():
    """With the first class's line as a birth and death chain, the second is called with the chance 1/Σ 2^n/(n + 1)!."""
    limit = 2 / math.expm1(2)

    def model(rate, discipline="static", **keys):
        classes = [Class("leaves", 2, ONE, patience=ONE), Class("stays", rate, ONE)]
        return aq.Model(discipline, [c.replace(**{k: v[i] for k, v in keys.items()}) for i, c in enumerate(classes)])

    for method in ("exact", "simulation"):
        with pytest.raises(aq.UnstableError, match="never leave"):
            model(0.6).solve(method, customers=1_000_000)
    with pytest.raises(aq.UnstableError) as caught:
        model(1.001 * limit).solve()
    assert caught.value.load == pytest.approx(1.001, rel=1e-12)
    assert model(0.99 * limit).solve("exact")["stays"].abandonment_probability == 0
    assert model(0.6, "accumulating", priority_rate=(1, 0.2)).solve("exact").utilization < 1


@pytest.mark.parametrize(
    ("model", "why"),
    [
        (three("static", 3, 4, [ONE, aq.Exponential(2), None]), "share one exponential patience"),
        (three("static", 3, 4, [aq.Gamma(1, shape=2)] * 3), "share one exponential patience"),
        (three("static", 3, 4, [ONE] * 3, preemption="resume"), "with interruptions"),
        (calls(1, 2, ONE).replace(discipline="lcfs"), "under the lcfs discipline"),
        (calls(1, 2, ONE).replace_class(0, service=aq.Lognormal(1, 1)), "one exponential service"),
    ],
)
def test_what_is_not_exact_is_simulated_and_says_why(model, why):
    solution = model.solve(customers=50_000)
    assert solution.method == "simulation" and why in solution.reason


def test_a_target_counts_those_who_leave_as_late(cli, tmp_path):
    waits, leave, _ = erlang_a(9, 10, 0.5)
    for limit, verdict in ((1.01 * leave, "met"), (0.99 * leave, "missed")):
        model = calls(9, 10, aq.Exponential(0.5), target=aq.Target(0, 0.99 * (1 - waits), limit))
        (figures,) = model.solve().to_dict()["classes"]
        assert figures["abandonment_probability"] == pytest.approx(leave, abs=1e-10)
        assert figures["target"]["achieved"] == pytest.approx(1 - waits, abs=1e-10)
        assert figures["target"]["met"] == (verdict == "met")
        model.save(tmp_path / "model.toml")
        assert cli("solve", tmp_path / "model.toml").out.rstrip().endswith(verdict)
    everybody = calls(9, 10, aq.Exponential(0.5), target=aq.Target(1000, 0.99)).solve().to_dict()
    assert everybody["classes"][0]["target"]["achieved"] == pytest.approx(1 - leave, abs=1e-10)


def test_planning_follows_erlang_a():
    model = calls(20, 1, aq.Exponential(2), target=aq.Target(abandonment=0.2))
    fewest = next(servers for servers in range(1, 30) if erlang_a(20, servers, 2)[1] <= 0.2)
    found = aq.capacity(model, "servers", shrinkage="30%")
    assert (found.value, found.scheduled) == (fewest, math.ceil(fewest / 0.7)) and fewest < 20
    volume = aq.capacity(model.replace(servers=10)).value
    assert erlang_a(20 * volume, 10, 2)[1] == pytest.approx(0.2, abs=1e-5)
    rows = aq.sweep(model, {"servers": [fewest - 1, fewest], "patience.mean": [2]})
    assert rows["abandonment_probability"].tolist() == pytest.approx([erlang_a(20, fewest - n, 2)[1] for n in (1, 0)])
    assert rows["target_met"].tolist() == [False, True]


def test_tuning_shares_out_those_who_leave():
    """So many leave in all under any rates, so equal slack is a sum that can be done by hand."""
    classes = [
        Class(name, 5, ONE, 1, aq.Target(abandonment=limit), patience=aq.Exponential(2))
        for name, limit in (("a", 0.09), ("b", 0.13))
    ]
    tuning = aq.tune(aq.Model("accumulating", classes, servers=10))
    assert tuning.method == "exact" and tuning.slack == pytest.approx(0.11 - erlang_a(10, 10, 2)[1], abs=1e-5)


def test_results_pickle_and_export():
    model = three("dues", 4.2, 4, [aq.Weibull(1, 2), ONE, ONE])
    for solution in (model.solve(), model.simulate(50_000)):
        copy = pickle.loads(pickle.dumps(solution))
        assert copy[0].service_level(0.3) == solution[0].service_level(0.3)
        assert pickle.loads(pickle.dumps(solution[1].served_wait)).mean() == solution[1].served_wait.mean()
    exec(
        compile(aq.generate(calls(9, 10, aq.Exponential(3))), "<exported>", "exec"), module := {"__name__": "exported"}
    )
    assert module["sf"](0, 0, servers=8) == pytest.approx(erlang_a(9, 8, 3)[0], abs=1e-10)
    with pytest.raises(aq.NotExactError, match="patience has no formulas"):
        aq.derive(model)


def test_a_plot_calls_no_target_met_whose_limit_on_leaving_it_cannot_show():
    model = calls(9, 10, aq.Exponential(3), target=aq.Target(5, 0.5, abandonment=1e-6))
    words = [text.get_text() for text in model.solve().plot(Figure().add_subplot()).get_legend().get_texts()]
    assert ("service level met" in words, "target met" in words) == (True, False)
