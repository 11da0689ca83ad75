"""The condition under which the rest of a path can change no quantity, so that the path may end.

`min(first(x > 1), T)` is decided at the passage, and `(inf(x) > 80) * max(x - 100, 0)` once the
barrier is broken. The rules rest on path functionals that are monotone in time: a `sup` can only
rise, an `inf` can only fall, and a `first` that has not come will come later than the present.
What the rules do not prove counts as undecided, which costs time but no accuracy.

Conditions are 1 or 0, so a product of them is their `and`.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce

import numpy as np

from levysim.expressions.kinks import negation
from levysim.expressions.operators import COMPARISONS
from levysim.expressions.tree import ONE, ZERO, Expression, apply, product_of
from levysim.functionals.bookkeeping import Status
from levysim.functionals.functional import End, Extreme, First, Functional, inner_variable
from levysim.functionals.on_dates import At, OnDates
from levysim.functionals.quantity import Quantity, functionals_of

_TIME = Expression("t")
# The monotonicity of a value in time, as the sign of its changes.
_RISES, _STAYS, _FALLS = 1, 0, -1

_Functionals = Mapping[str, Functional]  # by the variable that stands for each


def status_for(quantities: Sequence[Quantity]) -> Status | None:
    """Return the functional that ends a path once all quantities are decided.

    The result is None if that could depend only on the time, and not on the path.
    """
    return _status_for(tuple(quantities))


@lru_cache(maxsize=16)  # every level of an estimate asks
def _status_for(quantities: tuple[Quantity, ...]) -> Status | None:
    functionals = functionals_of(quantities)
    variable_of = {each: Expression(inner_variable(i)) for i, each in enumerate(functionals)}
    conditions = []
    for quantity in quantities:
        renamed = {name: variable_of[each] for name, each in quantity.functional_by_name.items()}
        its_own = {str(variable_of[each].head): each for each in quantity.functionals}
        conditions.append(_is_decided(quantity.expression.substituted(**renamed), its_own))
    condition = _all(conditions)
    if condition.variables <= {"t"}:
        return None
    return Status(condition, math.inf, inner=functionals)


def _all(conditions: Sequence[Expression]) -> Expression:
    """Multiply by halves, since a chain of hundreds would be too deep to evaluate."""
    distinct = list(dict.fromkeys(conditions))
    if len(distinct) <= 2:
        return product_of(*distinct)
    half = len(distinct) // 2
    return product_of(_all(distinct[:half]), _all(distinct[half:]))


def _any(*conditions: Expression) -> Expression:
    possible = [condition for condition in conditions if condition != ZERO]
    return reduce(lambda one, other: apply("maximum", one, other), possible) if possible else ZERO


def _is_decided(part: Expression, functionals: _Functionals) -> Expression:
    """Return a condition on t and the accumulators, under which `part` has its final value."""
    if not part.variables:
        return ONE
    if not part.arguments:
        return _functional_is_decided(part, functionals)

    decided = [_is_decided(argument, functionals) for argument in part.arguments]
    ways = [product_of(*decided)]  # each is a sufficient condition
    if part.head in COMPARISONS:
        ways.append(_comparison_is_decided(part, functionals))
    elif part.head in ("minimum", "maximum"):
        for index, final in enumerate(part.arguments):
            pair = (final, part.arguments[1 - index])
            smaller, larger = pair if part.head == "minimum" else reversed(pair)
            stays_ahead = _holds_forever(apply("less_equal", smaller, larger), functionals)
            ways.append(product_of(decided[index], stays_ahead))
    elif part.head == "if" and decided[0] != ZERO:
        test_is_decided, *of_branches = decided
        if of_branches != [ZERO, ZERO]:
            branch_is_decided = apply("if", part.arguments[0], *of_branches)
            ways.append(product_of(test_is_decided, branch_is_decided))
    for index in part.indicator_factors:
        is_zero = apply("if", part.arguments[index], ZERO, ONE)
        ways.append(product_of(decided[index], is_zero))
    return _any(*ways)


def _functional_is_decided(variable: Expression, functionals: _Functionals) -> Expression:
    functional = functionals.get(str(variable.head))  # None for a state
    if isinstance(functional, First) and not isinstance(
        functional, End
    ):  # a stop ends the path itself
        return apply("less", variable, Expression(math.inf))
    if isinstance(functional, At):
        return apply("less", Expression(functional.time), _TIME)
    return ZERO


def _comparison_is_decided(comparison: Expression, functionals: _Functionals) -> Expression:
    holds = _holds_forever(comparison, functionals)
    fails = _holds_forever(negation(comparison), functionals)
    return _any(holds, fails)


def _holds_forever(comparison: Expression, functionals: _Functionals) -> Expression:
    """Return the condition that a comparison holds and that its two sides can only move apart."""
    smaller, larger = comparison.arguments
    if _trend(apply("subtract", larger, smaller), functionals) == _RISES:
        move_apart = ONE
    elif _trend(larger, functionals) == _RISES:  # as when one passage has come before another
        move_apart = _is_decided(smaller, functionals)
    else:
        return ZERO
    # A passage that has not come is stored as infinite, but can be as early as the present.
    earliest = {
        name: apply("minimum", Expression(name), _TIME)
        for name, functional in functionals.items()
        if isinstance(functional, First)
    }
    return product_of(move_apart, comparison.substituted(**earliest))


def _trend(part: Expression, functionals: _Functionals) -> int | None:
    """Return how `part` changes as the path goes on, or None if it may move either way."""
    if not part.variables:
        return _STAYS
    if not part.arguments:
        return _trend_of_a_functional(functionals.get(str(part.head)))

    first, last = part.arguments[0], part.arguments[-1]
    signs: Sequence[float]  # of its partial derivatives
    if part.operator.monotonicity:
        signs = part.operator.monotonicity
    elif part.head in ("multiply", "divide") and last.constant is not None:
        signs = [np.sign(last.constant), 0]
    elif part.head == "multiply" and first.constant is not None:
        signs = [0, np.sign(first.constant)]
    else:
        return None

    movements = set()
    for sign, argument in zip(signs, part.arguments, strict=True):
        trend = _trend(argument, functionals)
        if trend is None:
            return None
        movements.add(int(sign * trend))
    movements.discard(_STAYS)
    if len(movements) > 1:
        return None
    return movements.pop() if movements else _STAYS


def _trend_of_a_functional(functional: Functional | None) -> int | None:
    if isinstance(functional, First):
        return _RISES
    if isinstance(functional, Extreme | OnDates):
        pick = functional.pick if isinstance(functional, Extreme) else functional.combine
        return {"maximum": _RISES, "minimum": _FALLS}.get(pick.__name__)
    return None
