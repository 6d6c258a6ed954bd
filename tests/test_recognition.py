"""Which priority functions are recognized, which are not, and that each claim is true."""

import math
import signal
import subprocess
import sys

import numpy as np
import pytest

import accumq as aq
from accumq.codegen import cache
from accumq.derivations.recognition import recognize
from accumq.disciplines import findings
from accumq.disciplines.equivalence import equivalent_model
from accumq.model.expressions import REAL, as_float, checked

R = 1.7234567891234
#: The formulas, then the rates and the delays.
ACCUMULATING = [
    ("4*w**2; w**2", [1, 0.5], 0),
    (f"2.37*w**{R}; 12*w**{R}", [(2.37 / 12) ** (1 / R), 1], 0),
    ("sqrt(w); sqrt(4*w); 3*w**0.5", [1 / 9, 4 / 9, 1], 0),
    ("exp(0.1234567890123456*w); exp(w)**2", [0.1234567890123456 / 2, 1], 0),
    ("2**w; 3**w; exp(w)", [math.log(2, 3), 1, 1 / math.log(3)], 0),
    ("log(1 + 2*w); log1p(w/3); log(2 + 2*w) - log(2)", [1, 1 / 6, 1 / 2], 0),
    ("log(w) + 1; log(5*w)", [math.e / 5, 1], 0),
    ("tanh(w); tanh(3*w)", [1 / 3, 1], 0),
    ("1 - exp(-w); -expm1(-2*w)", [0.5, 1], 0),
    ("-1/w; -2/w", [1, 0.5], 0),
    ("w/(1 + w); w/(2 + w); 1 - 1/(1 + 4*w)", [1 / 4, 1 / 8, 1], 0),
    ("w**2 + w**4; 2*w**2 + 4*w**4", [0.5**0.5, 1], 0),
    ("w*exp(w); 2*w*exp(2*w)", [0.5, 1], 0),
    ("max(w, 3*w - 10); 2*w if w < 2.5 else 6*w - 10", [0.5, 1], 0),
    ("w; w/2; w; -3", [1, 0.5, 1, 0], 0),
    ("exp(w); exp(2*w); 1", [0.5, 1, 0], 0),
    ("2*w + 3; w", [1, 0.5], [0, 3]),
    ("w + 1; 0.5*max(0, w - 2)", [1, 0.5], [0, 4]),
    ("w; 0 if w < 2 else (w - 2)/2", [1, 0.5], [0, 2]),
    ("w**2; (abs(w - 2) + w - 2)**2/16", [1, 0.5], [0, 2]),
    ("(w - 2)*heaviside(w - 2); 3*w", [1 / 3, 1], [2, 0]),
    ("w + 4; 2*w", [0.5, 1], [0, 2]),
    ("max(0, w - 1); max(0, w - 2)", [1, 1], [1, 2]),
]
DUE_DATES = [
    ("w + 3; w; w - 2", [0, 3, 5]),
    ("(w - 3)**3; w**3", [3, 0]),
    ("(w + 1)**2; w**2; w**2 + 6*w + 9", [2, 3, 0]),
    ("3*exp(w); exp(w); exp(w + 0.5)", [0, math.log(3), math.log(3) - 0.5]),
    ("log(w + 1); log(w + 4)", [3, 0]),
    ("1/(1 + exp(3 - w)); 1/(1 + exp(1 - w))", [2, 0]),
    ("w; max(0, w - 2)", [0, 2]),
]
NOT_EQUIVALENT = [
    "min(w, 60) + 20; min(w, 60)",
    "min(2*w, 1e30); min(w, 1e30)",  # the cap makes ties, however far away it is
    "floor(w); floor(2*w)",
    "w**2; w",
    "w**2; 3*w**2.0000000001",
    "w**2 + 1; w**2",
    "2*log(1 + w); log(1 + w)",  # the same slopes as log(1 + 2w) near 0 only
    "2*expm1(w); expm1(w)",
    "w + 1e-70*w**2; 2*w + 1e-70*w**2",
    "(w - 3)**2; (w - 1)**2",  # a shift, but of a function that falls first
    "-w; -2*w",
    "-w",
    "exp(-w); exp(-2*w)",
    "w*exp(-w/1e9); 2*w*exp(-2*w/1e9)",
    "w - heaviside(w - 1e6); 2*w - heaviside(2*w - 1e6)",
    "-1/(w - 5); -1/(2*w - 5)",  # rises everywhere, but for a pole
    "atan(1/(5 - w)); atan(1/(5 - 2*w))",
    "sqrt(w - 3); sqrt(w - 2)",
    "w; 5",
    "max(w, 3); w",
    "w; 0 if w < 2 else w",
    "max(0, w - 1) + 1; max(0, w - 2)",
    "3*w + 2; 2*w + 1; w",
    "w; -1; -2",
]


def formulas(line):
    return [checked(text, "priority", ["w"], REAL) for text in line.split(";")]


def custom(line, **keys):
    texts = formulas(line)
    classes = [
        {"name": name, "arrival_rate": 0.7 / len(texts), "service": aq.Exponential(1), "priority": text}
        for name, text in zip("abcdef", texts, strict=False)
    ]
    return aq.from_dict({"discipline": "custom", "classes": classes} | keys)


def assert_same_order(line, level):
    """Of random pairs of customers, the formulas and `level(class, wait)` put the same one first."""
    texts, rng = formulas(line), np.random.default_rng(1)
    for _ in range(150):
        pair = list(zip(rng.integers(len(texts), size=2), rng.uniform(0, 5, 2), strict=True))
        theirs = [(as_float(texts[k], {"w": wait}), wait) for k, wait in pair]
        ours = [(level(k, wait), wait) for k, wait in pair]
        assert (theirs[0] > theirs[1]) == (ours[0] > ours[1])


@pytest.mark.parametrize(("line", "rates", "delays"), ACCUMULATING)
def test_accumulating(line, rates, delays):
    delays = delays or [0] * len(rates)
    expected = {"rates": pytest.approx(rates, rel=1e-14), "delays": pytest.approx(delays, rel=1e-14)}
    assert recognize(formulas(line)) == {"discipline": "accumulating"} | expected
    assert_same_order(line, lambda k, wait: rates[k] * max(0, wait - delays[k]))


@pytest.mark.parametrize(("line", "dues"), DUE_DATES)
def test_due_dates(line, dues):
    assert recognize(formulas(line)) == {"discipline": "due-date", "dues": pytest.approx(dues, rel=1e-14)}
    assert_same_order(line, lambda k, wait: wait - dues[k])


@pytest.mark.parametrize("line", ["w**3", "5; 10/2", "min(w, 60); 60 if w > 60 else w", "(w + 1)**2; w*w + 2*w + 1"])
def test_one_function_that_never_falls_is_first_come_first_served(line):
    assert recognize(formulas(line)) == {"discipline": "fcfs"}


def test_constants():
    finding = recognize(formulas("3; -1; pi; log(8)/log(2); (w + 1)**2 - w*(w + 2)"))
    assert finding == {"discipline": "static", "levels": [2, 0, 3, 2, 1]}


@pytest.mark.parametrize("line", NOT_EQUIVALENT)
def test_no_claim(line):
    assert recognize(formulas(line)) is None


def test_the_equivalent_model_keeps_everything_else():
    model = custom("1; 3; 2", preemption="repeat-different", servers=2, time_unit="h")
    model = model.replace_class("a", target={"within": 1, "fraction": 0.5}, restart_probability=0.25)
    equivalent, sentence = equivalent_model(model)
    plain = [model.classes[position].replace(priority=None) for position in (1, 2, 0)]
    assert equivalent == model.replace(discipline="static", classes=plain)
    assert "static priority ('b' before 'c' before 'a')" in sentence


@pytest.mark.parametrize(
    ("line", "preemption", "discipline"),
    [
        ("4*w**2; w**2", "repeat-identical", "accumulating"),
        ("2*w + 3; w", "resume", "accumulating"),
        ("exp(w); 3*exp(w)", "none", "due-date"),
        ("min(w, 1); min(w, 1)", "repeat-different", "fcfs"),
        ("1; 2; 1", "repeat-different", "accumulating"),
        ("2; 3; 1; 2", "none", "mixed"),
        ("1; 3; 1; 2", "resume", "mixed"),
    ],
)
def test_the_equivalent_model_has_the_same_waits(line, preemption, discipline):
    model = custom(line, preemption=preemption)
    equivalent, _ = equivalent_model(model)
    assert equivalent.discipline == discipline
    written, recognized = model.simulate(400_000, seed=1), equivalent.simulate(400_000, seed=2)
    for result in written:
        for figure in (lambda d: d.mean(return_error=True), lambda d: d.sf(0, return_error=True)):
            (first, error), (second, other_error) = figure(result.wait), figure(recognized[result.name].wait)
            assert abs(first - second) < 2 * math.hypot(error, other_error)


def test_ties_that_no_model_can_state_are_simulated():
    assert equivalent_model(custom("2; 3; 1; 2", preemption="resume")) is None


@pytest.fixture
def cold_cache(monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)


@pytest.mark.parametrize("has_timer", [True, False])
def test_the_proofs_have_a_time_limit(monkeypatch, cold_cache, has_timer):
    monkeypatch.setattr(findings, "_TIME_LIMIT", 1.0)
    if not has_timer:  # as on Windows
        monkeypatch.delattr(signal, "setitimer", raising=False)
    nested = "w"
    for depth in range(12):
        nested = f"(w + {depth} + {nested})**2"  # a polynomial of degree 4096
    model = custom(f"{nested} + {int(has_timer)}; {nested.replace('w', '(2*w)')}".replace(" + 0;", ";"))
    assert equivalent_model(model) is None
    monkeypatch.setattr(subprocess, "run", None)  # that the time ran out is remembered
    assert equivalent_model(model) is None


def test_a_failed_search_is_not_remembered(monkeypatch, tmp_path, cold_cache):
    model = custom("w**2; 17*w**2")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "executable", str(tmp_path / "no-python"))
        assert equivalent_model(model) is None
    assert equivalent_model(model) is not None


def test_a_warm_run_needs_no_sympy_and_no_second_process():
    program = """
import signal
import subprocess, sys, accumq
from accumq.disciplines.equivalence import equivalent_model
if sys.argv[1] == "warm":
    subprocess.run = None
assert equivalent_model(accumq.example("power-law"))
assert equivalent_model(model := accumq.example("capped-age")) is None
model.simulate(200_000)
print("sympy" in sys.modules)
"""
    outputs = [subprocess.check_output([sys.executable, "-c", program, run], text=True) for run in ("cold", "warm")]
    assert outputs[1] == "False\n"
