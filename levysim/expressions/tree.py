"""Expression trees and their values.

A coefficient is kept as a tree, and not as a Python function, so that its form can be analysed: its
factors, its kinks and its range. Calling a tree evaluates it on `Lanes`, for both engines.

An equation's variables are the time t, the jump size z, and the states. Inside levysim the states
are x, x2, x3, ..., whatever they were called in the config. So a name that a user chose can never
clash with an internal one, and an equation of one state is always in x.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any, TypeAlias

import numpy as np

from levysim.arrays import Floats, Function, Lanes
from levysim.expressions.curves import Curve
from levysim.expressions.operators import OPERATORS, Operator, Trait

MAX_STATES = 32
STATE_VARIABLES = ("x", *(f"x{number}" for number in range(2, MAX_STATES + 1)))

States: TypeAlias = Mapping[str, Lanes]  # a value for each state, by its variable

_LARGEST_MULTIPLIED_POWER = 16  # each further factor adds a multiplication and a rounding


@dataclass(frozen=True)
class Expression:
    """A number, a variable, or an operator applied to other expressions.

    The `head` is the number, the variable's name, a key of `OPERATORS`, or a table's `Curve`.
    Build operations with `apply`, which folds constants.
    """

    head: float | str
    arguments: tuple[Expression, ...] = ()

    def __post_init__(self) -> None:
        # Trees are keys of many caches, and a hash made on demand would visit every part.
        vars(self)["_hash"] = hash((self.head, self.arguments))

    def __hash__(self) -> int:
        return int(vars(self)["_hash"])

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle it without its caches, since a string has another hash in each process."""
        return Expression, (self.head, self.arguments)

    @cached_property
    def variables(self) -> frozenset[str]:
        if isinstance(self.head, str) and not self.arguments:
            return frozenset([self.head])
        return frozenset().union(*(argument.variables for argument in self.arguments))

    @cached_property
    def depth(self) -> int:
        return 1 + max((argument.depth for argument in self.arguments), default=0)

    @property
    def constant(self) -> float | None:
        """Its value if it is a number, and otherwise None."""
        return None if isinstance(self.head, str) else self.head

    @property
    def operator(self) -> Operator:
        """The rules of its outermost operation. A number or a variable has none."""
        return self.head.operator if isinstance(self.head, Curve) else OPERATORS[str(self.head)]

    def has(self, trait: Trait) -> bool:
        """Return whether its outermost operator has this trait."""
        return trait in self.operator.traits

    @cached_property
    def _smooth_variables(self) -> frozenset[str]:
        """The variables that act other than through a step function or a condition."""
        if not self.arguments:
            return self.variables
        if self.has(Trait.STEP):
            return frozenset()
        branches = self.arguments[1:] if self.head == "if" else self.arguments
        return frozenset().union(*(branch._smooth_variables for branch in branches))

    @property
    def is_piecewise_constant(self) -> bool:
        return not self._smooth_variables

    def is_piecewise_constant_in(self, variable: str) -> bool:
        return variable not in self._smooth_variables

    @cached_property
    def indicator_factors(self) -> list[int]:
        """The indices of the factors whose 0 makes this product 0, even beside NaN or infinity.

        So (x > 0) * log(x) is 0 at a negative x, as its writer means.
        """
        if self.head == "multiply":
            factors = self.arguments
        elif self.head == "divide":
            factors = self.arguments[:1]
        else:
            return []
        return [index for index, factor in enumerate(factors) if factor._acts_as_indicator]

    @cached_property
    def _acts_as_indicator(self) -> bool:
        """This is true of a step function, of a choice, and of a product that has such a factor."""
        if self.head == "negative":
            return self.arguments[0]._acts_as_indicator
        is_piecewise = self.is_piecewise_constant or self.head == "if"
        return bool(self.indicator_factors or (self.variables and is_piecewise))

    def parts(self) -> Iterator[Expression]:
        """Yield the expression and all its subexpressions, from the outside in."""
        yield self
        for argument in self.arguments:
            yield from argument.parts()

    def __call__(self, **values: Lanes) -> Lanes:
        """Evaluate it at the given values of its variables. A constant stays a plain number."""
        if not isinstance(self.head, str):
            return self.head
        if not self.arguments:
            return values[self.head]
        operands = [argument(**values) for argument in self.arguments]
        if self.head == "power" and (exponent := self.arguments[1].constant) is not None:
            return _power(operands[0], exponent)
        value = self.operator.value(*operands)
        for index in self.indicator_factors:
            value = np.where(operands[index] == 0, 0.0, value)
        return value

    def on_grid(self, **values: Floats | float) -> Floats:
        """Evaluate it as an array of the variables' common shape, silently NaN where undefined."""
        shapes = {np.shape(value) for value in values.values()}
        shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        with np.errstate(all="ignore"):
            return np.broadcast_to(self(**values), shape)

    def substituted(self, **values: Expression | float) -> Expression:
        """Return it with numbers or other expressions in place of some variables."""
        if self.variables.isdisjoint(values):
            return self
        assert isinstance(self.head, str)
        if self.arguments:
            return apply(self.head, *(part.substituted(**values) for part in self.arguments))
        value = values[self.head]
        return value if isinstance(value, Expression) else Expression(float(value))

    def replaced(self, old: Expression, new: Expression) -> Expression:
        """Return it with `new` in place of every subexpression that equals `old`."""
        if self == old:
            return new
        parts = tuple(argument.replaced(old, new) for argument in self.arguments)
        return Expression(self.head, parts)

    def with_argument(self, index: int, argument: Expression) -> Expression:
        """Return the same operation with one of its arguments replaced."""
        arguments = list(self.arguments)
        arguments[index] = argument
        return apply(str(self.head), *arguments)

    def of(self, variable: str, sign: float = 1.0) -> Function:
        """Return the function r -> value at `variable` = sign * r."""
        return lambda r: self.on_grid(**{variable: sign * r})


ZERO = Expression(0.0)
ONE = Expression(1.0)
X = Expression("x")
Z = Expression("z")


def apply(head: str, *arguments: Expression) -> Expression:
    """Return the expression head(*arguments), folded to a number if it has no variable."""
    if head == "multiply" and ONE in arguments:
        return arguments[1] if arguments[0] == ONE else arguments[0]
    if head == "if":
        condition = arguments[0].constant
        if condition is not None and not np.isnan(condition):
            return arguments[1] if condition else arguments[2]
    if head == "power" and arguments[0].constant == np.e:
        return apply("exp", arguments[1])
    expression = Expression(head, arguments)
    return expression if expression.variables else Expression(float(expression.on_grid()))


def sum_of(*terms: Expression) -> Expression:
    """Return the sum from left to right, without the terms that are 0."""
    nonzero = [term for term in terms if term != ZERO]
    return reduce(partial(apply, "add"), nonzero) if nonzero else ZERO


def product_of(*factors: Expression) -> Expression:
    """Return the product from left to right. It is 0 if a factor is, even if another is NaN."""
    return ZERO if ZERO in factors else reduce(partial(apply, "multiply"), factors, ONE)


def remainder(dividend: Expression, divisor: Expression) -> Expression:
    """Return the floored modulo, written with `floor` so that every analysis sees its steps."""
    if not (dividend.variables or divisor.variables):
        with np.errstate(all="ignore"):
            return Expression(float(np.mod(dividend(), divisor())))
    whole_times = apply("floor", apply("divide", dividend, divisor))
    left_over = apply("subtract", dividend, apply("multiply", divisor, whole_times))
    return apply("wrapped", left_over, divisor)


def states_in(expression: Expression) -> list[str]:
    """Return the variables of the states that occur in it, in the equation's order."""
    return [variable for variable in STATE_VARIABLES if variable in expression.variables]


def in_x(expression: Expression) -> Expression:
    """Rename the one state of an expression, if it has any, to x."""
    return expression.substituted(**dict.fromkeys(states_in(expression), X))


def _power(base: Lanes, exponent: float) -> Lanes:
    """Compute small whole and half powers by products and a square root, which beat `pow`."""
    is_whole_or_half = (2 * exponent) % 1 == 0
    if abs(exponent) > _LARGEST_MULTIPLIED_POWER or not is_whole_or_half:
        return np.power(base, exponent)
    if exponent < 0:
        return np.divide(1.0, _power(base, -exponent))
    if exponent == 0:
        return 1.0
    if exponent == 0.5:
        return np.sqrt(base)
    if exponent == 1:
        return base
    return np.multiply(base, _power(base, exponent - 1))
