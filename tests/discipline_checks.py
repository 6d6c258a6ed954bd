"""What the tests of the disciplines share. Nothing here uses the engine's own formulas."""

import numpy as np
from scipy import special

import accumq as aq

EXPONENTIAL = aq.Exponential(1)
#: One of each type that a simulation can draw from, with a mean of about 1.
SERVICES = {
    "exponential": EXPONENTIAL,
    "deterministic": aq.Deterministic(1),
    "gamma": aq.Gamma(1, shape=0.7),
    "erlang": aq.Erlang(1, shape=3),
    "hyperexponential": aq.Hyperexponential([0.8, 0.2], [0.8, 1.8]),
    "lognormal": aq.Lognormal(1, 0.7),
    "weibull": aq.Weibull(1, 0.6),
    "uniform": aq.Uniform(0.2, 1.8),
    "triangular": aq.Triangular(0.2, 0.7, 2.1),
    "pareto": aq.Pareto(1, 7),
    "lomax": aq.Lomax(1, 9),
    "phase-type": aq.PhaseType([0.6, 0.4], [[-2, 1.5], [0.2, -1.5]]),
    "empirical": aq.Empirical([0.25, 0.5, 0.5, 1.25, 2.5]),
}
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def queue(discipline, *classes, **keys):
    """Each class is its arrival rate, its service, and optionally its other keys."""
    tables = [{"arrival_rate": rate, "service": service, **dict(*rest)} for rate, service, *rest in classes]
    return aq.from_dict({"discipline": discipline, "classes": tables} | keys)


def assert_close(values, truth, tol=1e-9):
    np.testing.assert_allclose(values, truth, rtol=0, atol=tol)


def assert_covers(estimate, truth, tol=1e-9):
    """A pair (value, error) whose error is within the tolerance, and covers the true one up to rounding in `truth`."""
    value, error = estimate
    assert np.all(error <= tol)
    assert np.all(abs(value - truth) <= error + 2e-14), (value - truth, error)


def assert_simulated(exact, simulated, times, tol=1e-9):
    """The mean and the tail are within five standard errors of a simulation that is long enough to tell."""
    mean, error = simulated.mean(return_error=True)
    assert abs(exact.mean() - mean) <= 2.5 * error + 1e-12 <= 0.12 * mean + 1e-12
    tail, error = simulated.sf(times, return_error=True)
    assert np.all(abs(exact.sf(times, tol=tol) - tail) <= 2.5 * error + tol)
    assert np.all(error < 0.01)


def assert_batches(truth, batches, widest):
    """`truth` is within five standard errors of the mean over independent batches, which are the rows."""
    margin = 5 * np.std(batches, axis=0, ddof=1) / np.sqrt(len(batches))
    assert np.all(abs(np.mean(batches, axis=0) - truth) <= margin + 1e-12), (truth, np.mean(batches, axis=0), margin)
    assert np.all(margin <= widest), margin


def integral(function, edges):
    """Gauss's rule on each panel between `edges`, for a function that takes arrays."""
    edges = np.asarray(edges, dtype=float)
    half = np.diff(edges)[:, None] / 2
    return np.sum((half * _WEIGHTS).ravel() * function((edges[:-1, None] + half * (_NODES + 1)).ravel()))


def busy_density(t, arrival, rate=1.0):
    """The density of the M/M/1 busy period."""
    x = 2 * np.sqrt(arrival * rate) * t
    return np.sqrt(rate / arrival) * special.ive(1, x) * np.exp(x - (arrival + rate) * t) / t


def busy_transform(s, arrival, rate=1.0):
    total = arrival + rate + s
    return 2 * rate / (total + np.sqrt(total**2 - 4 * arrival * rate))
