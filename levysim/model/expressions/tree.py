"""Expression trees and their values.

A coefficient is kept as a tree, and not as a Python function, so that its form can be read: its
factors, its switches and its range. Calling a tree evaluates it on `Lanes`, for both engines.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from levysim.arrays import Floats, Function, Lanes
from levysim.model.expressions.curves import Curve, is_a_step_table
from levysim.model.expressions.functions import COMPARISONS, OPERATIONS

LARGEST_MULTIPLIED_POWER = 16  # each further factor adds a multiplication and a rounding


@dataclass(frozen=True)
class Expression:
    """A number, a variable, or an operation on other expressions.

    An operation is named as in `OPERATIONS`, or else as its NumPy ufunc. A table is a `Curve`.
    """

    head: float | str
    arguments: tuple[Expression, ...] = ()

    def __post_init__(self) -> None:
        # Trees are keys of many caches, and a hash made on demand would visit every part.
        vars(self)["_hash"] = hash((self.head, self.arguments))

    def __hash__(self) -> int:
        return int(vars(self)["_hash"])

    def __reduce__(self) -> tuple[Any, ...]:
        """Without what is cached, since a string has another hash in each process."""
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
        """Its value, if it is a number."""
        return None if isinstance(self.head, str) else self.head

    @cached_property
    def _smooth_variables(self) -> frozenset[str]:
        """Those that act other than through a condition, a sign, a floor or a table's steps."""
        if not self.arguments:
            return self.variables
        if self.head in (*COMPARISONS, "sign", "floor") or is_a_step_table(self.head):
            return frozenset()
        branches = self.arguments[1:] if self.head == "if" else self.arguments
        return frozenset().union(*(branch._smooth_variables for branch in branches))

    @property
    def is_piecewise_constant(self) -> bool:
        return not self._smooth_variables

    def is_piecewise_constant_in(self, variable: str) -> bool:
        return variable not in self._smooth_variables

    @cached_property
    def gates(self) -> list[int]:
        """The places of the factors whose 0 makes this product 0, even beside NaN or infinity.

        So (x > 0) * log(x) is 0 at a negative x, as its writer means.
        """
        if self.head == "multiply":
            factors = self.arguments
        elif self.head == "divide":
            factors = self.arguments[:1]
        else:
            return []
        return [place for place, factor in enumerate(factors) if factor._is_switched]

    @cached_property
    def _is_switched(self) -> bool:
        """Whether it is a step function or a choice, or has one as a factor."""
        if self.head == "negative":
            return self.arguments[0]._is_switched
        is_a_switch = self.is_piecewise_constant or self.head == "if"
        return bool(self.gates or (self.variables and is_a_switch))

    def parts(self) -> Iterator[Expression]:
        """Itself and all expressions inside it, from the outside in."""
        yield self
        for argument in self.arguments:
            yield from argument.parts()

    def __call__(self, **values: Lanes) -> Lanes:
        """The value at the given variables. A constant stays a plain number."""
        if not isinstance(self.head, str):
            return self.head
        if not self.arguments:
            return values[self.head]
        operands = [argument(**values) for argument in self.arguments]
        if isinstance(self.head, Curve):
            return self.head(*operands)
        if self.head == "power" and (exponent := self.arguments[1].constant) is not None:
            return _power(operands[0], exponent)
        operation = OPERATIONS.get(self.head) or getattr(np, self.head)
        value = operation(*operands)
        for gate in self.gates:
            value = np.where(operands[gate] == 0, 0.0, value)
        return value

    def on_grid(self, **values: Floats | float) -> Floats:
        """The value as an array of the variables' common shape, silently NaN where undefined."""
        shapes = {np.shape(value) for value in values.values()}
        shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        with np.errstate(all="ignore"):
            return np.broadcast_to(self(**values), shape)

    def substituted(self, **values: Expression | float) -> Expression:
        """With numbers or other expressions in place of some variables."""
        if self.variables.isdisjoint(values):
            return self
        assert isinstance(self.head, str)
        if self.arguments:
            return apply(self.head, *(part.substituted(**values) for part in self.arguments))
        value = values[self.head]
        return value if isinstance(value, Expression) else Expression(float(value))

    def replaced(self, old: Expression, new: Expression) -> Expression:
        """With `new` wherever `old` is a part."""
        if self == old:
            return new
        parts = tuple(argument.replaced(old, new) for argument in self.arguments)
        return Expression(self.head, parts)

    def of(self, variable: str, sign: float = 1.0) -> Function:
        """The function r -> value at `variable` = sign * r."""
        return lambda r: self.on_grid(**{variable: sign * r})


ZERO = Expression(0.0)
ONE = Expression(1.0)
X = Expression("x")
Z = Expression("z")


def apply(ufunc: str, *arguments: Expression) -> Expression:
    """The expression ufunc(*arguments), folded to a number if it has no variable."""
    if ufunc == "multiply" and ONE in arguments:
        return arguments[1] if arguments[0] == ONE else arguments[0]
    if ufunc == "if":
        condition = arguments[0].constant
        if condition is not None and not np.isnan(condition):
            return arguments[1] if condition else arguments[2]
    if ufunc == "power" and arguments[0].constant == np.e:
        return apply("exp", arguments[1])
    expression = Expression(ufunc, arguments)
    return expression if expression.variables else Expression(float(expression.on_grid()))


def sum_of(*terms: Expression) -> Expression:
    """From left to right, without the terms that are 0."""
    nonzero = [term for term in terms if term != ZERO]
    return reduce(partial(apply, "add"), nonzero) if nonzero else ZERO


def product_of(*factors: Expression) -> Expression:
    """From left to right. It is 0 if a factor is, even where another would be undefined."""
    return ZERO if ZERO in factors else reduce(partial(apply, "multiply"), factors, ONE)


def remainder(dividend: Expression, divisor: Expression) -> Expression:
    """The floored modulo, written with `floor`, whose steps all readers of trees know."""
    if not (dividend.variables or divisor.variables):
        return apply("mod", dividend, divisor)
    whole_times = apply("floor", apply("divide", dividend, divisor))
    left_over = apply("subtract", dividend, apply("multiply", divisor, whole_times))
    return apply("wrapped", left_over, divisor)


def _power(base: Lanes, exponent: float) -> Lanes:
    """Common powers by multiplication and square root, which are cheaper than `pow`."""
    is_whole_or_half = (2 * exponent) % 1 == 0
    if abs(exponent) > LARGEST_MULTIPLIED_POWER or not is_whole_or_half:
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
