"""The kinks and discontinuities of an expression, and the logic of its conditions.

Each condition, `max`, `min`, `abs`, `sign` and `floor` makes one `Kink`. It has a level-set
function, which is positive on one side of the kink and whose size measures the distance to the
other side. An estimate uses these to tell whether its paths have reached both sides.

A compound condition is one kink, since each part of a narrow band may often hold where the band
never does. A table has one kink for each of its main segments.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from levysim.expressions.curves import Curve
from levysim.expressions.intervals import range_of
from levysim.expressions.operators import COMPARISONS, KinkRule
from levysim.expressions.parser import apply_rule
from levysim.expressions.tree import ONE, ZERO, Expression, apply

LEVEL_SET = Expression("level_set")  # the variable for the value of a level-set function
# This makes the level-set function of <= positive at a tie. Beside any other value it is lost.
_TIE_OFFSET = Expression(1e-300)
_PEAK_DEPTH = 4.0  # a peak begins where it has exp(-this) of its height, which is about 2%


class Kink(NamedTuple):
    """A kink or discontinuity of an expression, at the zeros of `level_set`."""

    level_set: Expression
    at_level_set: Expression  # the expression, in terms of the variable LEVEL_SET
    distance: Expression | None = None  # a better distance to the kink, with the same sign

    def mirrored(self) -> "Kink":
        """Return the same kink, with its sides exchanged."""
        negated = self.at_level_set.substituted(level_set=apply("negative", LEVEL_SET))
        return Kink(apply("negative", self.level_set), negated)


def kinks(expression: Expression) -> list[Kink]:
    """Return the kinks from the outside in. Equal subexpressions make one kink."""
    found = dict.fromkeys(_search(expression))
    return [_embedded(kink, part, expression) for part, kink in found]


def all_kinks(expression: Expression) -> list[Kink]:
    """Return the kinks, followed by the smooth steps and peaks, such as tanh(u) and exp(-u²).

    Paths that stay far from a smooth step tell as little of its other side as of a kink's.
    """
    in_a_divisor: set[Expression] = set()
    for part in expression.parts():
        if part.head == "divide":
            in_a_divisor.update(part.arguments[1].parts())
    found = kinks(expression)
    for part in dict.fromkeys(expression.parts()):
        if part.arguments and (kink := _smoothed_kink(part, part in in_a_divisor)):
            found.append(_embedded(kink, part, expression))
    return found


def is_condition(part: Expression) -> bool:
    """Return whether its form shows it to be 1 or 0. The parser writes `and` and `or` with `if`."""
    if part.head == "if":
        return all(map(is_condition, part.arguments[1:]))
    if part.head == "multiply":
        return all(map(is_condition, part.arguments))
    return part.head in COMPARISONS or part in (ZERO, ONE)


def in_logic(part: Expression) -> Expression:
    """Rewrite min, max and 1 - c of conditions as `and`, `or` and the negation.

    Only in that form does a condition have a useful level-set function.
    """
    is_a_negation = part.head == "subtract" and part.arguments[0] == ONE
    if not (is_a_negation or part.head in ("if", "multiply", "minimum", "maximum")):
        return part
    first, *others = map(in_logic, part.arguments)
    if part.head in ("if", "multiply") or not all(map(is_condition, [first, *others])):
        return apply(str(part.head), first, *others)
    (second,) = others
    if is_a_negation:
        return negation(second)
    is_an_and = part.head == "minimum"
    return apply("if", first, second, ZERO) if is_an_and else apply("if", first, ONE, second)


def negation(condition: Expression) -> Expression:
    """Return the condition that holds where this one fails."""
    if condition.head in COMPARISONS:
        head = "less_equal" if condition.head == "less" else "less"
        return apply(head, *reversed(condition.arguments))
    if condition.head == "multiply":
        first, second = map(negation, condition.arguments)
        return apply("if", first, ONE, second)
    if condition.head != "if":
        return apply("subtract", ONE, condition)
    test, chosen, other = condition.arguments
    if is_condition(test) and other == ZERO:  # by De Morgan's laws
        return apply("if", negation(test), ONE, negation(chosen))
    if is_condition(test) and chosen == ONE:
        return apply("if", negation(test), negation(other), ZERO)
    return apply("if", test, negation(chosen), negation(other))


def level_set_of(condition: Expression) -> Expression:
    """Return a level-set function, which is positive exactly where the condition holds."""
    if condition.head in COMPARISONS:
        smaller, larger = condition.arguments
        level_set = apply("subtract", larger, smaller)
        return level_set if condition.head == "less" else apply("add", level_set, _TIE_OFFSET)
    if condition.head == "multiply":
        return apply("minimum", *map(level_set_of, condition.arguments))
    if condition.head == "if":
        test, chosen, other = condition.arguments
        if (chosen, other) == (ONE, ZERO):
            return level_set_of(test)
        if other == ZERO:  # test and chosen
            return apply("minimum", level_set_of(test), level_set_of(chosen))
        if chosen == ONE:  # test or other
            return apply("maximum", level_set_of(test), level_set_of(other))
    return apply("absolute", condition)


def _embedded(kink: Kink, part: Expression, whole: Expression) -> Kink:
    """Turn a kink of a subexpression into a kink of the whole expression."""
    return Kink(kink.level_set, whole.replaced(part, kink.at_level_set))


def _search(part: Expression) -> Iterator[tuple[Expression, Kink]]:
    """Yield each subexpression whose outermost operator makes a kink, with that kink."""
    if not part.arguments:
        return
    rule = part.operator.kink
    if is_condition(part):
        yield part, Kink(level_set_of(part), apply("less", ZERO, LEVEL_SET))
    elif rule and not rule.is_smoothed:
        yield part, _by_rule(rule, part)
    elif isinstance(part.head, Curve):
        for start, end in part.head.main_segments:
            yield part, _segment(part.head, part.arguments[0], start, end)
    for operand in _operands(part):
        yield from _search(operand)


def _operands(part: Expression) -> Iterator[Expression]:
    """Yield the arguments, or for a compound condition the arguments of its comparisons."""
    is_compound = is_condition(part) and part.head not in COMPARISONS
    for argument in part.arguments:
        if is_compound and is_condition(argument):
            yield from _operands(argument)
        else:
            yield argument


def _by_rule(rule: KinkRule, part: Expression) -> Kink:
    arguments = part.arguments
    if part.head in ("minimum", "maximum") and not arguments[0].variables:
        arguments = arguments[::-1]  # so that max(0, x) has the kink of max(x, 0)
    level_set = apply_rule(rule.level_set, arguments)
    return Kink(level_set, apply_rule(rule.value, arguments, s=LEVEL_SET))


def _smoothed_kink(part: Expression, is_in_a_divisor: bool) -> Kink | None:
    """Return the smooth step or peak that the outermost operator makes, if any."""
    rule = part.operator.kink
    if rule and rule.is_smoothed:
        return _by_rule(rule, part)
    if part.head != "exp":
        return None
    (exponent,) = part.arguments
    top = float(range_of(exponent, {}).high)
    if math.isfinite(top):
        return _peak(exponent, top)
    if is_in_a_divisor:  # a logistic function, as in 1 / (1 + exp(u))
        return Kink(exponent, apply("exp", LEVEL_SET))
    return None


def _peak(exponent: Expression, top: float) -> Kink:
    """Return the kink at the foot of exp(exponent), where the exponent is at most `top`."""
    foot = Expression(top - _PEAK_DEPTH)
    exponent_at_level_set = apply("minimum", apply("add", LEVEL_SET, foot), Expression(top))
    return Kink(apply("subtract", exponent, foot), apply("exp", exponent_at_level_set))


def _segment(curve: Curve, argument: Expression, start: float, end: float) -> Kink:
    """Return the kink of start <= argument < end, with the distance to the nearer of the two."""
    past_the_start = apply("subtract", argument, Expression(start))
    before_the_end = apply("subtract", Expression(end), argument)
    level_set = apply("minimum", apply("add", past_the_start, _TIE_OFFSET), before_the_end)

    depth = apply("minimum", LEVEL_SET, Expression((end - start) / 2))
    near_the_start = _beside(start, depth)
    near_the_end = _beside(end, apply("negative", depth))
    is_nearer_the_start = apply("less", past_the_start, before_the_end)
    position = apply("if", is_nearer_the_start, near_the_start, near_the_end)
    return Kink(level_set, apply(curve, position))


def _beside(point: float, offset: Expression) -> Expression:
    """Return point + offset, rounded so that any negative offset passes a step at the point."""
    moved = apply("add", Expression(point), offset)
    below = apply("minimum", moved, Expression(math.nextafter(point, -math.inf)))
    return apply("if", apply("less", offset, ZERO), below, moved)
