"""What the plots draw, read back from their artists and compared with closed forms."""

import math
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import accumq as aq

matplotlib.use("agg")
Class, Target, ONE = aq.CustomerClass, aq.Target, aq.Exponential(1)
ROOT = Path(__file__).parents[1]
#: Equal rates make it M/M/1, where P(W > t) = 0.8·exp(−0.2t): 29.4% at t = 5 and 10.8% at t = 10.
MM1 = aq.Model("accumulating", [Class("a", 0.4, ONE, 1, Target(5, 0.8)), Class("b", 0.4, ONE, 1, Target(10, 0.8))])
DELAYED = MM1.replace_class("b", priority_rate=0.5, delay=2)


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()


def curve(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_xydata().T


def key(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def marks(ax):
    return {(line.get_marker(), *line.get_xydata()[0].round(9)) for line in ax.lines if len(line.get_xydata()) == 1}


def colour_at(ax, x, y):
    """The rendered pixel at a point of the data."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    ax.grid(False)
    (canvas := FigureCanvasAgg(ax.figure)).draw()
    column, row = ax.transData.transform((x, y))
    return matplotlib.colors.to_hex(np.asarray(canvas.buffer_rgba())[-round(row), round(column), :3] / 255)


def is_green(ax, x, y):
    return colour_at(ax, x, y) == "#cfe8cf"


def test_tails_and_targets(ax):
    assert MM1.solve().plot(ax) is ax
    t, tail = curve(ax, "b")
    assert tail == pytest.approx(0.8 * np.exp(-0.2 * t), abs=1e-6)
    assert (t[0], ax.get_yscale()) == (0, "log")
    assert tail[-1] < 0.01
    assert marks(ax) == {("X", 5, 0.2), ("o", 10, 0.2)}
    assert key(ax) == ["a", "b", "target met", "target missed"]


def test_a_simulation_has_a_band_around_the_truth(ax):
    MM1.simulate(300_000, seed=1).plot(ax, classes="a")
    (band,) = ax.collections
    assert all(band.get_paths()[0].contains_point((t, 0.8 * math.exp(-0.2 * t))) for t in (1, 5, 12))
    assert not band.get_paths()[0].contains_point((1, 0.55))
    assert "95% interval" in key(ax)


def test_an_atom_is_a_jump(ax):
    """In M/D/1, the 40% who do not wait all leave at t = 1."""
    aq.Model("fcfs", [Class("a", 0.6, aq.Deterministic(1))]).solve().plot(ax, of="flow", scale="linear")
    t, tail = curve(ax, "a")
    assert np.interp([0.999, 1.001], t, tail) == pytest.approx([1, 0.6], abs=2e-3)


def test_a_count_is_a_staircase(ax):
    aq.Model("fcfs", [Class("a", 0.5, ONE)]).solve().plot(ax, of="number-waiting")
    assert np.interp([0.1, 0.9, 1.5], *curve(ax, "a")) == pytest.approx([0.25, 0.25, 0.125])  # P(N > n) = ρ^(n+2)


def test_a_heavy_tail_gets_two_log_scales(ax):
    aq.Model("fcfs", [Class("a", 0.5, aq.Lomax(1, 1.5), target=Target(0, 0.4))]).solve().plot(ax)
    assert (ax.get_xscale(), ax.get_yscale(), ax.get_xlim()[0]) == ("symlog", "log", 0)
    assert marks(ax) == {("o", 0, 0.6)}


def test_many_classes_get_a_colour_scale(ax):
    solution = aq.Model("static", [Class(f"c{i}", 0.02, ONE) for i in range(30)]).solve()
    solution.plot(ax)
    assert (len(ax.lines), len(ax.figure.axes), ax.get_legend()) == (30, 2, None)
    assert key(solution.plot(Figure().add_subplot(), classes=["c3", -1])) == ["c3", "c29"]


def test_the_delayed_queue_has_a_curve_for_each_class(ax):
    assert key(DELAYED.solve().plot(ax))[:2] == ["a", "b"]


def test_a_class_without_a_curve_is_named(ax):
    solution = MM1.replace(preemption="resume").replace_class("a", arrival_rate=0).simulate(50_000)
    assert key(solution.plot(ax, of="flow"))[:2] == ["a (no curve; simulate)", "b"]
    with pytest.raises(aq.NotExactError, match="arrival_rate 0"):
        solution["a"].flow.plot(ax)


def test_local_time_shows_its_backlog_and_periods(ax):
    aq.Model("local-time", driver=aq.BrownianDriver(0.5, 1)).solve().plot(ax)
    assert key(ax) == ["backlog", "idle period", "busy period"]
    t, tail = curve(ax, "backlog")
    assert tail == pytest.approx(0.5 * np.exp(-t), abs=1e-6)  # μ·exp(−θt), with θ = 2(1 − μ)


def test_a_queue_in_which_nobody_waits(ax):
    aq.Model("fcfs", [Class("a", 0, ONE, target=Target(1, 1))]).solve().plot(ax)
    assert not curve(ax, "a")[1].any()


def test_a_distribution_by_itself_and_a_second_plot_on_its_axes():
    ax = MM1.solve()["a"].wait.plot(until=60, label="exact", c="black")
    assert ax.get_ylim()[0] < 0.8 * math.exp(-12)
    MM1.simulate(50_000).plot(ax, label="simulated", ls="--")
    assert key(ax)[:3] == ["exact", "a, simulated", "b, simulated"]
    assert ax.get_xlim() == (0, 60)
    matplotlib.pyplot.close(ax.figure)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"of": "flo"}, "did you mean 'flow'"),
        ({"classes": ["z"]}, "no class 'z'"),
        ({"classes": []}, "empty"),
        ({"scale": "cubic"}, "scale"),
        ({"until": 0}, "until must be above 0"),
        ({"of": "busy-period", "classes": "a"}, "no classes"),
    ],
)
def test_bad_options(ax, options, message):
    with pytest.raises(aq.ModelError, match=message):
        MM1.solve().plot(ax, **options)


def test_compliance_against_a_rate(ax):
    """Table 4.5 of Fajardo (2015) has the model's own rate, at which every target is met."""
    aq.plot_compliance(aq.example("ctas"), "not urgent", [0.01, 0.03, 0.1, 0.275, 1], ax=ax)
    assert curve(ax, "less urgent")[:, 3] == pytest.approx([0.275, 0.8795], abs=5e-5)
    assert curve(ax, "not urgent")[:, 3] == pytest.approx([0.275, 0.8175], abs=5e-5)
    assert [is_green(ax, rate, 0.74) for rate in (0.05, 0.24, 0.5)] == [False, True, False]


def test_compliance_marks_unstable_settings(ax):
    aq.plot_compliance(MM1, "volume", np.linspace(0.5, 1.5, 21), ax=ax)
    volume, achieved = curve(ax, "a")
    load = 0.8 * volume[volume < 1.24]
    assert achieved[volume < 1.24] == pytest.approx(1 - load * np.exp(-5 * (1 - load)), abs=1e-6)
    assert np.isnan(achieved[volume > 1.26]).all()
    assert "unstable" in key(ax)


def test_compliance_is_simulated_where_a_setting_is_not_exact(ax):
    aq.plot_compliance(DELAYED, values=[0.2, 2], ax=ax, customers=20_000)
    assert np.isfinite(curve(ax, "a")).all()
    assert "95% interval" in key(ax)


def test_the_region_is_where_the_closed_form_meets_the_target(ax):
    model = aq.Model("fcfs", [Class("a", 0.5, ONE, target=Target(2, 0.8))])
    aq.plot_region(model, "a.arrival_rate", "a.target.within", np.linspace(0.3, 0.8, 26), np.linspace(0, 8, 33), ax=ax)
    for rate in (0.4, 0.55, 0.7):
        edge = math.log(rate / 0.2) / (1 - rate)
        assert [is_green(ax, rate, edge + gap) for gap in (-0.4, 0.4)] == [False, True]


def test_the_region_defaults_to_the_two_lowest_rates(ax):
    classes = [Class(name, 0.25, ONE, rate, Target(0, 0.9)) for name, rate in (("b", 0.5), ("a", 1), ("c", 0.2))]
    aq.plot_region(aq.Model("accumulating", classes), ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("priority rate of c", "priority rate of b")
    assert "No setting" in ax.get_title("left")


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: aq.plot_compliance(aq.Model("fcfs", [Class("a", 0.5, ONE)])), "needs targets"),
        (lambda: aq.plot_compliance(aq.example("ctas"), "urgent"), "no priority_rate"),
        (lambda: aq.plot_compliance(MM1, "preemption"), "not a number"),
        (lambda: aq.plot_compliance(MM1, "b", [1]), "at least two"),
        (lambda: aq.plot_compliance(MM1, "volume", [2, 3]), "unstable"),
        (lambda: aq.plot_region(MM1, "b", "b.priority_rate"), "same parameter"),
        (lambda: aq.plot_region(aq.Model("fcfs", [Class("a", 0.5, ONE, target=Target(1, 0.5))])), "name two"),
    ],
)
def test_planning_plots_refuse(draw, message):
    with pytest.raises(aq.ModelError, match=message):
        draw()


@pytest.mark.parametrize("arguments", [(), ("--kind", "compliance"), ("--vary", "volume=0.5:1:6", "--vary", "_b")])
def test_names_stay_text(cli, tmp_path, arguments):
    model = (
        MM1.replace(time_unit="$\\oops$").replace_class(0, name="$\\frac{$ <b>\x1b 急诊").replace_class(1, name="_b")
    )
    model.save(tmp_path / "m.toml")
    outcome = cli("plot", tmp_path / "m.toml", "-o", tmp_path / "m.svg", "--title", "$5 or $6", *arguments)
    assert (outcome.code, "warning" in outcome.err) == (0, False)
    picture = (tmp_path / "m.svg").read_text("utf-8")
    assert all(text in picture for text in ("$\\frac{$ &lt;b&gt;  急诊", "_b", "$5 or $6"))


@pytest.mark.parametrize(
    "arguments",
    [
        ("-o", "kept.txt"),
        ("-o", "nowhere/kept.png"),
        ("-o", "kept.png", "--class", "z"),
        ("-o", "kept.png", "--kind", "tails", "--vary", "b"),
        ("-o", "kept.png", "--vary", "b", "--until", "5"),
        ("-o", "kept.png", "--vary", "b=1:2"),
    ],
)
def test_a_bad_command_loses_nothing(cli, tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    MM1.save("m.toml")
    Path("kept.png").write_text("kept")
    outcome = cli("plot", "m.toml", *arguments)
    assert (outcome.code, outcome.err[:6]) == (2, "error:")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["kept.png", "m.toml"]
    assert Path("kept.png").read_text() == "kept"
