"""Named numbers in priority formulas, and planning with models of which only some settings are exact."""

import json
import pickle

import pytest
from discipline_checks import EXPONENTIAL
from matplotlib.figure import Figure

import accumq as aq


def capped(first="min(w, cap) + bonus", constants=None, target=(2, 0.8)):
    constants = {"cap": 6, "bonus": 2} if constants is None else constants
    return aq.Model(
        "custom",
        [
            aq.CustomerClass("a", 0.3, EXPONENTIAL, priority=first, constants=constants, target=aq.Target(*target)),
            aq.CustomerClass("b", 0.3, EXPONENTIAL, priority="min(w, cap)", constants={"cap": 6}),
        ],
    )


def delayed(**keys):
    return aq.Model(
        "accumulating",
        [
            aq.CustomerClass("one", 0.55, EXPONENTIAL, 1),
            aq.CustomerClass("two", 0.05, EXPONENTIAL, 0.5, aq.Target(4, 0.85), delay=0.1),
        ],
        **keys,
    )


def test_a_name_stands_for_its_number():
    plain = capped("min(w, 6) + 2", {})
    assert capped().solve()[0].wait.sf(1) == plain.solve()[0].wait.sf(1)
    assert capped().simulate(10**5)[0].wait.mean() == plain.simulate(10**5)[0].wait.mean()


@pytest.mark.parametrize("name", ["model.toml", "model.json"])
def test_they_are_saved(tmp_path, name):
    capped().save(tmp_path / name)
    assert len({capped(), aq.load(tmp_path / name), pickle.loads(pickle.dumps(capped()))}) == 1


@pytest.mark.parametrize(
    ("formula", "constants", "message"),
    [
        ("min(w, cap)", {}, "unknown name 'cap'"),
        ("min(w, cpa)", {"cap": 1}, "did you mean 'cap'"),
        ("w", {"cap": 1}, "cap would be ignored"),
        ("w / cap", {"cap": 0}, "divides by zero"),
        ("w ** power", {"power": 1e9}, "too large"),
        ("w + cap", {"cap": "six"}, "cap"),
        ("w + cap", {"cap": -1}, "0 or more"),
        ("w", {"exp": 1}, "already has a meaning"),
        ("w", {"my cap": 1}, "is not a name"),
        ("w", [1, 2], "expected a table"),
    ],
)
def test_bad_constants(formula, constants, message):
    with pytest.raises(aq.ModelError, match=f"(?i)class 'a'.*{message}"):
        capped(formula, constants)


def test_a_sweep_sets_a_constant_in_every_class_or_in_one():
    rows = aq.sweep(capped(), {"cap": [4], "a.bonus": [1, 0]}, at=[1])
    changed = capped("min(w, 4) + 1", {}).replace_class("b", constants={"cap": 4})
    assert set(rows["method"]) == {"exact"}
    assert rows["wait_mean"].tolist() == pytest.approx([*(r.wait.mean() for r in changed.solve()), 1.5, 1.5])  # M/M/1


def test_tune_finds_the_least_bonus_that_meets_the_target(cli, tmp_path):
    capped(constants={"cap": 6, "bonus": 4}).save(path := tmp_path / "capped.toml")
    found = json.loads(cli("tune", path, "--free", "bonus", "--weight", "b=1", "--json").out)
    bonus = found["constants"]["a"]["bonus"]
    assert (found["method"], found["free"], found["constants"]["b"]) == ("exact", ["a.bonus"], {"cap": 6})
    assert found["interval"]["low"] == pytest.approx(bonus, rel=1e-3)
    assert 0.8 < capped(f"min(w, 6) + {bonus}", {}).solve()[0].wait.cdf(2) < 0.8 + 1e-5


def test_a_constant_is_an_axis():
    ax = aq.plot_compliance(capped(), "bonus", [1, 2], ax=Figure().add_subplot())
    assert ax.get_xlabel() == "bonus of a"


@pytest.mark.parametrize("method", ["exact", "auto"])
def test_exactness_is_judged_setting_by_setting(method):
    tuning = aq.tune(delayed(), weights={"one": 1}, method=method)
    assert (tuning.method, tuning.priority_rates["two"]) == ("exact", pytest.approx(0.775504, abs=2e-5))
    assert (tuning.interval.low, tuning.interval.high) == pytest.approx((0.775504, 1), abs=1e-5)
    assert "may go on" in tuning.notes[-1]


def test_a_best_setting_at_the_edge_of_the_exact_ones():
    exact, simulated = aq.tune(delayed(), method="exact"), aq.tune(delayed(), customers=100_000)
    assert exact.priority_rates["two"] == pytest.approx(1, abs=1e-3)
    assert "A better one may lie just beyond" in exact.notes[-1]
    assert (simulated.method, simulated.priority_rates["two"]) == ("simulation", 1)
    assert simulated.slack > exact.slack + 0.02
