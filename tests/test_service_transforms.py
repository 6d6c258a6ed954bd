"""Each service type's transform, moments and tail against scipy.stats."""

import math
from fractions import Fraction
from itertools import pairwise

import mpmath
import numpy as np
import pytest
from closed_forms import queue, takacs_moments
from scipy import integrate, linalg, stats

import accumq as aq

GENERATOR = np.array([[-3, 2, 0], [0, -3, 3], [0.5, 0, -2]])


def lognormal(mean, cv):
    return aq.Lognormal(mean, cv), stats.lognorm(math.sqrt(math.log1p(cv**2)), scale=mean / math.sqrt(1 + cv**2))


def weibull(shape):
    known = stats.weibull_min(shape, scale=2)
    return aq.Weibull(known.mean(), known.std() / known.mean()), known


CONTINUOUS = [
    (aq.Exponential(2), stats.expon(scale=2)),
    (aq.Gamma(2, 0.05), stats.gamma(0.05, scale=40)),
    (aq.Gamma(2, 400), stats.gamma(400, scale=0.005)),
    (aq.Erlang(3, cv=0.5), stats.gamma(4, scale=0.75)),
    (aq.Uniform(0.5, 2.5), stats.uniform(0.5, 2)),
    (aq.Uniform(0, 3), stats.uniform(0, 3)),
    *(lognormal(1.5, cv) for cv in (0.01, 0.3, 1, 10)),
    *(weibull(shape) for shape in (0.25, 1, 1.5, 30)),
    (aq.Pareto(2, 5.5), stats.pareto(5.5, scale=2 * 4.5 / 5.5)),
    (aq.Lomax(2, 5.5), stats.lomax(5.5, scale=9)),
    (aq.CustomService("1 / sqrt(1 + 4*s)"), stats.gamma(0.5, scale=4)),
    (aq.CustomService("(1 - exp(-3*s)) / (3*s)"), stats.uniform(0, 3)),
    (aq.CustomService("exp(1 - sqrt(1 + 2*s))"), stats.invgauss(1)),
]
each_continuous = pytest.mark.parametrize(
    ("service", "known"), CONTINUOUS, ids=lambda value: repr(value)[:45].split("<")[0]
)


def alone(service, load=0.5):
    return queue((load / service.mean, service), discipline="fcfs").solve()[0]


@each_continuous
def test_tail_comes_back_from_the_transform(service, known):
    t = known.ppf([0.05, 0.3, 0.5, 0.9, 0.999])
    t = t[t > 1e-20]
    values, errors = alone(service).residence.sf(t, return_error=True)
    assert (abs(values - known.sf(t)) <= errors + 1e-13).all()
    assert errors.max() < 1e-9


@each_continuous
def test_wait_moments(service, known):
    expected = takacs_moments(0.5 / service.mean, [known.moment(n) for n in (1, 2, 3, 4)])
    assert [alone(service).wait.moment(n) for n in (1, 2, 3)] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("service", "known"), [lognormal(1, 1.5), weibull(0.7), CONTINUOUS[-5]])
@pytest.mark.parametrize("s", [1e-9, 0.5, 0.1 + 3j, 2 - 40j])
def test_integrated_transform(service, known, s):
    """The real axis will do for QUADPACK's rule for Fourier integrals."""
    low, s = known.support()[0], complex(s)

    def part(weight):
        options = {"weight": weight, "wvar": abs(s.imag)} if s.imag else {}
        edges = low + np.array([0, 1e-6, 1e-3, 1, 10, 100, 1e3, 1e4, 1e6])
        pieces = pairwise(edges)
        return sum(
            integrate.quad(lambda x: np.exp(-s.real * x) * known.sf(x), a, b, epsabs=1e-14, limit=500, **options)[0]
            for a, b in pieces
        )

    tail_transform = part("cos") - 1j * np.sign(s.imag) * part("sin")
    expected = np.exp(-s * low) - s * tail_transform
    assert alone(service).residence.lst(s) == pytest.approx(expected, abs=2e-11)


def test_phase_type_and_hyperexponential():
    alpha, t = np.array([0.3, 0.7, 0]), [0.01, 1, 8]
    residence = alone(aq.PhaseType(alpha, GENERATOR)).residence
    assert residence.sf(t) == pytest.approx([alpha @ linalg.expm(GENERATOR * x).sum(axis=1) for x in t], abs=1e-10)
    assert residence.moment(3) == pytest.approx(6 * alpha @ np.linalg.matrix_power(-GENERATOR, -3).sum(axis=1))
    assert residence.decay_rate == pytest.approx(-np.linalg.eigvals(GENERATOR).real.max())
    mixed, diagonal = aq.Hyperexponential([0.9, 0.1], [0.5, 20]), aq.PhaseType([0.9, 0.1], [[-2, 0], [0, -0.05]])
    assert alone(mixed).residence.sf(t) == pytest.approx([0.9 * math.exp(-2 * x) + 0.1 * math.exp(-x / 20) for x in t])
    assert alone(mixed).wait.sf(t) == pytest.approx(alone(diagonal).wait.sf(t), abs=1e-10)


def test_empirical():
    samples = np.array([0, 0.5, 0.5, 1.25, 4])
    result = alone(aq.Empirical(samples))
    assert result.residence.sf([0, 0.4, 0.5, 4]).tolist() == [0.8, 0.8, 0.4, 0]
    assert result.residence.ppf([0.1, 0.2, 0.21, 0.6, 0.99]).tolist() == [0, 0, 0.5, 0.5, 4]
    assert result.residence.lst(1 + 2j) == pytest.approx(np.exp(-(1 + 2j) * samples).mean(), abs=1e-15)
    assert result.wait.moment(2) == pytest.approx(takacs_moments(0.4, [(samples**n).mean() for n in (1, 2, 3)])[1])
    assert result.flow.cdf(0) == pytest.approx(0.5 * 0.2)


@pytest.mark.parametrize(("shape", "finite"), [(1.5, 0), (2, 0), (2.5, 1), (3, 1), (4.2, 3)])
def test_moments_that_do_not_exist(shape, finite):
    for result in queue((0.3, aq.Pareto(1, shape), 1), (0.2, aq.Exponential(1), 0.5)).solve():
        assert [math.isfinite(result.wait.moment(n)) for n in range(1, 6)] == [n <= finite for n in range(1, 6)]
        assert math.isinf(result.wait.var()) == (finite < 2)
        assert 0 < result.wait.sf(1000) < result.wait.sf(10) < 0.5


def test_fractional_powers_that_cancel():
    """The time for Brownian motion to leave an interval has every moment; the other formula has only a mean."""
    brownian_exit = aq.CustomService("2 / (exp(sqrt(2*s)) + exp(-sqrt(2*s)))")
    leaving = alone(brownian_exit).residence
    assert [leaving.moment(n) for n in (1, 2, 3)] == pytest.approx([1, 5 / 3, 61 / 15])
    odd = 2 * np.arange(50) + 1
    assert leaving.sf(2) == pytest.approx(
        (4 / np.pi * (-1.0) ** (odd // 2) / odd * np.exp(-(odd**2) * np.pi**2 / 4)).sum()
    )
    derived = aq.derive(aq.Model("fcfs", [aq.CustomerClass("a", 0.5, brownian_exit)]))[0]
    assert derived.wait.mean().simplify() == Fraction(5, 6)  # Pollaczek and Khinchine
    heavy, plain = (
        alone(aq.CustomService(f)) for f in ("(1 + 2*sqrt(s)) / (1 + sqrt(s))**2", "1 - s / (1 + sqrt(s))**2")
    )
    assert (heavy.residence.mean(), heavy.wait.mean()) == (pytest.approx(1), np.inf)
    assert heavy.wait.sf([1, 100]) == pytest.approx(plain.wait.sf([1, 100]), abs=1e-9)


@pytest.mark.parametrize(
    "formula", ["((1 + s)**2 * (1 + s/2))**-0.4", "0.99/(1 + s) + 0.01*exp(-0.4*log((1 + s/1000)**3))"]
)
def test_a_formula_that_changes_branch_gives_no_probability(formula):
    service = aq.CustomService(formula)
    wait = alone(service).wait
    nested = aq.Model("due-date", [aq.CustomerClass(f"due {due}", 0.1, service, due=due) for due in (0, 1, 3)])
    for ask in (wait.sf, wait.ppf, lambda x: wait.lst(x + 9j), nested.solve()[0].wait.sf):
        with pytest.raises(aq.ModelError, match="changes branch"):
            ask(0.9)
    with pytest.raises(aq.ModelError, match="changes branch"):
        aq.generate(aq.Model("fcfs", [aq.CustomerClass("a", 0.5, service)]))


def test_a_formula_that_changes_branch_keeps_its_moments_and_works_by_factors():
    """Gamma times of shapes 0.8 and 0.4, and scales 1 and 1/2, are added."""
    assert alone(aq.CustomService("((1 + s)**2 * (1 + s/2))**-0.4")).residence.var() == pytest.approx(0.9)
    below = mpmath.quad(lambda x: stats.gamma.pdf(float(x), 0.8) * stats.gamma.cdf(1 - float(x), 0.4, 0, 0.5), [0, 1])
    assert alone(aq.CustomService("(1 + s)**-0.8 * (1 + s/2)**-0.4")).residence.cdf(1) == pytest.approx(float(below))


def test_arguments_of_the_wrong_type():
    wait = alone(aq.Exponential(1)).wait
    for ask in (lambda: wait.lst("x"), lambda: wait.lst(None), lambda: wait.sf(1, tol=None)):
        with pytest.raises(aq.ModelError, match="must be"):
            ask()


@pytest.mark.parametrize("service", [aq.Lognormal(1, 1), aq.Weibull(1, 0.5)])
def test_integrated_transform_in_many_digits(service):
    with mpmath.workdps(40):
        if service.kind == "lognormal":
            expected = mpmath.ncdf(-(mpmath.log(1.5) + mpmath.log(2) / 2) / mpmath.sqrt(mpmath.log(2)))
        else:
            k = mpmath.findroot(lambda k: mpmath.gamma(1 + 2 / k) / mpmath.gamma(1 + 1 / k) ** 2 - 1.25, 2)
            expected = mpmath.exp(-((1.5 * mpmath.gamma(1 + 1 / k)) ** k))
        assert abs(alone(service).residence.sf(1.5, digits=20) - expected) < 1e-20
