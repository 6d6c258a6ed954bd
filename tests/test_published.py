"""Every tabulated cell of Fajardo (2015) and of Sarhangian and Balcioglu (2013), through the public interface."""

import csv
import functools
import math
from collections import defaultdict
from decimal import Decimal
from pathlib import Path

import pytest

import accumq as aq

with (Path(__file__).parent / "data" / "published.csv").open(newline="") as file:
    ROWS = list(csv.DictReader(file))
CASES = defaultdict(list)
for row in ROWS:
    CASES[row["table"], row["case"]].append(row)

COSTS = {"reward": 50, "closedown_cost": 5, "holding_cost": 1}


def toll_booth(cv, q=0):
    """Section 2.6."""
    service = aq.Gamma(1, cv=cv) if float(cv) else aq.Deterministic(1)
    return aq.Model("q-policy", [aq.CustomerClass("cars", 0.95, service)], q=q, closedown=aq.Exponential(1)).solve()


@functools.cache
def three_classes(x, preemption, T=None):
    """Section 3.8, Example 1. With T, a class restarts with the chance that an interruption lasts longer than T."""
    services = aq.Gamma(1, shape=0.25), aq.Gamma(1.25, shape=2), aq.Gamma(1.5, shape=3)
    classes = [
        aq.CustomerClass(str(k + 1), rate, service, math.exp(-k * float(x)))
        for k, (rate, service) in enumerate(zip((0.25, 0.2, 0.14), services, strict=True))
    ]
    model = aq.Model("accumulating", classes, preemption)
    if T is not None and float(x):
        model = model.replace_class(1, restart_probability=0).replace_class(2, restart_probability=0)
        for k in (1, 2):
            model = model.replace_class(k, restart_probability=model.solve("exact")[k].interruption.sf(float(T)))
    return model.solve("exact")


def two_classes(b2, preemption):
    """Section 3.8, Example 2."""
    classes = aq.CustomerClass("1", 0.4, aq.Exponential(1), 1), aq.CustomerClass("2", 0.3, aq.Exponential(1), b2)
    return aq.Model("accumulating", classes, preemption).solve("exact")


def triage(setting):
    """Section 4.5, Example 1, in units of ten minutes."""
    rates, (third, fourth, fifth), last_rate = {
        "1": ((0.001, 0.01, 0.02), ([1, 0.9], [1, 1, 0.5], [1, 1, 0.75]), 0.1),
        "2": ((0.001, 0.005, 0.01), ([1, 0.75], [1, 0.9, 0.25], [1, 1, 0.5]), 0.3),
        "3": ((0.001, 0.001, 0.005), ([1, 0.5], [1, 0.75, 0.25], [1, 1, 0.5]), 0.275),
    }[setting]
    classes = [
        aq.CustomerClass("1", rates[0], aq.Exponential(3), urgent=True),
        aq.CustomerClass("2", rates[1], aq.Exponential(2), urgent=True),
        aq.CustomerClass("3", rates[2], aq.Exponential(2), urgent=True, thresholds=third),
        aq.CustomerClass("4", 0.4, aq.Exponential(1), 1, thresholds=fourth),
        aq.CustomerClass("5", 0.4, aq.Exponential(1), last_rate, thresholds=fifth),
    ]
    return aq.Model("mixed", classes, discretion="proportion").solve("exact")


def nine_classes(discretion, adjacent_groups, groups_1_3, x):
    """Section 4.5, Example 2."""
    rates = 0.062, 0.04, 0.02, 0.01, 0.03, 0.02, 0.003, 0.005, 0.01
    table = zip("112222333", rates, (0.5, 1, 4, 3, 5, 4, 3, 6, 5), (1, 2, 2, 3, 1, 2, 1, 3, 2), strict=True)
    classes = [
        {"arrival_rate": rate, "service": aq.Erlang(mean, shape=shape), "group": group}
        | ({"urgent": True} if k < 6 else {"priority_rate": math.exp((6 - k) * float(x))})
        for k, (group, rate, mean, shape) in enumerate(table)
    ]
    model = aq.Model("mixed", classes, discretion=discretion, group_thresholds=[adjacent_groups, groups_1_3])
    return model.solve("exact")


def due_dates(u):
    """Sarhangian and Balcioglu (2013), section 3.3."""
    classes = [aq.CustomerClass(n, rate, aq.Exponential(1), due=due) for n, rate, due in (("1", 3.5, 0), ("2", 2.5, u))]
    return aq.Model("due-date", classes, servers=8).solve("exact")


SOLVERS = {
    "thesis 2.1": toll_booth,
    **dict.fromkeys([f"thesis 3.{n}" for n in range(2, 7)], three_classes),
    **dict.fromkeys(["thesis 3.7", "thesis 3.8"], two_classes),
    "thesis 4.5": triage,
    **dict.fromkeys([f"thesis 4.{n}" for n in range(7, 11)], nine_classes),
    "first-passage 1": due_dates,
}
QUANTITIES = {
    "profit rate": lambda solution, _: solution.profit(**COSTS).rate,
    "mean holding cost per busy period": lambda solution, _: solution.profit(**COSTS).holding_cost_per_cycle,
    "q at the interior maximum of profit": lambda solution, _: solution.best_q(**COSTS).local_maxima[-1].q,
    "mean cycle": lambda solution, _: solution.mean_cycle,
    "mean served per busy period": lambda solution, _: solution.number_served.mean(),
    "utilization": lambda solution, _: solution.utilization,
    "mean wait": lambda _, result: result.wait.mean(),
    "variance of wait": lambda _, result: result.wait.var(),
    "mean flow": lambda _, result: result.flow.mean(),
    "mean number waiting": lambda _, result: result.number_waiting.mean(),
}


def computed(solution, row):
    result, quantity = solution[int(row["class"] or 1) - 1], row["quantity"]
    if quantity.startswith("wait quantile "):
        return result.wait.ppf(float(quantity.split()[-1]))
    if quantity.startswith("P(wait<="):
        return result.wait.cdf(float(quantity[8:-1]))
    return QUANTITIES[quantity](solution, result)


@pytest.mark.parametrize(("table", "case"), CASES)
def test_published_cells(table, case):
    solution = SOLVERS[table](**dict(pair.split("=") for pair in case.split(";")))
    for row in CASES[table, case]:
        value = computed(solution, row)
        assert value == pytest.approx(float(row["recomputed"]), rel=1e-5, abs=1e-12), row
        if row["status"] == "agrees":
            half_a_digit = 0.5 * 10.0 ** Decimal(row["printed"]).as_tuple().exponent
            # Some values, such as 0.51625, lie exactly between two printed ones.
            assert abs(value - float(row["printed"])) <= half_a_digit + 1e-12, row


def test_the_bundled_triage_model_is_setting_3_in_minutes():
    solution = aq.example("ctas").solve("exact")
    for row in CASES["thesis 4.5", "setting=3"]:
        result = solution[int(row["class"]) - 1]
        is_share = row["quantity"].startswith("P(")
        value = result.wait.cdf(result.target.within) if is_share else computed(solution, row) / 10
        assert value == pytest.approx(float(row["recomputed"]), rel=1e-5), row
