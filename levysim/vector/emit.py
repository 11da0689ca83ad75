"""A trace as the LLVM function `loop(a, b, c, d, scratch, lanes, table)`, in vector instructions.

Speed then does not hang on an auto-vectoriser. LLVM may not fuse or reorder operations, so a lane's
result does not depend on its neighbours.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import groupby
from typing import Any

from levysim.vector.instructions import (
    LIKELY,
    MASKS,
    REALS,
    SHIFTS,
    WIDTH,
    WORDS,
    Instructions,
    Register,
)
from levysim.vector.records import MAX_RECORDS
from levysim.vector.trace import Trace, Value, leading_to

FUNCTION = "loop"
_SCRATCH = MAX_RECORDS


def module_text(trace: Trace, scratch: tuple[int, ...]) -> tuple[str, list[int]]:
    """With the bits of its constants. They stay out of the text, so that other numbers reuse it."""
    writer = _Writer(scratch)
    writer.write(trace.needed())
    arguments = ", ".join(f"ptr %array{i}" for i in range(MAX_RECORDS + 1))
    head = f"define void @{FUNCTION}({arguments}, i64 %lanes, ptr %table) {{"
    text = "\n".join([*writer.declarations, head, *writer.lines, "ret void", "}", LIKELY])
    return text, list(writer.constants)


class _Writer(Instructions):
    def __init__(self, scratch: tuple[int, ...]) -> None:
        super().__init__()
        self.scratch_rows = [row * scratch[1] for row in range(scratch[0])]  # their starts
        self.lane = ""
        self.careful = True  # whether the C library mends lanes that are out of range
        self.crossing: dict[int, int] = {}  # the last pass that uses a value of an earlier one
        self.uniform: dict[int, Any] = {}  # registers by the value's number
        self.local: dict[int, Any] = {}  # those of this pass
        self.carried: dict[int, tuple[int, str]] = {}  # where earlier passes' values wait
        self.pointers: dict[tuple[str, int], list[Register]] = {}  # by block and value

    def write(self, values: Sequence[Value]) -> None:
        self.crossing = {
            operand.number: value.in_pass
            for value in values
            for operand in value.operands
            if isinstance(operand, Value) and operand.in_pass != value.in_pass
        }
        self.enter("entry")
        for value in values:
            if value.uniform:
                self.uniform[value.number] = self._operation(value)
        for number, in_pass in groupby((v for v in values if not v.uniform), lambda v: v.in_pass):
            self.carried = {n: own for n, own in self.carried.items() if self.crossing[n] >= number}
            self._loop(list(in_pass))

    def _loop(self, values: Sequence[Value]) -> None:
        """Over the lanes, rounded up to WIDTH."""
        entry, (top, bottom, done) = self.block, self.labels(3)
        self.go_to(top)
        self.enter(top)
        self.lane = self.emit("i64", f"phi i64 [0, %{entry}], [%after.{top}, %{bottom}]").name
        self.local = {}
        self._turn(values, bottom)
        self.enter(bottom)
        self.lines.append(f"%after.{top} = add i64 {self.lane}, {WIDTH}")
        goes_on = self.emit("i1", f"icmp slt i64 %after.{top}, %lanes")
        self.lines.append(f"br {goes_on}, label %{top}, label %{done}")
        self.enter(done)

    def _turn(self, values: Sequence[Value], bottom: str) -> None:
        """One turn of a loop. If any function is out of its range, a careful copy takes over.

        The test comes first, so that the usual copy holds no call and keeps its registers.
        """
        tests = [value.operands[1] for value in values if value.operation == "repaired"]
        self.careful = False
        if tests:
            self._compute(leading_to(tests, values))
            masks = map(self._register, {test.number: test for test in tests}.values())
            usual, rare = self.labels(2)
            valid = reduce(lambda a, b: self.operation("bitwise_and", [a, b]), masks)
            self.branch_if_all(valid, usual, rare)
            self.enter(usual)
            self._compute([value for value in values if value.number not in self.local])
            self.go_to(bottom)
            self.enter(rare)
            self.careful, self.local = True, {}
        self._compute(values)
        self.go_to(bottom)

    def _compute(self, values: Sequence[Value]) -> None:
        for value in values:
            register = self.local[value.number] = self._operation(value)
            if value.number in self.crossing and value.operation != "addresses":
                self._carry(value, register)

    def _address(self, array: int, start: int) -> Register:
        offset = self.emit("i64", f"add i64 {self.lane}, {start}")
        return self.emit("ptr", f"getelementptr double, ptr %array{array}, {offset}")

    def _load(self, kind: str, array: int, start: int) -> Register:
        return self.emit(kind, f"load {kind}, {self._address(array, start)}, align 8")

    def _store(self, register: Register, array: int, start: int) -> None:
        # Volatile, or a stored minimum becomes a masked store, which AMD's processors crawl on.
        self.lines.append(f"store volatile {register}, {self._address(array, start)}, align 8")

    def _carry(self, value: Value, register: Register) -> None:
        """In the first free row, so that the rows in use stay in the nearest cache."""
        taken = {start for number, (start, _) in self.carried.items() if number != value.number}
        free = min(set(self.scratch_rows) - taken)
        start, _ = self.carried.setdefault(value.number, (free, register.kind))
        if register.kind == MASKS:
            register = self.emit(WORDS, f"sext {register} to {WORDS}")
        self._store(register, _SCRATCH, start)

    def _register(self, value: Value) -> Any:
        if value.uniform:
            return self.uniform[value.number]
        if value.number not in self.local:
            start, kind = self.carried[value.number]
            loaded = self._load(WORDS if kind == MASKS else kind, _SCRATCH, start)
            self.local[value.number] = (
                self.operation("sign_bit", [loaded]) if kind == MASKS else loaded
            )
        return self.local[value.number]

    def _registers(self, operands: Sequence[Any]) -> list[Register]:
        """Plain numbers among the operands take the type of the others."""
        known = [self._register(o) if isinstance(o, Value) else None for o in operands]
        kind = next((register.kind for register in known if register is not None), REALS)
        return [
            self.constant(operand, kind) if register is None else register
            for operand, register in zip(operands, known, strict=True)
        ]

    def _pointers(self, addresses: Value, index: int) -> list[Register]:
        """To the float at `index` past each lane's address."""
        key = self.block, addresses.number
        if key not in self.pointers:
            self.pointers[key] = self._lane_by_lane(addresses)
        return [
            self.emit("ptr", f"getelementptr double, {own}, i64 {index}")
            for own in self.pointers[key]
        ]

    def _lane_by_lane(self, addresses: Value) -> list[Register]:
        """From memory if they are there, which is cheaper than taking a vector apart."""
        if addresses.operation == "addresses":
            array, start = addresses.operands
        elif addresses.uniform or addresses.number in self.local:
            lanes = self.apart(self._register(addresses))
            return [self.emit("ptr", f"inttoptr {own} to ptr") for own in lanes]
        else:
            array, start = _SCRATCH, self.carried[addresses.number][0]
        return [self._load("ptr", array, start + lane) for lane in range(WIDTH)]

    def _operation(self, value: Value) -> Any:
        match value.operation, value.operands:
            case "load", (array, start):
                return self._load(REALS, array, start)
            case "store", (array, start, stored):
                return self._store(self._registers([stored])[0], array, start)
            case "broadcast", (array, index):
                address = self.emit("ptr", f"getelementptr double, ptr %array{array}, i64 {index}")
                return self.broadcast(self.emit("double", f"load double, {address}"))
            case "addresses", _:  # they are read one by one, where they are used
                return None
            case "gather", (addresses, index):
                return self.gather(self._pointers(addresses, index))
            case "gather_pair", (addresses, index):
                return self.gather_pair(self._pointers(addresses, index))
            case "of_pair", (pair, which):
                return self._register(pair)[which]
            case "scatter", (addresses, index, *stored):
                pointers, registers = self._pointers(addresses, index), self._registers(stored)
                if len(registers) == 2:
                    return self.scatter_pair(pointers, *registers)
                return self.scatter(pointers, *registers)
            case "same", (other,):
                return self._register(other)
            case "constant", (number,):
                return self.constant(number)
            case "where", (condition, *choices):
                return self.select(self._register(condition), *self._registers(choices))
            case shift, (words, bits) if shift in SHIFTS:
                return self.shift(shift, self._register(words), bits)
            case "repaired", (ufunc, valid, fast, *arguments):
                registers = self._registers([fast, *arguments])
                return self._repaired(ufunc, self._register(valid), registers[0], registers[1:])
        return self.operation(value.operation, self._registers(value.operands))

    def _repaired(
        self, ufunc: str, valid: Register, fast: Register, arguments: Sequence[Register]
    ) -> Register:
        """`fast`, with the C library's value in the rare lanes that are not `valid`."""
        if not self.careful:
            return fast
        usual, (rare, merged) = self.block, self.labels(2)
        self.branch_if_all(valid, merged, rare)
        self.enter(rare)
        mended = self.select(valid, fast, self.from_c_library(ufunc, arguments))
        self.go_to(merged)
        self.enter(merged)
        return self.emit(REALS, f"phi {REALS} [{fast.name}, %{usual}], [{mended.name}, %{rare}]")
