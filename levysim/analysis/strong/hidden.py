"""How much larger the errors would be against the true solution than against the benchmark.

Two things are hidden.

**The benchmark's own steps.** With mean steps h and h_b, jump nodes included, a true error C h^r
shows as C (h - h_b)^r for 1/2 <= r <= 1. That is exact, to first order, for the martingale error
(r = 1/2) and for a bias (r = 1). Neighbouring grids give r, with no need of the truth.

**The benchmark's Gaussian term**, where a coarse path borrows it. `noise.gaps` gives the variance
that goes unseen in the driver, and the pilot's paths say what the equation makes of it.

Both are estimates, so each is made three times: low, likely and high.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from levysim.analysis.strong.evidence import Evidence
from levysim.arrays import Floats
from levysim.model.regularity import is_lipschitz
from levysim.noise.coupling import Coupling
from levysim.noise.gaps import driver_gap

_CASES = np.array([[-1.0], [0.0], [1.0]])  # low, likely, high
_RESPONSE_DOUBT = 1.5  # a factor
_ORDER_DOUBT = 0.1  # beside the sampling error of r
MODEL_DOUBT = 0.1  # share of the steps' correction, for the terms of higher order
_ORDERS = np.append(1e-4, np.linspace(0.02, 4, 200))
_STALLED = 0.25  # an order


_Law = Callable[[Floats, Floats], Floats]


class Hidden(NamedTuple):
    """True errors over measured ones, by coarse grid. 1 where an error means nothing."""

    low: Floats
    likely: Floats
    high: Floats
    by_shared_noise: np.ndarray  # whether the Gaussian term hides more than the steps do


class _Noise(NamedTuple):
    """Errors that the small jumps cause, as shares of the measured ones."""

    seen: Floats
    unseen: Floats
    most: Floats  # under the loosest coupling


def counts_the_cutting(evidence: Evidence) -> bool:
    return evidence.plan.coupling is not Coupling.SUM


def hidden_error(evidence: Evidence, meaningful: np.ndarray) -> Hidden:
    usable = meaningful & (evidence.values > 0)
    if not usable.any():
        ones = np.ones(len(usable))
        return Hidden(ones, ones, ones, usable)
    plan = evidence.plan
    unseen, step_share, is_all_steps = np.zeros((3, len(usable))), 1.0, True
    if counts_the_cutting(evidence):
        noise = _noise(evidence)
        # The small jumps cannot cause more than was measured.
        scale = np.minimum(_RESPONSE_DOUBT**_CASES, 1 / noise.seen[usable].max())
        unseen = (scale * noise.unseen) ** 2
        is_all_steps = bool((noise.most[usable] * _RESPONSE_DOUBT < 0.5).all())
        # A fixed cutoff's error is flat, and the slope of the errors allows for that by itself.
        if plan.study.changes_with_n(plan.method):
            shares = _RESPONSE_DOUBT * noise.most, scale[1] * noise.seen, scale[0] * noise.seen
            step_share = np.clip(1 - np.square(shares), 0.0, 1.0)
    of_steps = step_share * (_step_factors(evidence, usable, is_all_steps) ** 2 - 1)
    factors = np.where(usable, np.sqrt(1 + of_steps + unseen), 1.0)
    return Hidden(factors[0], factors[1], factors[2], unseen[1] > of_steps[1])


def small_jump_share(evidence: Evidence) -> Floats:
    """The most that the small jumps' treatment can add to each error, as a share of it."""
    return _noise(evidence).most


def unseen_error(evidence: Evidence, grid: int) -> float:
    """Roughly, the error of the cutting that the benchmark cannot show on a coarse grid."""
    plan = evidence.plan
    if not counts_the_cutting(evidence):
        return 0.0
    k, benchmark = plan.study.ks[grid + 1], plan.scheme.grids[0].cutting
    seen, true = plan.gap(k, benchmark, plan.driver.times)
    return _RESPONSE_DOUBT * evidence.motion.response(true - seen, evidence.p)


def least_error(evidence: Evidence, grid: int) -> float:
    """Roughly, what no coupling of the Gaussian term could remove: the gap of the two laws."""
    plan, own = evidence.plan, evidence.plan.scheme.grids[grid + 1].cutting
    _, true = driver_gap(plan.driver, Coupling.TRANSPORT, own, own, 1, plan.driver.times)
    return evidence.motion.response(true, evidence.p) / _RESPONSE_DOUBT


def _noise(evidence: Evidence) -> _Noise:
    plan, motion = evidence.plan, evidence.motion
    benchmark, *coarse = plan.scheme.grids
    times = plan.driver.times
    rows = []
    for grid, own in zip(coarse, motion.grids[1:], strict=True):
        seen, true = plan.gap(grid.k, benchmark.cutting, times)
        if plan.coupling is Coupling.PUBLISHED:  # the two steps share one normal
            seen = true * (1 - math.sqrt(motion.grids[0].step / own.step))
        most = true
        if plan.coupling is Coupling.TRANSPORT:
            most, blocks = (
                2 * plan.driver.variance_rate(grid.cutting, times),
                plan.block_counts[grid.k],
            )
            if plan.scheme.takes_sup:  # inside a block, the bridge is independent of the benchmark
                inside = most * math.log(2 * blocks) / (4 * blocks)
                seen, true = seen + inside, true + inside
        rows.append([motion.response(rate, evidence.p) for rate in (seen, true - seen, most)])
    return _Noise(*np.nan_to_num(np.transpose(rows) / evidence.values, posinf=1e100))


def _powers(order: Floats | float, ratio: Floats | float) -> Floats:
    """True over measured, for an error of this order and steps in this ratio."""
    return np.where(order <= 1, (1 - ratio) ** -order, 1 / (1 - ratio**order))


def _independent_scales(order: Floats | float, ratio: Floats | float) -> Floats:
    """The same where each scale adds an independent error, as rough coefficients can make it."""
    return np.where(order < 0.5, (1 - ratio ** (2 * order)) ** -0.5, _powers(order, ratio))


def _step_factors(evidence: Evidence, usable: np.ndarray, is_all_steps: bool) -> Floats:
    """Shape (cases, grids)."""
    plan, steps = evidence.plan, _steps(evidence)
    ratios = np.minimum(steps[0] / steps[1:], 1 - 1e-9)
    is_rough = is_all_steps and not is_lipschitz(plan.study.sde, evidence.motion.states)
    factors = np.ones((3, len(usable)))
    for grid in np.flatnonzero(usable).tolist():
        pair = _pair(grid, np.flatnonzero(usable), 1 / ratios - 1)
        orders = _orders(evidence, pair, ratios, _powers)
        if is_all_steps:  # in the end, such an error has at least the order 1/2
            orders[2] = max(orders[2], 0.5)
        allowance = _sup_allowance(evidence, orders, steps[grid + 1], ratios[grid])
        if not plan.scheme.takes_sup:
            # An error of first order is partly independent of the benchmark's, unless it is a bias.
            errors = evidence.errors[grid] / evidence.values[grid]
            randomness = min(errors.std() / errors.mean() / 0.75, 1.0) ** 2
            orders -= np.clip(orders - 0.5, 0.0, 0.5) * randomness * np.array([1.0, 0.5, 0.0])
        factors[:, grid] = allowance * _powers(orders, ratios[grid])
        # A step's error that hardly falls may be one that the benchmark has too.
        if is_rough or (is_all_steps and orders[1] < _STALLED):
            order = _orders(evidence, pair, ratios, _independent_scales)[1] + 0.02
            factors[2, grid] = max(factors[2, grid], _independent_scales(order, ratios[grid]))
    return np.sort(factors, axis=0) ** (1 + MODEL_DOUBT * _CASES)


def _pair(grid: int, usable: np.ndarray, spans: Floats) -> np.ndarray:
    """The nearest two grids whose steps differ enough to give a slope, or else the outermost."""
    coarser = [other for other in usable if spans[other] > 1.8 * spans[grid]]
    finer = [other for other in usable if 1.8 * spans[other] < spans[grid]]
    if coarser or finer:
        return np.array([grid, coarser[0]] if coarser else [finer[-1], grid])
    return np.unique(usable[[0, -1]])


def _steps(evidence: Evidence) -> Floats:
    """Each grid's step. A sup is set by the longer gaps between jumps."""
    plan, steps = evidence.plan, np.array([own.step for own in evidence.motion.grids])
    if not plan.scheme.takes_sup:
        return steps
    measure, horizon = plan.study.measure, plan.study.sde.horizon
    longer = []
    for grid in plan.scheme.grids:
        jumps = grid.cutting.expected_jumps(measure, horizon)
        thinned = horizon * max(math.log1p(jumps) / 2, 2) / max(jumps, 1e-300)
        longer.append(((horizon / 2**grid.k) ** -2 + thinned**-2) ** -0.5)
    return np.maximum(steps, longer)


def _orders(evidence: Evidence, pair: np.ndarray, ratios: Floats, law: _Law) -> Floats:
    """The low, likely and high r that two grids give."""
    if len(pair) < 2:
        return _expected_orders(evidence)
    ratios, values = ratios[pair], evidence.values[pair]
    factors = law(_ORDERS[:, None], ratios)
    predicted = _ORDERS * np.log(ratios[0] / ratios[1]) - np.log(factors[:, 1] / factors[:, 0])
    cells = [evidence.cells[grid] for grid in pair]
    se = np.nan_to_num(evidence.norms.relative_se(dict(zip(cells, (-1.0, 1.0), strict=True))))
    doubt = se / np.interp(1.0, _ORDERS, predicted)
    if not 0 <= doubt < 0.25:
        return _expected_orders(evidence)
    order = np.interp(np.log(values[1] / values[0]), predicted, _ORDERS)
    return np.maximum(order + _CASES[:, 0] * (_ORDER_DOUBT + doubt), _ORDERS[0])


def has_gaussian_term(evidence: Evidence) -> bool:
    plan = evidence.plan
    if plan.study.sde.has_diffusion:
        return True
    times = plan.driver.times
    rate = plan.driver.variance_rate(plan.scheme.grids[1].cutting, times)
    # Over one step, beside the error of the finest grid.
    in_one_step = evidence.motion.grids[1].step / plan.study.sde.horizon * rate
    return bool(evidence.motion.response(in_one_step, evidence.p) > 0.02 * evidence.values[0])


def _expected_orders(evidence: Evidence) -> Floats:
    """What theory says, where the data say nothing."""
    sde = evidence.plan.study.sde
    multiplies = "x" in sde.diffusion.variables or "x" in sde.jump.variables
    is_noisy = (multiplies or evidence.plan.scheme.takes_sup) and has_gaussian_term(evidence)
    return np.array([0.5, 0.5 if is_noisy else 1.0, 1.0])


def _sup_allowance(evidence: Evidence, orders: Floats, step: float, ratio: float) -> Floats:
    """The sup of a Gaussian term over m steps is about c sqrt(h), with c² = 2 log m.

    The logarithm lowers the slope by 1/c², and hides nothing less for it. And the path between
    the benchmark's nodes goes a little further than at them, by up to log(2) / c.
    """
    if not evidence.plan.scheme.takes_sup:
        return np.ones(3)
    square = 2 * math.log(max(evidence.plan.study.sde.horizon / step, 2.0)) + 0.7
    between_nodes = -math.log(2) / square * math.expm1(-0.84 * math.sqrt(square * ratio))
    whole = (1 + between_nodes) * (1 - min(ratio, 1 - 1e-9)) ** (-1 / square)
    # It counts in full for an order near 1/2, and not for a flat error or one of first order.
    weight = np.interp(orders[1], [0.0, 0.3, 0.55, 0.9], [0.0, 1.0, 1.0, 0.0])
    return 1 + weight * (whole - 1) * (1 + _CASES[:, 0] / 2)
