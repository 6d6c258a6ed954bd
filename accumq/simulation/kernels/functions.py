"""Custom priority functions, called by address so that a new one does not recompile the event loop."""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from accumq.kernels.jit import jit
from accumq.simulation.kernels.records import OPTIONS, outlined

_DOUBLE = ir.DoubleType()
_POINTER = _DOUBLE.as_pointer()
#: After this many steps, a walk over bounds that will not tighten goes on by comparing values on a grid.
_CROSSING_STEPS, _SETTLING_STEPS = 400, 50_000


def _call(builder: Any, address: Any, result: Any, arguments: list[Any]) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(builder.inttoptr(address, signature.as_pointer()), arguments)


@intrinsic  # type: ignore[untyped-decorator]
def _value_at(typing: Any, address: Any, numbers: Any, age: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, values[0], _DOUBLE, [values[2], builder.inttoptr(values[1], _POINTER)])

    return types.float64(types.int64, types.int64, types.float64), emit


@intrinsic  # type: ignore[untyped-decorator]
def _bounds_at(typing: Any, address: Any, numbers: Any, low: Any, high: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.goto_entry_block():  # within a loop, the stack would grow
            out = builder.alloca(ir.ArrayType(_DOUBLE, 4))
        pointers = [builder.inttoptr(values[1], _POINTER), builder.bitcast(out, _POINTER)]
        _call(builder, values[0], ir.VoidType(), [values[2], values[3], *pointers])
        return builder.load(out)

    return types.UniTuple(types.float64, 4)(types.int64, types.int64, types.float64, types.float64), emit


@outlined
def value(kind: Any, age: float) -> Any:
    return _value_at(kind.value_address, kind.numbers_address, age)


@outlined
def bounds(kind: Any, low: float, high: float) -> Any:
    """The least and greatest priority between two ages, then the least and greatest slope."""
    return _bounds_at(kind.bounds_address, kind.numbers_address, low, high)


@outlined
def is_blurred(kind: Any, age: float) -> Any:
    """Whether a tie at this age is the work of rounding: the priority overflowed, or still moves."""
    least, _, slope, _ = bounds(kind, age, age)
    return age > 0 and (slope != 0 or math.isinf(least))


@outlined
def first_crossing(kind: Any, age: float, rival: Any, rival_age: float, step: float, horizon: float) -> float:
    """How long until the priority of the first customer exceeds the second's, within `step`; else `horizon`.

    A stretch is passed over only when bounds show that it holds no crossing, so brief ones are found too.
    """
    start, width, finest, steps = step, horizon, step, 0
    lead = value(kind, age + start) - value(rival, rival_age + start)
    if lead > 0:
        return 0.0
    while start < horizon:
        steps += 1
        if steps == _CROSSING_STEPS:
            finest = max(step, horizon / _CROSSING_STEPS)
        stop = min(start + max(width, finest), horizon)
        _, top, least_slope, most_slope = bounds(kind, age + start, age + stop)
        bottom, _, rival_least, rival_most = bounds(rival, rival_age + start, rival_age + stop)
        clear = top <= bottom or lead + (most_slope - rival_least) * (stop - start) <= 0
        if not clear and not least_slope >= rival_most and width > finest:
            width = (stop - start) / 2
            continue
        if clear and stop == horizon:
            break
        lead = value(kind, age + stop) - value(rival, rival_age + stop)
        if lead > 0:
            middle = (start + stop) / 2
            while stop - start > step and start < middle < stop:
                if value(kind, age + middle) > value(rival, rival_age + middle):
                    stop = middle
                else:
                    start = middle
                middle = (start + stop) / 2
            return stop
        start, width = stop, 2 * width
    return horizon


@jit(**OPTIONS)
def settle(kinds: Any, shortest: float, longest: float) -> None:
    """Find for each class the age from which its priority never falls, or always falls, up to the age `longest`."""
    for index in range(len(kinds)):
        kind = kinds[index]
        start, width, steps = 0.0, longest, 0
        rises_from = falls_from = 0.0
        while start < longest:
            steps += 1
            coarse = steps > _SETTLING_STEPS
            finest = shortest + start * (1e-3 if coarse else 1e-12)
            stop = start + max(width, finest)
            _, _, least_slope, most_slope = bounds(kind, start, stop)
            rises, falls = least_slope >= 0, most_slope < 0
            if not (rises or falls):
                if width > finest:
                    width /= 2
                    continue
                before, after = value(kind, start), value(kind, stop)
                noise = 1e-15 * min(abs(before), abs(after))
                rises, falls = after >= before - noise, after < before + (-noise if coarse else noise)
            rises_from, falls_from = rises_from if rises else stop, falls_from if falls else stop
            start, width = stop, 2 * (stop - start)
        kind.settled, kind.rising = min(rises_from, falls_from), rises_from <= falls_from
