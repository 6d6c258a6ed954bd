"""The equation for service times with atoms or kinks, on a grid of equal cells, with Richardson's extrapolation.

Kinks recur at every sum of service times, so no panels could avoid them. Here the work is kept as the mass that ends
in each cell, and is stepped through the ages. The error of a grid is of the second order. Where the kinks fall on the
edges of cells it is smooth too, and extrapolation takes it out.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np

from accumq._arrays import Complexes, Floats
from accumq.frontier.equation import Equation
from accumq.frontier.piecewise import PiecewiseTail, basis, gauss, to_series
from accumq.frontier.work import Work
from accumq.kernels.blocks import SLOT
from accumq.kernels.calling import address_of, in_slots
from accumq.kernels.frontier import aligned, march

_FEWEST_CELLS, _MOST_CELLS = 64, 8192
#: Cells for each polynomial of the result.
_PANEL = 8
#: Each grid reaches this many times as far as the one before, and serves the ages beyond that one.
_GROWTH, _MOST_GRIDS = 4, 14
#: The Fourier transform's period, in reaches of the grid, and the weight with which mass wraps around it.
_PERIOD, _WRAPPING = 3, 1e-11


def solve_on_grids(equation: Equation, tolerance: float) -> PiecewiseTail:
    reach, parts = _first_reach(equation), list[tuple[Floats, ...]]()
    lost, is_missed = 0.0, False
    for _ in range(_MOST_GRIDS):
        # No work is spent on digits that are lost already.
        lost = max(lost, float(np.median(equation.source_errors(np.linspace(0, reach, 9)))))
        parts.append(_extrapolated(equation, reach, tolerance * (not is_missed), lost, 1 / _GROWTH if parts else 0.0))
        _, series, errors, _ = parts[-1]
        unended = equation.sources[0].tail(np.array([reach]))[0] if equation.source_counts else 0.0
        left, middle = abs(series[-1].sum()) + unended, abs(series[len(series) // 3].sum())
        is_level = 0.99 * middle < left < 1e-3  # an error can leave a rest that never ends
        if is_level or left < max(errors[-1], lost, 1e-3 * tolerance):
            break
        reach, lost = reach * _GROWTH, max(float(np.median(errors)), 1e-3 * errors.max()) / 3
        is_missed |= errors.max() > tolerance
    ends, series, errors, density_errors = map(np.concatenate, zip(*parts, strict=True))
    tail = PiecewiseTail(np.append(0.0, ends), series, errors, density_errors)
    return _with_inherited(_with_source(tail, equation) if equation.source_counts else tail, equation)


def _with_inherited(tail: PiecewiseTail, equation: Equation) -> PiecewiseTail:
    """What a source gets wrong at one age shows at all later ones, and fades nearly as the tail does."""
    ages, scale = tail.nodes(_PANEL)[0], min(row.law.mean for row in equation.work)
    errors = equation.source_errors(ages.ravel()).reshape(ages.shape).max(axis=1)
    sizes = np.maximum.accumulate((abs(tail(tail.edges[:-1])) + tail.errors)[::-1])[::-1] ** 0.9
    inherited = 2 * np.maximum.accumulate(errors / sizes) * sizes
    return replace(tail, errors=tail.errors + inherited, density_errors=tail.density_errors + 10 * inherited / scale)


def _with_source(tail: PiecewiseTail, equation: Equation) -> PiecewiseTail:
    """Add the source. It may jump at the breaks, so those become edges."""
    breaks = equation.breaks[equation.breaks < tail.edges[-1]]
    is_clear = abs(tail.edges[:, None] - breaks).min(axis=1) > 1e-9 * tail.edges
    edges = np.sort(np.append(tail.edges[is_clear], breaks))
    widths, shares = np.diff(edges), gauss(_PANEL + 1)[0]
    ages, from_nodes = (edges[:-1, None] + np.outer(widths, shares)).ravel(), to_series(_PANEL + 1).T
    own, source = (part(ages).reshape(len(widths), -1) @ from_nodes for part in (tail, equation.sources[0].tail))
    added, middles = 3 * abs(source[:, -2:]).sum(axis=1), edges[:-1] + widths / 2
    errors, density_errors = (tail.estimates(middles, density=density)[1] for density in (False, True))
    return PiecewiseTail(edges, own + source, errors + added, density_errors + added * _PANEL**2 / widths)


def _first_reach(equation: Equation) -> float:
    """Some mean service times, and if possible a length that puts the kinks on the edges of panels."""
    scale = min(row.law.mean for row in equation.work)
    corners = [corner for row in equation.work for corner in row.corners[:50] if 0 < corner < math.inf]
    for times in ([*corners, *equation.breaks[equation.breaks > 0]], corners):
        shares = [Fraction(time / times[0]).limit_denominator(1000) for time in times]
        if times and all(
            abs(share - time / times[0]) < 1e-12 * share for share, time in zip(shares, times, strict=True)
        ):
            unit = times[0] / math.lcm(*(share.denominator for share in shares))
            if unit > scale / 64:
                return float(unit * 2.0 ** round(math.log2(8 * scale / unit)))
    return 8 * scale


def _extrapolated(
    equation: Equation, reach: float, tolerance: float, lost: float, skipped: float
) -> tuple[Floats, ...]:
    """The ends, series and errors of the panels from the share `skipped` of the reach on. Cells are halved in turn."""
    tails = [_tail_at_edges(equation, reach, _FEWEST_CELLS << n) for n in range(3)]
    from_edges = np.linalg.inv(basis(np.linspace(0, 1, _PANEL + 1), _PANEL + 1)).T
    while True:
        tails = [*tails[-3:], _tail_at_edges(equation, reach, 2 * (len(tails[-1]) - 1))]
        improved = [(4 * finer[::2] - coarser) / 3 for coarser, finer in pairwise(tails)]
        best, cells = improved[-1], len(improved[-1]) - 1
        first = int(skipped * cells) // _PANEL
        series = np.lib.stride_tricks.sliding_window_view(best, _PANEL + 1)[first * _PANEL :: _PANEL] @ from_edges
        # Off the edges, kinks make the error erratic. Two changes in a row are not both small by chance.
        last, earlier = (abs(finer[::2] - coarser) for coarser, finer in ((improved[1], best), improved[:2]))
        change = np.maximum(_by_panel(last, cells // _PANEL), _by_panel(earlier, cells // _PANEL) / 8)[first:]
        errors = 5 * _widened(np.maximum(change, abs(series[:, -2:]).sum(axis=1))) + 10 * _WRAPPING
        # Each halving costs four times as much. The last two must reach the tolerance, or cut a large error.
        halvings, worst = math.log2(_MOST_CELLS / 2 / cells), errors.max()
        pays = halvings > 2 or worst < tolerance * 16**halvings or (halvings == 2 and worst > 1e-6)
        if worst < max(tolerance / 4, 3 * lost, 20 * _WRAPPING) or not halvings or not pays:
            width = reach * _PANEL / cells
            ends: Floats = np.arange(first + 1.0, cells // _PANEL + 1, dtype=float) * width
            return ends, series, errors, errors * _PANEL**2 / width


def _by_panel(values: Floats, panels: int) -> Floats:
    """The greatest of those on each panel, both ends included."""
    each = (len(values) - 1) // panels
    return np.asarray(np.maximum(values[:-1].reshape(panels, each).max(axis=1), values[each::each]))


def _widened(errors: Floats) -> Floats:
    """Each panel also takes its neighbours' errors, and the usual error of all those near it."""
    near = np.lib.stride_tricks.sliding_window_view(np.pad(errors, 16, "reflect"), 33)
    return np.asarray(np.maximum(near[:, 15:18].max(axis=1), np.quantile(near, 0.75, axis=1)))


def _placed(row: Work, reach: float, cells: int, *, as_excess: bool) -> Floats:
    """The mass that work of this row puts in each cell: if it starts at an edge, and if in the middle of the first."""
    width, beyond = (
        reach / cells,
        row.mean_beyond(reach * (1 + 1 / _FEWEST_CELLS), 2 * _MOST_CELLS * (_FEWEST_CELLS + 1) // _FEWEST_CELLS),
    )
    beyond = beyond[:: _MOST_CELLS // cells][: 2 * cells + 2]  # at every half cell
    if as_excess:
        at_edges, at_middles = beyond[::2], beyond[1::2]
    else:  # the tail, averaged over a cell
        at_edges, at_middles = np.append(1.0, -np.diff(beyond[1::2]) / width), -np.diff(beyond[::2]) / width
    return -np.diff([at_edges, np.append(at_edges[0], at_middles[:cells])], axis=1)


def _tail_at_edges(equation: Equation, reach: float, cells: int) -> Floats:
    ages, waits = np.linspace(0, reach, 2 * cells + 1), equation.feedback is not None
    tilt = _WRAPPING ** (np.arange(cells) / (_PERIOD * cells))
    shift = np.exp(2j * np.pi * np.fft.rfftfreq(_PERIOD * cells)) / tilt[1]
    reader = np.full(len(shift), 2 / (_PERIOD * cells), dtype=complex)
    reader[[0, -1]] /= 2

    def transformed(masses: Floats) -> Complexes:
        return np.fft.rfft(masses * tilt, _PERIOD * cells)

    exponents = np.diff(_overtakers(equation, ages)).T
    jumps = [
        1 - transformed(_placed(row, reach, cells, as_excess=False)[1]) for row in equation.work[: exponents.shape[1]]
    ]
    if waits:
        started = np.array([_placed(row, reach, cells, as_excess=True) for row in equation.work])
    else:
        own = equation.work[-1]
        started = np.zeros((len(equation.work), 2, cells))
        started[-1] = _placed(own, reach, cells, as_excess=own.is_excess) / (own.law.mean if own.is_excess else 1)
    returned = (transformed(equation.feedback @ started[:, 1]) if equation.feedback is not None else 0 * reader) - 1
    sources = [row for source in equation.sources for row in transformed(np.tensordot(source.rates, started, 1))]
    weights = np.zeros((2 * cells, len(sources)))
    for i, source in enumerate(equation.sources):
        weights[::2, 2 * i], weights[1::2, 2 * i + 1] = _starting(source.mass, source.tail, equation.breaks, ages[::2])

    rows = aligned(in_slots(np.array([reader, shift, returned, *jumps, *sources])))
    sizes, taken = np.array([2 * cells, rows.shape[1], len(jumps), len(sources)]), np.empty(cells)
    work = aligned(np.empty((2 * rows.shape[1] + 1) * SLOT))
    arrays = sizes, rows, np.ascontiguousarray(exponents), weights, taken, work
    march.call(*map(address_of, arrays))
    return np.asarray(equation.mass - np.append(0.0, np.cumsum(taken)))


def _overtakers(equation: Equation, ages: Floats) -> Floats:
    """Their mean numbers at the edges and middles of the cells. A cell with a break has its average as its middle.

    A break near an edge would otherwise count as on it in every grid, and no change between grids would show that.
    """
    numbers, edges = equation.overtakers(ages), ages[::2]
    breaks = equation.breaks[(equation.breaks > 0) & (equation.breaks < edges[-1])]
    for cell in np.unique(np.searchsorted(edges, breaks) - 1).tolist():
        cuts = np.unique(np.append(breaks, edges[cell : cell + 2]).clip(edges[cell], edges[cell + 1]))
        numbers[:, 2 * cell + 1] = equation.overtakers((cuts[1:] + cuts[:-1]) / 2) @ np.diff(cuts) / np.ptp(cuts)
    return numbers


def _starting(mass: float, tail: Callable[[Floats], Floats], breaks: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """A source's mass at the edge before each cell, and within the cell. An atom is shared by the two nearest edges."""
    places = breaks[(breaks > 0) & (breaks <= edges[-1])]
    before, after, at_edges = np.split(
        tail(np.concatenate([places * (1 - 1e-12), places * (1 + 1e-12), edges * (1 + 2e-12)])),
        [len(places), 2 * len(places)],
    )
    atoms, cells = before - after, len(edges) - 1
    cell = np.clip(np.ceil(places / edges[1] - 1e-9).astype(int) - 1, 0, cells - 1)
    share = places / edges[1] - cell
    on_edges = np.bincount(np.append(cell, cell + 1), np.append(atoms * (1 - share), atoms * share), cells + 1)[
        :cells
    ].astype(float)
    on_edges[0] += mass - at_edges[0]
    return on_edges, -np.diff(at_edges) - np.bincount(cell, atoms, cells)
