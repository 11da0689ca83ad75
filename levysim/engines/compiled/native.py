"""What the kernel needs beyond plain Numba: cheap helper functions, and memory by address."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from levysim.model.integrals.tabulation import CELL_TERMS
from levysim.vector.records import MAX_RECORDS


def helper(**options: Any) -> Any:
    """A function for compiled code alone. It allocates nothing, so it counts no references:
    Numba would count each view of the work record, at several times the cost of a jump."""
    return register_jitable(error_model="numpy", _nrt=False, **options)


@intrinsic
def pointer(typing: Any, address: Any) -> Any:
    """The floats at `address`."""
    kind = types.CPointer(types.float64)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(kind))

    return kind(types.int64), generate


@intrinsic
def address_of(typing: Any, record: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(arguments[0], ir.IntType(64))

    return types.int64(record), generate


@intrinsic
def wide_product(typing: Any, a: Any, b: Any) -> Any:
    """The high and the low word of a product of two words."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(own, wide) for own in arguments))
        halves = builder.lshr(product, wide(64)), product
        words = [builder.trunc(own, ir.IntType(64)) for own in halves]
        return context.make_tuple(builder, signature.return_type, words)

    return types.UniTuple(types.uint64, 2)(types.uint64, types.uint64), generate


@intrinsic
def prefetch(typing: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        word, place = ir.IntType(32), builder.inttoptr(arguments[0], cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [place.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [place, word(0), word(3), word(1)])  # to read data, and keep it near

    return types.void(types.int64), generate


@intrinsic
def combined_at(typing: Any, polynomials: Any, weights: Any, count: Any, u: Any) -> Any:
    """The weighted sum of `count` successive polynomials at u. Each fills one vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, weights, count, u = arguments
        real, index = ir.DoubleType(), ir.IntType(32)

        def part(vector: Any, lanes: Any) -> Any:
            return builder.shuffle_vector(vector, vector, ir.VectorType(index, len(lanes))(lanes))

        def repeated(number: Any, lanes: int) -> Any:
            return part(
                builder.insert_element(ir.VectorType(real, 1)(None), number, index(0)), [0] * lanes
            )

        def multiply_add(a: Any, b: Any, c: Any) -> Any:
            return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])

        def loaded(kind: Any, address: Any, place: Any) -> Any:
            start = builder.inttoptr(address, kind.as_pointer())
            return builder.load(builder.gep(start, [place]), align=8)

        kind = ir.VectorType(real, CELL_TERMS)
        total = cgutils.alloca_once_value(builder, kind([0.0] * CELL_TERMS))
        with cgutils.for_range(builder, count) as loop:
            weight = repeated(loaded(real, weights, loop.index), CELL_TERMS)
            term = loaded(kind, first, loop.index)
            builder.store(multiply_add(weight, term, builder.load(total)), total)
        series, powers = builder.load(total), [u]
        while 2 ** len(powers) < CELL_TERMS:
            powers.append(builder.fmul(powers[-1], powers[-1]))
        for power in reversed(powers):  # the upper half of the terms is folded onto the lower
            half = series.type.count // 2
            lower, upper = (part(series, list(range(i, i + half))) for i in (0, half))
            series = multiply_add(upper, repeated(power, half), lower)
        return builder.extract_element(series, index(0))

    return types.float64(types.int64, types.int64, types.int64, types.float64), generate


@intrinsic
def from_lane(typing: Any, record: Any, lane: Any) -> Any:
    """A record of rows, shifted so that `lane` comes first in each."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        shifted = builder.add(
            builder.ptrtoint(arguments[0], word), builder.mul(arguments[1], word(8))
        )
        return builder.inttoptr(shifted, arguments[0].type)

    return record(record, types.int64), generate


@intrinsic
def call(typing: Any, address: Any, records: Any, scratch: Any, lanes: Any) -> Any:
    """Run a loop of `MachineCode`, given by its address, on a tuple of records."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointers = [
            builder.extract_value(arguments[1], min(i, len(records) - 1))
            for i in range(MAX_RECORDS)
        ]
        pointers.append(context.make_array(scratch)(context, builder, arguments[2]).data)
        words = [builder.ptrtoint(own, ir.IntType(64)) for own in pointers]
        words += [arguments[3], arguments[0]]
        # Numba makes the pointers' types, so that they are typed or opaque as its llvmlite has it.
        loop = types.ExternalFunctionPointer(types.void(*[types.int64] * len(words)), id)
        table = builder.inttoptr(arguments[0], context.get_value_type(types.CPointer(types.int64)))
        code = context.unpack_value(builder, types.int64, table)
        builder.call(builder.inttoptr(code, context.get_function_pointer_type(loop)), words)

    return types.void(types.int64, records, scratch, types.int64), generate
