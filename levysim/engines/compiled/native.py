"""What the kernel needs beyond plain Numba: cheap helper functions, and memory by address."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, register_jitable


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
def call(typing: Any, address: Any, a: Any, b: Any, c: Any, d: Any, lanes: Any) -> Any:
    """Run the traced loop at `address` on four contiguous arrays."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointers = [
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[1:5], arguments[1:5], strict=True)
        ]
        kind = ir.FunctionType(ir.VoidType(), [*(p.type for p in pointers), ir.IntType(64)])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), [*pointers, arguments[5]])

    return types.void(types.int64, a, b, c, d, types.int64), generate
