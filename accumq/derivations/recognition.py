"""Which known discipline serves in the same order as some priority functions of the time waited.

Only the order of priorities matters, so one strictly increasing g may be taken off them all. We look for

    f_k(w) = g(a_k + b_k max(0, w − d_k)),

where g is the rising part of the function that starts lowest, and then read the discipline from the a, b and d.
Candidates for a and b are guessed, but each is accepted only when the identity is proved.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import sympy as sp

from accumq.derivations import priority_pieces as proofs
from accumq.derivations.priority_pieces import DIGITS, Piece, UndecidedError, compare, w

#: A discipline's name under "discipline", and for each class its "levels", its "dues", or its "rates" and "delays".
Finding = dict[str, Any]


class _Profile(NamedTuple):
    """A function that stays at `start` until `delay`, and then follows `rise` from w = 0. A constant has no rise."""

    start: Any
    delay: Any
    rise: list[Piece]


class _Hinge(NamedTuple):
    start: Any
    rate: Any
    delay: Any


def recognize(texts: list[str]) -> Finding | None:
    """The discipline that these checked formulas amount to, or None if there is none or it cannot be proved."""
    distinct = list(dict.fromkeys(texts))
    try:
        finding = _recognize([proofs.split(proofs.parse(text)) for text in distinct])
    except proofs.UNDECIDED:
        return None
    return finding and {
        key: [values[distinct.index(text)] for text in texts] if isinstance(values, list) else values
        for key, values in finding.items()
    }


def _recognize(functions: list[list[Piece]]) -> Finding | None:
    if not all(map(proofs.never_falls, functions)):
        return None
    if all(_are_same(functions[0], other) for other in functions[1:]):
        return {"discipline": "fcfs"}  # even with flat stretches, as ties go to the earlier arrival
    profiles = list(map(_profile, functions))
    rising = [profile for profile in profiles if profile.rise]
    if not rising:
        return {"discipline": "static", "levels": _ranks([profile.start for profile in profiles])}
    lowest = rising[_ranks([profile.start for profile in rising]).index(0)]
    return _discipline([_hinge(profile, lowest) for profile in profiles])


def _ranks(values: list[Any]) -> list[int]:
    """0 for the least, and the same rank for equal values."""
    order = sorted(range(len(values)), key=lambda i: values[i].evalf(DIGITS))
    ranks = [0] * len(values)
    for lower, higher in pairwise(order):
        step = compare(values[higher], values[lower])
        if step < 0:
            raise UndecidedError
        ranks[higher] = ranks[lower] + step
    return ranks


def _are_same(first: list[Piece], second: list[Piece]) -> bool:
    for one in first:
        for other in second:
            low = one.low if compare(one.low, other.low) >= 0 else other.low
            high = one.high if compare(one.high, other.high) <= 0 else other.high
            if compare(low, high) < 0 and not proofs.are_equal(one.formula, other.formula, Piece(low, high, None)):
                return False
    return True


def _moved(pieces: list[Piece], start: Any, rate: Any) -> list[Piece]:
    """The pieces of w ↦ f(start + rate·w)."""
    return [
        Piece(sp.Max(0, (low - start) / rate), (high - start) / rate, formula.subs(w, start + rate * w))
        for low, high, formula in pieces
        if compare(high, start) > 0
    ]


def _profile(pieces: list[Piece]) -> _Profile:
    flat = list(map(proofs.is_flat, pieces))
    count = (*flat, False).index(False)
    # A cap or a step makes ties that no strictly increasing g can give.
    if any(flat[count:]) or any(proofs.jump(*pair) for pair in pairwise(pieces[: count + 1])):
        raise UndecidedError
    delay = pieces[count - 1].high if count else sp.S.Zero
    rise = _moved(pieces[count:], delay, sp.S.One)
    return _Profile(proofs.limit(pieces[0].formula, sp.S.Zero, "+"), delay, rise)


def _hinge(profile: _Profile, lowest: _Profile) -> _Hinge:
    if not profile.rise:
        side = compare(profile.start, lowest.start)
        if side > 0:
            raise UndecidedError
        # All that matters below g's range is which constants are equal, so they keep their distance from it.
        return _Hinge(profile.start - lowest.start if side else sp.S.Zero, sp.S.Zero, sp.S.Zero)
    for guess in (_by_inverting, _by_searching):
        start, rate = guess(lowest.rise, profile.rise) or (0, 0)
        if start >= 0 and rate > 0 and _are_same(_moved(lowest.rise, start, rate), profile.rise):
            return _Hinge(start, rate, profile.delay)
    raise UndecidedError


def _by_inverting(g: list[Piece], f: list[Piece]) -> tuple[Any, Any] | None:
    """a and b from g⁻¹(f(w)), where w occurs once in g so that its layers can be undone in turn."""
    layer, inner = g[0].formula, f[0].formula
    if layer == inner:
        return sp.S.Zero, sp.S.One
    if len(g) > 1 or layer.count(w) != 1:
        return None
    inner = proofs.inverse(layer, inner)
    inner = inner.replace(sp.atanh, lambda x: x.args[0] if isinstance(x, sp.tanh) else sp.atanh(x))
    line = sp.expand(sp.powdenest(sp.expand_log(inner, force=True), force=True), force=True)
    rate = line.diff(w)
    if rate.has(w) or not rate.is_comparable:
        return None
    start = line.subs(w, 0)
    return (sp.S.Zero if compare(start, sp.S.Zero) == 0 else start, rate) if start.is_comparable else None


def _by_searching(g: list[Piece], f: list[Piece]) -> tuple[Any, Any] | None:
    """a and b from g⁻¹(f(w)) at two points, if a is a fraction and b is a fraction or a low root of one."""
    rise, step = proofs.numeric(g), proofs.PRECISE.mpf(1) / 61
    first, second = (proofs.age_at(rise, proofs.numeric(f)(point)) for point in (step, 2 * step))
    start, rate = proofs.as_fraction(2 * first - second), (second - first) / step
    roots = (sp.root(power, n) for n in range(1, 7) if (power := proofs.as_fraction(rate**n)))
    exact_rate = next(roots, None)
    return None if start is None or exact_rate is None else (start, exact_rate)


def _discipline(hinges: list[_Hinge]) -> Finding | None:
    starts, rates, delays = (_ranks([*column, sp.S.Zero])[:-1] for column in zip(*hinges, strict=True))
    kinds = list(zip(starts, rates, delays, strict=True))  # equal for equal functions; a rate or delay of 0 ranks 0

    def alone_at_the_bottom(kind: tuple[int, int, int]) -> bool:
        """Whether every other class is above this one's start from the moment that it arrives."""
        return all(other == kind or (other[0] >= kind[0] and other[1] > 0 and other[2] == 0) for other in kinds)

    if len(set(rates)) == 1 and all(alone_at_the_bottom(kind) for kind in kinds if kind[2]):
        dues = [hinge.delay - hinge.start / hinge.rate for hinge in hinges]
        first = dues[_ranks(dues).index(0)]
        return {"discipline": "due-date", "dues": [float(due - first) for due in dues]}
    # A class that starts below all others may as well rest at their start until it gets there.
    low = {kind for kind in kinds if kind[0] < max(starts)}
    if len(low) > 1 or not all(map(alone_at_the_bottom, low)):
        return None
    top, fastest = hinges[starts.index(max(starts))].start, hinges[rates.index(max(rates))].rate
    finding = {
        "rates": [float(hinge.rate / fastest) for hinge in hinges],
        "delays": [
            float(hinge.delay + ((top - hinge.start) / hinge.rate if kind in low and kind[1] else 0))
            for hinge, kind in zip(hinges, kinds, strict=True)
        ],
    }
    fits_floats = len(set(finding["rates"]) | {0.0}) == len(set(rates) | {0})
    return {"discipline": "accumulating"} | finding if fits_floats else None
