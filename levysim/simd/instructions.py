"""Single operations on vectors, as LLVM's text.

A line such as `%r7 = fadd <8 x double> %r5, %r6` adds eight lanes at once. Each register is
assigned once, and LLVM maps them to the processor's. Lines stand in *blocks*, each of which starts
with a label and ends with a branch. `getelementptr` is an address plus so many entries of a type,
and `poison` is a vector whose lanes are yet to be filled.

The text is written directly: llvmlite's builder took longer over it than LLVM takes to compile it.
"""

from collections.abc import Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

WIDTH = 8  # lanes in an iteration: two AVX2 registers, whose latencies overlap
BESSEL_K = "levysim_bessel_k"
REALS = f"<{WIDTH} x double>"
WORDS = f"<{WIDTH} x i64>"  # the bits of floats, random bits, or addresses
MASKS = f"<{WIDTH} x i1>"  # the results of comparisons
# Tells LLVM that a branch marked !0 nearly always goes its first way.
LIKELY = '!0 = !{!"branch_weights", i32 99, i32 1}'
_PAIR = "<2 x double>"

# LLVM's names for the ufuncs that are single instructions.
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
SHIFTS = {"left_shift": "shl", "right_shift": "lshr"}
# As in NumPy, a comparison with NaN is false ("o"), except for != ("u").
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


class Register(NamedTuple):
    """An LLVM register. It prints as an operand does: its type, and then its name."""

    kind: str
    name: str

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"


class Constant(NamedTuple):
    """A placeholder for a number that the code reads from its table."""

    position: int  # among the formula's constants


class TableEntry(NamedTuple):
    constant: Constant
    is_real: bool  # false for a word

    def bits(self, constants: Sequence[Any]) -> int:
        number = constants[self.constant.position]
        return int(np.float64(number).view(np.uint64) if self.is_real else number)


class Instructions:
    """The lines of one function, whose argument %table holds its constants."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.declarations: dict[str, None] = {}  # of the functions called, as an ordered set
        self.entries: dict[TableEntry, int] = {}  # with each one's index in the table
        self.block = ""  # the label of the one being written
        self._numbers = count()

    def emit(self, kind: str, instruction: str) -> Register:
        """Write an instruction whose result, of type `kind`, goes to a new register."""
        register = Register(kind, f"%r{next(self._numbers)}")
        self.lines.append(f"{register.name} = {instruction}")
        return register

    def labels(self, number: int) -> list[str]:
        return [f"block{next(self._numbers)}" for _ in range(number)]

    def enter(self, block: str) -> None:
        self.block = block
        self.lines.append(f"{block}:")

    def go_to(self, block: str) -> None:
        self.lines.append(f"br label %{block}")

    def branch_if_all(self, mask: Register, usual: str, rare: str) -> None:
        """Go to `usual` if the mask holds in every lane, and otherwise to `rare`."""
        bits = self.emit(f"i{WIDTH}", f"bitcast {mask} to i{WIDTH}")
        is_full = self.emit("i1", f"icmp eq {bits}, -1")  # -1 has every bit set
        self.lines.append(f"br {is_full}, label %{usual}, label %{rare}, !prof !0")

    def constant(self, constant: Constant, kind: str = REALS) -> Register:
        """Load a constant. Memory is a free operand, where a literal would take up a register."""
        index = self.entries.setdefault(TableEntry(constant, kind == REALS), len(self.entries))
        # The table's first entry is the address of the code.
        address = self.emit("ptr", f"getelementptr {WORDS}, ptr %table, i64 {index + 1}")
        return self.emit(kind, f"load {kind}, {address}, align 64")

    def operation(self, name: str, registers: Sequence[Register]) -> Register:
        """Write the ufunc of this name."""
        first = registers[0]
        operands = f"{first.kind} {', '.join(register.name for register in registers)}"
        if name in ("as_reals", "as_words"):
            kind = REALS if name == "as_reals" else WORDS
            return self.emit(kind, f"bitcast {first} to {kind}")
        if name == "sign_bit":
            return self.emit(MASKS, f"icmp slt {first}, zeroinitializer")
        if name in _COMPARISONS:
            return self.emit(MASKS, f"fcmp {_COMPARISONS[name]} {operands}")
        if name in _INTRINSICS:
            return self._call(f"llvm.{_INTRINSICS[name]}.v{WIDTH}f64", registers)
        if first.kind != REALS:
            return self.emit(first.kind, f"{_ON_WORDS[name]} {operands}")
        if name in _ON_REALS:
            return self.emit(REALS, f"{_ON_REALS[name]} {operands}")
        return self.from_c_library(name, registers)

    def shift(self, name: str, words: Register, bits: int) -> Register:
        in_each_lane = ", ".join([f"i64 {bits}"] * WIDTH)
        return self.emit(WORDS, f"{SHIFTS[name]} {words}, <{in_each_lane}>")

    def select(self, mask: Register, first: Register, second: Register) -> Register:
        return self.emit(first.kind, f"select {mask}, {first}, {second}")

    def broadcast(self, number: Register) -> Register:
        first = self.emit(REALS, f"insertelement {REALS} poison, {number}, i32 0")
        return self._shuffled(first, first, [0] * WIDTH)

    def _shuffled(self, first: Register, second: Register, order: Sequence[int]) -> Register:
        """Select the lanes in `order`. The lanes of `second` are numbered on from `first`'s."""
        entries = ", ".join(f"i32 {lane}" for lane in order)
        indices = f"<{len(order)} x i32> <{entries}>"
        return self.emit(f"<{len(order)} x double>", f"shufflevector {first}, {second}, {indices}")

    def apart(self, vector: Register) -> list[Register]:
        kind = "double" if vector.kind == REALS else "i64"
        return [self.emit(kind, f"extractelement {vector}, i32 {lane}") for lane in range(WIDTH)]

    def _together(self, numbers: Sequence[Register]) -> Register:
        vector = Register(REALS, "poison")
        for lane, number in enumerate(numbers):
            vector = self.emit(REALS, f"insertelement {vector}, {number}, i32 {lane}")
        return vector

    def _call(self, name: str, arguments: Sequence[Register]) -> Register:
        """Call a function whose result has the type of its first argument."""
        kind = arguments[0].kind
        kinds = ", ".join(argument.kind for argument in arguments)
        self.declarations[f"declare {kind} @{name}({kinds})"] = None
        return self.emit(kind, f"call {kind} @{name}({', '.join(map(str, arguments))})")

    def from_c_library(self, ufunc: str, registers: Sequence[Register]) -> Register:
        """Call the C library's function, lane by lane."""
        name = _C_NAMES.get(ufunc) or ufunc.replace("arc", "a")
        # Cython's functions take a last flag, which this one ignores.
        flags = [Register("i32", "0")] if name == BESSEL_K else []
        lanes = zip(*map(self.apart, registers), strict=True)
        return self._together([self._call(name, [*arguments, *flags]) for arguments in lanes])

    # Lane by lane, or pair by pair: the processors' own gather and scatter are often slower.

    def gather(self, pointers: Sequence[Register]) -> Register:
        numbers = [self.emit("double", f"load double, {pointer}") for pointer in pointers]
        return self._together(numbers)

    def gather_pair(self, pointers: Sequence[Register]) -> tuple[Register, Register]:
        """Load the float at each lane's pointer, and the one after it."""
        pairs = [self.emit(_PAIR, f"load {_PAIR}, {pointer}, align 8") for pointer in pointers]
        even = self._joined(pairs[::2])  # a0 b0 a2 b2 ..., if lane i has the pair (ai, bi)
        odd = self._joined(pairs[1::2])  # a1 b1 a3 b3 ...
        return self._interleaved(even, odd, 0), self._interleaved(even, odd, 1)

    def scatter(self, pointers: Sequence[Register], vector: Register) -> None:
        for pointer, number in zip(pointers, self.apart(vector), strict=True):
            self.lines.append(f"store {number}, {pointer}")

    def scatter_pair(self, pointers: Sequence[Register], first: Register, second: Register) -> None:
        """Store two successive floats at each lane's pointer."""
        even_and_odd = [self._interleaved(first, second, parity) for parity in range(2)]
        for lane, pointer in enumerate(pointers):
            pairs = even_and_odd[lane % 2]
            index = lane - lane % 2
            pair = self._shuffled(pairs, pairs, [index, index + 1])
            self.lines.append(f"store {pair}, {pointer}, align 8")

    def _interleaved(self, first: Register, second: Register, parity: int) -> Register:
        """Interleave the even lanes of two vectors, or their odd lanes."""
        order = []
        for lane in range(parity, WIDTH, 2):
            order += [lane, WIDTH + lane]
        return self._shuffled(first, second, order)

    def _joined(self, pairs: Sequence[Register]) -> Register:
        """Concatenate the pairs into one vector."""
        if len(pairs) == 1:
            return pairs[0]
        half = len(pairs) // 2
        halves = self._joined(pairs[:half]), self._joined(pairs[half:])
        return self._shuffled(*halves, range(2 * len(pairs)))
