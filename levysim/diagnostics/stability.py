"""Whether explicit steps amplify a perturbation where the equation contracts it, or only turns it.

The error of such a grid shows the instability, and not the scheme's order. It is found along the
pilot's paths in three ways: a step overshoots, the steps are unstable in mean square, or a path has
blown up under a drift that pulls it back.

The first two are asked of each group of states that feed back on one another, through the
eigenvalues of its Jacobian. A group spoils only what depends on it.
"""

from collections.abc import Sequence

import numpy as np

from levysim.arrays import Floats
from levysim.diagnostics.failures import is_an_overshoot
from levysim.diagnostics.variational import Jacobians, VariationalEquation, moved
from levysim.messages import Code, Diagnostic
from levysim.numerics.matrices import eigenvalues
from levysim.scheme.tamed_implicit import StepKind
from levysim.sde.dependence import Indices, feedback_groups
from levysim.sde.square_roots import square_roots

_ROUNDING = 1e-9  # relative, so that rounding alone is never an overshoot
_NOTICEABLE_MOVE = 0.5  # of a step's noise: less would flag cusps, and more would miss overshoots
_DOUBLING = np.log(4)  # the logarithm of the growth in mean square when a perturbation doubles


def amplifies(grid: Jacobians, states: Indices) -> bool:
    """Whether this grid's steps are unstable in any of these states."""
    return not grid.remembered(_unstable_states).isdisjoint(states)


def blows_up(variational: VariationalEquation) -> bool:
    """Whether a path has failed by overshooting, which may happen between two recorded nodes."""
    failure = variational.failure
    return failure is not None and is_an_overshoot(variational.plan, failure)


def has_unstable_benchmark(variational: VariationalEquation, states: Indices) -> bool:
    """Whether it is unstable in any of these states. A path that fails, fails in all."""
    if amplifies(variational.benchmark, states):
        return True
    benchmark_fails = variational.failure is not None and variational.failure.grid == 0
    return benchmark_fails and blows_up(variational)


def stabler_step(grids: Sequence[Jacobians], states: Indices) -> Diagnostic | None:
    """Advise implicit steps if some of these grids amplify, and with such steps none would."""
    unstable = [grid for grid in grids if amplifies(grid, states)]
    if not unstable or any(grid.kind is StepKind.IMPLICIT for grid in unstable):
        return None
    if any(amplifies(grid.with_step(StepKind.IMPLICIT), states) for grid in unstable):
        return None
    return Diagnostic(Code.STABLE_IF_IMPLICIT)


def _unstable_states(grid: Jacobians) -> set[int]:
    unstable: set[int] = set()
    # That step has a square-root diffusion's exact mean and variance.
    is_exact = grid.kind is StepKind.QUADRATIC_EXPONENTIAL
    exact = [(grid.sde.variables.index(name),) for name in square_roots(grid.sde) if is_exact]
    for group in (group for group in feedback_groups(grid.sde) if group not in exact):
        slopes = grid.jacobian(grid.velocity, group)
        if _overshoots(grid, group, slopes) or _grows_in_mean_square(grid, group, slopes):
            unstable.update(group)
    return unstable


def _overshoots(grid: Jacobians, group: Indices, slopes: Floats) -> bool:
    """Whether a step lands where the pull back is stronger: for a drift -k x, if k h > 2.

    A steep drift may do so only far from x. So its slopes are taken over the step's own move.
    """
    x = grid.x
    velocities = [grid.velocity(state, x) for state in group]
    secants = slopes.copy()
    some_move_matters = np.zeros(x.shape[1:], bool)
    for column, along in enumerate(group):
        move = velocities[column] * grid.step
        matters = _is_noticeable(grid, along, move)
        some_move_matters |= matters
        landing = moved(x, along, move)
        for row, state in enumerate(group):
            secant = (grid.velocity(state, landing) - velocities[row]) / move
            secants[matters, row, column] = secant[matters]
    step_factors = 1 + eigenvalues(secants[some_move_matters] * grid.step).real
    return bool((step_factors < -1 - _ROUNDING).any())


def _is_noticeable(grid: Jacobians, state: int, move: Floats) -> np.ndarray:
    """Whether a move stands out from the noise. Near a cusp every grid overshoots by less."""
    noise = np.zeros_like(move)
    for term in grid.noise_terms(state):
        noise = np.hypot(noise, term.factor(grid.x) * np.sqrt(term.variance_rate))
    of_noise = _NOTICEABLE_MOVE * noise * np.sqrt(grid.step)
    return np.asarray(np.abs(move) > np.fmax(of_noise, _ROUNDING * np.abs(grid.x[state])))


def _grows_in_mean_square(grid: Jacobians, group: Indices, slopes: Floats) -> bool:
    """Whether, with the noise, the steps double a perturbation that the equation does not.

    With an eigenvalue a of the drift's Jacobian, and the slope b of the noise, the equation changes
    a perturbation's mean square at the rate 2 Re a + b². A step of length h multiplies it by
    |1 + a h|² + b² h. For b² the mean over the group's states serves.
    """
    rates = eigenvalues(slopes)
    by_state = [grid.spreading_rate(grid.noise_terms(state), along=state) for state in group]
    noise = np.mean(by_state, axis=0)[..., None]
    true_rate = 2 * rates.real + noise
    if grid.kind is StepKind.IMPLICIT:  # it damps the pull, and may leave the noise to win
        undamped = grid.jacobian(grid.with_step(StepKind.EULER).velocity, group)
        weakest_rate = eigenvalues(undamped).real.max(axis=-1, keepdims=True)
        true_rate = np.minimum(true_rate, 2 * weakest_rate + noise)
    step_factor = np.abs(1 + rates * grid.step) ** 2 + noise * grid.step
    # An oscillation may grow in truth too, and only the steps' excess over that counts.
    excess = np.log(step_factor) - np.maximum(true_rate, 0.0) * grid.step
    contracts_or_turns = (true_rate < 0) | (rates.imag != 0)
    log_growth = np.where(contracts_or_turns & (excess > 0), excess, 0.0).max(axis=-1)
    by_path = (log_growth * grid.durations / grid.step).sum(axis=0)
    return bool((by_path > _DOUBLING).any())
