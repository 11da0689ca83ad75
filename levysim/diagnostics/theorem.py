"""Theorem 4.1 of the paper: the strong rate of dynamic cutting, and its assumptions.

The equation is dX = a(t, X) dt + b(t, X) dB + ∫ c(t, X-, z) Ñ(dt, dz), in one dimension. It is
solved on n steps, with the cutting's parameters ε and h = n^(-1/ε). The assumptions are:

1. The tails N±(r) of ν are right-continuous and comparable to ψ^{L,±}(1/r) for r ≤ 1. They grow
   at most like r^(-α±), and α = max(α-, α+).
2. a, b and c are Lipschitz in x, with the constant L_c(t, z) for c. a and b are γ-Hölder in t.
3. L = L_c(t, z) ∨ |c(t, 0, z)| is in L_p(ν), and M_p is in L_{1+ζ}([0, T]) for some ζ in (0, 1].
   Here M_p(t) = ∫ L^p dν, plus (∫ L² dν)^(p/2) if p ≥ 2.
4. X_0 lies in a compact set.
5. |c(t, x, z)| ≲ t^(-σ) (1 + |x|) |z| for |z| ≤ 1, with some σ < 1.

Then the L^p norm of sup_t |X_t - X_t^{k,τ}|, the error of Scheme k, is at most a multiple of

    n^-(γ ∧ 2ζ / (p (1 + ζ))) + n^-((p* - α) / (p* α)),           for Scheme 1, with p* = p ∧ 2;
    n^-(γ ∧ 2ζ / (p (1 + ζ))) + n^-((2 - α) / (2α) + 1/(2p) - ε*),  for Scheme 2, with any ε* > 0.

The first term comes from the time step, and the second from the small jumps, which Scheme 1 omits
and Scheme 2 replaces by a Gaussian term. Scheme 1 also needs p > 1 ∨ α, and σ + ε p / 2 < 1 if
p ≥ 2. The config gives γ, ζ and σ under `theory`.
"""

import math
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from levysim.expressions.tree import X
from levysim.plan.method import MethodPlan
from levysim.plan.settings import FOLLOWS_N
from levysim.scheme.specification import Coupling
from levysim.scheme.tamed_implicit import StepKind
from levysim.sde.jump_coefficient import has_tail_moment
from levysim.sde.regularity import Range, unmet_regularity


class Bound(NamedTuple):
    """The theorem's bound n^(-rate), or the reason why it gives none."""

    rate: float  # NaN where the theorem does not apply
    reason: str  # the first condition that fails, or ""


def bound(plan: MethodPlan, p: float, reached: Range | None = None) -> Bound:
    """Return the slower of the theorem's two rates for the L^p error, with ε* → 0.

    The coefficients are examined on the range that X has `reached`, or else around x0.
    """
    unmet = chain(_unmet_setting(plan), _unmet_assumptions(plan, p, reached))
    if reason := next(unmet, ""):
        return Bound(math.nan, reason)

    alpha = plan.study.sde.measures.index
    gamma = plan.study.theory.gamma
    zeta = plan.study.theory.zeta
    of_the_time_step = min(gamma, 2 * zeta / (p * (1 + zeta)))
    if plan.method.omits_small_jumps:  # Scheme 1
        p_star = min(p, 2)
        of_the_small_jumps = (p_star - alpha) / (p_star * alpha)
    else:  # Scheme 2
        of_the_small_jumps = (2 - alpha) / (2 * alpha) + 1 / (2 * p)
    return Bound(min(of_the_time_step, of_the_small_jumps), "")


def _unmet_setting(plan: MethodPlan) -> Iterator[str]:
    """Yield the ways in which the equation or the method is not the paper's."""
    sde, method = plan.study.sde, plan.method
    if max(len(sde.states), len(sde.brownian_terms), len(sde.jump_terms)) > 1:
        yield "it is for one state, with one driver and at most one Brownian motion"
    if sde.observed != X:
        yield "it is for the error of the state itself, without observe"
    if sde.has_boundaries or sde.intensities or sde.has_intensity_in_time or sde.events:
        yield "it is for an equation without stop, reflect, intensity or events"
    if not isinstance(method.dynamic_eps, float) or method.cutoff not in FOLLOWS_N:
        yield "it is for dynamic cutting with h: theory"
    if method.has_regular_nodes:
        yield "it is for a scheme with a node at each large jump"
    if method.step is not StepKind.EULER:
        yield "it is for the plain Euler step"


def _unmet_assumptions(plan: MethodPlan, p: float, reached: Range | None) -> Iterator[str]:
    """Yield the conditions that fail within the paper's setting, the cheapest to check first."""
    sde, theory = plan.study.sde, plan.study.theory
    (state,) = sde.states
    alpha = sde.measures.index
    eps = plan.method.dynamic_eps
    assert isinstance(eps, float)

    if state.random_start and any("normal" in draw for draw in state.random_start.draws):
        yield "Assumption 4 needs a bounded x0"
    if alpha == 0 or any(side.index == 0 for _, side in sde.measures):
        yield "Assumption 1 needs tails that grow like a power at 0, with alpha > 0"
    if plan.scheme.coupling is Coupling.INDEPENDENT:
        yield "its rate for Scheme 2 needs the transport coupling"

    # Where c is like z near 0, ∫ |c|^p dν converges there only for p > α, under either scheme.
    if p <= max(1, alpha):
        yield f"it needs p > max(1, alpha) = {max(1, alpha):g} (Assumption 3)"
    if not all(has_tail_moment(jump, p) for jump in sde.jump_coefficients):
        yield "Assumption 3 needs the jumps to have a moment of order p"
    if not all(sde.probe.vanishes_like_z(jump.expression) for jump in sde.jump_coefficients):
        yield "Assumption 5 needs c to vanish at least like z at z = 0"

    # If c grows like t^(-σ), then M_p(t) grows like t^(-σ p).
    sigma = sde.singularity
    if sigma > theory.sigma:
        yield f"c grows like t^(-{sigma:g}), so Assumption 5 needs that theory.sigma"
    if sigma * p * (1 + theory.zeta) >= 1:
        yield f"c grows like t^(-{sigma:g}), so Assumption 3 needs sigma p (1 + zeta) < 1"
    if plan.method.omits_small_jumps and p >= 2 and theory.sigma + eps * p / 2 >= 1:
        yield "Scheme 1 needs sigma + eps p / 2 < 1"

    # Assumption 2, and Assumption 5 after t = 0.
    (around_x0,) = sde.probe.points.values()
    reached = reached or (around_x0.min(), around_x0.max())
    if failure := unmet_regularity(sde, (reached,), theory.gamma):
        yield failure
