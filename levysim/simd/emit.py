"""Code generation: a trace becomes the LLVM function `loop(a, b, c, d, scratch, lanes, table)`.

The trace is first reduced to a `Template`, without its constants. That is plain data, and all that
the machine code depends on, so it is the key under which compiled code is cached.

a to d are the addresses of the formula's records, and `table` that of its constants. The body is:

    compute the uniform values
    for each pass:
        for lane = 0, WIDTH, 2 WIDTH, ... below `lanes`:
            if all WIDTH lanes are in each polynomial's range, and take each usual choice:
                the pass's operations                            # the fast path
            else:
                the same, with the rare values mixed in          # the slow path

A value lives in a register for one iteration. If a later pass needs it, it is spilled: stored in a
row of `scratch`, and reloaded from there.

Writing the vector instructions here means that speed does not depend on an auto-vectoriser. LLVM
may not fuse or reorder operations, so a lane's result does not depend on its neighbours.
"""

from collections.abc import Container, Sequence
from functools import reduce
from itertools import groupby
from typing import Any, NamedTuple

from levysim.simd.instructions import (
    LIKELY,
    MASKS,
    REALS,
    SHIFTS,
    WIDTH,
    WORDS,
    Constant,
    Instructions,
    Register,
    TableEntry,
)
from levysim.simd.trace import MAX_RECORDS, WRITES, Trace, Value, leading_to

FUNCTION = "loop"
_SCRATCH = MAX_RECORDS  # its index among the arguments, after the records

# So many first operands of these operations are part of the instruction, if they are plain data:
# locations in memory, a shift's length, a function's name. All other plain operands are constants.
_OF_MEMORY = ("load", "store", "broadcast", "addresses", "gather", "gather_pair", "scatter")
_LITERAL_OPERANDS = dict.fromkeys([*_OF_MEMORY, "of_pair", *SHIFTS], 2) | {"fallback": 1}
_RESULT, _LITERAL, _CONSTANT = range(3)  # the kinds of operand


# A kind, and then the index of an earlier operation, the literal, or the index of a constant.
_Operand = tuple[int, Any]
# Its name and operands, whether it is uniform, and its pass. Plain tuples are the quickest to make.
_Operation = tuple[str, tuple[_Operand, ...], bool, int]
Template = tuple[_Operation, ...]


def template_of(trace: Trace) -> tuple[Template, list[Any]]:
    """Return the template of the operations that are needed, and the list of their constants.

    Constants share an index if they are one object, as a polynomial's are at each use. Were equal
    ones to share it, a parameter that happens to equal another would need code of its own.
    """
    operations: list[_Operation] = []
    results: dict[int, _Operand] = {}  # by a value's number
    constants: list[Any] = []
    indices: dict[int, _Operand] = {}  # by a constant's id

    def as_constant(number: Any) -> _Operand:
        if id(number) not in indices:
            indices[id(number)] = _CONSTANT, len(constants)
            constants.append(number)
        return indices[id(number)]

    for value in trace.needed():
        operands: list[_Operand] = []
        for operand in value.operands:
            if type(operand) is Value:
                operands.append(results[operand.number])
            elif len(operands) < _LITERAL_OPERANDS.get(value.operation, 0):
                operands.append((_LITERAL, operand))
            else:
                operands.append(as_constant(operand))
        results[value.number] = _RESULT, len(operations)
        operations.append((value.operation, tuple(operands), value.uniform, value.in_pass))
    return tuple(operations), constants


def module_text(template: Template, scratch: tuple[int, ...]) -> tuple[str, list[TableEntry]]:
    """Return a loop's LLVM module, and what its table must hold. `scratch` is (rows, lanes)."""
    writer = _Writer(scratch)
    writer.write(_values_of(template))
    arguments = ", ".join(f"ptr %array{i}" for i in range(MAX_RECORDS + 1))
    head = f"define void @{FUNCTION}({arguments}, i64 %lanes, ptr %table) {{"
    text = "\n".join([*writer.declarations, head, *writer.lines, "ret void", "}", LIKELY])
    return text, list(writer.entries)


def _values_of(template: Template) -> list[Value]:
    """Return the operations as a trace has them, with a `Constant` in place of each number."""
    trace = Trace({})

    def operand(kind: int, content: Any) -> Any:
        if kind == _RESULT:
            return trace.values[content]
        return Constant(content) if kind == _CONSTANT else content

    for name, operands, uniform, in_pass in template:
        trace.current_pass = in_pass
        Value(trace, name, tuple(operand(*pair) for pair in operands), uniform)
    return trace.values


class _Spilled(NamedTuple):
    """The location of a value that a later pass needs."""

    start: int  # the index of its row in the scratch array
    kind: str  # its LLVM type


def _last_passes(values: Sequence[Value]) -> dict[int, int]:
    """Map the number of each value that a later pass uses to the last pass that does."""
    last_pass = {}
    for value in values:
        for operand in value.inputs:
            if operand.in_pass != value.in_pass:
                last_pass[operand.number] = value.in_pass
    return last_pass


def _range_tests(values: Sequence[Value]) -> list[Value]:
    """Return the masks, each once, of the lanes where a polynomial is valid or a choice usual."""
    tests = {}
    for value in values:
        if value.operation == "fallback":
            _, valid, *_ = value.operands
            tests[valid.number] = valid
        elif value.operation == "usually":
            is_usual, *_ = value.operands
            tests[is_usual.number] = is_usual
    return list(tests.values())


def _fast_path(values: Sequence[Value], spilled: Container[int]) -> list[Value]:
    """Return the values that are still needed if each "usually" takes its usual choice."""
    live: set[int] = set()
    for value in reversed(values):
        if value.operation in WRITES or value.number in spilled or value.number in live:
            operands = value.operands[:2] if value.operation == "usually" else value.operands
            live.add(value.number)
            live.update(operand.number for operand in operands if type(operand) is Value)
    return [value for value in values if value.number in live]


class _Writer(Instructions):
    """A writer of loops, which keeps track of where each value is."""

    def __init__(self, scratch: tuple[int, ...]) -> None:
        super().__init__()
        rows, lanes = scratch
        self.row_starts = [row * lanes for row in range(rows)]
        self.lane = ""  # the name of the register that holds the iteration's first lane
        self.is_slow_path = True  # whether lanes that are out of range get the C library's value
        # These four are keyed by a value's number.
        self.last_pass: dict[int, int] = {}
        self.uniform: dict[int, Any] = {}  # registers that were filled before the loops
        self.local: dict[int, Any] = {}  # registers of this iteration
        self.spilled: dict[int, _Spilled] = {}
        # Each lane's pointer, by the block that made it and the number of the addresses' value.
        self.pointers: dict[tuple[str, int], list[Register]] = {}

    def write(self, values: Sequence[Value]) -> None:
        """Write the function's body: the uniform values, and then one loop for each pass."""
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
        """Forget the spilled values that no pass from this one on will use."""
        for number in list(self.spilled):
            if self.last_pass[number] < this_pass:
                del self.spilled[number]

    def _loop(self, values: Sequence[Value]) -> None:
        """Write one pass over the lanes, rounded up to a positive multiple of WIDTH."""
        entry = self.block
        top, bottom, done = self.labels(3)
        self.go_to(top)
        self.enter(top)
        # A phi takes its value by the block that led here: 0 at first, and then the next lane.
        self.lane = self.emit("i64", f"phi i64 [0, %{entry}], [%after.{top}, %{bottom}]").name
        self.local = {}
        self._iteration(values, bottom)
        self.enter(bottom)
        self.lines.append(f"%after.{top} = add i64 {self.lane}, {WIDTH}")
        goes_on = self.emit("i1", f"icmp slt i64 %after.{top}, %lanes")
        self.lines.append(f"br {goes_on}, label %{top}, label %{done}")
        self.enter(done)

    def _iteration(self, values: Sequence[Value], bottom: str) -> None:
        """Write a loop's body, which takes the slow path if any function is out of its range.

        The test comes first, so that the fast path holds no call and keeps its registers.
        """
        self.is_slow_path = False
        fast_values = _fast_path(values, self.last_pass)
        range_tests = _range_tests(fast_values)
        if not range_tests:
            self._compute(values)
            self.go_to(bottom)
            return

        self._compute(leading_to(range_tests, fast_values))
        usual, rare = self.labels(2)
        masks = map(self._register, range_tests)
        in_range = reduce(lambda a, b: self.operation("bitwise_and", [a, b]), masks)
        self.branch_if_all(in_range, usual, rare)

        self.enter(usual)
        self._compute([value for value in fast_values if value.number not in self.local])
        self.go_to(bottom)

        # The slow path starts afresh, since the inputs of the tests may need a fallback too.
        self.enter(rare)
        self.is_slow_path = True
        self.local = {}
        self._compute(values)
        self.go_to(bottom)

    def _compute(self, values: Sequence[Value]) -> None:
        for value in values:
            register = self._operation(value)
            self.local[value.number] = register
            # A row of addresses is in memory already.
            if value.number in self.last_pass and value.operation != "addresses":
                self._spill(value, register)

    def _address(self, array: int, start: int) -> Register:
        """Return the address of this iteration's lanes, in the row at `start` of an argument."""
        offset = self.emit("i64", f"add i64 {self.lane}, {start}")
        return self.emit("ptr", f"getelementptr double, ptr %array{array}, {offset}")

    def _load(self, kind: str, array: int, start: int) -> Register:
        return self.emit(kind, f"load {kind}, {self._address(array, start)}, align 8")

    def _store(self, register: Register, array: int, start: int) -> None:
        # Volatile, or a stored minimum becomes a masked store, which AMD's processors crawl on.
        self.lines.append(f"store volatile {register}, {self._address(array, start)}, align 8")

    def _spill(self, value: Value, register: Register) -> None:
        """Store a value for a later pass. The fast and the slow path use the same row.

        It is the first free one, so that the rows in use stay in the nearest cache.
        """
        if value.number not in self.spilled:
            taken = {spilled.start for spilled in self.spilled.values()}
            first_free = min(set(self.row_starts) - taken)
            self.spilled[value.number] = _Spilled(first_free, register.kind)
        if register.kind == MASKS:  # a lane's one bit is widened to fill its entry in the row
            register = self.emit(WORDS, f"sext {register} to {WORDS}")
        self._store(register, _SCRATCH, self.spilled[value.number].start)

    def _reload(self, spilled: _Spilled) -> Register:
        if spilled.kind == MASKS:
            widened = self._load(WORDS, _SCRATCH, spilled.start)
            return self.operation("sign_bit", [widened])
        return self._load(spilled.kind, _SCRATCH, spilled.start)

    def _register(self, value: Value) -> Any:
        """Return the register of a value that has been computed, or two for a "gather_pair"."""
        if value.uniform:
            return self.uniform[value.number]
        if value.number not in self.local:
            self.local[value.number] = self._reload(self.spilled[value.number])
        return self.local[value.number]

    def _registers(self, operands: Sequence[Any]) -> list[Register]:
        """Return a register for each operand. Plain numbers take the type of the others."""
        known = [
            self._register(operand) if isinstance(operand, Value) else None for operand in operands
        ]
        kind = next((register.kind for register in known if register is not None), REALS)
        return [
            self.constant(operand, kind) if register is None else register
            for operand, register in zip(operands, known, strict=True)
        ]

    def _pointers(self, addresses: Value, index: int) -> list[Register]:
        """Return pointers to the float at `index` past each lane's address."""
        key = self.block, addresses.number
        if key not in self.pointers:
            self.pointers[key] = self._lane_by_lane(addresses)
        return [
            self.emit("ptr", f"getelementptr double, {pointer}, i64 {index}")
            for pointer in self.pointers[key]
        ]

    def _lane_by_lane(self, addresses: Value) -> list[Register]:
        """Return each lane's address as a pointer.

        They come from memory if they are there, which is cheaper than taking a vector apart.
        """
        if addresses.operation == "addresses":
            array, start = addresses.operands
        elif addresses.uniform or addresses.number in self.local:
            words = self.apart(self._register(addresses))
            return [self.emit("ptr", f"inttoptr {word} to ptr") for word in words]
        else:
            array, start = _SCRATCH, self.spilled[addresses.number].start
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
            case "usually", (_, usual, _) if not self.is_slow_path:
                (register,) = self._registers([usual])
                return register
            case "where" | "usually", (condition, *choices):
                return self.select(self._register(condition), *self._registers(choices))
            case shift, (words, bits) if shift in SHIFTS:
                return self.shift(shift, self._register(words), bits)
            case "fallback", (ufunc, valid, fast, *arguments):
                fast, *arguments = self._registers([fast, *arguments])
                return self._with_fallback(ufunc, self._register(valid), fast, arguments)
        return self.operation(value.operation, self._registers(value.operands))

    def _with_fallback(
        self, ufunc: str, valid: Register, fast: Register, arguments: Sequence[Register]
    ) -> Register:
        """Return `fast`, with the C library's value in the rare lanes that are not `valid`."""
        if not self.is_slow_path:
            return fast
        usual = self.block
        rare, merged = self.labels(2)
        self.branch_if_all(valid, merged, rare)
        self.enter(rare)
        corrected = self.select(valid, fast, self.from_c_library(ufunc, arguments))
        self.go_to(merged)
        self.enter(merged)
        return self.emit(REALS, f"phi {REALS} [{fast.name}, %{usual}], [{corrected.name}, %{rare}]")
