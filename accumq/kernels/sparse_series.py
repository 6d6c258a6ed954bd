"""Products and functions of sums of terms weight·exp(−s·delay)/s^power, each a row (delay, power, weight).

Like terms meet in a hash table, and leave through a heap in order of delay and then power.
"""

import struct
from typing import Any, NamedTuple

import numpy as np

from accumq._arrays import Floats
from accumq.kernels.blocks import Pointer, pointer_to, structure
from accumq.kernels.calling import address_of
from accumq.kernels.jit import inline, native, signature

ONE, NOTHING = np.array([[0.0, 0.0, 1.0]]), np.zeros((0, 3))
#: An entry of the table has a delay, a power, the sum of its weights, and the sum of their sizes.
_ENTRY = 4
#: The places of the counters, and after them of the `Limits` and the two factors, in the kernel's `job`.
_ENTRIES, _QUEUED, _PAIRS, _FOUND, _ROOM, _MASK = range(6)
_HORIZON, _ORDER, _TICKS, _FREQUENCY, _OWN, _EARLIER = range(6, 12)


class Limits(NamedTuple):
    """The greatest delay and power. Delays are told apart in `ticks` to the unit, and `frequency` is a typical |s|."""

    horizon: float
    order: float
    ticks: float
    frequency: float


#: The terms, the work that they took in pairs of terms, and whether some may have found no room.
Outcome = tuple[Floats, int, bool]


def product(left: Floats, right: Floats, limits: Limits) -> Outcome:
    """The terms of `right` must be in order."""
    return _combined(left, right, NOTHING, limits, (0.0, 0.0), len(left) * len(right))


def function_of(rest: Floats, limits: Limits, factors: tuple[float, float], room: int) -> Outcome:
    """exp(rest) with the factors (1, 0), or (1 + rest)^p with (p, −1). It has up to `room` terms.

    With a grade g that adds up in products, these obey g_k·E_k = Σ_j (own·g_j + earlier·g_(k−j))·rest_j·E_(k−j).
    """
    return _combined(ONE, ONE, rest, limits, factors, room)


def _combined(
    left: Floats, right: Floats, rest: Floats, limits: Limits, factors: tuple[float, float], room: int
) -> Outcome:
    places = 2 << room.bit_length()
    job = bytearray(struct.pack("=6q6d", 0, 0, 0, 0, room, places - 1, *limits, *factors))
    counters, found = np.frombuffer(job, np.int64), np.empty((room + 1, 3))
    table, work = np.zeros(places, np.int64), np.empty((_ENTRY + 2) * (room + 1))
    operands = [number for terms in (left, right, rest) for number in (address_of(terms), len(terms))]
    _combine.call(address_of(counters), *operands, address_of(table), address_of(work), address_of(found))
    entries, _, pairs, count, *_ = counters.tolist()
    return found[:count].copy(), pairs + 20 * entries, entries == room


@inline
def _key(real: Pointer, delay: float, power: float) -> Any:
    return ((int(delay * real[_TICKS] + 0.5) + (delay > 0)) << 26) + int((max(power, -8.0) + 8) * 2.0**22 + 0.5)


@inline
def _push(keys: Pointer, heap: Pointer, size: int, entry: int) -> None:
    while size > 0 and keys[heap[(size - 1) >> 1]] > keys[entry]:
        heap[size] = heap[(size - 1) >> 1]
        size = (size - 1) >> 1
    heap[size] = entry


@inline
def _pop(keys: Pointer, heap: Pointer, size: int) -> Any:
    """`size` is what the heap will have afterwards."""
    first, last, place = heap[0], heap[size], 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += child + 1 < size and keys[heap[child + 1]] < keys[heap[child]]
        if keys[heap[child]] >= keys[last]:
            break
        heap[place], place = heap[child], child
    heap[place] = last
    return first


@native(signature(*["int64"] * 7, "*int64", "int64", "*float64"))
def _combine(
    job: int,
    left: int,
    lefts: int,
    right: int,
    rights: int,
    rest: int,
    rests: int,
    table: Pointer,
    work: int,
    found: Pointer,
) -> None:
    """Each turn multiplies one term by a list: first those of `left` by `right`, then each finished one by `rest`."""
    counters, real, room = structure(job), pointer_to(job), structure(job)[_ROOM]
    keys, heap, entries = structure(work), structure(work + 8 * (room + 1)), pointer_to(work + 16 * (room + 1))
    per_delay, turn, finished = real[_TICKS] * 2.0**-36, 0, -1
    while turn < lefts or counters[_QUEUED] > 0:
        if turn < lefts:
            term, factors, count = pointer_to(left + 24 * turn), pointer_to(right), rights
            delay, power, weight, own, earlier = term[0], term[1], term[2], 0.0, 1.0
            turn += 1
        else:
            counters[_QUEUED] -= 1
            entry = _pop(keys, heap, counters[_QUEUED])
            delay, power, weight = entries[_ENTRY * entry], entries[_ENTRY * entry + 1], entries[_ENTRY * entry + 2]
            if abs(weight) <= 1e-14 * entries[_ENTRY * entry + 3]:
                continue
            grade, finished = delay * per_delay + power, keys[entry]
            if rests > 0 and grade > 0:
                weight /= grade
                if abs(weight) < 1e-18 * real[_FREQUENCY] ** power:
                    continue
            i = 3 * counters[_FOUND]
            found[i], found[i + 1], found[i + 2] = delay, power, weight
            counters[_FOUND] += 1
            factors, count, own, earlier = pointer_to(rest), rests, real[_OWN], real[_EARLIER] * grade
        for j in range(0, 3 * count, 3):
            later, higher = delay + factors[j], power + factors[j + 1]
            if later > real[_HORIZON]:
                break
            counters[_PAIRS] += 1
            key = _key(real, later, higher)
            if higher > real[_ORDER] or key <= finished:
                continue
            place = ((key ^ (key >> 29)) * 0x2545F4914F6CDD1D >> 32) & counters[_MASK]
            while table[place] != 0 and keys[table[place] - 1] != key:
                place = (place + 1) & counters[_MASK]
            if table[place] == 0:
                entry = counters[_ENTRIES]
                if entry == room:
                    continue
                table[place], keys[entry], i = entry + 1, key, _ENTRY * entry
                entries[i], entries[i + 1], entries[i + 2], entries[i + 3] = later, higher, 0.0, 0.0
                _push(keys, heap, counters[_QUEUED], entry)
                counters[_ENTRIES] += 1
                counters[_QUEUED] += 1
            part = weight * factors[j + 2] * (own * (factors[j] * per_delay + factors[j + 1]) + earlier)
            i = _ENTRY * (table[place] - 1)
            entries[i + 2] += part
            entries[i + 3] += abs(part)
