"""What kernels need and Numba cannot say, in LLVM's portable terms.

Numba does not see a change here as a change to the kernels that use it, so run `make clean`.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function, raw_memmove, voidptr_t
from numba.extending import intrinsic


def call(builder: Any, name: str, gives: Any, *given: Any) -> Any:
    """Emit a call of one of LLVM's own functions."""
    kind = ir.FunctionType(gives, [value.type for value in given])
    return builder.call(get_or_insert_function(builder.module, kind, f"llvm.{name}"), given)


def emit_prefetch(builder: Any, address: Any) -> None:
    read, keep, is_data = map(ir.IntType(32), (0, 3, 1))
    address = builder.bitcast(address, voidptr_t)
    call(builder, "prefetch.p0", ir.VoidType(), address, read, keep, is_data)


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_: Any, array: Any, place: Any) -> Any:
    """Ask for the cache line of `array[place]`. Any place is safe, and nothing is paged in."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        emit_prefetch(builder, builder.gep(data, [arguments[1]]))

    return types.void(array, types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def word_at(_: Any, text: Any, place: Any) -> Any:
    """The eight bytes from `text[place]` on, all of which must exist."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(text)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(64).as_pointer())
        return builder.load(address, align=1)

    return types.uint64(text, types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def bits_of(_: Any, number: Any) -> Any:
    """The 64 bits of a float, as an integer. Those of positive floats rise like a logarithm."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(64))

    return types.int64(types.float64), emit


@intrinsic  # type: ignore[untyped-decorator]
def float_of(_: Any, bits: Any) -> Any:
    """The reverse of `bits_of`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.DoubleType())

    return types.float64(types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def move(_: Any, array: Any, target: Any, source: Any, count: Any) -> Any:
    """Copy `count` entries within an array. The two runs may overlap."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        held = context.make_array(array)(context, builder, arguments[0])
        ends = (builder.gep(held.data, [place]) for place in arguments[1:3])
        raw_memmove(builder, *ends, arguments[3], held.itemsize)

    return types.void(array, types.int64, types.int64, types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def take_ticket(_: Any, counter: Any) -> Any:
    """Add 1 to `counter[0]` and return what it was, whatever other threads do meanwhile."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", data, ir.IntType(64)(1), "monotonic")

    return types.int64(counter), emit
