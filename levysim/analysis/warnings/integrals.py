"""Integrals over the jumps that miss their accuracy, and so spoil a compensator or a variance."""

from collections.abc import Iterator, Sequence

import numpy as np

from levysim.analysis.warnings.wording import process_name
from levysim.arrays import Floats
from levysim.engines.parts import Rule
from levysim.model.integrals.driver import ShapeProcess
from levysim.model.integrals.quadrature import TOLERANCE
from levysim.model.integrals.table import NotFiniteError
from levysim.noise.coupling import Coupling
from levysim.study.method_plan import MethodPlan
from levysim.study.plan import Plan

# A quadrature's error is itself an estimate, so a near miss is not worth a warning. More is allowed
# at the extremes, which few paths reach.
_ALLOWED_NEAR_X0 = 10 * TOLERANCE
_ALLOWED_AT_EXTREMES = 100 * TOLERANCE
# Of min(r, 1)² times the mass beyond r. Below it, the jumps there are too rare or small to matter.
_NEGLIGIBLE_WEIGHT = 1e-6
# Below this, a covariance of two states' small jumps is off by more than 1% of their variances.
_LEAST_CORRELATION = 0.99


def of_integrals(plan: Plan) -> list[str]:
    """What is known before any path is drawn."""
    warnings = _of_unresolved_places(plan)
    for method_plan in plan.methods:
        warnings += _of_quadrature_near_x0(method_plan)
    return warnings


def _of_unresolved_places(plan: Plan) -> list[str]:
    sde = plan.study.sde
    any_jump = "sde.jump" if sde.is_plain else "A jump coefficient"
    worst_first = sorted(plan.misfits, key=lambda misfit: -misfit.error)
    places = [(any_jump, misfit.place) for misfit in worst_first]
    keys = {(jump.state, jump.driver): ".".join(sde.key_of(jump)) for jump in sde.jump_coefficients}
    for method_plan in plan.methods:
        for response, process in method_plan.driving.process_of.items():
            key = keys[response.state, response.driver]
            places += [(key, place) for place in _unresolved(process)]
    if not places:
        return []
    key, place = places[0]
    return [
        f"{key} or the density switches or oscillates too fast to be integrated, near a time or "
        f"size of {place:.3g}. The compensator and the small jumps' variance may be inaccurate."
    ]


def _unresolved(process: ShapeProcess) -> list[float]:
    """Its first such time, and its first such size on each side."""
    places = list(process.in_time.unresolved[:1])
    for sign, side in process.measure:
        radii = process.in_size[sign].unresolved
        weights = side.tail(radii) * np.minimum(radii, 1.0) ** 2
        places.extend(radii[weights > _NEGLIGIBLE_WEIGHT][:1])
    return places


def named_rules(plan: MethodPlan) -> Iterator[tuple[str, Rule]]:
    """Each quadrature, with its coefficient's key. The plain form's only one is called c."""
    sde = plan.study.sde
    jumps = {(jump.state, jump.driver): jump for jump in sde.jump_coefficients}
    is_just_c = sde.is_plain and len(jumps) == 1
    for response in plan.scheme.responses:
        if response.rule is not None:
            key = ".".join(sde.key_of(jumps[response.state, response.driver]))
            yield "c" if is_just_c else key, plan.scheme.rules[response.rule]


def _of_quadrature_near_x0(plan: MethodPlan) -> Iterator[str]:
    for name, (quadrature, _) in named_rules(plan):
        error = quadrature.error(quadrature.jump.probe_states)
        if error > _ALLOWED_NEAR_X0:
            yield (
                f"The quadrature of {name} for {plan.method.name} reaches only {error:.0e} near "
                f"x0, not {TOLERANCE:.0e}: c is not smooth in z, and the true error may be larger "
                "still."
            )


def of_covariances(plan: MethodPlan) -> Iterator[str]:
    """A coefficient under a quadrature shares its driver's normal, whatever its form in z is.

    An estimate needs no such warning, since its cutoff falls until its levels show no bias.
    """
    scheme = plan.scheme
    with_rules = [response for response in scheme.responses if response.rule is not None]
    for response, (name, rule) in zip(with_rules, named_rules(plan), strict=True):
        sharing = [other for other in scheme.responses if other.driver == response.driver]
        if len(sharing) == 1 or scheme.benchmark.coupling is Coupling.OMIT:
            continue
        weights = scheme.grids[0].weights[scheme.rules.index(rule)]
        correlation = rule.quadrature.least_correlation(weights)
        if correlation < _LEAST_CORRELATION:
            yield (
                f"{name} does not factor, so its small jumps are taken to move in step with the "
                f"driver's. For {plan.method.name} their correlation is as low as "
                f"{correlation:.2f}, so its covariances with the other states are off. Use a "
                "smaller cutoff."
            )


def of_quadrature_at_extremes(plan: MethodPlan, ends: Sequence[Floats]) -> Iterator[str]:
    """A quadrature was fitted near x0, and the paths' `ends`, by state, may lie far from there."""
    for name, (quadrature, state) in named_rules(plan):
        finite = ends[state][np.isfinite(ends[state])]
        if not len(finite):
            continue
        lowest, highest = finite.min(), finite.max()
        try:
            with np.errstate(all="ignore"):
                error = quadrature.error(np.array([lowest, highest]))
        except NotFiniteError:
            error = np.inf
        if not error <= _ALLOWED_AT_EXTREMES:
            yield (
                f"{process_name(plan.study.sde, state)}(T) of {plan.method.name} reaches from "
                f"{lowest:.3g} to {highest:.3g}. At those extremes the quadrature of {name} has a "
                f"relative error of {error:.0e}."
            )
