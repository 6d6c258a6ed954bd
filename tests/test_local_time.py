"""The fluid queue fed by local time."""

import math

import numpy as np
import pytest
from discipline_checks import EXPONENTIAL, assert_batches, assert_close, assert_covers, integral
from sample_paths import fluid_queue, local_time_input
from scipy import optimize, special, stats

import accumq as aq

TIMES = np.array([0.03, 0.4, 1.7, 6.2, 25])
LEVELS = np.array([0, 0.1, 0.4, 1, 2])
PERIODS = ("idle_period", "busy_period", "typical_idle_period", "typical_busy_period")


def fed_by(driver):
    return aq.Model("local-time", driver=driver).solve()


def idle_density(v, rate):
    """As printed in the slides, for sigma = 1."""
    inside = np.sqrt(2 * v / np.pi) - (2 - rate) * v * special.erfcx((2 - rate) * np.sqrt(v / 2))
    return 2 * rate * np.exp(-(rate**2) * v / 2) * inside


def stable_rate(drift, sigma, scale):
    return optimize.brentq(lambda y: drift * y + sigma**2 * y**2 / 2 - scale * math.sqrt(y), 1e-9, 1, xtol=1e-15)


@pytest.mark.parametrize(
    ("driver", "rate", "decay"),
    [
        (aq.BrownianDriver(0.3, 2), 0.3, 2 * 0.7 / 4),  # Example 1
        (aq.CompoundPoissonDriver(1.5, 2, aq.Exponential(0.4)), 1.5 - 2 / 2.5, 2 / 0.5 - 2.5),  # Example 2
        (aq.StableDriver(1.5, 1, 1), stable_rate(1.5, 1, 1), 1.5 + 0.5 - 1),  # Example 3
        (aq.StableDriver(2, 0, 1, 0.75), 1 / 16, 1),
        (aq.BrownianDriver(0.3, 2, "negative"), 0.15, 2 - 0.3),
        (aq.CustomDriver("0.4*s + s**1.5"), 0.4, 0.36),
    ],
)
def test_the_backlog(driver, rate, decay):
    solution, levels = fed_by(driver), np.append(0, TIMES)
    assert solution.local_time_rate == solution.utilization == pytest.approx(rate, rel=1e-12)
    assert_covers(solution.backlog.sf(levels, return_error=True), rate * np.exp(-decay * levels))
    assert (solution.backlog.mean(), solution.backlog.decay_rate) == pytest.approx((rate / decay, decay), rel=1e-9)
    idle, busy = solution.typical_idle_period.mean(), solution.typical_busy_period.mean()
    assert busy / (idle + busy) == pytest.approx(rate, rel=1e-12)


@pytest.mark.parametrize("rate", [0.001, 0.3, 0.5, 0.999])
def test_the_brownian_idle_density_and_its_duality(rate):
    solution, times = fed_by(aq.BrownianDriver(rate, 1)), np.append(TIMES, 1e6)
    assert_close(solution.idle_period.pdf(times), idle_density(times, rate))
    assert_close(solution.busy_period.pdf(times), idle_density(times, 1 - rate))
    assert solution.idle_period.decay_rate == pytest.approx(rate**2 / 2, rel=1e-6)
    assert solution.busy_period.decay_rate == pytest.approx((1 - rate) ** 2 / 2, rel=1e-6)


def test_brownian_tails():
    solution, edges = fed_by(aq.BrownianDriver(0.3, 1)), np.linspace(0, 1, 41)

    def up_to(t, weight):
        return integral(lambda r: 2 * r * weight(r**2) * idle_density(r**2, 0.3), math.sqrt(t) * edges)

    assert_covers(solution.idle_period.cdf(TIMES, return_error=True), [up_to(t, np.ones_like) for t in TIMES])
    typical = np.array([up_to(t, np.reciprocal) for t in TIMES]) / up_to(1000, np.reciprocal)
    assert_covers(solution.typical_idle_period.cdf(TIMES, return_error=True), typical)
    far = integral(lambda v: idle_density(v, 0.7), np.linspace(100, 300, 41))
    assert solution.busy_period.sf(100) == pytest.approx(far, rel=1e-5, abs=0)
    assert abs(solution.idle_period.pdf(1.7, digits=8) - idle_density(1.7, 0.3)) < 1e-10
    assert_close(fed_by(aq.BrownianDriver(0.3, 1000)).idle_period.sf(1e6 * TIMES), solution.idle_period.sf(TIMES))


@pytest.mark.parametrize(
    ("driver", "draw"),
    [
        (aq.CompoundPoissonDriver(1.5, 1, EXPONENTIAL), lambda rng, n: rng.exponential(1, n)),
        (aq.CompoundPoissonDriver(1.3, 0.8, aq.Deterministic(1)), lambda rng, n: np.ones(n)),
        (aq.CompoundPoissonDriver(1, 1.5, EXPONENTIAL, "negative"), lambda rng, n: rng.exponential(1, n)),
        (aq.CompoundPoissonDriver(2, 1.6, aq.Uniform(1, 2), "negative"), lambda rng, n: rng.uniform(1, 2, n)),
    ],
)
def test_compound_poisson_drivers_against_simulation(driver, draw):
    rng, solution, figures = np.random.default_rng(13), fed_by(driver), []
    for _ in range(20):
        path = local_time_input(rng, driver.drift, driver.arrival_rate, draw(rng, 200_000), driver.spectrum)
        above, *periods = fluid_queue(*path, LEVELS)
        # A fixed time falls into a period in proportion to its length.
        straddling = [(lengths > TIMES[:, None]) @ lengths / lengths.sum() for lengths in periods]
        figures.append([above, *straddling, *((lengths > TIMES[:, None]).mean(axis=1) for lengths in periods)])
    exact = [solution.backlog.sf(LEVELS), *(getattr(solution, name).sf(TIMES, tol=1e-5) for name in PERIODS)]
    assert_batches(exact, figures, 0.015)


@pytest.mark.parametrize(
    ("own", "named"),
    [
        (aq.CustomDriver("1.5*s - s/(1 + s)"), aq.CompoundPoissonDriver(1.5, 1, EXPONENTIAL)),
        (aq.CustomDriver("1.5*s + s**2/2 - sqrt(s)", "negative"), aq.StableDriver(1.5, 1, 1)),
    ],
)
def test_an_exponent_of_ones_own(own, named):
    own, named = fed_by(own), fed_by(named)
    for name in ("backlog", *PERIODS):
        assert_close(getattr(own, name).sf(TIMES[1:3]), getattr(named, name).sf(TIMES[1:3]))
        assert getattr(own, name).mean() == pytest.approx(getattr(named, name).mean(), rel=1e-10)


def test_heavy_tailed_jumps():
    spread = math.sqrt(math.log(2))
    density = stats.lognorm(spread, scale=math.exp(-(spread**2) / 2)).pdf
    edges = np.geomspace(1e-5, 1e5, 61)
    decay = optimize.brentq(lambda y: y / 2 + integral(lambda x: np.expm1(-y * x) * density(x), edges), 0.1, 5)
    solution = fed_by(aq.CompoundPoissonDriver(1.5, 1, aq.Lognormal(1, 1)))
    assert solution.backlog.mean() == pytest.approx(0.5 / decay, rel=1e-10)
    assert solution.busy_period.sf(1000) < 1e-12
    stable = fed_by(aq.CustomDriver("0.4*s + s**1.5"))
    assert stable.busy_period.var() < stable.idle_period.mean() == stable.typical_idle_period.var() == math.inf


def test_the_root_is_found_along_the_whole_line():
    period = fed_by(aq.CompoundPoissonDriver(1.5, 1, aq.Deterministic(1))).typical_busy_period
    assert np.all(abs(period.lst(1e-3 + 1j * np.linspace(0, 30, 6001))) <= 1)


@pytest.mark.parametrize(
    ("driver", "error", "message"),
    [
        (aq.BrownianDriver(0, 1), aq.UnstableError, r"must drift down.*E Y\(1\) = 0$"),
        (aq.BrownianDriver(-0.5, 1, "negative"), aq.UnstableError, r"must drift down.*= 0\.5"),
        (aq.CompoundPoissonDriver(1.5, 2, EXPONENTIAL), aq.UnstableError, r"must drift down.*= 0\.5"),
        (aq.CompoundPoissonDriver(2, 1, EXPONENTIAL, "negative"), aq.UnstableError, "must drift down.*= 1"),
        (aq.BrownianDriver(1, 1), aq.UnstableError, "rate of local time must be below 1.*it is 1$"),
        (aq.StableDriver(1, 0, 2), aq.UnstableError, "rate of local time must be below 1.*it is 4"),
        (aq.CompoundPoissonDriver(1, 0.5, EXPONENTIAL), aq.ModelError, "bounded variation must have a drift below -1"),
        (aq.CustomDriver("0.9*s - log(1 + s)/2"), aq.ModelError, r"bounded variation.*it is -0\.9"),
        (aq.CompoundPoissonDriver(-1, 1, EXPONENTIAL), aq.ModelError, "must not be monotone"),
        (aq.StableDriver(0, 0, 1), aq.ModelError, "must not be monotone"),
        (aq.CustomDriver("s/2"), aq.ModelError, "bounded variation"),
        (aq.CustomDriver("log(1 + s)/2"), aq.ModelError, "must be convex"),
    ],
)
def test_a_driver_outside_the_conditions_is_refused(driver, error, message):
    with pytest.raises(error, match=message):
        fed_by(driver)
