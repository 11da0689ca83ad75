"""A trace without its constants: all that its machine code depends on.

An outline is plain data, so it can name compiled code. Writing a loop's instructions takes several
times as long as tracing it, and loops with one outline are written and compiled once.
"""

from typing import Any

from levysim.vector.instructions import SHIFTS, Constant
from levysim.vector.trace import Trace, Value

# So many first operands of these operations are part of the instruction, if they are plain data:
# places in memory, a shift's length, a function's name. All other plain operands are constants.
_OF_MEMORY = ("load", "store", "broadcast", "addresses", "gather", "gather_pair", "scatter")
_LITERAL_OPERANDS = dict.fromkeys([*_OF_MEMORY, "of_pair", *SHIFTS], 2) | {"repaired": 1}
_RESULT, _LITERAL, _CONSTANT = range(3)  # the kinds of operand


# A kind, and then the place of an earlier operation, the literal, or the place of a constant.
Operand = tuple[int, Any]
# Its name and operands, whether it is uniform, and its pass. Plain tuples are the quickest to make.
Operation = tuple[str, tuple[Operand, ...], bool, int]
Outline = tuple[Operation, ...]


def outline_of(trace: Trace) -> tuple[Outline, list[Any]]:
    """Of the operations that are needed. Also their constants, by place.

    Constants share a place if they are one object, as a polynomial's are at each use. Were equal
    ones to share it, a parameter that happens to equal another would need code of its own.
    """
    operations: list[Operation] = []
    results: dict[int, Operand] = {}  # by a value's number
    constants: list[Any] = []
    places: dict[int, Operand] = {}  # by a constant's id

    def as_constant(number: Any) -> Operand:
        if id(number) not in places:
            places[id(number)] = _CONSTANT, len(constants)
            constants.append(number)
        return places[id(number)]

    for value in trace.needed():
        operands: list[Operand] = []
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


def values_of(outline: Outline) -> list[Value]:
    """The operations as a trace has them, with a `Constant` in place of each number."""
    trace = Trace({})

    def operand(kind: int, content: Any) -> Any:
        if kind == _RESULT:
            return trace.values[content]
        return Constant(content) if kind == _CONSTANT else content

    for name, operands, uniform, in_pass in outline:
        trace.current_pass = in_pass
        Value(trace, name, tuple(operand(*pair) for pair in operands), uniform)
    return trace.values
