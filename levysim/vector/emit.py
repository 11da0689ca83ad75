"""A trace as the LLVM function `loop(a, b, c, d, scratch, lanes, table)`, in vector instructions.

a to d are the addresses of the formula's records, and `table` that of its constants. In outline:

    compute the uniform values
    for each pass:
        for lane = 0, WIDTH, 2 WIDTH, ... below `lanes`:         # a turn
            if every function's argument is in its polynomial's range, in all WIDTH lanes:
                the pass's operations                            # the usual copy
            else:
                the same, with the C library's values mixed in   # the careful copy

A value lives in a register for one turn. If a later pass needs it, it is *carried*: stored in a row
of `scratch`, and loaded from there.

Writing the vector instructions here means that speed does not hang on an auto-vectoriser. LLVM may
not fuse or reorder operations, so a lane's result does not depend on its neighbours.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import groupby
from typing import Any, NamedTuple

from levysim.vector.instructions import (
    LIKELY,
    MASKS,
    REALS,
    SHIFTS,
    WIDTH,
    WORDS,
    Instructions,
    Register,
    TableEntry,
)
from levysim.vector.outline import Outline, values_of
from levysim.vector.records import MAX_RECORDS
from levysim.vector.trace import Value, leading_to

FUNCTION = "loop"
_SCRATCH = MAX_RECORDS  # its place among the arguments, after the records


def module_text(outline: Outline, scratch: tuple[int, ...]) -> tuple[str, list[TableEntry]]:
    """The LLVM module of a loop, and what its table must hold. `scratch` is (rows, lanes)."""
    writer = _Writer(scratch)
    writer.write(values_of(outline))
    arguments = ", ".join(f"ptr %array{i}" for i in range(MAX_RECORDS + 1))
    head = f"define void @{FUNCTION}({arguments}, i64 %lanes, ptr %table) {{"
    text = "\n".join([*writer.declarations, head, *writer.lines, "ret void", "}", LIKELY])
    return text, list(writer.entries)


class _Carried(NamedTuple):
    """Where a value waits for a later pass."""

    start: int  # the index of its row in the scratch array
    kind: str  # its LLVM type


def _last_passes(values: Sequence[Value]) -> dict[int, int]:
    """For each value that a later pass uses, by its number, the last pass that does."""
    last_pass = {}
    for value in values:
        for operand in value.inputs:
            if operand.in_pass != value.in_pass:
                last_pass[operand.number] = value.in_pass
    return last_pass


def _range_tests(values: Sequence[Value]) -> list[Value]:
    """The masks that say in which lanes a function's polynomial is valid, each once."""
    tests = {}
    for value in values:
        if value.operation == "repaired":
            _, valid, *_ = value.operands
            tests[valid.number] = valid
    return list(tests.values())


class _Writer(Instructions):
    """Writes the loops, and keeps track of where each value is."""

    def __init__(self, scratch: tuple[int, ...]) -> None:
        super().__init__()
        rows, lanes = scratch
        self.row_starts = [row * lanes for row in range(rows)]
        self.lane = ""  # the name of the register that holds the turn's first lane
        self.careful = True  # whether the C library mends lanes that are out of range
        # These four are keyed by a value's number.
        self.last_pass: dict[int, int] = {}
        self.uniform: dict[int, Any] = {}  # registers that were filled before the loops
        self.local: dict[int, Any] = {}  # registers of this turn
        self.carried: dict[int, _Carried] = {}
        # Each lane's pointer, by the block that made it and the number of the addresses' value.
        self.pointers: dict[tuple[str, int], list[Register]] = {}

    def write(self, values: Sequence[Value]) -> None:
        """The function's body: the uniform values, and then one loop for each pass."""
        self.last_pass = _last_passes(values)
        self.enter("entry")
        for value in values:
            if value.uniform:
                self.uniform[value.number] = self._operation(value)
        varying = [value for value in values if not value.uniform]
        for this_pass, its_values in groupby(varying, lambda value: value.in_pass):
            self._free_rows(this_pass)
            self._loop(list(its_values))

    def _free_rows(self, this_pass: int) -> None:
        """Forget the carried values that no pass from this one on will use."""
        for number in list(self.carried):
            if self.last_pass[number] < this_pass:
                del self.carried[number]

    def _loop(self, values: Sequence[Value]) -> None:
        """One pass over the lanes, rounded up to a multiple of WIDTH, in at least one turn."""
        entry = self.block
        top, bottom, done = self.labels(3)
        self.go_to(top)
        self.enter(top)
        # A phi takes its value by the block that led here: 0 at first, and then the next lane.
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
        self.careful = False
        range_tests = _range_tests(values)
        if not range_tests:
            self._compute(values)
            self.go_to(bottom)
            return

        self._compute(leading_to(range_tests, values))
        usual, rare = self.labels(2)
        masks = map(self._register, range_tests)
        in_range = reduce(lambda a, b: self.operation("bitwise_and", [a, b]), masks)
        self.branch_if_all(in_range, usual, rare)

        self.enter(usual)
        self._compute([value for value in values if value.number not in self.local])
        self.go_to(bottom)

        # This copy starts afresh, since what led to the tests may itself need mending.
        self.enter(rare)
        self.careful = True
        self.local = {}
        self._compute(values)
        self.go_to(bottom)

    def _compute(self, values: Sequence[Value]) -> None:
        for value in values:
            register = self._operation(value)
            self.local[value.number] = register
            # A row of addresses is in memory already.
            if value.number in self.last_pass and value.operation != "addresses":
                self._carry(value, register)

    def _address(self, array: int, start: int) -> Register:
        """Of this turn's lanes, in the row at index `start` of the argument `array`."""
        offset = self.emit("i64", f"add i64 {self.lane}, {start}")
        return self.emit("ptr", f"getelementptr double, ptr %array{array}, {offset}")

    def _load(self, kind: str, array: int, start: int) -> Register:
        return self.emit(kind, f"load {kind}, {self._address(array, start)}, align 8")

    def _store(self, register: Register, array: int, start: int) -> None:
        # Volatile, or a stored minimum becomes a masked store, which AMD's processors crawl on.
        self.lines.append(f"store volatile {register}, {self._address(array, start)}, align 8")

    def _carry(self, value: Value, register: Register) -> None:
        """Store a value for a later pass. Both copies of a turn use the same row.

        It is the first free one, so that the rows in use stay in the nearest cache.
        """
        if value.number not in self.carried:
            taken = {carried.start for carried in self.carried.values()}
            first_free = min(set(self.row_starts) - taken)
            self.carried[value.number] = _Carried(first_free, register.kind)
        if register.kind == MASKS:  # a lane's one bit is widened to fill its place in the row
            register = self.emit(WORDS, f"sext {register} to {WORDS}")
        self._store(register, _SCRATCH, self.carried[value.number].start)

    def _fetch(self, carried: _Carried) -> Register:
        """Load what `_carry` stored."""
        if carried.kind == MASKS:
            widened = self._load(WORDS, _SCRATCH, carried.start)
            return self.operation("sign_bit", [widened])
        return self._load(carried.kind, _SCRATCH, carried.start)

    def _register(self, value: Value) -> Any:
        """The register of a value that has been computed. That of a "gather_pair" is two."""
        if value.uniform:
            return self.uniform[value.number]
        if value.number not in self.local:
            self.local[value.number] = self._fetch(self.carried[value.number])
        return self.local[value.number]

    def _registers(self, operands: Sequence[Any]) -> list[Register]:
        """Plain numbers among the operands take the type of the others."""
        known = [
            self._register(operand) if isinstance(operand, Value) else None for operand in operands
        ]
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
            self.emit("ptr", f"getelementptr double, {pointer}, i64 {index}")
            for pointer in self.pointers[key]
        ]

    def _lane_by_lane(self, addresses: Value) -> list[Register]:
        """Each lane's address as a pointer.

        They come from memory if they are there, which is cheaper than taking a vector apart.
        """
        if addresses.operation == "addresses":
            array, start = addresses.operands
        elif addresses.uniform or addresses.number in self.local:
            words = self.apart(self._register(addresses))
            return [self.emit("ptr", f"inttoptr {word} to ptr") for word in words]
        else:
            array, start = _SCRATCH, self.carried[addresses.number].start
        return [self._load("ptr", array, start + lane) for lane in range(WIDTH)]

    def _operation(self, value: Value) -> Any:
        """Write the instructions of one operation, and return the register of its result."""
        match value.operation, value.operands:
            case "load", (array, start):
                return self._load(REALS, array, start)
            case "store", (array, start, stored):
                (register,) = self._registers([stored])
                return self._store(register, array, start)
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
                pointers = self._pointers(addresses, index)
                registers = self._registers(stored)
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
                fast, *arguments = self._registers([fast, *arguments])
                return self._repaired(ufunc, self._register(valid), fast, arguments)
        return self.operation(value.operation, self._registers(value.operands))

    def _repaired(
        self, ufunc: str, valid: Register, fast: Register, arguments: Sequence[Register]
    ) -> Register:
        """`fast`, with the C library's value in the rare lanes that are not `valid`."""
        if not self.careful:
            return fast
        usual = self.block
        rare, merged = self.labels(2)
        self.branch_if_all(valid, merged, rare)
        self.enter(rare)
        mended = self.select(valid, fast, self.from_c_library(ufunc, arguments))
        self.go_to(merged)
        self.enter(merged)
        return self.emit(REALS, f"phi {REALS} [{fast.name}, %{usual}], [{mended.name}, %{rare}]")
