"""Which powers of a jump coefficient c(t, x, z) have a finite integral against its measure."""

import numpy as np

from levysim.arrays import Floats, Function
from levysim.model.expressions.variables import States
from levysim.model.integrals.powers import SMALLEST, continued_to_zero, exponent_near, remainder
from levysim.model.jump_coefficient import JumpCoefficient
from levysim.model.measures import Side
from levysim.model.sde import Sde

# A power of t is read between two times just after 0.
_EARLY = 1e-14  # the first, as a share of the horizon
_EARLY_RATIO = 256.0  # the second, as a multiple of the first
# A power of t this close to -1 counts as -1, whose integral diverges.
_EXPONENT_SLACK = 1e-4


def has_tail_moment(jump: JumpCoefficient, p: float, *, at_x0: bool = False) -> bool:
    """Whether ∫ |c|^p dν over the large jumps is finite at all times, near x0 or at it."""
    probe = jump.probe
    points = probe.columns(1 if at_x0 else None)
    # g(t) may be 0 at a probe, and does not matter.
    c = jump.without_time_factor if jump.is_separable else jump.expression
    times = probe.telling_times if "t" in c.variables else probe.times[:1]

    def by_radius(t: float, sign: float) -> Function:
        return lambda radius: c.on_grid(t=t, z=sign * radius, **points)

    return all(
        side.has_tail_moment(by_radius(t, sign), p) for sign, side in jump.measure for t in times
    )


def has_finite_variation(jump: JumpCoefficient) -> bool:
    """Whether ∫ |c| dν over the small jumps is finite."""
    places = [(t, point) for t in jump.probe.times for point in jump.probe.nearest()]
    c = jump.expression
    if jump.is_separable:
        c = jump.size_factor
        places = places[:1]

    def diverges(sign: float, side: Side, t: float, point: States) -> bool:
        size = continued_to_zero(c.substituted(t=t, **point).of("z", sign))
        near_zero = remainder(lambda r: np.abs(size(r)) * side.density(r), SMALLEST)
        return bool(np.isinf(near_zero))

    reaching_zero = [(sign, side) for sign, side in jump.measure if side.low == 0]
    return not any(diverges(*signed, *place) for signed in reaching_zero for place in places)


def has_early_moment(jump: JumpCoefficient, p: float) -> bool:
    """Whether ∫ |c|^p dν, for p >= 2, has a finite integral over the times just after 0."""
    if "t" not in jump.expression.variables or not any(jump.measure):
        return True
    sizes, masses = _as_points(jump)
    points = jump.probe.columns()

    def norm(t: Floats) -> Floats:
        """(∫ |c|^p dν)^(1/p), with the largest |c| of the probe's points."""
        values = np.abs(jump.expression.on_grid(t=t[:, None, None], z=sizes, **points))
        values = np.nan_to_num(values, posinf=0.0).max(axis=1)
        unit = values.max(axis=1)  # so that no power overflows
        return unit * ((values / unit[:, None]) ** p @ masses) ** (1 / p)

    exponent = p * exponent_near(norm, _EARLY * jump.probe.horizon, _EARLY_RATIO)
    return not exponent <= -1 + _EXPONENT_SLACK


def _as_points(jump: JumpCoefficient) -> tuple[Floats, Floats]:
    """The sizes and masses of a fine discrete copy of its measure."""
    sizes = []
    masses = []
    for sign, side in jump.measure:
        radii, weights = side.points_above(side.span[0])
        sizes.append(sign * radii)
        masses.append(weights)
    return np.concatenate(sizes), np.concatenate(masses)


def jumps_have_tail_moment(sde: Sde, p: float) -> bool:
    """`has_tail_moment`, for all of an equation's jump coefficients."""
    return all(has_tail_moment(jump, p) for jump in sde.jump_coefficients)


def jumps_have_moment(sde: Sde, p: float) -> bool:
    """Whether the sum of each state's jumps over [0, T] has a moment of order p."""
    if not jumps_have_tail_moment(sde, p):
        return False
    return p < 2 or all(has_early_moment(jump, p) for jump in sde.jump_coefficients)
