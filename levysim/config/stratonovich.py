"""The key `sde.interpretation`, which may read the Brownian terms as Stratonovich's integrals.

With independent motions B_j, the equation then equals Itô's with the further drift

    ½ Σ_j Σ_k b_kj ∂b_ij/∂x_k    for the state i.
"""

import math
from dataclasses import replace

import numpy as np

from levysim.config.sections import Section
from levysim.expressions.breakpoints import breakpoints
from levysim.expressions.derivatives import derivative
from levysim.expressions.tree import Expression, in_x, product_of, states_in, sum_of
from levysim.sde.equation import Sde
from levysim.sde.state import State

_HALF = Expression(0.5)
# The drift is read this far inside a bound, where a product such as √v / √v has its limit.
_LEAST_DISTANCE, _SHARE_OF_A_BOUND = 1e-200, 1e-15
# Steps of a diffusion are looked for up to this multiple of |x0|. Across one, the change over a
# distance of _NEAR times its position is nearly that over so many times _FURTHER.
_REACH = 1e6
_NEAR, _FURTHER, _UNCHANGED = 1e-9, 1e3, 0.9


def _added_drift(sde: Sde, state: int) -> Expression:
    terms = (
        _half_the_product(noise, derivative(motion.coefficients[state], variable))
        for motion in sde.brownian_terms
        for variable, noise in zip(sde.variables, motion.coefficients, strict=True)
    )
    return sum_of(*terms)


def _half_the_product(*factors: Expression) -> Expression:
    """Put the numbers first, where they fold into one, since `check` prints this."""
    return product_of(_HALF, *sorted(factors, key=lambda factor: bool(factor.variables)))


def as_ito(sde: Sde, section: Section) -> Sde:
    """Return Itô's form of a Stratonovich equation, or note why it has none here."""
    if reason := _refusal(sde):
        section.refuse("interpretation", reason)
        return sde
    inside = {
        variable: _just_inside(state).clipped_expression(Expression(variable))
        for variable, state in zip(sde.variables, sde.states, strict=True)
    }
    states = []
    for index, state in enumerate(sde.states):
        added = _added_drift(sde, index)
        drift = sum_of(state.drift, added.substituted(**inside))
        states.append(replace(state, drift=drift, added_drift=added))
    return replace(sde, states=tuple(states))


def _just_inside(state: State) -> State:
    low, high = (
        bound + inward * max(_LEAST_DISTANCE, _SHARE_OF_A_BOUND * abs(bound))
        if math.isfinite(bound)
        else bound
        for bound, inward in zip(state.bounds, (1, -1), strict=True)
    )
    return replace(state, bounds=(low, high))


def _refusal(sde: Sde) -> str | None:
    for jump in sde.jump_coefficients:
        if states_in(jump.expression):
            return (
                f"{'.'.join(sde.key_of(jump))} depends on the state, so stratonovich may mean "
                "Marcus's integral, which levysim does not have. Write the equation in Itô's form"
            )
    diffusing = {sde.variables[diffusion.state] for diffusion in sde.diffusions}
    for diffusion in sde.diffusions:
        for variable in diffusing.intersection(diffusion.expression.variables):
            if _steps_in(diffusion.expression, variable, sde):
                return (
                    f"{diffusion.name} steps in {sde.name_of(variable)}, so Stratonovich's "
                    "integral would add a local time. Smooth the step, as with tanh"
                )
    return None


def _steps_in(coefficient: Expression, variable: str, sde: Sde) -> bool:
    """Tell whether it is discontinuous in a state. Branches that meet, as in a kink, are not."""
    others = {name: value for name, value in sde.probe.beside_the_start.items() if name != variable}
    function = in_x(coefficient.substituted(t=sde.probe.typical_time, **others))
    reach = _REACH * max(1.0, abs(sde.start[variable]))
    at = breakpoints(function, -reach, reach).steps
    distances = np.outer([1.0, _FURTHER], np.maximum(_NEAR * np.abs(at), _LEAST_DISTANCE))
    above, below = (function.on_grid(x=at + sign * distances) for sign in (1, -1))
    near, further = np.abs(above - below)
    return bool((near > np.maximum(_UNCHANGED * further, _NEAR * _FURTHER * abs(above[0]))).any())
