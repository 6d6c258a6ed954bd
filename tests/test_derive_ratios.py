"""The arithmetic that proofs rest on, against SymPy's own fraction field."""

import operator
import time
from fractions import Fraction

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from accumq.symbolic.deadline import TooLong, until
from accumq.symbolic.field import Formulas

NAMES = sp.symbols("a b c")
TREES = st.recursive(
    st.sampled_from([0, 1, 2, Fraction(1), Fraction(-3, 2)]),
    lambda tree: st.tuples(st.sampled_from([operator.add, operator.sub, operator.mul, operator.truediv]), tree, tree),
    max_leaves=16,
)


def evaluated(tree, symbols, number):
    if isinstance(tree, tuple):
        return tree[0](*(evaluated(part, symbols, number) for part in tree[1:]))
    return number(tree) if isinstance(tree, Fraction) else symbols[tree]


@settings(max_examples=150)
@given(TREES, TREES)
def test_it_agrees_with_a_fraction_field(first, second):
    field, other = Formulas(), sp.QQ.frac_field(*NAMES)
    own = [field.symbol(name) for name in NAMES]
    tree = (operator.truediv, (operator.mul, first, (operator.add, second, 0)), (operator.add, second, 0))
    try:
        expected = evaluated(tree, other.gens, lambda x: other.from_sympy(sp.Rational(x)))
    except ZeroDivisionError:
        with pytest.raises(ZeroDivisionError):
            evaluated(tree, own, Fraction)
        return
    value = evaluated(tree, own, Fraction)
    assert not other.from_sympy(field.expression(value)) - expected
    assert not value - evaluated(first, own, Fraction)
    assert bool(value) == bool(expected)


def test_long_products_cancel_while_the_ring_grows():
    field = Formulas()
    xs = [field.symbol(x) for x in sp.symbols("x:3")]
    factor = 1 - sum(xs)
    xs += [field.symbol(y) for y in sp.symbols("y:12")]
    product = (sum(xs) + 2) * (sum(xs) - xs[0] * xs[5]) * factor * factor + xs[0] - xs[0]
    assert product / factor**2 == (sum(xs) + 2) * (sum(xs) - xs[0] * xs[5])
    assert min((product / factor**2).powers.values(), default=0) >= 0
    assert min(((product + 1) / factor).powers.values()) == -1


def test_degrees_past_a_byte():
    field = Formulas()
    x, y = map(field.symbol, sp.symbols("x y"))
    big = (x**200 + y + x + 1) * (x**100 - y + x + 2)
    assert big / (x**100 - y + x + 2) == x**200 + y + x + 1


def test_a_deadline_stops_a_product_before_it_starts():
    field = Formulas()
    total = sum(map(field.symbol, sp.symbols("x:8")))
    with until(time.monotonic() + 0.05), pytest.raises(TooLong):
        total**60 + 1


def test_factors_with_long_coefficients():
    field = Formulas()
    x, y = map(field.symbol, sp.symbols("x y"))
    first, second = 2**70 * x + y, (2**70 + 1) * x - 3 * y + 5
    inverse = 1 / (first * second)
    assert sorted(inverse.powers.values()) == [-1, -1]
    assert inverse * first * second == 1


def test_a_division_that_fails_builds_no_vast_quotient():
    field = Formulas()
    x, *others = map(field.symbol, sp.symbols("x:9"))
    start = time.process_time()
    ratio = (x**26 + sum(others) + 2) / (x - sum(others) - 1)
    assert time.process_time() - start < 1
    assert list(ratio.powers.values()) == [-1]


def test_equal_values_hash_alike_after_the_ring_grows():
    field = Formulas()
    x, y = map(field.symbol, sp.symbols("x y"))
    early = x * x - y * y
    for symbol in sp.symbols("z:20"):
        field.symbol(symbol)
    assert {early: "found"}[((x + y) * (x - y)).factored()] == "found"


def test_flint_integers_stay_inside_polynomials():
    field = Formulas()
    x, y = map(field.symbol, sp.symbols("x y"))
    value = (6 * x**3 + 4 * x * x * y) / (x * x + 2 * x * y + y * y)
    assert {type(n) for n in (*value.powers.values(), *value.scale.as_integer_ratio())} == {int}


def test_a_deadline_counts_the_length_of_coefficients():
    field = Formulas()
    x, y = map(field.symbol, sp.symbols("x y"))
    first, second = (sum((10**30_000 + n) * symbol**n for n in range(200)) for symbol in (x, y))
    with until(time.monotonic() + 0.5), pytest.raises(TooLong):
        first * second


def test_a_deadline_counts_the_degree_of_what_is_divided():
    field = Formulas()
    x, y = map(field.symbol, sp.symbols("x y"))
    high = (x**100_000 + y**50_000 + 1) ** 6 + 1
    with until(time.monotonic() + 0.5), pytest.raises(TooLong):
        high / (x + y + 3)
