"""Pieces of an expression's text, with the brackets that keep Python's order of operations."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import IntEnum

from levysim.expressions.parser import MAX_LENGTH


class Untraceable(BaseException):
    """A function has no expression. This is no `Exception`, which the function might catch."""


class _Precedence(IntEnum):
    """The precedence of a formula's outermost operator, as the parser reads it."""

    OR = 1
    AND = 2
    COMPARISON = 3
    SUM = 4
    PRODUCT = 5
    SIGN = 6
    POWER = 7
    ATOM = 8


_PRECEDENCES = {
    "or": _Precedence.OR,
    "and": _Precedence.AND,
    **dict.fromkeys(["+", "-"], _Precedence.SUM),
    **dict.fromkeys(["*", "/", "%"], _Precedence.PRODUCT),
}
_OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<"}


@dataclass(frozen=True)
class Formula:
    """The text of an expression, and what is needed to put it inside a larger one."""

    text: str
    precedence: _Precedence = _Precedence.ATOM
    opposite: Formula | None = None  # only a condition has one, since the language has no `not`
    constant: float | None = None

    def __post_init__(self) -> None:
        # It is checked at every step, since a loop can double the text in each round.
        if len(self.text) > MAX_LENGTH:
            raise Untraceable(
                f"written out, it is longer than the limit of {MAX_LENGTH} characters. "
                "Simplify it, or give its values under sde.tables"
            )

    @property
    def is_a_condition(self) -> bool:
        return self.opposite is not None

    def written(self, lowest: int = _Precedence.OR) -> str:
        """Return the text, in brackets if its precedence is below `lowest`."""
        if self.constant is not None and not math.isfinite(self.constant):
            raise Untraceable(f"it holds the number {self.constant}. Write a finite one")
        return self.text if self.precedence >= lowest else f"({self.text})"


def number(value: float) -> Formula:
    """Write a number with the fewest digits that give the very same float back."""
    text = repr(value).removesuffix(".0")
    return Formula(
        text, _Precedence.SIGN if text.startswith("-") else _Precedence.ATOM, constant=value
    )


def truth(holds: bool) -> Formula:
    return _condition(number(float(holds)), number(float(not holds)))


def call(name: str, *arguments: Formula) -> Formula:
    return Formula(f"{name}({', '.join(argument.written() for argument in arguments)})")


def infix(sign: str, left: Formula, right: Formula) -> Formula:
    """Join two formulas. a + (b + c) keeps its brackets, since a + b + c rounds differently."""
    precedence = _PRECEDENCES[sign]
    return Formula(f"{left.written(precedence)} {sign} {right.written(precedence + 1)}", precedence)


def negative(operand: Formula) -> Formula:
    return Formula(f"-{operand.written(_Precedence.POWER)}", _Precedence.SIGN)


def power(base: Formula, exponent: Formula) -> Formula:
    return Formula(
        f"{base.written(_Precedence.ATOM)}^{exponent.written(_Precedence.ATOM)}", _Precedence.POWER
    )


def as_a_number(condition: Formula) -> Formula:
    """Turn a condition into the number 1 or 0, which NumPy adds as any other number."""
    return replace(condition, opposite=None)


def comparison(sign: str, left: Formula, right: Formula) -> Formula:
    def with_sign(sign: str) -> Formula:
        text = f"{left.written(_Precedence.SUM)} {sign} {right.written(_Precedence.SUM)}"
        return Formula(text, _Precedence.COMPARISON)

    return _condition(with_sign(sign), with_sign(_OPPOSITES[sign]))


def opposite(condition: Formula) -> Formula:
    if condition.opposite is None:
        raise Untraceable(
            "&, | and ~ work on conditions. Put each in brackets, as (x > 0) & (x < 1)"
        )
    return _condition(condition.opposite, as_a_number(condition))


def both(left: Formula, right: Formula) -> Formula:
    return _condition(infix("and", left, right), infix("or", opposite(left), opposite(right)))


def either(left: Formula, right: Formula) -> Formula:
    return opposite(both(opposite(left), opposite(right)))


def choice(condition: Formula, chosen: Formula, other: Formula) -> Formula:
    result = call("if", condition, chosen, other)
    if chosen.is_a_condition and other.is_a_condition:
        return _condition(result, call("if", condition, opposite(chosen), opposite(other)))
    return result


def _condition(holds: Formula, fails: Formula) -> Formula:
    return replace(holds, opposite=fails)
