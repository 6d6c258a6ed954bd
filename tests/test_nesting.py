"""Which priority functions are nested, and what is said of those that are not."""

import subprocess
import sys
from itertools import permutations

import numpy as np
import pytest
from discipline_checks import EXPONENTIAL, queue
from hypothesis import given
from hypothesis import strategies as st

import accumq as aq
from accumq.derivations.nesting import nesting_finding
from accumq.frontier.catching_up import CatchUp
from accumq.model.expressions import as_floats
from accumq.simulation.formulas import compile_priority

#: Each from the highest class down.
NESTED = [
    "min(w, 12) + 4; min(w, 12)",
    "2 * min(w, 5); min(w, 8)",
    "2 * w + 1; w; 4 * log(1 + w / 6)",
    "sqrt(w) + 1; sqrt(w)",
    "3 * (1 - exp(-w)); 2 * (1 - exp(-w / 3))",
    "w + w**2 / 10; w / 2 + w**2 / 40",
    "w + log(1 + w); w",
    "w + 5 * heaviside(w - 3); w",
    "w + 1; w; min(w, 3); 0",
]


def drawn_level(upper, lower, ages):
    """h by its definition, on a fine grid."""
    shares = np.linspace(0, 1, 20_001)
    return [max(age * shares[as_floats(upper, age * shares) <= as_floats(lower, age)], default=0) for age in ages]


@pytest.mark.parametrize("formulas", NESTED)
def test_the_order_and_h_are_found_however_the_classes_are_listed(formulas):
    formulas, ages = formulas.split("; "), np.array([0.3, 1.1, 2.9, 4.7, 9.1, 14.3])
    for listed in list(permutations(formulas))[::-1][:3]:
        levels, links = nesting_finding(list(listed))["nested"]
        assert [listed[position] for (position,) in levels] == formulas
    h = CatchUp(links[-1][0], *map(compile_priority, (formulas[0], formulas[-1])))
    np.testing.assert_allclose(h(ages), drawn_level(formulas[0], formulas[-1], ages), rtol=0, atol=1e-3)


@pytest.mark.parametrize(
    ("formulas", "behind", "age"),
    [
        ("min(2 * w, 10); min(w, 10)", 1, 10),  # the same cap
        ("w + 3; 2 * w", 1, 1.5),  # lines that cross
        ("2 * max(w - 1, 0); w / 2", 0, 1),
        ("floor(w) + 1; floor(w)", 1, 1),
        ("w**2 + 1; w**2", 1, 1),
        ("w; sqrt(w)", 0, 0.5),  # there sqrt(w) is at the age 1/4, and both slopes are 1
        ("w + 1; w + 5 * heaviside(w - 3)", 1, 3),
    ],
)
def test_a_comeback_is_found(formulas, behind, age):
    assert nesting_finding(formulas.split("; "))["comeback"] == [behind, 1 - behind, pytest.approx(age, rel=1e-2)]


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(1, 3), st.integers(1, 4)), min_size=2, max_size=2))
def test_capped_lines_against_a_search_for_a_comeback(lines):
    formulas, ages = [f"{start} + {rate} * min(w, {cap})" for start, rate, cap in lines], np.arange(1, 600) / 64

    def has_comeback(earlier, later):
        ahead = np.array([as_floats(later, ages) > as_floats(earlier, ages + gap) for gap in ages[:300:3]])
        return (np.logical_or.accumulate(ahead, axis=1) & ~ahead).any()

    assert ("nested" in nesting_finding(formulas)) != (has_comeback(*formulas) or has_comeback(*formulas[::-1]))


@pytest.mark.parametrize(
    ("formulas", "keys", "message"),
    [
        ("min(2*w, 10); min(w, 10)", {}, "'class 2' who has been overtaken by one of class 'class 1' .* waiting 10;"),
        ("w; w * exp(-w)", {}, "that of class 'class 2' falls after waiting 1;"),
        ("min(w, 12) + 4; min(w, 12)", {"preemption": "repeat-different"}, "restarts"),
        ("min(w, 12) + 4; min(w, 12)", {"preemption": "resume", "servers": 2}, "preemption with several servers"),
    ],
)
def test_the_rest_is_simulated_with_the_reason(formulas, keys, message):
    model = queue("custom", *((0.2, EXPONENTIAL, {"priority": text}) for text in formulas.split("; ")), **keys)
    with pytest.raises(aq.NotExactError, match=message):
        model.solve("exact")


def test_a_new_number_compiles_nothing_and_starts_no_process():
    program = """
import subprocess, accumq as aq
from accumq.kernels.jit import Native
def tail(bonus):
    formulas = [f"w + {bonus}", "4 * log(1 + w / 6)"]
    classes = [aq.CustomerClass(f, 0.3, aq.Exponential(1), priority=f) for f in formulas]
    return aq.Model("custom", classes).solve("exact")[0].wait.sf(1)
first = tail(1)
subprocess.run = subprocess.Popen = Native.compile = None
import random
assert first > tail(2 + random.random())
"""
    subprocess.run([sys.executable, "-c", program], check=True)
