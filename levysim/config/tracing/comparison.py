"""Whether a traced text has its function's values. It may not, if the function looks at types."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from levysim.arrays import Floats
from levysim.config.tracing.formulas import Untraceable
from levysim.model.expressions.parser import parse
from levysim.model.expressions.tree import ONE, Expression, sum_of

_POINTS = 48  # with three arguments, all of them are positive at about a third
_POSITIVE_SHARE = 0.7  # more than half, since many functions are undefined below 0
_DECADES = (-2, 3)  # from a small rate to a large price
_RELATIVE_GAP = 1e-6  # above the rounding of a float32 that the function may hold
_GAP_OF_A_USUAL_VALUE = 1e-9  # for a point at which large terms cancel
_NUDGE = 1e-12  # of the arguments, to find the points at which rounding decides, as in sin(x^9)


def refuse_other_values(
    function: Callable[..., Any], text: str, variables: Sequence[str], called: Sequence[str]
) -> None:
    """`function` takes all by name. The `called` ones stand for tables and readings."""
    points = _points(variables)
    # Any function serves for those, if the text and the Python function get the same.
    stand_ins = dict.fromkeys(called, lambda *arguments: sum(arguments, 1.0))
    specials = {name.lower(): _sum_and_one for name in called}
    traced = parse(text, tuple(variables), specials=specials).on_grid(**points)
    nudged_points = {name: values * (1 + _NUDGE) for name, values in points.items()}
    values = _values(function, points, stand_ins)
    nudged = _values(function, nudged_points, stand_ins)

    # NumPy and the language treat undefined parts differently, and a run warns of those.
    is_defined = np.isfinite(values) & np.isfinite(traced)
    if not is_defined.any():
        return
    usual = np.median(abs(values[is_defined]))
    allowed = _RELATIVE_GAP * abs(values) + _GAP_OF_A_USUAL_VALUE * usual
    is_steady = abs(nudged - values) <= allowed
    differs = is_defined & is_steady & (abs(traced - values) > allowed)
    if differs.any():
        point = int(differs.argmax())
        place = ", ".join(f"{name} = {points[name][point]:.6g}" for name in variables)
        raise Untraceable(
            f"it reads as {text}, but gives {values[point]:.9g} and not that at {place}. "
            "Write one formula, whatever the type of its arguments"
        )


def _sum_and_one(*arguments: Expression) -> Expression:
    return sum_of(ONE, *arguments)


def _points(variables: Sequence[str]) -> dict[str, Floats]:
    generator = np.random.default_rng(0)
    points = {}
    for name in variables:
        signs = np.where(generator.random(_POINTS) < _POSITIVE_SHARE, 1.0, -1.0)
        points[name] = signs * 10 ** generator.uniform(*_DECADES, _POINTS)
    return points


def _values(
    function: Callable[..., Any], points: Mapping[str, Floats], stand_ins: Mapping[str, Any]
) -> Floats:
    """At one point at a time, since a function that changes its argument would change an array."""
    values = np.empty(_POINTS)
    for point in range(_POINTS):
        arguments = {name: column[point] for name, column in points.items()}
        values[point] = function(**arguments, **stand_ins)
    return values
