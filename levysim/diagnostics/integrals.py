"""Integrals over the jump sizes that miss their accuracy, and spoil a compensator or a variance.

A coefficient c(t, x, z) that does not factor is integrated by a quadrature in z, which was fitted
near x0.
"""

from collections.abc import Iterator

import numpy as np

from levysim.arrays import Floats
from levysim.diagnostics.variational import VariationalEquation
from levysim.messages import Code, Diagnostic
from levysim.numerics.table import NotFiniteError
from levysim.plan.method import MethodPlan
from levysim.plan.plan import Plan
from levysim.scheme.integrals.quadrature import TOLERANCE
from levysim.scheme.specification import Coupling, Rule

# A quadrature's error is itself an estimate, so a near miss is not worth a warning. More is allowed
# at the extremes, which few paths reach.
_ALLOWED_NEAR_X0 = 10 * TOLERANCE
_ALLOWED_AT_EXTREMES = 100 * TOLERANCE
# Below this, a covariance of two states' small jumps is off by more than 1% of their variances.
_LEAST_CORRELATION = 0.99


def named_rules(plan: MethodPlan) -> Iterator[tuple[str, Rule]]:
    """Yield each quadrature with its coefficient's key. The plain form's only one is called c."""
    sde = plan.study.sde
    jumps = {(jump.state, jump.driver): jump for jump in sde.jump_coefficients}
    is_just_c = sde.is_plain and len(jumps) == 1
    for term in plan.scheme.small_jump_terms:
        if term.rule is not None:
            key = ".".join(sde.key_of(jumps[term.state, term.driver]))
            yield "c" if is_just_c else key, plan.scheme.rules[term.rule]


def inaccurate_integrals(plan: Plan) -> Iterator[Diagnostic]:
    """Yield the worst integrand that is too rough to resolve, and each inaccurate quadrature."""
    for worst in plan.unresolved[:1]:
        key = ".".join(worst.key)
        yield Diagnostic.of(
            Code.UNRESOLVED_INTEGRAL, key=key, reason=worst.cause, share=worst.share
        )
    for method_plan in plan.methods:
        for key, (quadrature, _) in named_rules(method_plan):
            error = quadrature.error(quadrature.jump.probe_states)
            if error > _ALLOWED_NEAR_X0:
                yield Diagnostic.of(
                    Code.ROUGH_QUADRATURE,
                    key=key,
                    method=method_plan.method.name,
                    error=error,
                    tolerance=TOLERANCE,
                )


def wrong_covariances(plan: MethodPlan) -> Iterator[Diagnostic]:
    """Yield each coefficient whose small jumps are not in fact proportional to its driver's.

    A coefficient under a quadrature shares its driver's normal, whatever its form in z is. An
    estimate needs no such warning, since its cutoff falls until its levels show no bias.
    """
    scheme = plan.scheme
    with_rules = [term for term in scheme.small_jump_terms if term.rule is not None]
    for term, (key, rule) in zip(with_rules, named_rules(plan), strict=True):
        sharing = [other for other in scheme.small_jump_terms if other.driver == term.driver]
        if len(sharing) == 1 or scheme.benchmark.coupling is Coupling.OMIT:
            continue
        weights = scheme.grids[0].weights[scheme.rules.index(rule)]
        correlation = rule.quadrature.least_correlation(weights)
        if correlation < _LEAST_CORRELATION:
            yield Diagnostic.of(
                Code.WRONG_COVARIANCES, key=key, method=plan.method.name, correlation=correlation
            )


def quadratures_at_extremes(
    variational: VariationalEquation, observed_ends: Floats
) -> Iterator[Diagnostic]:
    """Yield each quadrature that is inaccurate at the least or the largest end of the paths.

    The observed state has `observed_ends`, of all paths. For the others the pilot's paths serve.
    """
    plan, sde = variational.plan, variational.plan.study.sde
    for key, (quadrature, state) in named_rules(plan):
        is_observed = sde.variables[state] == sde.observed.head
        ends = observed_ends if is_observed else variational.benchmark.recorded.states[state, -1]
        finite = ends[np.isfinite(ends)]
        if not len(finite):
            continue
        lowest, highest = finite.min(), finite.max()
        try:
            with np.errstate(all="ignore"):
                error = quadrature.error(np.array([lowest, highest]))
        except NotFiniteError:
            error = np.inf
        if not error <= _ALLOWED_AT_EXTREMES:
            yield Diagnostic.of(
                Code.QUADRATURE_AT_EXTREMES,
                state=sde.states[state].name,
                method=plan.method.name,
                lowest=lowest,
                highest=highest,
                key=key,
                error=f"{error:.0e}",  # JSON has no infinity
            )
