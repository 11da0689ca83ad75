"""Stretches of time in a coefficient that are too short for a grid to see."""

from collections.abc import Iterator

import numpy as np

from levysim.arrays import Floats, Function
from levysim.model.expression import Expression
from levysim.model.features import features
from levysim.study.plan import Plan

_NOTICEABLE = 1e-3  # share of the coefficient's size


def _excursions(function: Function, t: Floats, reach: float, horizon: float) -> Floats:
    """How far the function at t stands out from its values `reach` before and after."""
    before = np.where(t >= reach, t - reach, t + reach)
    after = np.where(t + reach <= horizon, t + reach, before)
    rises = function(t) - function(np.clip([before, after], 0.0, horizon))
    return np.where(np.sign(rises[0]) == np.sign(rises[1]), np.abs(rises).min(axis=0), 0.0)


def _window(expression: Expression, horizon: float, step: float) -> float | None:
    """A time inside a window or pulse that is no longer than about a step."""
    function, found = expression.of("t"), features(expression, 0.0, horizon)
    if len(found.unresolved):
        return float(found.unresolved[0])
    if not len(found.points):
        return None
    edges = np.concatenate([[0.0], found.points, [horizon]])
    t = np.append(found.points, (edges[1:] + edges[:-1]) / 2)
    # A kink or a smooth peak stands out less over a shorter reach. A narrow window does not.
    near, far = (_excursions(function, t, reach * step, horizon) for reach in (0.7, 2.8))
    size = np.fmax.reduce(np.abs(function(t)))
    near = np.where((near > 0.8 * far) & (near > _NOTICEABLE * size), near, 0.0)
    return float(t[near.argmax()]) if near.any() else None


def _read_once_a_step(plan: Plan) -> Iterator[tuple[str, Expression]]:
    sde = plan.study.sde
    read = {"drift": sde.drift, "diffusion": sde.diffusion}
    if any(own.quadrature for own in plan.methods):
        read["jump"] = sde.without_time_factor
    for key, coefficient in read.items():
        if "t" in coefficient.variables:
            for x, z in zip(sde.probe_states[:3], (0.3, -0.3, 0.02), strict=True):
                yield key, coefficient.substituted(x=x, z=z)


def warnings(plan: Plan) -> list[str]:
    study, notes = plan.study, {}
    horizon = study.sde.horizon
    with np.errstate(all="ignore"):
        for key, expression in _read_once_a_step(plan):
            # A grid of a few steps resolves nothing, and would find a window in any bend.
            places = {k: _window(expression, horizon, horizon / 2 ** max(k, 4)) for k in study.ks}
            if missed := {k: place for k, place in places.items() if place is not None}:
                notes[key] = (
                    f"sde.{key} has a narrow window or pulse near t = "
                    f"{study.sde.t0 + missed[max(missed)]:.6g}. Grids up to k = {max(missed)} "
                    "step over it, so it counts for nothing or for a whole step. Use finer grids."
                )
    return list(notes.values())
