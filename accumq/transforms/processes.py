"""The Laplace exponent of each Lévy input and driver."""

import functools
import math

import numpy as np

from accumq.algebras.base import exact
from accumq.errors import ModelError
from accumq.model import processes
from accumq.transforms.custom import custom_law, with_mean
from accumq.transforms.law import ClosedForm, Law, family, mixture
from accumq.transforms.services import service_law


def _exponent(name: str, mean: float, /, **parameters: float) -> Law:
    """The exponent that `derivations.levy` registers as `name`."""
    return Law([(1, ClosedForm(name, parameters))], mean, as_measures=None)


def input_law(source: processes.Input) -> Law:
    """The Laplace exponent of a subordinator."""
    return mixture([(source.drift, _exponent("drift", 1.0)), (1, _jumps(source))])


def subordinator_law(source: processes.Input, owner: str) -> Law:
    """The same, once a user's own formula is seen to be a subordinator's."""
    law = input_law(source)
    if law.roughness.formulas:
        rates = 2.0 ** np.arange(-30, 200, 2)
        values = family([law]).on_real_axis(rates)[0].real
        falls, bends_up = np.diff(values) < -1e-6 * abs(values[1:]), values / rates > (1 + 1e-6) * law.mean
        if falls.any() or bends_up.any():
            raise ModelError(
                f"{owner}: the input's exponent must rise and be concave for s > 0, as a subordinator's does"
            )
    return law


@functools.singledispatch
def _jumps(source: processes.Input) -> Law:
    raise ModelError(f"{type(source).__name__} is not an input type; for your own, use CustomInput(exponent)")


@_jumps.register
def _no_jumps(source: processes.DriftInput) -> Law:
    return Law()


@_jumps.register
def _poisson_jumps(source: processes.CompoundPoissonInput) -> Law:
    return mixture([(source.arrival_rate, service_law(source.service))])


@_jumps.register
def _gamma_jumps(source: processes.GammaInput) -> Law:
    return _exponent("gamma_process", source.mean, mean=source.mean, variance=source.variance)


@_jumps.register
def _inverse_gaussian_jumps(source: processes.InverseGaussianInput) -> Law:
    return _exponent("inverse_gaussian_process", source.mean, mean=source.mean, variance=source.variance)


@_jumps.register
def _custom_jumps(source: processes.CustomInput) -> Law:
    return with_mean(custom_law(source.exponent, "exponent"), source.exponent)


def driver_law(driver: processes.Driver) -> Law:
    """ψ, the exponent that is convex on the right half-line. Its `mean` is its slope at 0."""
    drift, square = _exponent("drift", 1.0), _exponent("square", 0.0)
    match driver:
        case processes.BrownianDriver(drift=rate, sigma=sigma, spectrum=spectrum):
            return mixture([(rate if spectrum == "positive" else -rate, drift), (exact(sigma) ** 2, square)])
        case processes.CompoundPoissonDriver(drift=rate, arrival_rate=jumps, service=service):
            return mixture([(rate, drift), (-jumps, service_law(service))])
        case processes.StableDriver(drift=rate, sigma=sigma, scale=scale, index=index):
            return mixture(
                [(rate, drift), (exact(sigma) ** 2, square), (-scale, _exponent("stable", math.inf, index=index))]
            )
        case processes.CustomDriver(exponent=text):
            return custom_law(text, "exponent")
    raise ModelError(f"{type(driver).__name__} is not a driver type; for your own, use CustomDriver(exponent)")
