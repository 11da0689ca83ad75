"""What the kernel needs beyond plain Numba: a safe cache, cheap helpers, and memory by address.

Compiling the kernel takes many seconds, so the result is kept on disk. That cache may be stale,
damaged or unwritable. A stale one is never read, one that fails to load is replaced, and if none
can be written the kernel is compiled for this process alone.

An `@intrinsic` runs while Numba compiles its caller. It is given the *types* of its arguments,
after a typing context that the caller does not pass. It returns its signature and a function,
`generate`, that writes LLVM instructions in place of the call.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FunctionType
from typing import Any

from llvmlite import ir
from numba import config, njit, types
from numba.core import cgutils, event
from numba.extending import intrinsic, register_jitable

from levysim.errors import InputError
from levysim.scheme.integrals.tabulation import CELL_TERMS
from levysim.simd.jit import digest_of_sources
from levysim.simd.trace import MAX_RECORDS, NUMBER_BYTES

_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# The folders whose code or constants can be in the kernel.
_LAYERS = ("simd", "numerics", "sde", "functionals", "scheme", "kernel")


_WORD = ir.IntType(64)
_INT32 = ir.IntType(32)
_REAL = ir.DoubleType()


class Kernel:
    """A function that Numba compiles at `load`, or reads from its cache."""

    def __init__(self, function: Callable[..., None], variant: str = "") -> None:
        # Numba names its cache after the function, and watches its file but none that it imports.
        self._function = FunctionType(function.__code__, function.__globals__)
        self._function.__qualname__ += f"{variant}_{digest_of_sources(*_LAYERS)}"
        self._lock = threading.Lock()
        self.compiled: Any = None

    def load(self, *example: Any) -> None:
        """Numba compiles at the first call. `example` are arguments that give it nothing to do."""
        with self._lock:
            if self.compiled is None:
                self.compiled = self._cached(example) or self._uncached(example)

    def _cached(self, example: tuple[Any, ...]) -> Any:
        """Return the compiled function, or None if the cache is of no use."""
        try:
            compiled = njit(cache=True, **_OPTIONS)(self._function)
        except RuntimeError:  # Numba found no writable folder
            return None
        with suppress(Exception):  # a damaged cache can raise nearly anything
            compiled(*example)
        if not compiled.signatures:
            with suppress(Exception):
                compiled.recompile()  # this empties the cache's index
                compiled(*example)
        # It may have compiled and then failed to write, as on a full disk.
        return compiled if compiled.signatures else None

    def _uncached(self, example: tuple[Any, ...]) -> Any:
        compiled = njit(**_OPTIONS)(self._function)
        compiled(*example)
        return compiled


@contextmanager
def announcing(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` if Numba starts to compile inside this block, as it does on a cold cache."""
    if config.DISABLE_JIT:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, and the compiled engine cannot run without compiling. "
            "Unset it, or use --engine numpy"
        )
    with event.install_listener("numba:compile", _FirstCompilation(announce)):
        yield


def helper(**options: Any) -> Any:
    """Mark a function for compiled code alone, which allocates nothing and counts no references.

    Numba would count each view of the work record, at several times the cost of a jump.
    """
    return register_jitable(error_model="numpy", _nrt=False, **options)


@helper(forceinline=True)
def swap(row: Any, first: Any, second: Any) -> None:
    row[first], row[second] = row[second], row[first]


@intrinsic
def pointer(typing: Any, address: Any) -> Any:
    """Cast an address to a pointer to floats."""
    kind = types.CPointer(types.float64)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(kind))

    return kind(types.int64), generate


@intrinsic
def copy(typing: Any, source: Any, target: Any, count: Any) -> Any:
    """Copy the first entries of a contiguous array. A loop would be slow to compile."""
    assert source.is_contig and target.is_contig and source.dtype == target.dtype

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        origin = context.make_array(source)(context, builder, arguments[0]).data
        destination = context.make_array(target)(context, builder, arguments[1]).data
        cgutils.raw_memcpy(builder, destination, origin, arguments[2], NUMBER_BYTES)

    return types.void(source, target, types.int64), generate


@intrinsic
def from_lane(typing: Any, record: Any, lane: Any) -> Any:
    """Return a record of rows, shifted so that `lane` comes first in each."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        record, lane = arguments
        address = builder.ptrtoint(record, _WORD)
        shift = builder.mul(lane, _WORD(NUMBER_BYTES))
        return builder.inttoptr(builder.add(address, shift), record.type)

    return record(record, types.int64), generate


@intrinsic
def call(typing: Any, address: Any, records: Any, scratch: Any, lanes: Any) -> Any:
    """Run a loop of `MachineCode`, given by its table's address, on a tuple of records."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        table_address, record_tuple, scratch_array, lane_count = arguments
        # Every loop takes MAX_RECORDS. The last record stands in for those that it does not read.
        last = len(records) - 1
        pointers = [builder.extract_value(record_tuple, min(i, last)) for i in range(MAX_RECORDS)]
        pointers.append(context.make_array(scratch)(context, builder, scratch_array).data)
        words = [builder.ptrtoint(memory, _WORD) for memory in pointers]
        words += [lane_count, table_address]
        # Numba makes the pointers' types, so that they are typed or opaque as its llvmlite has it.
        loop_type = types.ExternalFunctionPointer(types.void(*[types.int64] * len(words)), id)
        table_type = context.get_value_type(types.CPointer(types.int64))
        table = builder.inttoptr(table_address, table_type)
        code_address = context.unpack_value(builder, types.int64, table)  # its first word
        loop = builder.inttoptr(code_address, context.get_function_pointer_type(loop_type))
        builder.call(loop, words)

    return types.void(types.int64, records, scratch, types.int64), generate


@intrinsic
def prefetch(typing: Any, address: Any) -> Any:
    """Ask the processor to bring the memory at `address` into its cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target = builder.inttoptr(arguments[0], cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [target.type, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        to_read, keep_nearest, is_data = _INT32(0), _INT32(3), _INT32(1)
        builder.call(function, [target, to_read, keep_nearest, is_data])

    return types.void(types.int64), generate


@intrinsic
def wide_product(typing: Any, a: Any, b: Any) -> Any:
    """Return the high and the low word of a product of two words."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        left, right = (builder.zext(factor, wide) for factor in arguments)
        product = builder.mul(left, right)
        high = builder.trunc(builder.lshr(product, wide(64)), _WORD)
        low = builder.trunc(product, _WORD)
        return context.make_tuple(builder, signature.return_type, [high, low])

    return types.UniTuple(types.uint64, 2)(types.uint64, types.uint64), generate


@intrinsic
def combined_at(typing: Any, polynomials: Any, weights: Any, count: Any, u: Any) -> Any:
    """Evaluate the weighted sum of `count` successive polynomials at u. Each fills one vector.

    `polynomials` and `weights` are addresses.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        polynomials, weights, count, u = arguments
        coefficients = _weighted_sum(builder, polynomials, weights, count)
        return _polynomial_at(builder, coefficients, u)

    return types.float64(types.int64, types.int64, types.int64, types.float64), generate


class _FirstCompilation(event.Listener):
    def __init__(self, announce: Callable[[], None]) -> None:
        self._announce = announce
        self._has_announced = False

    def on_start(self, _: Any) -> None:
        if not self._has_announced:
            self._has_announced = True
            self._announce()

    def on_end(self, _: Any) -> None: ...


def _lanes_of(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INT32, len(lanes))(lanes))


def _repeated(builder: Any, number: Any, times: int) -> Any:
    single = builder.insert_element(ir.VectorType(_REAL, 1)(None), number, _INT32(0))
    return _lanes_of(builder, single, [0] * times)


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    product = builder.fmul(a, b, flags=["contract"])
    return builder.fadd(product, c, flags=["contract"])


def _entry(builder: Any, kind: Any, address: Any, index: Any) -> Any:
    """Load an entry of the array of `kind` at `address`."""
    start = builder.inttoptr(address, kind.as_pointer())
    return builder.load(builder.gep(start, [index]), align=NUMBER_BYTES)


def _weighted_sum(builder: Any, polynomials: Any, weights: Any, count: Any) -> Any:
    """Return the coefficients of the weighted sum of polynomials, as a vector."""
    kind = ir.VectorType(_REAL, CELL_TERMS)
    total = cgutils.alloca_once_value(builder, kind([0.0] * CELL_TERMS))
    with cgutils.for_range(builder, count) as loop:
        weight = _repeated(builder, _entry(builder, _REAL, weights, loop.index), CELL_TERMS)
        polynomial = _entry(builder, kind, polynomials, loop.index)
        builder.store(_multiply_add(builder, weight, polynomial, builder.load(total)), total)
    return builder.load(total)


def _polynomial_at(builder: Any, coefficients: Any, u: Any) -> Any:
    """Halve the terms until one is left: with 2m of them, p(u) = lower(u) + u^m upper(u)."""
    powers = [u]  # u, u², u⁴, ...
    while 2 ** len(powers) < CELL_TERMS:
        powers.append(builder.fmul(powers[-1], powers[-1]))
    for power in reversed(powers):
        half = coefficients.type.count // 2
        lower = _lanes_of(builder, coefficients, list(range(half)))
        upper = _lanes_of(builder, coefficients, list(range(half, 2 * half)))
        coefficients = _multiply_add(builder, upper, _repeated(builder, power, half), lower)
    return builder.extract_element(coefficients, _INT32(0))
