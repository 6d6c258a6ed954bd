"""Exact waiting-time distributions for priority queues.

The names in `__all__` are the public interface. Modules and subpackages are private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from accumq._moved import keep_old_names
from accumq._version import __version__
from accumq.distributions.distribution import Distribution
from accumq.distributions.result import ClassResult, Solution
from accumq.errors import AccuracyWarning, ModelError, NotExactError, UnstableError
from accumq.model.classes import CustomerClass, Target
from accumq.model.periods import Period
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
    Triangular,
    Uniform,
    Weibull,
)

keep_old_names()

# These need SymPy, Numba or pandas, so they are imported when first used.
_LAZY: dict[str, str] = {
    "Backtest": "fitting.backtest_result",
    "Capacity": "planning.sizing",
    "Derivation": "derivations.language",
    "Fit": "fitting",
    "Staffing": "planning.staffing_table",
    "Tuning": "planning.tuning",
    "backtest": "fitting.backtesting",
    "busy_period": "disciplines.fcfs",
    "capacity": "planning.sizing",
    "derive": "symbolic.derived",
    "distribution": "distributions.own",
    "first_passage": "disciplines.first_passage",
    "fit": "fitting",
    "generate": "export",
    "plot_compliance": "planning.plots",
    "plot_periods": "reporting.day",
    "plot_region": "planning.plots",
    "sweep": "planning.sweeping",
    "tune": "planning.tuning",
    "verify": "symbolic.verification",
}

if TYPE_CHECKING:
    from accumq.derivations.language import Derivation
    from accumq.disciplines.fcfs import busy_period
    from accumq.disciplines.first_passage import first_passage
    from accumq.distributions.own import distribution
    from accumq.export import generate
    from accumq.fitting import Fit, fit
    from accumq.fitting.backtest_result import Backtest
    from accumq.fitting.backtesting import backtest
    from accumq.planning.plots import plot_compliance, plot_region
    from accumq.planning.sizing import Capacity, capacity
    from accumq.planning.staffing_table import Staffing
    from accumq.planning.sweeping import sweep
    from accumq.planning.tuning import Tuning, tune
    from accumq.reporting.day import plot_periods
    from accumq.symbolic.derived import derive
    from accumq.symbolic.verification import verify

__all__ = [
    "AccuracyWarning",
    "Backtest",
    "BrownianDriver",
    "Capacity",
    "ClassResult",
    "CompoundPoissonDriver",
    "CompoundPoissonInput",
    "CustomDriver",
    "CustomInput",
    "CustomService",
    "CustomerClass",
    "Derivation",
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
    "Period",
    "PhaseType",
    "Solution",
    "StableDriver",
    "Staffing",
    "Target",
    "Triangular",
    "Tuning",
    "Uniform",
    "UnstableError",
    "Weibull",
    "__version__",
    "backtest",
    "busy_period",
    "capacity",
    "derive",
    "distribution",
    "example",
    "first_passage",
    "fit",
    "from_dict",
    "generate",
    "load",
    "plot_compliance",
    "plot_periods",
    "plot_region",
    "sweep",
    "tune",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'accumq' has no attribute {name!r}")
    return getattr(importlib.import_module(f"accumq.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__
