"""What more the benchmark hides where the error is a sup over time.

A coarse path stands still between its nodes, while the true one moves. With Gaussian noise the sup
error is then the largest of m excursions, one in each step of length h. Its size is c sqrt(h),
where the *height* c grows slowly with m, as c² = 2 log m. That is not quite a power of h, which is
what `orders` assumes.
"""

import math

import numpy as np

from levysim.analysis.strong.hidden.cases import SIGNS
from levysim.arrays import Floats
from levysim.study.method_plan import MethodPlan

# In c² = 2 log m + 0.7. The largest of m squared normals has the mean
# 2 log m + log(2 / pi) + 2 gamma - log(2 log m) for large m, with Euler's gamma. This matches its
# constant, 0.703. Without the last term, which varies slowly, c² is only a rough value. It counts
# the steps' ends, and the extremes between them would add 2 log 2.
_HEIGHT_OFFSET = 0.7
_FEWEST_STEPS = 2.0  # the expansion is for many steps, and would make c² too small for one

# The maximum of a Brownian motion exceeds that at nodes h_b apart by about beta sqrt(h_b), where
# beta = -zeta(1/2) / sqrt(2 pi) = 0.5826, as in the continuity correction of a discrete barrier.
# This is beta / log 2, which gives `_missed_between_nodes` that limit.
_BETA_OVER_LOG_2 = 0.84

# The allowance is derived for Gaussian noise, whose sup shows an order a little under 1/2. It
# counts in full there, and fades out towards a flat error and one of first order. The orders at
# which it fades are a judgement.
_FADE_ORDERS = (0.0, 0.3, 0.55, 0.9)
_FADE_WEIGHTS = (0.0, 1.0, 1.0, 0.0)
_ALLOWANCE_DOUBT = 0.5  # as a share of it. A judgement: its formulas hold only for large c.

_FEWEST_JUMPS = 1e-300  # so that no jumps at all give a long gap, and no division by 0
_USUAL_GAP = 2  # the gap around a random time, in mean gaps between jumps


def deciding_steps(plan: MethodPlan) -> list[float]:
    """For each grid, the benchmark first, the length of the step in which the sup is reached.

    Jumps are nodes too, and J of them leave gaps of exponential length, with the mean g = T / J.
    A sup favours the long ones. About J exp(-u) gaps are as long as u g, and their largest
    excursion has the square 2 u g (log J - u). That is greatest at u = log(J) / 2.
    """
    measures, horizon = plan.study.sde.measures, plan.study.sde.horizon
    steps = []
    for grid in plan.scheme.grids:
        jumps = grid.cutting.expected_jumps(measures, horizon)
        in_mean_gaps = max(math.log1p(jumps) / 2, _USUAL_GAP)
        gap = horizon * in_mean_gaps / max(jumps, _FEWEST_JUMPS)
        regular_step = horizon / 2**grid.k
        steps.append((regular_step**-2 + gap**-2) ** -0.5)  # a smooth minimum of the two
    return steps


def allowance(order: float, step_count: float, ratio: float) -> Floats:
    """By case, a factor on the usual correction of a grid with this likely order and step ratio."""
    height_squared = 2 * math.log(max(step_count, _FEWEST_STEPS)) + _HEIGHT_OFFSET
    # As d log c / d log m = 1 / c², the fitted order is lower by that than the 1/2 which decides
    # what is hidden. This puts it back into the correction (1 - ratio)^-order.
    for_the_order = (1 - ratio) ** (-1 / height_squared)
    in_full = (1 + _missed_between_nodes(height_squared, ratio)) * for_the_order
    weight = np.interp(order, _FADE_ORDERS, _FADE_WEIGHTS)
    return 1 + weight * (in_full - 1) * (1 + SIGNS * _ALLOWANCE_DOUBT)


def _missed_between_nodes(height_squared: float, ratio: float) -> float:
    """How much further the true path goes than the benchmark's nodes show, as a share of the sup.

    Two limits are known, in units of sqrt(h):

    - With many benchmark nodes in a step, it is beta sqrt(ratio).
    - With none, only the step's end is seen. By reflection a maximum passes a level twice as often
      as the end does, and doubling a normal tail at c moves the level by log(2) / c.

    (log(2) / c) (1 - exp(-(beta / log 2) c sqrt(ratio))) starts as the first, and levels off at the
    second. Dividing by c makes it a share.
    """
    saturation = -math.expm1(-_BETA_OVER_LOG_2 * math.sqrt(height_squared * ratio))
    return math.log(2) / height_squared * saturation
