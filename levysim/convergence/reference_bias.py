"""The bias of the reference: how much larger an error is against X than against the benchmark.

A run measures ‖X_h - X_b‖, the distance from a grid of mean step h to a benchmark of mean step
h_b. The reader wants ‖X_h - X‖. The benchmark is itself an Euler scheme, and what it gets wrong in
the same way as the grid cancels in the measured error. That has two causes:

- The benchmark's steps. If the true error is C h^r, the measured one is about C (h - h_b)^r. So
  the true one is larger by the factor F = (1 - q)^(-r), where q = h_b / h is the *step ratio*. The
  order r is fitted to the measured errors, and a sup error gets a further factor.
- The benchmark's Gaussian term for the smallest jumps, which the grid may share.
  `small_jump_error` gives the error U that then goes unseen, over the measured error.

The two are taken as independent. If the steps cause the share S of the measured error's square,

    (true / measured)² = 1 + S (F² - 1) + U².

The model is rough, so it is evaluated in a low, a likely and a high *case*, which are the first
axis of its arrays. It changes no printed error. It sets the caveat `near-benchmark` and the
interval of a rate, and can withhold a verdict.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Integers
from levysim.convergence import small_jump_error
from levysim.convergence.evidence import Evidence
from levysim.convergence.small_jump_error import LINEARISATION_MARGIN
from levysim.expressions.tree import states_in
from levysim.plan.method import MethodPlan
from levysim.sde.regularity import is_lipschitz, observes_smoothly

_LOW, _LIKELY, _HIGH = range(3)
_SIGNS = np.array([-1.0, 0.0, 1.0])  # so that value + _SIGNS * margin gives the three cases

# The share by which log F may be off, for the terms of higher order that C h^r leaves out. It is a
# judgement: more widens the intervals of rates.
MODEL_UNCERTAINTY = 0.1
# If the small jumps cause less than this share of an error, the steps cause over 3/4 of its square.
_MINOR_SHARE = 0.5
_LARGEST_RATIO = 1 - 1e-9  # jumps can make two grids' steps equal, and F infinite

_MARTINGALE_ORDER = 0.5  # of an Euler scheme's error from its noise
_DRIFT_ORDER = 1.0  # of that from its drift
_STALLED_ORDER = 0.25  # half of what a Lipschitz equation gives at the least
_LEAST_ORDER = 1e-4  # for a flat error: at 0 itself, F may be infinite
_ORDER_SPACING = 0.02
_TABULATED_ORDERS = np.append(_LEAST_ORDER, np.linspace(_ORDER_SPACING, 4, 200))
# This is added to the standard error of r, which need not be the same on finer grids. It is a
# judgement: more widens the intervals of rates.
_ORDER_MARGIN = 0.1
_UNINFORMED_SE = 0.25  # of r: half the way from 1/2 to 1, so the data cannot tell those apart
# This is just under the 2 between neighbouring regular grids. So neighbours make a pair, unless
# jumps have made their steps alike.
_DISTINCT_STEPS = 1.8

_VARIATION_OF_A_NORMAL = 0.75  # the standard deviation of |N| over its mean: sqrt(pi / 2 - 1)
_CREDIT_FOR_RANDOMNESS = np.array([1.0, 0.5, 0.0])  # by case: all of it, half and none

# The largest of m squared normals has the mean 2 log m + log(2 / pi) + 2 gamma - log(2 log m) for
# large m, with Euler's gamma. This is its constant, 0.703. The last term, which varies slowly, is
# left out, and so is the 2 log 2 that the extremes between the steps' ends would add.
_MAXIMUM_OFFSET = 0.7
_FEWEST_STEPS = 2.0  # that expansion is for many steps, and would be too small for one
# The maximum of a Brownian motion exceeds that at nodes h_b apart by about beta sqrt(h_b), where
# beta = -zeta(1/2) / sqrt(2 pi) = 0.5826, as in the continuity correction of a discrete barrier.
_BETA_OVER_LOG_2 = 0.84
# The factor for a sup is derived for Gaussian noise, whose sup error shows an order a little under
# 1/2. It counts in full there, and less towards a flat error and one of first order. These orders
# are a judgement.
_SUP_ORDERS = (0.0, 0.3, 0.55, 0.9)
_SUP_WEIGHTS = (0.0, 1.0, 1.0, 0.0)
_SUP_UNCERTAINTY = 0.5  # as a share of its excess over 1: its formulas hold only for many steps
_FEWEST_JUMPS = 1e-300  # so that no jumps at all give a long wait, and no division by 0
_USUAL_WAIT = 2  # between the jumps around a given time, in mean waiting times

# F as a function of the order r and the step ratio q.
_Correction = Callable[[Floats | float, Floats | float], Floats]


class ReferenceBias(NamedTuple):
    """True errors over measured ones, by coarse grid. They are 1 where an error means nothing."""

    low: Floats
    likely: Floats
    high: Floats
    by_shared_noise: np.ndarray  # whether the Gaussian term causes more of it than the steps do


def reference_bias(evidence: Evidence, meaningful: np.ndarray) -> ReferenceBias:
    """Evaluate the model. `meaningful` marks the grids that are neither unstable nor rounding."""
    usable = meaningful & (evidence.values > 0)
    if not usable.any():
        ones = np.ones(len(usable))
        return ReferenceBias(ones, ones, ones, by_shared_noise=usable)
    step_share, unseen_square, steps_dominate = _decomposition(evidence, usable)
    of_steps = step_share * (_step_factors(evidence, usable, steps_dominate) ** 2 - 1)
    low, likely, high = np.where(usable, np.sqrt(1 + of_steps + unseen_square), 1.0)
    return ReferenceBias(low, likely, high, unseen_square[_LIKELY] > of_steps[_LIKELY])


# S and U


class _Decomposition(NamedTuple):
    """How the errors divide between steps and small jumps. Arrays are (cases, grids)."""

    step_share: Floats | float  # S
    unseen_square: Floats  # U²
    steps_dominate: bool  # on every usable grid


def _decomposition(evidence: Evidence, usable: np.ndarray) -> _Decomposition:
    plan = evidence.plan
    if not small_jump_error.counts_the_cutting(evidence):
        return _Decomposition(1.0, np.zeros((len(_SIGNS), len(usable))), steps_dominate=True)

    shares = small_jump_error.error_shares(evidence)
    # Each case scales the shares, but the small jumps cannot cause more than was measured.
    scales = np.minimum(LINEARISATION_MARGIN ** _SIGNS[:, None], 1 / shares.seen[usable].max())
    unseen_square = (scales * shares.unseen) ** 2
    largest_share = LINEARISATION_MARGIN * shares.most
    steps_dominate = bool((largest_share[usable] < _MINOR_SHARE).all())
    if not plan.study.changes_with_n(plan.method):
        # A fixed cutoff's error is flat. It lowers the fitted order, and F allows for it that way.
        return _Decomposition(1.0, unseen_square, steps_dominate)

    # The steps cause what the small jumps do not, so their low case is the small jumps' highest.
    of_small_jumps = [largest_share, scales[_LIKELY] * shares.seen, scales[_LOW] * shares.seen]
    step_share = np.clip(1 - np.square(of_small_jumps), 0.0, 1.0)
    return _Decomposition(step_share, unseen_square, steps_dominate)


# F


def _step_factors(evidence: Evidence, usable: np.ndarray, steps_dominate: bool) -> Floats:
    """Return F, of shape (cases, grids). It is 1 on grids that are not `usable`.

    Only if `steps_dominate` is the order of the errors that of the steps, on which theory bears.
    """
    plan = evidence.plan
    steps = np.array([grid.step for grid in evidence.variational.grids])
    if plan.scheme.takes_sup:
        steps = np.maximum(steps, _steps_at_the_sup(plan))
    coarse_steps = steps[1:]
    ratios = np.minimum(steps[0] / coarse_steps, _LARGEST_RATIO)
    is_rough = steps_dominate and not _is_smooth(evidence)

    factors = np.ones((len(_SIGNS), len(usable)))
    usable_grids = np.flatnonzero(usable)
    for grid in usable_grids.tolist():
        pair = _pair_of_grids(grid, usable_grids, ratios)
        orders = _true_orders(evidence, pair, ratios, _usual_correction)
        if steps_dominate:  # on fine enough grids, such an error has at least this order
            orders[_HIGH] = max(orders[_HIGH], _MARTINGALE_ORDER)

        if plan.scheme.takes_sup:
            step_count = plan.study.sde.horizon / coarse_steps[grid]
            for_a_sup = _sup_factor(orders[_LIKELY], step_count, ratios[grid])
            factors[:, grid] = for_a_sup * _usual_correction(orders, ratios[grid])
        else:
            orders = _lowered_for_randomness(orders, evidence, grid)
            factors[:, grid] = _usual_correction(orders, ratios[grid])

        # An error of the steps that hardly falls may be one that the benchmark has too.
        is_stalled = steps_dominate and orders[_LIKELY] < _STALLED_ORDER
        if is_rough or is_stalled:
            order = _true_orders(evidence, pair, ratios, _rough_correction)[_LIKELY]
            # The next tabulated order is taken, since this correction has a pole at 0.
            if_rough = _rough_correction(order + _ORDER_SPACING, ratios[grid])
            factors[_HIGH, grid] = max(factors[_HIGH, grid], if_rough)

    # Above the first order F falls as the order rises, so the cases may have swapped.
    factors = np.sort(factors, axis=0) ** (1 + MODEL_UNCERTAINTY * _SIGNS[:, None])
    if plan.has_opposite_biases:  # then the benchmark's bias adds to what is measured
        factors[_LOW] = np.minimum(factors[_LOW], 1 / factors[_HIGH])
    return factors


def _usual_correction(order: Floats | float, ratio: Floats | float) -> Floats:
    """Return F = (1 - q)^(-r), for a true error C h^r that is measured as C (h - h_b)^r.

    To first order that is exact at r = 1/2, where the benchmark's error is an independent part of
    the grid's and variances subtract. So it is at r = 1, where both have a bias of one sign and
    the biases subtract. For other orders up to 1 the same formula is an interpolation. A higher
    one is taken for a bias, and is measured as C (h^r - h_b^r).
    """
    return np.where(order <= _DRIFT_ORDER, (1 - ratio) ** -order, 1 / (1 - ratio**order))


def _rough_correction(order: Floats | float, ratio: Floats | float) -> Floats:
    """Return F for an error to which each scale of time adds an independent part.

    Rough coefficients can give such an error. Variances then subtract below r = 1/2 too, and leave
    C² (h^2r - h_b^2r). As r goes to 0 this F grows without bound, where the usual one goes to 1.
    """
    of_variances = (1 - ratio ** (2 * order)) ** -0.5
    return np.where(order < _MARTINGALE_ORDER, of_variances, _usual_correction(order, ratio))


def _is_smooth(evidence: Evidence) -> bool:
    sde, ranges = evidence.sde, evidence.variational.ranges
    return is_lipschitz(sde, ranges) and observes_smoothly(sde, ranges)


def _lowered_for_randomness(orders: Floats, evidence: Evidence, grid: int) -> Floats:
    """Move the orders towards 1/2, as far as the error at T is random.

    The usual correction takes an error of first order for a bias, from which the benchmark's is
    subtracted in full. A random one is partly independent of the benchmark's, so less cancels.
    The coefficient of variation over the paths is a proxy for that: 0 for a constant bias, and
    that of |N| for pure noise. A bias that varies by path looks like noise too, so the high case
    takes no credit.
    """
    errors = evidence.errors[grid] / evidence.values[grid]
    variation = errors.std() / errors.mean()
    randomness = min(variation / _VARIATION_OF_A_NORMAL, 1.0) ** 2  # about a share of the square
    excess = np.clip(orders - _MARTINGALE_ORDER, 0.0, _DRIFT_ORDER - _MARTINGALE_ORDER)
    return orders - excess * randomness * _CREDIT_FOR_RANDOMNESS


# The order r of the true errors


def _pair_of_grids(grid: int, usable_grids: Integers, ratios: Floats) -> Integers:
    """Return the two grids that give this grid's order, the finer first, or the only usable one.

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


def _true_orders(
    evidence: Evidence, pair: Integers, ratios: Floats, correction: _Correction
) -> Floats:
    """Return, by case, the order r that the measured errors e_1 and e_2 of two grids imply.

    It solves e_2 / e_1 = (q_1 / q_2)^r F(r, q_1) / F(r, q_2), in which C has cancelled. The right
    side rises with r, so a table of it is inverted.
    """
    if len(pair) < 2:
        return _a_priori_orders(evidence)
    fine, coarse = pair

    # log(e_2 / e_1), as each tabulated order would have it and as measured.
    factors = correction(_TABULATED_ORDERS[:, None], ratios[pair])
    of_true_errors = _TABULATED_ORDERS * np.log(ratios[fine] / ratios[coarse])
    predicted = of_true_errors - np.log(factors[:, 1] / factors[:, 0])
    weights = {evidence.cells[fine]: -1.0, evidence.cells[coarse]: 1.0}
    measured_se = np.nan_to_num(evidence.norms.relative_se(weights))

    # Under the usual correction the prediction is proportional to r, so its value at r = 1 is its
    # slope. Under the rough one it is flatter below 1/2, and this understates the standard error.
    order_se = measured_se / np.interp(1.0, _TABULATED_ORDERS, predicted)
    if not 0 <= order_se < _UNINFORMED_SE:
        return _a_priori_orders(evidence)
    measured = np.log(evidence.values[coarse] / evidence.values[fine])
    order = np.interp(measured, predicted, _TABULATED_ORDERS)
    return np.maximum(order + _SIGNS * (_ORDER_MARGIN + order_se), _LEAST_ORDER)


def _a_priori_orders(evidence: Evidence) -> Floats:
    """Return, by case, the order that theory gives. It serves where the data give none.

    Gaussian noise gives the order 1/2 if its factor depends on a state, or if a sup sees it between
    the nodes. Otherwise the Euler scheme is of first order.
    """
    diffusions = (diffusion.expression for diffusion in evidence.sde.diffusions)
    jumps = (jump.expression for jump in evidence.sde.jump_coefficients)
    is_multiplicative = any(map(states_in, [*diffusions, *jumps]))
    feels_noise = is_multiplicative or evidence.plan.scheme.takes_sup
    if feels_noise and evidence.plan.method.has_regular_nodes and any(evidence.sde.measures):
        # A jump inside a step, with a chance of order h, leaves an error of order 1.
        of_jumps = min(1 / evidence.p, _MARTINGALE_ORDER)
        return np.array([of_jumps, of_jumps, _DRIFT_ORDER])
    likely = _DRIFT_ORDER
    if feels_noise and small_jump_error.has_gaussian_term(evidence):
        likely = _MARTINGALE_ORDER
    return np.array([_MARTINGALE_ORDER, likely, _DRIFT_ORDER])


# The further factor for a sup error


def _sup_factor(order: float, step_count: float, ratio: float) -> Floats:
    """Return, by case, a factor on the usual F of a grid with this likely order and step ratio.

    A coarse path stands still between its nodes, while the true one moves. With Gaussian noise the
    sup error is then the largest of m excursions, one in each step. Its size is c sqrt(h), with
    c² ≈ 2 log m. That is not quite a power of h, as the usual F assumes.
    """
    c_squared = 2 * math.log(max(step_count, _FEWEST_STEPS)) + _MAXIMUM_OFFSET
    # As d log c / d log m = 1 / c², the fitted order is lower by that than the 1/2 which decides
    # what cancels. This puts it back into (1 - q)^(-r).
    for_the_order = (1 - ratio) ** (-1 / c_squared)
    in_full = (1 + _missed_between_nodes(c_squared, ratio)) * for_the_order
    weight = np.interp(order, _SUP_ORDERS, _SUP_WEIGHTS)
    return 1 + weight * (in_full - 1) * (1 + _SIGNS * _SUP_UNCERTAINTY)


def _missed_between_nodes(c_squared: float, ratio: float) -> float:
    """Return how much further X goes than the benchmark's nodes show, as a share of the sup.

    Two limits are known, in units of sqrt(h):

    - With many benchmark nodes in a step, it is beta sqrt(q).
    - With none, only the step's end is seen. By reflection a maximum passes a level twice as often
      as the end does, and doubling a normal tail at c moves the level by log(2) / c.

    (log(2) / c) (1 - exp(-(beta / log 2) c sqrt(q))) starts as the first, and levels off at the
    second. Dividing by c makes it a share.
    """
    saturation = -math.expm1(-_BETA_OVER_LOG_2 * math.sqrt(c_squared * ratio))
    return math.log(2) / c_squared * saturation


def _steps_at_the_sup(plan: MethodPlan) -> list[float]:
    """Return the length of the step in which the sup is reached, by grid, the benchmark first.

    Jumps are nodes too, and J of them have exponential waiting times with the mean g = T / J. A
    sup favours the long ones. About J exp(-u) are as long as u g, and their largest excursion has
    the square 2 u g (log J - u). That is greatest at u = log(J) / 2.
    """
    measures, horizon = plan.study.sde.measures, plan.study.sde.horizon
    steps = []
    for grid in plan.scheme.grids:
        jumps = grid.cutting.expected_jumps(measures, horizon)
        in_mean_waits = max(math.log1p(jumps) / 2, _USUAL_WAIT)
        wait = horizon * in_mean_waits / max(jumps, _FEWEST_JUMPS)
        regular_step = horizon / 2**grid.k
        steps.append((regular_step**-2 + wait**-2) ** -0.5)  # a smooth minimum of the two
    return steps
