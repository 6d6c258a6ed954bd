"""Exact waiting-time distributions for priority queues.

The names in `__all__` are the public interface. Modules and subpackages are private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from accumq._version import __version__
from accumq.errors import AccuracyWarning, ModelError, NotExactError, UnstableError
from accumq.model.classes import CustomerClass, Target
from accumq.model.processes import (
    BrownianDriver,
    CompoundPoissonDriver,
    CompoundPoissonInput,
    CustomDriver,
    CustomInput,
    DriftInput,
    GammaInput,
    InverseGaussianInput,
    StableDriver,
)
from accumq.model.queue import Model
from accumq.model.reading import example, from_dict, load
from accumq.model.services import (
    CustomService,
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Hyperexponential,
    Lognormal,
    Lomax,
    Pareto,
    PhaseType,
    Uniform,
    Weibull,
)
from accumq.solution.distribution import Distribution
from accumq.solution.result import ClassResult, Solution

# These need SymPy, Numba or pandas, so they are imported when first used.
_LAZY: dict[str, str] = {
    "Fit": "planning.fitting",
    "fit": "planning.fitting",
}

if TYPE_CHECKING:
    from accumq.planning.fitting import Fit, fit

__all__ = [
    "AccuracyWarning",
    "BrownianDriver",
    "ClassResult",
    "CompoundPoissonDriver",
    "CompoundPoissonInput",
    "CustomDriver",
    "CustomInput",
    "CustomService",
    "CustomerClass",
    "Deterministic",
    "Distribution",
    "DriftInput",
    "Empirical",
    "Erlang",
    "Exponential",
    "Fit",
    "Gamma",
    "GammaInput",
    "Hyperexponential",
    "InverseGaussianInput",
    "Lognormal",
    "Lomax",
    "Model",
    "ModelError",
    "NotExactError",
    "Pareto",
    "PhaseType",
    "Solution",
    "StableDriver",
    "Target",
    "Uniform",
    "UnstableError",
    "Weibull",
    "__version__",
    "example",
    "fit",
    "from_dict",
    "load",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'accumq' has no attribute {name!r}")
    return getattr(importlib.import_module(f"accumq.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__
