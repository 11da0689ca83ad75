"""Grids that are fine near T, for quantities of X(T) under an equation that forgets its past.

The errors of early steps then fade by T, and only late steps need be short. In the new time s with

    t = T (1 - (1 - s / T)^p),    dt / ds = p (1 - s / T)^(p - 1),

the drift and the Lévy measure are multiplied by dt / ds, and the diffusion by its root. X(T) keeps
its law, and a uniform grid in s is graded in t. No step is over p times as long as before.
"""

from dataclasses import replace

from levysim.expressions.tree import ONE, Expression, apply, product_of
from levysim.functionals.linearity import slopes_if_linear
from levysim.functionals.quantity import functionals_of
from levysim.measures.algebra import labelled
from levysim.plan.settings import Settings
from levysim.sde.square_roots import square_roots

_POWER = 4.0  # p. The tail of a steep equation took half as long again with 3.
_FORGETTING = 16  # relaxation times in T, below which most steps count however they are graded


def graded_study(study: Settings) -> Settings | None:
    """Return the study in the new time, or None if it reads the time or is unlikely to gain.

    Linear equations and square-root diffusions have their own aids, which need constant
    coefficients.
    """
    sde = study.sde
    has_own_cutoffs = any(method.custom or method.is_weighted for method in study.methods)
    reads_the_time = (
        functionals_of(study.quantities)
        or sde.conditions
        or sde.events
        or sde.intensities
        or sde.has_intensity_in_time
        or any("t" in coefficient.variables for coefficient in sde.probe.coefficients)
    )
    forgets = sde.has_steep_drift or sde.memory_rate * sde.horizon > _FORGETTING
    if study.difference or study.transformation or has_own_cutoffs or reads_the_time:
        return None
    if not forgets or slopes_if_linear(sde) is not None or square_roots(sde):
        return None

    time_left = apply("subtract", ONE, apply("divide", Expression("t"), Expression(sde.horizon)))

    def pace(power: float) -> Expression:
        """Return (dt / ds)^power."""
        falling = apply("power", time_left, Expression((_POWER - 1) * power))
        return product_of(Expression(_POWER**power), falling)

    states = (replace(state, drift=product_of(pace(1), state.drift)) for state in sde.states)
    motions = (
        replace(motion, coefficients=tuple(product_of(pace(0.5), b) for b in motion.coefficients))
        for motion in sde.brownian_terms
    )
    terms = (
        replace(term, measure=labelled(term.measure, driver, pace(1)))
        for driver, term in enumerate(sde.jump_terms)
    )
    graded = replace(
        sde, states=tuple(states), brownian_terms=tuple(motions), jump_terms=tuple(terms)
    )
    return replace(study, sde=graded, transformation=(("grading", _POWER),))
