"""The law of each service type."""

import functools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from accumq.algebras.base import exact
from accumq.errors import ModelError
from accumq.model import services
from accumq.transforms.custom import custom_law, with_mean
from accumq.transforms.densities import Density, FamilyDensity, GammaDensity, PhaseTypeDensity, weibull_shape
from accumq.transforms.evaluators import Bound
from accumq.transforms.law import ClosedForm, Law, Roughness, mixture
from accumq.transforms.measures import Atoms, Pieces, Stretch

#: Sums of service times with a smaller cv than this bunch up enough to matter at nine digits.
_NARROW = 0.35
_SMOOTH = Roughness()


@functools.singledispatch
def service_law(service: services.Service) -> Law:
    """The service time as derivations take it. Each type registers its own function below."""
    raise ModelError(f"{type(service).__name__} is not a service type; for your own, use CustomService(transform)")


def _roughness(mean: float, cv: float, *, kinked: bool = False) -> Roughness:
    if cv >= _NARROW and not kinked:
        return _SMOOTH
    return Roughness(kinked, frozenset({(mean, cv)} if cv < _NARROW else ()))


def _closed(name: str, mean: float, roughness: Roughness, measures: Callable[[], Pieces], /, **parameters: Any) -> Law:
    """The law whose transform `derivations.services` registers as `name`."""
    return Law([(1, ClosedForm(name, parameters))], mean, roughness, measures)


def _integrated(density: Density, *, kinked: bool = False) -> Law:
    """The law whose transform is integrated from a density."""
    terms = [(1, Stretch(density))]
    return Law(terms, density.mean, _roughness(density.mean, density.cv, kinked=kinked), lambda: list(terms))


def _gamma_measures(mean: float, shape: float) -> Pieces:
    return [(1, Stretch(GammaDensity(mean, shape)))]


def exponential_law(mean: float | Fraction) -> Law:
    return _closed("exponential", float(mean), _SMOOTH, lambda: _gamma_measures(float(mean), 1.0), mean=mean)


@service_law.register
def _exponential(service: services.Exponential) -> Law:
    return exponential_law(service.mean)


@service_law.register
def _deterministic(service: services.Deterministic) -> Law:
    mean = service.mean
    return _closed("deterministic", mean, _roughness(mean, 0.0, kinked=True), lambda: [(1, Atoms([mean]))], mean=mean)


@service_law.register
def _gamma(service: services.Gamma) -> Law:
    mean, shape = service.mean, service.shape
    roughness = _roughness(mean, shape**-0.5)
    return _closed("gamma", mean, roughness, lambda: _gamma_measures(mean, shape), mean=mean, shape=shape)


@service_law.register
def _hyperexponential(service: services.Hyperexponential) -> Law:
    total, phases = sum(map(exact, service.probabilities)), zip(service.probabilities, service.means, strict=True)
    return mixture((exact(share) / total, exponential_law(mean)) for share, mean in phases)


@service_law.register
def _lognormal(service: services.Lognormal) -> Law:
    return _integrated(FamilyDensity("lognormal_density", service.mean, service.cv, mean=service.mean, cv=service.cv))


@service_law.register
def _weibull(service: services.Weibull) -> Law:
    shape = weibull_shape(service.cv, service.shape)
    return _integrated(FamilyDensity("weibull_density", service.mean, service.cv, mean=service.mean, shape=shape))


@service_law.register
def _uniform(service: services.Uniform) -> Law:
    mean, ends = service.mean, {"low": service.low, "high": service.high}

    def measures() -> Pieces:
        return [(1, Stretch(FamilyDensity("uniform_density", mean, 1.0, **ends)))]

    cv = (service.high - service.low) / (mean * 12**0.5)
    return _closed("uniform", mean, _roughness(mean, cv, kinked=True), measures, **ends)


@service_law.register
def _triangular(service: services.Triangular) -> Law:
    low, mode, high = service.low, service.mode, service.high

    def side(foot: float) -> tuple[Fraction, Stretch]:
        density = FamilyDensity("ramp_density", (foot + 2 * mode) / 3, 1.0, foot=foot, top=mode)
        return abs(exact(mode) - exact(foot)) / (exact(high) - exact(low)), Stretch(density)

    def measures() -> Pieces:
        return [side(foot) for foot in (low, high) if foot != mode]

    cv = math.hypot(mode - low, high - mode, high - low) / (6 * service.mean)
    roughness = _roughness(service.mean, cv, kinked=True)
    return _closed("triangular", service.mean, roughness, measures, low=low, mode=mode, high=high)


@service_law.register
def _pareto(service: services.Pareto) -> Law:
    mean, shape = service.mean, service.shape
    cv = (shape * (shape - 2)) ** -0.5 if shape > 3 else 1.0
    return _integrated(FamilyDensity("pareto_density", mean, cv, mean=mean, shape=shape), kinked=True)


@service_law.register
def _lomax(service: services.Lomax) -> Law:
    return _integrated(FamilyDensity("lomax_density", service.mean, 1.0, mean=service.mean, shape=service.shape))


@service_law.register
def _phase_type(service: services.PhaseType) -> Law:
    phases, total = len(service.alpha), sum(map(exact, service.alpha))
    inputs = {"n": phases, "alpha": [exact(share) / total for share in service.alpha], "S": service.generator}
    kernel = Bound(("phase_type",), inputs, passes=1 + phases**3 / 10)
    roughness = _roughness(service.mean, phases**-0.5)
    return Law([(1, kernel)], service.mean, roughness, lambda: [(1, Stretch(PhaseTypeDensity(service)))])


@service_law.register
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


@service_law.register
def _custom(service: services.CustomService) -> Law:
    return with_mean(custom_law(service.transform, "transform"), service.transform)
