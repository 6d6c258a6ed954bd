"""The methods of an exact distribution, on M/M/1: P(wait > t) = ρ·exp(−(1 − ρ)t)."""

import pickle

import mpmath
import numpy as np
import pytest
from closed_forms import queue

import accumq as aq

MM1 = queue((0.8, aq.Exponential(1)), discipline="fcfs")
TIMES = np.geomspace(1e-6, 100, 40)


@pytest.fixture(scope="module")
def wait():
    return MM1.solve()[0].wait


def tail(t):
    return 0.8 * np.exp(-0.2 * t)


def test_curves_and_their_errors(wait):
    for method, expected in ((wait.sf, tail(TIMES)), (wait.cdf, 1 - tail(TIMES))):
        values, errors = method(TIMES, return_error=True)
        assert (abs(values - expected) <= errors + 2e-16).all()
        assert errors.max() < 1e-9
    values, errors = wait.pdf(TIMES[8:], return_error=True)
    assert (abs(values - 0.2 * tail(TIMES[8:])) <= errors).all()


def test_moments(wait):
    assert [wait.moment(0), wait.mean(), wait.moment(3), wait.var()] == pytest.approx([1, 4, 600, 24], rel=1e-14)
    assert wait.std() == pytest.approx(24**0.5)


def test_edges(wait):
    t = [-1, -np.inf, 0, np.inf, np.nan, 1e-300, 1e300]
    assert wait.sf(t) == pytest.approx([1, 1, 0.8, 0, np.nan, 0.8, 0], nan_ok=True, abs=1e-10)
    assert wait.cdf(t) == pytest.approx([0, 0, 0.2, 1, np.nan, 0.2, 1], nan_ok=True, abs=1e-10)
    assert wait.pdf(t[:5]) == pytest.approx([0, 0, 0.16, 0, np.nan], nan_ok=True)


def test_quantiles_inside_and_beyond_the_atom(wait):
    q = [0, 0.1, 0.2, 0.5, 1, -0.1, 1.1, np.nan]
    assert wait.ppf(q) == pytest.approx([0, 0, 0, 5 * np.log(1.6), np.inf, np.nan, np.nan, np.nan], nan_ok=True)
    levels = np.geomspace(1e-15, 0.79, 30)
    values, errors = wait.isf(levels, return_error=True)
    assert (abs(values - 5 * np.log(0.8 / levels)) <= errors).all()
    assert (errors < 1e-6 * values).all()


@pytest.mark.parametrize("method", ["sf", "cdf", "pdf", "ppf", "isf", "lst"])
@pytest.mark.parametrize("shape", [(), (0,), (1,), (2, 0), (2, 3, 2)])
def test_shapes(wait, method, shape):
    values = getattr(wait, method)(np.full(shape, 0.4))
    assert np.shape(values) == shape
    assert np.all(values == getattr(wait, method)(0.4))
    assert isinstance(values, float) == (shape == ())


def test_transform(wait):
    s = np.array([0, 1e-12, 3, 1 + 2j, 7j, -0.1])
    assert wait.lst(s) == pytest.approx(0.2 + 0.16 / (0.2 + s), rel=1e-13)
    assert wait.lst(np.inf) == pytest.approx(0.2)
    with pytest.raises(aq.ModelError, match=r"Re s > -0\.2"):
        wait.lst(-0.5)


@pytest.mark.parametrize("t", [0, 0.1, 7, 250])
def test_forty_digits(wait, t):
    before = mpmath.mp.dps
    value, density = wait.sf(t, digits=40), wait.pdf(t or 1, digits=30)
    assert mpmath.mp.dps == before
    with mpmath.workdps(60):
        assert abs(value / (mpmath.mpf("0.8") * mpmath.exp(-mpmath.mpf(str(t)) / 5)) - 1) < 1e-40
        assert abs(density / (mpmath.mpf("0.16") * mpmath.exp(-mpmath.mpf(str(t or 1)) / 5)) - 1) < 1e-30


def test_post_widder_agrees_with_euler():
    flow = queue((0.4, aq.Gamma(1, 0.6), 1), (0.3, aq.Lognormal(1, 1), 0.3)).solve()[1].flow
    t = [0, 0.2, 2, 20]
    values, errors = flow.sf(t, method="post-widder", tol=1e-6, return_error=True)
    assert (abs(values - flow.sf(t)) <= errors).all()
    assert abs(values - flow.sf(t)).max() < 1e-7


def test_tighter_tolerance_is_met_and_an_impossible_one_warns(wait):
    assert wait.sf(TIMES, tol=1e-12) == pytest.approx(tail(TIMES), abs=1e-12, rel=0)
    with pytest.warns(aq.AccuracyWarning, match="did not reach the tolerance") as caught:
        value, error = wait.sf(3, tol=1e-18, return_error=True)
    assert caught[0].filename == __file__
    assert 1e-18 < error < 1e-12
    assert abs(value - tail(3)) <= error


def test_a_large_batch_on_threads(wait, monkeypatch):
    monkeypatch.setenv("ACCUMQ_THREADS", "3")
    t = np.random.default_rng(0).exponential(10, 200_000)
    assert abs(wait.sf(t) - tail(t)).max() < 1e-10


@pytest.mark.parametrize(
    "call",
    [
        lambda d: d.sf("soon"),
        lambda d: d.sf(1j),
        lambda d: d.sf(1, tol=0),
        lambda d: d.sf(1, digits=-3),
        lambda d: d.sf(1, method="talbot"),
        lambda d: d.moment(1.5),
    ],
)
def test_bad_arguments(wait, call):
    with pytest.raises(aq.ModelError):
        call(wait)


def test_solution_by_name_position_and_table():
    solution = aq.example("ctas").solve()
    assert solution["urgent"] is solution[2] is solution[-3]
    assert solution.to_frame().loc["less urgent", "target_achieved"] == pytest.approx(0.8795, abs=5e-5)
    with pytest.raises(KeyError, match="did you mean 'urgent'"):
        solution["urgant"]
    with pytest.raises(aq.NotExactError, match="available: wait"):
        solution[0].backlog  # noqa: B018


def test_exact_solution_survives_pickling():
    solution = pickle.loads(pickle.dumps(MM1.solve()))
    assert solution[0].wait.sf(2) == pytest.approx(tail(2), abs=1e-10)
