"""Stretches of time in a coefficient that are too short for a grid to see.

A step reads a coefficient once. A pulse between two nodes, or a wave faster than the steps, is
missed by the benchmark and the coarse grids alike, so no measured error shows it. It is found from
the formula: windows and pulses at its breakpoints, and waves by sampling inside steps.
"""

from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Function
from levysim.expressions.breakpoints import breakpoints
from levysim.expressions.curves import Curve
from levysim.expressions.tree import Expression, States
from levysim.functionals.functional import Functional
from levysim.messages import Code, Diagnostic
from levysim.plan.plan import Plan
from levysim.sde.equation import Sde
from levysim.sde.probe import SIZES

# Shares of a step: 0, the golden section and 1 / sqrt(2). No wave is in phase at all three.
_INSIDE_A_STEP = np.array([0, 0.382, 0.707])
_SAMPLED_STEPS = 257  # at most: enough for a median, and cheap on any grid
# These two shares of the coefficient's size trade false warnings against missed ones.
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
_REFINEMENT = 4  # an estimate's finest grid, which must meet that, has steps so many times shorter

_MOST_CROSSINGS = 500_000  # enough for a daily pulse over decades
_LEAST_K = 6  # a grid of a few steps resolves nothing, and would find a window in any bend


class Read(NamedTuple):
    """An expression that depends on t, and that a grid reads only at its nodes."""

    name: str  # its key in the config, or "" for a path functional
    expression: Expression


def read_once_a_step(
    sde: Sde, functionals: Sequence[Functional] = (), *, with_jumps: bool = True
) -> Iterator[Read]:
    """Yield all that a step reads. A jump's factor g(t) is integrated exactly, and is left out."""
    found = [Read(part.name, part.expression) for part in sde.continuous_coefficients]
    if with_jumps:
        for jump in sde.jump_coefficients:
            found.append(Read(".".join(sde.key_of(jump)), jump.without_time_factor))
    for driver, intensity in sde.intensities.items():
        key = (*sde.jump_terms[driver].key, "intensity")
        found.append(Read(".".join(key), intensity.expression))
    if sde.stop is not None:
        found.append(Read("sde.stop", sde.stop))
    found += [Read("sde.events", condition) for condition in sde.triggers]
    found += [Read("", each.without_functionals) for each in functionals if not each.dates]
    return (read for read in found if "t" in read.expression.variables)


def missed_windows(plan: Plan, reached: Sequence[States] = ()) -> list[Diagnostic]:
    """Return at most one for each coefficient, which is probed near x0 and at `reached`."""
    sde, ks = plan.study.sde, sorted(plan.study.ks, reverse=True)
    by_key = {}
    with np.errstate(all="ignore"):
        for key, expression in _slices_in_time(plan, reached):
            for k in ks:
                t = missed_time(expression, sde.horizon, max(k, _LEAST_K))
                if t is not None:
                    by_key[key] = Diagnostic.of(Code.MISSED_WINDOW, key=key, t=sde.t0 + t, k=k)
                    break
    return list(by_key.values())


def _slices_in_time(plan: Plan, reached: Sequence[States]) -> Iterator[tuple[str, Expression]]:
    """Yield each coefficient that a step reads, by its key, as a function of t at a few x and z."""
    sde = plan.study.sde
    reads_jumps = any(method.scheme.active_terms for method in plan.methods)
    points = [*sde.probe.nearest(), *reached]
    for name, expression in read_once_a_step(sde, with_jumps=reads_jumps):
        for point, size in zip(points, cycle(SIZES), strict=False):
            yield name, sde.probe.in_time(expression, point, size)


def missed_time(expression: Expression, horizon: float, k: int) -> float | None:
    """Return a time at which a grid of 2^k steps misses a window, a pulse or a wave."""
    t = _window(expression, horizon, horizon / 2**k)
    return _wave(expression, horizon, k) if t is None else t


def _wave(expression: Expression, horizon: float, k: int) -> float | None:
    """Return the time of the largest swing, if the expression swings widely inside most steps."""
    step = horizon / 2**k
    inner_nodes = np.linspace(1, 2**k - 2, _SAMPLED_STEPS)  # either end may be a pole
    nodes = np.unique(np.floor(inner_nodes))
    values = np.nan_to_num(expression.on_grid(t=step * (nodes[:, None] + _INSIDE_A_STEP)))
    swings = np.ptp(values, axis=1)
    is_aliased = np.median(swings) > _ALIASED * np.abs(values).mean()
    return float(step * nodes[swings.argmax()]) if is_aliased else None


def _window(expression: Expression, horizon: float, step: float) -> float | None:
    """Return a time inside a window or pulse that is no longer than about four steps."""
    function = expression.of("t")
    found = breakpoints(expression, 0.0, horizon)
    if len(found.unresolved):
        found = breakpoints(expression, 0.0, horizon, _MOST_CROSSINGS)
    if len(found.unresolved):
        return float(found.unresolved[0])
    if not len(found.points) or _follows_a_series(expression, horizon, step):
        return None

    # A pulse is at a breakpoint, and a window lies between two.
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
    points = max((len(breakpoints(table, 0.0, horizon).breaks) for table in tables), default=0)
    if not _MANY_POINTS <= points <= horizon / step:
        return False
    return _missed_share(expression, horizon, step / _REFINEMENT) <= _NEGLIGIBLE_AREA


def _missed_share(expression: Expression, horizon: float, step: float) -> float:
    """Return the trapezoidal rule's largest relative error from the steps with a breakpoint."""
    function = expression.of("t")
    points = breakpoints(expression, 0.0, horizon).points
    numbers = np.unique(np.floor(points / step))
    starts, ends = step * numbers, step * (numbers + 1)
    edges = np.unique(np.concatenate([[0.0, horizon], points, starts, ends]))
    areas = np.diff(edges) * function((edges[1:] + edges[:-1]) / 2)
    up_to = np.append(0.0, np.cumsum(areas))
    true = up_to[np.searchsorted(edges, ends)] - up_to[np.searchsorted(edges, starts)]
    seen = step * (function(starts) + function(ends)) / 2
    return float(np.abs(np.cumsum(true - seen)).max() / np.abs(areas).sum())


def _excursions(function: Function, t: Floats, reach: float, horizon: float) -> Floats:
    """Return how far the function at t stands out from its values `reach` before and after.

    It is 0 on a slope. Near an end of [0, T], the one side that exists serves for both.
    """
    before = np.where(t >= reach, t - reach, t + reach)
    after = np.where(t + reach <= horizon, t + reach, before)
    rises = function(t) - function(np.clip([before, after], 0.0, horizon))
    stands_out = np.sign(rises[0]) == np.sign(rises[1])
    return np.where(stands_out, np.abs(rises).min(axis=0), 0.0)
