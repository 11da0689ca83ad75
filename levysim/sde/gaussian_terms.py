"""The coefficients of an equation's Gaussian noises, and whether those noises commute.

The noises are the Brownian motions, and the Gaussian terms that replace the drivers' small jumps.
Milstein's step reaches the strong order 1 without Lévy areas only if they commute.
"""

from collections.abc import Iterable, Mapping
from itertools import combinations

import numpy as np

from levysim.arrays import Floats
from levysim.expressions.derivatives import derivative, gradient
from levysim.expressions.tree import ZERO, Expression, apply
from levysim.sde.equation import Sde
from levysim.sde.jump_coefficient import JumpCoefficient

# A share of two products. Some slopes are differences, which are good to about 1e-10.
_ROUNDING = 1e-7

Noise = Mapping[str, Expression]  # its coefficient in each state that it moves


def of_small_jumps(sde: Sde, jump: JumpCoefficient) -> Expression:
    """Return the coefficient of the Gaussian term that replaces these small jumps.

    Where c does not factor, this is its limit as the cutoff goes to 0.
    """
    factor = jump.outer_factor
    if jump.needs_quadrature:
        near_zero = derivative(jump.integrand, "z") if jump.vanishes_at_zero else jump.integrand
        factor = apply("multiply", factor, near_zero.substituted(z=0.0))
    if intensity := sde.intensities.get(jump.driver):
        factor = apply("multiply", factor, apply("sqrt", intensity.share))
    return factor


def noises(sde: Sde, cut_drivers: Iterable[int]) -> list[Noise]:
    """Return the Brownian motions, and one noise for each shape of each of these drivers."""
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
    """Return whether (b_j · ∇) b_k = (b_k · ∇) b_j for all noises j and k, at the probe points."""
    for first, second in combinations(noises, 2):
        for name in first.keys() | second.keys():
            one_way = _directional_derivative(sde, first.get(name, ZERO), along=second)
            other_way = _directional_derivative(sde, second.get(name, ZERO), along=first)
            with np.errstate(all="ignore"):
                allowed = _ROUNDING * (abs(one_way) + abs(other_way))
                if (abs(one_way - other_way) > allowed).any():
                    return False
    return True


def _directional_derivative(sde: Sde, coefficient: Expression, along: Noise) -> Floats:
    """Return (along · ∇) coefficient, in a shape that broadcasts to (times, points)."""
    points = {"t": sde.probe.representative_times[:, None], **sde.probe.points}
    total = np.zeros(1)
    for name, slope in gradient(coefficient).items():
        if name in along:
            with np.errstate(all="ignore"):
                total = total + slope.on_grid(**points) * along[name].on_grid(**points)
    return total
