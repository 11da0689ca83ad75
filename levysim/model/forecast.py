"""Where a linear drift takes the states by T: the forecast e^(A (T - t)) x, as expressions.

It tells how much of each noise is still felt at T, which a polynomial in t cannot follow once the
equation is stiff or oscillates. It serves only to shape control variates, so it may be rough.
"""

from collections.abc import Sequence

import numpy as np

from levysim.model.expressions.derivatives import derivative
from levysim.model.expressions.tree import ONE, Expression, apply, product_of, sum_of
from levysim.model.sde import Sde

_MOST_STATES = 6  # the expressions grow like the cube of their number
# Of 1 / T. It parts equal eigenvalues, whose eigenvectors may coincide, and hardly moves the paths.
_NUDGE = 1e-2
_WORST_CONDITION = 1e10  # of the eigenvectors: it leaves the forecast six digits
_MOST_GROWTH = 100.0  # a rate times T, beyond which an exponential nears overflow


def forecast(sde: Sde, names: Sequence[str]) -> dict[str, Expression] | None:
    """For states whose drifts contain no others. None unless they are linear, with fixed slopes."""
    drifts = [sde.states[sde.variables.index(name)].drift for name in names]
    slopes = [[derivative(drift, name).constant for name in names] for drift in drifts]
    if len(names) > _MOST_STATES or any(None in row for row in slopes):
        return None

    # One more state, which stays at 1, carries the drifts' constant parts.
    origin = dict.fromkeys(names, 0.0)
    constants = [float(drift.on_grid(t=sde.horizon, **origin)) for drift in drifts]
    matrix = np.zeros((len(names) + 1, len(names) + 1))
    matrix[:-1] = np.column_stack([np.array(slopes, float), constants])
    if not np.isfinite(matrix).all():
        return None
    matrix -= np.diag(np.arange(len(matrix))[::-1]) * _NUDGE / sde.horizon
    rates, vectors = np.linalg.eig(matrix)
    if np.linalg.cond(vectors) > _WORST_CONDITION or rates.real.max() * sde.horizon > _MOST_GROWTH:
        return None

    time_left = apply("subtract", Expression(sde.horizon), Expression("t"))
    weights = vectors[:, None, :] * np.linalg.inv(vectors).T  # (to, from, mode)
    starts = [*map(Expression, names), ONE]
    return {
        name: _sum_of_products([_of_modes(entry, rates, time_left) for entry in row], starts)
        for name, row in zip(names, weights, strict=False)
    }


def _of_modes(weights: np.ndarray, rates: np.ndarray, time: Expression) -> Expression:
    """The real part of Σ weight e^(rate time)."""
    sizes, waves = [], []
    for weight, rate in zip(weights.tolist(), rates.tolist(), strict=True):
        decay = apply("exp", apply("multiply", Expression(rate.real), time))
        if rate.imag == 0:
            sizes.append(weight.real)
            waves.append(decay)
        elif rate.imag > 0:  # its conjugate adds as much again
            angle = apply("multiply", Expression(rate.imag), time)
            sizes += [2 * weight.real, -2 * weight.imag]
            waves += [apply("multiply", decay, apply(wave, angle)) for wave in ("cos", "sin")]
    return _sum_of_products(list(map(Expression, sizes)), waves)


def _sum_of_products(left: Sequence[Expression], right: Sequence[Expression]) -> Expression:
    return sum_of(*(product_of(*pair) for pair in zip(left, right, strict=True)))
