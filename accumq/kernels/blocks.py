"""The memory that kernels work on, and how one kernel calls another.

Points are handled BLOCK at a time. A *slot* holds one complex value for each: BLOCK real parts, then BLOCK
imaginary parts, so that a loop over the points reads and writes whole vector registers.

Every kernel is `kernel(inputs, first, last, x, out, work, count)`:

- `inputs` is an array of integers: the kernel's own address, its size (rows times results), and then each
  parameter or its address. A family is the address of another such array. A generated kernel's ends with the
  sum of the `result_bit`s of the results that are wanted.
- `x` is a slot of `count` arguments.
- `out` receives, for each result and each row from `first` to `last`, a slot of values and a slot of slopes.
- `work` is scratch memory. A kernel takes what it needs and passes on the rest.

Because a family is called through its address, a new service type compiles no discipline again.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from accumq.kernels.complex_math import rough_size
from accumq.kernels.jit import inline, native

BLOCK = 64
SLOT = 2 * BLOCK
MOST_TERMS = 400
KERNEL = "void(CPointer(int64), int64, int64, CPointer(float64), CPointer(float64), CPointer(float64), int64)"

Pointer = Any


def result_bit(place: int) -> int:
    return 1 << min(place, 62)


def _cast_to(element: Any) -> Any:
    def typed(_: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

        return types.CPointer(element)(types.int64), emit

    return intrinsic(typed)


pointer_to = _cast_to(types.float64)
structure = _cast_to(types.int64)


def _slot(_: Any, base: Any, index: Any) -> Any:
    """The slot that lies `index` slots after `base`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [builder.mul(arguments[1], arguments[1].type(SLOT))], inbounds=True)

    return base(base, types.int64), emit


def _fill(_: Any, family: Any, first: Any, last: Any, x: Any, out: Any, work: Any, count: Any) -> Any:
    """Run the kernel of `family`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kernel = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(builder.load(arguments[0]), kernel.as_pointer()), arguments)
        return context.get_dummy_value()

    return types.none(family, types.int64, types.int64, x, out, work, types.int64), emit


def _parts(builder: Any, values: Any, p: Any) -> tuple[Any, Any]:
    real = builder.gep(values, [p], inbounds=True)
    return real, builder.gep(real, [p.type(BLOCK)], inbounds=True)


def _at(_: Any, values: Any, p: Any) -> Any:
    """The value of a slot at point p."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = context.get_value_type(types.complex128)(ir.Undefined)
        for part, place in enumerate(_parts(builder, *arguments)):
            value = builder.insert_value(value, builder.load(place), part)
        return value

    return types.complex128(values, types.int64), emit


def _put(_: Any, values: Any, p: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for part, place in enumerate(_parts(builder, *arguments[:2])):
            builder.store(builder.extract_value(arguments[2], part), place)
        return context.get_dummy_value()

    return types.none(values, types.int64, types.complex128), emit


# A kernel has hundreds of these, and each call of a compiled function would cost the compiler a millisecond.
slot, fill, at, put = map(intrinsic, (_slot, _fill, _at, _put))


@inline
def size_of(family: Pointer) -> Any:
    return family[1]


@inline
def reals(count: int) -> int:
    """The slots that hold `count` real numbers."""
    return count // SLOT + 1


@inline
def tally(mask: Pointer, count: int) -> int:
    total = 0
    for p in range(count):
        total += mask[p] != 0
    return total


@inline
def merge(kept: Pointer, other: Pointer, mask: Pointer, count: int) -> None:
    """Take `other` wherever the mask is clear."""
    for p in range(count):
        first, second = at(kept, p), at(other, p)
        put(kept, p, first if mask[p] != 0 else second)


@inline
def negligible(term: Pointer, total: Pointer, mask: Pointer, count: int) -> bool:
    """Whether the latest term of a series no longer counts at any point of the mask."""
    counting = 0
    for p in range(count):
        counting += (mask[p] != 0) & (rough_size(at(term, p)) > 2e-17 * rough_size(at(total, p)))
    return counting == 0


@native(KERNEL)
def superposition(inputs: Pointer, first: int, last: int, x: Pointer, out: Pointer, work: Pointer, count: int) -> None:
    """Each row is a weighted sum of rows of other families.

    inputs[2] lists where each row's terms end, inputs[3] their weights, and then come (family, row) pairs.
    """
    ends, weights = pointer_to(inputs[2]), pointer_to(inputs[3])
    for row in range(first, last + 1):
        total = slot(out, 2 * (row - first))
        for p in range(2 * SLOT):
            total[p] = 0.0
        for term in range(int(ends[row - 1]), int(ends[row])):
            family, member, weight = structure(inputs[4 + 2 * term]), inputs[5 + 2 * term], weights[term]
            fill(family, member, member, x, work, slot(work, 2 * size_of(family)), count)
            for part in range(4):
                for p in range(count):
                    total[part * BLOCK + p] += weight * work[part * BLOCK + p]


@native(KERNEL)
def repetition(inputs: Pointer, first: int, last: int, x: Pointer, out: Pointer, work: Pointer, count: int) -> None:
    """Each row is a copy of a row of the family inputs[2]. The array inputs[3] says of which."""
    family, originals = structure(inputs[2]), structure(inputs[3] - 8)
    low, high = size_of(family), 0
    for row in range(first, last + 1):
        low, high = min(low, originals[row]), max(high, originals[row])
    fill(family, low, high, x, work, slot(work, 2 * size_of(family)), count)
    for row in range(first, last + 1):
        copy, original = slot(out, 2 * (row - first)), slot(work, 2 * (originals[row] - low))
        for p in range(2 * SLOT):
            copy[p] = original[p]


@native("void(CPointer(int64), CPointer(complex128), CPointer(complex128), CPointer(float64))")
def run_points(job: Pointer, points: Pointer, values: Pointer, work: Pointer) -> None:
    """Evaluate a kernel at `count` points for each of several settings of its inputs, and keep some rows.

    `job` holds the address of the first input array, the bytes from one to the next, and the numbers below.
    The rows `skipped` + 1 to `skipped` + `kept` of the kernel's `out` go to rows of `values`, `stride` apart.
    """
    settings, first, last, skipped, kept, count, stride = job[2], job[3], job[4], job[5], job[6], job[7], job[8]
    out = slot(work, 1)
    for setting in range(settings):
        family = structure(job[0] + setting * job[1])
        for start in range(0, count, BLOCK):
            used = min(BLOCK, count - start)
            # Whole vectors are faster than a remainder, so the last point is repeated.
            padded = min(BLOCK, (used + 31) & -32)
            for p in range(padded):
                put(work, p, points[setting * count + start + min(p, used - 1)])
            fill(family, first, last, work, out, slot(out, 2 * size_of(family)), padded)
            for row in range(kept):
                found = slot(out, 2 * (skipped + row))
                for p in range(used):
                    values[(setting * kept + row) * stride + start + p] = at(found, p)
