"""Schemes 1 and 2: the small jumps are omitted, or replaced by a Gaussian term.

Both schemes also subtract the compensator of the large jumps, which the paper's formulas leave
out: it is 0 for the symmetric example there.

For c = g(t) f(x) k(z), the compensator of a step is f(x) ΔC and the variance of its small jumps is
f(x)² ΔV, where C and V are tabulated time integrals. If c does not factor, a quadrature gives both
before the step. See `integrals/`. This C is not the paper's C_t, which is the large jump.
"""

import numpy as np

from levysim.arrays import Lanes, multiply_add
from levysim.expressions.tree import States
from levysim.scheme.couplings.increments import GaussianNoises, GaussianTerm
from levysim.scheme.specification import Coupling, SmallJumpTerm, Step
from levysim.sde.state import within


def add_small_jumps(
    value: Lanes, step: Step, term: SmallJumpTerm, x: States, noises: GaussianNoises
) -> Lanes:
    """Add one driver's term to the `value` of one state, by the scheme that this grid uses.

    The coefficient is evaluated at the states `x` and at the middle of the step.
    """
    point = {"t": 0.5 * (step.start.time + step.end.time), **x}
    if noises.couplings[term.driver] is Coupling.OMIT:
        return scheme_1(value, step, term, point)
    return scheme_2(value, step, term, point, noises)


def scheme_1(value: Lanes, step: Step, term: SmallJumpTerm, point: States) -> Lanes:
    """Scheme 1, (4.5), omits the small jumps and leaves the compensator: return value - f(x) ΔC."""
    factor = term.factor(**point)
    value, _ = _add_compensated(value, step, term, point, factor, gaussian=0.0)
    return value


def scheme_2(
    value: Lanes, step: Step, term: SmallJumpTerm, point: States, noises: GaussianNoises
) -> Lanes:
    """Scheme 2, (4.6), replaces the small jumps by a normal: return value + σ_i(x) ζ_i - f(x) ΔC.

    Here ζ_i is standard normal, and with B(s) the set of small jump sizes at time s,

        σ_i²(x) = ∫_{t_{i-1}}^{t_i} ∫_{B(s)} c²(s, x, z) ν(dz) ds.

    The term is computed as f(x) ΔW, where ΔW = √ΔV ζ_i is the increment of the driver's noise.
    The paper has |f| in place of f, which gives a path the same law.
    """
    factor = term.factor(**point)
    weights = noises.shape_weights(term)
    gaussian = noises.increments[term.driver]
    if weights:
        gaussian = sum(weight * noises.increments[noise] for noise, weight in weights.items())
    value, factor = _add_compensated(value, step, term, point, factor, gaussian)

    time = point["t"]
    if not weights:
        noises.terms.append(GaussianTerm(term.state, term.driver, factor, time, term.driver))
    for noise, weight in weights.items():
        part = GaussianTerm(term.state, noise, factor * weight, time, term.driver, weight)
        noises.terms.append(part)
    return value


def _add_compensated(
    value: Lanes, step: Step, term: SmallJumpTerm, point: States, factor: Lanes, gaussian: Lanes
) -> tuple[Lanes, Lanes]:
    """Return value + factor (gaussian - ΔC), and the coefficient that `gaussian` has in it."""
    scheme = step.scheme
    # An intensity scales the variance and the compensator by its share of the cap. So the factor
    # takes one square root of that share, and the compensator another.
    root_of_share = None
    if intensity := scheme.sde.intensities.get(term.driver):
        root_of_share = np.sqrt(within((0.0, 1.0), intensity.share(**point)))
        factor = factor * root_of_share

    def thinned(compensator: Lanes) -> Lanes:
        return compensator if root_of_share is None else compensator * root_of_share

    if term.rule is not None:
        row = scheme.rows.quadratures[2 * term.rule]
        std_ratio, compensator = step.rows[row], step.rows[row + 1]
        value = value - factor * thinned(compensator)
        factor = factor * std_ratio
    elif term.compensator in scheme.nonzero_integrals:
        gaussian = gaussian - thinned(step.increment_of(term.compensator))
    return multiply_add(factor, gaussian, value), factor
