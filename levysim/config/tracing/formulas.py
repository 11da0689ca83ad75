"""Pieces of an expression's text, with the brackets that keep Python's order of operations."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import IntEnum

from levysim.model.expressions.parser import MAX_LENGTH


class Untraceable(BaseException):
    """The reason and the remedy. It is no `Exception`, which the traced function might catch."""


class Binding(IntEnum):
    """How tightly a formula holds together, as the parser reads it."""

    OR = 1
    AND = 2
    COMPARISON = 3
    SUM = 4
    PRODUCT = 5
    SIGN = 6
    POWER = 7
    ATOM = 8


_BINDINGS = {
    "or": Binding.OR,
    "and": Binding.AND,
    **dict.fromkeys(["+", "-"], Binding.SUM),
    **dict.fromkeys(["*", "/", "%"], Binding.PRODUCT),
}
_OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<"}


@dataclass(frozen=True)
class Formula:
    text: str
    binding: Binding = Binding.ATOM
    opposite: Formula | None = None  # only a condition has one, since the language has no `not`
    constant: float | None = None

    def __post_init__(self) -> None:
        # At every step, since a loop can double the text in each round.
        if len(self.text) > MAX_LENGTH:
            raise Untraceable(
                f"written out, it is longer than the limit of {MAX_LENGTH} characters. "
                "Simplify it, or give its values under sde.tables"
            )

    @property
    def is_a_condition(self) -> bool:
        return self.opposite is not None

    def written(self, loosest: int = Binding.OR) -> str:
        """Its text, in brackets if it binds more loosely than its place allows."""
        if self.constant is not None and not math.isfinite(self.constant):
            raise Untraceable(f"it holds the number {self.constant}. Write a finite one")
        return self.text if self.binding >= loosest else f"({self.text})"


def number(value: float) -> Formula:
    """`repr` has the fewest digits that give the very same float back."""
    text = repr(value).removesuffix(".0")
    return Formula(text, Binding.SIGN if text.startswith("-") else Binding.ATOM, constant=value)


def truth(holds: bool) -> Formula:
    return _condition(number(float(holds)), number(float(not holds)))


def call(name: str, *arguments: Formula) -> Formula:
    return Formula(f"{name}({', '.join(argument.written() for argument in arguments)})")


def infix(sign: str, left: Formula, right: Formula) -> Formula:
    """a + (b + c) keeps its brackets, since it rounds otherwise than a + b + c."""
    binding = _BINDINGS[sign]
    return Formula(f"{left.written(binding)} {sign} {right.written(binding + 1)}", binding)


def negative(operand: Formula) -> Formula:
    return Formula(f"-{operand.written(Binding.POWER)}", Binding.SIGN)


def power(base: Formula, exponent: Formula) -> Formula:
    return Formula(f"{base.written(Binding.ATOM)}^{exponent.written(Binding.ATOM)}", Binding.POWER)


def _condition(holds: Formula, fails: Formula) -> Formula:
    return replace(holds, opposite=fails)


def as_a_number(condition: Formula) -> Formula:
    """1.0 or 0.0, which NumPy adds as numbers."""
    return replace(condition, opposite=None)


def comparison(sign: str, left: Formula, right: Formula) -> Formula:
    def with_sign(sign: str) -> Formula:
        text = f"{left.written(Binding.SUM)} {sign} {right.written(Binding.SUM)}"
        return Formula(text, Binding.COMPARISON)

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
