"""Formulas from files: what is read, what is refused, and that nothing is ever run."""

import math
import re
from fractions import Fraction

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import accumq as aq
from accumq.model.expressions import MAX_DEPTH, MAX_LENGTH, REAL, as_float, checked, interpret, near_zero


def priority(source):
    return checked(source, "priority", ["w"], REAL)


@pytest.mark.parametrize(
    ("source", "at_two"),
    [
        ("3*w**2", 12),
        ("3 * W ^ 2", 12),
        ("3×w² − 1", 11),
        ("  Min(w,\r\n 60) + 20 ", 22),
        ("-w^2", -4),
        ("2**-w", 0.25),
        ("ln(e*w) + ceil(w/3) + arctan(0)", 2 + math.log(2)),
        ("1 if 1 < w <= 2 else 0", 1),
        ("1 if w < 1 or w > 3 else 5 if w >= 2 and w < 4 else 0", 5),
        ("heaviside(w - 2)", 0.5),
        (7, 7),
        (-0.5, -0.5),
    ],
)
def test_formulas_as_people_type_them(source, at_two):
    assert as_float(priority(source), {"w": 2.0}) == pytest.approx(at_two)


def test_sympy_expressions():
    w = sp.Symbol("w", positive=True)
    for expression in (
        sp.Min(w, 60) + sp.Rational(1, 3),
        sp.Piecewise((w, w < 1), (sp.E * sp.sqrt(w), (w < 3) & (w > 2)), (sp.Abs(w - 5), True)),
        sp.exp(w / 4) * sp.Heaviside(w - 1) + sp.floor(w) + sp.atan(w) / sp.pi + sp.log(w, 2),
    ):
        for point in (0.5, 1.5, 2.5, 7):
            assert as_float(priority(expression), {"w": point}) == pytest.approx(float(expression.subs(w, point)))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("open('x', 'w')", "unknown function 'open'"),
        ("__import__('os')", "unknown function"),
        ("w.__class__", "only numbers"),
        ("w.conjugate()", "only numbers"),
        ("(lambda: 1)()", "only numbers"),
        ("[w][0]", "only numbers"),
        ("(x := 1)", "only numbers"),
        ("f'{w}'", "only numbers"),
        ("'a' * 9", "only numbers"),
        ("min(*w, 1)", "only numbers"),
        ("exp(x=w)", "only numbers"),
        ("1 << 10**9", "only numbers"),
        ("2j * w", "only numbers"),
        ("w < 3", "only numbers"),
        ("1 if w else 0", "a condition must compare"),
        ("9**9**9**9", "too large"),
        ("w**101", "too large"),
        ("((w**100)**100)**100", "too large"),
        ("(w-w+9)**(w-w+9)**(w-w+9)**(w-w+9)", "too large"),
        ("9**(9 if 1 < 2 else 8)**(9 if 1 < 2 else 8)", "too large"),
        ("exp(exp(exp(9)))", "too large"),
        ("1e999", "too large"),
        ("9" * 400, "too large"),
        (10**5000, "too large"),
        ("(-1)**0.5", "not a real number"),
        ("log(0)", "not a real number"),
        ("w / (1 - 1)", "divides by zero"),
        ("(" * 1500 + "w" + ")" * 1500, f"nested more than {MAX_DEPTH}"),
        ("-" * 3500 + "w", f"nested more than {MAX_DEPTH}"),
        ("exp(" * 100 + "w" + ")" * 100, f"nested more than {MAX_DEPTH}"),
        ("w**" * 1200 + "w", f"nested more than {MAX_DEPTH}"),
        ("w+" * 1900 + "w", f"nested more than {MAX_DEPTH}"),
        ("(" * 10**6, f"the limit is {MAX_LENGTH:,}"),
        ("w # then\n + 1", "holds a #"),
        ("3w", "write 3*w"),
        ("w; w", "not a formula"),
        ("w\0", "not a formula"),
        ("", "not a formula"),
        ("t", "the variable is w"),
        ("min(w)", "min takes 2 to 20"),
        ("Piecewise((w, w < 1))", "the last condition must be True"),
        (True, "must be a formula"),
        (["w"], "must be a formula"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else type(value).__name__,
)
def test_refusals(source, message):
    with pytest.raises(aq.ModelError, match=r"^priority") as refusal:
        priority(source)
    assert message in str(refusal.value)
    assert len(str(refusal.value)) < 300


def test_a_file_runs_nothing(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = cli("example", "power-law").out.replace("4 * w**2", "open('x', 'w')")
    (tmp_path / "model.toml").write_text(text)
    code, out, err = cli("solve", "model.toml")
    assert (code, out) == (2, "")
    assert "class 'less urgent': priority" in err
    assert not (tmp_path / "x").exists()


@pytest.mark.parametrize("transform", ["exp(exp(exp(exp(s + 9))))", "(s+9)**(s+9)**(s+9)**(s+9)", "exp(exp(1/s))"])
def test_towers_in_a_transform_are_refused(transform):
    with pytest.raises(aq.ModelError, match=r"too large|not a real number"):
        aq.CustomService(transform)


def test_a_transform_has_no_conditions():
    for text in ("min(s, 1)", "1 if s < 1 else 0"):
        with pytest.raises(aq.ModelError):
            checked(text, "transform", ["s"])


def test_near_zero():
    assert near_zero("(1 - exp(-3*s)) / (3*s)", "transform") == pytest.approx((1, -1.5))
    assert near_zero("exp(-sqrt(s))", "transform") == (1, -math.inf)


def test_decimals_are_read_as_typed():
    assert interpret("0.1 * w + 1e-3", {"w": 3}, Fraction) == Fraction(301, 1000)


def test_the_canonical_text_can_be_read_again():
    text = priority("+".join(["max(" + ",".join(["2*w"] * 20) + ")"] * 45))
    assert len(text) > MAX_LENGTH
    assert priority(text) == text


TOKENS = re.findall(r"\S+", "w 1 9 0.5 + - * / ** ( ) ( ) , < if else and . [ ] ' exp( min( log( lambda :")


@given(st.lists(st.lists(st.sampled_from(TOKENS), max_size=7).map(" ".join), min_size=40, max_size=40))
def test_any_text_is_read_or_refused(texts):
    for text in texts:
        try:
            canonical = priority(text)
        except aq.ModelError:
            continue
        assert priority(canonical) == canonical
