"""Every result pickles and copies, and gives the textbook's value afterwards."""

import copy
import multiprocessing
import operator
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from closed_forms import queue

import accumq as aq

ONE = aq.Exponential(1)
MM1 = queue((0.5, ONE), discipline="static", time_unit="hours")
LATE = 0.5 * np.exp(-1)
TWO_HOURS = np.timedelta64(120, "m")


def round_trip(value):
    return pickle.loads(pickle.dumps(value))


every_way = pytest.mark.parametrize("again", [round_trip, copy.copy, copy.deepcopy])


@every_way
@pytest.mark.parametrize("method", ["exact", "lattice"])
def test_a_solution_and_its_parts(again, method):
    solution = MM1.solve(method)
    solution[0].wait.sf(1)  # so that it holds compiled code
    for wait in (again(solution)[0].wait, again(solution[0]).wait, again(again(solution[0].wait))):
        assert wait.sf(TWO_HOURS) == pytest.approx(LATE, abs=1e-11)
        assert type(wait) is type(solution[0].wait)
    assert again(solution).reason == solution.reason
    assert again(solution[0].number_waiting).pmf([0, 1]) == pytest.approx([0.75, 0.125])


@every_way
def test_a_simulation_and_its_parts(again):
    solution = MM1.simulate(100_000)
    for wait in (again(solution)[0].wait, again(solution[0]).wait, again(solution[0].wait)):
        assert wait.sf(TWO_HOURS) == solution[0].wait.sf(2) == pytest.approx(LATE, abs=0.02)


@every_way
def test_distributions_without_a_model(again):
    assert again(aq.busy_period(0.5, ONE)).var() == pytest.approx(12)
    assert again(aq.busy_period(0.5, ONE, delay=aq.Deterministic(3))).mean() == pytest.approx(6)
    assert again(aq.first_passage(aq.BrownianDriver(0.5, 1), 3)).mean() == pytest.approx(6)
    stopped = aq.first_passage(aq.BrownianDriver(0.5, 1), 3, until=2)
    assert again(stopped).mean() == stopped.mean() < 6


@every_way
def test_an_own_distribution_as_it_was_when_it_was_made(again):
    d = aq.Derivation("a delay and a service")
    d.result("total", d.service("B")(d.argument) / (1 + d.numbers("means")[1] * d.argument))
    total = aq.distribution(d, B={"type": "deterministic", "mean": 2}, means=(means := [3]))
    means[0] = d.number("later")
    assert (again(total).mean(), again(total).var()) == pytest.approx((5, 9))


@every_way
def test_results_that_are_functions(again):
    solution = queue((0.5, ONE), discipline="q-policy", q=1).solve()  # M/M/1 with all but the first turned away
    assert again(solution.profit)(reward=3).rate == pytest.approx(3 * 0.5 / 1.5)
    assert again(solution.best_q)(reward=3).rate == pytest.approx(3 * 0.5)
    fluid = aq.Model("levy", [aq.CustomerClass("a", priority_rate=1, input=aq.CompoundPoissonInput(0.5, ONE))])
    result = fluid.solve()[0]
    assert again(result.joint_lst)(1, 0) == pytest.approx(result.wait.lst(1))


@pytest.mark.parametrize("name", ["call-centre", "counter", "fluid", "help-desk", "local-time", "restarts"])
def test_every_quantity_of_the_examples(name):
    solution = aq.example(name).solve("exact")
    for owner in (solution, *solution):
        for quantity in owner.quantities:
            try:
                result = getattr(owner, quantity)
            except aq.NotExactError:
                continue
            loaded = round_trip(result)
            assert type(loaded) is type(result)
            if not callable(result):
                assert loaded.mean() == result.mean() if isinstance(result, aq.Distribution) else loaded == result


def test_results_that_are_pickled_together_share_one_solution():
    solution = MM1.solve()
    loaded, wait = round_trip([solution, solution[0].wait])
    assert loaded[0].wait is wait


def test_a_result_goes_to_a_new_process():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result = pool.submit(operator.getitem, MM1.solve(), 0).result(120)
        assert pool.submit(result.wait.sf, 2).result(120) == pytest.approx(LATE, abs=1e-11)
