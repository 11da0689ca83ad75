"""The factor by which the benchmark's own steps shrink the measured error of a grid's steps.

For each grid, `orders` finds the order of the errors from a neighbour, and turns it into a
correction. The rest of this file adjusts the low and the high case for what one slope cannot tell:
whether the error is random or a bias, and whether it comes from a rough coefficient.
"""

import numpy as np

from levysim.analysis.strong.evidence import Evidence
from levysim.analysis.strong.hidden import sup
from levysim.analysis.strong.hidden.cases import HIGH, LIKELY, LOW, SIGNS
from levysim.analysis.strong.hidden.orders import (
    BIAS_ORDER,
    MARTINGALE_ORDER,
    SPACING,
    fitted_orders,
    pair_for,
    rough_correction,
    usual_correction,
)
from levysim.arrays import Floats
from levysim.model.regularity import is_lipschitz, observes_smoothly

# The share by which a correction's logarithm may be off, for the terms of higher order that
# C h^r leaves out. A judgement: more widens the intervals of rates.
MODEL_DOUBT = 0.1
_LARGEST_RATIO = 1 - 1e-9  # jumps can make two grids' steps equal, and a correction infinite
_STALLED_ORDER = 0.25  # half of what a Lipschitz equation gives at the least
_SPREAD_OF_A_NORMAL = 0.75  # the standard deviation of |N| over its mean: sqrt(pi / 2 - 1) = 0.756
_CREDIT_FOR_RANDOMNESS = np.array([1.0, 0.5, 0.0])  # by case: all of it, half and none


def step_factors(evidence: Evidence, usable: np.ndarray, steps_dominate: bool) -> Floats:
    """True over measured, of shape (cases, grids). It is 1 on grids that are not `usable`.

    Only if `steps_dominate` is the slope of the errors that of the steps' error, so that theory
    has a say in it.
    """
    plan = evidence.plan
    steps = np.array([local.step for local in evidence.motion.grids])
    if plan.scheme.takes_sup:
        steps = np.maximum(steps, sup.deciding_steps(plan))
    coarse_steps = steps[1:]
    ratios = np.minimum(steps[0] / coarse_steps, _LARGEST_RATIO)
    is_rough = steps_dominate and not _is_smooth(evidence)

    factors = np.ones((len(SIGNS), len(usable)))
    usable_grids = np.flatnonzero(usable)
    for grid in usable_grids.tolist():
        pair = pair_for(grid, usable_grids, ratios)
        orders = fitted_orders(evidence, pair, ratios, usual_correction)
        if steps_dominate:  # on fine enough grids, such an error has at least this order
            orders[HIGH] = max(orders[HIGH], MARTINGALE_ORDER)

        if plan.scheme.takes_sup:
            step_count = plan.study.sde.horizon / coarse_steps[grid]
            allowance = sup.allowance(orders[LIKELY], step_count, ratios[grid])
        else:
            allowance = np.ones(len(SIGNS))
            orders = _lowered_for_randomness(orders, evidence, grid)
        factors[:, grid] = allowance * usual_correction(orders, ratios[grid])

        # An error of the steps that hardly falls may be one that the benchmark has too.
        is_stalled = steps_dominate and orders[LIKELY] < _STALLED_ORDER
        if is_rough or is_stalled:
            factors[HIGH, grid] = max(factors[HIGH, grid], _if_rough(evidence, grid, pair, ratios))

    # Above the first order a correction falls as the order rises, so the cases may have swapped.
    factors = np.sort(factors, axis=0) ** (1 + MODEL_DOUBT * SIGNS[:, None])
    if plan.has_opposite_biases:  # then the benchmark's adds to what is measured
        factors[LOW] = np.minimum(factors[LOW], 1 / factors[HIGH])
    return factors


def _is_smooth(evidence: Evidence) -> bool:
    sde, ranges = evidence.sde, evidence.motion.ranges
    return is_lipschitz(sde, ranges) and observes_smoothly(sde, ranges)


def _lowered_for_randomness(orders: Floats, evidence: Evidence, grid: int) -> Floats:
    """The orders to correct by, moved towards 1/2 as far as the error at T is random.

    The usual correction takes an error of first order for a bias, from which the benchmark's is
    subtracted in full. A random one is partly independent of the benchmark's, so less is hidden.
    The spread over the paths is a proxy for that: none for a constant bias, and that of |N| for
    pure noise. A bias that varies by path looks like noise too, so the high case takes no credit.
    """
    errors = evidence.errors[grid] / evidence.values[grid]
    spread = errors.std() / errors.mean()
    randomness = min(spread / _SPREAD_OF_A_NORMAL, 1.0) ** 2  # roughly, a share of the square
    excess = np.clip(orders - MARTINGALE_ORDER, 0.0, BIAS_ORDER - MARTINGALE_ORDER)
    return orders - excess * randomness * _CREDIT_FOR_RANDOMNESS


def _if_rough(evidence: Evidence, grid: int, pair: np.ndarray, ratios: Floats) -> Floats:
    """The factor under the rough correction, with the order fitted under that correction too."""
    order = fitted_orders(evidence, pair, ratios, rough_correction)[LIKELY]
    # One entry further up the table, since the correction has a pole at the order 0.
    return rough_correction(order + SPACING, ratios[grid])
