"""The step `quadratic-exponential` of Andersen (2008), for square-root diffusions.

A state with dv = (a - κ v) dt + ξ √v dW moves to a value v' that has the exact conditional mean m
and variance s², and is never negative. One normal Z = ΔW / √h decides it, so that grids couple:

    v' = m (1 + r Z)² / (1 + r²)                             if ψ = s² / m² ≤ 3/2,
    v' = m / q log⁺(q / Φ(-Z)),  with q = 2 / (1 + ψ)        otherwise.

That move implies the two integrals that other states read:

    ∫ v dt ≈ E ∫ v dt + (v' - m) h / 2,        ∫ √v dW ≈ (v' - m) (1 + κ h / 2) / ξ.

A diffusion that is √v times a factor without v takes these. If all of its state's diffusions are
in proportion to the state, that steps in logarithms. All else is as in Euler's step.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from levysim.arrays import Lanes
from levysim.expressions.tree import ZERO, Expression, States
from levysim.scheme.couplings.increments import GaussianNoises, GaussianTerm
from levysim.scheme.small_jumps import add_small_jumps
from levysim.scheme.specification import Step
from levysim.sde.brownian_bridge import TINY
from levysim.sde.square_roots import SquareRoot, degree_in, square_roots

_CRITICAL_RATIO = 1.5  # Andersen's: either law can match the moments for ψ from 1 to 2
_SLOW_REVERSION = 1e-6  # κ T. Below it, the formulas in κ cancel, and those for κ = 0 serve.


class _RootMove(NamedTuple):
    end: Lanes  # v'
    mean: Lanes  # of v over the step
    # By motion j: what stands for ∫ √v dB_j. Those across W are √mean times their increments.
    integrals: list[Lanes]


def quadratic_exponential_step(step: Step, x: States, noises: GaussianNoises) -> States:
    """Return the states just before t_i, as `euler_step` does."""
    sde, t, h = step.scheme.sde, step.start.time, step.length
    increments = [noises.increments[noise] for noise in step.scheme.brownian_noises]
    moves = {
        variable: _move(step, root, np.maximum(x[variable], 0.0), increments)
        for variable, root in square_roots(sde).items()
    }
    at_the_means = {**x, **{variable: move.mean for variable, move in moves.items()}}

    values = list(step.states.values())
    for term in step.scheme.active_terms:
        values[term.state] = add_small_jumps(values[term.state], step, term, x, noises)

    for i, (variable, state) in enumerate(step.scheme.named_states):
        coefficients = [motion.coefficients[i] for motion in sde.brownian_terms]
        for noise, b in zip(step.scheme.brownian_noises, coefficients, strict=True):
            if b != ZERO:
                noises.terms.append(GaussianTerm(i, noise, b(t=t, **x), t))
        start = step.states[variable]
        if variable in moves:
            # Below 0, where only a jump or an event can have put it, it has no noise.
            without_noise = state.drift(t=t, **x) * h
            values[i] = values[i] + np.where(start < 0, without_noise, moves[variable].end - start)
        elif _steps_in_logs(coefficients, variable, moves) and not state.is_bounded:
            noise, variance = _noise(coefficients, t, {**x, variable: 1.0}, moves, increments)
            growth = _drift_increment(state.drift, variable, step, at_the_means)
            values[i] = (values[i] + growth) * np.exp(noise - 0.5 * variance * h)
        else:
            noise, _ = _noise(coefficients, t, x, moves, increments)
            values[i] = values[i] + state.drift(t=t, **at_the_means) * h + noise
    return dict(zip(sde.variables, values, strict=True))


def _move(step: Step, root: SquareRoot, v: Lanes, increments: list[Lanes]) -> _RootMove:
    h = np.maximum(step.length, TINY)
    kappa, xi = root.reversion, root.volatility
    inflow = root.inflow(t=step.start.time + 0.5 * h)
    if abs(kappa) * step.scheme.sde.horizon < _SLOW_REVERSION:
        memory, mean_memory = h, 0.5 * h
    else:
        memory = np.expm1(-kappa * h) / -kappa  # ∫ exp(-κ s) ds over the step
        mean_memory = (1 - memory / h) / kappa
    kept = v * (1 - kappa * memory)
    mean = kept + inflow * memory
    ratio = xi * xi * memory * ((kept + 0.5 * inflow * memory) / (mean + TINY)) / (mean + TINY)

    direction = [loading / xi for loading in root.loadings]
    along = sum(u * increment for u, increment in zip(direction, increments, strict=True) if u)
    normal = along / np.sqrt(h)
    rest = 1 - 0.5 * np.minimum(ratio, _CRITICAL_RATIO)
    r_squared = 0.5 * np.minimum(ratio, _CRITICAL_RATIO) / (rest + np.sqrt(rest))
    shifted = 1 + np.sqrt(r_squared) * normal
    quadratic = shifted * shifted / (1 + r_squared)
    odds = 0.5 * (1 + ratio)  # 1 / q
    tail = 0.5 * special.erfc(normal * math.sqrt(0.5))
    exponential = odds * np.maximum(-np.log(odds * tail + TINY), 0.0)
    end = mean * np.where(ratio <= _CRITICAL_RATIO, quadratic, exponential)

    surprise = end - mean
    over_the_step = np.maximum(v * (memory / h) + inflow * mean_memory + 0.5 * surprise, 0.0)
    root_of_it = np.sqrt(over_the_step)
    correction = surprise * ((1 + 0.5 * kappa * h) / xi) - root_of_it * along
    integrals = [
        root_of_it * increment + u * correction if u else root_of_it * increment
        for u, increment in zip(direction, increments, strict=True)
    ]
    return _RootMove(end, over_the_step, integrals)


def _root_of(coefficient: Expression, moves: dict[str, _RootMove]) -> str | None:
    """Return the v whose root is a factor of this diffusion, if the rest has no such state."""
    read = [variable for variable in moves if variable in coefficient.variables]
    return read[0] if len(read) == 1 and degree_in(coefficient, read[0], True) == 0.5 else None


def _steps_in_logs(
    coefficients: list[Expression], variable: str, moves: dict[str, _RootMove]
) -> bool:
    are_proportional = all(b == ZERO or degree_in(b, variable) == 1 for b in coefficients)
    return are_proportional and any(_root_of(b, moves) for b in coefficients)


def _noise(
    coefficients: list[Expression],
    t: Lanes,
    x: States,
    moves: dict[str, _RootMove],
    increments: list[Lanes],
) -> tuple[Lanes, Lanes]:
    """Return Σ_j ∫ b_j dB_j over the step, and the mean of Σ_j b_j²."""
    noise: Lanes = 0.0
    variance: Lanes = 0.0
    for j, b in enumerate(coefficients):
        if root := _root_of(b, moves):
            factor = b(t=t, **{**x, root: 1.0})
            noise = noise + factor * moves[root].integrals[j]
            variance = variance + factor * factor * moves[root].mean
        elif b != ZERO:
            value = b(t=t, **x)
            noise = noise + value * increments[j]
            variance = variance + value * value
    return noise, variance


def _drift_increment(drift: Expression, variable: str, step: Step, x: States) -> Lanes:
    """Return what a drift adds in the step, with compound growth if it is a rate."""
    if degree_in(drift, variable) != 1:
        return drift(t=step.start.time, **x) * step.length
    rate = drift(t=step.start.time, **{**x, variable: 1.0})
    return x[variable] * np.expm1(rate * step.length)
