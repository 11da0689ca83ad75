"""Integrals over the jumps that miss their accuracy, and so spoil a compensator or a variance."""

import numpy as np

from levysim.arrays import Floats
from levysim.model.integrals.quadrature import TOLERANCE
from levysim.model.integrals.table import NotFiniteError
from levysim.study.method_plan import MethodPlan
from levysim.study.plan import Plan

# A quadrature's error is itself an estimate, so a near miss is not worth a warning. More is allowed
# at the extremes, which few paths reach.
_ALLOWED_NEAR_X0 = 10 * TOLERANCE
_ALLOWED_AT_EXTREMES = 100 * TOLERANCE
# Of min(r, 1)² times the mass beyond r. Below it, the jumps there are too rare or small to matter.
_NEGLIGIBLE_WEIGHT = 1e-6


def of_integrals(plan: Plan) -> list[str]:
    """What is known before any path is drawn."""
    warnings = _of_unresolved_places(plan)
    for method_plan in plan.methods:
        warnings += _of_quadrature_near_x0(method_plan)
    return warnings


def _of_unresolved_places(plan: Plan) -> list[str]:
    worst_first = sorted(plan.misfits, key=lambda misfit: -misfit.error)
    places = [misfit.place for misfit in worst_first]
    for method_plan in plan.methods:
        places.extend(method_plan.driver.in_time.unresolved[:1])
        for sign, side in plan.study.measure:
            radii = method_plan.driver.in_size[sign].unresolved
            weights = side.tail(radii) * np.minimum(radii, 1.0) ** 2
            places.extend(radii[weights > _NEGLIGIBLE_WEIGHT][:1])
    if not places:
        return []
    return [
        f"sde.jump or the density switches or oscillates too fast to be integrated, near a time or "
        f"size of {places[0]:.3g}. The compensator and the small jumps' variance may be inaccurate."
    ]


def _of_quadrature_near_x0(plan: MethodPlan) -> list[str]:
    error = plan.quadrature.error(plan.study.sde.probe_states) if plan.quadrature else 0.0
    if not error > _ALLOWED_NEAR_X0:
        return []
    return [
        f"The quadrature of c for {plan.method.name} reaches only {error:.0e} near x0, not "
        f"{TOLERANCE:.0e}: c is not smooth in z, and the true error may be larger still."
    ]


def of_quadrature_at_extremes(plan: MethodPlan, ends: Floats) -> list[str]:
    """The quadrature was fitted near x0, and the paths' `ends` may lie far from there."""
    finite = ends[np.isfinite(ends)]
    if not plan.scheme.quadrature or not len(finite):
        return []
    lowest, highest = finite.min(), finite.max()
    try:
        with np.errstate(all="ignore"):
            error = plan.scheme.quadrature.error(np.array([lowest, highest]))
    except NotFiniteError:
        error = np.inf
    if error <= _ALLOWED_AT_EXTREMES:
        return []
    return [
        f"X(T) of {plan.method.name} reaches from {lowest:.3g} to {highest:.3g}. At those "
        f"extremes the quadrature of c has a relative error of {error:.0e}."
    ]
