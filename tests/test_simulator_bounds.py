"""Generated priority functions against the plain interpreter, and their bounds against dense samples."""

import numba
import numpy as np
import pytest
from sample_paths import simulator_inputs

import accumq as aq
from accumq.model.expressions import as_float
from accumq.simulation.kernels import functions

FORMULAS = [
    "(w - 2)**2 - 0.1*(w - 3)**3 + 2**w / 9 + sqrt(w) * (w + 1)**-1.5 + 1/(w - 4.5)**2",
    "tanh(w - 2) * atan(3 - w) + log(w + 1) - log1p(w/2) * expm1(-w) + exp(1 - w) * abs(w - 1)",
    "min(w, 3, 5 - w) * max(1, w - 1) + floor(w/0.7) - ceiling(3 - w) - heaviside(w - 2)",
    "w if w < 1 or 4 <= w < 5 else 7 - w if w > 2 and floor(w) >= 3 else -1",
]


@numba.njit
def evaluate(kinds, ages):
    values = np.array([functions.value(kinds[0], age) for age in ages])
    return values, functions.bounds(kinds[0], ages[0], ages[-1])


@pytest.mark.parametrize("text", FORMULAS)
def test_values_and_bounds(text):
    customer = aq.CustomerClass("a", 0.5, aq.Exponential(1), priority=text)
    inputs, rng = simulator_inputs(aq.Model("custom", [customer])), np.random.default_rng(0)
    tight = 0
    for start, width in zip(rng.uniform(0, 6, 400), 10 ** rng.uniform(-4, 0.5, 400), strict=True):
        ages = np.linspace(start, start + width, 60)
        values, (low, high, least_slope, most_slope) = evaluate(inputs.kinds, ages)
        assert values[0] == pytest.approx(as_float(customer.priority, {"w": start}), rel=1e-12, abs=1e-12)
        assert low - 1e-9 <= values.min() <= values.max() <= high + 1e-9
        slopes = np.diff(values) / np.diff(ages)
        assert least_slope - 1e-6 <= slopes.min() <= slopes.max() <= most_slope + 1e-6
        tight += most_slope - least_slope < 1
    assert tight > 200  # endless bounds would pass everything above
