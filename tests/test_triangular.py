"""Triangular service, against scipy.stats and direct integration. The disciplines' own tests have it too."""

import mpmath
import numpy as np
import pytest
from discipline_checks import EXPONENTIAL, assert_covers, integral, queue
from scipy import stats

import accumq as aq

every_shape = pytest.mark.parametrize("corners", [(0.2, 0.7, 2.1), (0, 0, 2), (0, 1.5, 1.5), (0.98, 1, 1.03)])


def reference(low, mode, high):
    return stats.triang((mode - low) / (high - low), low, high - low)


def mean_of(function, corners):
    density, edges = reference(*corners).pdf, np.interp(np.linspace(0, 2, 41), [0, 1, 2], corners)
    return integral(lambda x: function(x) * density(x), edges)


@every_shape
def test_the_service_time_itself(corners):
    time, truth = queue("fcfs", (0.1, aq.Triangular(*corners))).solve()[0].residence, reference(*corners)
    t = np.append(np.linspace(0.01, 2.3, 14), corners)
    assert_covers(time.sf(t, return_error=True), truth.sf(t))
    assert [time.moment(n) for n in (1, 2, 5)] == pytest.approx(
        [mean_of(lambda x, n=n: x**n, corners) for n in (1, 2, 5)], rel=1e-12
    )
    assert time.support() == (corners[0], corners[2])


@every_shape
def test_the_wait_keeps_its_digits_in_heavy_load(corners):
    """The formula of Pollaczek and Khinchine, with the service transform integrated in mpmath."""
    low, mode, high = (mpmath.mpf(corner) for corner in corners)
    arrival = 0.999 / aq.Triangular(*corners).mean
    wait = queue("fcfs", (arrival, aq.Triangular(*corners))).solve()[0].wait
    for s in (1e-9, 1e-3 + 2e-3j, 0.7 + 1.2j, 3 - 20j):
        with mpmath.workdps(40):
            sides = [(foot, abs(mode - foot) * (high - low) / 2) for foot in (low, high) if foot != mode]
            service = sum(
                mpmath.quad(
                    lambda x, s=s, foot=foot: abs(x - foot) * mpmath.exp(-s * x),
                    mpmath.linspace(*sorted([foot, mode]), 5),
                )
                / area
                for foot, area in sides
            )
            truth = (1 - arrival * (low + mode + high) / 3) * s / (s - arrival * (1 - service))
        assert abs(wait.lst(s) - complex(truth)) < 2e-12


@every_shape
def test_the_rules_that_need_its_density(corners):
    """Restarts at the rate 0.4 make a service of length x last (exp(0.4·x) − 1)/0.4 on average."""
    service = aq.Triangular(*corners)
    repeated = queue("static", (0.4, aq.Exponential(0.5)), (0.2, service), preemption="repeat-identical").solve()
    assert repeated[1].gross_service.mean() == pytest.approx(
        mean_of(lambda x: np.expm1(0.4 * x) / 0.4, corners), rel=1e-11
    )

    limit = corners[1] or 1.0  # on a corner, so that the integrand below is smooth between the edges
    classes = (0.2, EXPONENTIAL, {"urgent": True}), (0.3, service, {"priority_rate": 1, "thresholds": [limit]})
    protected = mean_of(lambda x: np.minimum(x, limit) ** 2, corners)
    wait = queue("mixed", *classes, discretion="tail-end").solve()[0].wait
    assert wait.mean() == pytest.approx((0.2 * 2 + 0.3 * protected) / (2 * 0.8), rel=1e-11)


def test_a_formula_is_proved():
    wait = aq.derive("fcfs", services=aq.Triangular(0, 1, 2))[0].wait
    assert aq.verify("7*lambda_1/(12*(1 - lambda_1))", wait.mean()).verdict == "proved"
    transform = "(1 - lambda_1)*s/(s - lambda_1*(1 - ((1 - exp(-s))/s)**2))"  # the sum of two uniform times
    assert aq.verify(transform, wait.lst).verdict == "proved"


@pytest.mark.parametrize(
    ("corners", "message"),
    [
        ((1, 0.5, 2), "mode .* must be from low"),
        ((0, 3, 2), "must be from low"),
        ((1, 1, 1), "deterministic"),
        ((-1, 0, 1), "0 or more"),
    ],
)
def test_bad_corners(corners, message):
    with pytest.raises(aq.ModelError, match=message):
        aq.Triangular(*corners)
