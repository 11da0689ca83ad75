"""The coefficients of an equation's Gaussian noises, and whether those noises commute.

The noises are the Brownian motions, and the terms that stand in for the drivers' small jumps.
"""

from collections.abc import Iterable, Mapping
from itertools import combinations

import numpy as np

from levysim.arrays import Floats
from levysim.model.expressions.derivatives import derivative, gradient
from levysim.model.expressions.tree import ZERO, Expression, apply
from levysim.model.jump_coefficient import JumpCoefficient
from levysim.model.sde import Sde

# A share of two products. Some slopes are differences, which are good to about 1e-10.
_ROUNDING = 1e-7

Noise = Mapping[str, Expression]  # its coefficient in each state that it moves


def of_small_jumps(sde: Sde, jump: JumpCoefficient) -> Expression:
    """The factor on the Gaussian term of its shape.

    Where c does not factor, this is its limit as the cutoff falls.
    """
    factor = jump.outer_factor
    if jump.needs_quadrature:
        near_zero = derivative(jump.integrand, "z") if jump.vanishes_at_zero else jump.integrand
        factor = apply("multiply", factor, near_zero.substituted(z=0.0))
    if intensity := sde.intensities.get(jump.driver):
        factor = apply("multiply", factor, apply("sqrt", intensity.share))
    return factor


def noises(sde: Sde, cut_drivers: Iterable[int]) -> list[Noise]:
    """The motions, and each shape of the drivers that have a Gaussian term."""
    found: list[Noise] = []
    for motion in sde.brownian_terms:
        by_state = zip(sde.variables, motion.coefficients, strict=True)
        found.append({name: value for name, value in by_state if value != ZERO})
    for driver in cut_drivers:
        for shape in sde.shapes[driver]:
            jumps = (j for j in sde.jump_coefficients if (j.driver, j.shape) == (driver, shape))
            found.append({sde.variables[jump.state]: of_small_jumps(sde, jump) for jump in jumps})
    return found


def commute(sde: Sde, noises: Iterable[Noise]) -> bool:
    """Whether each moves another's coefficients as that moves its own, at the probe's points."""
    for first, second in combinations(noises, 2):
        for name in first.keys() | second.keys():
            one_way = _change(sde, first.get(name, ZERO), along=second)
            other_way = _change(sde, second.get(name, ZERO), along=first)
            with np.errstate(all="ignore"):
                allowed = _ROUNDING * (abs(one_way) + abs(other_way))
                if (abs(one_way - other_way) > allowed).any():
                    return False
    return True


def _change(sde: Sde, coefficient: Expression, along: Noise) -> Floats:
    place = {"t": sde.probe.telling_times[:, None], **sde.probe.points}
    total = np.zeros(1)
    for name, slope in gradient(coefficient).items():
        if name in along:
            with np.errstate(all="ignore"):
                total = total + slope.on_grid(**place) * along[name].on_grid(**place)
    return total
