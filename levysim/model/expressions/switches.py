"""The switches in an expression: each condition, `max`, `min`, `abs`, `sign` and `floor`.

A switch has two sides, and a *margin* that is positive on one of them. Its size says how far the
other side is. A condition of several parts is one switch, since each part of a narrow band may
often hold where the band never does. A table has a switch for each stretch of its outline.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from levysim.model.expressions.curves import Curve
from levysim.model.expressions.functions import COMPARISONS
from levysim.model.expressions.intervals import range_of
from levysim.model.expressions.tree import ONE, ZERO, Expression, apply

MARGIN = Expression("margin")
# The margin of a tie, where the tie counts as holding. It is positive, and lost beside any other.
_LEAST_MARGIN = Expression(1e-300)
_HALF = Expression(0.5)
_SMOOTH_STEPS = ("tanh", "erf", "erfc")
_PEAK_DEPTH = 4.0  # a peak is met where it has exp(-this) of its height, which is about 2%


class Switch(NamedTuple):
    margin: Expression
    at_margin: Expression  # the whole expression, with MARGIN in place of this switch's own
    distance: Expression | None = None  # with the margin's sign, if it tells better how far it is

    def mirrored(self) -> "Switch":
        """The same switch, with its sides exchanged."""
        negated = self.at_margin.substituted(margin=apply("negative", MARGIN))
        return Switch(apply("negative", self.margin), negated)


class _Local(NamedTuple):
    """A switch as seen from the one part that makes it."""

    margin: Expression
    at_margin: Expression  # that part alone, as a function of MARGIN

    def within(self, whole: Expression, part: Expression) -> Switch:
        return Switch(self.margin, whole.replaced(part, self.at_margin))


def switches(expression: Expression) -> list[Switch]:
    """From the outside in. Equal parts are one switch."""
    found = dict.fromkeys(_search(expression))
    return [local.within(expression, part) for part, local in found]


def soft_switches(expression: Expression) -> list[Switch]:
    """Smooth steps and peaks, as tanh(u) and exp(-u^2). Far from one, no path feels it either."""
    in_a_divisor: set[Expression] = set()
    for part in expression.parts():
        if part.head == "divide":
            in_a_divisor.update(part.arguments[1].parts())
    found = []
    for part in dict.fromkeys(expression.parts()):
        if local := _soft_switch(part, part in in_a_divisor):
            found.append(local.within(expression, part))
    return found


def _soft_switch(part: Expression, is_in_a_divisor: bool) -> _Local | None:
    if not part.arguments:
        return None
    argument = part.arguments[0]
    if part.head == "exp":
        top = float(range_of(argument, {}).high)
        if math.isfinite(top):
            return _peak(argument, top)
    is_logistic = part.head == "exp" and is_in_a_divisor  # as in 1 / (1 + exp(u))
    if part.head in _SMOOTH_STEPS or is_logistic:
        return _Local(argument, apply(str(part.head), MARGIN))
    return None


def _peak(exponent: Expression, top: float) -> _Local:
    """exp(exponent), where the exponent is at most `top`."""
    foot = Expression(top - _PEAK_DEPTH)
    exponent_at_margin = apply("minimum", apply("add", MARGIN, foot), Expression(top))
    return _Local(apply("subtract", exponent, foot), apply("exp", exponent_at_margin))


def is_condition(part: Expression) -> bool:
    """Whether it is 1 or 0 by its form. The parser writes `and` and `or` as choices."""
    if part.head == "if":
        return all(map(is_condition, part.arguments[1:]))
    if part.head == "multiply":
        return all(map(is_condition, part.arguments))
    return part.head in COMPARISONS or part in (ZERO, ONE)


def in_logic(part: Expression) -> Expression:
    """With min, max and 1 - c of conditions as `and`, `or` and the opposite, which have margins."""
    is_an_opposite = part.head == "subtract" and part.arguments[0] == ONE
    if not (is_an_opposite or part.head in ("if", "multiply", "minimum", "maximum")):
        return part
    first, *others = map(in_logic, part.arguments)
    if part.head in ("if", "multiply") or not all(map(is_condition, [first, *others])):
        return apply(str(part.head), first, *others)
    (second,) = others
    if is_an_opposite:
        return opposite(second)
    is_an_and = part.head == "minimum"
    return apply("if", first, second, ZERO) if is_an_and else apply("if", first, ONE, second)


def opposite(condition: Expression) -> Expression:
    """The condition that holds where this one fails."""
    if condition.head in COMPARISONS:
        head = "less_equal" if condition.head == "less" else "less"
        return apply(head, *reversed(condition.arguments))
    if condition.head == "multiply":
        first, second = map(opposite, condition.arguments)
        return apply("if", first, ONE, second)
    if condition.head != "if":
        return apply("subtract", ONE, condition)
    test, chosen, other = condition.arguments
    if is_condition(test) and other == ZERO:  # by De Morgan's laws
        return apply("if", opposite(test), ONE, opposite(chosen))
    if is_condition(test) and chosen == ONE:
        return apply("if", opposite(test), opposite(other), ZERO)
    return apply("if", test, opposite(chosen), opposite(other))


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
        if other == ZERO:  # test and chosen
            return apply("minimum", margin_of(test), margin_of(chosen))
        if chosen == ONE:  # test or other
            return apply("maximum", margin_of(test), margin_of(other))
    return apply("absolute", condition)


def _search(part: Expression) -> Iterator[tuple[Expression, _Local]]:
    """Each part of `part` that makes a switch, with that switch."""
    if not part.arguments:
        return
    if local := _hard_switch(part):
        yield part, local
    if isinstance(part.head, Curve):
        for start, end in part.head.stretches:
            yield part, _stretch(part.head, part.arguments[0], start, end)
    for operand in _operands(part):
        yield from _search(operand)


def _hard_switch(part: Expression) -> _Local | None:
    """The switch that the outermost operation of `part` makes, if any."""
    first, last = part.arguments[0], part.arguments[-1]
    margin_is_positive = apply("less", ZERO, MARGIN)
    if is_condition(part):
        return _Local(margin_of(part), margin_is_positive)
    if part.head in ("minimum", "maximum"):
        moving, fixed = (first, last) if first.variables else (last, first)
        at_margin = apply(str(part.head), apply("add", fixed, MARGIN), fixed)
        return _Local(apply("subtract", moving, fixed), at_margin)
    if part.head in ("absolute", "sign"):
        return _Local(first, apply(str(part.head), MARGIN))
    if part.head == "floor":  # it switches at the nearest integer
        nearest = apply("floor", apply("add", first, _HALF))
        at_margin = apply("subtract", nearest, margin_is_positive)
        return _Local(apply("subtract", nearest, first), at_margin)
    return None


def _stretch(curve: Curve, argument: Expression, start: float, end: float) -> _Local:
    """Whether a table is read from `start` up to `end`. The margin is to the nearer of the two."""
    past_the_start = apply("subtract", argument, Expression(start))
    before_the_end = apply("subtract", Expression(end), argument)
    margin = apply("minimum", apply("add", past_the_start, _LEAST_MARGIN), before_the_end)

    depth = apply("minimum", MARGIN, Expression((end - start) / 2))
    near_the_start = _beside(start, depth)
    near_the_end = _beside(end, apply("negative", depth))
    is_nearer_the_start = apply("less", past_the_start, before_the_end)
    return _Local(
        margin, apply(curve, apply("if", is_nearer_the_start, near_the_start, near_the_end))
    )


def _beside(point: float, offset: Expression) -> Expression:
    """point + offset. It lies below the point for any negative offset, to show a step there."""
    moved = apply("add", Expression(point), offset)
    below = apply("minimum", moved, Expression(math.nextafter(point, -math.inf)))
    return apply("if", apply("less", offset, ZERO), below, moved)


def _operands(part: Expression) -> Iterator[Expression]:
    """Its arguments. For a condition of several parts, those of its comparisons."""
    is_compound = is_condition(part) and part.head not in COMPARISONS
    for argument in part.arguments:
        if is_compound and is_condition(argument):
            yield from _operands(argument)
        else:
            yield argument
