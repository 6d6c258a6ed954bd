"""Exported modules: against closed forms and the reference figures, against the library, and alone in a process."""

import ast
import functools
import json
import math
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import poisson

import accumq as aq

ROOT = Path(__file__).parents[1]
REFERENCE = {case["name"]: case for case in json.loads((ROOT / "tests/data/reference.json").read_text())}
Class, ONE = aq.CustomerClass, aq.Exponential(1)
ERLANG = aq.Erlang(1, shape=3)
PHASES = aq.PhaseType([0.6, 0.4, 0], [[-3, 2, 0.5], [0, -2, 1.5], [0.3, 0, -2.5]])


@functools.cache
def exported(model):
    module = types.ModuleType("exported")
    exec(compile(aq.generate(model), "<exported>", "exec"), vars(module))
    return module


def two(service, discipline="accumulating", **keys):
    """The class with this service is listed first and ranks last."""
    return aq.Model(discipline, [Class("a", 0.2, service, 0.4), Class("b", 0.3, ONE, 1)], **keys)


def interruptible(service, discretion):
    classes = [Class("a", 0.2, ONE, urgent=True), Class("b", 0.4, service, 1, thresholds=[0.7])]
    return aq.Model("mixed", classes, discretion=discretion)


def with_priorities(*priorities, **keys):
    classes = [Class(f"c{i}", 0.3 / (i + 1), aq.Gamma(1, shape=i + 1), priority=p) for i, p in enumerate(priorities)]
    return aq.Model("custom", classes, **keys)


def with_dues(*dues, **keys):
    return aq.Model("due-date", [Class(f"c{i}", 0.2, aq.Gamma(1, i + 1), due=d) for i, d in enumerate(dues)], **keys)


INPUTS = [
    aq.GammaInput(0.3, 0.5),
    aq.CompoundPoissonInput(0.2, ERLANG, drift=0.05),
    aq.InverseGaussianInput(0.1, 0.3),
    aq.DriftInput(drift=0.05),
    aq.CustomInput("0.1*log(1+s)", drift=0.01),
    aq.CompoundPoissonInput(0, ONE),
]
SMOOTH = {
    "weibull": two(aq.Weibull(1, 2.5)),
    "lomax": two(aq.Lomax(1, 2.5)),
    "thin gamma": two(aq.Gamma(1, shape=0.25)),
    "phase-type": two(PHASES),
    "own formula": two(aq.CustomService("1/(1+s/2)**2")),
    "own heavy formula": two(aq.CustomService("1 - s/(1+sqrt(s))**2")),
    "repeated phases": two(PHASES, preemption="repeat-identical"),
    "repeated mixture": two(aq.Hyperexponential([0.8, 0.2], [0.5, 2]), preemption="repeat-identical"),
    "nobody comes": aq.Model("fcfs", [Class("a", 0, ONE)]),
    "a class that never comes": two(ERLANG, preemption="repeat-different").replace_class("a", arrival_rate=0),
    "rates 1e120 apart": two(ERLANG, preemption="resume").replace_class("a", priority_rate=1e-120),
    "q = 1": aq.Model("q-policy", [Class("a", 0.8, ERLANG)], q=1, closedown=ONE),
    "threshold rate": aq.Model("q-policy", [Class("a", 1.2, ERLANG, 2)], threshold_rate=1),
    "power law": with_priorities("w**2", "4*w**2"),
    "constants out of order": with_priorities("1", "4", "2", preemption="resume"),
    "three classes, two dues": with_dues(5, 1, 5),
    "endless due": with_dues(math.inf, 0, preemption="resume"),
    "inputs": aq.Model("levy", [Class(f"c{i}", priority_rate=0.7**i, input=s) for i, s in enumerate(INPUTS)]),
}
KINKED = {
    "uniform": two(aq.Uniform(0.2, 1.8)),
    "pareto": two(aq.Pareto(1, 1.2)),
    "empirical": two(aq.Empirical([0.31, 0.5, 0.5, 1.2, 2.47, 0])),
    "repeated uniform": two(aq.Uniform(0.2, 1.8), preemption="repeat-identical"),
    "repeated atom": two(aq.Deterministic(1), preemption="repeat-identical"),
    "front-end of samples": interruptible(aq.Empirical([0.5, 1.2, 2]), "front-end"),
    "tail-end of a lognormal": interruptible(aq.Lognormal(1, 0.8), "tail-end"),
}


def pairs(model):
    """Each exact distribution of the library, with the arguments that name it in the module."""
    solution = model.solve("exact")
    for k, result in enumerate(solution):
        for of in {"wait", "flow"} & set(result.quantities):
            yield getattr(result, of), {"k": k, "of": of}


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_tails(name):
    case = REFERENCE[name]
    model = aq.from_dict(case["model"])
    module, rows = exported(model), [row for row in case["values"] if row["call"] == "sf"]
    assert any(row["of"] == "wait" for row in rows)
    for key in dict.fromkeys((row["class"], row["of"]) for row in rows if row["of"] in ("wait", "flow")):
        times, expected = np.array([(r["at"], r["value"]) for r in rows if (r["class"], r["of"]) == key]).T
        tol = 1e-5 if case["group"] == "hard" else 1e-9
        values, errors = module.sf(times, model.position(key[0]), of=key[1], tol=tol, return_error=True)
        assert (abs(values - expected) <= errors + 1e-9).all()  # the reference is good to 1e-9


SMOOTH_REFERENCE = [name for name, case in REFERENCE.items() if case["group"] != "hard"]


@pytest.mark.parametrize("name", [*SMOOTH_REFERENCE, *SMOOTH])
def test_smooth_models_match_the_library(name):
    model = SMOOTH.get(name) or aq.from_dict(REFERENCE[name]["model"])
    module = exported(model)
    unit = model.classes[0].service.mean if model.classes[0].service else 1.0
    t, s = unit * np.array([0, 0.11, 0.97, 1.9, 7.7, 45]), np.array([1e-3, 1, 0.3 + 2j, 5 - 40j, 1j, 1e4]) / unit
    for distribution, which in pairs(model):
        assert abs(module.lst(s, **which) - distribution.lst(s)).max() <= 1e-12
        assert abs(module.sf(t, **which) - distribution.sf(t)).max() <= 1e-12


@pytest.mark.parametrize("name", [*SMOOTH_REFERENCE, *SMOOTH, *KINKED])
def test_moments_match_the_library(name):
    model = SMOOTH.get(name) or KINKED.get(name) or aq.from_dict(REFERENCE[name]["model"])
    distribution, which = next(pairs(model))
    assert exported(model).moment(2, return_error=True, **which) == distribution.moment(2, return_error=True)


def test_quantiles_and_moments_are_the_closed_forms():
    """In M/M/1, P(W > t) = ρ·exp(−(1 − ρ)t)."""
    module = exported(aq.Model("fcfs", [Class("a", 0.5, ONE), Class("b", 0.3, ONE)]))
    assert module.cdf([0, 5]) == pytest.approx(np.tile([0.2, 1 - 0.8 / math.e], (2, 1)), abs=1e-11)
    assert module.ppf([0.1, 0.9], 1) == pytest.approx([0, 5 * math.log(8)], abs=1e-9)
    assert (module.mean(0), module.mean(1, of="flow"), module.moment(3, 0)) == pytest.approx((4, 5, 600), rel=1e-13)
    means, errors = module.mean(arrival_rates=[0.25, 0.25], return_error=True)
    assert means.shape == errors.shape == (2,)
    assert (abs(means - 1) <= errors).all()
    assert exported(SMOOTH["lomax"]).moment(2, 0) == math.inf


FRONTIER = json.loads((ROOT / "tests/data/reference-nested.json").read_text())


@pytest.mark.parametrize("case", FRONTIER[::4], ids=lambda case: case["name"])
def test_nested_priorities_give_the_reference_tails(case):
    module = exported(model := aq.from_dict(case["model"]))
    rows = [row for row in case["values"] if (row["call"], row["class"]) == ("sf", model.classes[-1].name)]
    rows = [row for row in rows if row["of"] == "wait"]
    assert module.sf([row["at"] for row in rows], -1) == pytest.approx([row["value"] for row in rows], abs=1e-8)
    assert rows


@pytest.mark.parametrize(
    "keys", [{}, {"servers": 1.5}, {"patience": aq.Exponential(2)}], ids=["plain", "unequal", "patience"]
)
def test_curved_priorities_take_other_rates(keys):
    def model(rate):
        own = {key: value for key, value in keys.items() if key == "patience"}
        classes = [Class("a", rate, ONE, priority="2*log(1 + w/2)", **own), Class("b", 0.3, ONE, priority="w", **own)]
        return aq.Model("custom", classes, servers=keys.get("servers", 1))

    module, wait = exported(model(0.2)), model(0.4).solve("exact")[0].wait
    assert module.sf([0.5, 3], 0, arrival_rates=[0.4, 0.3]) == pytest.approx(wait.sf([0.5, 3]), abs=1e-12)
    assert module.mean(0, arrival_rates=[0.4, 0.3]) == pytest.approx(wait.mean(), rel=1e-12)
    with pytest.raises(ValueError, match="needs 2 value"):
        module.sf(1, arrival_rates=[0.1] * 3)


def test_more_due_dates_than_the_model_had():
    """Work is conserved, so the waits weighted by the loads are those of FCFS: ρ·Σ λ·E X²/(2(1 − ρ))."""
    means = exported(SMOOTH["three classes, two dues"]).mean(dues=(0, 1, 2))
    assert means[0] < means[1] < means[2]
    assert 0.2 * means.sum() == pytest.approx(0.6 * 0.2 * (2 + 1.5 + 4 / 3) / 0.8, abs=1e-8)


@pytest.mark.parametrize("name", KINKED)
def test_kinked_models_match_within_the_reported_errors(name):
    module, t, s = exported(KINKED[name]), np.array([0, 0.37, 1.43, 3.9]), np.array([1e-3, 1, 0.3 + 2j, 5 - 40j, 1e4])
    for distribution, which in pairs(KINKED[name]):
        assert abs(module.lst(s, **which) - distribution.lst(s)).max() <= 1e-12
        values, errors = module.sf(t, tol=1e-5, return_error=True, **which)
        expected, slack = distribution.sf(t, tol=1e-7, return_error=True)
        assert (abs(values - expected) <= errors + slack).all()


def test_other_parameters_give_the_closed_form():
    """Equal rates make the queue FCFS, and with c servers P(W > t) = C·exp(−(cμ − λ)t)."""
    module, t = exported(two(ONE)), np.array([0, 0.5, 3, 20])
    for servers, delayed in ((1, 0.75), (2, 0.75**2 / (2 + 0.75))):
        given = {"arrival_rates": [0.5, 0.75, 0.25], "priority_rates": [3, 3, 3], "servers": servers}
        values, errors = module.sf(t, services=[module.Exponential(0.5)] * 3, return_error=True, **given)
        assert values.shape == (3, 4)
        assert (abs(values - delayed * np.exp(-(2 * servers - 1.5) * t)) <= errors).all()
        assert errors.max() < 1e-10


def test_other_parameters_give_another_published_setting():
    """The bundled model is setting 3 of Fajardo (2015), table 4.5, and these arguments make it setting 1."""
    module = exported(aq.example("ctas"))
    setting = {
        "arrival_rates": [0.001, 0.01, 0.02, 0.4, 0.4],
        "services": [module.Exponential(mean) for mean in (3, 2, 2, 1, 1)],
        "priority_rates": [None, None, None, 1, 0.1],
        "thresholds": [[], [1], [1, 0.9], [1, 1, 0.5], [1, 1, 0.75]],
    }
    shares = 1 - module.sf([0, 1.5, 3, 6, 12], **setting).diagonal()
    assert shares == pytest.approx([0.9970, 0.9885, 0.9815, 0.8873, 0.6590], abs=1e-4)


def test_on_a_kink_and_on_an_atom_it_reaches_its_tolerance():
    """Erlang's formula for the M/D/1 queue, whose tail has a corner at t = 1."""
    module = exported(aq.Model("fcfs", [Class("a", 0.6, aq.Deterministic(1))]))
    value, error = module.sf(1.0, 0, return_error=True)
    assert abs(value - (1 - 0.4 * math.exp(0.6))) <= error < 1e-9
    value, error = module.sf(1.0, 0, of="flow", return_error=True)  # an atom of 0.4
    assert abs(value - 0.6) <= error < 1e-9


def test_a_missed_tolerance_raises_the_modules_own_warning():
    module = exported(two(ONE))
    with pytest.warns(module.AccuracyWarning, match="did not reach the tolerance") as caught:
        module.sf(1.0, 0, tol=1e-20)
    assert caught[0].filename == __file__


def test_ripples_beyond_the_first_sum_are_not_missed():
    """The M/E_400/1 wait, by counting phases: j of them are ahead, and fewer than j end by t."""
    shape, load, t = 400, 0.7, np.array([1.9, 2.95, 4.1])
    ahead = np.zeros(2500)
    ahead[0] = 1 - load
    for j in range(1, len(ahead)):
        ahead[j] = load / shape * ahead[max(0, j - shape) : j].sum()
    expected = [1 - ahead @ poisson.sf(np.arange(len(ahead)) - 1, shape * time) for time in t]
    module = exported(aq.Model("fcfs", [Class("a", load, aq.Gamma(1, shape=shape))]))
    assert module.sf(t, 0) == pytest.approx(expected, abs=1e-9, rel=0)


def test_shapes_and_odd_points():
    module = exported(two(ONE))
    assert isinstance(module.sf(1, 0), float)
    assert module.sf(np.ones((3, 4)), -1).shape == (3, 4)
    assert module.sf([], 0).shape == (0,)
    np.testing.assert_array_equal(module.sf([-1, math.inf, math.nan], 0), [1, 0, math.nan])
    assert module.sf([0, 1e-200, 1e200], 0) == pytest.approx([0.5, 0.5, 0], abs=1e-11)
    assert module.lst(0).tolist() == [1, 1]
    assert isinstance(module.lst(1, 0), float)
    assert isinstance(module.lst(1j, 0), complex)


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (two(ONE), {"arrival_rates": (0.6, 0.4)}, "unstable: its load is 1"),
        (two(ONE), {"arrival_rates": (3, 4), "servers": 5}, "unstable: its load is 1.4"),
        (two(ONE), {"arrival_rates": (0.1, -1)}, "arrival rate must be 0 or more"),
        (two(ONE), {"arrival_rates": (0.1, 0.1, 0.1)}, "services needs 3"),
        (two(ONE), {"priority_rates": (1, math.nan)}, "priority rate must be"),
        (two(ONE), {"services": (1.0, 2.0)}, "own types"),
        (two(ONE), {"servers": 1.5}, "whole number"),
        (two(ONE), {"of": "sojourn"}, '"wait" or "flow"'),
        (two(ONE), {"k": 2}, "no class at position 2"),
        (two(ONE), {"tol": 0}, "tol must be above 0"),
        (two(ERLANG), {"servers": 2}, "one exponential service"),
        (SMOOTH["repeated phases"], {"arrival_rates": (0.45, 0.45)}, "unstable: its load is"),
        (SMOOTH["repeated mixture"], {"arrival_rates": (0.01, 0.9)}, "too long a tail"),
        (SMOOTH["threshold rate"], {"q": 0.1}, "unstable"),
        (SMOOTH["inputs"], {"of": "flow"}, "only a wait"),
        (KINKED["front-end of samples"], {"thresholds": ((), ())}, "needs 1 value"),
    ],
)
def test_bad_parameters_are_refused(model, arguments, message):
    with pytest.raises((ValueError, TypeError, IndexError), match=message):
        exported(model).sf(1.0, **arguments)


def test_the_left_half_plane_is_refused():
    with pytest.raises(ValueError, match="real part"):
        exported(two(ONE)).lst(-0.1)


def test_no_text_of_the_model_reaches_the_source():
    named = aq.Model("fcfs", [Class('zebra"""\nprint(1)', 0.5, ONE)], time_unit="giraffes")
    assert aq.generate(named) == aq.generate(aq.Model("fcfs", [Class("a", 0.5, ONE)]))


@pytest.mark.parametrize("name", ["weibull", "repeated phases", "three classes, two dues", "inputs"])
def test_the_source_is_tidy(name):
    source = aq.generate(SMOOTH[name])
    assert max(map(len, source.split("\n"))) <= 120
    lint = [sys.executable, "-m", "ruff", "check", "--isolated", "--select", "F,E9", "-"]
    found = subprocess.run(lint, input=source.encode(), capture_output=True)
    assert found.returncode == 0, found.stdout.decode()
    defined = [node.name for node in ast.parse(source).body if isinstance(node, ast.FunctionDef | ast.ClassDef)]
    assert ("Weibull" in defined) == (name == "weibull")  # it holds only what the model needs


ALONE = """
import sys

class Refuse:
    def find_spec(self, name, path=None, target=None):
        if name.partition(".")[0] in ("accumq", "sympy", "scipy", "mpmath", "pandas"):
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, Refuse())
import waits
print(waits.sf([0, 1, 5, 20]).tolist())
"""


def test_it_shares_the_machine_code_of_the_library(monkeypatch):
    model = two(ERLANG, preemption="resume")
    expected = [result.wait.sf(2.0) for result in model.solve()]
    module = exported.__wrapped__(model)
    monkeypatch.setattr(module, "announce_compiling", lambda: pytest.fail("the module compiles a kernel again"))
    assert module.sf(2.0).tolist() == expected


def test_it_runs_without_the_library(cli, tmp_path):
    model = two(aq.Lognormal(1, 0.8))
    model.save(tmp_path / "model.toml")
    assert cli("generate", tmp_path / "model.toml", "-o", tmp_path / "waits.py").code == 0
    run = subprocess.run([sys.executable, "-W", "error", "-c", ALONE], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    expected = [result.wait.sf([0, 1, 5, 20]) for result in model.solve()]
    assert abs(np.array(json.loads(run.stdout)) - expected).max() <= 1e-12
    assert cli("generate", tmp_path / "model.toml").out == (tmp_path / "waits.py").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (aq.Model("local-time", driver=aq.BrownianDriver(0.5, 1)), "local-time discipline cannot be exported"),
        (two(ERLANG, servers=2), "no formula to export, because several servers"),
        (with_priorities("w", "w**2"), "no formula to export, because the priority functions are not nested"),
        (two(aq.Exponential(4)), "unstable"),
    ],
)
def test_what_cannot_be_exported_is_refused(cli, tmp_path, model, message):
    model.save(tmp_path / "model.toml")
    (tmp_path / "waits.py").write_text("kept")
    outcome = cli("generate", tmp_path / "model.toml", "-o", tmp_path / "waits.py")
    assert (outcome.code, message in outcome.err) == (2, True)
    assert (tmp_path / "waits.py").read_text() == "kept"


def test_the_model_file_is_never_overwritten(cli, tmp_path):
    two(ONE).save(path := tmp_path / "model.toml")
    assert cli("generate", path, "-o", path).code == 2
    assert aq.load(path) == two(ONE)
