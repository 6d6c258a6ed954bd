"""The vector mathematics against mpmath, and the machine code that it becomes."""

import platform
import re
from pathlib import Path

import mpmath
import numba
import numpy as np
import pytest

from accumq.codegen.compiler import build, generated, source
from accumq.kernels import complex_math
from accumq.kernels.inversion import _synthesize
from accumq.kernels.quadrature import rule_transform

SAMPLES = Path(__file__).parent / "data" / "generated"
RNG = np.random.default_rng(0)
POINTS = np.exp(RNG.uniform(-40, 5, 300) + 1j * RNG.uniform(-np.pi, np.pi, 300))
EXPECTED = {
    "exp": mpmath.exp,
    "expm1": mpmath.expm1,
    "log": mpmath.log,
    "log1p": mpmath.log1p,
    "sqrt": mpmath.sqrt,
    "reciprocal": lambda z: 1 / z,
    "exprem2": lambda z: mpmath.hyp1f1(1, 3, z) / 2,
    "exprem3": lambda z: mpmath.hyp1f1(1, 4, z) / 6,
    "exprem4": lambda z: mpmath.hyp1f1(1, 5, z) / 24,
}


def compiled(name):
    function = getattr(complex_math, name)
    return numba.njit(lambda z: function(z))


@pytest.mark.parametrize("name", EXPECTED)
def test_complex_functions_to_a_few_units_in_the_last_place(name):
    function = compiled(name)
    extreme = POINTS * 10.0 ** RNG.integers(-250, 250, len(POINTS)) if name in ("log", "sqrt", "reciprocal") else []
    with mpmath.workdps(60):
        errors = [abs(function(z) / EXPECTED[name](mpmath.mpc(z)) - 1) for z in (*POINTS, *extreme)]
    assert max(errors) < 3e-15


def test_extreme_arguments():
    exp, expm1, log1p = compiled("exp"), compiled("expm1"), compiled("log1p")
    assert (exp(-1e200 + 1e200j), expm1(-1e200 + 1e200j).real, expm1(1e-300 + 0j)) == (0, pytest.approx(-1), 1e-300)
    assert exp(1e6j) == pytest.approx(complex(mpmath.expj(1e6)), abs=1e-15)
    assert all(np.isnan(value) for value in (exp(complex(np.nan, 1)), log1p(complex(1, np.nan)), log1p(-2 + 0j)))


def packed_instructions(kernel):
    assembly = kernel.compile(cached=False)._library.get_asm_str()
    return re.findall(r"\b(v?(?:fn?m(?:add|sub)\d+|mul|div)pd)\b.*%[yz]mm", assembly)


@pytest.mark.skipif(
    platform.machine() not in ("x86_64", "AMD64") or not numba.config.ENABLE_AVX, reason="reads AVX assembly"
)
@pytest.mark.parametrize(
    ("kernel", "least", "divides"),
    [
        (lambda: generated(("gamma",), "slopes").kernel, 60, True),
        (lambda: generated(("uniform",), "slopes").kernel, 60, True),
        (lambda: generated(("busy_period",), "numba").kernel, 15, True),
        (lambda: rule_transform, 60, False),
        (lambda: _synthesize, 40, False),
    ],
    ids=["gamma", "uniform", "newton", "quadrature", "synthesis"],
)
def test_loops_over_points_are_vectorized(kernel, least, divides):
    instructions = packed_instructions(kernel())
    assert len(instructions) >= least
    assert not divides or "vdivpd" in instructions


@pytest.mark.parametrize(
    ("name", "back_end"), [("nonpreemptive", "numba"), ("nonpreemptive", "python"), ("gamma", "slopes")]
)
def test_generated_source_is_as_reviewed(name, back_end):
    """`python3 dev.py samples` writes the files again, so that a change to the generator shows as a diff."""
    assert source(build((name,)), back_end) == (SAMPLES / f"{name}_{back_end}.txt").read_text(encoding="utf-8")


if __name__ == "__main__":
    for sample in SAMPLES.glob("*.txt"):
        name, back_end = sample.stem.split("_")
        sample.write_text(source(build((name,)), back_end), encoding="utf-8")
