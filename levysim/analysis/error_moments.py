"""Where theory says that a measured error has no moment of some order q.

A sum of jumps has one if ∫∫ |c|^q dν dt is finite. That can fail for the largest sizes, or for the
earliest times, if c grows like t^(-sigma) with sigma q >= 1. An error inherits the failure only
from jumps that it feels: those that the benchmark takes and a coarse grid does not, and those that
both take, if the equation magnifies them.
"""

from itertools import product

import numpy as np

from levysim.model.cutting import Cutting, DynamicCutting
from levysim.model.expressions.derivatives import derivative
from levysim.model.expressions.variables import states_in
from levysim.model.influence import moved_by, observed_part
from levysim.model.integrability import has_early_moment, has_tail_moment
from levysim.model.jump_coefficient import JumpCoefficient
from levysim.model.probe import TYPICAL_SIZE
from levysim.model.sde import Sde
from levysim.study.method_plan import MethodPlan

# A coefficient counts as unbounded if it grows this much when x does: faster than x^(1/4).
_FAR_STATES, _UNBOUNDED_GROWTH = 1e8, 1e2
_SAME_JUMPS = 1e-6  # a share: two expected numbers of jumps this close differ only by rounding
_EXPONENT_SLACK = 1e-4  # a power of t this close to -1 counts as -1, whose integral diverges


def lost_to_large_jumps(plan: MethodPlan, order: float) -> bool:
    """On every grid, since all take the largest jumps."""
    sde = observed_part(plan.study.sde)
    return any(
        _feels(sde, jump) and not has_tail_moment(jump, order) for jump in sde.jump_coefficients
    )


def lost_to_early_jumps(plan: MethodPlan, order: float) -> np.ndarray:
    """By coarse grid, the finest first. The order is at least 2."""
    sde = observed_part(plan.study.sde)
    benchmark, *coarse = (grid.cutting for grid in plan.scheme.grids)
    is_lost = np.zeros(len(coarse), bool)
    for jump in sde.jump_coefficients:
        if has_early_moment(jump, order):
            continue
        if _feels(sde, jump):
            return np.ones(len(coarse), bool)
        for grid, cutting in enumerate(coarse):
            if not _small_jumps_have_moment(jump, cutting, order):
                is_lost[grid] |= _takes_more(benchmark, cutting, jump)
    return is_lost


def _small_jumps_have_moment(jump: JumpCoefficient, cutting: Cutting, order: float) -> bool:
    """For a c like t^(-sigma) z, whose jumps of all sizes together have none.

    Under a fixed cutoff the small ones have none either. A dynamic one is r ~ t^(eps / alpha), and
    the integral of |z|^q dν below it goes like r^(q - alpha). That may make up for t^(-sigma q).
    """
    if not isinstance(cutting, DynamicCutting):
        return False
    alpha = jump.measure.index
    if alpha == 0:  # then r falls faster than any power
        return True
    exponent = cutting.eps * (order - alpha) / alpha - jump.singularity * order
    return exponent > -1 + _EXPONENT_SLACK


def _takes_more(benchmark: Cutting, coarse: Cutting, jump: JumpCoefficient) -> bool:
    """Whether the benchmark takes some of this driver's jumps that the coarse grid does not."""
    of_benchmark = benchmark.expected_jumps(jump.measure, jump.probe.horizon)
    of_coarse = coarse.expected_jumps(jump.measure, jump.probe.horizon)
    return of_benchmark > (1 + _SAME_JUMPS) * of_coarse


def _feels(sde: Sde, jump: JumpCoefficient) -> bool:
    """A jump that every grid takes alike moves the error only through unbounded coefficients.

    The slopes of what is observed count among those, since they multiply the error.
    """
    if states_in(jump.expression):
        return True
    reached = [sde.variables[state] for state in moved_by(sde, jump.state)]
    near_points = sde.probe.points
    far_points = sde.clipped(near_points | {x: _FAR_STATES * near_points[x] for x in reached})
    coefficients = [
        *(coefficient.expression for coefficient in sde.continuous_coefficients),
        *(other.expression for other in sde.jump_coefficients if states_in(other.expression)),
        *(derivative(sde.observed, variable) for variable in states_in(sde.observed)),
    ]
    for coefficient, t in product(coefficients, sde.probe.times):
        near = np.abs(coefficient.on_grid(t=t, z=TYPICAL_SIZE, **near_points)).max()
        far = np.abs(coefficient.on_grid(t=t, z=TYPICAL_SIZE, **far_points)).max()
        if not far <= _UNBOUNDED_GROWTH * near:
            return True
    return False
