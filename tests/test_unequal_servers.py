"""Servers of unequal speeds, against reference values and Markov chains."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from real_queues import ONE, agrees, calls, cases_of, erlang_a, figures_of, simulated

import accumq as aq
from accumq.model.servers import DISPATCHES


def pool(rate, speeds, dispatch="fastest", patience=None):
    return calls(rate, 1, patience).replace(server_speeds=speeds, dispatch=dispatch)


def chain(rate, speeds, dispatch):
    """P(wait > 0) and the share that finds each server idle. A state lists the idle ones, longest idle first."""
    servers = range(len(speeds))
    states = [idle for count in range(len(speeds) + 1) for idle in itertools.permutations(servers, count)]
    flows, taken = np.zeros((len(states),) * 2), np.zeros((len(states), len(speeds)))
    for i, idle in enumerate(states):
        ranked = sorted(idle, key=speeds.__getitem__)
        choices = {"fastest": ranked[-1:], "slowest": ranked[:1], "random": idle, "longest-idle": idle[:1]}[dispatch]
        for server in choices:
            taken[i, server] = 1 / len(choices)
            flows[i, states.index(tuple(other for other in idle if other != server))] += rate / len(choices)
        for server in set(servers) - set(idle):
            flows[i, states.index((*idle, server))] += speeds[server]
    equations = np.vstack([(flows - np.diag(flows.sum(axis=1))).T, np.ones(len(states))])
    chances = np.linalg.lstsq(equations, np.eye(len(states) + 1)[-1], rcond=None)[0]
    chances[0] /= 1 - rate / sum(speeds)  # with the line behind it
    return chances[0] / chances.sum(), chances @ taken / chances.sum()


@cases_of("servers")
def test_the_reference_values(case):
    for expected, value, error in figures_of(aq.from_dict(case["model"]).solve("exact"), case):
        assert abs(value - expected) < 1e-10 and error < 1e-9


@cases_of("servers")
def test_the_simulator_agrees_with_the_reference(case):
    assert all(agrees(estimate, expected) for expected, *estimate in figures_of(simulated(case), case))


@pytest.mark.parametrize("dispatch", DISPATCHES)
def test_waits_and_flow_times_follow_the_markov_chain(dispatch):
    rate, speeds, t = 2.0, [1, 3, 0.2, 1], np.array([0, 0.1, 1, 6, 40])
    (waits, at_once), decay = chain(rate, speeds, dispatch), sum(speeds) - rate
    flow = sum(
        share * np.exp(-mu * t)
        + waits * mu / sum(speeds) * (decay * np.exp(-mu * t) - mu * np.exp(-decay * t)) / (decay - mu)
        for share, mu in zip(at_once, speeds, strict=True)
    )
    model = pool(rate, speeds, dispatch)
    (result,), (run,) = model.solve("exact"), model.simulate(200_000, at=t)
    assert result.wait.sf(t) == pytest.approx(waits * np.exp(-decay * t), rel=1e-9, abs=1e-13)
    values, errors = result.flow.sf(t, return_error=True)
    assert (abs(values - flow) <= errors + 1e-14).all() and errors.max() < 1e-9
    assert result.flow.mean() == pytest.approx(result.wait.mean() + result.residence.mean(), rel=1e-10)
    assert agrees(run.wait.sf(0, return_error=True), waits) and agrees(run.flow.sf(1, return_error=True), flow[2])


@pytest.mark.parametrize("dispatch", DISPATCHES)
def test_a_thousand_servers_of_all_but_one_speed_are_erlang_s(dispatch):
    speeds = [1 + 1e-14] * 300 + [1] * 400 + [1 - 1e-14] * 300
    value, error = pool(990, speeds, dispatch, aq.Exponential(2)).solve("exact")[0].wait.sf(0, return_error=True)
    assert abs(value - erlang_a(990, 1000, 2)[0]) <= error < 1e-9


@pytest.mark.parametrize("dispatch", ["fastest", "slowest"])
def test_a_fixed_order_follows_palm_s_recursion_in_many_digits(dispatch):
    rate, speeds = 25, sorted([4] * 5 + [1] * 12 + [0.5] * 9 + [0.0625] * 6, reverse=dispatch == "fastest")
    known = {}

    def gap(j, s):
        if j and (j, s) not in known:
            known[j, s] = gap(j - 1, s + speeds[j - 1]) / (1 - gap(j - 1, s) + gap(j - 1, s + speeds[j - 1]))
        return known[j, s] if j else mpmath.mpf(rate) / (rate + s)

    with mpmath.workdps(30):
        lost, load = float(math.prod(gap(j, speed) for j, speed in enumerate(speeds))), rate / sum(speeds)
    waits = pool(rate, speeds, dispatch).solve("exact")[0].wait.sf(0)
    assert waits == pytest.approx(lost / (1 - load + load * lost), rel=1e-12)


def test_a_fraction_is_one_slower_server():
    assert calls(2, 2.4, None).solve()[0].wait.sf(0) == pytest.approx(chain(2, [1, 1, 0.4], "fastest")[0], rel=1e-12)
    assert calls(0.2, 0.5, None).solve()[0].flow.mean() == pytest.approx(1 / 0.3, rel=1e-10)
    rows = aq.sweep(calls(2, 3, None), {"servers": [2.4, 3]}, at=[0])
    assert rows["wait_sf_0"].tolist() == pytest.approx(
        [chain(2, speeds, "fastest")[0] for speeds in ([1, 1, 0.4], [1] * 3)]
    )


@pytest.mark.parametrize("preemption", ["resume", "repeat-identical"])
def test_an_interrupted_service_is_as_fast_as_its_server(preemption):
    def model(speed):
        classes = [aq.CustomerClass(f"c{b}", 0.25, aq.Gamma(speed, shape=4), b) for b in (1, 0.3)]
        return aq.Model("accumulating", classes, preemption)

    run = model(2).replace(server_speeds=[2]).solve(customers=300_000)
    assert run.method == "simulation"
    for name in ("wait", "flow", "gross_service"):
        assert agrees(getattr(run[1], name).mean(return_error=True), getattr(model(1).solve()[1], name).mean())


def test_digits_and_formulas_are_refused_and_a_module_is_exported():
    model = pool(2, [1, 3, 0.2], "slowest")
    with pytest.raises(aq.ModelError, match="leave out digits"):
        model.solve()[0].wait.sf(1, digits=30)
    with pytest.raises(aq.NotExactError, match="whole number of equal servers"):
        aq.derive(model)
    exec(compile(aq.generate(model), "<exported>", "exec"), module := {"__name__": "exported"})
    assert module["sf"](0, 0, server_speeds=[2, 1]) == pytest.approx(chain(2, [2, 1], "slowest")[0], abs=1e-12)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"servers": 1, "server_speeds": [1, 2]}, "servers and server_speeds both say"),
        ({"server_speeds": []}, "server_speeds is empty"),
        ({"server_speeds": [1, 0]}, "a speed in server_speeds must be above 0"),
        ({"server_speeds": 2}, "must be a list"),
        ({"dispatch": "quickest"}, "unknown dispatch"),
        ({"discipline": "q-policy", "q": 0.5, "server_speeds": [1]}, "would ignore server_speeds"),
    ],
)
def test_bad_servers_are_refused(keys, message):
    with pytest.raises(aq.ModelError, match=message):
        aq.from_dict({"discipline": "fcfs", "classes": [{"arrival_rate": 1, "service": ONE}]} | keys)
