"""The interface that exact and simulated distributions share."""

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from accumq._arithmetic import own_arithmetic
from accumq._arrays import Complexes, Estimates, Floats, extremes
from accumq.distributions.recipes import Remade
from accumq.errors import ModelError
from accumq.model.fields import whole_number
from accumq.model.units import without_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes


DEFAULT_TOLERANCE = 1e-9
MAX_MOMENT = 200


class Distribution(Remade, ABC):
    """A distribution on [0, ∞), with the method names of scipy.stats. Arrays go in and come out.

    With `return_error=True` a method returns (value, error). For an exact solution the error bounds the
    absolute error, and for a simulation it is the half-width of a 95% interval.
    """

    #: How it was found: "exact", "simulation" or "stationary".
    method = "exact"
    #: The unit into which durations are converted. With None they are refused.
    _unit: str | None = None

    @abstractmethod
    def _sf(self, t: Floats, tol: float) -> Estimates:
        """P(X > t) for a flat array of finite t ≥ 0."""

    @abstractmethod
    def _pdf(self, t: Floats, tol: float) -> Estimates:
        """The density for a flat array of finite t ≥ 0."""

    @abstractmethod
    def _isf(self, q: Floats, tol: float) -> Estimates:
        """The least t with P(X > t) ≤ q, for a flat array of 0 < q < 1."""

    @abstractmethod
    def _moment(self, order: int) -> tuple[float, float]:
        """E X^order and its error, for order ≥ 1."""

    @abstractmethod
    def _variance(self) -> tuple[float, float]: ...

    @abstractmethod
    def _lst(self, s: Complexes) -> Complexes:
        """E exp(−sX) for a flat array."""

    def support(self) -> tuple[float, float]:
        """An interval that holds all the probability."""
        return 0.0, math.inf

    def _precise(self, function: str, t: float, digits: int) -> tuple[Any, Any]:
        """The value of "sf", "cdf" or "pdf" at t, and its error, as mpmath numbers."""
        raise ModelError("digits needs an exact solution by transform inversion; leave it out here")

    @own_arithmetic
    def sf(
        self,
        t: ArrayLike,
        *,
        tol: float = DEFAULT_TOLERANCE,
        return_error: bool = False,
        digits: int | None = None,
    ) -> Any:
        """P(X > t), to the absolute tolerance `tol`, or as mpmath numbers to `digits` significant digits."""
        return self._at_times("sf", t, tol, return_error, digits)

    @own_arithmetic
    def cdf(
        self,
        t: ArrayLike,
        *,
        tol: float = DEFAULT_TOLERANCE,
        return_error: bool = False,
        digits: int | None = None,
    ) -> Any:
        """P(X ≤ t). The options are those of `sf`."""
        return self._at_times("cdf", t, tol, return_error, digits)

    @own_arithmetic
    def pdf(
        self,
        t: ArrayLike,
        *,
        tol: float = DEFAULT_TOLERANCE,
        return_error: bool = False,
        digits: int | None = None,
    ) -> Any:
        """The density of the part that is not in atoms, continuous from the right."""
        return self._at_times("pdf", t, tol, return_error, digits)

    @own_arithmetic
    def isf(self, q: ArrayLike, *, tol: float = DEFAULT_TOLERANCE, return_error: bool = False) -> Any:
        """The least t with P(X > t) ≤ q. `tol` applies to the probability."""
        levels = real_array(q, "a probability")
        low, high = self.support() if ((levels == 0) | (levels == 1)).any() else (0.0, math.inf)
        values = np.select([levels == 0, levels == 1], [high, low], np.nan)
        errors = np.where(np.isnan(values), np.nan, 0.0)
        inside = (levels > 0) & (levels < 1)
        if inside.any():
            values[inside], errors[inside] = self._isf(levels[inside], _tolerance(tol))
        return _returned(values, errors, return_error)

    def ppf(self, q: ArrayLike, *, tol: float = DEFAULT_TOLERANCE, return_error: bool = False) -> Any:
        """The least t with P(X ≤ t) ≥ q."""
        return self.isf(1 - real_array(q, "a probability"), tol=tol, return_error=return_error)

    def median(self) -> Any:
        return self.ppf(0.5)

    @own_arithmetic
    def moment(self, order: int, *, return_error: bool = False) -> Any:
        """E X^order, which is inf where the moment does not exist."""
        order = whole_number(order, "the order of a moment", least=0, most=MAX_MOMENT)
        estimate = self._moment(order) if order else (1.0, 0.0)
        return estimate if return_error else estimate[0]

    def mean(self, *, return_error: bool = False) -> Any:
        return self.moment(1, return_error=return_error)

    @own_arithmetic
    def var(self, *, return_error: bool = False) -> Any:
        estimate = self._variance()
        return estimate if return_error else estimate[0]

    @own_arithmetic
    def std(self, *, return_error: bool = False) -> Any:
        variance, error = self._variance()
        std = math.sqrt(variance)
        return (std, error / (2 * std) if 0 < std < math.inf else math.sqrt(error)) if return_error else std

    @own_arithmetic
    def lst(self, s: ArrayLike) -> Any:
        """The Laplace-Stieltjes transform E exp(−sX). It is real for real s."""
        points = complex_array(s, "s")
        values = self._lst(points.ravel()).reshape(points.shape)
        return (values if np.iscomplexobj(s) else values.real)[()]

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the tail P(X > t) with Matplotlib."""
        from accumq.reporting.plots import plot_distribution

        return plot_distribution(self, ax, **options)

    def _at_times(self, function: str, t: ArrayLike, tol: float, return_error: bool, digits: int | None) -> Any:
        times, tol = real_array(t, "a time", self._unit), _tolerance(tol)
        least, most = extremes(flat := times.ravel())
        if digits is None and 0 <= least <= most < math.inf:  # the usual case, without copies
            found, errors = self._curve_of(function, flat, tol)
            return _returned(found.reshape(times.shape), errors.reshape(times.shape), return_error)
        inside = (times >= 0) & (times < np.inf)
        before, after = {"sf": (1.0, 0.0), "cdf": (0.0, 1.0), "pdf": (0.0, 0.0)}[function]
        values = np.select([times < 0, times == np.inf], [before, after], np.nan)
        errors = np.where(np.isnan(times), np.nan, 0.0)
        if digits is not None:
            digits = whole_number(digits, "digits", most=1000)
            values, errors = values.astype(object), errors.astype(object)
            for index in map(tuple, np.argwhere(inside)):
                values[index], errors[index] = self._precise(function, float(times[index]), digits)
        elif inside.any():
            values[inside], errors[inside] = self._curve_of(function, times[inside], tol)
        return _returned(values, errors, return_error)

    def _curve_of(self, function: str, t: Floats, tol: float) -> Estimates:
        values, errors = (self._pdf if function == "pdf" else self._sf)(t, tol)
        return 1 - values if function == "cdf" else values, errors


def take_durations(distribution: Distribution, unit: str | None) -> None:
    """Let the distribution of a time convert durations into its model's unit."""
    distribution._unit = unit


def plain_times(distribution: Distribution | None, values: Any, what: str) -> Any:
    """The values, with their durations in the distribution's unit."""
    return without_units(values, what, distribution._unit if distribution else None)


def real_array(values: ArrayLike, what: str, unit: str | None = None) -> Floats:
    if type(values) is float or (type(values) is np.ndarray and values.dtype == float):
        return np.asarray(values)
    return _array_of(float, without_units(values, what, unit), f"{what} must be a real number")


def complex_array(values: ArrayLike, what: str) -> Complexes:
    return _array_of(complex, without_units(values, what), f"{what} must be a number")


def _array_of(kind: type, values: Any, complaint: str) -> NDArray[Any]:
    try:
        if values is None or (kind is float and np.iscomplexobj(values)):
            raise TypeError
        return np.asarray(values, dtype=kind)
    except (TypeError, ValueError):
        raise ModelError(f"{complaint}, or an array of them") from None


def _tolerance(tol: float) -> float:
    try:
        if (tol if type(tol) is float else without_units(tol, "tol")) > 0:
            return float(tol)
    except TypeError:
        pass
    raise ModelError(f"tol must be above 0, not {tol!r}")


def _returned(values: NDArray[Any], errors: NDArray[Any], return_error: bool) -> Any:
    return (values[()], errors[()]) if return_error else values[()]
