"""Numbers side by side in vector registers, for kernels.

A kernel that is written with these functions serves one query or several. Given an array of one
dimension it works on plain numbers. Given two, a row of `VECTOR_BYTES` is one value, and `+`, `-`,
`*` and `/` act on all its *lanes* at once. A *bundle* is `BUNDLE` such values end to end. LLVM
splits a vector that is wider than the processor's registers, so no instruction set is required.

Numba does not see a change here as a change to the kernels that use it, so run `make clean`.
"""

import operator
import threading
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import accumulate
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing import signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from nearflow.graph.instructions import call, emit_prefetch

VECTOR_BYTES = 32  # Two of them fill a cache line. Twice the width takes twice the time on AVX2.
CACHE_LINE = 64
BUNDLE = 4

# A pair of rows is named by a *key*, which is its number times this. A processor can scale an
# index by up to 8 within a load, so that spares a shift for each one.
KEY_STEP = 8

_INDEX = ir.IntType(32)


class Memory(threading.local):
    """A thread's room for arrays. Fresh pages would cost a tenth of the work done in them."""

    def __init__(self) -> None:
        self._bytes = np.zeros(0, np.uint8)

    def arrays(
        self, rows: Sequence[int], lanes: int, dtype: type[np.floating[Any]]
    ) -> list[NDArray[Any]]:
        """Return arrays in place of the last ones. Each starts a cache line, and holds anything."""
        row_bytes = lanes * np.dtype(dtype).itemsize
        lines = [-(-count * row_bytes // CACHE_LINE) for count in rows]
        if len(self._bytes) < CACHE_LINE * sum(lines):
            raw = np.empty(CACHE_LINE * (sum(lines) * 9 // 8 + 1), np.uint8)
            self._bytes = raw[-raw.ctypes.data % CACHE_LINE :]
        shapes = ((count, lanes) if lanes > 1 else count for count in rows)
        starts = zip(shapes, accumulate(lines, initial=0), strict=False)
        return [np.ndarray(shape, dtype, self._bytes, CACHE_LINE * at) for shape, at in starts]


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype} x {lanes})")


@register_model(Vector)
class _Register(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Vector) -> None:
        lane = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(lane, kind.lanes))


@intrinsic  # type: ignore[untyped-decorator]
def load(_: Any, array: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.load(_address(context, builder, array, *given), align=4)

    return signature(_row_type(array), array, types.uint64), emit


@intrinsic  # type: ignore[untyped-decorator]
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """The array is taken to have rows as wide as the value."""

    def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
        builder.store(
            given[2], _address(context, builder, array, given[0], given[1], value), align=4
        )

    fits = array.dtype == getattr(value, "dtype", value)
    return (types.void(array, types.uint64, value), emit) if fits else None


@intrinsic  # type: ignore[untyped-decorator]
def like(_: Any, model: Any, number: Any) -> Any:
    """Return a value of the model's type, with `number` in every lane."""

    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        lane = context.cast(builder, given[1], number, getattr(model, "dtype", model))
        return _filled(builder, lane, model)

    return signature(model, model, number), emit


@intrinsic  # type: ignore[untyped-decorator]
def wide(_: Any, value: Any) -> Any:
    """Return the same lanes in float64."""
    kind = Vector(types.float64, value.lanes) if isinstance(value, Vector) else types.float64

    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.fpext(given[0], context.get_value_type(kind))

    return signature(kind, value), emit


@intrinsic  # type: ignore[untyped-decorator]
def peak(_: Any, so_far: Any, value: Any) -> Any:
    """Return max(so_far, |value|) in each lane. A lane with a NaN may give anything."""

    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        kind = given[0].type
        name = f"v{kind.count}{kind.element.intrinsic_name}" if isinstance(value, Vector) else None
        name = name or kind.intrinsic_name
        size = call(builder, f"fabs.{name}", kind, given[1])
        larger = call(builder, f"maxnum.{name}", kind, given[0], size)
        larger.fastmath.update(["nnan", "nsz"])
        return larger

    return signature(value, value, value), emit


@intrinsic  # type: ignore[untyped-decorator]
def least(_: Any, one: Any, other: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *given), *given)

    return signature(one, one, one), emit


@intrinsic  # type: ignore[untyped-decorator]
def reaches(_: Any, bundle: Any, bar: Any) -> Any:
    """Say whether any lane of a bundle is at least the bar's."""

    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">=", *given), ir.IntType(bundle.lanes))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(bundle, bundle), emit


@intrinsic  # type: ignore[untyped-decorator]
def repeated(_: Any, value: Any) -> Any:
    """Return a bundle of one value."""

    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return _bundled(builder, list(given) * BUNDLE)

    return signature(_bundle_type(value), value), emit


@intrinsic  # type: ignore[untyped-decorator]
def spread(_: Any, model: Any, numbers: Any, at: Any) -> Any:
    """Return a bundle like the model, whose n-th value is `numbers[at + n]` in every lane."""
    lanes = model.lanes // BUNDLE
    part = Vector(model.dtype, lanes) if lanes > 1 else model.dtype

    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        first = _address(context, builder, numbers, *given[1:])
        loaded = (builder.load(builder.gep(first, [_INDEX(n)])) for n in range(BUNDLE))
        cast = (context.cast(builder, number, numbers.dtype, model.dtype) for number in loaded)
        return _bundled(builder, [_filled(builder, lane, part) for lane in cast])

    return signature(model, model, numbers, types.uint64), emit


@intrinsic  # type: ignore[untyped-decorator]
def gather_even(_: Any, pairs: Any, keys: Any, at: Any) -> Any:
    """Return a bundle whose n-th value is the even row of the pair `keys[at + n]`."""

    def emit(context: Any, builder: Any, types_given: Any, given: Any) -> Any:
        rows = _pair_addresses(context, builder, types_given.args, given, 0)
        return _bundled(builder, [builder.load(row, align=4) for row in rows])

    return signature(_bundle_type(_row_type(pairs)), pairs, keys, types.uint64), emit


@intrinsic  # type: ignore[untyped-decorator]
def scatter_odd(_: Any, pairs: Any, keys: Any, at: Any, bundle: Any) -> Any:
    """Add the n-th value of a bundle to the odd row of the pair `keys[at + n]`, in turn."""

    def emit(context: Any, builder: Any, types_given: Any, given: Any) -> None:
        lanes = bundle.lanes // BUNDLE
        for n, row in enumerate(_pair_addresses(context, builder, types_given.args, given, 1)):
            if lanes > 1:
                part = _shuffled(builder, given[3], given[3], range(n * lanes, (n + 1) * lanes))
            else:
                part = builder.extract_element(given[3], _INDEX(n))
            total = builder.fadd(builder.load(row, align=4), part, flags=["contract"])
            builder.store(total, row, align=4)

    return types.void(pairs, keys, types.uint64, bundle), emit


@intrinsic  # type: ignore[untyped-decorator]
def ask_for_pairs(_: Any, pairs: Any, keys: Any, at: Any) -> Any:
    """Ask for the cache lines that `gather_even` will read.

    Pairs of plain float32 are so small that asking would cost more than it saves.
    """

    def emit(context: Any, builder: Any, types_given: Any, given: Any) -> None:
        if _row_type(pairs) != types.float32:
            for row in _pair_addresses(context, builder, types_given.args, given, 0):
                emit_prefetch(builder, row)

    return types.void(pairs, keys, types.uint64), emit


def _row_type(array: Any) -> Any:
    lanes = 8 * VECTOR_BYTES // array.dtype.bitwidth
    return array.dtype if array.ndim == 1 else Vector(array.dtype, lanes)


def _bundle_type(value: Any) -> Vector:
    return Vector(getattr(value, "dtype", value), BUNDLE * getattr(value, "lanes", 1))


def _address(context: Any, builder: Any, array: Any, given: Any, row: Any, kind: Any = None) -> Any:
    pointer = context.get_value_type(kind or _row_type(array)).as_pointer()
    data = context.make_array(array)(context, builder, given).data
    return builder.gep(builder.bitcast(data, pointer), [row])


def _pair_addresses(context: Any, builder: Any, kinds: Any, given: Any, odd: int) -> list[Any]:
    word, row = ir.IntType(64), context.get_value_type(_row_type(kinds[0]))
    size = context.get_abi_sizeof(row)
    first_key = _address(context, builder, kinds[1], *given[1:3])
    data = _address(context, builder, kinds[0], given[0], word(odd))
    data, addresses = builder.bitcast(data, ir.IntType(8).as_pointer()), []
    for n in range(BUNDLE):
        key = builder.zext(builder.load(builder.gep(first_key, [_INDEX(n)])), word)
        offset = builder.mul(key, word(2 * size // KEY_STEP))
        addresses.append(builder.bitcast(builder.gep(data, [offset]), row.as_pointer()))
    return addresses


def _shuffled(builder: Any, one: Any, other: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(one, other, ir.VectorType(_INDEX, len(lanes))(list(lanes)))


def _filled(builder: Any, lane: Any, kind: Any) -> Any:
    if not isinstance(kind, Vector):
        return lane
    first = builder.insert_element(ir.VectorType(lane.type, 1)(None), lane, _INDEX(0))
    return _shuffled(builder, first, first, [0] * kind.lanes)


def _bundled(builder: Any, values: list[Any]) -> Any:
    if not isinstance(values[0].type, ir.VectorType):
        blank = ir.VectorType(values[0].type, len(values))(None)
        return reduce(
            lambda v, n: builder.insert_element(v, values[n], _INDEX(n)), range(BUNDLE), blank
        )
    while len(values) > 1:
        halves = zip(values[::2], values[1::2], strict=True)
        values = [_shuffled(builder, a, b, range(2 * a.type.count)) for a, b in halves]
    return values[0]


def _define(instruction: str, *operators: Callable[[Any, Any], Any]) -> None:
    def typer(_: Any) -> Any:
        return lambda one, other: one if isinstance(one, Vector) and one == other else None

    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return getattr(builder, instruction)(*given, flags=["contract"])

    for each in operators:
        type_callable(each)(typer)
        lower_builtin(each, Vector, Vector)(emit)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)
