"""What is amiss in a study's settings: moments that do not exist, and methods that mislead."""

import math
from collections.abc import Sequence
from functools import cache, partial

from levysim.analysis import error_moments, theorem
from levysim.analysis.warnings.wording import listing
from levysim.engines.drifts import StepKind
from levysim.model import gaussian_terms
from levysim.model.influence import observed_part
from levysim.model.integrability import jumps_have_moment
from levysim.noise.coupling import Coupling
from levysim.study import cutoffs
from levysim.study.method_plan import MethodPlan
from levysim.study.plan import Plan
from levysim.study.settings import THEORY

_BROWNIAN_RATE = 0.5  # the most that an Euler scheme reaches in general with a Brownian term
_MISMATCH = 0.01  # a share. A match that exists is found far more closely than this.
# A factor, by which T changes the jumps per step of `h: theory`. A judgement: a smaller one would
# warn of horizons that cost little.
_UNBALANCED = 4


def of_missing_moments(plan: Plan, orders: Sequence[float]) -> list[str]:
    """Those without a standard error are the errors that theory gives the caveat `heavy-tail`."""
    sde = observed_part(plan.study.sde)
    absent = [p for p in orders if not jumps_have_moment(sde, p)]
    warnings = []
    if absent:
        warnings.append(
            f"The moment of order p = {listing(absent)} of the jumps does not exist. Errors for "
            "that p may be infinite in truth, and then their estimates do not settle."
        )
    orders_by_methods: dict[tuple[str, ...], list[float]] = {}
    for p in orders:
        if p not in absent and (names := _methods_without_moment(plan, 2 * p)):
            orders_by_methods.setdefault(names, []).append(p)
    for names, without_se in orders_by_methods.items():
        whose = f" of {' and '.join(names)}" if len(names) < len(plan.methods) else ""
        warnings.append(
            f"For p = {listing(without_se)} the jumps have no moment of order 2p, so the standard "
            f"errors{whose} may be too small."
        )
    return warnings


def _methods_without_moment(plan: Plan, order: float) -> tuple[str, ...]:
    return tuple(
        method_plan.method.name
        for method_plan in plan.methods
        if error_moments.lost_to_large_jumps(method_plan, order)
        or error_moments.lost_to_early_jumps(method_plan, order).any()
    )


def of_method(plan: MethodPlan, orders: Sequence[float]) -> list[str]:
    name, scheme = plan.method.name, plan.scheme
    warnings = []
    if any(scheme.sde.measures) and not scheme.jumps.candidates:
        warnings.append(f"{name} has no large jumps: its cutoff is above all of the measure.")
    rates = (theorem.bound(plan, p).rate for p in orders)
    if scheme.sde.has_diffusion and any(rate > _BROWNIAN_RATE for rate in rates):
        warnings.append(
            f"For {name}, the theorem's rate at p < 2 is above 1/2. With a Brownian term, an "
            "Euler scheme does not reach that in general."
        )
    if scheme.coupling is Coupling.INDEPENDENT:
        why = "" if plan.method.coupling else " (the default, since c does not factor)"
        if scheme.sde.thins_small_jumps and plan.method.coupling != "independent":
            why = " (transport cannot follow an intensity)"
        warnings.append(
            f"{name} uses the independent coupling{why}. Its law is Scheme 2's, but its strong "
            "rate is no better than with the small jumps omitted."
        )
    if plan.method.dynamic_eps and plan.method.cutoff == THEORY:
        warnings += _of_long_horizon(plan, plan.method.dynamic_eps)
    if plan.method.step is StepKind.MILSTEIN:
        warnings += _of_milstein(plan)
    return warnings + _of_mismatch(plan)


def _of_milstein(plan: MethodPlan) -> list[str]:
    """Where it cannot show its strong order of 1."""
    name, sde = plan.method.name, observed_part(plan.study.sde)
    noises = gaussian_terms.noises(sde, plan.cut_drivers)
    warnings = []
    if noises and plan.scheme.measures_sup:
        warnings.append(
            f"The sup takes the paths of {name} as constant between nodes, so it falls at a rate "
            "of 1/2 under any step. To see what Milstein's gains, write error: terminal."
        )
    if not gaussian_terms.commute(sde, noises):
        warnings.append(
            f"The Gaussian noises of this equation do not commute, and {name} leaves out their "
            "Lévy areas. So its strong rate is at most 1/2, as under an Euler step."
        )
    return warnings


def _of_mismatch(plan: MethodPlan) -> list[str]:
    """For a method that is to match another's jumps or variance, and cannot."""
    study, method = plan.study, plan.method
    if not method.matches:
        return []
    matched = cache(partial(cutoffs.matched_by, study, method))  # grids often share a cutting
    targets = cutoffs.cuttings(study, study.reference, list(plan.cuttings))
    for k, target in targets.items():
        reached, wanted = matched(plan.cuttings[k]), matched(target)
        if not math.isclose(reached, wanted, rel_tol=_MISMATCH):
            return [
                f"{method.name} cannot have {method.cutoff}: at k = {k} it gets {reached:.4g}, "
                f"and {study.reference.name} has {wanted:.4g}. A fixed cutoff takes all of a "
                "point mass or none. Let the dynamic cutting match the fixed one."
            ]
    return []


def _of_long_horizon(plan: MethodPlan, eps: float) -> list[str]:
    horizon = plan.study.sde.horizon
    k = min(plan.cuttings)
    jumps = plan.expected_jumps(plan.cuttings[k])
    imbalance = horizon ** (1 - eps)  # the jumps up to T, over those up to 1
    if 1 / _UNBALANCED < imbalance < _UNBALANCED or not jumps:
        return []
    return [
        f"h: theory is the paper's formula, which keeps jumps and steps near each other only for T "
        f"near 1. Over a time of {horizon:g}, {plan.method.name} has {jumps:,.0f} large jumps for "
        f"{2**k:,} steps. To balance them, write h: balanced."
    ]
