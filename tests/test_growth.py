"""Transforms whose factors overflow, though their product does not."""

import math

import pytest
from closed_forms import erlang_md1_tail, queue

import accumq as aq
from accumq.model.expressions import as_float
from accumq.model.growth import without_growth


@pytest.mark.parametrize(
    ("text", "far_out"),
    [
        ("(exp(s) + 1)*exp(-s)/(2*(1 + s))", 1 / 2002),
        ("(exp(2*s) - 1)/(2*s*exp(2*s))", 1 / 2000),
        ("expm1(s)/exp(s)/s", 1 / 1000),
        ("((3**s + 1)/(2*3**s))**2", 1 / 4),
        ("sqrt(e**(2*s) + 3)/(2*e**s)", 1 / 2),
        ("exp((1 + exp(s))/(2*exp(s)) - 1)", math.exp(-0.5)),
        ("log(1 + exp(s)) + log1p(exp(2*s)) - 2*log(2)", 3000 - math.log(4)),
    ],
)
def test_the_same_function_without_overflow(text, far_out):
    tamed = without_growth(text)
    assert as_float(tamed, {"s": 0.7}) == pytest.approx(as_float(text, {"s": 0.7}), rel=1e-14)
    assert math.isnan(as_float(text, {"s": 1000}))
    assert as_float(tamed, {"s": 1000}) == pytest.approx(far_out, rel=1e-14)


def test_other_formulas_stay_as_written():
    assert without_growth(text := "-expm1(-s) / s * exp(1 / (1 + s) - 1)") == text


def test_a_factored_transform_gives_the_values_of_the_expanded_one():
    wait = queue((0.3, aq.CustomService("(exp(s)+1)*exp(-s)/(2*(1+s))")), discipline="fcfs").solve()[0].wait
    assert wait.sf([0.5, 1, 3]) == pytest.approx([0.37071997, 0.29487933, 0.10726642], abs=1e-8)


def test_a_factored_delay_is_solved_on_its_kinks_without_a_warning():
    wait = queue((0.6, aq.CustomService("(e**s + 1)/(e**(2*s) + e**s)")), discipline="fcfs").solve()[0].wait
    assert wait.sf([0.5, 1, 3]) == pytest.approx([erlang_md1_tail(0.6, t) for t in (0.5, 1, 3)], abs=1e-9)
