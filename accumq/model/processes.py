"""Lévy processes: the inputs of the fluid priority queue, and the drivers of local time and first passage."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from accumq._lazy import cached_property
from accumq.errors import ModelError
from accumq.model import expressions
from accumq.model.fields import keyword, number
from accumq.model.record import Record, build_kind, listed_in
from accumq.model.services import Service, as_service

#: By the value of `type` in a model file.
INPUT_TYPES: "dict[str, type[Input]]" = {}
DRIVER_TYPES: "dict[str, type[Driver]]" = {}


@dataclass(frozen=True)
class Input(Record):
    """A subordinator: work that arrives in jumps, and steadily at the rate `drift`."""

    if TYPE_CHECKING:

        @property
        def drift(self) -> float: ...

    def __post_init__(self) -> None:
        self._set(drift=number(self.drift, "drift"))

    @property
    def load(self) -> float:
        """The mean work per unit time, drift included."""
        return self.drift

    def to_dict(self) -> dict[str, Any]:
        """The drift comes first in a file, though it is the last argument."""
        table = super().to_dict()
        return {key: table[key] for key in ("type", "drift") if key in table} | table


@listed_in(INPUT_TYPES)
@dataclass(frozen=True)
class CompoundPoissonInput(Input):
    kind = "compound-poisson"
    arrival_rate: float
    service: Service
    drift: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(arrival_rate=number(self.arrival_rate, "arrival_rate"), service=as_service(self.service))

    @property
    def load(self) -> float:
        return self.drift + self.arrival_rate * self.service.mean


@dataclass(frozen=True)
class _ByMoments(Input):
    mean: float
    variance: float
    drift: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(mean=number(self.mean, "mean", positive=True))
        self._set(variance=number(self.variance, "variance", positive=True))

    @property
    def load(self) -> float:
        return self.drift + self.mean


@listed_in(INPUT_TYPES)
@dataclass(frozen=True)
class GammaInput(_ByMoments):
    """A gamma process. `mean` and `variance` are per unit time, without the drift."""

    kind = "gamma"


@listed_in(INPUT_TYPES)
@dataclass(frozen=True)
class InverseGaussianInput(_ByMoments):
    """An inverse Gaussian process. `mean` and `variance` are per unit time, without the drift."""

    kind = "inverse-gaussian"


@listed_in(INPUT_TYPES)
@dataclass(frozen=True)
class DriftInput(Input):
    """Steady input and nothing else."""

    kind = "drift"
    drift: float = 0.0


def _exponent_slope(exponent: str) -> float:
    value, slope = expressions.near_zero(exponent, "exponent")
    if abs(value) > 1e-12:
        raise ModelError(f"exponent must be 0 at s = 0, not {value:g}")
    return slope


@listed_in(INPUT_TYPES)
@dataclass(frozen=True)
class CustomInput(Input):
    """A subordinator J given by its exponent −log E exp(−s J(1)), as text or a SymPy expression in `s`."""

    kind = "custom"
    exponent: str
    drift: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(exponent=expressions.checked(self.exponent, "exponent", ["s"]))
        if not self.drift < self.load < math.inf:
            raise ModelError("exponent must rise from s = 0 with a finite slope, which is the mean input")

    @cached_property
    def load(self) -> float:
        return self.drift + _exponent_slope(self.exponent)


@dataclass(frozen=True)
class Driver(Record):
    """A Lévy process Y whose jumps all have the sign that `spectrum` names."""

    if TYPE_CHECKING:

        @property
        def spectrum(self) -> str: ...


@dataclass(frozen=True)
class _Signed(Driver):
    def _check_spectrum(self) -> None:
        self._set(spectrum=keyword(self.spectrum, "spectrum", ("positive", "negative")))


@listed_in(DRIVER_TYPES)
@dataclass(frozen=True)
class BrownianDriver(_Signed):
    """Y = σB − drift·t. `spectrum` chooses the convention by which its local time is scaled."""

    kind = "brownian"
    drift: float
    sigma: float
    spectrum: str = "positive"

    def __post_init__(self) -> None:
        self._check_spectrum()
        self._set(drift=number(self.drift, "drift", signed=True), sigma=number(self.sigma, "sigma", positive=True))


@listed_in(DRIVER_TYPES)
@dataclass(frozen=True)
class CompoundPoissonDriver(_Signed):
    """Y = jumps − drift·t; with a negative spectrum, Y = drift·t − jumps. The jump sizes are `service`."""

    kind = "compound-poisson"
    drift: float
    arrival_rate: float
    service: Service
    spectrum: str = "positive"

    def __post_init__(self) -> None:
        self._check_spectrum()
        self._set(drift=number(self.drift, "drift", signed=True), service=as_service(self.service))
        self._set(arrival_rate=number(self.arrival_rate, "arrival_rate", positive=True))


@listed_in(DRIVER_TYPES)
@dataclass(frozen=True)
class StableDriver(Driver):
    """Y = drift·t + σB − S, where the stable subordinator S has the exponent scale·s^index."""

    kind = "stable"
    spectrum = "negative"
    drift: float
    sigma: float
    scale: float
    index: float = 0.5

    def __post_init__(self) -> None:
        self._set(drift=number(self.drift, "drift", signed=True), sigma=number(self.sigma, "sigma"))
        self._set(scale=number(self.scale, "scale", positive=True), index=number(self.index, "index", positive=True))
        if self.index >= 1:
            raise ModelError(f"index must be below 1 for a stable subordinator, not {self.index:g}")


@listed_in(DRIVER_TYPES)
@dataclass(frozen=True)
class CustomDriver(_Signed):
    """A Lévy process given by its exponent.

    `exponent`, in `s`, is log E exp(−s Y(1)) for a positive spectrum and log E exp(s Y(1)) for a negative.
    """

    kind = "custom"
    exponent: str
    spectrum: str = "positive"

    def __post_init__(self) -> None:
        self._check_spectrum()
        self._set(exponent=expressions.checked(self.exponent, "exponent", ["s"]))
        _exponent_slope(self.exponent)


def as_input(value: Any) -> Input:
    return build_kind(INPUT_TYPES, value, "input")


def as_driver(value: Any) -> Driver:
    return build_kind(DRIVER_TYPES, value, "driver")
