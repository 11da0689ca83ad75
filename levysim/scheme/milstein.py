"""The terms that `step: milstein` adds to an Euler step.

Let noise j have the increment ΔW_j, of variance v_j, and the coefficient b_ij in state i. Inside
the step that coefficient follows the states, which move by G_m = Σ_j b_mj ΔW_j. To first order,
that adds to state i

    ½ Σ_j Σ_m ∂b_ij/∂x_m (G_m ΔW_j - b_mj v_j).

Each driver's Gaussian term is such a noise too. Lévy areas are left out, so the strong order is 1
only if the noises commute. With this step, a large jump acts on the left limit of the states.
"""

from functools import lru_cache

from levysim.arrays import Lanes
from levysim.expressions.derivatives import gradient
from levysim.expressions.tree import Expression, States
from levysim.scheme.couplings.increments import GaussianNoises
from levysim.sde.equation import Sde
from levysim.sde.gaussian_terms import of_small_jumps


def add_milstein_terms(values: States, sde: Sde, x: States, noises: GaussianNoises) -> States:
    """Return `values` plus the terms above, with the derivatives taken at the states `x`."""
    variances = noises.variances
    moves: dict[str, Lanes] = {}  # G
    for noise, coefficients in noises.coefficients.items():
        for name, b in coefficients.items():
            _add(moves, name, b * noises.increments[noise])

    sums: dict[str, Lanes] = {}
    for state, noise, _, time, driver, weight in noises.terms:
        coefficients = noises.coefficients[noise]
        for name, slope in gradient(_coefficient(sde, state, noise, driver)).items():
            if name not in moves:
                continue
            product = moves[name] * noises.increments[noise]
            if name in coefficients:
                product = product - coefficients[name] * variances[noise]
            _add(sums, sde.variables[state], weight * slope(t=time, **x) * product)

    terms = {name: 0.5 * total for name, total in sums.items()}
    return {**values, **{name: values[name] + term for name, term in terms.items()}}


@lru_cache(maxsize=256)  # the NumPy engine asks at every step
def _coefficient(sde: Sde, state: int, noise: int, driver: int | None) -> Expression:
    """Return b_ij as an expression of t and the states, without its weight."""
    if driver is None:
        return sde.brownian_terms[noise - len(sde.jump_terms)].coefficients[state]
    (c,) = (c for c in sde.jump_coefficients if (c.state, c.driver) == (state, driver))
    return of_small_jumps(sde, c)


def _add(totals: dict[str, Lanes], name: str, term: Lanes) -> None:
    totals[name] = totals[name] + term if name in totals else term
