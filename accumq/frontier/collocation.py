"""The equation for smooth service times, by collocation at Gauss's nodes on panels of adaptive width.

It is a Volterra equation, so each panel is solved from those before it. The unknown is the density of a wait, and for
a first passage the chance that it has started and not ended.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from accumq._arrays import Floats, Integers
from accumq.frontier.equation import Equation
from accumq.frontier.integrand import Integrand, Pairs
from accumq.frontier.piecewise import PiecewiseTail, basis, gauss, summed, to_series
from accumq.frontier.quadrature import Quadrature
from accumq.kernels.inversion import Line

#: A tail that is still there at so many mean service times is left to the total mass.
_FURTHEST = 1e10
_MOST_PANELS = 400
#: The values of the integrand that one equation may take before its tolerance is eased: some seconds.
_BUDGET = 1e9


@dataclass(frozen=True)
class Accuracy:
    nodes: int
    #: The error allowed on a panel, as a probability.
    goal: float
    line: Line
    #: The share of a mean service time down to which the quadrature is graded.
    innermost: float


@dataclass
class _Panel:
    start: float
    width: float
    #: Legendre series, a column each: the mean numbers of overtakers, the work that starts, and the unknown.
    series: Floats
    #: The same columns for the atom at the start of the panel.
    atom: Floats
    #: Legendre series of the sources' tails.
    tails: Floats
    error: float
    #: The degree of the overtakers' series, which is 1 where the windows are straight.
    degree: int = 0
    #: The error that was allowed on it.
    goal: float = math.inf


def solve_by_collocation(equation: Equation, accuracy: Accuracy, integrand: Integrand) -> tuple[PiecewiseTail, float]:
    """The tail, with the errors that its panels show by themselves, and by how much its mass is off."""
    return _Collocation(equation, accuracy, integrand).march()


class _Collocation:
    def __init__(self, equation: Equation, accuracy: Accuracy, integrand: Integrand) -> None:
        self.equation, self.accuracy, self.count = equation, accuracy, accuracy.nodes
        self.shares = gauss(self.count)[0]
        self.at_nodes, self.to_series = basis(self.shares, self.count), to_series(self.count)
        self.derivative = 2 * np.vstack([legendre.legder(np.eye(self.count)), np.zeros(self.count)])
        self.at_start = basis(np.zeros(1), self.count)[0]
        self.overtaking = len(equation.overtakers(np.zeros(1)))
        self.rates = np.array([source.rates for source in equation.sources])
        self.means = np.array([row.law.mean for row in equation.work])
        ripples = [ripple for row in equation.work for ripple in row.law.roughness.ripples]
        innermost, cv = accuracy.innermost * self.means.min(), min(row.cv for row in equation.work)
        self.quadrature = Quadrature(self.count, innermost, cv, ripples, accuracy.goal)
        self.integrand = integrand
        #: How much of the budget has been used.
        self.spent = 0
        self.panels: list[_Panel] = []
        #: Where hardly anybody waits, all errors must be as much smaller.
        masses = [equation.mass, *(source.tail(np.zeros(1))[0] for source in equation.sources)]
        self.size = float(np.clip(100 * max(masses), 1e-100, 1))
        #: Whether the unknown is the density of a wait, and then its mass so far.
        self.waits, self.ended = equation.feedback is not None, 0.0
        #: Roughly, the mass that has not ended yet.
        self.left = 1.0

    def march(self) -> tuple[PiecewiseTail, float]:
        breaks, scale = iter([*self.equation.breaks[self.equation.breaks > 0], math.inf]), self.means.min()
        start, corner, next_break, width = 0.0, 0.0, next(breaks), scale
        while not (is_over := self._is_over(start)) and start < _FURTHEST * self.means.max():
            # A sliver before a break would be wasted.
            gap, goal = next_break - start, self._goal(start)
            width = gap if gap < 1.1 * width else gap / 2 if gap < 2 * width else width
            panel = self._panel(start, width, goal if width > max(1e-12 * start, 1e-60 * scale) else math.inf)
            factor = 0.85 * (goal / (panel.error + 1e-300)) ** (1 / (self.count - 2))
            if not panel.series.size:
                # Just after a corner the error falls only as a low power of the width.
                steep = start == corner and factor < 0.7
                width *= max(1e-3, 0.7 * math.sqrt(goal / panel.error)) if steep else max(0.2, factor)
                continue
            self._accept(panel)
            if width == gap:
                start = corner = next_break
                next_break, width = next(breaks), max(width, scale)
            else:  # and the further from the corner, the wider a panel can be
                growth = factor * ((start + width - corner) / (start - corner)) ** 0.6 if start > corner else 5.0
                start, width = start + width, width * min(max(growth, 0.5), 6.0)
        return self._tail(is_over)

    def _accept(self, panel: _Panel) -> None:
        self.panels.append(panel)
        self.ended += panel.series[0, -1] * panel.width
        stretch = panel.start + panel.width if self.waits else 1
        self.left = float(min(1, abs(panel.series[:, -1].sum()) * stretch + abs(panel.tails.sum())))

    def _goal(self, age: float) -> float:
        """The error that is allowed on a panel at this age.

        It falls with the tail, for the sake of the moments. Once the budget is spent, it rises until all passes.
        """
        goal, line = self.accuracy.goal, self.accuracy.line
        rounding = 5e-17 * math.exp(line.aliasing / line.stretch - min(line.shift * age / 2, 12))
        fallen = goal * math.sqrt(max(self.left, self.equation.mass - self.ended - 1e-6 if self.waits else 0))
        spent = max(self.spent / _BUDGET, len(self.panels) / _MOST_PANELS)
        return max(min(fallen * math.sqrt(self.size), goal * self.size), rounding * self.size) * math.exp(
            min(30 * max(spent - 0.5, 0), 100)
        )

    def _is_over(self, age: float) -> bool:
        unaccounted = self.waits and self.equation.mass - self.ended > 1e3 * self._goal(0) * self.equation.gain + 1e-7
        return not unaccounted and self.left < 10 * self._goal(age)

    def _panel(self, start: float, width: float, goal: float) -> _Panel:
        """The panel that starts here, solved. It has no series if its error is above the goal."""
        equation, ages = self.equation, start + width * self.shares
        overtakers = self.to_series @ equation.overtakers(ages).T
        tails = self.to_series @ np.transpose([source.tail(ages) for source in equation.sources])
        # Where a source only starts work, its error counts for as much work as it misplaces.
        weights = self.rates @ np.minimum(self.means, width) if self.waits and not equation.source_counts else 3.0
        windows_error = self.left * np.sum(_last_terms(overtakers, noise=1e-15))
        error = float(np.sum(weights * _last_terms(tails)) + windows_error)
        rejected = _Panel(start, width, np.zeros(0), np.zeros(0), tails, error)
        if error > goal:
            return rejected

        before = self.panels[-1].tails.sum(axis=0) if self.panels else [source.mass for source in equation.sources]
        atom = np.concatenate([self.at_start @ overtakers, (before - self.at_start @ tails) @ self.rates, [0.0]])
        starts = self.derivative @ tails @ self.rates / -width
        panel = _Panel(start, width, np.column_stack([overtakers, starts, np.zeros(self.count)]), atom, tails, error)
        sizes = abs(overtakers).sum(axis=1)
        panel.degree, panel.goal = int(np.flatnonzero(sizes > 1e-13 * sizes[0]).max(initial=0)), self._goal(start)
        unknown = self._unknown(panel)
        started = unknown[:, None] * self._feedback(panel, self.at_nodes)
        panel.series[:, self.overtaking : -1] += self.to_series @ started
        panel.series[:, -1] = self.to_series @ unknown
        panel.error = rejected.error = max(error, self._error_of_unknown(panel))
        return rejected if panel.error > goal else panel

    def _error_of_unknown(self, panel: _Panel) -> float:
        series = panel.series[:, -1]
        if self.waits:
            return float(_last_terms(series) * panel.width / self.count)
        # At a singularity the last terms understate the error. But a first passage only jumps where its source does.
        last = self.panels[-1] if self.panels else None
        jump = self.at_start @ series - panel.atom[-2] - (last.series[:, -1].sum() if last else 0)
        return float(max(_last_terms(series), abs(jump) - (4 * last.error + 1e-11 if last else 0)))

    def _feedback(self, panel: _Panel, polynomials: Floats) -> Floats:
        """The rates at which the unknown starts work. In a first passage, that is the work of those who overtake."""
        rates = np.zeros((len(polynomials), len(self.means)))
        if self.equation.feedback is not None:
            rates[:] = self.equation.feedback
        else:
            rates[:, :-1] = polynomials @ (self.derivative @ panel.series[:, : self.overtaking] / panel.width)
        return rates

    def _unknown(self, panel: _Panel) -> Floats:
        """The unknown's values at the panel's nodes."""
        panels, split = [*self.panels, panel], self.overtaking
        starts, widths, goals = np.array([(p.start, p.width, p.goal) for p in panels]).T
        furthest = (panel.start - starts)[:, None] + panel.width * self.shares
        nodes, owners, lags, weights, terms = self.quadrature(furthest, np.array([p.degree + 1 for p in panels]))
        # A panel may be narrower than the rounding of a lag, and beyond its ends its series is huge.
        shares = np.clip((furthest[owners, nodes] - lags) / widths[owners], 0, 1)
        columns = summed(np.array([p.series for p in panels]), owners, shares, terms)
        own = slice(owners.searchsorted(len(self.panels)), None)
        polynomials, unit = basis(shares[own], self.count), columns[own].copy()
        unit[:, split:-1], unit[:, -1] = self._feedback(panel, polynomials), 1.0

        # The panels, then their atoms, then what a value of 1 on this panel brings about.
        atom_owners, atom_nodes = np.divmod(np.arange(furthest.size), self.count)
        values = self._integrand_at(
            self.at_nodes @ panel.series[:, :split],
            np.concatenate([nodes, atom_nodes, nodes[own]]),
            np.concatenate([lags, furthest.ravel(), lags[own]]),
            np.concatenate([columns, np.array([p.atom for p in panels]).repeat(self.count, axis=0), unit]),
            # What a panel gets wrong matters as much more as the tail has fallen since.
            (self.accuracy.goal * panel.goal / goals)[np.concatenate([owners, atom_owners, owners[own]])],
        )
        known, of_atoms, of_unit = values[: len(lags)], values[len(lags) : -len(unit)], values[-len(unit) :]
        right = np.bincount(nodes, known * weights, self.count) + of_atoms.reshape(furthest.shape).sum(axis=0)
        by_node = (nodes[own] == np.arange(self.count)[:, None]) * (of_unit * weights[own])
        return np.asarray(np.linalg.solve(np.eye(self.count) - by_node @ polynomials @ self.to_series, right))

    def _integrand_at(
        self, reached: Floats, nodes: Integers, lags: Floats, columns: Floats, tolerances: Floats
    ) -> Floats:
        """`columns` are a panel's at each lag before a node, and `reached` has the overtakers by each node."""
        split = self.overtaking
        overtakers = np.maximum(reached.take(nodes, axis=0) - columns[:, :split], 0)
        values, spent = self.integrand(Pairs(lags, overtakers, columns[:, split:-1], columns[:, -1]), tolerances)
        self.spent += spent
        return values

    def _tail(self, is_over: bool) -> tuple[PiecewiseTail, float]:
        equation, panels = self.equation, self.panels
        edges = np.array([*(panel.start for panel in panels), panels[-1].start + panels[-1].width])
        unknown = np.array([panel.series[:, -1] for panel in panels])
        series, missing = np.pad(unknown, ((0, 0), (0, 1))), 0.0
        if self.waits:
            missing, masses = equation.mass - self.ended, unknown[:, 0] * np.diff(edges)
            series = legendre.legint(unknown, lbnd=1, axis=1) * (np.diff(edges)[:, None] / -2)
            # Added up from the far end, a small tail keeps its digits.
            series[:, 0] += np.append(np.cumsum(masses[:0:-1])[::-1], 0.0) + (0.0 if is_over else missing)
        if not self.waits or equation.source_counts:
            series[:, :-1] += [panel.tails[:, 0] for panel in panels]
        errors = np.array([panel.error for panel in panels])
        steepness = 2 * self.count if self.waits and not equation.source_counts else self.count**2
        # Two solutions may stop at about the same age, so their difference need not show what was cut off.
        cut_off = self._mass_beyond() + equation.source_errors(edges[-1:])[0] if is_over else 0.0
        return PiecewiseTail(edges, series, errors + cut_off, errors * steepness / np.diff(edges)), missing * is_over

    def _mass_beyond(self) -> float:
        """A wait's mass beyond the last panel, if its density goes on falling as it does over that panel."""
        if not self.waits:
            return 0.0
        last = self.panels[-1]
        first, final = abs(self.at_start @ last.series[:, -1]), abs(last.series[:, -1].sum())
        fall = math.log(first + 1e-300) - math.log(final + 1e-300)
        return float(final / max(fall / last.width, 1 / (last.start + last.width)))


def _last_terms(series: Floats, noise: float = 0.0) -> Any:
    """The size of the last two terms of each column, beyond a share `noise` of its first."""
    return np.maximum(abs(series[-2:]).sum(axis=0) - 20 * noise * abs(series[0]), 0)
