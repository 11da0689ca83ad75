"""Traces as LLVM functions `name(a, b, c, d, scratch, lanes)`, of explicit vector instructions.

Speed then does not hang on an auto-vectoriser, and a new SDE compiles in a fraction of a second.
LLVM may not fuse or reorder operations, so a lane's result does not depend on its neighbours.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import groupby
from typing import Any

import numpy as np
from llvmlite import ir

from levysim.vector.records import MAX_RECORDS
from levysim.vector.trace import Trace, Value, leading_to

WIDTH = 8  # lanes in a turn of a loop: two AVX2 registers, whose latencies overlap

_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_REALS, _WORDS = ir.VectorType(_DOUBLE, WIDTH), ir.VectorType(_INT64, WIDTH)
_MASKS = ir.VectorType(ir.IntType(1), WIDTH)
_SIGNATURE = ir.FunctionType(ir.VoidType(), [_DOUBLE.as_pointer()] * (MAX_RECORDS + 1) + [_INT64])
_SCRATCH, _LANES = MAX_RECORDS, MAX_RECORDS + 1

_ON_REALS = {
    "add": "fadd",
    "subtract": "fsub",
    "multiply": "fmul",
    "divide": "fdiv",
    "negative": "fneg",
}
_ON_WORDS = {
    "add": "add",
    "bitwise_and": "and_",
    "bitwise_or": "or_",
    "bitwise_xor": "xor",
    "left_shift": "shl",
    "right_shift": "lshr",
}
_COMPARISONS = {"less": "<", "less_equal": "<=", "greater": ">"}
_INTRINSICS = {"sqrt": "sqrt", "absolute": "fabs", "copysign": "copysign", "fma": "fmuladd"}


def module_text(traces: Mapping[str, Trace], scratch: tuple[int, ...]) -> str:
    module = ir.Module()
    constants = ir.GlobalVariable(module, ir.ArrayType(_WORDS, 0), "constants")
    constants.align = 8 * WIDTH
    places: dict[int, int] = {}
    for name, trace in traces.items():
        _Writer(ir.Function(module, _SIGNATURE, name), places, scratch).write(trace.needed())
    constants.value_type.count = len(places)
    constants.initializer = constants.value_type([[bits] * WIDTH for bits in places])
    # Otherwise a stored minimum becomes a masked store, which is very slow on AMD processors.
    return str(module).replace("  store <", "  store volatile <")


class _Writer:
    def __init__(
        self, function: ir.Function, constant_places: dict[int, int], scratch: tuple[int, ...]
    ) -> None:
        self.function, self.constant_places = function, constant_places
        self.scratch_rows, self.scratch_row_length = scratch
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.lane: Any = None
        self.careful = True  # whether the C library mends lanes that are out of range
        self.crossing: set[int] = set()  # values that a later pass uses
        self.uniform: dict[int, Any] = {}  # registers by the value's number
        self.local: dict[int, Any] = {}  # those of this pass
        self.carried: dict[int, tuple[int, ir.Type]] = {}  # where earlier passes' values wait

    def write(self, values: Sequence[Value]) -> None:
        self.crossing = {
            operand.number
            for value in values
            for operand in value.operands
            if isinstance(operand, Value) and operand.in_pass != value.in_pass
        }
        for value in values:
            if value.uniform:
                self.uniform[value.number] = self._operation(value)
        for _, in_pass in groupby((v for v in values if not v.uniform), lambda v: v.in_pass):
            self._loop(list(in_pass))
        self.builder.ret_void()

    def _loop(self, values: Sequence[Value]) -> None:
        """Over the lanes, rounded up to WIDTH."""
        builder, entry, top = self.builder, self.builder.block, self.function.append_basic_block()
        builder.branch(top)
        builder.position_at_end(top)
        self.lane, self.local = builder.phi(_INT64), {}
        self._turn(values)
        following, done = builder.add(self.lane, _INT64(WIDTH)), self.function.append_basic_block()
        self.lane.add_incoming(_INT64(0), entry)
        self.lane.add_incoming(following, builder.block)
        builder.cbranch(builder.icmp_signed("<", following, self.function.args[_LANES]), top, done)
        builder.position_at_end(done)

    def _turn(self, values: Sequence[Value]) -> None:
        """One turn of a loop. If any function is out of its range, a careful copy takes over.

        The test comes first, so that the usual copy holds no call and keeps its registers.
        """
        tests = [value.operands[1] for value in values if value.operation == "repaired"]
        self.careful = False
        if not tests:
            return self._compute(values)
        self._compute(leading_to(tests, values))
        builder = self.builder
        valid = reduce(builder.and_, map(self._register, {t.number: t for t in tests}.values()))
        with builder.if_else(self._all(valid), likely=True) as (usual, rare):
            with usual:
                self._compute([value for value in values if value.number not in self.local])
            with rare:
                self.careful, self.local = True, {}
                self._compute(values)

    def _compute(self, values: Sequence[Value]) -> None:
        for value in values:
            register = self.local[value.number] = self._operation(value)
            if value.number in self.crossing:
                self._carry(value, register)

    def _address(self, array: int, start: int, kind: ir.Type = _REALS) -> Any:
        offset = self.builder.add(self.lane, _INT64(start))
        address = self.builder.gep(self.function.args[array], [offset])
        return self.builder.bitcast(address, kind.as_pointer())

    def _carry(self, value: Value, register: Any) -> None:
        free = len(self.carried) * self.scratch_row_length
        row, _ = self.carried.setdefault(value.number, (free, register.type))
        assert len(self.carried) <= self.scratch_rows
        if register.type == _MASKS:
            register = self.builder.sext(register, _WORDS)
        self.builder.store(register, self._address(_SCRATCH, row, register.type), align=8)

    def _register(self, value: Value) -> Any:
        if value.uniform:
            return self.uniform[value.number]
        if value.number not in self.local:
            row, kind = self.carried[value.number]
            loaded = self.builder.load(
                self._address(_SCRATCH, row, _WORDS if kind == _MASKS else kind), align=8
            )
            self.local[value.number] = self._sign_bit(loaded) if kind == _MASKS else loaded
        return self.local[value.number]

    def _constant(self, number: Any, kind: ir.Type) -> Any:
        """From memory, where it is a free operand. A literal would take up a register."""
        bits = int(np.float64(number).view(np.uint64) if kind == _REALS else number)
        place = self.constant_places.setdefault(bits, len(self.constant_places))
        table = self.function.module.globals["constants"]
        address = self.builder.gep(table, [_INT32(0), _INT32(place)])
        return self.builder.load(self.builder.bitcast(address, kind.as_pointer()), align=8 * WIDTH)

    def _registers(self, operands: Sequence[Any]) -> list[Any]:
        """Plain numbers among the operands take the type of the others."""
        known = [self._register(o) if isinstance(o, Value) else None for o in operands]
        kind = next((register.type for register in known if register is not None), _REALS)
        return [
            self._constant(operand, kind) if register is None else register
            for operand, register in zip(operands, known, strict=True)
        ]

    def _operation(self, value: Value) -> Any:
        builder = self.builder
        match value.operation, value.operands:
            case "load", (array, row):
                return builder.load(self._address(array, row), align=8)
            case "store", (array, row, stored):
                (register,) = self._registers([stored])
                return builder.store(register, self._address(array, row, register.type), align=8)
            case "broadcast", (array, index):
                number = builder.load(builder.gep(self.function.args[array], [_INT64(index)]))
                first = builder.insert_element(_REALS(ir.Undefined), number, _INT32(0))
                return builder.shuffle_vector(first, first, ir.VectorType(_INT32, WIDTH)(None))
            case "where", (condition, *choices):
                return builder.select(self._register(condition), *self._registers(choices))
            case "left_shift" | "right_shift" as shift, (words, bits):
                return getattr(builder, _ON_WORDS[shift])(
                    self._register(words), _WORDS([bits] * WIDTH)
                )
            case "repaired", (ufunc, valid, x, fast):
                return self._repaired(ufunc, *map(self._register, (valid, x, fast)))
        return self._instruction(value.operation, self._registers(value.operands))

    def _instruction(self, operation: str, registers: Sequence[Any]) -> Any:
        builder = self.builder
        if operation in ("as_reals", "as_words"):
            return builder.bitcast(*registers, _REALS if operation == "as_reals" else _WORDS)
        if operation == "sign_bit":
            return self._sign_bit(*registers)
        if operation == "not_equal":
            return builder.fcmp_unordered("!=", *registers)
        if operation in _COMPARISONS:
            return builder.fcmp_ordered(_COMPARISONS[operation], *registers)
        if operation in _INTRINSICS:
            name = f"llvm.{_INTRINSICS[operation]}.v{WIDTH}f64"
            return builder.call(self._declared(name, _REALS, len(registers)), registers)
        if registers[0].type != _REALS:
            return getattr(builder, _ON_WORDS[operation])(*registers)
        if operation in _ON_REALS:
            return getattr(builder, _ON_REALS[operation])(*registers)
        return self._from_c_library(operation, registers)

    def _sign_bit(self, words: Any) -> Any:
        return self.builder.icmp_signed("<", words, _WORDS(None))

    def _declared(self, name: str, kind: ir.Type, arity: int) -> ir.Function:
        module = self.function.module
        if name not in module.globals:
            ir.Function(module, ir.FunctionType(kind, [kind] * arity), name)
        return module.globals[name]

    def _from_c_library(self, ufunc: str, registers: Sequence[Any]) -> Any:
        """The C library's function, lane by lane."""
        name = "pow" if ufunc == "power" else ufunc.replace("arc", "a")
        function, builder = self._declared(name, _DOUBLE, len(registers)), self.builder
        result = _REALS(ir.Undefined)
        for lane in map(_INT32, range(WIDTH)):
            arguments = [builder.extract_element(register, lane) for register in registers]
            result = builder.insert_element(result, builder.call(function, arguments), lane)
        return result

    def _repaired(self, ufunc: str, valid: Any, x: Any, fast: Any) -> Any:
        """`fast`, with the C library's ufunc(x) in the rare lanes that are not `valid`."""
        if not self.careful:
            return fast
        builder, usual = self.builder, self.builder.block
        with builder.if_then(builder.not_(self._all(valid)), likely=False):
            mended = builder.select(valid, fast, self._from_c_library(ufunc, [x]))
            rare = builder.block
        merged = builder.phi(_REALS)
        merged.add_incoming(fast, usual)
        merged.add_incoming(mended, rare)
        return merged

    def _all(self, mask: Any) -> Any:
        bits = self.builder.bitcast(mask, ir.IntType(WIDTH))
        return self.builder.icmp_signed("==", bits, bits.type(-1))
