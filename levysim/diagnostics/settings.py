"""What a study's settings cannot give: moments that do not exist, and methods that mislead."""

import math
from collections.abc import Iterator, Sequence
from functools import cache, partial

from levysim.diagnostics import moments, theorem
from levysim.diagnostics.moments import why_moment_is_infinite, why_no_standard_error
from levysim.messages import Code, Diagnostic
from levysim.plan import cutoffs
from levysim.plan.method import MethodPlan
from levysim.plan.plan import Plan
from levysim.plan.settings import THEORY
from levysim.scheme.specification import Coupling
from levysim.scheme.tamed_implicit import StepKind
from levysim.sde import gaussian_terms
from levysim.sde.dependence import observed_part

_BROWNIAN_RATE = 0.5  # the most that an Euler scheme reaches in general with a Brownian term
_MISMATCH = 0.01  # relative. A match that exists is found far more closely than this.
# The factor by which T may change the jumps per step of `h: theory`. A smaller one would warn of
# horizons that cost little.
_UNBALANCED = 4


def missing_moments(plan: Plan, orders: Sequence[float]) -> Iterator[Diagnostic]:
    """Yield the orders p for which an error may have no moment of order p, or none of order 2p.

    The latter are the errors to which `run` gives the caveat `heavy-tail` whatever its paths show.
    """
    sde = plan.study.sde
    observed = moments.largest_observed(sde)
    for p in orders:
        if lacks := why_moment_is_infinite(sde, observed, p):
            yield Diagnostic.of(Code.NO_MOMENT_OF_ORDER_P, reason=lacks[0].cause.value).at(p=p)
        elif lacks := why_no_standard_error(sde, observed, p):
            diagnostic = Diagnostic.of(Code.NO_MOMENT_OF_ORDER_2P, reason=lacks[0].cause.value)
            for method_plan in plan.methods:
                if any(map(any, moments.grids_without_moment(method_plan, 2 * p).values())):
                    yield diagnostic.at(method=method_plan.method.name, p=p)


def of_method(plan: MethodPlan, orders: Sequence[float]) -> Iterator[Diagnostic]:
    """Yield the reasons why a method may not do what its settings suggest."""
    method, scheme = plan.method, plan.scheme
    if any(scheme.sde.measures) and not scheme.jumps.candidates:
        yield Diagnostic.of(Code.NO_LARGE_JUMPS, method=method.name)
    rates = (theorem.bound(plan, p).rate for p in orders)
    if scheme.sde.has_diffusion and any(rate > _BROWNIAN_RATE for rate in rates):
        yield Diagnostic(Code.RATE_ABOVE_ONE_HALF).at(method=method.name)
    if scheme.coupling is Coupling.INDEPENDENT:
        yield Diagnostic.of(_why_independent(plan), method=method.name)
    if isinstance(method.dynamic_eps, float) and method.cutoff == THEORY:
        yield from _unbalanced_horizon(plan, method.dynamic_eps)
    if method.step is StepKind.MILSTEIN:
        yield from _limits_of_milstein(plan)
    if method.matches:
        yield from _mismatch(plan)


def _why_independent(plan: MethodPlan) -> Code:
    if plan.scheme.sde.thins_small_jumps and plan.method.coupling != "independent":
        return Code.INDEPENDENT_BY_INTENSITY
    return Code.INDEPENDENT_COUPLING if plan.method.coupling else Code.INDEPENDENT_BY_DEFAULT


def _unbalanced_horizon(plan: MethodPlan, eps: float) -> Iterator[Diagnostic]:
    horizon = plan.study.sde.horizon
    k = min(plan.cuttings)
    jumps = plan.expected_jumps(plan.cuttings[k])
    imbalance = horizon ** (1 - eps)  # the jumps up to T, over those up to 1
    if jumps and not 1 / _UNBALANCED < imbalance < _UNBALANCED:
        name = plan.method.name
        yield Diagnostic.of(
            Code.UNBALANCED_HORIZON, horizon=horizon, method=name, jumps=jumps, steps=2**k
        )


def _limits_of_milstein(plan: MethodPlan) -> Iterator[Diagnostic]:
    """Yield the reasons why Milstein's step cannot show its strong order of 1."""
    name, sde = plan.method.name, observed_part(plan.study.sde)
    noises = gaussian_terms.noises(sde, plan.cut_drivers)
    if noises and plan.scheme.measures_sup:
        yield Diagnostic(Code.MILSTEIN_UNDER_SUP).at(method=name)
    if not gaussian_terms.commute(sde, noises):
        yield Diagnostic.of(Code.MILSTEIN_WITHOUT_AREAS, method=name)


def _mismatch(plan: MethodPlan) -> Iterator[Diagnostic]:
    """Yield the first grid on which a method fails to match another's jumps or variance."""
    study, method = plan.study, plan.method
    matched = cache(partial(cutoffs.matched_by, study, method))  # grids often share a cutting
    targets = cutoffs.cuttings(study, study.reference, list(plan.cuttings))
    for k, target in targets.items():
        reached, wanted = matched(plan.cuttings[k]), matched(target)
        if not math.isclose(reached, wanted, rel_tol=_MISMATCH):
            yield Diagnostic.of(
                Code.NO_MATCH,
                method=method.name,
                match=method.cutoff,
                k=k,
                reached=reached,
                reference=study.reference.name,
                wanted=wanted,
            )
            return
