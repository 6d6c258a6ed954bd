"""Urgent classes above accumulating ones, under the three discretion rules."""

import math

import numpy as np
import pytest
from discipline_checks import (
    EXPONENTIAL,
    SERVICES,
    assert_close,
    assert_covers,
    assert_simulated,
    busy_density,
    busy_transform,
    queue,
)

import accumq as aq

#: For each rule: the thresholds that mean never and always, and those of a class below two urgent ones.
RULES = {
    "proportion": (0, 1, [0.8, 0.3]),
    "front-end": (0, math.inf, [1.2, 0.4]),
    "tail-end": (math.inf, 0, [0.4, 0.9]),
}
TIMES = np.array([0.3, 1.1, 2.7, 6.2])
URGENT = {"urgent": True}
TRIO = (0.2, EXPONENTIAL), (0.2, aq.Gamma(0.8, shape=2)), (0.2, aq.Gamma(1.5, shape=3))


def trio(*keys, **model_keys):
    return queue("mixed", *((*c, key) for c, key in zip(TRIO, keys, strict=True)), **model_keys)


def assert_same(first, second, names=("wait", "flow", "residence")):
    for one, other in zip(first.solve("exact"), second.solve("exact"), strict=True):
        for name in names:
            assert_close(getattr(one, name).sf(TIMES), getattr(other, name).sf(TIMES))
            assert getattr(one, name).moment(2) == pytest.approx(getattr(other, name).moment(2), rel=1e-10)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("kind", SERVICES)
def test_every_service_with_every_rule(kind, rule):
    limits = RULES[rule][2]
    classes = [
        (0.15, EXPONENTIAL, URGENT),
        (0.15, EXPONENTIAL, URGENT | {"thresholds": limits[:1]}),
        (0.25, SERVICES[kind], {"priority_rate": 1, "thresholds": limits}),
    ]
    model = queue("mixed", *classes, discretion=rule)
    exact, run = model.solve("exact"), model.simulate(400_000, seed=6, threads=1)
    for position, name in ((0, "wait"), (1, "flow"), (2, "residence"), (2, "flow")):
        assert_simulated(getattr(exact[position], name), getattr(run[position], name), TIMES, 1e-4)


@pytest.mark.parametrize("rule", RULES)
def test_the_extreme_thresholds_are_static_priority(rule):
    for limit, preemption in zip(RULES[rule], ("none", "resume"), strict=False):
        keys = URGENT, URGENT | {"thresholds": [limit]}, {"priority_rate": 1, "thresholds": [limit, limit]}
        assert_same(trio(*keys, discretion=rule), queue("static", *TRIO, preemption=preemption))


def test_without_urgent_classes_it_is_the_accumulating_queue():
    model = trio(*({"priority_rate": rate} for rate in (0.3, 1, 0.6)))
    assert_same(model, model.replace(discipline="accumulating"))


def test_preemption_distance():
    short = trio(URGENT, URGENT, {"priority_rate": 1}, preemption_distance=2)
    keys = URGENT, URGENT | {"thresholds": [0]}, {"priority_rate": 1, "thresholds": [1, 0]}
    assert_same(short, trio(*keys, discretion="proportion"))
    # Class 1 waits for what is in service of classes 1 and 2, and for its own line.
    assert short.solve()[0].wait.mean() == pytest.approx(0.2 * (2 + 0.96) / 2 / 0.8)


def test_priority_groups():
    keys = URGENT | {"group": "a"}, URGENT | {"group": "a"}, {"priority_rate": 1, "group": "b"}
    long = URGENT, URGENT | {"thresholds": [0]}, {"priority_rate": 1, "thresholds": [0.6, 0.6]}
    assert_same(trio(*keys, discretion="proportion", group_thresholds=[0.6]), trio(*long, discretion="proportion"))


@pytest.mark.parametrize(
    ("rule", "limit", "protected_square", "exposed"),
    [
        ("proportion", 0.25, 2 * 0.75**2, 0.25),
        ("front-end", 0.5, 2 * math.exp(-0.5), 1 - math.exp(-0.5)),
        ("tail-end", 0.5, 2 - 3 * math.exp(-0.5), math.exp(-0.5)),
    ],
)
def test_means_by_hand(rule, limit, protected_square, exposed):
    classes = (0.3, EXPONENTIAL, URGENT), (0.4, EXPONENTIAL, {"priority_rate": 1, "thresholds": [limit]})
    top, bottom = queue("mixed", *classes, discretion=rule).solve()
    assert top.wait.mean() == pytest.approx((0.3 * 2 + 0.4 * protected_square) / 2 / 0.7, rel=1e-12)
    assert top.wait.sf(0) == pytest.approx(0.3 + 0.4 * (1 - exposed), rel=1e-12)
    assert top.number_waiting.mean() == pytest.approx(0.3 * top.wait.mean())
    assert bottom.residence.mean() == pytest.approx(1 + exposed * 0.3 / 0.7, rel=1e-12)


def test_the_completion_period():
    rates = {"priority_rate": 1}, {"priority_rate": 0.25}
    classes = [(0.2, EXPONENTIAL, URGENT), (0.4, EXPONENTIAL, rates[0]), (0.1, aq.Gamma(2, shape=3), rates[1])]
    top, middle, bottom = queue("mixed", *classes).solve()
    assert_covers(top.completion.sf(TIMES, return_error=True), np.exp(-TIMES))
    assert_covers(middle.completion.pdf(TIMES, return_error=True), busy_density(TIMES, 0.2))
    s, overtaking = np.array([0.3, 1 + 2j]), 0.2 + 0.4 * 0.75
    stretched = s + overtaking * (1 - busy_transform(s, overtaking))
    assert_close(bottom.completion.lst(s), (1 + 2 * stretched / 3) ** -3, 1e-13)


@pytest.mark.parametrize("rule", RULES)
def test_classes_without_arrivals(rule):
    limits = RULES[rule][2]
    model = trio(
        URGENT, URGENT | {"thresholds": limits[:1]}, {"priority_rate": 1, "thresholds": limits}, discretion=rule
    )
    for position in range(3):
        none, few = (model.replace_class(position, arrival_rate=rate).solve()[position] for rate in (0, 1e-9))
        assert none.flow.moment(2) == pytest.approx(few.flow.moment(2), rel=1e-7)
        assert_close(none.flow.sf(1.1, tol=1e-6), few.flow.sf(1.1, tol=1e-6), 1e-6)


def test_a_heavy_tail_reaches_only_the_classes_that_must_wait_for_it():
    def top_wait(rule):
        classes = (0.3, EXPONENTIAL, URGENT), (0.3, aq.Lomax(1, 1.5), {"priority_rate": 1, "thresholds": [0.5]})
        top, bottom = queue("mixed", *classes, discretion=rule).solve()
        assert bottom.wait.mean() == bottom.residence.var() == math.inf
        return top.wait

    assert top_wait("proportion").mean() == top_wait("front-end").mean() == math.inf
    assert top_wait("tail-end").moment(4) < math.inf
    assert 0 < top_wait("tail-end").decay_rate < math.inf


def test_what_is_not_exact():
    with pytest.raises(aq.NotExactError, match="several servers"):
        trio(URGENT, URGENT, {"priority_rate": 1}).replace(servers=2).solve("exact")
    classes = (
        (0.3, EXPONENTIAL, URGENT),
        (0.3, aq.CustomService("1/(1 + s)"), {"priority_rate": 1, "thresholds": [0.5]}),
    )
    with pytest.raises(aq.NotExactError, match="need a density"):
        queue("mixed", *classes, discretion="tail-end").solve("exact")
    assert queue("mixed", *classes, discretion="proportion").solve("exact")[0].wait.sf(0) == pytest.approx(0.45)
