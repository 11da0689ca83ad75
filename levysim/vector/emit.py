"""A trace as the LLVM function `loop(a, b, c, d, scratch, lanes, table)`, in vector instructions.

Speed then does not hang on an auto-vectoriser. LLVM may not fuse or reorder operations, so a lane's
result does not depend on its neighbours. The text is written directly: llvmlite's builder took
longer over it than LLVM takes to compile it.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import count, groupby
from typing import Any, NamedTuple

import numpy as np

from levysim.vector.records import MAX_RECORDS
from levysim.vector.trace import Trace, Value, leading_to

WIDTH = 8  # lanes in a turn of a loop: two AVX2 registers, whose latencies overlap
FUNCTION = "loop"
BESSEL_K = "levysim_bessel_k"

_REALS, _WORDS, _MASKS = (f"<{WIDTH} x {kind}>" for kind in ("double", "i64", "i1"))
_SCRATCH = MAX_RECORDS
_LIKELY = '!0 = !{!"branch_weights", i32 99, i32 1}'

_ON_REALS = {
    "add": "fadd",
    "subtract": "fsub",
    "multiply": "fmul",
    "divide": "fdiv",
    "negative": "fneg",
}
_ON_WORDS = {
    "add": "add",
    "subtract": "sub",
    "bitwise_and": "and",
    "bitwise_or": "or",
    "bitwise_xor": "xor",
}
_SHIFTS = {"left_shift": "shl", "right_shift": "lshr"}
_COMPARISONS = {
    "less": "olt",
    "less_equal": "ole",
    "greater": "ogt",
    "greater_equal": "oge",
    "equal": "oeq",
    "not_equal": "une",
}
# What the C library, or `jit`, calls the ufuncs that have another name there.
_C_NAMES = {"power": "pow", "gamma": "tgamma", "kv": BESSEL_K}
_INTRINSICS = {
    "floor": "floor",
    "sqrt": "sqrt",
    "absolute": "fabs",
    "copysign": "copysign",
    "fma": "fmuladd",
}


class _Register(NamedTuple):
    kind: str
    name: str

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"


def module_text(trace: Trace, scratch: tuple[int, ...]) -> tuple[str, list[int]]:
    """With the bits of its constants. They stay out of the text, so that other numbers reuse it."""
    writer = _Writer(scratch)
    writer.write(trace.needed())
    arguments = ", ".join(f"ptr %array{i}" for i in range(MAX_RECORDS + 1))
    head = f"define void @{FUNCTION}({arguments}, i64 %lanes, ptr %table) {{"
    text = "\n".join([*writer.declarations, head, *writer.lines, "ret void", "}", _LIKELY])
    return text, list(writer.constants)


def _splat(bits: int) -> str:
    return f"<{', '.join([f'i64 {bits}'] * WIDTH)}>"


class _Writer:
    def __init__(self, scratch: tuple[int, ...]) -> None:
        self.scratch_rows, self.scratch_row_length = scratch
        self.lines: list[str] = []
        self.declarations: dict[str, None] = {}
        self.constants: dict[int, int] = {}  # places by bits
        self.numbers = count()
        self.block = self.lane = ""
        self.careful = True  # whether the C library mends lanes that are out of range
        self.crossing: set[int] = set()  # values that a later pass uses
        self.uniform: dict[int, Any] = {}  # registers by the value's number
        self.local: dict[int, Any] = {}  # those of this pass
        self.carried: dict[int, tuple[int, str]] = {}  # where earlier passes' values wait

    def _emit(self, kind: str, instruction: str) -> _Register:
        register = _Register(kind, f"%r{next(self.numbers)}")
        self.lines.append(f"{register.name} = {instruction}")
        return register

    def _labels(self, number: int) -> list[str]:
        return [f"block{next(self.numbers)}" for _ in range(number)]

    def _enter(self, block: str) -> None:
        self.block = block
        self.lines.append(f"{block}:")

    def _branch_if_all(self, mask: _Register, usual: str, rare: str) -> None:
        bits = self._emit(f"i{WIDTH}", f"bitcast {mask} to i{WIDTH}")
        is_full = self._emit("i1", f"icmp eq {bits}, -1")
        self.lines.append(f"br {is_full}, label %{usual}, label %{rare}, !prof !0")

    def write(self, values: Sequence[Value]) -> None:
        self.crossing = {
            operand.number
            for value in values
            for operand in value.operands
            if isinstance(operand, Value) and operand.in_pass != value.in_pass
        }
        self._enter("entry")
        for value in values:
            if value.uniform:
                self.uniform[value.number] = self._operation(value)
        for _, in_pass in groupby((v for v in values if not v.uniform), lambda v: v.in_pass):
            self._loop(list(in_pass))

    def _loop(self, values: Sequence[Value]) -> None:
        """Over the lanes, rounded up to WIDTH."""
        entry, (top, bottom, done) = self.block, self._labels(3)
        self.lines.append(f"br label %{top}")
        self._enter(top)
        self.lane = self._emit("i64", f"phi i64 [0, %{entry}], [%after.{top}, %{bottom}]").name
        self.local = {}
        self._turn(values, bottom)
        self._enter(bottom)
        self.lines.append(f"%after.{top} = add i64 {self.lane}, {WIDTH}")
        goes_on = self._emit("i1", f"icmp slt i64 %after.{top}, %lanes")
        self.lines.append(f"br {goes_on}, label %{top}, label %{done}")
        self._enter(done)

    def _turn(self, values: Sequence[Value], bottom: str) -> None:
        """One turn of a loop. If any function is out of its range, a careful copy takes over.

        The test comes first, so that the usual copy holds no call and keeps its registers.
        """
        tests = [value.operands[1] for value in values if value.operation == "repaired"]
        self.careful = False
        if tests:
            self._compute(leading_to(tests, values))
            masks = map(self._register, {test.number: test for test in tests}.values())
            usual, rare = self._labels(2)
            valid = reduce(lambda a, b: self._instruction("bitwise_and", [a, b]), masks)
            self._branch_if_all(valid, usual, rare)
            self._enter(usual)
            self._compute([value for value in values if value.number not in self.local])
            self.lines.append(f"br label %{bottom}")
            self._enter(rare)
            self.careful, self.local = True, {}
        self._compute(values)
        self.lines.append(f"br label %{bottom}")

    def _compute(self, values: Sequence[Value]) -> None:
        for value in values:
            register = self.local[value.number] = self._operation(value)
            if value.number in self.crossing:
                self._carry(value, register)

    def _address(self, array: int, start: int) -> _Register:
        offset = self._emit("i64", f"add i64 {self.lane}, {start}")
        return self._emit("ptr", f"getelementptr double, ptr %array{array}, {offset}")

    def _load(self, kind: str, array: int, start: int) -> _Register:
        return self._emit(kind, f"load {kind}, {self._address(array, start)}, align 8")

    def _store(self, register: _Register, array: int, start: int) -> None:
        # Volatile, or a stored minimum becomes a masked store, which AMD's processors crawl on.
        self.lines.append(f"store volatile {register}, {self._address(array, start)}, align 8")

    def _carry(self, value: Value, register: _Register) -> None:
        free = len(self.carried) * self.scratch_row_length
        start, _ = self.carried.setdefault(value.number, (free, register.kind))
        assert len(self.carried) <= self.scratch_rows
        if register.kind == _MASKS:
            register = self._emit(_WORDS, f"sext {register} to {_WORDS}")
        self._store(register, _SCRATCH, start)

    def _register(self, value: Value) -> _Register:
        if value.uniform:
            return self.uniform[value.number]
        if value.number not in self.local:
            start, kind = self.carried[value.number]
            loaded = self._load(_WORDS if kind == _MASKS else kind, _SCRATCH, start)
            self.local[value.number] = self._sign_bit(loaded) if kind == _MASKS else loaded
        return self.local[value.number]

    def _constant(self, number: Any, kind: str) -> _Register:
        """From memory, where it is a free operand. A literal would take up a register."""
        bits = int(np.float64(number).view(np.uint64) if kind == _REALS else number)
        place = self.constants.setdefault(bits, len(self.constants))
        address = self._emit("ptr", f"getelementptr {_WORDS}, ptr %table, i64 {place + 1}")
        return self._emit(kind, f"load {kind}, {address}, align 64")

    def _registers(self, operands: Sequence[Any]) -> list[_Register]:
        """Plain numbers among the operands take the type of the others."""
        known = [self._register(o) if isinstance(o, Value) else None for o in operands]
        kind = next((register.kind for register in known if register is not None), _REALS)
        return [
            self._constant(operand, kind) if register is None else register
            for operand, register in zip(operands, known, strict=True)
        ]

    def _operation(self, value: Value) -> Any:
        match value.operation, value.operands:
            case "load", (array, start):
                return self._load(_REALS, array, start)
            case "store", (array, start, stored):
                self._store(self._registers([stored])[0], array, start)
                return None
            case "broadcast", (array, index):
                address = self._emit("ptr", f"getelementptr double, ptr %array{array}, i64 {index}")
                number = self._emit("double", f"load double, {address}")
                first = self._emit(_REALS, f"insertelement {_REALS} poison, {number}, i32 0")
                zeros = f"<{WIDTH} x i32> zeroinitializer"
                return self._emit(_REALS, f"shufflevector {first}, {first}, {zeros}")
            case "where", (condition, *choices):
                return self._select(self._register(condition), *self._registers(choices))
            case shift, (words, bits) if shift in _SHIFTS:
                return self._emit(
                    _WORDS, f"{_SHIFTS[shift]} {self._register(words)}, {_splat(bits)}"
                )
            case "repaired", (ufunc, valid, fast, *arguments):
                registers = self._registers([fast, *arguments])
                return self._repaired(ufunc, self._register(valid), registers[0], registers[1:])
        return self._instruction(value.operation, self._registers(value.operands))

    def _instruction(self, operation: str, registers: Sequence[_Register]) -> _Register:
        first = registers[0]
        operands = f"{first.kind} {', '.join(register.name for register in registers)}"
        if operation in ("as_reals", "as_words"):
            kind = _REALS if operation == "as_reals" else _WORDS
            return self._emit(kind, f"bitcast {first} to {kind}")
        if operation == "sign_bit":
            return self._sign_bit(first)
        if operation in _COMPARISONS:
            return self._emit(_MASKS, f"fcmp {_COMPARISONS[operation]} {operands}")
        if operation in _INTRINSICS:
            return self._call(f"llvm.{_INTRINSICS[operation]}.v{WIDTH}f64", registers)
        if first.kind != _REALS:
            return self._emit(first.kind, f"{_ON_WORDS[operation]} {operands}")
        if operation in _ON_REALS:
            return self._emit(_REALS, f"{_ON_REALS[operation]} {operands}")
        return self._from_c_library(operation, registers)

    def _select(self, mask: _Register, first: _Register, second: _Register) -> _Register:
        return self._emit(first.kind, f"select {mask}, {first}, {second}")

    def _sign_bit(self, words: _Register) -> _Register:
        return self._emit(_MASKS, f"icmp slt {words}, zeroinitializer")

    def _call(self, name: str, arguments: Sequence[_Register]) -> _Register:
        kind = arguments[0].kind
        self.declarations[f"declare {kind} @{name}({', '.join(own.kind for own in arguments)})"] = (
            None
        )
        return self._emit(kind, f"call {kind} @{name}({', '.join(map(str, arguments))})")

    def _from_c_library(self, ufunc: str, registers: Sequence[_Register]) -> _Register:
        """The C library's function, lane by lane."""
        name = _C_NAMES.get(ufunc) or ufunc.replace("arc", "a")
        result = _Register(_REALS, "poison")
        for lane in range(WIDTH):
            arguments = [self._emit("double", f"extractelement {r}, i32 {lane}") for r in registers]
            if name == BESSEL_K:  # Cython's functions take a last flag, which this one ignores
                arguments.append(_Register("i32", "0"))
            number = self._call(name, arguments)
            result = self._emit(_REALS, f"insertelement {result}, {number}, i32 {lane}")
        return result

    def _repaired(
        self, ufunc: str, valid: _Register, fast: _Register, arguments: Sequence[_Register]
    ) -> _Register:
        """`fast`, with the C library's value in the rare lanes that are not `valid`."""
        if not self.careful:
            return fast
        usual, (rare, merged) = self.block, self._labels(2)
        self._branch_if_all(valid, merged, rare)
        self._enter(rare)
        mended = self._select(valid, fast, self._from_c_library(ufunc, arguments))
        self.lines.append(f"br label %{merged}")
        self._enter(merged)
        return self._emit(_REALS, f"phi {_REALS} [{fast.name}, %{usual}], [{mended.name}, %{rare}]")
