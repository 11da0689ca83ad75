"""From the times that people type, which run from t0 to T, to those of an equation."""

import math

from levysim.model.expressions.tree import Expression, apply

_SHARE_OF_THE_SPAN = 1e-12  # a sum of 10,000 steps, the most dates there may be, errs by less
_ULPS = 4  # of an end, which is the larger allowance where t0 is far from 0


def snapped(time: float, t0: float, end: float) -> float:
    """The nearest end, for a time that rounding has put just outside, as 3 * 0.1 lies past 0.3.

    Any other time stays as it is.
    """
    allowance = _SHARE_OF_THE_SPAN * (end - t0) + _ULPS * math.ulp(max(abs(t0), abs(end)))
    nearest = min(max(time, t0), end)
    return nearest if abs(time - nearest) <= allowance else time


def counted_from(t0: float, expression: Expression) -> Expression:
    """The expression in the time since t0. A difference t - t0 becomes that time exactly."""
    time = Expression("t")
    if not t0 or "t" not in expression.variables:
        return expression
    if expression == time:
        return apply("add", time, Expression(t0))
    time_less_t0 = apply("subtract", time, Expression(t0))
    time_plus_its_opposite = apply("add", time, Expression(-t0))  # as t + 1, from t0 = -1
    if expression in (time_less_t0, time_plus_its_opposite):
        return time
    arguments = (counted_from(t0, argument) for argument in expression.arguments)
    return apply(str(expression.head), *arguments)
