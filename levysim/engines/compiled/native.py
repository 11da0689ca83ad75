"""What the kernel needs beyond plain Numba: cheap helper functions, and memory by address."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, register_jitable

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
def choose(typing: Any, condition: Any, a: Any, b: Any) -> Any:
    """a if condition else b, on the bits, so that it is not made a branch and mispredicted."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        mask = builder.sext(arguments[0], word)
        first, second = (builder.bitcast(number, word) for number in arguments[1:])
        chosen = builder.xor(second, builder.and_(mask, builder.xor(first, second)))
        return builder.bitcast(chosen, ir.DoubleType())

    return types.float64(types.boolean, types.float64, types.float64), generate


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
