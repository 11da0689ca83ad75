"""Stretches of time in a coefficient that are too short for a grid to see."""

from collections.abc import Iterator, Sequence
from itertools import cycle

import numpy as np

from levysim.arrays import Floats, Function
from levysim.model.expressions.features import features
from levysim.model.expressions.tree import Expression
from levysim.study.plan import Plan

_INSIDE_A_STEP = np.array([0, 0.382, 0.707])
_ALIASED = 0.3  # the change inside a typical step, as a share of the size
_NOTICEABLE = 1e-3  # share of the coefficient's size


def _excursions(function: Function, t: Floats, reach: float, horizon: float) -> Floats:
    """How far the function at t stands out from its values `reach` before and after."""
    before = np.where(t >= reach, t - reach, t + reach)
    after = np.where(t + reach <= horizon, t + reach, before)
    rises = function(t) - function(np.clip([before, after], 0.0, horizon))
    return np.where(np.sign(rises[0]) == np.sign(rises[1]), np.abs(rises).min(axis=0), 0.0)


def missed_place(expression: Expression, horizon: float, k: int) -> float | None:
    """A time at which a grid of 2^k steps misses a window, a pulse or a wave."""
    place = _window(expression, horizon, horizon / 2**k)
    if place is not None:
        return place
    nodes = np.unique(np.floor(np.linspace(1, 2**k - 2, 257)))[:, None]
    values = np.nan_to_num(expression.on_grid(t=horizon / 2**k * (nodes + _INSIDE_A_STEP)))
    swings = np.ptp(values, axis=1)
    is_aliased = np.median(swings) > _ALIASED * np.abs(values).mean()
    return float(horizon / 2**k * nodes[swings.argmax(), 0]) if is_aliased else None


def _window(expression: Expression, horizon: float, step: float) -> float | None:
    """A time inside a window or pulse that is no longer than about four steps."""
    function, found = expression.of("t"), features(expression, 0.0, horizon)
    if len(found.unresolved):
        return float(found.unresolved[0])
    if not len(found.points):
        return None
    edges = np.concatenate([[0.0], found.points, [horizon]])
    t = np.append(found.points, (edges[1:] + edges[:-1]) / 2)
    for end in (0.0, horizon):  # a pole there, as a Brownian bridge has, is no pulse
        t = t if np.isfinite(function(np.array(end))) else t[np.abs(t - end) > 9 * step]
    # A kink or a smooth peak stands out less over a shorter reach. A narrow window does not.
    near, far = (_excursions(function, t, reach * step, horizon) for reach in (2.1, 8.4))
    size = np.fmax.reduce(np.abs(function(t)), initial=0.0)
    near = np.where((near > 0.8 * far) & (near > _NOTICEABLE * size), near, 0.0)
    return float(t[near.argmax()]) if near.any() else None


def _read_once_a_step(plan: Plan, reached: Sequence[float]) -> Iterator[tuple[str, Expression]]:
    sde = plan.study.sde
    read = {"drift": sde.drift, "diffusion": sde.diffusion}
    if any(own.scheme.integrates_jumps for own in plan.methods):
        read["jump"] = sde.without_time_factor
    for key, coefficient in read.items():
        if "t" in coefficient.variables:
            for x, z in zip(
                [*sde.probe_states[:3], *reached], cycle((0.3, -0.3, 0.02)), strict=False
            ):
                yield key, coefficient.substituted(x=x, z=z)


def warnings(plan: Plan, reached: Sequence[float] = ()) -> list[str]:
    study, notes = plan.study, {}
    horizon = study.sde.horizon
    with np.errstate(all="ignore"):
        for key, expression in _read_once_a_step(plan, reached):
            # A grid of a few steps resolves nothing, and would find a window in any bend.
            places = {k: missed_place(expression, horizon, max(k, 6)) for k in study.ks}
            if missed := {k: place for k, place in places.items() if place is not None}:
                notes[key] = (
                    f"sde.{key} has a narrow window, pulse or wave near t = "
                    f"{study.sde.t0 + missed[max(missed)]:.6g}. Grids up to k = {max(missed)} "
                    "step over it, or see it at too few nodes. Use finer grids."
                )
    return list(notes.values())
