"""A user's own derivation gets moments, a kernel and a distribution."""

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, special

import accumq as aq


@pytest.fixture(scope="module")
def vacations():
    """M/G/1 with multiple vacations, and a low class under them that needs a root."""
    d = aq.Derivation("M/G/1 with vacations")
    s, lam, B, V = d.argument, d.number("lam"), d.service("B"), d.service("V")
    d.result("wait", (1 - lam * B.mean) * s / (s - lam + lam * B(s)) * (1 - V(s)) / (s * V.mean))
    d.result("busy", B(d.root("x", lambda x: s + lam - lam * B(x))))
    return d


def test_vacations(vacations):
    wait = aq.distribution(vacations, "wait", lam=0.5, B=aq.Exponential(1), V={"type": "exponential", "mean": 4})
    t = np.array([0, 1e-3, 1, 10, 130])
    assert wait.sf(t) == pytest.approx(1.5 * np.exp(-t / 4) - 0.5 * np.exp(-t / 2), rel=1e-7, abs=0)
    assert (wait.mean(), wait.var(), wait.decay_rate) == pytest.approx((5, 19, 0.25))


def test_root(vacations):
    busy = aq.distribution(vacations, "busy", lam=0.5, B=aq.Exponential(1), V=aq.Exponential(1))

    def density(t):
        return special.ive(1, 2**0.5 * t) * np.exp((2**0.5 - 1.5) * t) * 2**0.5 / t

    assert busy.pdf(2) == pytest.approx(density(2), abs=1e-9)
    assert busy.cdf(3) == pytest.approx(integrate.quad(density, 0, 3)[0], abs=1e-9)
    assert (busy.moment(2), busy.decay_rate) == pytest.approx((16, (1 - 0.5**0.5) ** 2))


def test_plain_sympy_with_lists_sums_and_a_delay():
    d = aq.Derivation("A delayed mixture")
    s, n, p, rate, j = d.argument, d.integer("n"), d.numbers("p"), d.numbers("exp"), d.index("j")
    d.result("time", sp.exp(-1.5 * s) * (0.25 + 0.75 * sp.Sum(p[j] * rate[j] / (rate[j] + s), (j, 1, n))))
    time = aq.distribution(d, n=2, p=[0.4, 0.6], exp=[1, 3])
    t = np.array([0, 1])
    assert time.sf(1.5 + t) == pytest.approx(0.75 * (0.4 * np.exp(-t) + 0.6 * np.exp(-3 * t)), abs=1e-9)
    assert (time.sf(1.49), time.mean()) == pytest.approx((1, 1.95))
    with pytest.raises(aq.ModelError, match="was not given"):
        aq.distribution(d, n=3, p=[0.4, 0.6], exp=[1, 3])


def test_a_formula_that_cancels_reports_its_rounding():
    d = aq.Derivation("M/M/1, as a textbook prints it")
    s = d.argument
    d.result("wait", 0.001 * s / (s - 0.999 + 0.999 / (1 + s)))
    value, error = aq.distribution(d).sf(3000, tol=1e-5, return_error=True)
    assert abs(value - 0.999 * np.exp(-3)) <= error


def test_own_service_type_from_sympy():
    s = sp.Symbol("s")
    own = aq.CustomService(6 / ((2 + s) * (3 + s)))
    known = aq.PhaseType([1, 0], [[-2, 2], [0, -3]])
    first, second = (
        aq.Model("static", [{"arrival_rate": 0.3, "service": x}] * 2, preemption="repeat-different").solve()[1].flow
        for x in (own, known)
    )
    assert first.sf([0.5, 5, 90]) == pytest.approx(second.sf([0.5, 5, 90]), rel=1e-7, abs=0)
    assert first.moment(3) == pytest.approx(second.moment(3), rel=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"lam": None}, "lam is missing"), ({"lamb": 1}, "did you mean 'lam'"), ({"lam": 2}, "stable"), ({"B": 1}, "B:")],
)
def test_bad_inputs(vacations, change, message):
    with pytest.raises(aq.ModelError, match=message):
        aq.distribution(vacations, "wait", **{"lam": 0.5, "B": aq.Exponential(1), "V": aq.Exponential(1)} | change)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda d: d.number("x; import os"), "cannot be a name"),
        (lambda d: d.number("s"), "already used"),
        (lambda d: d.result("w", "1/(1+s)"), "SymPy expression"),
        (lambda d: d.result("w", 2 / (1 + d.argument)), "is 2 at s = 0"),
        (lambda d: d.result("w", sp.cos(d.argument)), "cos cannot be used"),
        (lambda d: d.result("w", 1 / (1 + sp.Symbol("a") * d.argument)), "declared"),
        (lambda d: d.result("w", 1 / (1 + sp.Symbol("print('x')") * d.argument)), "declared"),
        (lambda d: None, "with a result"),
    ],
)
def test_bad_derivations(write, message):
    d = aq.Derivation("bad")
    with pytest.raises(aq.ModelError, match=message):
        write(d)
        aq.distribution(d)


def test_names_that_a_kernel_also_uses():
    """Each name once clashed with one of the kernel's own. The time is exponential, with the mean 2.5·2·2."""
    d = aq.Derivation("An exponential time")
    ends, B = d.numbers("shift_ends"), d.service("B")
    mean = d.let("row", ends[1] * d.let("B_mean", B.mean)) * B.mean
    d.result("time", 1 / (1 + mean * d.argument))
    time = aq.distribution(d, shift_ends=[2.5], B=aq.Exponential(2))
    assert time.sf(10) == pytest.approx(np.exp(-1), abs=1e-9)


def test_an_input_named_like_the_mean_of_a_service_is_refused():
    d = aq.Derivation("An exponential time")
    d.result("time", 1 / (1 + d.number("B_mean") * d.service("B").mean * d.argument))
    with pytest.raises(aq.ModelError, match="needs the name 'B_mean'"):
        aq.distribution(d, B_mean=3, B=aq.Exponential(2)).sf(1)
