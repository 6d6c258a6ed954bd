"""The numbers in a custom transform or exponent are parameters of one kernel, and stay exact."""

import math
import sys
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from closed_forms import queue, takacs_moments
from hypothesis import given
from hypothesis import strategies as st

import accumq as aq
from accumq.kernels import jit
from accumq.model.expressions import as_float
from accumq.model.forms import split_analytic


def wait_with(transform, rate=0.25):
    return queue((rate, aq.CustomService(transform)), discipline="fcfs").solve()[0].wait


def loaded():
    return set(jit._machine_code), {name for name in sys.modules if name.startswith("accumq_")}


def test_a_new_number_compiles_nothing():
    first = wait_with("(1 + s/2)**-2")
    first.sf(1), first.mean()
    before = loaded()
    for rate, shape in [(1, 2), (3, 3), (2.5, 0.7), (300, 400)]:
        wait, s = wait_with(f"(1 + s/{rate})**-{shape}"), np.array([0.3, 2 + 5j])
        moments = [math.prod((shape + i) / rate for i in range(n)) for n in (1, 2, 3)]
        assert [wait.moment(1), wait.moment(2)] == pytest.approx(takacs_moments(0.25, moments)[-2:], rel=1e-13)
        expected = (1 - moments[0] / 4) * s / (s - (1 - (1 + s / rate) ** -shape) / 4)  # Pollaczek and Khinchine
        assert wait.lst(s) == pytest.approx(expected, rel=1e-12)
    assert loaded() == before


def test_a_new_number_in_an_exponent_has_the_same_form():
    forms = {
        split_analytic(f"{drift}*s + {scale}*s**{index}")[0] for drift, scale, index in [(1, 1, 1.5), (-2, 0.3, 1.9)]
    }
    assert len(forms) == 1


def test_decimals_stay_exact():
    with mpmath.workdps(50):
        mean = mpmath.mpf(3) / 10
        expected = mean / 4 * mpmath.exp(-(1 / mean - mpmath.mpf(1) / 4))  # M/M/1
        assert abs(wait_with("1/(1 + 0.3*s)").sf(1, digits=35) / expected - 1) < 1e-33
    formula = aq.derive("fcfs", services=[aq.CustomService("1/(1 + 0.3*s)")])[0].wait.formula(1)
    assert sp.sympify(formula.sympy_text()).subs("lambda_1", 1) == sp.Rational(9, 70)


@pytest.mark.parametrize(
    "transform", ["(1 + s/9)/((s/9 + 1)*(1 + s/20))", "1/(1 + s/20) + 0/(1 + s)", "-2/(-2 - s/10)"]
)
def test_a_pole_that_cancels_does_not_set_the_decay_rate(transform):
    assert wait_with(transform).decay_rate == pytest.approx(20 - 0.25)


def test_weights_that_add_up_to_one_leave_no_constant():
    _, numbers = split_analytic("1 - 0.3*(1 - s) - 0.7*(1 - s**1.5)")
    assert numbers == (Fraction(3, 10), Fraction(7, 10), Fraction(3, 2))


def test_a_power_of_a_delay():
    """Its base underflows to 0 far out, and its kinks need the power to be seen as whole."""
    times = [0.5, 1, 1.01, 2, 7]
    power, plain = wait_with("(exp(-s/2)/(1 + s/2))**2"), wait_with("exp(-s)/(1 + s + s**2/4)")
    assert power.sf(times) == pytest.approx(plain.sf(times), abs=1e-9)


def _combined(parts):
    pairs = st.builds("({}) {} ({})".format, parts, st.sampled_from("+-*/"), parts)
    powers = st.builds("({})**{}".format, parts, st.sampled_from(["2", "-1", "-3", "0.5", "1.5", "0", "s", "pi"]))
    return pairs | powers | st.builds("{}({})".format, st.sampled_from(["exp", "log", "sqrt", "expm1", "log1p"]), parts)


@given(st.lists(st.recursive(st.sampled_from(["s", "(1 + s)", "2", "0.3", "e"]), _combined, max_leaves=6), min_size=8))
def test_a_form_with_its_numbers_is_the_formula(texts):
    for text in texts:
        if abs(expected := as_float(text, {"s": 0.37})) < 1e6:
            form, numbers = split_analytic(text)
            values = {f"c{i}": float(number) for i, number in enumerate(numbers)} | {"s": 0.37, "positive": float}
            assert as_float(form, values) == pytest.approx(expected, rel=1e-9, abs=1e-9), text
