"""Keeping the promise of a `stable` measure that is typed by `scale` and `beta`.

A jump f(t, x) z should then mean f dL, where L has SciPy's law at t = 1. `compensate: all` and
`none` give that wherever they converge. `small` gives L plus a drift if beta is not 0. At alpha = 1
there is no other choice, so the drift is taken off. Elsewhere it is a choice, and gets a warning.
"""

from collections.abc import Sequence

from levysim.config.states import COMPENSATED_UP_TO, TypedState
from levysim.model.expressions.factoring import MIXED, SIZE, separate
from levysim.model.expressions.tree import ONE, ZERO, Expression, Z, apply
from levysim.model.measures.stable_law import StableLaw


def added_drift(
    state: TypedState, jump: Expression, laws: Sequence[StableLaw]
) -> tuple[Expression, list[str]]:
    """What a driver with these laws among its terms adds to a state's drift, and any warnings."""
    if state.state.compensated_up_to != COMPENSATED_UP_TO["small"] or jump == ZERO:
        return ZERO, []
    key = ".".join((*state.section.key, "jump"))
    is_linear = _is_a_multiple_of_z(jump)
    drift = 0.0
    warnings = []
    for law in laws:
        if not law.beta:
            continue
        if is_linear and law.alpha == 1:
            drift -= law.excess_drift
        elif is_linear:
            warnings.append(
                f"Under compensate: small, the stable noise in {key} is SciPy's levy_stable plus a "
                f"drift of {law.excess_drift:.6g}. At alpha {law.alpha:g}, SciPy's law is that of "
                f"compensate: {'none' if law.alpha < 1 else 'all'}."
            )
        elif law.alpha == 1:
            warnings.append(
                f"{key} is no multiple of z, so it takes only the jumps of SciPy's levy_stable, "
                f"and not the drift of {-law.excess_drift:.6g} that this law has at alpha 1."
            )
    if not drift:
        return ZERO, warnings
    return apply("multiply", Expression(drift), jump.substituted(z=ONE)), warnings


def _is_a_multiple_of_z(jump: Expression) -> bool:
    factors = separate(jump)
    return factors.get(SIZE) == Z and "z" not in factors.get(MIXED, ONE).variables
