"""What planners are told: targets in their words, the simplest rule that works, and output that they can read."""

import colorsys
import json

import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from test_tune import slacks, triage

import accumq as aq
from accumq.reporting.style import colour


def three_targets():
    rows = ("2", 0.012, 30), ("1", 0.0047, 60), ("0", 0.0097, 120)
    classes = [aq.CustomerClass(name, rate, aq.Exponential(201), 1, aq.Target(t, 0.8)) for name, rate, t in rows]
    return aq.Model("accumulating", classes, servers=7)


@pytest.fixture
def saved(tmp_path):
    def save(model):
        model.save(tmp_path / "model.toml")
        return tmp_path / "model.toml"

    return save


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["80/20"], [{"within": 20, "fraction": 0.8}] * 2),
        (
            ["b=0.9 within 2h", "a = 85.5% in 90 s"],
            [{"within": 1.5, "fraction": 0.855}, {"within": 120, "fraction": 0.9}],
        ),
        (["5% leave"], [{"within": 60, "fraction": 0.87}, {"within": 120, "fraction": 0.83, "abandonment": 0.05}]),
    ],
)
def test_targets_can_be_set_on_the_command_line(cli, saved, texts, expected):
    path = saved(triage(time_unit="minutes").replace_class("b", patience=aq.Exponential(500)))
    classes = json.loads(cli("solve", path, "--json", *(word for text in texts for word in ("--target", text))).out)[
        "classes"
    ]
    assert [
        {key: found["target"][key] for key in own} for found, own in zip(classes, expected, strict=True)
    ] == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [("soon", "write it as"), ("c=80/20", "no class 'c'"), ("120/20", "from 0 to 1"), ("80/20s", "names no unit"),
     ("5% leave", "add a patience")],
)  # fmt: skip
def test_a_bad_target_is_refused(cli, saved, text, message):
    outcome = cli("tune", saved(triage()), "--target", text)
    assert outcome.code == 2 and message in outcome.err


def test_rates_are_rounded_as_far_as_the_targets_allow_and_explained(cli, saved):
    path = saved(triage(time_unit="minutes"))
    precise, rate = (
        json.loads(cli("tune", path, "--json", *flag).out)["priority_rates"]["b"] for flag in (["--precise"], [])
    )
    assert rate == round(precise, 1) != precise
    assert slacks(triage().replace_class("b", priority_rate=rate)).min() > 0
    said = " ".join(cli("tune", path).out.split())
    assert f'"b" who has waited 120 minutes ranks with one of class "a" who has waited {120 * rate:g}.' in said


def test_a_narrow_range_of_rates_keeps_the_digits_that_it_needs():
    best = aq.tune(triage())
    tight = triage(targets=[(c.target.within, c.target.fraction + best.slack - 1e-4) for c in best.model.classes])
    result = aq.tune(tight, rounded=True)
    assert slacks(result.model).min() > 0 and result.priority_rates["b"] != round(result.priority_rates["b"], 1)


def test_a_simple_rule_that_does_as_well_comes_first(cli, saved):
    out = cli("capacity", saved(three_targets()), "--find", "servers").out
    result = aq.capacity(three_targets(), "servers")
    assert out.startswith("First come, first served meets every target with as few servers")
    assert set(result.tuning.priority_rates.values()) == {1} and slacks(result.model).min() > 0
    assert "class 2  " in out and "Binding: class 2" in out
    assert cli("tune", saved(triage(targets=((30, 0.8), (300, 0.8))))).out.startswith("Static priority meets every")
    assert cli("tune", saved(triage())).out.startswith("Every target is met")


def test_tables_fit_80_columns_and_lose_no_figure(cli, saved):
    path = saved(aq.example("ctas"))
    for command in (["tune", path], ["capacity", path], ["simulate", path, "--at", "1,2,3,4,5,6,7,8"]):
        _, *tables = cli(*command).out.split("\n\n")
        assert max(len(line) for table in tables for line in table.splitlines()) <= 80
    assert all(f"t = {t}" in "".join(tables) for t in range(1, 9))


@pytest.mark.parametrize("count", [10, 20, 200])
def test_no_class_is_green(count):
    shades = [colorsys.rgb_to_hsv(*to_rgb(colour(position, count))) for position in range(count)]
    assert not any(0.18 < hue < 0.5 and saturation > 0.05 for hue, saturation, _ in shades)


def test_identical_curves_all_show():
    ax = three_targets().solve().plot(Figure().add_subplot())
    assert [line.get_linestyle() for line in ax.get_legend_handles_labels()[0]] == ["-", "--", "--"]
    ax = three_targets().replace_class(2, priority_rate=0.2).solve().plot(Figure().add_subplot())
    assert [line.get_linestyle() for line in ax.get_legend_handles_labels()[0]] == ["-", "--", "-"]
