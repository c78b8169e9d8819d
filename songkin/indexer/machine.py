"""Operations on raw addresses, for the posting scan and the tree. They work only inside a kernel."""

from typing import Any

from llvmlite import ir
from numba import types

from songkin.compiled import intrinsic

LANES = 64  # numbers that the vector operations take at once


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
        values, limits = _lanes(builder, arguments[0], 8), _repeated(builder, arguments[1], 8)
        return builder.bitcast(builder.icmp_unsigned("<=", values, limits), ir.IntType(LANES))

    return types.int64(types.int64, types.int64), generate


@intrinsic
def dot(typing_context: Any, first: Any, second: Any) -> Any:
    """The dot product of the `LANES` signed bytes at each of two addresses."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.VectorType(ir.IntType(32), LANES)
        factors = [builder.sext(_lanes(builder, address, 8), wide) for address in arguments]
        return _reduced(builder, "add", builder.mul(*factors))

    return types.int64(types.int64, types.int64), generate


@intrinsic
def greatest_under(typing_context: Any, address: Any, bound: Any, default: Any) -> Any:
    """The greatest of the `LANES` int32s at an address, with `default` for each that reaches `bound`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = _lanes(builder, arguments[0], 32)
        bounds, defaults = (_repeated(builder, number, 32) for number in arguments[1:])
        return _reduced(
            builder, "smax", builder.select(builder.icmp_signed("<", values, bounds), values, defaults)
        )

    return types.int64(types.int64, types.int64, types.int64), generate


def _lanes(builder: Any, address: Any, bits: int) -> Any:
    return builder.load(
        builder.inttoptr(address, ir.VectorType(ir.IntType(bits), LANES).as_pointer()), align=1
    )


def _repeated(builder: Any, number: Any, bits: int) -> Any:
    vector = ir.VectorType(ir.IntType(bits), LANES)
    first = builder.insert_element(vector(None), builder.trunc(number, vector.element), number.type(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _reduced(builder: Any, operation: str, values: Any) -> Any:
    """Combine int32 lanes into one int64."""
    kind = ir.FunctionType(values.type.element, [values.type])
    function = builder.module.declare_intrinsic(f"llvm.vector.reduce.{operation}.v{LANES}i32", (), kind)
    return builder.sext(builder.call(function, [values]), ir.IntType(64))
