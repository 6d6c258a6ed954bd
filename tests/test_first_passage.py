"""The first passage of a spectrally positive process, with and without a time at which its input stops."""

import math

import mpmath
import numpy as np
import pytest
from discipline_checks import EXPONENTIAL, assert_batches, assert_close, assert_covers, integral
from sample_paths import passage_times
from scipy import special, stats

import accumq as aq

TIMES = np.array([0.2, 1, 2.9, 3, 3.4, 6, 15])


def surviving(left, level, drift, sigma, t):
    """P(no passage by t, and more than `left` remains), by the reflection principle."""
    spread = sigma * np.sqrt(t)
    image = 2 * drift * level / sigma**2 + special.log_ndtr((-level - drift * t - left) / spread)
    return special.ndtr((level - drift * t - left) / spread) - np.exp(image)


@pytest.mark.parametrize(("drift", "sigma"), [(0.5, 1), (0.01, 3), (0.7, 0.02)])
def test_brownian_motion(drift, sigma):
    passage = aq.first_passage(aq.BrownianDriver(drift, sigma), 2)
    law = stats.invgauss(sigma**2 / (2 * drift), scale=4 / sigma**2)
    assert_covers(passage.sf(TIMES, return_error=True), surviving(0, 2, drift, sigma, TIMES))
    assert_close(passage.pdf(TIMES), law.pdf(TIMES), 1e-8)
    assert (passage.mean(), passage.var()) == pytest.approx((2 / drift, 2 * sigma**2 / drift**3), rel=1e-12)
    assert surviving(0, 2, drift, sigma, passage.isf(1e-8)) == pytest.approx(1e-8, rel=1e-5)


def test_digits_and_the_decay_rate():
    passage = aq.first_passage({"type": "brownian", "drift": 1, "sigma": 1}, 2)
    with mpmath.workdps(40):
        truth = mpmath.ncdf(-1) - mpmath.exp(4) * mpmath.ncdf(-3)
        assert abs(passage.sf(4, digits=25) - truth) < 1e-25
    assert passage.decay_rate == pytest.approx(0.5)


def test_without_drift_the_passage_has_no_mean():
    passage = aq.first_passage(aq.BrownianDriver(0, 1), 2)
    assert_covers(passage.sf(TIMES, return_error=True), stats.levy.sf(TIMES, scale=4))
    assert passage.mean() == math.inf


@pytest.mark.parametrize(
    ("drift", "sigma", "until"), [(0.5, 1, 3), (0, 1, 3), (-0.5, 1, 3), (0.5, 1, 0.01), (0.5, 1, 100), (0.2, 0.1, 3)]
)
def test_brownian_motion_that_stops(drift, sigma, until):
    passage = aq.first_passage(aq.BrownianDriver(drift, sigma), 2, until)

    def tail(t):
        return surviving(np.maximum(t - until, 0), 2, drift, sigma, np.minimum(t, until))

    times = np.append(TIMES, until + np.array([1e-3, 1.3, 2.1]))
    assert_covers(passage.sf(times, return_error=True), tail(times))
    edges = np.append(np.linspace(0, until, 200), until + np.linspace(0.1, 30, 300))
    for order in (1, 2):
        value, error = passage.moment(order, return_error=True)
        assert abs(value - integral(lambda t, n=order: n * t ** (n - 1) * tail(t), edges)) <= error + 1e-13 * value
    for s in (1e-3, 0.7, 0.3 + 2j):
        assert_close(passage.lst(s), 1 - s * integral(lambda t, s=s: np.exp(-s * t) * tail(t), edges), 1e-10)
    assert passage.decay_rate == math.inf


def test_the_transform_left_of_zero_is_right_or_refused():
    passage = aq.first_passage(aq.BrownianDriver(0.5, 1), 2, 3)

    def weighted(t):
        return np.exp(0.1 * t) * surviving(np.maximum(t - 3, 0), 2, 0.5, 1, np.minimum(t, 3))

    assert_close(passage.lst(-0.1), 1 + 0.1 * integral(weighted, np.linspace(0, 30, 101)))
    for s in (-0.5, -3):
        with pytest.raises(aq.NotExactError, match="far left"):
            passage.lst(s)


@pytest.mark.parametrize(
    ("drift", "rate", "until"), [(1, 0.5, math.inf), (1, 0.5, 3.3), (1, 0.5, 2), (1.5, 0.5, 1), (1.5, 2, 3.3)]
)
def test_compound_poisson_input_against_simulation(drift, rate, until):
    rng, times = np.random.default_rng(11), np.array([1.2, 1.7, 2.4, 3.1, 4.3, 9])
    passage = aq.first_passage(aq.CompoundPoissonDriver(drift, rate, aq.Gamma(1, shape=2)), 2, until)
    samples = passage_times(rng, drift, rate, lambda n: rng.gamma(2, 0.5, n), 2, until, 400_000).reshape(40, -1)
    assert_batches(passage.sf(times, tol=1e-6), (samples[..., None] > times).mean(axis=1), 0.005)
    assert_batches(passage.moment(1), samples.mean(axis=1), 0.05)
    assert_batches(passage.lst(0.3), np.exp(-0.3 * samples).mean(axis=1), 0.005)
    assert passage.decay_rate == pytest.approx(2) or until == math.inf


def test_input_that_stops_before_any_path_can_arrive():
    passage, n = aq.first_passage(aq.CompoundPoissonDriver(1.5, 0.5, EXPONENTIAL), 2, 1), np.arange(1, 40)
    later = np.array([0.1, 1, 7])
    truth = stats.gamma.sf(later[:, None], n) @ stats.poisson.pmf(n, 0.5)
    assert_covers(passage.sf(1.5 + later, return_error=True), truth)
    assert_close(passage.cdf([1.49, 1.5]), [0, math.exp(-0.5)])


def test_it_is_the_delay_busy_period():
    passage = aq.first_passage(aq.CompoundPoissonDriver(1, 0.5, EXPONENTIAL), 2)
    assert_close(passage.sf(TIMES), aq.busy_period(0.5, EXPONENTIAL, aq.Deterministic(2)).sf(TIMES))


def test_an_exponent_of_ones_own():
    passage = aq.first_passage(aq.CustomDriver("0.5*s + s**2/2"), 2, 3)
    assert_close(passage.sf([1, 4]), surviving(np.array([0, 1]), 2, 0.5, 1, np.array([1, 3])))
    assert passage.decay_rate == math.inf
    # The passage time of a stable process of index 3/2 is stable of index 2/3.
    stable = aq.first_passage(aq.CustomDriver("s**1.5"), 2)
    assert_close(stable.lst([0.1, 3]), np.exp(-2 * np.array([0.1, 3]) ** (2 / 3)), 1e-13)
    assert aq.first_passage(aq.CustomDriver("s**1.5"), 2, 3).heavy_tailed
    assert aq.first_passage(aq.CustomDriver("s + s**2 - s/(3 + s)"), 2, 3).decay_rate == pytest.approx(3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((aq.BrownianDriver(-0.5, 1), 2), f"only with probability {math.exp(-2):.6g}"),
        ((aq.CompoundPoissonDriver(1, 2, EXPONENTIAL, "negative"), 2), "without downward jumps"),
        ((aq.CompoundPoissonDriver(0, 2, EXPONENTIAL), 2, 1), "must not be monotone"),
        ((aq.BrownianDriver(0.5, 1), 0), "level"),
        ((aq.BrownianDriver(0.5, 1), 1, -1), "until"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(aq.ModelError, match=message):
        aq.first_passage(*arguments)
