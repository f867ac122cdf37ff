"""The instructions of the shortest-path search that LLVM would not find by itself.

Rows of arcs are too short for its vectoriser, so a masked load reads them. These are portable LLVM
operations: a CPU that lacks one gets scalar code with the same outcome. Numba does not see a change
here as a change to search.py, so run `make clean`.
"""

from typing import Any

from llvmlite import ir
from numba import types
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

    `count` is at most LANES, and `out` must have room for LANES entries whatever it is.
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
