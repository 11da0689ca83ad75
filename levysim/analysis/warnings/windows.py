"""Stretches of time in a coefficient that are too short for a grid to see.

A step reads a coefficient once. A pulse between two nodes, or a wave faster than the steps, is
missed by the benchmark and the coarse grids alike, so no measured error shows it. It is found from
the formula: windows and pulses at the formula's features, and waves by sampling inside steps.
"""

from collections.abc import Iterator, Sequence
from itertools import cycle

import numpy as np

from levysim.arrays import Floats, Function
from levysim.model.expressions.curves import Curve
from levysim.model.expressions.features import features
from levysim.model.expressions.tree import Expression
from levysim.model.expressions.variables import States
from levysim.model.once_a_step import read_once_a_step
from levysim.model.probe import TYPICAL_SIZE
from levysim.study.plan import Plan

# Shares of a step: 0, the golden section and 1 / sqrt(2). No wave is in phase at all three.
_INSIDE_A_STEP = np.array([0, 0.382, 0.707])
_SAMPLED_STEPS = 257  # at most: enough for a median, and cheap on any grid
# Two judgements, which trade false warnings against missed ones. Both are shares of the
# coefficient's size.
_ALIASED = 0.3  # the change inside a typical step
_NOTICEABLE = 1e-3  # the height of a window

# In steps, to either side of a point. A window of up to four steps lies within the near reach. Over
# the far one a kink stands out 4 times as much, a smooth peak 16 times, and such a window no more.
_NEAR_REACH, _FAR_REACH = 2.1, 8.4
_AS_HIGH_FROM_NEAR = 0.8  # well above a kink's 1/4, with room for a window on a slope
_CLEAR_OF_A_POLE = 9  # steps: just beyond the far reach
# Of the horizon. What holds only this near to an end is no window, but the period before or after:
# t % 1 < 0.25 holds again at T = 4.
_AT_AN_END = 1e-13

# A measured series is all windows, and some are as narrow as chance will have it. So one with many
# points is judged by the area that a grid misses, as a share of the whole.
_MANY_POINTS = 100
_NEGLIGIBLE_AREA = 1e-4
_TO_THE_JUDGE = 4  # times shorter are the steps of an estimate's finest grid, which must meet that

_LEAST_K = 6  # a grid of a few steps resolves nothing, and would find a window in any bend
# An ordinary jump of either sign, and a small one.
_PROBED_SIZES = (TYPICAL_SIZE, -TYPICAL_SIZE, 0.02)


def warnings(plan: Plan, reached: Sequence[States] = ()) -> list[str]:
    """At most one for each coefficient. `reached` are states to probe, besides those near x0."""
    study = plan.study
    by_key = {}
    with np.errstate(all="ignore"):
        for key, expression in _slices_in_time(plan, reached):
            places = {
                k: missed_place(expression, study.sde.horizon, max(k, _LEAST_K)) for k in study.ks
            }
            missed = {k: place for k, place in places.items() if place is not None}
            if missed:
                finest = max(missed)
                by_key[key] = (
                    f"{key} has a narrow window, pulse or wave near t = "
                    f"{study.sde.t0 + missed[finest]:.6g}. Grids up to k = {finest} "
                    "step over it, or see it at too few nodes. Use finer grids."
                )
    return list(by_key.values())


def _slices_in_time(plan: Plan, reached: Sequence[States]) -> Iterator[tuple[str, Expression]]:
    """Each coefficient that a step reads, by its key, as a function of t at a few x and z."""
    sde = plan.study.sde
    reads_jumps = any(method.scheme.active_responses for method in plan.methods)
    points = [*sde.probe.nearest(), *reached]
    for name, expression in read_once_a_step(sde, with_jumps=reads_jumps):
        for point, size in zip(points, cycle(_PROBED_SIZES), strict=False):
            yield name, sde.probe.in_time(expression, point, size)


def missed_place(expression: Expression, horizon: float, k: int) -> float | None:
    """A time at which a grid of 2^k steps misses a window, a pulse or a wave."""
    place = _window(expression, horizon, horizon / 2**k)
    return _wave(expression, horizon, k) if place is None else place


def _wave(expression: Expression, horizon: float, k: int) -> float | None:
    """The time of the largest swing, if the expression swings widely inside most steps."""
    step = horizon / 2**k
    inner_nodes = np.linspace(1, 2**k - 2, _SAMPLED_STEPS)  # either end may be a pole
    nodes = np.unique(np.floor(inner_nodes))
    values = np.nan_to_num(expression.on_grid(t=step * (nodes[:, None] + _INSIDE_A_STEP)))
    swings = np.ptp(values, axis=1)
    is_aliased = np.median(swings) > _ALIASED * np.abs(values).mean()
    return float(step * nodes[swings.argmax()]) if is_aliased else None


def _window(expression: Expression, horizon: float, step: float) -> float | None:
    """A time inside a window or pulse that is no longer than about four steps."""
    function = expression.of("t")
    found = features(expression, 0.0, horizon)
    if len(found.unresolved):
        return float(found.unresolved[0])
    if not len(found.points) or _follows_a_series(expression, horizon, step):
        return None

    # A pulse is at a feature, and a window lies between two.
    edges = np.concatenate([[0.0], found.points, [horizon]])
    t = np.append(found.points, (edges[1:] + edges[:-1]) / 2)
    for end in (0.0, horizon):
        if not np.isfinite(function(np.array(end))):  # a pole, as of a Brownian bridge, is no pulse
            t = t[np.abs(t - end) > _CLEAR_OF_A_POLE * step]
    t = np.clip(t, _AT_AN_END * horizon, (1 - _AT_AN_END) * horizon)

    near = _excursions(function, t, _NEAR_REACH * step, horizon)
    far = _excursions(function, t, _FAR_REACH * step, horizon)
    size = np.fmax.reduce(np.abs(function(t)), initial=0.0)
    is_window = (near > _AS_HIGH_FROM_NEAR * far) & (near > _NOTICEABLE * size)
    heights = np.where(is_window, near, 0.0)
    return float(t[heights.argmax()]) if heights.any() else None


def _follows_a_series(expression: Expression, horizon: float, step: float) -> bool:
    """Whether it has a long table of t, with a node for each point, and next to no area is lost."""
    tables = [part for part in expression.parts() if isinstance(part.head, Curve)]
    points = max((len(features(table, 0.0, horizon).breaks) for table in tables), default=0)
    if not _MANY_POINTS <= points <= horizon / step:
        return False
    return _missed_share(expression, horizon, step / _TO_THE_JUDGE) <= _NEGLIGIBLE_AREA


def _missed_share(expression: Expression, horizon: float, step: float) -> float:
    """The most that the nodes' integral from 0 is off, by the steps that hold a feature."""
    function = expression.of("t")
    points = features(expression, 0.0, horizon).points
    numbers = np.unique(np.floor(points / step))
    starts, ends = step * numbers, step * (numbers + 1)
    edges = np.unique(np.concatenate([[0.0, horizon], points, starts, ends]))
    areas = np.diff(edges) * function((edges[1:] + edges[:-1]) / 2)
    up_to = np.append(0.0, np.cumsum(areas))
    true = up_to[np.searchsorted(edges, ends)] - up_to[np.searchsorted(edges, starts)]
    seen = step * (function(starts) + function(ends)) / 2
    return float(np.abs(np.cumsum(true - seen)).max() / np.abs(areas).sum())


def _excursions(function: Function, t: Floats, reach: float, horizon: float) -> Floats:
    """How far the function at t stands out from its values `reach` before and after.

    It is 0 on a slope. Near an end of [0, T], the one side that exists serves for both.
    """
    before = np.where(t >= reach, t - reach, t + reach)
    after = np.where(t + reach <= horizon, t + reach, before)
    rises = function(t) - function(np.clip([before, after], 0.0, horizon))
    stands_out = np.sign(rises[0]) == np.sign(rises[1])
    return np.where(stands_out, np.abs(rises).min(axis=0), 0.0)
