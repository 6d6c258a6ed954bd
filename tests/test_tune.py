import json
import math

import numpy as np
import pytest
from scipy.optimize import brentq

import accumq as aq


def triage(discipline="accumulating", targets=((60, 0.87), (120, 0.83)), service=None, **keys):
    """Two classes at load 0.8. FCFS fails the first target, and static priority the second."""
    own = {"accumulating": {"priority_rate": 1}, "due-date": {"due": 0}, "custom": {"priority": "w"}}
    classes = [
        aq.CustomerClass(
            name, 0.04, service or aq.Exponential(10), target=target and aq.Target(*target), **own.get(discipline, {})
        )
        for name, target in zip("ab", targets, strict=True)
    ]
    return aq.Model(discipline, classes, **keys)


def slacks(model, **simulation):
    solution = model.simulate(**simulation) if simulation else model.solve("exact")
    return np.array([c.wait.cdf(c.target.within) - c.target.fraction for c in solution if c.target])


def with_rate(model, rate):
    return model.replace_class("b", priority_rate=rate)


def four_classes(**keys):
    rows = [("a", 0.15, 1, 8, 0.85), ("b", 0.1, 2, 14, 0.85), ("c", 0.2, 1.5, 25, 0.85), ("d", 0.2, 1, 45, 0.88)]
    classes = [aq.CustomerClass(n, lam, aq.Gamma(m, shape=2), 1, aq.Target(t, f)) for n, lam, m, t, f in rows]
    return aq.Model("accumulating", classes, **keys)


def test_it_finds_rates_that_meet_targets_which_fcfs_and_static_priority_both_miss():
    result = aq.tune(triage())
    assert result.feasible and result.method == "exact"
    # The simulator shares no formula with the search.
    assert slacks(result.model, customers=2_000_000).min() > 0.02
    assert slacks(triage("fcfs"), customers=10**6)[0] < -0.05
    assert slacks(triage("static"), customers=2_000_000)[1] < -0.01
    comparison = result.to_dict()["comparison"]
    assert not comparison["fcfs"]["feasible"] and not comparison["static"]["feasible"]
    assert comparison["fcfs"]["slack"] == pytest.approx(1 - 0.8 * math.exp(-1.2) - 0.87, abs=1e-9)  # M/M/1


def test_two_classes_get_equal_slack_and_the_whole_interval():
    model = triage()
    result = aq.tune(model)
    best = brentq(lambda rate: np.diff(slacks(with_rate(model, rate)))[0], 0, 1)
    assert result.priority_rates == pytest.approx({"a": 1, "b": best}, abs=1e-5)
    assert result.binding == ("a", "b")
    ends = [brentq(lambda rate, k=k: slacks(with_rate(model, rate))[k], 0, 1) for k in (1, 0)]
    assert result.interval.parameter == "b.priority_rate"
    assert [result.interval.low, result.interval.high] == pytest.approx(ends, abs=1e-7)


def test_an_interval_can_reach_zero_and_infinity():
    loose = aq.tune(triage(targets=((300, 0.6), (300, 0.6)))).interval
    assert (loose.low, loose.high) == (0, math.inf)


def test_one_named_rate_leaves_the_others_alone():
    model = aq.tune(four_classes()).model
    model = model.replace(classes=[c.replace(priority_rate=7 * c.priority_rate) for c in model.classes])
    result = aq.tune(model.replace_class("c", priority_rate=100), "c.priority_rate")
    assert result.priority_rates == pytest.approx({c.name: c.priority_rate for c in model.classes}, rel=1e-3)
    for end, outward in ((result.interval.low, 0.999), (result.interval.high, 1.001)):
        assert slacks(model.replace_class("c", priority_rate=end)).min() >= -1e-9
        assert slacks(model.replace_class("c", priority_rate=end * outward)).min() < 0


@pytest.mark.parametrize("preemption", ["none", "resume"])
def test_no_point_of_a_grid_has_more_slack(preemption):
    model = four_classes(preemption=preemption)
    result = aq.tune(model)
    grid = aq.sweep(model, {f"{name}.priority_rate": np.geomspace(0.02, 1, 12) for name in "bcd"}, means=False)
    least = (grid["target_achieved"] - grid["target_fraction"]).groupby(grid["setting"]).min()
    assert least.max() <= result.slack <= least.max() + 0.02
    assert slacks(result.model) == pytest.approx(result.slack, abs=1e-5)


def test_an_impossible_target_binds_alone_and_spoils_no_other():
    result = aq.tune(four_classes().replace_class("b", target=aq.Target(0.5, 0.9)))
    assert not result.feasible and result.binding == ("b",) and result.interval is None
    static = four_classes()
    static = aq.Model("static", [static.classes[i].replace(priority_rate=None) for i in (1, 0, 2, 3)])
    assert result.slack == pytest.approx(static.solve()["b"].wait.cdf(0.5) - 0.9, abs=1e-5)
    others = np.delete(slacks(result.model), 1)
    assert others == pytest.approx(others[0], abs=1e-3) and others[0] > -0.05


def test_a_weighted_mean_is_lowered_until_a_target_binds():
    model = triage()
    result = aq.tune(model, weights={"a": 3, "b": 1})
    rate = brentq(lambda rate: slacks(with_rate(model, rate))[1], 0, 1)
    assert result.feasible and result.binding == ("b",)
    assert result.priority_rates["b"] == pytest.approx(rate, abs=1e-4)
    second = 40 / (1 - 0.4 * (1 - rate))  # Kleinrock (1964)
    assert result.to_dict()["weighted_mean"] == pytest.approx(0.75 * (80 - second) + 0.25 * second, rel=1e-4)


def test_without_targets_the_mean_wait_is_least_with_short_services_first():
    classes = [aq.CustomerClass(str(mean), 0.25 / mean, aq.Exponential(mean)) for mean in (4, 1, 2)]
    result = aq.tune(aq.Model("fcfs", classes), objective="mean")
    waits = 0.25 * 7 / np.array([0.75, 0.75 * 0.5, 0.5 * 0.25])  # Cobham (1954)
    assert result.to_dict()["weighted_mean"] == pytest.approx(np.average(waits, weights=[4, 2, 1]), rel=1e-5)


def test_a_weighted_mean_is_no_worse_than_on_a_grid_of_every_order():
    model, weights = four_classes(preemption="resume"), np.array([0.1, 0.2, 0.6, 0.1])
    model = model.replace(classes=[c.replace(target=aq.Target(4 * c.target.within, 0.8)) for c in model.classes])
    result = aq.tune(model, weights=dict(zip("abcd", weights, strict=True)))
    grid = aq.sweep(model, {f"{name}.priority_rate": np.geomspace(1e-4, 1e4, 13) for name in "bcd"})
    feasible = grid.groupby("setting")["target_met"].all().to_numpy(bool)
    least = (grid["wait_mean"].to_numpy().reshape(-1, 4) @ weights)[feasible].min()
    assert result.feasible and 0.8 * least < result.to_dict()["weighted_mean"] <= least * (1 + 1e-5)


def test_a_mean_that_cannot_change_keeps_the_largest_slack():
    assert aq.tune(triage(), objective="mean").priority_rates == aq.tune(triage()).priority_rates


@pytest.mark.parametrize("discipline", ["fcfs", "static", "custom"])
def test_other_disciplines_become_accumulating(discipline):
    result = aq.tune(triage(discipline))
    assert result.model == aq.tune(triage()).model
    assert f"from {discipline} to accumulating" in result.notes[0]


def test_due_dates_stay_due_dates_and_match_a_delay():
    result = aq.tune(triage("due-date"))
    due = result.to_dict()["dues"]
    assert result.model.discipline == "due-date" and due["a"] == 0 and result.interval.low < due["b"]
    first, second = slacks(result.model)
    assert first == pytest.approx(second, abs=1e-5) and first > 0
    assert aq.tune(triage(), "delays").to_dict()["delays"] == pytest.approx({"b": due["b"]}, rel=1e-4)


def test_a_target_of_no_wait_gets_a_rate_of_exactly_zero():
    result = aq.tune(triage(targets=((0, 0.55), (150, 0.8)), preemption="resume"))
    assert result.priority_rates == {"a": 1, "b": 0}
    assert result.slack == pytest.approx(1 - 0.4 - 0.55)


def test_unstable_settings_are_avoided():
    model = triage(targets=((40, 0.7), (400, 0.5)), preemption="repeat-identical")
    with pytest.raises(aq.UnstableError):
        with_rate(model, 0).solve()
    result = aq.tune(model)
    assert result.slack >= slacks(model).min() - 1e-7
    assert result.to_dict()["comparison"]["static"]["status"] == "unstable"


def test_thresholds_allow_no_more_interruption_than_is_needed():
    model = aq.example("ctas")
    result = aq.tune(model, ["rates", "thresholds"])
    assert result.slack == pytest.approx(1 - 0.003 - 0.98)  # resuscitation waits only for its own class
    assert result.slack <= slacks(result.model)[1] < result.slack + 1e-3
    assert result.model.classes[4].thresholds[2] == 0
    closed = model.replace(classes=[c.replace(thresholds=[0] * min(i, 3)) for i, c in enumerate(model.classes)])
    assert not aq.tune(closed).feasible and aq.tune(closed, ["rates", "thresholds"]).feasible


def test_a_simulated_search_agrees_with_the_exact_one():
    model = triage(targets=((12, 0.75), (30, 0.76)), service=aq.Exponential(17), servers=2)
    exact, result = aq.tune(model), aq.tune(model, method="simulation", customers=400_000)
    assert result.method == "simulation" and result.feasible
    assert slacks(result.model).min() > exact.slack - 0.003
    assert abs(result.slack - slacks(result.model).min()) <= 2 * result.to_dict()["slack_error"]
    surely, possibly = result.interval.surely, result.interval.possibly
    assert possibly[0] <= exact.interval.low <= surely[0] <= surely[1] <= exact.interval.high <= possibly[1]


def test_a_model_with_no_exact_answer_is_simulated_and_says_so():
    model = triage(targets=((12, 0.75), (30, 0.76)), service=aq.Lognormal(17, cv=1), servers=2)
    result = aq.tune(model, customers=200_000, seed=5)
    assert result.method == "simulation" and "Tuned by simulation, because several servers" in result.notes[-1]
    assert result.slack == slacks(result.model, customers=200_000, seed=5).min()
    assert " ± " in result._repr_html_()
    with pytest.raises(aq.NotExactError, match="tunes by simulation"):
        aq.tune(model, method="exact")


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (triage(targets=(None, None)), {}, "no class has a target"),
        (triage(service=aq.Exponential(13)), {}, "unstable"),
        (triage(), {"free": "rats"}, "did you mean 'rates'"),
        (triage(), {"free": "a.arrival_rate"}, "cannot be tuned"),
        (triage(), {"free": ["rates", "dues"]}, "no discipline has"),
        (triage(), {"free": "thresholds"}, "below an urgent one"),
        (aq.example("ctas"), {"free": "urgent.priority_rate"}, "no priority rate"),
        (aq.example("ctas"), {"free": "dues"}, "mixed discipline has no due"),
        (triage(), {"weights": {"c": 1}}, "no class 'c'"),
        (triage(), {"weights": {"a": -1}}, "0 or more"),
        (triage(), {"weights": {"a": 0}}, "weight 0"),
        (triage(), {"weights": {"a": 1}, "objective": "slack"}, "would ignore"),
    ],
)
def test_bad_requests(model, options, message):
    with pytest.raises(aq.ModelError, match=message):
        aq.tune(model, **options)


def test_the_command_writes_a_file_that_solve_confirms(cli, tmp_path):
    source, tuned = tmp_path / "in.toml", tmp_path / "out.toml"
    triage().replace_class("a", name='=a, "<b>"\nservers = 9').save(source)
    outcome = cli("tune", source, "--json", "-o", tuned)
    answer = json.loads(outcome.out)
    assert outcome.code == 0 and answer["feasible"] is True
    assert answer["priority_rates"] == {c.name: c.priority_rate for c in aq.load(tuned).classes}
    assert aq.load(tuned).servers == 1
    assert all(c["target"]["met"] for c in json.loads(cli("solve", tuned, "--json").out)["classes"])
    assert "\"'=a" in cli("tune", source, "--csv").out
    assert "<b>" not in aq.tune(aq.load(source))._repr_html_()


def test_the_command_exits_with_1_when_targets_cannot_be_met(cli, tmp_path):
    triage(targets=((20, 0.9), (60, 0.9))).save(path := tmp_path / "m.toml")
    outcome = cli("tune", path)
    assert outcome.code == 1 and "No setting was found" in outcome.out and "Closest setting" in outcome.out
    assert json.loads(cli("tune", path, "--json").out)["feasible"] is False
    assert cli("tune", path, "--weight", "a").code == 2
