"""Building models: typed constructors, and the message for each kind of bad input."""

import dataclasses
import itertools
import math
import pickle
import re
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import accumq as aq
from accumq.model.disciplines import thresholds
from accumq.model.queue import require_stable

SERVICE = {"type": "exponential", "mean": 10}
REMOVE = object()


def customer(name="a", **keys):
    table = {"name": name, "arrival_rate": 0.02, "service": SERVICE, "priority_rate": 1} | keys
    return {key: value for key, value in table.items() if value is not REMOVE}


def urgent(name, **keys):
    return customer(name, urgent=True, priority_rate=REMOVE, **keys)


def model(*classes, discipline="accumulating", **keys):
    return aq.from_dict({"discipline": discipline, "classes": list(classes or [customer()])} | keys)


def refused(*words):
    return pytest.raises(aq.ModelError, match=".*".join(map(re.escape, words)))


def test_typed_constructors_build_the_same_model():
    typed = aq.Model(
        "accumulating",
        [aq.CustomerClass("a", 0.02, aq.Gamma(10, shape=2), priority_rate=1, target=aq.Target(60, 0.85))],
        time_unit="minutes",
    )
    service, target = {"type": "gamma", "mean": 10, "shape": 2}, {"within": 60, "fraction": 0.85}
    assert typed == model(customer(service=service, target=target), time_unit="minutes")
    assert (typed.preemption, typed.servers, typed.load) == ("none", 1, pytest.approx(0.2))


def test_numpy_values_become_plain_ones():
    built = model(customer(np.int64(3), arrival_rate=np.float32(0.5)), servers=np.int64(2))
    assert (built.classes[0].name, type(built.classes[0].arrival_rate), type(built.servers)) == ("3", float, int)


def test_models_are_immutable_and_copies_are_checked():
    original = model(customer("a"), customer("b"))
    with pytest.raises(dataclasses.FrozenInstanceError):
        original.servers = 2
    changed = original.replace_class("b", priority_rate=0.5).replace(servers=3)
    assert [c.priority_rate for c in changed.classes] == [1, 0.5]
    assert (original.servers, original.classes[1].priority_rate) == (1, 1)
    with refused("class 'b'", "priority_rate must be 0 or more"):
        original.replace_class(1, priority_rate=-1)
    with refused("unknown key 'server'", "'servers'"):
        original.replace(server=2)


def test_classes_are_found_by_name_or_position():
    built = model(customer("less\xa0urgent"), customer("cafe\u0301"))
    assert [built.position(key) for key in ("less urgent", "café", 1, -2)] == [0, 1, 1, 0]
    with pytest.raises(KeyError, match="did you mean"):
        built.position("less urgnt")
    with pytest.raises(IndexError):
        built.position(2)
    with pytest.raises(TypeError):
        built.position(0.5)


def test_a_class_may_have_no_arrivals_and_no_name():
    built = model(customer(REMOVE, arrival_rate=0), customer(REMOVE))
    assert [(c.name, c.load) for c in built.classes] == [("class 1", 0), ("class 2", pytest.approx(0.2))]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"arival_rate": 1}, ["unknown key 'arival_rate'", "did you mean 'arrival_rate'"]),
        ({"arrival_rate": -1}, ["arrival_rate must be 0 or more, not -1"]),
        ({"arrival_rate": math.nan}, ["arrival_rate is NaN"]),
        ({"arrival_rate": math.inf}, ["arrival_rate must be finite"]),
        ({"arrival_rate": 10**400}, ["arrival_rate must be finite"]),
        ({"delay": -(10**400)}, ["delay must be 0 or more"]),
        ({"arrival_rate": True}, ["arrival_rate must be a number"]),
        ({"arrival_rate": np.True_}, ["arrival_rate must be a number"]),
        ({"arrival_rate": np.complex128(1 + 2j)}, ["arrival_rate must be a number"]),
        ({"arrival_rate": "0,5"}, ["has a comma", "decimal point"]),
        ({"arrival_rate": "3/hour"}, ["must be a number", "no unit"]),
        ({"arrival_rate": REMOVE}, ["arrival_rate is missing"]),
        ({"priority_rate": REMOVE}, ["priority_rate is missing", "accumulating"]),
        ({"service": REMOVE}, ["service is missing"]),
        ({"service": 10}, ["service", 'such as { type = "exponential"']),
        ({"service": {"mean": 1}}, ["service", "type is missing", "exponential"]),
        ({"service": {"type": "gama", "mean": 1}}, ["service", "did you mean 'gamma'"]),
        ({"service": {"type": "exponential"}}, ["service", "mean is missing"]),
        ({"service": {"type": "exponential", "rate": 2}}, ["service", "1/rate"]),
        ({"target": 60}, ["target", "within = 60"]),
        ({"target": {"within": 60}}, ["target", "fraction is missing"]),
        ({"target": {"within": 60, "fraction": 85}}, ["fraction", '0.85 or "85%"']),
        ({"due": 5}, ["would ignore due", "due-date"]),
        ({"thresholds": [1]}, ["would ignore thresholds", "mixed"]),
        ({"restart_probability": 0.5}, ["restart_probability would be ignored", "repeat-different"]),
        ({"Arrival-Rate": 1}, ["'arrival_rate' is given twice"]),
        ({"servers": 3}, ["servers is a key of the whole model", "above the first [[classes]]"]),
    ],
)
def test_a_fault_in_a_class_names_the_class_the_key_and_the_mend(keys, words):
    with refused("class 'second': ", *words):
        model(customer("first"), customer("second", **keys))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"discipline": "acumulating"}, ["unknown discipline", "'accumulating'"]),
        ({"discipline": None}, ["discipline is missing", "fcfs"]),
        ({"preemption": "repeat"}, ["unknown preemption", "repeat-"]),
        ({"servers": 0}, ["servers must be above 0"]),
        ({"servers": 10**7}, ["to 1,000,000"]),
        ({"q": 0.5}, ["would ignore q", "q-policy"]),
        ({"discipline": "fcfs", "preemption": "resume"}, ["fcfs discipline would ignore preemption"]),
        ({"discipline": "static"}, ["class 'a'", "would ignore priority_rate"]),
        ({"target": {}}, ["target is a key of a class"]),
        ({"classes": []}, ["classes is missing"]),
        ({"classes": customer()}, ["[[classes]]"]),
        ({"classes": [3]}, ["class 1", "expected a table"]),
        ({"classes": [customer(" ")]}, ["class 1", "name", "blank"]),
        ({"classes": [customer("x" * 1001)]}, ["class 1", "1,000 characters"]),
        ({"classes": [customer(), customer()]}, ["duplicate class name 'a'"]),
        ({"classes": [customer("café"), customer("cafe\u0301")]}, ["duplicate class name"]),
        ({"classes": itertools.repeat(customer())}, ["classes", "limit is 1,000"]),
        ({"discipline": "local-time"}, ["no classes"]),
        ({"discipline": "local-time", "classes": []}, ["driver is missing"]),
        ({"discipline": "levy"}, ["would ignore arrival_rate"]),
        ({"discipline": "q-policy"}, ["either q or threshold_rate"]),
        ({"discipline": "q-policy", "q": 0.5}, ["priority_rate would be ignored"]),
        ({"discipline": "q-policy", "threshold_rate": 2}, ["at least threshold_rate"]),
        ({"discipline": "q-policy", "q": 0.5, "classes": [customer(), customer("b")]}, ["one class, not 2"]),
    ],
)
def test_a_fault_in_the_model(keys, words):
    with refused(*words):
        model(**keys)


def test_a_thousand_classes_are_allowed():
    assert len(model(*(customer(str(i)) for i in range(1000))).classes) == 1000


@pytest.mark.parametrize(
    ("discretion", "last", "words"),
    [
        ("proportion", customer("c", thresholds=[0.2, 0.5]), ["class 'c'", "out of order", "must not rise"]),
        ("front-end", customer("c", thresholds=[2, "inf"]), ["class 'c'", "out of order", "must not rise"]),
        ("tail-end", customer("c", thresholds=[5, 2]), ["class 'c'", "out of order", "must not fall"]),
        ("proportion", customer("c", thresholds=[2, 1]), ["class 'c'", "from 0 to 1"]),
        ("proportion", customer("c", thresholds=[1]), ["class 'c'", "needs 2 value(s)"]),
        (None, customer("c", thresholds=[1, 1]), ["discretion is missing"]),
        (None, customer("c", urgent=True), ["class 'c'", "priority_rate would be ignored"]),
        (None, customer("c", priority_rate=REMOVE), ["class 'c'", "priority_rate is missing"]),
        (None, customer("c", group="x"), ["class 'a'", "group is missing"]),
        (None, customer("c", urgent="maybe"), ["class 'c'", "true or false"]),
    ],
)
def test_a_fault_in_a_mixed_model(discretion, last, words):
    with refused(*words):
        model(urgent("a"), urgent("b"), last, discipline="mixed", discretion=discretion)


def test_urgent_classes_come_first():
    with refused("class 'b' is urgent", "before class 'a'"):
        model(customer("a"), urgent("b"), discipline="mixed")


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, (1, 1)),
        ({"discretion": "front-end"}, (math.inf, math.inf)),
        ({"discretion": "tail-end"}, (0, 0)),
        ({"preemption_distance": 2}, (1, 0)),
    ],
)
def test_default_thresholds(keys, expected):
    assert thresholds(model(urgent("a"), urgent("b"), customer("c"), discipline="mixed", **keys), 2) == expected


@pytest.mark.parametrize("formula", ["__import__('os').getcwd()", "w.__class__"])
def test_a_priority_formula_is_never_run(formula):
    with refused("class 'a'", "priority"):
        model(customer(priority=formula, priority_rate=REMOVE), discipline="custom")


def test_an_unstable_model_loads_and_is_refused_with_its_load():
    heavy = model(customer("a", arrival_rate=0.05), customer("b", arrival_rate=0.2), servers=2)
    with refused("load is 1.25", "servers to at least 3", "class 'b'") as caught:
        require_stable(heavy)
    assert pickle.loads(pickle.dumps(caught.value)).load == 1.25
    require_stable(heavy.replace(servers=3))
    with refused("load is 1,"):
        require_stable(model(*(customer(str(rate), arrival_rate=rate) for rate in (0.07, 0.02, 0.01))))


def test_blocking_counts_towards_stability():
    busy = customer(arrival_rate=0.2, priority_rate=REMOVE)
    require_stable(model(busy, discipline="q-policy", q=0.6))
    with refused("raise q above 0.5"):
        require_stable(model(busy, discipline="q-policy", q=0.4))


@given(st.text(min_size=1).filter(str.strip), st.floats(0, 1e100), st.floats(1e-100, 1e100))
def test_any_name_and_number_survive_a_model_file(name, rate, mean):
    built = model(customer(name, arrival_rate=rate, service=aq.Exponential(mean)), time_unit=name)
    assert aq.from_dict(tomllib.loads(built.to_toml())) == built


JUNK = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["type", "mean", "x"]), inner),
    max_leaves=4,
)


@given(JUNK)
def test_junk_under_any_key_gives_a_model_that_round_trips_or_a_model_error(junk):
    builders = [lambda key=key: model(**{key: junk}) for key in aq.Model.__dataclass_fields__]
    builders += [lambda key=key: model(customer(**{key: junk})) for key in aq.CustomerClass.__dataclass_fields__]
    for build in builders:
        try:
            built = build()
        except aq.ModelError:
            continue
        assert aq.from_dict(tomllib.loads(built.to_toml())) == built
