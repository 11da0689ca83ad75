"""What `step: milstein` adds to an Euler step.

Let noise j have the increment ΔW_j, of variance v_j, and the coefficient b_ij in state i. Inside
the step that coefficient follows the states, which move by G_m = Σ_j b_mj ΔW_j. To first order,
that adds to state i

    ½ Σ_j Σ_m ∂b_ij/∂x_m (G_m ΔW_j - b_mj v_j).

Each driver's Gaussian term is such a noise too. Lévy areas are left out, so the strong order is 1
only if the noises commute (`model.gaussian_terms`). The step also lets a jump act on the states
just before it.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from levysim.arrays import Lanes
from levysim.engines.parts import Response
from levysim.model.expressions.derivatives import gradient
from levysim.model.expressions.tree import Expression
from levysim.model.expressions.variables import States
from levysim.model.gaussian_terms import of_small_jumps
from levysim.model.sde import Sde


class Dependence(NamedTuple):
    """How one b_ij depends on the states: as `weight` times `expression`, read at `time`."""

    state: int
    noise: int
    expression: Expression
    time: Lanes
    weight: Lanes = 1.0


@lru_cache(maxsize=256)  # the NumPy engine asks at every step
def expression_of(sde: Sde, response: Response) -> Expression:
    (jump,) = (
        jump
        for jump in sde.jump_coefficients
        if (jump.state, jump.driver) == (response.state, response.driver)
    )
    return of_small_jumps(sde, jump)


def corrections(
    dependences: Sequence[Dependence],
    coefficients: Mapping[int, States],
    increments: Sequence[Lanes],
    variances: Mapping[int, Lanes],
    first: States,
) -> dict[int, Lanes]:
    """By state. The coefficients, increments and variances are by noise."""
    moves: dict[str, Lanes] = {}
    for noise, by_state in coefficients.items():
        for name, coefficient in by_state.items():
            _add(moves, name, coefficient * increments[noise])

    doubled: dict[int, Lanes] = {}
    for state, noise, expression, time, weight in dependences:
        for name, slope in gradient(expression).items():
            if name not in moves:
                continue
            product = moves[name] * increments[noise]
            if name in coefficients[noise]:
                product = product - coefficients[noise][name] * variances[noise]
            _add(doubled, state, weight * slope(t=time, **first) * product)
    return {state: 0.5 * total for state, total in doubled.items()}


def _add(totals: dict, key: int | str, term: Lanes) -> None:
    totals[key] = totals[key] + term if key in totals else term
