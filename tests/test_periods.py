"""Schedules that repeat, and staffing tables, against a Markov chain that runs through the periods."""

import json
import math
import pickle

import numpy as np
import pytest
from real_queues import ONE, agrees, calls, cases_of, erlang_a, figures_of, simulated
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import accumq as aq
from accumq.distributions.result import share_who_leave

Period = aq.Period


def day(*rows, patience=2.0, target=None):
    """Each row is a period's length, arrival rate and servers."""
    periods = [Period(f"p{i}", length, rate, servers=servers) for i, (length, rate, servers) in enumerate(rows)]
    return calls(1, 1, patience and aq.Exponential(patience), target=target).replace(periods=periods)


def chances_of_waiting(model, longest=60):
    """In each period. A state is the busy servers and the length of the line."""
    patience, most = model.classes[0].patience, max(period.servers for period in model.periods)
    states = [(busy, line) for busy in range(most + 1) for line in range(longest)]

    def settled(busy, line, staff):
        called = max(0, min(line, staff - busy))
        return (busy + called) * longest + min(line - called, longest - 1)

    def step(period):
        """The call of those who wait at its start, and its generator with the time of waiting as a last state."""
        start, flows = sparse.lil_array((len(states),) * 2), sparse.lil_array((len(states) + 1,) * 2)
        for i, (busy, line) in enumerate(states):
            start[settled(busy, line, period.servers), i] = 1
            moves = (0, 1, period.volume), (-1, 0, busy), (0, -1, line / patience.mean if patience else 0)
            for more_busy, longer, rate in (move for move in moves if move[2]):
                flows[settled(busy + more_busy, line + longer, period.servers), i] += rate
                flows[i, i] -= rate
            flows[-1, i] = (busy >= period.servers) / period.length
        return start.tocsr(), flows.tocsr() * period.length

    steps, chances, found = list(map(step, model.periods)), np.eye(len(states))[0], []
    for start, generator in steps * 4:
        *chances, waiting = expm_multiply(generator, np.append(start @ chances, 0))
        found.append(waiting)
    return np.array(found[-len(steps) :])


@cases_of("periods")
def test_the_reference_day(case):
    assert all(agrees(estimate, expected, 0.005) for expected, *estimate in figures_of(simulated(case, 2e6), case))


@pytest.mark.parametrize("patience", [2.0, None])
def test_the_line_carries_through_overload_and_a_period_without_staff(patience):
    model = day((2, 4, 2), (1, 2, 0), (10, 1, 5), (3, 0, 1), patience=patience)
    solution, expected = model.solve(customers=500_000), chances_of_waiting(model)
    assert solution.method == "simulation" and list(solution.periods) == ["p0", "p1", "p2", "p3"]
    for name, chance in zip(["p0", "p1", "p2"], expected, strict=False):
        assert agrees(solution.periods[name]["calls"].wait.sf(0, return_error=True), chance)
    assert agrees(solution["calls"].wait.sf(0, return_error=True), expected[:3] @ [8, 2, 10] / 20)
    assert math.isnan(solution.periods[3][0].wait.mean())  # nobody arrives


@pytest.mark.parametrize("dispatch", ["fastest", "slowest", "random"])
def test_periods_that_change_nothing_give_the_steady_state(dispatch):
    steady = calls(2.2, 2.4, aq.Exponential(2)).replace(dispatch=dispatch)
    (exact,), run = steady.solve("exact"), steady.replace(periods=[Period("a", 0.7), Period("b", 2)]).simulate(400_000)
    for solution in (run, run.periods["a"]):
        assert agrees(share_who_leave(solution[0]), exact.abandonment_probability)
        assert agrees(solution[0].flow.mean(return_error=True), exact.flow.mean())
        assert agrees((solution.utilization, solution.errors["utilization"]), steady.solve().utilization)


def test_long_periods_with_fractions_each_reach_their_own_steady_state():
    staff = (1.3, 4.7, 2, 0.5, 3.2)
    run = day(*((4000, 2, servers) for servers in staff)).simulate(1)
    for servers, period in zip(staff, run.periods.values(), strict=True):
        assert agrees(
            share_who_leave(period[0]), calls(2, servers, aq.Exponential(2)).solve()[0].abandonment_probability
        )


def test_a_period_s_own_rates_choose_its_classes():
    classes = [aq.CustomerClass(name, 1, ONE) for name in ("a", "b c")]
    periods = [Period("one", 500, 2, {"a": 0}), Period("two", 500, arrival_rates={"b c": 0.5})]
    run = aq.Model("static", classes, servers=3, periods=periods).simulate(300_000)
    assert math.isnan(run.periods["one"]["a"].wait.mean())
    assert agrees(run.periods["one"]["b c"].wait.sf(0, return_error=True), 4 / 9)  # Erlang's C
    assert agrees(run.periods["two"]["a"].wait.sf(0, return_error=True), 9 / 38)


def test_the_stationary_approximation_is_each_period_s_erlang_a_and_says_so(cli, tmp_path):
    model = day((6, 2, 3), (2, 8, 6), (1, 1, 0))
    solution = model.solve("stationary")
    waits, leave = np.transpose([erlang_a(2, 3, 2)[:2], erlang_a(8, 6, 2)[:2], (1, 1)])
    assert [period[0].wait.sf(0) for period in solution.periods.values()] == pytest.approx(waits, abs=1e-10)
    assert solution[0].abandonment_probability == pytest.approx(leave @ [12, 16, 1] / 29, abs=1e-10)
    assert solution[0].wait.mean() == pytest.approx(2 * leave @ [12, 16, 1] / 29, rel=1e-9)
    assert solution[0].wait.cdf(solution[0].wait.ppf(0.9)) == pytest.approx(0.9, abs=1e-9)
    assert {solution.method, solution.periods[0].method, solution.periods[0][0].wait.method} == {"stationary"}
    assert pickle.loads(pickle.dumps(solution.periods["p1"][0].wait)).sf(0) == pytest.approx(waits[1], abs=1e-10)
    model.save(tmp_path / "day.toml")
    assert "Method: stationary approximation" in cli("solve", tmp_path / "day.toml", "--method", "stationary").out
    compared = json.loads(cli("simulate", tmp_path / "day.toml", "--compare", "--customers", "1e5", "--json").out)
    assert "exact" not in compared and compared["stationary"]["periods"][1]["servers"] == 6


def test_an_overloaded_period_has_no_steady_state_of_its_own():
    solution = day((1, 3, 2), (5, 1, 2), patience=None).solve("stationary")
    assert solution[0].wait.sf([0, 1e6]) == pytest.approx([3 / 8 + 5 / 8 / 3, 3 / 8])
    assert solution[0].wait.mean() == solution[0].wait.ppf(0.9) == math.inf
    assert "period 'p0'" in solution.reason


def test_a_staffing_table_meets_every_target_and_has_no_server_to_spare(cli, tmp_path):
    target = aq.Target(0, 0.8)
    model = day((3, 1.5, 1), (2, 7, 1), (2, 8, 1), (1, 2, 1), (4, 0, 1), target=target)
    result = aq.capacity(model, "servers", customers=2_000_000, shrinkage=0.3)
    periods = result.model.periods
    assert (1 - chances_of_waiting(result.model, 25)[:4] >= 0.8).all() and periods[4].servers == 0
    for i, period in enumerate(periods[:4]):
        fewer = model.replace(periods=[*periods[:i], period.replace(servers=period.servers - 1), *periods[i + 1 :]])
        assert (1 - chances_of_waiting(fewer, 25)[:4]).min() < 0.8
    assert list(result.scheduled.values()) == [math.ceil(period.servers / 0.7 - 1e-9) for period in periods]

    model.save(tmp_path / "day.toml")
    quick = json.loads(
        cli("capacity", tmp_path / "day.toml", "--find", "servers", "--method", "stationary", "--json").out
    )
    expected = [next(c for c in range(1, 20) if erlang_a(rate, c, 2)[0] <= 0.2) for rate in (1.5, 7, 8, 2)]
    assert [period["servers"] for period in quick["periods"]] == [*expected, 0] != list(result.servers.values())


def test_no_staff_serves_everybody_in_time():
    assert not aq.capacity(day((1, 1, 1), (1, 2, 1), target=aq.Target(1, 1)), "servers").feasible


def test_sweeps_scale_every_period_and_can_vary_one():
    model = calls(1, 3, ONE).replace(periods=[Period("a", 1, arrival_rates={"calls": 2}), Period("b", 1, servers=2)])
    rows = aq.sweep(model, {"volume": [2], "b.servers": [1, 4]}, method="stationary")
    expected = [(4 * erlang_a(4, 3, 1)[1] + 2 * erlang_a(2, servers, 1)[1]) / 6 for servers in (1, 4)]
    assert rows["abandonment_probability"].tolist() == pytest.approx(expected, abs=1e-10)
    for name in ("servers", "calls.arrival_rate"):
        with pytest.raises(aq.ModelError, match="has its own"):
            aq.sweep(model, {name: [1, 2]})


def test_the_plot_shows_demand_staff_and_service_level():
    from matplotlib.figure import Figure

    model = day((6, 2, 3), (2, 8, 6), target=aq.Target(0, 0.5))
    aq.plot_periods(model.solve("stationary"), (figure := Figure()).add_subplot())
    leaving, staff, level = figure.axes
    assert [list(steps.get_data().values) for steps in staff.patches] == [[2, 8], [3, 6]]
    waits, leave = np.transpose([erlang_a(2, 3, 2)[:2], erlang_a(8, 6, 2)[:2]])
    assert level.lines[0].get_ydata()[::2] == pytest.approx(1 - waits, abs=1e-5)
    assert leaving.lines[0].get_ydata()[::2] == pytest.approx(leave, abs=1e-5)


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        ([{"name": "a", "length": 0}], "period 'a': length must be above 0"),
        ([{"name": "a"}], "period 'a': length is missing"),
        ([{"name": "a", "length": 1, "arrival_rates": {"cals": 1}}], "no class 'cals'; did you mean 'calls'"),
        ([{"name": "a", "length": 1, "servers": -1}], "servers must be 0 or more"),
        ([{"name": "a", "length": 1, "dispatch": "random"}], "dispatch is a key of the whole model"),
        ([{"name": "a", "length": 1}] * 2, "duplicate period name"),
        ([{"length": 1}] * 1001, "the limit is 1,000"),
        ({"name": "a", "length": 1}, r"\[\[periods\]\]"),
    ],
)
def test_bad_periods_are_refused(periods, message):
    with pytest.raises(aq.ModelError, match=message):
        calls(1, 2, None).replace(periods=periods)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: day((1, 3, 2), (1, 1, 2), patience=None).solve(), "its load over the whole cycle is 1,"),
        (lambda: day((1, 3, 0)).solve(), "no period has any servers"),
        (lambda: day((1, 1, 2)).solve("exact"), "no steady state"),
        (lambda: aq.generate(day((1, 1, 2))), "no steady state"),
        (lambda: aq.derive(day((1, 1, 2))), "no steady state"),
        (lambda: day((1, 1, 2)).replace(server_speeds=[1]), "beside the model's server_speeds"),
        (lambda: day((1e-9, 1, 2)).solve(), "periods to each arrival"),
        (lambda: day((1, 1, 2)).solve("stationary").periods["p1"], "no period 'p1'"),
    ],
)
def test_what_a_schedule_rules_out_is_refused(ask, message):
    with pytest.raises(aq.ModelError, match=message):
        ask()


def test_a_sweep_says_what_it_judges_and_shows_who_leaves(cli, tmp_path):
    aq.example("call-centre-day").save(path := tmp_path / "day.toml")
    out = cli("sweep", path, "--vary", "volume=1,1.2", "--method", "stationary").out
    assert "over the whole cycle" in out and "stationary approximation" in out
    *_, leave, verdict = out.splitlines()[-2].split()  # of the class whose target lets 3% leave
    assert (float(leave[:-1]) > 3, verdict) == (True, "missed")
