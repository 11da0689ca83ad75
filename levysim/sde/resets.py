"""Jumps that reset a state: x + c(t, x, z) is the same point for different x."""

import numpy as np

from levysim.arrays import Floats
from levysim.expressions.rounding import FEW_ROUNDINGS
from levysim.expressions.tree import States
from levysim.sde.equation import Sde
from levysim.sde.jump_coefficient import JumpCoefficient

_TYPED_DIGITS = 10  # of a reset's point: more than people type, and fewer than rounding spares
_MOST_RESET_POINTS = 8  # more come from a density, and tie with nothing


def resets_the_state(sde: Sde) -> bool:
    """Return whether a jump takes different states to one point, as a default takes S to 0.

    Such a jump must be evaluated at the left limit X-. From the state at the step's start, it would
    land beside the point, on a side that the step's noise decides, however fine the grid.
    """
    with np.errstate(all="ignore"):
        return any(len(_landings(sde, jump)) for jump in sde.jump_coefficients)


def reset_points(sde: Sde) -> tuple[tuple[float, ...], ...]:
    """Return, for each jump coefficient, the fixed points to which it resets its state.

    In floats, x + (0.3 - x) lies beside 0.3. So a jump that lands within rounding is put on it.
    """
    with np.errstate(all="ignore"):
        found = [np.unique(_landings(sde, jump)).tolist() for jump in sde.jump_coefficients]
    return tuple(tuple(points) if len(points) <= _MOST_RESET_POINTS else () for points in found)


def _landings(sde: Sde, jump: JumpCoefficient) -> Floats:
    """Return the points y at which x + c(t, x, z) = y for two neighbouring probed values of x."""
    variable = sde.variables[jump.state]
    if variable not in jump.expression.variables:
        return np.empty(0)
    probe = sde.probe
    close = probe.close_to_the_start(jump.state)
    pairs = [probe.points[variable] + (value - probe.start[variable]) for value in close]
    values = sde.states[jump.state].clipped(np.array(pairs))[..., None, None]
    points: States = {**probe.columns(axes=2), variable: values}
    jumps = probe.jumps(jump.expression, jump.measure, points)
    first, second = values + jumps
    rounding = FEW_ROUNDINGS * np.abs(values).max(axis=0)
    # A huge jump would swallow the difference between the two values, and so look like a reset.
    are_told_apart = np.abs(values[0] - values[1]) > FEW_ROUNDINGS * np.abs(jumps).max(axis=0)
    is_reset = are_told_apart & (np.abs(first - second) <= rounding)
    if not is_reset.any():
        return np.empty(0)

    landings = np.where(is_reset & (np.abs(first) > rounding), first, 0.0)
    distinct, indices = np.unique(landings, return_inverse=True)
    typed = np.array([float(f"{x:.{_TYPED_DIGITS}g}") for x in distinct])[indices]
    typed = typed.reshape(first.shape)
    # From so near, the same jump cancels without rounding, and finds a point such as 1/3.
    again = typed + probe.jumps(jump.expression, jump.measure, {**points, variable: typed})
    return np.where(np.isclose(again, typed, atol=0), again, typed)[is_reset]
