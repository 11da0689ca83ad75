"""The benchmark's own weak error, which every measured one lacks, by Richardson extrapolation.

If the true error is C h^r, a grid whose step is s times the benchmark's is measured as
e (s^r - 1), where e is the benchmark's error. Two grids give r, and then e. The finest two are
taken, since r is often not yet constant. It is uncertain by the noise of their errors, and by
the change of r from the next two grids to these. With no two grids, theory gives r.
"""

import math
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.convergence.norms import NORMAL_95
from levysim.simulation import statistics

_ORDERS = np.linspace(0.1, 4, 391)  # a lower one would let the benchmark hide nearly everything
_DRIFT_TO_COME = 2  # times that between the last two pairs: a series that falls by a third
# These two say how far an order may be off. More would widen the intervals of rates.
_LEAST_UNCERTAINTY = 0.05  # where a second pair shows its drift
_UNCERTAINTY_OF_ONE_PAIR = 0.3  # as a share of the order, where none does
_UNINFORMED = 0.25  # a standard error, beyond which the expected order is the better guess
_HALF_ORDER = 0.5  # that of a boundary or a jump in a coefficient, which theory may have missed
_LUCKY_ORDER = 2  # times the expected one, as when the error's leading term happens to vanish
_LONGER = 1 + 1e-6  # a factor beyond rounding: many jumps can leave two grids with the same steps


class BenchmarkError(NamedTuple):
    """An interval for e, with the sign of the errors, and the likely r. `low` is nearest to 0."""

    low: float
    likely: float
    high: float
    order: float


class _Order(NamedTuple):
    value: float
    se: float


def benchmark_error(
    steps: Floats, gaps: Floats, expected_order: float, has_a_floor: bool
) -> BenchmarkError:
    """Estimate e from `gaps`, each grid's values less the benchmark's, of shape (grids, paths).

    `steps` ascend, in units of the benchmark's. With `has_a_floor` the errors share a constant, and
    the finest grid stands in for the benchmark.
    """
    origin = 1.0
    if has_a_floor:
        origin = steps[0]
        steps, gaps = steps[1:], gaps[1:] - gaps[0]
    is_longer = steps > origin * _LONGER
    steps, gaps = steps[is_longer], gaps[is_longer]
    if not len(steps):
        return BenchmarkError(0.0, 0.0, 0.0, expected_order)
    pairs = [slice(grid, grid + 2) for grid in range(len(steps) - 1)]
    orders = [_order(steps[pair] / origin, gaps[pair]) for pair in pairs]
    informative = [order for order in orders if order.se < _UNINFORMED]
    lowest, likely, highest = _likely_orders(informative, expected_order)

    def error(order: float) -> float:
        return float(gaps[0].mean() / (steps[0] ** order - origin**order))

    # The faster errors fall, the less is left of them at the benchmark.
    return BenchmarkError(error(highest), error(likely), error(lowest), likely)


def _order(steps: Floats, gaps: Floats) -> _Order:
    """Return the r at which these two grids' errors are in the ratio of their s^r - 1."""
    errors = gaps.mean(axis=1)
    if not errors[1] / errors[0] > 0:
        return _Order(math.nan, math.inf)
    log_ratios = np.log((steps[1] ** _ORDERS - 1) / (steps[0] ** _ORDERS - 1))
    order = float(np.interp(np.log(errors[1] / errors[0]), log_ratios, _ORDERS))
    # By the delta method: first for the logarithm of the ratio, and from that for the order.
    _, log_ratio_se = statistics.mean_and_se(gaps[1] / errors[1] - gaps[0] / errors[0])
    slope = np.interp(order, _ORDERS, np.gradient(log_ratios, _ORDERS))
    return _Order(order, log_ratio_se / slope)


def _likely_orders(orders: list[_Order], expected: float) -> Floats:
    """Return the lowest, the likely and the highest order, for steps down to 0."""
    if not orders:
        return np.array([min(expected, _HALF_ORDER), expected, _LUCKY_ORDER * expected])
    finest = orders[0]
    if finest.value == _ORDERS[0]:  # the errors hardly fall yet, and may still take up any order
        return np.array([finest.value, finest.value, expected])
    if len(orders) > 1:
        uncertainty = _LEAST_UNCERTAINTY
        drift = _DRIFT_TO_COME * (finest.value - orders[1].value)
    else:
        uncertainty = _UNCERTAINTY_OF_ONE_PAIR * finest.value
        drift = 0.0
    uncertainty = math.hypot(uncertainty, NORMAL_95 * finest.se)
    lowest = finest.value + min(drift, 0.0) - uncertainty
    highest = finest.value + max(drift, 0.0) + uncertainty
    return np.clip([lowest, finest.value, highest], _ORDERS[0], _ORDERS[-1])
