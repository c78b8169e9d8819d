"""Operations on raw addresses, for the posting scan. They can be called only inside a kernel."""

from typing import Any

from llvmlite import ir
from numba import types

from songkin.compiled import intrinsic

LANES = 64  # bytes that `at_most` compares at once


@intrinsic
def load(typing_context: Any, address: Any, kind: Any) -> Any:
    """Read an integer of the NumPy type `kind` from any address, aligned or not, as an int64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], context.get_data_type(kind.instance_type).as_pointer())
        return context.cast(builder, builder.load(pointer, align=1), kind.instance_type, types.int64)

    return types.int64(types.int64, kind), generate


@intrinsic
def prefetch(typing_context: Any, address: Any) -> Any:
    """Start bringing an address into the cache. Any address is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, pointer = ir.IntType(32), builder.inttoptr(arguments[0], ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
        read, second_level, data = word(0), word(2), word(1)
        builder.call(function, [pointer, read, second_level, data])
        return context.get_dummy_value()

    return types.none(types.int64), generate


@intrinsic
def at_most(typing_context: Any, address: Any, limit: Any) -> Any:
    """An int64 whose bit `n` says whether the unsigned byte at `address + n` is at most `limit`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.IntType(8), LANES)
        values = builder.load(builder.inttoptr(arguments[0], vector.as_pointer()), align=1)
        first = builder.insert_element(
            vector(None), builder.trunc(arguments[1], vector.element), arguments[1].type(0)
        )
        limits = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
        return builder.bitcast(builder.icmp_unsigned("<=", values, limits), ir.IntType(LANES))

    return types.int64(types.int64, types.int64), generate
