"""The Euler step: the update of X in Algorithm 3, and the formulas of Schemes 1 and 2.

From the node t_{i-1} to the node t_i = t_{i-1} + Δ_i, with x = X(t_{i-1}),

    X(t_i) = x + σ_i(x) ζ_i - compensator    small jumps (Scheme 1 has no σ_i ζ_i)
               + a(t_{i-1}, x) Δ_i           drift
               + b(t_{i-1}, x) √Δ_i ξ_i      diffusion
               + c(t_i, x, Z_i)              large jump, if there is one at t_i.

The jump has its own time and size, where Algorithm 3 indexes both by t_{i-1}.

A system has such terms for each state, driver and Brownian motion. `stages.take_step` calls
`euler_step` for the first three lines and then `large_jump`, since a reflection acts between them.
"""

from levysim.arrays import Lanes, multiply_add
from levysim.expressions.tree import ZERO, States
from levysim.scheme.couplings.increments import GaussianNoises, GaussianTerm
from levysim.scheme.small_jumps import add_small_jumps
from levysim.scheme.specification import Step
from levysim.scheme.tamed_implicit import applied_drift
from levysim.sde.jump_coefficient import JumpCoefficient


def euler_step(step: Step, x: States, noises: GaussianNoises) -> States:
    """Return the states just before t_i. The coefficients see `x`, which is within the bounds."""
    sde = step.scheme.sde
    t = step.start.time
    values = list(step.states.values())

    for term in step.scheme.active_terms:
        values[term.state] = add_small_jumps(values[term.state], step, term, x, noises)

    for i, state in enumerate(sde.states):
        if state.drift != ZERO:
            length = step.length
            a = applied_drift(step.kind, state.drift, sde.variables[i], t, x, length)
            values[i] = multiply_add(a, length, values[i])

    for noise, motion in zip(step.scheme.brownian_noises, sde.brownian_terms, strict=True):
        for i, diffusion in enumerate(motion.coefficients):
            if diffusion != ZERO:
                b = diffusion(t=t, **x)
                values[i] = multiply_add(b, noises.increments[noise], values[i])
                noises.terms.append(GaussianTerm(i, noise, b, t))

    return dict(zip(sde.variables, values, strict=True))


def large_jump(step: Step, c: JumpCoefficient, x: States, z: Lanes) -> Lanes:
    """Return c(t_i, x, z), which a large jump of size z adds to one state."""
    return c.expression(t=step.end.time, z=z, **x)
