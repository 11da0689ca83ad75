"""Turns formulas written for NumPy arrays into loops of vector instructions.

A formula is called once on `Value`s, which record each operation as LLVM IR. The vectors are
explicit, so speed does not hang on an auto-vectoriser, and a new SDE compiles in a fraction of a
second. Operations are never fused or reordered: a lane's result does not depend on its neighbours.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.lib.mixins import NDArrayOperatorsMixin

WIDTH = 8  # lanes a turn of the loop: several registers, whose latencies then overlap

_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
REALS, WORDS = ir.VectorType(_DOUBLE, WIDTH), ir.VectorType(_INT64, WIDTH)
_SIGNATURE = ir.FunctionType(ir.VoidType(), [_DOUBLE.as_pointer()] * 4 + [_INT64])

_ON_REALS = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_ON_WORDS = {
    "add": "add",
    "subtract": "sub",
    "bitwise_and": "and_",
    "bitwise_or": "or_",
    "bitwise_xor": "xor",
    "left_shift": "shl",
    "right_shift": "lshr",
}
_COMPARISONS = {
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
}
_INTRINSICS = {"sqrt": "sqrt", "absolute": "fabs", "copysign": "copysign", "fma": "fmuladd"}


class Value(NDArrayOperatorsMixin):
    """WIDTH numbers of a loop that is being written. `uniform` ones are computed before it."""

    def __init__(self, loop: Loop, register: Any, uniform: bool) -> None:
        self.loop, self.register, self.uniform = loop, register, uniform

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **_: Any) -> Any:
        return self.loop.apply(ufunc.__name__, *operands)

    def __array_function__(self, function: Any, types: Any, operands: Any, _: Any) -> Any:
        return self.loop.apply("where", *operands) if function is np.where else NotImplemented

    def view(self, dtype: type) -> Value:
        return self.loop.apply("as_reals" if dtype is np.float64 else "as_words", self)


class Rows:
    """Memory seen as rows of `length` lanes. `rows[i]` is row i's part in this turn of the loop."""

    def __init__(self, loop: Loop, pointer: Any, length: int) -> None:
        self.loop, self._pointer, self._length = loop, pointer, length

    def _address(self, row: int) -> Any:
        builder = self.loop.body
        offset = builder.add(self.loop.lane, _INT64(int(row) * self._length))
        return builder.bitcast(builder.gep(self._pointer, [offset]), REALS.as_pointer())

    def __getitem__(self, row: int) -> Any:
        return Value(self.loop, self.loop.body.load(self._address(row), align=8), False)

    def __setitem__(self, row: int, value: Any) -> None:
        stored = self.loop.body.bitcast(self.loop.register(value, REALS), REALS)
        self.loop.body.store(stored, self._address(row), align=8)

    def scalar(self, index: int) -> Value:
        """The number at `index`, in every lane."""
        builder = self.loop.before
        number = builder.load(builder.gep(self._pointer, [_INT64(int(index))]))
        first = builder.insert_element(REALS(ir.Undefined), number, _INT32(0))
        everywhere = builder.shuffle_vector(first, first, ir.VectorType(_INT32, WIDTH)(None))
        return Value(self.loop, everywhere, True)


class Constants:
    """The numbers that a module's loops use, each repeated over WIDTH lanes."""

    def __init__(self, module: ir.Module) -> None:
        self.module = module
        self.table = ir.GlobalVariable(module, ir.ArrayType(WORDS, 0), "constants")
        self.table.align = 8 * WIDTH
        self._indices: dict[int, int] = {}

    def index(self, number: Any, kind: ir.VectorType) -> Any:
        bits = int(np.float64(number).view(np.uint64) if kind == REALS else number)
        return _INT32(self._indices.setdefault(bits, len(self._indices)))

    def finish(self) -> None:
        self.table.value_type.count = len(self._indices)
        self.table.initializer = self.table.value_type([[bits] * WIDTH for bits in self._indices])


class Loop:
    """The function `name(a, b, c, d, lanes)` of four pointers, over lanes rounded up to WIDTH.

    `functions` gives the ufuncs that are not single instructions.
    """

    def __init__(
        self, constants: Constants, name: str, functions: Mapping[str, Callable[..., Any]]
    ) -> None:
        self._constants = constants
        self._function = ir.Function(constants.module, _SIGNATURE, name)
        self._functions = functions
        self._known: dict[tuple[Any, ...], tuple[Any, Any]] = {}
        self.before = ir.IRBuilder(self._function.append_basic_block("before"))
        self._entries: list[tuple[Any, ir.IRBuilder]] = []
        self._first = self._function.append_basic_block("pass")
        self._open_pass(self._first, self.before)

    def write(self, formula: Callable[[Rows, Rows, Rows, Rows], None], row_length: int) -> None:
        a, b, c, d = (Rows(self, pointer, row_length) for pointer in self._function.args[:4])
        formula(a, b, c, d)
        self._close_pass().ret_void()
        self.before.branch(self._first)
        for lane, entered_from in self._entries:
            lane.add_incoming(_INT64(0), entered_from.block)

    def next_pass(self) -> None:
        """Finish all lanes before going on. Only rows and uniform values carry over.

        The processor overlaps the turns of a short loop far better than those of a long one.
        """
        between = self._close_pass()
        top = self._function.append_basic_block("pass")
        between.branch(top)
        self._open_pass(top, between)

    def _open_pass(self, top: ir.Block, entered_from: ir.IRBuilder) -> None:
        self._top, self._entered_from = top, entered_from
        self.body = ir.IRBuilder(top)
        self.lane = self.body.phi(_INT64)

    def _close_pass(self) -> ir.IRBuilder:
        following = self.body.add(self.lane, _INT64(WIDTH))
        self._entries.append((self.lane, self._entered_from))
        self.lane.add_incoming(following, self.body.block)
        done = self._function.append_basic_block("done")
        more = self.body.icmp_signed("<", following, self._function.args[4])
        self.body.cbranch(more, self._top, done)
        return ir.IRBuilder(done)

    def register(self, operand: Any, kind: ir.VectorType) -> Any:
        if isinstance(operand, Value):
            return operand.register
        return kind([float(operand) if kind == REALS else int(operand)] * WIDTH)

    def _loaded(self, number: Any, kind: ir.VectorType) -> Any:
        """A constant as a memory operand, which is free. A literal would take up a register."""
        address = self.body.gep(
            self._constants.table, [_INT32(0), self._constants.index(number, kind)]
        )
        return self.body.load(self.body.bitcast(address, kind.as_pointer()), align=8 * WIDTH)

    def apply(self, operation: str, *operands: Any) -> Any:
        """The operation's result. One that was met before is not computed again."""
        key = (operation, *(id(o) if isinstance(o, Value) else repr(o) for o in operands))
        if key not in self._known:
            function = self._functions.get(operation)
            result = function(*operands) if function else self._instruction(operation, operands)
            self._known[key] = result, operands  # holding the operands keeps their ids unique
        return self._known[key][0]

    def _builder(self, operands: Sequence[Any]) -> tuple[ir.IRBuilder, bool]:
        uniform = all(o.uniform for o in operands if isinstance(o, Value))
        return (self.before if uniform else self.body), uniform

    def _instruction(self, operation: str, operands: Sequence[Any]) -> Value:
        builder, uniform = self._builder(operands)
        numbers = operands[1:] if operation == "where" else operands
        kind = next((o.register.type for o in numbers if isinstance(o, Value)), REALS)
        in_memory = not uniform and "shift" not in operation
        registers = [
            self._loaded(o, kind)
            if in_memory and not isinstance(o, Value)
            else self.register(o, kind)
            for o in operands
        ]
        if operation == "where":
            result = builder.select(*registers)
        elif operation in ("as_reals", "as_words"):
            result = builder.bitcast(*registers, REALS if operation == "as_reals" else WORDS)
        elif operation == "sign_bit":
            words = builder.bitcast(*registers, WORDS)
            result = builder.icmp_signed("<", words, self.register(0, WORDS))
        elif operation == "not_equal":
            result = builder.fcmp_unordered("!=", *registers)
        elif operation in _COMPARISONS:
            result = builder.fcmp_ordered(_COMPARISONS[operation], *registers)
        elif operation == "negative":
            result = builder.fneg(*registers)
        elif operation in _INTRINSICS:
            name = f"llvm.{_INTRINSICS[operation]}.v{WIDTH}f64"
            result = builder.call(self._declared(name, REALS, len(registers)), registers)
        elif kind != REALS or operation in _ON_REALS:
            instructions = _ON_REALS if kind == REALS else _ON_WORDS
            result = getattr(builder, instructions[operation])(*registers)
        else:
            result = self._from_c_library(builder, operation, registers)
        return Value(self, result, uniform)

    def _declared(self, name: str, kind: ir.Type, arity: int) -> ir.Function:
        module = self._function.module
        if name not in module.globals:
            ir.Function(module, ir.FunctionType(kind, [kind] * arity), name)
        return module.globals[name]

    def _from_c_library(self, builder: ir.IRBuilder, ufunc: str, registers: Sequence[Any]) -> Any:
        """The C library's function, lane by lane."""
        name = "pow" if ufunc == "power" else ufunc.replace("arc", "a")
        function = self._declared(name, _DOUBLE, len(registers))
        result = REALS(ir.Undefined)
        for lane in map(_INT32, range(WIDTH)):
            arguments = [builder.extract_element(register, lane) for register in registers]
            result = builder.insert_element(result, builder.call(function, arguments), lane)
        return result

    def repaired(self, valid: Value, x: Value, fast: Mapping[str, Value]) -> list[Value]:
        """The `fast` results, with the C library's at x in the rare lanes that are not `valid`."""
        builder, uniform = self._builder([x])
        bits = builder.bitcast(valid.register, ir.IntType(WIDTH))
        usual = builder.block
        with builder.if_then(builder.icmp_signed("!=", bits, bits.type(-1)), likely=False):
            mended = [
                builder.select(
                    valid.register,
                    value.register,
                    self._from_c_library(builder, name, [x.register]),
                )
                for name, value in fast.items()
            ]
            rare = builder.block
        results = []
        for value, register in zip(fast.values(), mended, strict=True):
            merged = builder.phi(REALS)
            merged.add_incoming(value.register, usual)
            merged.add_incoming(register, rare)
            results.append(Value(self, merged, uniform))
        return results
