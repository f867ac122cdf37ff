"""The instructions of the shortest-path search that LLVM would not find by itself.

Rows of arcs are too short for its vectoriser, so a masked load reads them. These are portable LLVM
operations: a CPU that lacks one gets scalar code with the same outcome. Numba does not see a change
here as a change to search.py, so run `make clean`.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function, voidptr_t
from numba.extending import intrinsic

from nearflow.graph.instructions import call

LANES = 8

_I32, _I64 = ir.IntType(32), ir.IntType(64)


def _splat(builder: Any, value: Any) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _I32(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_I32, LANES)(None))


def _load(builder: Any, address: Any, element: Any, mask: Any, otherwise: float) -> Any:
    vector = ir.VectorType(element, LANES)
    name = f"masked.load.v{LANES}{element.intrinsic_name}.p0"
    address = builder.bitcast(address, vector.as_pointer())
    return call(builder, name, vector, address, _I32(4), mask, vector([otherwise] * LANES))


@intrinsic  # type: ignore[untyped-decorator]
def offer(_: Any, arcs: Any, arc: Any, count: Any, tail: Any, base: Any, out: Any, at: Any) -> Any:
    """Write (head, tail, `base` + length) to `out` from `at` on, for `count` arcs from `arc` on.

    Only the first LANES are written, and `out` must have room for LANES entries whatever it is.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def column(which: int, name: str) -> Any:
            index = signature.args[which].fields.index(name)
            value = builder.extract_value(args[which], index)
            return context.make_array(signature.args[which][index])(context, builder, value)

        def load(name: str, mask: Any, otherwise: float) -> Any:
            element = context.get_data_type(arcs[arcs.fields.index(name)].dtype)
            address = builder.gep(column(0, name).data, [args[1]])
            return _load(builder, address, element, mask, otherwise)

        def store(name: str, values: Any) -> None:
            address = builder.gep(column(5, name).data, [args[6]])
            builder.store(values, builder.bitcast(address, values.type.as_pointer()), align=4)

        lanes = ir.VectorType(_I64, LANES)(list(range(LANES)))
        live = builder.icmp_signed("<", lanes, _splat(builder, args[2]))
        weighted = builder.icmp_signed("!=", column(0, "lengths").nitems, _I64(0))
        lengths = load("lengths", builder.and_(live, _splat(builder, weighted)), 1.0)
        lengths = builder.fpext(lengths, ir.VectorType(ir.DoubleType(), LANES))
        store("heads", load("heads", live, 0))
        store("tails", _splat(builder, args[3]))
        store("distances", builder.fadd(_splat(builder, args[4]), lengths))

    index = types.int64
    return types.void(arcs, index, index, types.uint32, types.float64, out, index), emit


@intrinsic  # type: ignore[untyped-decorator]
def read_into(_: Any, array: Any, place: Any, count: Any, file: Any, start: Any, first: Any) -> Any:
    """Fill `count` entries from `place` on, and say whether the file had them all.

    They are those from `first` on, of the array that begins at the file's byte `start`.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        held = context.make_array(array)(context, builder, args[0])
        address = builder.bitcast(builder.gep(held.data, [args[1]]), voidptr_t)
        size = builder.mul(args[2], held.itemsize)
        offset = builder.add(args[4], builder.mul(args[5], held.itemsize))
        kind = ir.FunctionType(_I64, [_I32, voidptr_t, _I64, _I64])
        pread = get_or_insert_function(builder.module, kind, "pread")
        read = builder.call(pread, [builder.trunc(args[3], _I32), address, size, offset])
        return builder.icmp_signed("==", read, size)

    return types.boolean(array, *[types.int64] * 5), emit
