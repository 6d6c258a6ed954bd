"""Each service type's sampler and mean against scipy.stats, and its checks."""

import math
import pickle

import numpy as np
import pytest
from scipy import linalg, stats

import accumq as aq

SIZE = 40_000
GENERATOR = [[-3, 1, 1], [0.5, -2, 1.5], [1, 0, -1.25]]
ALPHA = [0.5, 0.3, 0.2]


def draws(service):
    return service.sample(np.random.default_rng(7), SIZE)


def like(kind, reference):
    return kind(reference.mean(), reference.std() / reference.mean()), reference


@pytest.mark.parametrize(
    ("service", "reference"),
    [
        (aq.Exponential(3), stats.expon(scale=3)),
        (aq.Gamma(3, shape=0.4), stats.gamma(0.4, scale=7.5)),
        (aq.Gamma(3, cv=0.5), stats.gamma(4, scale=0.75)),
        (aq.Erlang(3, cv=0.577), stats.erlang(3)),
        like(aq.Lognormal, stats.lognorm(1.2, scale=2)),
        like(aq.Weibull, stats.weibull_min(0.6, scale=2)),
        like(aq.Weibull, stats.weibull_min(8, scale=2)),
        (aq.Uniform(1, 4), stats.uniform(1, 3)),
        (aq.Pareto(5, 2.5), stats.pareto(2.5, scale=3)),
        (aq.Lomax(2, 2.5), stats.lomax(2.5, scale=3)),
        (aq.PhaseType([1, 0], [[-2, 2], [0, -2]]), stats.erlang(2, scale=0.5)),
        (aq.CustomService("1/(1 + 3*s)", lambda rng, size: rng.exponential(3, size)), stats.expon(scale=3)),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_sampler_and_mean(service, reference):
    assert service.mean == pytest.approx(reference.mean(), rel=1e-12)
    assert stats.kstest(draws(service), reference.cdf).pvalue > 1e-3


def test_hyperexponential():
    service = aq.Hyperexponential(["80%", 0.2], [1, 9])
    assert service.mean == pytest.approx(2.6)
    assert stats.kstest(draws(service), lambda x: 0.8 * stats.expon.cdf(x) + 0.2 * stats.expon.cdf(x / 9)).pvalue > 1e-3


def test_phase_type_with_loops():
    service, grid = aq.PhaseType(ALPHA, GENERATOR), np.linspace(0, 80, 8001)
    survival = np.array(ALPHA) @ linalg.expm(grid[:, None, None] * GENERATOR) @ np.ones(3)
    assert service.mean == pytest.approx(0.01 * (survival.sum() - 0.5), rel=1e-5)
    assert stats.kstest(draws(service), lambda x: 1 - np.interp(x, grid, survival)).pvalue > 1e-3


def test_empirical_and_deterministic():
    service = aq.Empirical(np.array([0, 2, 2, 8]))
    values, counts = np.unique(draws(service), return_counts=True)
    assert (service.mean, values.tolist()) == (3, [0, 2, 8])
    assert stats.chisquare(counts, np.array([0.25, 0.5, 0.25]) * SIZE).pvalue > 1e-3
    assert pickle.loads(pickle.dumps(service)) == service
    assert set(draws(aq.Deterministic(2.5))) == {2.5}


@pytest.mark.parametrize("shape", [0.1, 0.5, 1, 3, 200])
def test_weibull_shape_from_cv(shape):
    assert like(aq.Weibull, stats.weibull_min(shape))[0].shape == pytest.approx(shape, rel=1e-8)


def test_gamma_can_be_given_another_cv():
    assert aq.Gamma(3, shape=2).replace(cv=0.5) == aq.Gamma(3, shape=4)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: aq.Exponential(0), "mean must be above 0"),
        (lambda: aq.Exponential(1e-200), "another unit"),
        (lambda: aq.Deterministic(math.inf), "finite"),
        (lambda: aq.Gamma(1), "either shape or cv"),
        (lambda: aq.Gamma(1, shape=2, cv=1), "either shape or cv"),
        (lambda: aq.Erlang(1, 2.5), "whole shape.*gamma"),
        (lambda: aq.Erlang(1, cv=2), "whole shape.*gamma"),
        (lambda: aq.Lognormal(1, 1e-6), "deterministic"),
        (lambda: aq.Weibull(1, 1e4), "at most 1000"),
        (lambda: aq.Uniform(2, 2), "below high"),
        (lambda: aq.Pareto(1, 1), "above 1"),
        (lambda: aq.Hyperexponential([0.5, 0.4], [1, 2]), "add up to 1, not 0.9"),
        (lambda: aq.Hyperexponential([1], [1, 2]), "1 probabilities and 2 means"),
        (lambda: aq.PhaseType([1, 0], [[-1, 0]]), "2 rows of 2"),
        (lambda: aq.PhaseType([1, 0], [[-1, 2], [0, -1]]), "row 1"),
        (lambda: aq.PhaseType([1, 0], [[-1, 1], [1, -1]]), "never ends from phase 1"),
        (lambda: aq.PhaseType([1] + [0] * 64, -np.eye(65)), "limit is 64"),
        (lambda: aq.Empirical([]), "at least one"),
        (lambda: aq.Empirical([1, -1]), "0 or more"),
        (lambda: aq.Empirical(np.array(3.0)), "must be a list"),
        (lambda: aq.Empirical(range(10**12)), "limit is 1,000,000"),
        (lambda: aq.CustomService("2/(1 + s)"), "1 at s = 0"),
        (lambda: aq.CustomService("exp(s)"), "mean above 0"),
        (lambda: draws(aq.CustomService("exp(-s)")), "needs a sampler"),
    ],
)
def test_bad_parameters(build, message):
    with pytest.raises(aq.ModelError, match=message):
        build()
