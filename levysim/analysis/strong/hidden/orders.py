"""The order r at which the true errors fall, found from the measured ones alone.

Let a grid have the mean step h and the true error C h^r, and let q = h_b / h be the *step ratio* of
the benchmark to it. A *correction* f(r, q) is the true error over the measured one. Two grids then
have measured errors in the proportion

    e_2 / e_1 = (q_1 / q_2)^r f(r, q_1) / f(r, q_2),

in which C has cancelled. The right side rises with r, so a table of it gives r.
"""

from collections.abc import Callable

import numpy as np

from levysim.analysis.strong.evidence import Evidence
from levysim.analysis.strong.hidden.cases import SIGNS
from levysim.analysis.strong.hidden.small_jumps import has_gaussian_term
from levysim.arrays import Floats
from levysim.model.expressions.variables import states_in

Correction = Callable[[Floats | float, Floats | float], Floats]

MARTINGALE_ORDER = 0.5  # of an Euler scheme's error from its noise
BIAS_ORDER = 1.0  # of that from its drift

SPACING = 0.02  # of the table
_LEAST_ORDER = 1e-4  # for a flat error: at 0 itself, a correction may be infinite
_TABLE = np.append(_LEAST_ORDER, np.linspace(SPACING, 4, 200))
# Added to the standard error of r, which need not be the same on finer grids. A judgement: more
# widens the intervals of rates.
_ORDER_DOUBT = 0.1
_UNINFORMED_SE = 0.25  # of r: half the way from 1/2 to 1, so the data cannot tell those apart
# Just under the 2 between neighbouring regular grids. So neighbours make a pair, unless jumps have
# made their steps alike.
_DISTINCT_STEPS = 1.8


def usual_correction(order: Floats | float, ratio: Floats | float) -> Floats:
    """For a true error C h^r that is measured as C (h - h_b)^r.

    To first order that is exact at r = 1/2, where the benchmark's error is an independent part of
    the grid's and variances subtract. So it is at r = 1, where both have a bias of one sign and
    the biases subtract. For other orders up to 1 the same formula is an interpolation. A higher
    one is taken for a bias, and is measured as C (h^r - h_b^r).
    """
    return np.where(order <= BIAS_ORDER, (1 - ratio) ** -order, 1 / (1 - ratio**order))


def rough_correction(order: Floats | float, ratio: Floats | float) -> Floats:
    """For an error to which each scale of time adds an independent part, as rough coefficients can.

    Variances then subtract below r = 1/2 too, and leave C² (h^2r - h_b^2r). This hides far more:
    as r goes to 0 the correction grows without bound, where the usual one goes to 1.
    """
    of_variances = (1 - ratio ** (2 * order)) ** -0.5
    return np.where(order < MARTINGALE_ORDER, of_variances, usual_correction(order, ratio))


def pair_for(grid: int, usable_grids: np.ndarray, ratios: Floats) -> np.ndarray:
    """The two grids that give this grid's order, the finer first. One, if no other is usable.

    Its partner is the nearest grid whose steps differ enough to give a slope, and a coarser one
    if possible. If there is none, the outermost two serve.
    """
    excess = 1 / ratios - 1  # (h - h_b) / h_b, which the measured error follows
    coarser = [other for other in usable_grids if excess[other] > _DISTINCT_STEPS * excess[grid]]
    if coarser:
        return np.array([grid, coarser[0]])
    finer = [other for other in usable_grids if _DISTINCT_STEPS * excess[other] < excess[grid]]
    if finer:
        return np.array([finer[-1], grid])
    return np.unique(usable_grids[[0, -1]])


def fitted_orders(
    evidence: Evidence, pair: np.ndarray, ratios: Floats, correction: Correction
) -> Floats:
    """The lowest, the likely and the highest r that a pair of grids allows."""
    if len(pair) < 2:
        return _expected_orders(evidence)
    fine, coarse = pair

    # log(e_2 / e_1), as each order of the table would have it and as measured.
    factors = correction(_TABLE[:, None], ratios[pair])
    of_true_errors = _TABLE * np.log(ratios[fine] / ratios[coarse])
    predicted = of_true_errors - np.log(factors[:, 1] / factors[:, 0])
    weights = {evidence.cells[fine]: -1.0, evidence.cells[coarse]: 1.0}
    measured_se = np.nan_to_num(evidence.norms.relative_se(weights))

    # Under the usual correction the prediction is proportional to r, so its value at r = 1 is its
    # slope. Under the rough one it is flatter below 1/2, and this understates the standard error.
    order_se = measured_se / np.interp(1.0, _TABLE, predicted)
    if not 0 <= order_se < _UNINFORMED_SE:
        return _expected_orders(evidence)
    measured = np.log(evidence.values[coarse] / evidence.values[fine])
    order = np.interp(measured, predicted, _TABLE)
    return np.maximum(order + SIGNS * (_ORDER_DOUBT + order_se), _LEAST_ORDER)


def _expected_orders(evidence: Evidence) -> Floats:
    """What theory says, where the data say nothing.

    Gaussian noise gives the order 1/2 if its factor depends on a state, or if a sup sees it between
    the nodes. Otherwise the Euler scheme is of first order.
    """
    diffusions = (diffusion.expression for diffusion in evidence.sde.diffusions)
    jumps = (jump.expression for jump in evidence.sde.jump_coefficients)
    is_multiplicative = any(map(states_in, [*diffusions, *jumps]))
    feels_noise = is_multiplicative or evidence.plan.scheme.takes_sup
    likely = MARTINGALE_ORDER if feels_noise and has_gaussian_term(evidence) else BIAS_ORDER
    return np.array([MARTINGALE_ORDER, likely, BIAS_ORDER])
