"""A few atoms that have the transform of very many, for all arguments up to some size.

On a short stretch, exp(−xy) equals its interpolant at Chebyshev nodes. So all the atoms there can move to those nodes.
"""

import math
from collections.abc import Iterator

import numpy as np

from accumq._arrays import Floats

_NODES = 64
_ANGLES = np.pi * np.arange(_NODES - 0.5, 0, -1) / _NODES
#: Up to this |x| times the width, the interpolant's error is below 1e-17.
_REACH = 52.0
#: The weights at the nodes, from the sums of the Chebyshev polynomials over the atoms.
_TO_WEIGHTS = np.cos(np.outer(np.arange(_NODES), _ANGLES)) * np.append(1, np.full(_NODES - 1, 2))[:, None] / _NODES


def _condensed(atoms: Floats, weights: Floats, width: float) -> tuple[Floats, Floats]:
    """The atoms are in order, and so is the result. A stretch that has few keeps its own."""
    stretches, counts = np.unique(np.floor(atoms / width), return_counts=True)
    crowded = counts > _NODES
    if not (moved := np.repeat(crowded, counts)).any():
        return atoms, weights
    centres, counts = (stretches[crowded] + 0.5) * width, counts[crowded]
    z, starts = (atoms[moved] - np.repeat(centres, counts)) * (2 / width), np.cumsum(counts) - counts
    sums, term, following = [], weights[moved], weights[moved] * z
    for _ in range(_NODES):
        sums.append(np.add.reduceat(term, starts))
        term, following = following, 2 * z * following - term
    atoms = np.append(atoms[~moved], centres[:, None] + width / 2 * np.cos(_ANGLES))
    weights = np.append(weights[~moved], np.transpose(sums) @ _TO_WEIGHTS)
    order = np.argsort(atoms, kind="stable")
    return atoms[order], weights[order]


def condensed_rules(atoms: Floats, weights: Floats) -> Iterator[tuple[float, Floats, Floats]]:
    """Ever shorter rules, each with the greatest |x| for which it holds. Their weights may be negative."""
    count, spans = len(atoms), atoms[4 * _NODES :] - atoms[: -4 * _NODES]
    # Powers of two nest exactly. Beyond the bulk of the atoms, a wider stretch would cost digits of their mean.
    width, widest = 2.0 ** math.ceil(math.log2(np.median(spans))), 4 * float(atoms @ weights)
    while width <= widest:
        atoms, weights = _condensed(atoms, weights, width)
        if len(atoms) < 0.7 * count:
            count = len(atoms)
            yield _REACH / width, atoms[weights != 0], weights[weights != 0]
        width *= 2
