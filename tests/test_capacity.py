import json
import math

import pytest
from scipy.optimize import brentq
from test_tune import slacks, triage

import accumq as aq


def erlang_tail(servers, offered, t):
    """P(wait > t) in M/M/c with a mean service of 1."""
    queued = offered**servers / math.factorial(servers) * servers / (servers - offered)
    delayed = queued / (queued + sum(offered**n / math.factorial(n) for n in range(servers)))
    return delayed * math.exp(-(servers - offered) * t)


def call_centre(rate, servers=1):
    return aq.Model(
        "fcfs", [aq.CustomerClass("calls", rate, aq.Exponential(1), target=aq.Target(0.2, 0.8))], servers=servers
    )


def busier(model, volume):
    return model.replace(classes=[c.replace(arrival_rate=c.arrival_rate * volume) for c in model.classes])


@pytest.mark.parametrize("rate", [0.1, 3, 47.5])
def test_the_fewest_servers_follow_erlang_s_formula(rate):
    expected = next(c for c in range(int(rate) + 1, 99) if erlang_tail(c, rate, 0.2) <= 0.2)
    result = aq.capacity(call_centre(rate), "servers")
    assert result.value == result.model.servers == expected


@pytest.mark.parametrize("rate", [0.01, 50])
def test_the_largest_volume_follows_erlang_s_formula(rate):
    offered = brentq(lambda a: erlang_tail(5, a, 0.2) - 0.2, 0.1, 4.9)
    assert 1 - 2e-5 < aq.capacity(call_centre(rate, servers=5)).value * rate / offered <= 1


def test_rates_are_tuned_again_at_the_largest_volume():
    result = aq.capacity(triage())
    assert result.model.classes[0].arrival_rate == pytest.approx(0.04 * result.value)
    assert 0 <= slacks(result.model).min() <= slacks(result.model).max() < 1e-4
    assert not aq.tune(busier(triage(), result.value * 1.0001)).feasible
    fcfs = brentq(lambda v: 0.8 * v * math.exp(-6 * (1 - 0.8 * v)) - 0.13, 0.1, 1.2)  # M/M/1
    assert result.comparison["fcfs"] == pytest.approx(fcfs, rel=1e-5)
    assert aq.capacity(triage(), free="none").value == pytest.approx(fcfs, rel=1e-5)
    assert fcfs < result.comparison["static"] < 1 < result.value


def test_tuning_saves_servers():
    model = busier(triage(targets=((0.5, 0.9), (10, 0.9))), 50)
    result = aq.capacity(model, "servers")
    assert slacks(result.model).min() >= 0
    assert not aq.tune(model.replace(servers=result.value - 1)).feasible
    assert result.comparison["fcfs"] == next(c for c in range(41, 99) if erlang_tail(c, 40, 0.05) <= 0.1) > result.value


def test_a_target_that_outlasts_stability():
    result = aq.capacity(triage(targets=((600, 0.5), None)))
    assert result.value == pytest.approx(1.25, rel=2e-5) and "nearly unstable" in result._repr_html_()


def test_a_simulated_volume_brackets_the_exact_one():
    model = call_centre(3, servers=5)
    result = aq.capacity(model, method="simulation", customers=200_000)
    exact = brentq(lambda a: erlang_tail(5, a, 0.2) - 0.2, 0.1, 4.9) / 3
    assert 0.97 * exact < result.value < exact < result.possibly < 1.03 * exact


def test_servers_are_simulated_where_nothing_exact_is_known():
    model = triage(targets=((5, 0.8), (20, 0.8)), service=aq.Lognormal(30, cv=1))
    result = aq.capacity(model, "servers", customers=100_000)
    assert result.tuning.method == "simulation"
    # With exponential service of the same mean and variance, 3 servers miss by far and 4 do.
    assert (
        result.value
        == aq.capacity(triage(targets=((5, 0.8), (20, 0.8)), service=aq.Exponential(30)), "servers").value
        == 4
    )


def test_the_command(cli, tmp_path):
    source, sized = tmp_path / "in.toml", tmp_path / "out.toml"
    call_centre(3).save(source)
    outcome = cli("capacity", source, "--find", "servers", "--json", "-o", sized)
    assert outcome.code == 0 and json.loads(outcome.out)["servers"] == aq.load(sized).servers == 5
    assert "largest volume" in cli("capacity", source).out
    assert cli("capacity", source, "--csv").out.startswith("name,volume,arrival_rate,")
    assert cli("capacity", source, "--find", "beds").code == 2


@pytest.mark.parametrize("find", ["volume", "servers"])
def test_a_target_of_everyone_exits_with_1_and_writes_nothing(cli, tmp_path, find):
    triage(targets=((60, 1), None)).save(source := tmp_path / "in.toml")
    outcome = cli("capacity", source, "--find", find, "-o", tmp_path / "out.toml")
    assert outcome.code == 1 and "100% is out of reach" in outcome.out
    assert not (tmp_path / "out.toml").exists()
