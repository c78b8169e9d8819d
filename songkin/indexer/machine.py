"""Operations on raw addresses, for the loops that must run on vectors. They work only inside a kernel."""

from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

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


@intrinsic
def add_lanes(typing_context: Any, target: Any, sources: Any, offset: Any) -> Any:
    """Store at `target` the sums of the `LANES` bytes that lie `offset` after each address of a tuple."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = [builder.add(it, arguments[2]) for it in cgutils.unpack_tuple(builder, arguments[1])]
        _store(builder, arguments[0], reduce(builder.add, [_lanes(builder, it, 8) for it in addresses]))
        return context.get_dummy_value()

    return types.none(types.int64, types.UniTuple(types.int64, len(sources)), types.int64), generate


@intrinsic
def extend_paths(typing_context: Any, rows: Any, likeness: Any, scale: Any, bar: Any, gap: Any) -> Any:
    """Take a local alignment one row on, in `LANES` columns. Totals are int16s, and stop at their greatest.

    `rows` has the addresses of the totals two rows back, one row back and in this row, and of their peaks.
    The two columns before each are read too. A pair gains `scale` times its signed byte at `likeness`, less
    `bar`, and a step that skips a row or a column costs `gap`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        older, last, here, peaks = cgutils.unpack_tuple(builder, arguments[0])
        scales, bars, gaps = (_repeated(builder, number, 16) for number in arguments[2:])
        kind = ir.FunctionType(bars.type, [bars.type, bars.type])

        def apply(name: str, *values: Any) -> Any:
            return builder.call(
                builder.module.declare_intrinsic(f"llvm.{name}.v{LANES}i16", (), kind), values
            )

        def back(row: Any, columns: int) -> Any:
            return _lanes(builder, builder.sub(row, row.type(2 * columns)), 16)

        alike = builder.sext(_lanes(builder, arguments[1], 8), bars.type)
        gains = builder.sub(builder.mul(alike, scales), bars)
        skipping = builder.sub(apply("smax", back(last, 2), back(older, 1)), gaps)
        before = apply("smax", back(last, 1), skipping)
        totals = apply("smax", apply("sadd.sat", before, gains), bars.type(None))
        _store(builder, here, totals)
        _store(builder, peaks, apply("smax", back(peaks, 0), totals))
        return context.get_dummy_value()

    return types.none(types.UniTuple(types.int64, 4), *[types.int64] * 4), generate


def _store(builder: Any, address: Any, values: Any) -> None:
    builder.store(values, builder.inttoptr(address, values.type.as_pointer()), align=1)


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
