"""The switches in an expression: each condition, `max`, `min`, `abs`, `sign` and `floor`.

A switch has two sides, and a *margin* that is positive on one of them. Its size says how far the
other side is. A condition of several parts is one switch, since each part of a narrow band may
often hold where the band never does.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from levysim.model.expressions.functions import COMPARISONS
from levysim.model.expressions.intervals import range_of
from levysim.model.expressions.tree import ONE, ZERO, Expression, apply

MARGIN = Expression("margin")
_LEAST_MARGIN = Expression(1e-300)  # that of a tie, where the tie counts as holding
_HALF = Expression(0.5)
_STEPS = ("tanh", "erf", "erfc")
_PEAK_DEPTH = 4.0  # a peak is met where it has exp(-this) of its height


class Switch(NamedTuple):
    margin: Expression
    at_margin: Expression  # the whole expression, with MARGIN in place of this switch's own
    distance: Expression | None = None  # with the margin's sign, if it tells better how far it is

    def mirrored(self) -> "Switch":
        """The same switch, with its sides exchanged."""
        negated = self.at_margin.substituted(margin=apply("negative", MARGIN))
        return Switch(apply("negative", self.margin), negated)


def switches(expression: Expression) -> list[Switch]:
    found = {node: (margin, local) for node, margin, local in _search(expression)}
    return [
        Switch(margin, expression.replaced(node, local)) for node, (margin, local) in found.items()
    ]


def soft_switches(expression: Expression) -> list[Switch]:
    """Smooth steps and peaks, as tanh(u) and exp(-u^2). Far from one, no path feels it either."""
    divisors = (node.arguments[1] for node in expression.parts() if node.head == "divide")
    in_a_divisor = {part for divisor in divisors for part in divisor.parts()}
    found = []
    for node in dict.fromkeys(node for node in expression.parts() if node.arguments):
        argument = margin = node.arguments[0]
        if node.head == "exp" and math.isfinite(top := float(range_of(argument, {}).high)):
            foot = Expression(top - _PEAK_DEPTH)
            margin = apply("subtract", argument, foot)
            local = apply("exp", apply("minimum", apply("add", MARGIN, foot), Expression(top)))
        elif node.head in _STEPS or (node.head == "exp" and node in in_a_divisor):  # a logistic one
            local = apply(str(node.head), MARGIN)
        else:
            continue
        found.append(Switch(margin, expression.replaced(node, local)))
    return found


def is_condition(node: Expression) -> bool:
    """Whether it is 1 or 0 by its form. The parser writes `and` and `or` as choices."""
    if node.head == "if":
        return all(map(is_condition, node.arguments[1:]))
    if node.head == "multiply":
        return all(map(is_condition, node.arguments))
    return node.head in COMPARISONS or node in (ZERO, ONE)


def margin_of(condition: Expression) -> Expression:
    """Positive just where the condition holds."""
    if condition.head in COMPARISONS:
        smaller, larger = condition.arguments
        margin = apply("subtract", larger, smaller)
        return margin if condition.head == "less" else apply("add", margin, _LEAST_MARGIN)
    if condition.head == "multiply":
        return apply("minimum", *map(margin_of, condition.arguments))
    if condition.head == "if":
        test, chosen, other = condition.arguments
        if (chosen, other) == (ONE, ZERO):
            return margin_of(test)
        if other == ZERO:
            return apply("minimum", margin_of(test), margin_of(chosen))
        if chosen == ONE:
            return apply("maximum", margin_of(test), margin_of(other))
    return apply("absolute", condition)


def _search(node: Expression) -> Iterator[tuple[Expression, Expression, Expression]]:
    """Each switch's node, its margin, and the node as a function of MARGIN."""
    if not node.arguments:
        return
    first, last = node.arguments[0], node.arguments[-1]
    if is_condition(node):
        yield node, margin_of(node), apply("less", ZERO, MARGIN)
    elif node.head in ("minimum", "maximum"):
        moving, fixed = (first, last) if first.variables else (last, first)
        local = apply(str(node.head), apply("add", fixed, MARGIN), fixed)
        yield node, apply("subtract", moving, fixed), local
    elif node.head in ("absolute", "sign"):
        yield node, first, apply(str(node.head), MARGIN)
    elif node.head == "floor":
        nearest = apply("floor", apply("add", first, _HALF))
        local = apply("subtract", nearest, apply("less", ZERO, MARGIN))
        yield node, apply("subtract", nearest, first), local
    for operand in _operands(node):
        yield from _search(operand)


def _operands(node: Expression) -> Iterator[Expression]:
    """Its arguments. For a condition of several parts, those of its comparisons."""
    is_compound = is_condition(node) and node.head not in COMPARISONS
    for argument in node.arguments:
        yield from _operands(argument) if is_compound and is_condition(argument) else [argument]
