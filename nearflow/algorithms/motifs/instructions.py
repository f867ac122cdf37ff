"""Two operations that Numba has no words for: 128-bit sums and 512-bit population counts.

Both are generic LLVM, which becomes the best instructions that the CPU has. They are compiled
into the kernels that use them, so after a change here run `make clean`.
"""

import sys
from collections.abc import Callable
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import unpack_tuple
from numba.extending import intrinsic
from numpy.typing import NDArray

from nearflow.graph.instructions import call

Words: TypeAlias = NDArray[np.uint64]

BLOCK = 8
"""The words that `overlap` takes at once: a cache line. Rows of bits are whole blocks."""

_WORD, _WIDE = ir.IntType(64), ir.IntType(128)
_VECTOR = ir.VectorType(_WORD, BLOCK)


def new_sums(count: int) -> Words:
    return new_bits(2 * count)[: 2 * count]


def read_sums(sums: Words) -> list[int]:
    return [
        int.from_bytes(wide.tobytes(), sys.byteorder, signed=True) for wide in sums.reshape(-1, 2)
    ]


def new_bits(words: int) -> Words:
    """At least so many zeroed words, which start a cache line and share none with other arrays."""
    spare = np.zeros(words + 2 * BLOCK, np.uint64)
    return spare[-(spare.ctypes.data // 8) % BLOCK :]


def _add_product(typing: Any, sums: Any, slot: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, index, *factors = arguments
        data = context.make_array(sums)(context, builder, array).data
        place = builder.gep(builder.bitcast(data, _WIDE.as_pointer()), [index])
        product = builder.mul(*(builder.sext(factor, _WIDE) for factor in factors))
        builder.store(builder.add(builder.load(place, align=8), product), place, align=8)

    return types.void(sums, types.int64, types.int64, types.int64), emit


def _overlap(typing: Any, bits: Any, starts: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(bits)(context, builder, arguments[0]).data
        places = (builder.gep(data, [start]) for start in unpack_tuple(builder, arguments[1]))
        blocks = (builder.load(builder.bitcast(at, _VECTOR.as_pointer()), align=8) for at in places)
        counts = call(builder, f"ctpop.v{BLOCK}i64", _VECTOR, reduce(builder.and_, blocks))
        return call(builder, f"vector.reduce.add.v{BLOCK}i64", _WORD, counts)

    return types.int64(bits, types.UniTuple(types.int64, len(starts))), emit


add_product: Callable[[Words, int, Any, Any], None] = intrinsic(_add_product)
"""`add_product(sums, slot, a, b)` adds a · b, of two int64, to a 128-bit sum."""

overlap: Callable[[Words, tuple[Any, ...]], int] = intrinsic(_overlap)
"""`overlap(bits, starts)` counts the bits set in all of the blocks that begin at `starts`."""
