"""The law of each service type, Lévy input and driver."""

import functools
import math
from fractions import Fraction
from typing import Any

import numpy as np

from accumq.algebras.base import exact
from accumq.errors import ModelError
from accumq.model import processes, services
from accumq.transforms.custom import custom_law, with_mean
from accumq.transforms.densities import Density, FamilyDensity, PhaseTypeDensity, UniformDensity, weibull_shape
from accumq.transforms.evaluators import Bound
from accumq.transforms.law import ClosedForm, Law, Roughness, mixture
from accumq.transforms.measures import Atoms, Stretch

#: Sums of service times with a smaller cv than this bunch up enough to matter at nine digits.
_NARROW = 0.35
_SMOOTH = Roughness()


def _roughness(mean: float, cv: float, *, kinked: bool = False) -> Roughness:
    if cv >= _NARROW and not kinked:
        return _SMOOTH
    return Roughness(kinked, frozenset({(mean, cv)} if cv < _NARROW else ()))


def _closed(name: str, mean: float, roughness: Roughness, measure: Any, /, **parameters: Any) -> Law:
    return Law([(1, ClosedForm(name, parameters))], mean, roughness, lambda: [(1, measure())])


def exponential(mean: float | Fraction) -> Law:
    density = functools.partial(FamilyDensity, "gamma", 1.0, mean=float(mean), shape=1.0)
    return _closed("exponential", float(mean), _SMOOTH, lambda: Stretch(density()), mean=mean)


def _integrated(density: Density, *, kinked: bool = False) -> Law:
    terms = [(1, Stretch(density))]
    return Law(terms, density.mean, _roughness(density.mean, density.cv, kinked=kinked), lambda: list(terms))


def _power_tail(service: services.Pareto | services.Lomax) -> Law:
    pareto, shape = isinstance(service, services.Pareto), service.shape
    cv = (shape * (shape - 2)) ** -0.5 if pareto and shape > 3 else 1.0
    return _integrated(FamilyDensity(service.kind, cv, mean=service.mean, shape=shape), kinked=pareto)


def _empirical(service: services.Empirical) -> Law:
    atoms = Atoms(service.samples)
    values = atoms.values[atoms.values > 0]
    ripples = {(service.mean, float(np.std(atoms.samples)) / service.mean)} if len(values) > 1 else set()
    ripples = {ripple for ripple in ripples if ripple[1] < _NARROW} | {(float(value), 0.0) for value in values[-1:]}
    # Times that were rounded, say to whole seconds, put all their sums on one lattice.
    fractions = [Fraction(value / values[-1]).limit_denominator(10**6) for value in values[:40]]
    steps = math.lcm(*(fraction.denominator for fraction in fractions))
    if steps <= 10**6:
        ripples.add((float(values[-1]) / steps, 0.0))
    return Law([(1, atoms)], service.mean, Roughness(True, frozenset(ripples)), lambda: [(1, atoms)])


def service_law(service: services.Service) -> Law:
    mean = service.mean
    match service:
        case services.Exponential():
            return exponential(mean)
        case services.Gamma(shape=shape):
            density = functools.partial(FamilyDensity, "gamma", shape**-0.5, mean=mean, shape=shape)
            return _closed(
                "gamma", mean, _roughness(mean, shape**-0.5), lambda: Stretch(density()), mean=mean, shape=shape
            )
        case services.Deterministic():
            return _closed("deterministic", mean, _roughness(mean, 0.0, kinked=True), lambda: Atoms([mean]), mean=mean)
        case services.Uniform(low=low, high=high):
            roughness = _roughness(mean, (high - low) / (mean * 12**0.5), kinked=True)
            return _closed("uniform", mean, roughness, lambda: Stretch(UniformDensity(service)), low=low, high=high)
        case services.Hyperexponential(probabilities=shares, means=means):
            total = sum(map(exact, shares))
            return mixture((exact(share) / total, exponential(part)) for share, part in zip(shares, means, strict=True))
        case services.Lognormal(cv=cv):
            return _integrated(FamilyDensity("lognormal", cv, mean=mean, cv=cv))
        case services.Weibull(cv=cv):
            return _integrated(FamilyDensity("weibull", cv, mean=mean, shape=weibull_shape(cv, service.shape)))
        case services.Pareto() | services.Lomax():
            return _power_tail(service)
        case services.PhaseType(alpha=alpha, generator=generator):
            phases, total = len(alpha), sum(map(exact, alpha))
            inputs = {"n": phases, "alpha": [exact(share) / total for share in alpha], "S": generator}
            kernel = Bound(("phase_type",), inputs, slopes=True, passes=1 + phases**3 / 10)
            return Law(
                [(1, kernel)], mean, _roughness(mean, phases**-0.5), lambda: [(1, Stretch(PhaseTypeDensity(service)))]
            )
        case services.Empirical():
            return _empirical(service)
        case services.CustomService(transform=text):
            return with_mean(custom_law(("custom_transform", text)), text)
    raise ModelError(f"{type(service).__name__} is not a service type; for your own, use CustomService(transform)")


def _exponent(name: str, mean: float, /, **parameters: float) -> Law:
    return Law([(1, ClosedForm(name, parameters))], mean, as_measures=None)


def input_law(source: processes.Input) -> Law:
    """The Laplace exponent of a subordinator."""
    parts: list[tuple[Any, Law]] = [(source.drift, _exponent("drift", 1.0))]
    match source:
        case processes.CompoundPoissonInput(arrival_rate=rate, service=service):
            parts.append((rate, service_law(service)))
        case processes.GammaInput() | processes.InverseGaussianInput():
            name = f"{source.kind.replace('-', '_')}_process"
            parts.append((1, _exponent(name, source.mean, mean=source.mean, variance=source.variance)))
        case processes.CustomInput(exponent=text):
            parts.append((1, with_mean(custom_law(("custom_exponent", text)), text)))
    return mixture(parts)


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
            return custom_law(("custom_exponent", text))
    raise ModelError(f"{type(driver).__name__} is not a driver type; for your own, use CustomDriver(exponent)")
