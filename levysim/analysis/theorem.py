"""The rates of Theorem 4.1, and the conditions under which it gives one.

The theorem bounds the L^p error of dynamic cutting by two terms, one for the time step and one for
the small jumps. The slower of them is its rate. Scheme 1 omits the small jumps, and Scheme 2 puts
a Gaussian term in their place.
"""

import math
from typing import NamedTuple

from levysim.engines.drifts import StepKind
from levysim.model.expressions.tree import X
from levysim.model.integrability import jumps_have_tail_moment
from levysim.model.regularity import Range, irregularity
from levysim.model.sde import Sde
from levysim.noise.coupling import Coupling
from levysim.study.method_plan import MethodPlan
from levysim.study.settings import FOLLOWS_N


class Bound(NamedTuple):
    rate: float  # NaN where the theorem does not apply
    reason: str  # the condition that fails, or ""


def bound(plan: MethodPlan, p: float, reached: Range | None = None) -> Bound:
    """Scheme 2's rate is the limit as the theorem's eps* goes to 0.

    Before a run, the values around x0 stand in for those that the one state has `reached`.
    """
    sde, gamma = plan.study.sde, plan.study.theory.gamma
    reason = _unmet_by_the_equation(sde) or _unmet_for_any_p(plan) or _unmet_for_this_p(plan, p)
    if not reason:
        (around_x0,) = sde.probe.points.values()
        reached = reached or (around_x0.min(), around_x0.max())
        reason = irregularity(sde, (reached,), gamma)
    if reason:
        return Bound(math.nan, reason)
    zeta, alpha = plan.study.theory.zeta, plan.study.sde.measures.index
    time_step = min(gamma, 2 * zeta / (p * (1 + zeta)))
    if plan.method.omits_small_jumps:
        small_jumps = (min(p, 2) - alpha) / (min(p, 2) * alpha)
    else:
        small_jumps = (2 - alpha) / (2 * alpha) + 1 / (2 * p)
    return Bound(min(time_step, small_jumps), "")


def _unmet_by_the_equation(sde: Sde) -> str:
    if max(len(sde.states), len(sde.brownian_terms), len(sde.jump_terms)) > 1:
        return "it is for one state, with one driver and at most one Brownian motion"
    if sde.observed != X:
        return "it is for the error of the state itself, without observe"
    if sde.has_boundaries or sde.intensities or sde.events:
        return "it is for an equation without stop, reflect, intensity or events"
    return ""


def _unmet_for_any_p(plan: MethodPlan) -> str:
    """The first condition that fails whatever p is, or ""."""
    study, method = plan.study, plan.method
    alpha = study.sde.measures.index
    if method.dynamic_eps is None or method.cutoff not in FOLLOWS_N:
        return "it is for dynamic cutting with h: theory"
    if method.step is not StepKind.EULER:
        return "it is for the plain Euler step"
    starts = [state.random_start for state in study.sde.states if state.random_start]
    if any("normal" in draw for start in starts for draw in start.draws):
        return "Assumption 4 needs a bounded x0"
    if alpha == 0 or any(side.index == 0 for _, side in study.sde.measures):
        return "Assumption 1 needs tails that grow like a power at 0, with alpha > 0"
    if plan.scheme.coupling is Coupling.INDEPENDENT:
        return "its rate for Scheme 2 needs the transport coupling"
    return ""


def _unmet_for_this_p(plan: MethodPlan, p: float) -> str:
    """The first condition on p and the jump coefficient c that fails, or ""."""
    study, method, theory = plan.study, plan.method, plan.study.theory
    alpha, singularity = study.sde.measures.index, study.sde.singularity
    assert method.dynamic_eps is not None
    if p <= max(1, alpha):
        return f"it needs p > max(1, alpha) = {max(1, alpha):g} (Assumption 3)"
    if not jumps_have_tail_moment(study.sde, p):
        return "Assumption 3 needs the jumps to have a moment of order p"
    jumps = study.sde.jump_coefficients
    if not all(study.sde.probe.vanishes_like_z(jump.expression) for jump in jumps):
        return "Assumption 5 needs c to vanish at least like z at z = 0"
    if singularity > theory.sigma:
        return f"c grows like t^(-{singularity:g}), so Assumption 5 needs that theory.sigma"
    if singularity * p * (1 + theory.zeta) >= 1:
        return f"c grows like t^(-{singularity:g}), so Assumption 3 needs sigma p (1 + zeta) < 1"
    if method.omits_small_jumps and p >= 2 and theory.sigma + method.dynamic_eps * p / 2 >= 1:
        return "Scheme 1 needs sigma + eps p / 2 < 1"
    return ""
