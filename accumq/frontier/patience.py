"""The chance that a customer is still willing to wait at each age."""

import functools
import math

import numpy as np

from accumq._arrays import Floats
from accumq.algebras.base import FLOATS
from accumq.errors import NotExactError
from accumq.frontier.piecewise import PiecewiseTail
from accumq.frontier.resolving import distinct, integrated, resolved
from accumq.model.services import Service
from accumq.transforms.measures import Stretch
from accumq.transforms.services import service_law

_MOST_ATOMS = 2000


class Patience:
    """P(patience > age), for nobody who leaves. Subclasses are for those who do."""

    #: The rate of leaving, if it is the same at every age.
    rate: float | None = 0.0
    #: The ages at which it jumps or has a kink.
    breaks: Floats = np.zeros(0)
    #: A bound on its error, and about how long that lasts.
    error = mean = 0.0

    def __call__(self, ages: Floats) -> Floats:
        return np.ones_like(ages)


class _Exponential(Patience):
    def __init__(self, mean: float) -> None:
        self.rate: float = 1 / mean

    def __call__(self, ages: Floats) -> Floats:
        return np.exp(-self.rate * ages)


class _Steps(Patience):
    rate = None

    def __init__(self, atoms: tuple[float, ...]) -> None:
        self._atoms = np.sort(atoms)
        self.breaks = np.unique(self._atoms)
        if len(self.breaks) > _MOST_ATOMS:
            raise NotExactError(f"a patience with more than {_MOST_ATOMS:,} different values takes too long to solve")

    def __call__(self, ages: Floats) -> Floats:
        return np.asarray(1 - np.searchsorted(self._atoms, ages * (1 + 1e-14), "right") / len(self._atoms))


class _Mixture(Patience):
    """A patience that is a mixture of tails, each integrated from a density."""

    rate = None

    def __init__(self, parts: list[tuple[float, PiecewiseTail]], breaks: list[float], mean: float) -> None:
        self._parts, self.breaks = parts, np.array(breaks)
        self.error, self.mean = sum(weight * float(tail.errors.max()) for weight, tail in parts), mean

    def __call__(self, ages: Floats) -> Floats:
        flat = ages.ravel()
        total = sum(weight * tail(flat.clip(tail.edges[0])) for weight, tail in self._parts)
        return np.where(flat > 0, np.clip(total, 0, 1), 1.0).reshape(ages.shape)


@functools.lru_cache(maxsize=64)
def patience_of(given: Service | None) -> Patience:
    if given is None:
        return Patience()
    if given.outline.is_exponential:
        return _Exponential(given.mean)
    if given.outline.atoms:
        return _Steps(given.outline.atoms)
    if service_law(given).as_measures is None:
        raise NotExactError("a custom patience has only a transform, and its chance of lasting is needed")
    pieces = service_law(given).measures
    ends = [float(end) for _, piece in pieces if isinstance(piece, Stretch) for end in (piece.start, piece.stop)]
    parts = [(float(weight), _tail_of(piece)) for weight, piece in pieces if isinstance(piece, Stretch)]
    return _Mixture(parts, [end for end in ends if 0 < end < math.inf], given.mean)


def _tail_of(piece: Stretch) -> PiecewiseTail:
    def density(ages: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(np.exp(piece.density.log(FLOATS, ages.ravel())).reshape(ages.shape))

    # A narrow density is the exponential of a difference of large numbers.
    rounding = 3e-14 + 2e-15 / piece.density.cv**2
    edges, start = piece.panel_edges(FLOATS.digits, 0.0), float(piece.start)
    edges = distinct(edges, start or edges[0], piece.stop if piece.stop < math.inf else edges[-1])
    return integrated(resolved(density, edges, lambda _, values: rounding * values.max(axis=1) + 1e-300))
